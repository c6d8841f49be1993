"""`mortalitylab tables`."""

import re
from typing import Annotated

import typer

from mortalitylab.cli.rows import Format, print_rows
from mortalitylab.cli.terminal import tell
from mortalitylab.errors import InputError


def tables(
    words: Annotated[
        list[str], typer.Argument(help="Words from a table's name, or one table, as in soa:3252.")
    ],
    format: Format = "table",
) -> None:
    """Search the Society of Actuaries' published tables, or show one."""
    from mortalitylab.ingest.tables.soa import search_soa, soa_document
    from mortalitylab.ingest.tables.xtbml import interpret

    query = " ".join(words)
    if re.match(r"(?i)soa:", query):
        document, part = soa_document(query)
        tell(f"{document.name}\n{document.description}\nSource: {document.reference}\n")
        rows = interpret(document, part).to_frame()
        rows = rows.drop("l", "d", "L", "T", "m", strict=False)
    elif (rows := search_soa(query)).is_empty():
        hint = f"To show that table, write soa:{query}." if query.isdigit() else "Try fewer words."
        raise InputError(f"No published table has {query!r} in its name. {hint}")
    print_rows(rows, format)
