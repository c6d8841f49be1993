"""A user's SQL expression on one row, which can reach nothing but that row."""

import copy
import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import duckdb

from mortalitylab.errors import InputError
from mortalitylab.ingest.parsing.fields import FieldType, Layout, listing
from mortalitylab.warehouse.statements import Connection, run_file

_BEYOND_THE_ROW = {"SUBQUERY", "WINDOW", "STAR", "PARAMETER", "POSITIONAL_REFERENCE"}


@dataclass(frozen=True)
class Expression:
    """A parsed expression. `key` is where the study gives it."""

    key: str
    tree: Any

    @property
    def columns(self) -> list[str]:
        """The names of the columns that it reads, in lower case and in order."""
        return list(dict.fromkeys(map(_name, _nodes(self.tree, "COLUMN_REF"))))

    @property
    def functions(self) -> list[str]:
        """The names of the functions that it calls."""
        return [node["function_name"].lower() for node in _nodes(self.tree, "FUNCTION")]

    def sql(self, connection: Connection, prefix: str, *, is_formula: bool = False) -> str:
        """The expression over its columns, renamed as the prefix and a number from 0.

        SQL's least(face, 100) is 100 where the face is blank. In a formula it is blank, and `//`
        gives a whole number whether or not the column holds fractions.
        """
        tree, names = copy.deepcopy(self.tree), self.columns
        for node in _nodes(tree, "COLUMN_REF"):
            node["column_names"] = [f"{prefix}{names.index(_name(node))}"]
        for node in reversed(list(_nodes(tree, "FUNCTION"))) if is_formula else ():
            if node["function_name"].lower() in ("least", "greatest"):
                _keep_blank(node)
            elif node["function_name"] == "//":
                _rename(node, "whole_quotient")
        written = connection.execute("SELECT json_deserialize_sql(?)", [json.dumps(tree)])
        return f"({written.fetchall()[0][0].removeprefix('SELECT ')})"


def parse_expression(connection: Connection, text: str, key: str, what: str) -> Expression:
    """Parse an expression, and refuse one that looks beyond its row."""
    try:
        duckdb.SQLExpression(text)
    except duckdb.Error as error:
        raise InputError(f"{key} is not one SQL {what}: {error}") from error
    [(parsed,)] = connection.execute("SELECT json_serialize_sql(?)", [f"SELECT {text}"]).fetchall()
    tree = json.loads(parsed)
    if tree["error"]:
        raise InputError(f"{key} is not one SQL {what}: {tree['error_message']}")
    if any(_nodes(tree["statements"][0]["node"]["select_list"], *_BEYOND_THE_ROW)):
        raise InputError(f"{key} may use only the row's own columns, with no subquery.")
    return Expression(key, tree)


def position_of(layout: Layout, name: str, key: str) -> int:
    """The position of a column that an expression names, by the file's name for it or ours."""
    found = {layout.position(name), layout.own_position(name)}
    positions = [position for position in found if position is not None]
    file = layout.source.file.name
    if not positions:
        raise InputError(
            f"{key} names {name!r}, which {file} lacks. Text goes in 'single quotes'. "
            f"The columns are: {listing(layout.source.header)}."
        )
    if len(positions) > 1:
        raise InputError(
            f"In {key}, {name!r} could be the column of that name in {file} or the one that "
            f"{layout.key} gives that name. Use the file's name for the latter, or rename one."
        )
    return positions[0]


def column_types(
    connection: Connection, name: str, layouts: Sequence[Layout], key: str
) -> tuple[FieldType, FieldType]:
    """The type that all of a column's values can be read as, and the type that most can."""
    values = " UNION ALL ".join(
        f"SELECT {layout.text(position_of(layout, name, key))} AS value "
        f"FROM {layout.source.relation}"
        for layout in layouts
    )
    every, most = run_file(connection, "ingest/column_type", values=values).row(0)
    return every, most


def _keep_blank(call: dict[str, Any]) -> None:
    if given := [each for each in call["arguments"] if any(_nodes(each, "COLUMN_REF"))]:
        both = (dict(call), call | {"arguments": copy.deepcopy(given)})
        _rename(call, "blank_if")
        call["arguments"] = [{"name": "", "expression": each} for each in both]


def _rename(call: dict[str, Any], macro: str) -> None:
    call.update(function_name=macro, qualified_name={"path": [macro]}, is_operator=False)


def _name(column: dict[str, Any]) -> str:
    return ".".join(column["column_names"]).lower()


def _nodes(tree: Any, *classes: str) -> Iterator[dict[str, Any]]:
    if isinstance(tree, dict):
        if tree.get("class") in classes:
            yield tree
        tree = list(tree.values())
    for branch in tree if isinstance(tree, list) else ():
        yield from _nodes(branch, *classes)
