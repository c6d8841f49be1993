"""Opening DuckDB: for a run's own work, and to read a warehouse."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import duckdb
import polars as pl

from mortalitylab.errors import InputError, WarehouseBusyError
from mortalitylab.warehouse.statements import Connection, fetch_frame, literal, run_file

WAREHOUSE_FILE = "warehouse.duckdb"


@contextmanager
def workspace() -> Iterator[Connection]:
    """A private database that spills to a temporary folder and leaves nothing behind."""
    with (
        tempfile.TemporaryDirectory(prefix="mortalitylab-") as spill,
        duckdb.connect(
            config={
                "temp_directory": spill,
                "autoinstall_known_extensions": False,
                "python_enable_replacements": False,
            }
        ) as connection,
    ):
        connection.execute("SET enable_progress_bar = false; SET TimeZone = 'UTC'")
        run_file(connection, "calendar")
        yield connection


def attach(connection: Connection, path: Path, alias: str, options: str = "READ_ONLY") -> None:
    """Attach a warehouse file, telling a held one from a damaged one."""
    try:
        connection.execute(f"ATTACH {literal(str(path))} AS {alias} (TYPE duckdb, {options})")
    except duckdb.Error as error:
        if "Could not set lock" in str(error) or "Unique file handle conflict" in str(error):
            raise WarehouseBusyError(
                f"{path} is held by another connection. Close it, and open the warehouse "
                f"read-only in future. DuckDB says: {error}"
            ) from error
        raise InputError(f"{path} cannot be opened as a warehouse: {error}") from error


def query(folder: Path, sql: str) -> pl.DataFrame:
    """The result of one query on a results folder's warehouse. It can change nothing."""
    path = folder / WAREHOUSE_FILE
    if not path.is_file():
        raise InputError(f"There is no warehouse in {folder}. Run the study first.")
    with workspace() as connection:
        attach(connection, path, "warehouse")
        connection.execute(
            "USE warehouse; SET enable_external_access = false; SET lock_configuration = true"
        )
        try:
            statements = connection.extract_statements(sql)
            reading = (duckdb.StatementType.SELECT, duckdb.StatementType.EXPLAIN)
            if len(statements) != 1 or statements[0].type not in reading:
                raise InputError("Give one query that only reads, such as a SELECT.")
            return fetch_frame(connection, sql)
        except duckdb.Error as error:
            raise InputError(f"The query failed: {error}") from error
