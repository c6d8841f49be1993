"""A run whose work is done: held in memory, or set aside on disk until the warehouse is free."""

import datetime as dt
import json
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from mortalitylab.errors import InputError
from mortalitylab.warehouse.columns import RESERVED_NAMES
from mortalitylab.warehouse.declaration import Labels
from mortalitylab.warehouse.file_system import copy_folder, empty_folder, move
from mortalitylab.warehouse.folder import MANIFEST_FILE, Folder
from mortalitylab.warehouse.statements import Connection, literal, parquet_scan
from mortalitylab.warehouse.storing import RunContents
from mortalitylab.warehouse.tables import declared


@dataclass(frozen=True)
class FinishedRun:
    """All that publishing a run takes."""

    contents: RunContents
    files: Path  # what will be runs/<id>/
    summary: str  # less its heading, which needs the run's id
    kept_in: Path | None = None


def set_aside(connection: Connection, run: FinishedRun, folder: Folder) -> None:
    """Keep a run in `waiting/`, whole or not at all."""
    contents, kept = run.contents, empty_folder(folder.draft / "kept")
    copy_folder(run.files, kept / "files")
    for table, frame in contents.frames.items():
        frame.write_parquet(kept / f"{table}.parquet")
    connection.execute(
        f"COPY ({contents.records_query}) TO {literal(str(kept / 'records.parquet'))}"
    )
    rest = {
        "facts": contents.facts,
        "tables": list(contents.frames),
        "by": contents.labels.by,
        "factors": contents.labels.factors,
        "is_staged": True,
        "summary": run.summary,
    }
    (kept / "contents.json").write_text(json.dumps(rest, default=str), "utf-8")
    folder.waiting.mkdir(exist_ok=True)
    move(kept, folder.waiting / f"{contents.facts['started_at']:%Y%m%dT%H%M%S%f}")


def waiting_runs(folder: Folder) -> list[FinishedRun]:
    """The runs that were set aside, oldest first."""
    runs = []
    for kept in sorted(folder.waiting.glob("[0-9]*/")):
        try:
            runs.append(_read_waiting(kept))
        except (FileNotFoundError, ValueError, KeyError, pl.exceptions.PolarsError) as error:
            raise InputError(
                f"{kept} holds a finished run that was waiting to be published, and is damaged "
                f"({error}). Delete that folder and run again. No published run is affected."
            ) from error
    return runs


def _read_waiting(kept: Path) -> FinishedRun:
    rest = json.loads((kept / "contents.json").read_text("utf-8"))
    json.loads((kept / "files" / MANIFEST_FILE).read_text("utf-8"))
    for path in (kept / "records.parquet", *kept.glob("files/*.parquet")):
        pl.scan_parquet(path, glob=False).collect_schema()
    labels = Labels(rest["by"], rest["factors"])
    frames = {n: pl.read_parquet(kept / f"{n}.parquet", glob=False) for n in rest["tables"]}
    if not rest.get("is_staged"):
        frames = {name: _staged(name, rows, labels) for name, rows in frames.items()}
    facts = rest["facts"] | {"started_at": dt.datetime.fromisoformat(rest["facts"]["started_at"])}
    contents = RunContents(facts, frames, f"FROM {parquet_scan(kept / 'records.parquet')}", labels)
    return FinishedRun(contents, kept / "files", rest["summary"], kept)


def _staged(name: str, rows: pl.DataFrame, labels: Labels) -> pl.DataFrame:
    """Rows that release 0.1.0 set aside, which also have the columns that chose outside tables."""
    known = RESERVED_NAMES | {label.casefold() for label in labels.staged}
    kept = [column for column in rows if column.name.casefold() in known]
    return declared(name).staged(pl.DataFrame(kept), labels)
