"""`mortalitylab runs`."""

from pathlib import Path
from typing import Annotated

import typer

from mortalitylab.cli.rows import Excel, Format, print_rows


def runs(
    results: Annotated[Path, typer.Argument(help="A study file or a results folder.")],
    format: Format = "table",
    excel: Excel = False,
) -> None:
    """List a study's runs."""
    from mortalitylab.study.history.lookup import results_folder
    from mortalitylab.warehouse.reading import query
    from mortalitylab.warehouse.statements import sql_file

    print_rows(query(results_folder(results), sql_file("runs").read_text("utf-8")), format, excel)
