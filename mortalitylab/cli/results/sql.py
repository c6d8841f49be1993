"""`mortalitylab sql`."""

import select
import sys
from pathlib import Path
from typing import Annotated

import typer

from mortalitylab.cli.rows import Format, print_rows
from mortalitylab.errors import InputError


def sql(
    results: Annotated[Path, typer.Argument(help="A study file or a results folder.")],
    query: Annotated[
        str | None, typer.Argument(help="One query that only reads; - for standard input.")
    ] = None,
    file: Annotated[Path | None, typer.Option("--file", "-f", help="A file of the query.")] = None,
    format: Format = "table",
) -> None:
    """Query a study's warehouse. With no query, list what there is to query."""
    from polars.exceptions import PanicException, PolarsError

    from mortalitylab.ingest.sources.encodings import read_text
    from mortalitylab.study.history.lookup import results_folder
    from mortalitylab.warehouse import reading

    if file and query:
        raise InputError("Give a query or --file, not both.")
    if query and query.lower().endswith(".sql") and len(query.split()) == 1:
        file = Path(query)
    if file:
        query = read_text(file)
    elif query == "-" or (query is None and _is_piped()):
        query = sys.stdin.read()
    folder = results_folder(results)
    listing = not file and not (query or "").strip()
    try:
        rows = reading.contents(folder) if listing else reading.query(folder, query or "")
        print_rows(rows, format)
    except (PolarsError, PanicException) as error:
        raise InputError(
            "The result has a value that cannot be written, such as a blob or an infinite date. "
            "Cast its column to text, with ::VARCHAR."
        ) from error


def _is_piped() -> bool:
    """Whether standard input has something for us; a pipe that is merely open has not."""
    try:
        return not sys.stdin.isatty() and bool(select.select([sys.stdin], [], [], 2)[0])
    except (OSError, ValueError):  # not a kind of stream that can be asked
        return True
