"""`data.where`: one SQL condition on a row, which can reach nothing but that row."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import duckdb

from mortalitylab.errors import InputError
from mortalitylab.ingest.parsing.expressions import column_types, parse_expression, position_of
from mortalitylab.ingest.parsing.fields import UNREADABLE, Field, Layout
from mortalitylab.warehouse.statements import Connection, leading

_KEY = "data.where"


@dataclass(frozen=True)
class Condition:
    """A parsed condition, and the type that each of its columns is read as."""

    sql: str  # over the columns where_0, where_1, ...
    fields: Mapping[str, Field]  # by the user's name for each of those, in order
    has_written_values: bool  # whether it reads dates or numbers that no field of ours checks

    def by_position(self, layout: Layout) -> dict[int, Field]:
        """Its fields, by their positions in one file."""
        return {position_of(layout, name, _KEY): field for name, field in self.fields.items()}

    def columns(self, layout: Layout) -> list[str]:
        """SQL that gives the condition its columns from a row of one file."""
        return [
            f"{layout.read(field, position_of(layout, name, _KEY))}"
            f"{' COLLATE NOCASE' if field.type == 'text' else ''} AS where_{number}"
            for number, (name, field) in enumerate(self.fields.items())
        ]


def read_condition(
    connection: Connection,
    text: str,
    layouts: Sequence[Layout],
    standard: Sequence[Field],
) -> Condition:
    """Parse and check a condition. Columns go by the file's names or ours."""
    expression = parse_expression(connection, text, _KEY, "condition")
    fields = {name: _field_of(connection, name, layouts, standard) for name in expression.columns}
    written = any(each.type in UNREADABLE and each not in standard for each in fields.values())
    condition = Condition(expression.sql(connection, "where_"), fields, written)
    try:
        # In a WHERE clause too, which refuses an aggregate.
        row = f"SELECT {leading(condition.columns(layouts[0]))} 1 FROM {layouts[0].source.relation}"
        [outcome] = connection.sql(
            f"SELECT {condition.sql} FROM ({row}) WHERE {condition.sql} IS NULL"
        ).types
    except duckdb.Error as error:
        read_as = ", ".join(f"{name} as {field.type}" for name, field in fields.items())
        raise InputError(
            f"data.where does not work with {read_as}: {str(error).splitlines()[0]}"
        ) from error
    if str(outcome) != "BOOLEAN":
        raise InputError(f"data.where must be true or false for a row, but gives {outcome}.")
    return condition


def _field_of(
    connection: Connection,
    name: str,
    layouts: Sequence[Layout],
    standard: Sequence[Field],
) -> Field:
    """A standard date or number is one; any other column is what all its values can be."""
    for ours in standard:
        if ours.type != "text" and layouts[0].position(ours.name) == position_of(
            layouts[0], name, _KEY
        ):
            return ours
    found, _ = column_types(connection, name, layouts, _KEY)
    return Field(name, found, staged_as="label_of_where")
