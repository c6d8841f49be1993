"""Reading a warehouse, in a way that can change nothing."""

from pathlib import Path

import duckdb
import polars as pl

from mortalitylab.errors import InputError
from mortalitylab.warehouse.connections import attach, reporting_damage, workspace
from mortalitylab.warehouse.folder import Folder
from mortalitylab.warehouse.migrations import format_of
from mortalitylab.warehouse.statements import frame_of, identifier, sql_file


def query(folder: Path, sql: str) -> pl.DataFrame:
    """The result of one query on a results folder's warehouse."""
    path = Folder(folder).warehouse
    if not path.is_file():
        raise InputError(f"There is no warehouse in {folder}. Run the study first.")
    with workspace() as connection, reporting_damage(path):
        attach(connection, path, "warehouse")
        format_of(connection, "warehouse", path)
        connection.execute(
            "USE warehouse; SET enable_external_access = false; SET lock_configuration = true"
        )
        try:
            statements = connection.extract_statements(sql)
            reading = (duckdb.StatementType.SELECT, duckdb.StatementType.EXPLAIN)
            if len(statements) != 1 or statements[0].type not in reading:
                raise InputError("Give one query that only reads, such as a SELECT.")
            with reporting_damage(path):
                return frame_of(_intervals_as_text(connection.sql(sql)))
        except duckdb.Error as error:
            raise InputError(f"The query failed: {error}") from error


def contents(folder: Path) -> pl.DataFrame:
    """The tables, views and macros that there are to query, with their comments."""
    return query(folder, sql_file("contents").read_text("utf-8"))


def _intervals_as_text(result: duckdb.DuckDBPyRelation) -> duckdb.DuckDBPyRelation:
    """Polars has no type for months and days together."""
    if "INTERVAL" not in result.types:
        return result
    columns = (
        f"#{place}{'::VARCHAR' if kind == 'INTERVAL' else ''} AS {identifier(name)}"
        for place, (name, kind) in enumerate(zip(result.columns, result.types, strict=True), 1)
    )
    return result.select(", ".join(columns))
