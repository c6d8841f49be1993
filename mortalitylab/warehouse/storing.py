"""Writing one run's results into the warehouse in use."""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import polars as pl

from mortalitylab.warehouse.approvals import Approval
from mortalitylab.warehouse.declaration import Column, Labels, ResultTable, text
from mortalitylab.warehouse.history import RunHistory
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
from mortalitylab.warehouse.tables.approvals import APPROVALS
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
    records_digest: str = ""  # the same only if the records are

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
    fetch = partial(fetch_frame, connection)
    catalogue, earlier = Catalogue(fetch), fetch(f"SELECT {_LATEST_RUN}").item()
    # While every run has failed, each name is still there to query, with no rows.
    is_latest = contents.published or earlier is None
    latest = None if is_latest else RunHistory(fetch, earlier)
    labels = {name: contents.labels_of(table) for name, table in TABLES.items()}
    facts = pl.DataFrame([{**contents.facts, "label_columns": json.dumps(labels)}])
    statements: list[str] = []
    inserts = {}
    for name, table in TABLES.items():
        rows = facts if table is RUNS else contents.frames.get(name)
        history, is_taken = f"history.{name}", catalogue.is_taken(table)
        if table.latest_only and not is_taken:
            if is_latest:
                statements += replace_table(table, labels[name])
                inserts[f"main.{name}"] = contents.public(table)
            continue
        stored = catalogue[history]
        changes = list(extend_history(table, stored, labels[name]))
        statements += changes
        if table.latest_only and is_latest:
            statements.append(f"DELETE FROM {history}")
        if rows is not None:
            places = {each.name: stored.own_column(each.name) or "" for each in table.columns}
            places |= {staged: label for label, staged in contents.labels.staged.items()}
            columns = [column.alias(places[column.name]) for column in rows]
            inserts[history] = pl.DataFrame(columns).with_columns(run_id=run_id)
        if not is_taken:
            held = latest.labels_of(name) if latest else labels[name]
            view = Relation() if changes else catalogue[f"main.{name}"]
            statements += _show(table, stored, [n for n in held if stored.label_column(n)], view)
    _execute(connection, statements)
    for name, rows in inserts.items():
        if rows.height:
            insert_frame(connection, name, rows)
    if is_latest:
        _replace_records(connection, contents, catalogue)
        write_macros(connection, labels["life_table"])


def store_approvals(connection: Connection, register: Sequence[Approval]) -> dict[str, int]:
    """Copy the register into `approvals`, and return the run of each version that is there."""
    catalogue = Catalogue(partial(fetch_frame, connection))
    stored = catalogue["history.approvals"]
    if statements := list(extend_history(APPROVALS, stored, [])):
        if not catalogue.is_taken(APPROVALS):
            statements += _show(APPROVALS, stored, [], Relation())
        _execute(connection, statements)
    if register:
        names = {"run_id", *(column.name for column in APPROVALS.columns)}
        rows = pl.DataFrame(
            [each.model_dump(include=names) for each in register], infer_schema_length=None
        )
        versions = rows["version"].to_list()
        connection.execute("DELETE FROM history.approvals WHERE version IN ?", [versions])
        insert_frame(connection, "history.approvals", rows.cast({"note": pl.String}))
    return dict(connection.sql("SELECT version, run_id FROM history.approvals").fetchall())


def _public_columns(table: ResultTable, labels: Sequence[str]) -> list[Column]:
    """A table's columns as the user sees them, in order."""
    names = table.public_names(labels)
    ours = [replace(column, name=names[column.name]) for column in table.columns]
    ours[table.labels_at : table.labels_at] = [text(label, LABEL_COMMENT) for label in labels]
    return ours


def _show(
    table: ResultTable, stored: Relation, labels: Sequence[str], view: Relation
) -> Iterator[str]:
    """Make the view of the latest published run, unless `view` is that already."""
    comments = {column.name: column.comment for column in _public_columns(table, labels)}
    places = {
        public: stored.own_column(name) or "" for name, public in table.public_names(labels).items()
    }
    which = f"WHERE run_id = {_LATEST_RUN}"
    if table.every_run:
        comments, which = {"run_id": RUN_ID_COMMENT} | comments, ""
    if list(view.columns.items()) != list(comments.items()) or view.comment != table.comment:
        shown = (f"{identifier(places.get(name, name))} AS {identifier(name)}" for name in comments)
        yield (
            f"CREATE OR REPLACE VIEW main.{table.name} AS "
            f"SELECT {', '.join(shown)} FROM history.{table.name} {which}"
        )
        yield from describe(f"main.{table.name}", Relation("VIEW"), comments, table.comment)


def replace_table(table: ResultTable, labels: Sequence[str]) -> Iterator[str]:
    """The statements that make an empty table in `main`, with its comments."""
    columns = _public_columns(table, labels)
    declared = ", ".join(
        f"{identifier(each.name)} {each.sql_type}{_compression(each)}" for each in columns
    )
    yield f"CREATE OR REPLACE TABLE main.{table.name} ({declared})"
    comments = {each.name: each.comment for each in columns}
    yield from describe(f"main.{table.name}", Relation("TABLE"), comments, table.comment)


def _compression(column: Column) -> str:
    """Values hardly compress, and DuckDB's trial of each method takes longer than storing them."""
    method = "fsst" if column.name == "id" else {"DOUBLE": "uncompressed"}.get(column.sql_type)
    return f" USING COMPRESSION {method}" if method else ""


def _replace_records(connection: Connection, contents: RunContents, catalogue: Catalogue) -> None:
    """Store the records, unless the warehouse has these very ones."""
    digest = contents.records_digest if contents.published else ""
    source = f"{RECORDS_COMMENT}, in a compact form. Digest: {digest or 'none'}"
    is_shown = catalogue["main.records"].comment == RECORDS_COMMENT
    if digest and is_shown and catalogue["internal.records"].comment == source:
        return
    store_records(connection, f"FROM ({contents.records_query}) WHERE {contents.published}")
    statements: list[str] = []
    for name, kind, comment in (
        ("main.records", "VIEW", RECORDS_COMMENT),
        ("internal.records", "TABLE", source),
    ):
        columns = connection.sql(f"FROM {name}").columns
        comments = {column: RECORD_COMMENTS.get(column, LABEL_COMMENT) for column in columns}
        statements += describe(name, Relation(kind), comments, comment)
    comments = {"format_version": _FORMAT_COMMENT}
    statements += describe("history.format", catalogue["history.format"], comments, _FORMAT_COMMENT)
    _execute(connection, statements)


def write_macros(connection: Connection, labels: Iterable[str]) -> None:
    """Store the macros, for a life table that some labels choose."""
    by = [identifier(label) for label in labels]
    run_file(connection, "ae", temporary="")
    run_file(
        connection,
        "macros",
        by=leading(by),
        starting_by=leading(f"starting.{label}" for label in by),
        same_group="".join(
            f"later.{label} IS NOT DISTINCT FROM starting.{label} AND " for label in by
        ),
    )


def _execute(connection: Connection, statements: Iterable[str]) -> None:
    connection.execute(f"BEGIN; {''.join(f'{each}; ' for each in statements)} COMMIT")
