"""`mortalitylab tables`."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mortalitylab.cli.rows import Excel, Format, print_rows
from mortalitylab.cli.terminal import tell
from mortalitylab.errors import InputError

if TYPE_CHECKING:
    import polars as pl

    from mortalitylab.ingest.sources.lookup import Sources


def tables(
    words: Annotated[
        list[str],
        typer.Argument(
            help="Words from a table's name; or soa:ID, or a table, scale or curve file."
        ),
    ],
    format: Format = "table",
    excel: Excel = False,
) -> None:
    """Search the Society of Actuaries' published tables, or show a table or file as it is read."""
    from mortalitylab.ingest.sources.lookup import Sources
    from mortalitylab.ingest.tables.soa import search_soa, soa_document

    query, sources = " ".join(words), Sources()
    path = query.partition("#")[0]
    if is_soa := bool(re.match(r"(?i)soa:", query)):
        document = soa_document(path)[0]
        tell(f"{document.name}\n{document.description}\nSource: {document.reference}\n")
    if is_soa or _is_path(query) or _is_path(path):
        rows = _as_read(query, sources)
        if is_soa and document.parts[0].axes == ("duration",):
            rows = rows.select(policy_year=rows["age"] + 1, q="q")
        for each in sources.diagnostics:
            tell(f"{each.severity.capitalize()}: {each}")
    elif (rows := search_soa(query)).is_empty():
        hint = f"To show that table, write soa:{query}." if query.isdigit() else "Try fewer words."
        raise InputError(f"No published table has {query!r} in its name. {hint}")
    print_rows(rows, format, excel)


def _is_path(name: str) -> bool:
    """A folder must hold a table, so that one called `annuity` does not stop a search."""
    from mortalitylab.warehouse.approvals import version_name

    if version_name(name) or re.search(r"(?i)\.(csv|txt|xlsx?|xml|parquet)$", name):
        return True
    return len(name) < 250 and (Path(name).is_file() or (Path(name) / "table.csv").is_file())


def _as_read(name: str, sources: "Sources") -> "pl.DataFrame":
    import polars as pl

    from mortalitylab.ingest.tables.interest import curve_rows
    from mortalitylab.ingest.tables.read import read_any_tables

    try:
        found = read_any_tables(name, sources)
    except InputError:
        if (rows := curve_rows(name, sources)) is None:
            raise
        return rows
    frames: list[pl.DataFrame] = [
        table.to_frame()
        .drop("l", "d", "L", "T", "m", strict=False)
        .select(*(pl.lit(v).alias(by) for by, v in zip(found.by, key, strict=True)), pl.all())
        for key, table in found.tables.items()
    ]
    return pl.concat(frames, how="diagonal")
