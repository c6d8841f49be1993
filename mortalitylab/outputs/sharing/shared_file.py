"""Writing several runs' aggregates as one DuckDB file."""

import shutil
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import polars as pl

from mortalitylab.errors import InputError
from mortalitylab.outputs.drafts import drafting
from mortalitylab.outputs.report.stored import StoredRun
from mortalitylab.outputs.sharing.aggregates import SHARED_TABLES, aggregates
from mortalitylab.warehouse.connections import attach, spill_folder, workspace
from mortalitylab.warehouse.declaration import (
    Labels,
    ResultTable,
    flag,
    integer,
    sql_folded,
    text,
    timestamp,
)
from mortalitylab.warehouse.migrations import MIGRATIONS
from mortalitylab.warehouse.reading import opened
from mortalitylab.warehouse.rebuilding import WRITABLE
from mortalitylab.warehouse.statements import Connection, insert_frame
from mortalitylab.warehouse.storing import replace_table, write_macros
from mortalitylab.warehouse.tables import TABLES

STUDY = "study_name"

_RUNS = ResultTable(
    "runs",
    "The run of each study that is shared",
    [
        integer("run_id", "Its number in the study's own warehouse"),
        timestamp("started_at", "When the run began, in UTC"),
        text("version", "The name under which it was approved; null if it was not"),
        text("decrement", "What the study counts as an event, such as death or lapse"),
        text("weight", "What its rates are by: count or amount"),
        text("study_start", "The first day observed; null if the study sets none"),
        text("study_end", "The last day observed; null if the study sets none"),
        text("valuation_date", "The date of its values; null if the study sets none"),
        flag("uses_initial_exposure", "Whether q is events over initial exposure, and not central"),
    ],
)
_POOLED = ". Cells of under 5 lives are pooled: a pooled age, policy year or year is null"


def write_shared(runs: Sequence[StoredRun], path: Path) -> list[str]:
    """Write the file, whole or not at all. Returns warnings of what was too small to share."""
    names = [run.facts[STUDY] for run in runs]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"Two of the studies are named {repeated[0]!r}. Share only one of them.")
    _spare(path)
    # DuckDB takes `Sex` and `sex` for one column.
    spelt = {sql_folded(label): label for run in reversed(runs) for label in run.labels}
    labels = Labels([STUDY, *dict.fromkeys(spelt[sql_folded(n)] for r in runs for n in r.labels)])
    frames: dict[str, list[pl.DataFrame]] = {name: [] for name in ("runs", *SHARED_TABLES)}
    warnings = []
    for run, name in zip(runs, names, strict=True):
        places = {at: labels.staged[spelt[sql_folded(n)]] for n, at in run.labels.items()}
        found = aggregates(run) | {"runs": _facts(run)}
        for table, rows in found.items():
            frames[table].append(
                rows.rename(places, strict=False).with_columns(label_0=pl.lit(name))
            )
        warnings += [
            f"{name} has under 5 {what}, so {shown} not shared."
            for table, what, shown in (
                ("exposure", "lives", "its experience and tables are"),
                ("valuation_totals", "policies", "their values are"),
                ("pension_totals", "members", "their values are"),
            )
            if table not in found and run.rows(table).height
        ]
    with drafting(path) as draft, workspace() as connection:
        built = spill_folder(connection) / "shared.duckdb"  # DuckDB cannot write to every path
        attach(connection, built, "shared", WRITABLE)
        connection.execute("USE shared; CREATE SCHEMA history")
        connection.execute(
            f"CREATE TABLE history.format AS SELECT {len(MIGRATIONS)} format_version"
        )
        held = {name: _store(connection, name, rows, labels) for name, rows in frames.items()}
        write_macros(connection, held["life_table"])
        connection.execute("CHECKPOINT shared; USE memory; DETACH shared")
        shutil.copyfile(built, draft)
    return warnings


def _spare(path: Path) -> None:
    """Refuse to write over anything but an earlier shared file."""
    if path.suffix.lower() != ".duckdb":
        raise InputError(f"{path} must end in .duckdb.")
    if not path.is_file():
        return
    refusal = InputError(f"{path} exists, and is not a file from share. Choose another name.")
    try:
        with opened(path) as connection:
            is_shared = STUDY in connection.sql("FROM exposure").columns
    except InputError as error:
        raise refusal from error
    if not is_shared:
        raise refusal


def _facts(run: StoredRun) -> pl.DataFrame:
    facts = {
        "run_id": run.run_id,
        "started_at": run.facts["started_at"],
        "decrement": run.scope["decrement"],
        "weight": run.scope["weight"],
        "version": ", ".join(run.rows("approvals")["version"]) or None,
        "study_start": run.scope["start"],
        "study_end": run.scope["end"],
        "valuation_date": run.valuation_date,
        "uses_initial_exposure": run.uses_initial_exposure,
    }
    return pl.DataFrame([facts])


def _store(
    connection: Connection, name: str, frames: list[pl.DataFrame], labels: Labels
) -> list[str]:
    """Make a table with the labels that any study has in it, and return those."""
    table = _RUNS if name == "runs" else TABLES[name]
    if name in ("exposure", "experience"):
        table = replace(table, comment=table.comment + _POOLED)
    rows = pl.concat(frames, how="diagonal_relaxed") if frames else pl.DataFrame()
    held = [label for label, at in labels.staged.items() if at in rows or label == STUDY]
    connection.execute("; ".join(replace_table(table, held)))
    connection.execute(f"COMMENT ON COLUMN {name}.{STUDY} IS 'The study that the row is from'")
    insert_frame(connection, name, table.public(table.complete(rows, labels, held), labels))
    return held
