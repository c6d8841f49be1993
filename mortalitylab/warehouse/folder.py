"""A results folder, held by one run at a time."""

import logging
import shutil
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import filelock

from mortalitylab.errors import InputError, WarehouseBusyError
from mortalitylab.warehouse.file_system import empty_folder, move

WAREHOUSE_FILE = "warehouse.duckdb"
TABLE_FILE = "table.csv"
IMPROVEMENT_FILE = "improvement.csv"
CRUDE_FILE = "crude_lapses.csv"  # in a run of a lapse study that graduates no table
STUDY_FILE = "study.toml"
MANIFEST_FILE = "run.json"
LATEST_FILE = ".latest"  # holds the id of the latest published run
OTHER_RUN_WAIT_SECONDS = 3600.0

# In a run's folder until the warehouse has that run, and again while it is being pruned.
_UNCONFIRMED = ".unconfirmed"

_DRAFT = ".draft"

log = logging.getLogger("mortalitylab")


@dataclass(frozen=True)
class Folder:
    """The layout of a results folder."""

    path: Path
    draft_name: str = _DRAFT

    @property
    def warehouse(self) -> Path:
        """The published warehouse."""
        return self.path / WAREHOUSE_FILE

    @property
    def draft(self) -> Path:
        """Work in progress, which the next run clears away."""
        return self.path / self.draft_name

    @property
    def run_draft(self) -> Path:
        """Where a run gathers the files that it will keep."""
        return self.draft / "run"

    @property
    def cache(self) -> Path:
        """What the last run made of the data, for the next to use again."""
        return self.path / "cache"

    @property
    def waiting(self) -> Path:
        """Finished runs that a writer kept out of the warehouse."""
        return self.path / "waiting"

    @property
    def register(self) -> Path:
        """The list of approved versions."""
        return self.path / "approvals.json"

    @property
    def kept(self) -> Path:
        """The copies that `data.keep` asks for, each in a folder that its digest names."""
        return self.path / "kept"

    def version(self, name: str) -> Path:
        """An approved version's own files."""
        return self.path / "approved" / name

    def run(self, run_id: int) -> Path:
        """A run's own files."""
        return self.path / "runs" / str(run_id)

    def run_ids(self) -> list[int]:
        """The runs that have a folder."""
        return [int(run.name) for run in self.path.glob("runs/*") if run.name.isdecimal()]

    def latest_id(self) -> int | None:
        """The latest published run, if there is one."""
        marker = self.path / LATEST_FILE
        try:
            return int(marker.read_text())
        except FileNotFoundError:
            return None
        except ValueError as error:
            raise InputError(f"{marker} is damaged. Run the study, which restores it.") from error

    def crude_lapses(self) -> Path | None:
        """The latest run's crude rates, if they stand in for its table."""
        run_id = self.latest_id()
        return path if run_id and (path := self.run(run_id) / CRUDE_FILE).is_file() else None

    def add_run(self, files: Path, run_id: int) -> None:
        """Move a run's files into place, to be removed again unless the run is stored."""
        (files / _UNCONFIRMED).touch()
        self.run(run_id).parent.mkdir(exist_ok=True)
        move(files, self.run(run_id))

    def doubt_run(self, run_id: int) -> None:
        """Mark a run's files for removal once the warehouse no longer has the run."""
        if self.run(run_id).exists():
            (self.run(run_id) / _UNCONFIRMED).touch()

    def match_runs(self, stored: Collection[int]) -> None:
        """Confirm each doubtful folder whose run is stored, and remove the others."""
        for run_id in self.run_ids():
            marker = self.run(run_id) / _UNCONFIRMED
            if run_id in stored:
                with suppress(PermissionError):  # held: the next run tries again
                    marker.unlink(missing_ok=True)
            elif marker.exists():
                with suppress(WarehouseBusyError):
                    self.discard(self.run(run_id))

    def confirm_owner(self, owner: str | None, name: str) -> None:
        """Refuse a study's run if the folder's last was another study's."""
        if owner not in (None, name):
            raise InputError(
                f"{self.path} holds the results of the study {owner!r}. "
                "Give this one a folder of its own."
            )

    def clear_cache(self) -> None:
        """Remove the cache, which holds a copy of the records."""
        if self.cache.is_dir():
            self.discard(self.cache)
        self.cache.unlink(missing_ok=True)

    def clear_kept(self) -> None:
        """Remove the kept inputs that no remaining run read."""
        runs = (*self.path.glob("runs/*"), *self.waiting.glob("*/files"))
        manifests = [run / MANIFEST_FILE for run in runs if (run / MANIFEST_FILE).exists()]
        needed = b"".join(manifest.read_bytes() for manifest in manifests)
        for copy in self.kept.glob("*/"):
            if copy.name.encode() not in needed:
                self.discard(copy)

    def discard(self, path: Path) -> None:
        """Remove a folder at one instant, by way of the draft."""
        holder = empty_folder(self.draft / "discarded")
        move(path, holder / path.name)
        shutil.rmtree(holder, ignore_errors=True)


@contextmanager
def lock_results_folder(path: Path) -> Iterator[Folder]:
    """Keep other runs out of a results folder. One made here and left empty is removed again."""
    created = [each for each in (path, *path.parents) if not each.exists()]
    path.mkdir(parents=True, exist_ok=True)
    folder, lock = Folder(path), filelock.FileLock(path / ".lock")
    try:
        lock.acquire(blocking=False)
    except filelock.Timeout:
        log.info("Waiting for another run of this study to finish")
        try:
            lock.acquire(timeout=OTHER_RUN_WAIT_SECONDS)
        except filelock.Timeout as error:
            raise WarehouseBusyError(f"Another run has held {path} for an hour.") from error
    try:
        yield Folder(path, empty_folder(folder.draft).name)
    finally:
        for draft in path.glob(f"{_DRAFT}*"):
            shutil.rmtree(draft, ignore_errors=True)
        with suppress(OSError):
            if created and set(path.iterdir()) <= {path / ".lock", folder.cache}:
                shutil.rmtree(folder.cache, ignore_errors=True)
                (path / ".lock").unlink()  # Windows refuses, and removes it on release
        lock.release()
        with suppress(OSError):
            for each in created:
                each.rmdir()
