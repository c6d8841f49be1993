"""The latest published run, read from its own files, which no client of the warehouse can lock."""

import datetime as dt
import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import polars as pl

from mortalitylab.errors import MortalityLabError
from mortalitylab.study.guard.volume import Volume
from mortalitylab.study.history.provenance import TABLE_ROWS_FILE, read_manifest
from mortalitylab.warehouse.folder import Folder
from mortalitylab.warehouse.reading import query

LEDGER_FILE, BANDS_FILE, REPORTED_FILE = "ledger.parquet", "bands.parquet", "reported.parquet"
_DAMAGE = (OSError, ValueError, KeyError, TypeError, pl.exceptions.PolarsError)
RULE_KEYS = ("where", "derive", "bands", "duplicates")


@dataclass(frozen=True)
class Extract:
    """What a run's data was, and how it was read."""

    hashes: list[str]  # of every input file, whatever its name
    rows_read: int
    kind: str
    decrement: str
    options: dict[str, Any]  # the keys of [data] that choose or alter the records
    accepted: list[str]  # the symptoms that were let through
    data_hashes: list[str] | None = None  # of the data's files alone, which 0.1.0 did not keep

    @staticmethod
    def options_of(data: Mapping[str, Any]) -> dict[str, Any]:
        """From the keys of [data]."""
        given = {key: data.get(key) or None for key in ("query", *RULE_KEYS)}
        return given | {"duplicates": given["duplicates"] or "reject"}

    def has_data_of(self, later: "Extract") -> bool:
        """Whether a later run read the very same data, with no file gained or lost."""
        if self.data_hashes is not None:
            return self.data_hashes == later.data_hashes
        return set(self.hashes) >= set(later.data_hashes or ()) and (
            self.rows_read == later.rows_read
        )


@dataclass(frozen=True)
class Baseline:
    """What the guard compares with."""

    run_id: int
    files: Path
    volume: Volume
    extract: Extract | None  # unknown if 0.1.0 made the run, and its warehouse cannot be read
    bands: pl.DataFrame | None
    outlines: dict[str, pl.DataFrame]  # of the files that were valued, by warehouse table


@dataclass(frozen=True)
class History:
    """The latest published run whose files are whole, and any later ones whose files are not."""

    baseline: Baseline | None = None
    damaged: tuple[str, ...] = ()


def outline_file(table: str) -> str:
    """Where a run keeps the outline of a file that it valued."""
    return f"{table}_outline.parquet"


def read_history(folder: Folder) -> History:
    """Look through the runs' folders, so that a lost marker or warehouse loses no baseline."""
    marked, damaged = _marked_as_published(folder), list[str]()
    for run_id in sorted({*folder.run_ids(), *marked}, reverse=True):
        files = folder.run(run_id)
        try:
            if run_id in marked or (not marked and _was_published(files)):
                return History(_read_baseline(folder, run_id), tuple(damaged))
        except _DAMAGE:
            damaged.append(_first_damaged(files))
    return History(None, tuple(damaged))


def _marked_as_published(folder: Folder) -> set[int]:
    with suppress(MortalityLabError):
        return set(
            query(folder.path, "SELECT run_id FROM runs WHERE status = 'published'")["run_id"]
        )
    return set()


def _was_published(files: Path) -> bool:
    manifest = read_manifest(files)
    # A run of 0.1.0 does not say, but has a table only if it was published.
    is_latest = False
    with suppress(MortalityLabError, ValueError):
        is_latest = str(Folder(files.parents[1]).latest_id()) == files.name
    return bool(manifest.get("published", is_latest or (files / TABLE_ROWS_FILE).exists()))


def _read_baseline(folder: Folder, run_id: int) -> Baseline:
    files = folder.run(run_id)
    manifest = read_manifest(files)

    def rows(name: str) -> pl.DataFrame:
        return pl.read_parquet(files / name, glob=False)

    stretches = [
        (dt.date.fromisoformat(a), dt.date.fromisoformat(b)) for a, b in manifest["stretches"]
    ]
    volume = Volume.stored(tuple(manifest["by"]), stretches, rows(LEDGER_FILE))
    if (files / REPORTED_FILE).exists():
        volume = replace(volume, reported=rows(REPORTED_FILE))
    if "extract" in manifest:
        outlines = {table: rows(outline_file(table)) for table in manifest["outlines"]}
        extract = Extract(**manifest["extract"])
        return Baseline(run_id, files, volume, extract, rows(BANDS_FILE), outlines)
    nothing = pl.lit(None, pl.Float64)
    outlines = {
        table: rows(f"{table}.parquet").select(
            "id", size=0.0, kind=pl.lit(""), clock=nothing, years_left=nothing
        )
        for table in ("valuation", "pension_liability")
        if (files / f"{table}.parquet").exists()
    }
    return Baseline(run_id, files, volume, _first_release_extract(folder, run_id), None, outlines)


def _first_release_extract(folder: Folder, run_id: int) -> Extract | None:
    with suppress(MortalityLabError):
        for run in query(folder.path, f"FROM runs WHERE run_id = {run_id}").to_dicts():
            study, hashes = json.loads(run["study"]), json.loads(run["input_hashes"])
            options, decrement = Extract.options_of(study["data"]), study["study"]["decrement"]
            return Extract(list(hashes.values()), run["rows_read"], "", decrement, options, [])
    return None


def _first_damaged(files: Path) -> str:
    """The file to name to the user."""
    try:
        read_manifest(files)
    except _DAMAGE:
        return str(files / "run.json")
    for file in sorted({files / LEDGER_FILE, *files.glob("*.parquet")}):
        try:
            pl.read_parquet_schema(file)
        except _DAMAGE:
            return str(file)
    return str(files)
