"""What a warehouse holds, and adding the declared tables and columns that it lacks."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import polars as pl

from mortalitylab.warehouse.columns import RESERVED_NAMES, RESERVED_TABLES
from mortalitylab.warehouse.declaration import ResultTable, free_name, sql_folded
from mortalitylab.warehouse.statements import identifier, literal, sql_file

Fetch = Callable[[str], pl.DataFrame]  # runs a query on a warehouse

# This is also how a label is told from a column of ours. Release 0.1.0 wrote the same words.
LABEL_COMMENT = "A `by` column or factor of the study, as text"
RUN_ID_COMMENT = "The run that made this row"


@dataclass
class Relation:
    """A table or view. A column's name gives its comment."""

    kind: str = ""
    comment: str | None = None
    columns: dict[str, str | None] = field(default_factory=dict)

    def own_column(self, name: str) -> str | None:
        """Where a declared column is stored, if it is: a label may have taken its name."""
        held = {sql_folded(column): comment for column, comment in self.columns.items()}
        while name not in RESERVED_NAMES and held.get(sql_folded(name)) == LABEL_COMMENT:
            name += "_"
        return name if sql_folded(name) in held else None

    def label_column(self, label: str) -> str | None:
        """Where a label is stored, if it is. DuckDB takes `Sex` for an earlier run's `sex`."""
        return next((name for name in self.columns if sql_folded(name) == sql_folded(label)), None)


class Catalogue:
    """The tables and views of a warehouse, by names such as `history.checks`."""

    def __init__(self, fetch: Fetch) -> None:
        self._relations: dict[str, Relation] = defaultdict(Relation)
        found = fetch(sql_file("comments").read_text("utf-8"))
        for schema, table, kind, column, comment in found.rows():
            relation = self._relations[f"{schema}.{table.lower()}"]
            if column is None:
                relation.kind, relation.comment = kind, comment
            else:
                relation.columns[column] = comment

    def __getitem__(self, name: str) -> Relation:
        """One that does not exist has no kind and no columns."""
        return self._relations.get(name, Relation())

    def is_taken(self, table: ResultTable) -> bool:
        """Whether the user has a table or view of their own by this name."""
        shown = self[f"main.{table.name}"]
        ours = {table.comment, self[f"history.{table.name}"].comment} - {None}
        return bool(shown.kind) and table.name not in RESERVED_TABLES and shown.comment not in ours


def extend_history(table: ResultTable, stored: Relation, labels: Sequence[str]) -> Iterator[str]:
    """The statements that make a history table ready for a run. They update `stored` to match."""
    name = f"history.{table.name}"
    if not stored.kind:
        declared = "".join(f", {identifier(each.name)} {each.sql_type}" for each in table.columns)
        yield f"CREATE TABLE {name} (run_id INTEGER NOT NULL{declared})"
        stored.kind = "TABLE"
        stored.columns = dict.fromkeys(["run_id", *(each.name for each in table.columns)])
    ours = {stored.own_column(column.name) for column in table.columns}
    for label in labels:
        if (found := stored.label_column(label)) and found in ours:
            moved = free_name(label.lower(), [*stored.columns, *labels])
            yield f"ALTER TABLE {name} RENAME {identifier(found)} TO {identifier(moved)}"
            stored.columns[moved], found = stored.columns.pop(found), None
        if not found:
            yield f"ALTER TABLE {name} ADD COLUMN {identifier(label)} VARCHAR"
        yield from describe(name, stored, {found or label: LABEL_COMMENT})
    comments = {"run_id": RUN_ID_COMMENT}
    for column in table.columns:
        if not (place := stored.own_column(column.name)):
            place = free_name(column.name, stored.columns)
            yield f"ALTER TABLE {name} ADD COLUMN {identifier(place)} {column.sql_type}"
        comments[place] = column.comment
    yield from describe(name, stored, comments, table.comment)


def describe(
    name: str, stored: Relation, columns: Mapping[str, str], comment: str | None = None
) -> Iterator[str]:
    """The statements that give a table or view the comments that it lacks."""
    if comment and comment != stored.comment:
        yield f"COMMENT ON {stored.kind} {name} IS {literal(comment)}"
    for column, wanted in columns.items():
        if stored.columns.get(column) != wanted:
            yield f"COMMENT ON COLUMN {name}.{identifier(column)} IS {literal(wanted)}"
            stored.columns[column] = wanted
