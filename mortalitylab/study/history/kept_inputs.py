"""A run's inputs as they were: kept under their digests, or found again unchanged."""

import shutil
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from mortalitylab.errors import InputChangedError, InputError
from mortalitylab.ingest.sources.addresses import is_url
from mortalitylab.ingest.sources.files import InputFile, fingerprint
from mortalitylab.ingest.sources.lookup import Fingerprints, Sources
from mortalitylab.warehouse.file_system import empty_folder, move, sha256
from mortalitylab.warehouse.folder import TABLE_FILE, Folder


def keep_inputs(files: Iterable[InputFile], folder: Folder) -> None:
    """Copy each file, unless an earlier run has kept the same bytes."""
    for file in files:
        if (target := folder.kept / file.sha256).exists():
            if _kept_copy(folder, file.sha256):
                continue
            folder.discard(target)
        draft = empty_folder(folder.draft / "input")
        # A DuckDB file's latest changes may still be in its log.
        for path in filter(Path.is_file, (file.path, Path(f"{file.path}.wal"))):
            shutil.copyfile(path, draft / path.name)
        if fingerprint(draft / file.path.name, file.name).sha256 != file.sha256:
            raise InputChangedError(
                f"{file.name} changed during the run, so it could not be kept. Nothing was stored."
            )
        folder.kept.mkdir(exist_ok=True)
        move(draft, target)


def find_again(
    fingerprints: Fingerprints, parts: Mapping[str, str], run: Path, places: Sequence[Sources]
) -> dict[str, list[InputFile]]:
    """The files that each path led to in a run: kept ones, or unchanged ones in some `places`."""
    folder, found, lost = Folder(run.parents[1]), dict[str, list[InputFile]](), []
    valued = {sha256(path): path for path in run.glob("inputs/**/*") if path.is_file()}
    for key, listed in fingerprints.items():
        for name, _, digest in (each.rpartition(" ") for each in listed):
            file = _kept_copy(folder, digest)
            if not file and digest in valued:
                file = fingerprint(valued[digest], name)
            if file:
                file = replace(file, part=parts.get(key), is_copy=is_url(key))
            now = (each for place in places for each in _candidates(key, name, place))
            if file := file or next((each for each in now if each.sha256 == digest), None):
                found.setdefault(key, []).append(replace(file, name=name))
            else:
                lost.append(name)
    if lost:
        raise InputError(
            f"Run {run.name} cannot be replayed. These inputs have changed or cannot be found, "
            f"and were not kept: {', '.join(lost)}. Restore them, and give the study file as "
            "RESULTS. To be able to replay later runs, set keep = true under [data]."
        )
    return found


def _kept_copy(folder: Folder, digest: str) -> InputFile | None:
    copies = (fingerprint(path, path.name) for path in sorted((folder.kept / digest).glob("*")))
    return next((copy for copy in copies if copy.sha256 == digest), None)


def _candidates(key: str, name: str, sources: Sources) -> Iterator[InputFile]:
    """What a path leads to now. A file's own name outlives a glob, or a version, that has moved."""
    with suppress(InputError):
        yield from sources.files_of(key if is_url(key) else name)
    if Path(name).name == TABLE_FILE:  # another study's, which has been run since
        for path in (sources.folder / name).parent.glob("runs/*/*.csv"):
            yield fingerprint(path, name)
