"""`mortalitylab sql`."""

import os
import queue
import sys
import threading
from pathlib import Path
from typing import Annotated

import typer

from mortalitylab.cli.rows import Excel, Format, print_rows
from mortalitylab.errors import InputError


def sql(
    results: Annotated[
        Path, typer.Argument(help="A study file, a results folder, or a file from `share`.")
    ],
    query: Annotated[
        str | None, typer.Argument(help="A read-only query, or - to read it from standard input.")
    ] = None,
    file: Annotated[
        Path | None, typer.Option("--file", "-f", help="Read the query from this file.")
    ] = None,
    format: Format = "table",
    excel: Excel = False,
) -> None:
    """Query a study's results in SQL. With no query, list the tables."""
    from polars.exceptions import PanicException, PolarsError

    from mortalitylab.ingest.sources.encodings import read_text
    from mortalitylab.study.history.lookup import warehouse_of
    from mortalitylab.warehouse import reading

    if file and query:
        raise InputError("Give a query or --file, not both.")
    if query and query.lower().endswith(".sql") and len(query.split()) == 1:
        file = Path(query)
    if file:
        query = read_text(file)
    elif query == "-":
        query = sys.stdin.read()
    elif query is None and not sys.stdin.isatty():
        query = _piped_text()
    warehouse = warehouse_of(results)
    listing = not file and not (query or "").strip()
    try:
        with reading.opened(warehouse) as connection:
            rows = reading.read_only_result(
                connection, reading.CONTENTS if listing else query or ""
            )
        print_rows(rows, format, excel)
    except (PolarsError, PanicException) as error:
        raise InputError(
            "The result has a value that cannot be written, such as a blob or an infinite date. "
            "Cast its column to text, with ::VARCHAR."
        ) from error


def _piped_text() -> str:
    """What standard input has for us; a pipe that is merely open has nothing."""
    try:
        descriptor = sys.stdin.fileno()
    except (OSError, ValueError):  # a stream in memory
        return sys.stdin.read()
    # In a thread, since Windows cannot be asked whether a pipe is ready.
    first: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=lambda: first.put(os.read(descriptor, 1)), daemon=True).start()
    try:
        text = first.get(timeout=2) + sys.stdin.buffer.read()
    except queue.Empty:
        return ""
    try:
        return text.decode("utf-8-sig")
    except UnicodeDecodeError as error:
        raise InputError(
            "The query on standard input is not UTF-8. Give it with --file."
        ) from error
