"""Writing one run's results into the warehouse in use."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import polars as pl

from mortalitylab.warehouse.columns import TABLES, comment_on, is_ours
from mortalitylab.warehouse.record_storage import store_records
from mortalitylab.warehouse.statements import (
    Connection,
    fetch_frame,
    identifier,
    insert_frame,
    leading,
    literal,
    run_file,
)

LATEST_TABLES = ("valuation", "pension_liability")
HISTORY_TABLES = tuple(
    table for table in TABLES if table not in ("format", "runs", "records", *LATEST_TABLES)
)


@dataclass(frozen=True)
class RunContents:
    """What a run stores."""

    facts: Mapping[str, Any]  # its row of `runs`, less the id
    frames: Mapping[str, pl.DataFrame]  # by table name; a table with no rows may be missing
    records_query: str
    by: Sequence[str]
    factors: Sequence[str]

    @property
    def published(self) -> bool:
        """Whether the run passed the gate."""
        return bool(self.facts["status"] == "published")

    def labels(self, table: str) -> Sequence[str]:
        """The user's own columns in a table."""
        if table in ("rejects", "diagnostics", "risk_factors", "intervals"):
            return ()
        return (*self.by, *self.factors) if table in ("exposure", "experience") else self.by


def last_run(connection: Connection) -> tuple[int, str | None]:
    """The id of the last run and the name of its study: 0 and None in a new warehouse."""
    [(run_id, name)] = connection.execute(
        "SELECT coalesce(max(run_id), 0), arg_max(study_name, run_id) FROM history.runs"
    ).fetchall()
    return run_id, name


def stored_as(connection: Connection, contents: RunContents) -> int | None:
    """The id of a run, if the warehouse has it."""
    [(run_id,)] = connection.execute(
        "SELECT max(run_id) FROM history.runs WHERE started_at = ?", [contents.facts["started_at"]]
    ).fetchall()
    return None if run_id is None else int(run_id)


def store_run(connection: Connection, run_id: int, contents: RunContents) -> None:
    """Add a run to the history and, if it is published, make it the latest."""
    is_first = last_run(connection)[0] == 0
    insert_frame(connection, "history.runs", pl.DataFrame([{"run_id": run_id, **contents.facts}]))
    for table in HISTORY_TABLES:
        for label in contents.labels(table):
            connection.execute(
                f"ALTER TABLE history.{table} ADD COLUMN IF NOT EXISTS {identifier(label)} VARCHAR"
            )
        if table in contents.frames:
            frame = contents.frames[table].with_columns(run_id=run_id)
            _insert(connection, f"history.{table}", frame)
    # A first run that fails still leaves every name there to query, with no rows.
    if contents.published or is_first:
        _show_as_latest(connection, contents)
    _comment_everything(connection)


def run_frames(
    connection: Connection,
    run_id: int,
    contents: RunContents,
    from_history: Sequence[str] = HISTORY_TABLES,
) -> dict[str, pl.DataFrame]:
    """The rows that belong to the run last stored, in some history tables and the latest ones."""
    queries = {
        table: f"{_history_of(connection, contents, table)} WHERE run_id = {run_id}"
        for table in from_history
    } | {table: f"FROM {table} WHERE {contents.published}" for table in LATEST_TABLES}
    return {table: fetch_frame(connection, query) for table, query in queries.items()}


def _history_of(connection: Connection, contents: RunContents, table: str) -> str:
    """A query of every run's rows, with this run's labels and not those of others."""
    ours = [name for name in _columns(connection, f"history.{table}") if is_ours(table, name)]
    ours.remove("run_id")
    shown = ", ".join(map(identifier, [*contents.labels(table), *ours]))
    return f"SELECT {shown} FROM history.{table}"


def _show_as_latest(connection: Connection, contents: RunContents) -> None:
    for table in HISTORY_TABLES:
        connection.execute(
            f"CREATE OR REPLACE VIEW main.{table} AS {_history_of(connection, contents, table)} "
            "WHERE run_id = (SELECT max(run_id) FROM history.runs WHERE status = 'published')"
        )
    store_records(connection, f"FROM ({contents.records_query}) WHERE {contents.published}")
    run_file(connection, "latest", by=leading(f"{identifier(by)} VARCHAR" for by in contents.by))
    for table in LATEST_TABLES:
        if table in contents.frames:
            _insert(connection, table, contents.frames[table])
    by = [identifier(label) for label in contents.by]
    run_file(
        connection,
        "macros",
        by=leading(by),
        starting_by=leading(f"starting.{label}" for label in by),
        same_group="".join(f"later.{label} = starting.{label} AND " for label in by),
    )


def _comment_everything(connection: Connection) -> None:
    """Give each table, view and column of ours its comment, where it has not got it."""
    statements = []
    for schema, table, kind, column, comment in run_file(connection, "comments").rows():
        is_described = table in TABLES and (schema, table) != ("main", "format")
        if is_described and comment != (
            wanted := comment_on(table, column) if column else TABLES[table]
        ):
            name = f"{schema}.{table}" + (f".{identifier(column)}" if column else "")
            statements.append(f"COMMENT ON {kind} {name} IS {literal(wanted)};")
    connection.execute(f"BEGIN; {''.join(statements)} COMMIT")


def _insert(connection: Connection, table: str, frame: pl.DataFrame) -> None:
    # Values on tables from outside the study also carry the columns that chose those tables.
    stored = {name.casefold() for name in _columns(connection, table)}
    kept = [column for column in frame if column.name.casefold() in stored]
    insert_frame(connection, table, pl.DataFrame(kept))


def _columns(connection: Connection, relation: str) -> list[str]:
    return connection.sql(f"FROM {relation}").columns
