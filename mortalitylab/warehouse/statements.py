"""Running the packaged .sql files, and quoting what goes into them."""

import glob
import re
from collections.abc import Iterable, Mapping, Sequence
from importlib import resources
from importlib.resources.abc import Traversable
from pathlib import Path
from typing import cast

import duckdb
import polars as pl

Connection = duckdb.DuckDBPyConnection

MOST_LEVELS = 255


def identifier(name: str) -> str:
    """Any name as a quoted SQL identifier."""
    return '"' + name.replace('"', '""') + '"'


def literal(text: str) -> str:
    """Any text as a SQL string, for the places that take no bound parameter."""
    return "'" + text.replace("'", "''") + "'"


def enum_type(levels: Sequence[str]) -> str | None:
    """The SQL type that holds one of some texts in a byte, if there is one."""
    if not 0 < len(levels) <= MOST_LEVELS or "\0" in "".join(levels):
        return None
    return f"ENUM({', '.join(map(literal, levels))})"


def leading(columns: Iterable[str]) -> str:
    """Columns to stand before others in a list; empty where there are none."""
    return "".join(f"{column}, " for column in columns)


def parquet_scan(path: Path) -> str:
    """SQL that reads one Parquet file, whatever its path holds."""
    return f"read_parquet({literal(glob.escape(str(path)))}, hive_partitioning = false)"


def sql_file(name: str) -> Traversable:
    """The packaged file sql/<name>.sql."""
    return resources.files("mortalitylab.sql").joinpath(f"{name}.sql")


def run_file(
    connection: Connection,
    name: str,
    parameters: Mapping[str, object] | None = None,
    /,
    **fragments: str,
) -> pl.DataFrame:
    """Run sql/<name>.sql, binding each `$parameter` and putting SQL in for each `{fragment}`.

    Returns the result of its last statement.
    """
    template = sql_file(name).read_text("utf-8")
    text = re.sub(r"\{(\w+)\}", lambda match: fragments[match[1]], template)
    for statement in connection.extract_statements(text):
        bound = {key: (parameters or {})[key] for key in statement.named_parameters}
        result = connection.sql(statement, params=bound)
    return frame_of(result)


def fetch_frame(connection: Connection, query: str) -> pl.DataFrame:
    """The result of a query."""
    return frame_of(connection.sql(query))


def frame_of(result: duckdb.DuckDBPyRelation) -> pl.DataFrame:
    """A result, fetched."""
    frame = cast(pl.DataFrame, result.pl())
    # An ENUM is only a quicker way to hold text.
    levelled = [column for column in frame if column.dtype in (pl.Categorical, pl.Enum)]
    return frame.with_columns(column.cast(pl.String) for column in levelled) if levelled else frame


def insert_frame(connection: Connection, table: str, frame: pl.DataFrame) -> None:
    """Append a frame to a table, matching columns by name."""
    connection.register("incoming_frame", frame.to_arrow())
    try:
        connection.execute(f"INSERT INTO {table} BY NAME FROM incoming_frame")
    finally:
        connection.unregister("incoming_frame")
