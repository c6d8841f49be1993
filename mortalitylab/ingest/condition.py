"""`data.where`: one SQL condition on a row, which can reach nothing but that row."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import duckdb

from mortalitylab.errors import InputError
from mortalitylab.ingest.fields import FieldType, Layout, listing
from mortalitylab.warehouse.statements import Connection, leading, run_file

_BEYOND_THE_ROW = {"SUBQUERY", "WINDOW", "STAR", "PARAMETER", "POSITIONAL_REFERENCE"}


@dataclass(frozen=True)
class Condition:
    """A parsed condition, and the type that each of its columns is read as."""

    sql: str  # over the columns where_0, where_1, ...
    types: Mapping[str, FieldType]  # by the user's name for each of those, in order

    def columns(self, layout: Layout) -> list[str]:
        """SQL that gives the condition its columns from a row of one file."""
        return [
            f"{layout.value(_position(layout, name), type)} AS where_{number}"
            for number, (name, type) in enumerate(self.types.items())
        ]


def read_condition(
    connection: Connection,
    text: str,
    layouts: Sequence[Layout],
    standard_types: Mapping[str, FieldType],
) -> Condition:
    """Parse and check a condition. Columns go by the file's names or ours."""
    try:
        duckdb.SQLExpression(text)
    except duckdb.Error as error:
        raise InputError(f"data.where is not one SQL condition: {error}") from error
    [(parsed,)] = connection.execute("SELECT json_serialize_sql(?)", [f"SELECT {text}"]).fetchall()
    tree = json.loads(parsed)
    types: dict[str, FieldType] = {}
    for node in _nodes(tree["statements"][0]["node"]["select_list"]):
        if node.get("class") in _BEYOND_THE_ROW:
            raise InputError("data.where may use only the row's own columns, with no subquery.")
        if node.get("class") == "COLUMN_REF":
            name = ".".join(node["column_names"]).lower()
            if name not in types:
                types[name] = _type_of(connection, name, layouts, standard_types)
            node["column_names"] = [f"where_{list(types).index(name)}"]
    [(query,)] = connection.execute("SELECT json_deserialize_sql(?)", [json.dumps(tree)]).fetchall()
    condition = Condition(f"({query.removeprefix('SELECT ')})", types)
    try:
        # In a WHERE clause too, which refuses an aggregate.
        row = f"SELECT {leading(condition.columns(layouts[0]))} 1 FROM {layouts[0].source.relation}"
        [outcome] = connection.sql(
            f"SELECT {condition.sql} FROM ({row}) WHERE {condition.sql} IS NULL"
        ).types
    except duckdb.Error as error:
        read_as = ", ".join(f"{name} as {type}" for name, type in types.items())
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


def _type_of(
    connection: Connection,
    name: str,
    layouts: Sequence[Layout],
    standard_types: Mapping[str, FieldType],
) -> FieldType:
    """A standard date or number is one; any other column is what all its values can be."""
    for ours, type in standard_types.items():
        if type != "text" and layouts[0].position(ours) == _position(layouts[0], name):
            return type
    values = " UNION ALL ".join(
        f"SELECT {layout.text(_position(layout, name))} AS value FROM {layout.source.relation}"
        for layout in layouts
    )
    found: FieldType = run_file(connection, "ingest/column_type", values=values).item()
    return found
