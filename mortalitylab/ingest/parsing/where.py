"""`data.where`: one SQL condition on a row, which can reach nothing but that row."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import duckdb

from mortalitylab.errors import InputError
from mortalitylab.ingest.parsing.fields import UNREADABLE, Field, FieldType, Layout, listing
from mortalitylab.warehouse.statements import Connection, leading, run_file

_BEYOND_THE_ROW = {"SUBQUERY", "WINDOW", "STAR", "PARAMETER", "POSITIONAL_REFERENCE"}


@dataclass(frozen=True)
class Condition:
    """A parsed condition, and the type that each of its columns is read as."""

    sql: str  # over the columns where_0, where_1, ...
    fields: Mapping[str, Field]  # by the user's name for each of those, in order
    has_written_values: bool  # whether it reads dates or numbers that no field of ours checks

    def by_position(self, layout: Layout) -> dict[int, Field]:
        """Its fields, by their positions in one file."""
        return {_position(layout, name): field for name, field in self.fields.items()}

    def columns(self, layout: Layout) -> list[str]:
        """SQL that gives the condition its columns from a row of one file."""
        return [
            f"{layout.read(field, _position(layout, name))}"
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
    try:
        duckdb.SQLExpression(text)
    except duckdb.Error as error:
        raise InputError(f"data.where is not one SQL condition: {error}") from error
    [(parsed,)] = connection.execute("SELECT json_serialize_sql(?)", [f"SELECT {text}"]).fetchall()
    tree = json.loads(parsed)
    fields: dict[str, Field] = {}
    for node in _nodes(tree["statements"][0]["node"]["select_list"]):
        if node.get("class") in _BEYOND_THE_ROW:
            raise InputError("data.where may use only the row's own columns, with no subquery.")
        if node.get("class") == "COLUMN_REF":
            name = ".".join(node["column_names"]).lower()
            if name not in fields:
                fields[name] = _field_of(connection, name, layouts, standard)
            node["column_names"] = [f"where_{list(fields).index(name)}"]
    [(query,)] = connection.execute("SELECT json_deserialize_sql(?)", [json.dumps(tree)]).fetchall()
    written = any(each.type in UNREADABLE and each not in standard for each in fields.values())
    condition = Condition(f"({query.removeprefix('SELECT ')})", fields, written)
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


def _nodes(tree: Any) -> Iterator[dict[str, Any]]:
    if isinstance(tree, dict):
        yield tree
        tree = list(tree.values())
    for branch in tree if isinstance(tree, list) else ():
        yield from _nodes(branch)


def _position(layout: Layout, name: str) -> int:
    found = {layout.position(name), layout.own_position(name)}
    positions = [position for position in found if position is not None]
    file = layout.source.file.name
    if not positions:
        raise InputError(
            f"data.where names {name!r}, which {file} lacks. Text goes in 'single quotes'. "
            f"The columns are: {listing(layout.source.header)}."
        )
    if len(positions) > 1:
        raise InputError(
            f"In data.where, {name!r} could be the column of that name in {file} or the one that "
            f"{layout.key} gives that name. Use the file's name for the latter, or rename one."
        )
    return positions[0]


def _field_of(
    connection: Connection,
    name: str,
    layouts: Sequence[Layout],
    standard: Sequence[Field],
) -> Field:
    """A standard date or number is one; any other column is what all its values can be."""
    for ours in standard:
        if ours.type != "text" and layouts[0].position(ours.name) == _position(layouts[0], name):
            return ours
    values = " UNION ALL ".join(
        f"SELECT {layout.text(_position(layout, name))} AS value FROM {layout.source.relation}"
        for layout in layouts
    )
    found: FieldType = run_file(connection, "ingest/column_type", values=values).item()
    return Field(name, found, staged_as="label_of_where")
