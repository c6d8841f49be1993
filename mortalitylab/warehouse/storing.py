"""Writing one run's results into the warehouse in use."""

import json
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import polars as pl

from mortalitylab.warehouse.declaration import Labels, ResultTable
from mortalitylab.warehouse.record_storage import store_records
from mortalitylab.warehouse.schema import (
    LABEL_COMMENT,
    RUN_ID_COMMENT,
    Catalogue,
    Relation,
    describe,
    extend_history,
)
from mortalitylab.warehouse.statements import (
    Connection,
    fetch_frame,
    identifier,
    insert_frame,
    leading,
    run_file,
)
from mortalitylab.warehouse.tables import TABLES
from mortalitylab.warehouse.tables.data import RECORD_COMMENTS, RECORDS_COMMENT
from mortalitylab.warehouse.tables.runs import RUNS

_LATEST_RUN = "(SELECT max(run_id) FROM history.runs WHERE status = 'published')"
_FORMAT_COMMENT = "The version of the warehouse's layout"


@dataclass(frozen=True)
class RunContents:
    """What a run stores."""

    facts: Mapping[str, Any]  # its row of `runs`, less the id
    frames: Mapping[str, pl.DataFrame]  # staged, by table name; a table with no rows may be missing
    records_query: str
    labels: Labels

    @property
    def published(self) -> bool:
        """Whether the run passed the gate."""
        return bool(self.facts["status"] == "published")

    def labels_of(self, table: ResultTable) -> list[str]:
        """The user's own columns in a table."""
        return table.labels_in(self.labels, self.frames.get(table.name))

    def staged(self, table: ResultTable) -> pl.DataFrame:
        """A table's rows, with every column."""
        rows = self.frames.get(table.name, pl.DataFrame())
        return table.complete(rows, self.labels, self.labels_of(table))

    def public(self, table: ResultTable) -> pl.DataFrame:
        """A table's rows as the user sees them."""
        return table.public(self.staged(table), self.labels)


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
    # A first run that fails still leaves every name there to query, with no rows.
    is_latest = contents.published or last_run(connection)[0] == 0
    catalogue = Catalogue(partial(fetch_frame, connection))
    labels = {name: contents.labels_of(TABLES[name]) for name in contents.frames}
    facts = pl.DataFrame([{**contents.facts, "label_columns": json.dumps(labels)}])
    statements, inserts = [], {}
    for table in TABLES.values():
        rows = facts if table is RUNS else contents.frames.get(table.name)
        history, is_taken = f"history.{table.name}", catalogue.is_taken(table)
        if table.latest_only and not is_taken:
            if is_latest:
                statements += _replace_table(table, contents)
                inserts[f"main.{table.name}"] = contents.public(table)
            continue
        stored = catalogue[history]
        statements += extend_history(table, stored, contents.labels_of(table))
        if table.latest_only and is_latest:
            statements.append(f"DELETE FROM {history}")
        if rows is not None:
            places = _places(table, stored, contents)
            columns = [column.alias(places[column.name]) for column in rows]
            inserts[history] = pl.DataFrame(columns).with_columns(run_id=run_id)
        if table is RUNS:
            statements += _show_runs()
        elif is_latest and not is_taken:
            statements += _show_latest(table, stored, contents)
    _execute(connection, statements)
    for name, rows in inserts.items():
        if rows.height:
            insert_frame(connection, name, rows)
    if is_latest:
        store_records(connection, f"FROM ({contents.records_query}) WHERE {contents.published}")
        _execute(connection, _describe_the_rest(connection))
        _write_macros(connection, contents.labels_of(TABLES["life_table"]))


def _places(table: ResultTable, stored: Relation, contents: RunContents) -> dict[str, str]:
    """The column of the history table that holds each staged one."""
    ours = {column.name: stored.own_column(column.name) or "" for column in table.columns}
    return ours | {contents.labels.staged[label]: label for label in contents.labels_of(table)}


def _public_columns(table: ResultTable, contents: RunContents) -> dict[str, tuple[str, str, str]]:
    """The public name, type and comment of each staged column, in order."""
    labels = contents.labels_of(table)
    names = table.public_names(labels)
    found = {each.name: (names[each.name], each.sql_type, each.comment) for each in table.columns}
    found |= {contents.labels.staged[name]: (name, "VARCHAR", LABEL_COMMENT) for name in labels}
    order = table.complete(pl.DataFrame(), contents.labels, labels).columns
    return {name: found[name] for name in order}


def _show_latest(table: ResultTable, stored: Relation, contents: RunContents) -> Iterator[str]:
    places, columns = _places(table, stored, contents), _public_columns(table, contents)
    shown = (f"{identifier(places[key])} AS {identifier(columns[key][0])}" for key in columns)
    yield (
        f"CREATE OR REPLACE VIEW main.{table.name} AS SELECT {', '.join(shown)} "
        f"FROM history.{table.name} WHERE run_id = {_LATEST_RUN}"
    )
    comments = {name: comment for name, _, comment in columns.values()}
    yield from describe(f"main.{table.name}", Relation("VIEW"), comments, table.comment)


def _show_runs() -> Iterator[str]:
    yield "CREATE OR REPLACE VIEW main.runs AS FROM history.runs"
    comments = {"run_id": RUN_ID_COMMENT} | {each.name: each.comment for each in RUNS.columns}
    yield from describe("main.runs", Relation("VIEW"), comments, RUNS.comment)


def _replace_table(table: ResultTable, contents: RunContents) -> Iterator[str]:
    columns = _public_columns(table, contents).values()
    declared = ", ".join(f"{identifier(name)} {sql_type}" for name, sql_type, _ in columns)
    yield f"CREATE OR REPLACE TABLE main.{table.name} ({declared})"
    comments = {name: comment for name, _, comment in columns}
    yield from describe(f"main.{table.name}", Relation("TABLE"), comments, table.comment)


def _describe_the_rest(connection: Connection) -> Iterator[str]:
    for name, kind in {"main.records": "VIEW", "internal.records": "TABLE"}.items():
        columns = connection.sql(f"FROM {name}").columns
        comments = {column: RECORD_COMMENTS.get(column, LABEL_COMMENT) for column in columns}
        yield from describe(name, Relation(kind), comments, RECORDS_COMMENT)
    comments = {"format_version": _FORMAT_COMMENT}
    yield from describe("history.format", Relation("TABLE"), comments, _FORMAT_COMMENT)


def _write_macros(connection: Connection, labels: Iterable[str]) -> None:
    by = [identifier(label) for label in labels]
    run_file(
        connection,
        "macros",
        by=leading(by),
        starting_by=leading(f"starting.{label}" for label in by),
        same_group="".join(f"later.{label} = starting.{label} AND " for label in by),
    )


def _execute(connection: Connection, statements: Iterable[str]) -> None:
    connection.execute(f"BEGIN; {''.join(f'{each}; ' for each in statements)} COMMIT")
