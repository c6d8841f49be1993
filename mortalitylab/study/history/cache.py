"""Keeping what ingest and exposure made, so that an edit further on does not read the data again.

The folder holds one entry: Parquet files, and a JSON index with the SHA-256 of each. Nothing in
it is run as code, and an entry that does not match its index in every byte is made again.
"""

from functools import cache
from pathlib import Path

import polars as pl
from pydantic import BaseModel

from mortalitylab import exposure as exposure_package
from mortalitylab import ingest, sql
from mortalitylab import study as study_package
from mortalitylab.ingest.sources.lookup import Sources
from mortalitylab.study.config.study import Study
from mortalitylab.study.history.provenance import digest, versions
from mortalitylab.study.steps.exposure import DataFacts, Exposure
from mortalitylab.warehouse.file_system import move, sha256
from mortalitylab.warehouse.folder import Folder

RECORDS_FILE = "records.parquet"
_INDEX_FILE = "index.json"


class _Entry(BaseModel):
    key: str
    facts: DataFacts
    files: dict[str, str]  # the SHA-256 of each


def read_cache(folder: Folder, study: Study, sources: Sources) -> Exposure | None:
    """The kept result, if it is whole and was made from these inputs, options and version."""
    try:
        checksum, _, text = (folder.cache / _INDEX_FILE).read_text("utf-8").partition("\n")
        entry = _Entry.model_validate_json(text)
        if checksum != digest(text) or entry.key != _key(study):
            return None
        if entry.files != _checksums(folder.cache):
            return None
        frames = {
            Path(name).stem: pl.read_parquet(folder.cache / name, glob=False)
            for name in entry.files.keys() - {RECORDS_FILE}
        }
    except (OSError, ValueError):
        return None
    if not sources.apart().unchanged_since(entry.facts.fingerprints):
        return None
    return Exposure(study.study, entry.facts, frames)


def write_cache(folder: Folder, study: Study, exposure: Exposure, draft: Path) -> None:
    """Make the entry from a folder that holds the records' file, and put it in place whole."""
    for name, frame in exposure.frames.items():
        frame.write_parquet(draft / f"{name}.parquet")
    text = _Entry(key=_key(study), facts=exposure.facts, files=_checksums(draft)).model_dump_json()
    (draft / _INDEX_FILE).write_text(f"{digest(text)}\n{text}", "utf-8")
    folder.clear_cache()
    move(draft, folder.cache)


def _key(study: Study) -> str:
    options = study.model_dump(mode="json", include={"data", "study"})
    further = study.analysis.needs_stays, study.graduation.definition.cells
    return digest([options, *further, versions(), _code()])


def _checksums(folder: Path) -> dict[str, str]:
    return {file.name: sha256(file) for file in folder.glob("*.parquet")}


@cache
def _code() -> str:
    """Installs from git share a version number, so the code itself is part of the key."""
    packages = (ingest, exposure_package, study_package, sql)
    roots = [Path(package.__path__[0]) for package in packages]
    files = sorted(f for root in roots for kind in ("*.py", "*.sql") for f in root.rglob(kind))
    return digest(list(map(sha256, files)))
