"""Reading a warehouse, in a way that can change nothing."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import duckdb
import polars as pl

from mortalitylab.errors import InputError
from mortalitylab.warehouse.connections import attach, reporting_damage, workspace
from mortalitylab.warehouse.folder import Folder
from mortalitylab.warehouse.migrations import format_of
from mortalitylab.warehouse.statements import Connection, frame_of, identifier, sql_file

CONTENTS = sql_file("contents").read_text("utf-8")  # lists what there is to query

_LIMITED = "SET memory_limit = '2GB'; SET temp_directory = ''"


@contextmanager
def opened(path: Path, *, seconds: float | None = None) -> Iterator[Connection]:
    """A warehouse file in use, on a connection that can reach no other file and no extension.

    With `seconds`, the work is stopped after that long, and has limited memory and no disk.
    """
    if not path.is_file():
        raise InputError(f"There is no warehouse in {path.parent}. Run the study first.")
    with workspace() as connection, reporting_damage(path), ExitStack() as stack:
        attach(connection, path, "warehouse")
        format_of(connection, "warehouse", path)
        if seconds:
            connection.execute(_LIMITED)
            stack.enter_context(_deadline(connection, seconds))
        connection.execute(
            "USE warehouse; SET enable_external_access = false; SET lock_configuration = true"
        )
        try:
            with reporting_damage(path):
                yield connection
        except duckdb.Error as error:
            raise InputError(f"The query failed: {error}") from error


def query(folder: Path, sql: str) -> pl.DataFrame:
    """The result of one query on a results folder's warehouse."""
    with opened(Folder(folder).warehouse) as connection:
        return read_only_result(connection, sql)


def read_only_result(
    connection: Connection, sql: str, *, most_rows: int | None = None, explain: bool = True
) -> pl.DataFrame:
    """The result of a user's query, which must be one, and only read."""
    kinds = [statement.type.name for statement in connection.extract_statements(sql)]
    if kinds == ["MULTI"]:
        # A PIVOT first makes a type of its values. Only a query can stand in brackets.
        sql = f"FROM (\n{_without_semicolon(sql)}\n)"
    elif kinds != ["SELECT"] and not (explain and kinds == ["EXPLAIN"]):
        raise InputError("Give one query that only reads, such as a SELECT.")
    result = _intervals_as_text(connection.sql(sql))
    return frame_of(result if most_rows is None else result.limit(most_rows))


@contextmanager
def _deadline(connection: Connection, seconds: float) -> Iterator[None]:
    done, late = threading.Event(), threading.Event()

    def watch() -> None:
        wait = seconds
        while not done.wait(wait):  # again and again, since one between two queries is lost
            late.set()
            connection.interrupt()
            wait = 0.1

    (watcher := threading.Thread(target=watch, daemon=True)).start()
    try:
        yield
    except Exception as error:
        if late.is_set():
            raise InputError(f"The query was stopped after {seconds:g} seconds.") from error
        raise
    finally:
        done.set()
        watcher.join()


def _without_semicolon(sql: str) -> str:
    text = sql.encode()  # DuckDB counts bytes
    ends = [at for at, _ in duckdb.tokenize(sql) if text[at : at + 1] == b";"]
    return text[: min(ends, default=None)].decode()


def _intervals_as_text(result: duckdb.DuckDBPyRelation) -> duckdb.DuckDBPyRelation:
    """Polars has no type for months and days together."""
    if "INTERVAL" not in result.types:
        return result
    columns = (
        f"#{place}{'::VARCHAR' if kind == 'INTERVAL' else ''} AS {identifier(name)}"
        for place, (name, kind) in enumerate(zip(result.columns, result.types, strict=True), 1)
    )
    return result.select(", ".join(columns))
