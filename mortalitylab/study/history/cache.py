"""Keeping what ingest and exposure made, so that an edit further on does not read the data again.

The folder holds one entry: Parquet files, and a JSON index with the SHA-256 of each. Nothing in
it is run as code, and an entry that does not match its index in every byte is made again.
The records are most of the work, so they are written here only if the warehouse did not take them.
"""

from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import duckdb
import polars as pl
from pydantic import BaseModel

from mortalitylab import exposure as exposure_package
from mortalitylab import ingest, sql
from mortalitylab import study as study_package
from mortalitylab.errors import WarehouseBusyError
from mortalitylab.ingest.sources.lookup import Sources
from mortalitylab.study.config.study import Study
from mortalitylab.study.history.provenance import digest, versions
from mortalitylab.study.steps.exposure import DataFacts, Exposure
from mortalitylab.warehouse.file_system import empty_folder, move, sha256
from mortalitylab.warehouse.folder import Folder
from mortalitylab.warehouse.record_storage import stored_records
from mortalitylab.warehouse.statements import Connection, literal, parquet_scan

_RECORDS_FILE = "records.parquet"
_INDEX_FILE = "index.json"


class _Entry(BaseModel):
    key: str
    facts: DataFacts
    files: dict[str, str]  # the SHA-256 of each


@dataclass(frozen=True)
class StudyData:
    """A study's cells, and its kept records as a query on the run's workspace."""

    exposure: Exposure
    records_query: str
    records_digest: str  # the same only if the records are


def study_data(study: Study, exposure: Exposure, records_query: str) -> StudyData:
    """The data under its digest, which is that of all that made it."""
    return StudyData(exposure, records_query, _records_digest(study, exposure.facts))


def read_cache(
    connection: Connection, folder: Folder, study: Study, sources: Sources
) -> StudyData | None:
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
            for name in entry.files.keys() - {_RECORDS_FILE}
        }
    except (OSError, ValueError):
        return None
    if not sources.apart().unchanged_since(entry.facts.fingerprints):
        return None
    query: str | None = f"FROM {parquet_scan(folder.cache / _RECORDS_FILE)}"
    if _RECORDS_FILE not in entry.files:
        query = stored_records(connection, folder, _records_digest(study, entry.facts))
    return study_data(study, Exposure(study.study, entry.facts, frames), query) if query else None


def write_cache(
    connection: Connection, folder: Folder, study: Study, data: StudyData, *, with_records: bool
) -> None:
    """Make the entry, and put it in place whole. A run loses nothing else if that fails."""
    with suppress(OSError, duckdb.Error, WarehouseBusyError):
        draft = empty_folder(folder.draft / "cache")
        for name, frame in data.exposure.frames.items():
            frame.write_parquet(draft / f"{name}.parquet", compression="lz4", statistics=False)
        if with_records:
            file = literal(str(draft / _RECORDS_FILE))
            connection.execute(f"COPY ({data.records_query}) TO {file}")
        entry = _Entry(key=_key(study), facts=data.exposure.facts, files=_checksums(draft))
        text = entry.model_dump_json()
        (draft / _INDEX_FILE).write_text(f"{digest(text)}\n{text}", "utf-8")
        folder.clear_cache()
        move(draft, folder.cache)


def _records_digest(study: Study, facts: DataFacts) -> str:
    return digest([_key(study), facts.fingerprints])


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
