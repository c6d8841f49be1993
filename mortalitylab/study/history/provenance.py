"""What identifies a run, and what it leaves behind for later runs to be compared with."""

import datetime as dt
import hashlib
import json
import os
import platform
import shutil
from dataclasses import dataclass
from fnmatch import fnmatchcase
from importlib.metadata import version
from pathlib import Path
from typing import Any

import polars as pl

from mortalitylab.errors import InputChangedError, InputError
from mortalitylab.ingest.sources.files import InputFile, as_now, find_files
from mortalitylab.study.config.study import Study
from mortalitylab.study.history.change_guard import Volume
from mortalitylab.study.job import Job
from mortalitylab.study.steps.ingest import Inputs
from mortalitylab.warehouse.folder import LATEST_FILE, Folder

MANIFEST_FILE = "run.json"
TABLE_ROWS_FILE = "table.parquet"
_LEDGER_FILE = "ledger.parquet"
_LIBRARIES = ("mortalitylab", "duckdb", "polars", "numpy", "scipy")


def versions() -> dict[str, str]:
    """Of everything that could move a number."""
    return {name: version(name) for name in _LIBRARIES} | {"python": platform.python_version()}


def input_hashes(inputs: Inputs) -> dict[str, str]:
    """The SHA-256 of each input, by name."""
    return {file.name: file.sha256 for file in inputs.files}


def study_digest(study: Study) -> str:
    """Changes when the user changes the study, but not when its dates move on in the usual way."""
    rolled = {"start", "end"} if study.study.rolling else set()
    routine: Any = {"resources": True, "study": rolled, "valuation": {"date"}, "pension": {"date"}}
    # Without defaults, so that a release that adds a key does not look like a change.
    return _digest(study.model_dump(mode="json", exclude=routine, exclude_defaults=True))


def fingerprint(study: Study, inputs: Inputs) -> str:
    """The same for two runs that must give the same numbers."""
    as_run = study.model_dump(mode="json", exclude={"resources"})
    return _digest([as_run, input_hashes(inputs), versions()])


def _digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


def confirm_unchanged(job: Job, files: list[InputFile]) -> None:
    """Stop if a file is not what it was before it was read, or the data has gained a file."""
    before, pattern = {file.name: file.sha256 for file in files}, job.study.data.path
    try:
        found = [] if pattern in job.frames else find_files(pattern, job.folder, files)
        seen = {file.name for file in found}
        found += [as_now(f) for f in files if f.name not in seen and not f.parquet]
    except (InputError, FileNotFoundError) as error:
        raise InputChangedError(f"An input went away while it was being read. {error}") from error
    for file in found:
        if before.get(file.name) != file.sha256:
            raise InputChangedError(
                f"{file.name} changed while the data was being read. Nothing was stored. "
                "Run again once it is complete."
            )


def keep_valuation_inputs(job: Job, inputs: Inputs, run_files: Path) -> dict[str, Any]:
    """Copy the files that are valued, and those of their bases, so that `diff` can revalue them.

    Returns each section of the study with its paths turned to the copies, under `run_files`.
    """
    read = {file.name: file for book in inputs.books.values() for file in book.files}
    copies: dict[str, str] = {}
    shutil.rmtree(run_files / "inputs", ignore_errors=True)  # from an attempt that was retried

    def copy(path: str) -> str:
        sources = [
            file
            for name, file in read.items()
            if name == path or name.startswith(f"{Path(path)}{os.sep}") or fnmatchcase(name, path)
        ]
        # A published table needs no copy, and a database may hold far more than was read.
        if not sources or path.lower().startswith("soa:") or any(map(_is_database, sources)):
            return path
        target = Path("inputs", str(len(copies)))
        (run_files / target).mkdir(parents=True)
        for number, source in enumerate(sources):
            kept = (
                target
                / f"{number}{'.parquet' if source.parquet else ''.join(source.path.suffixes)}"
            )
            if source.parquet:
                (run_files / kept).write_bytes(source.parquet)
            else:
                shutil.copyfile(source.path, run_files / kept)
        part = f"#{sources[0].part}" if sources[0].part else ""
        return (kept if len(sources) == 1 else target).as_posix() + part

    def redirected(key: str, value: Any) -> Any:
        if isinstance(value, dict) and key != "columns":
            return {inner: redirected(inner, each) for inner, each in value.items()}
        if isinstance(value, str) and value:
            if value not in copies:
                copies[value] = copy(value)
            return copies[value]
        return value

    sections = job.study.model_dump(
        mode="json", include={"valuation", "pension"}, exclude_unset=True
    )
    return {key: redirected(key, section) for key, section in sections.items()}


def _is_database(file: InputFile) -> bool:
    if file.parquet:
        return False
    with file.path.open("rb") as stream:
        return stream.read(12)[8:] == b"DUCK"


def write_manifest(
    run_files: Path, study: Study, identity: str, volume: Volume, sections: dict[str, Any]
) -> None:
    """Leave what a later run needs to know of this one."""
    manifest = {
        "fingerprint": identity,
        "study_digest": study_digest(study),
        "by": volume.by,
        "stretches": [[day.isoformat() for day in stretch] for stretch in volume.stretches],
        "sections": sections,
    }
    (run_files / MANIFEST_FILE).write_text(json.dumps(manifest, indent=2), "utf-8")
    volume.ledger.write_parquet(run_files / _LEDGER_FILE)


def read_manifest(run_files: Path) -> dict[str, Any]:
    """What `write_manifest` left."""
    manifest: dict[str, Any] = json.loads((run_files / MANIFEST_FILE).read_text("utf-8"))
    return manifest


@dataclass(frozen=True)
class Baseline:
    """The latest published run. It is read from that run's files, which no client can lock."""

    run_id: int
    files: Path
    fingerprint: str
    study_digest: str
    volume: Volume


def read_baseline(folder: Folder) -> Baseline | None:
    """The latest published run, if there is one."""
    if not folder.warehouse.exists() or (run_id := folder.latest_id()) is None:
        return None
    files = folder.run(run_id)
    try:
        manifest, ledger = read_manifest(files), pl.read_parquet(files / _LEDGER_FILE, glob=False)
    except FileNotFoundError as error:
        raise InputError(
            f"{files} has lost the files of the latest published run, so nothing can be compared "
            f"with it. Restore them, or delete {folder.path / LATEST_FILE} to run with no guard."
        ) from error
    stretches = [
        (dt.date.fromisoformat(a), dt.date.fromisoformat(b)) for a, b in manifest["stretches"]
    ]
    volume = Volume(tuple(manifest["by"]), stretches, ledger)
    return Baseline(run_id, files, manifest["fingerprint"], manifest["study_digest"], volume)
