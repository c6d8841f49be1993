"""`mortalitylab factors`."""

from pathlib import Path
from typing import Annotated

import typer

from mortalitylab.cli.terminal import tell, tell_warnings
from mortalitylab.errors import InputError


def factors(
    study: Annotated[Path, typer.Argument(help="A study file with a pension section.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="An .xlsx workbook.")],
) -> None:
    """Write a pension scheme's factors, with their basis, to a workbook."""
    from importlib.metadata import version

    from mortalitylab.diagnostics import Diagnostics, grouped
    from mortalitylab.outputs.workbook import write_sheets
    from mortalitylab.study.factors import study_factors

    if output.suffix.lower() != ".xlsx":
        raise InputError(f"{output} must end in .xlsx: the factors are a workbook.")
    diagnostics = Diagnostics()
    sheets = study_factors(study, output, diagnostics)
    write_sheets(sheets, output, {"study": study.name, "mortalitylab": version("mortalitylab")})
    tell_warnings(grouped(diagnostics))
    tell(
        f"Wrote annuity, early-retirement, commutation and joint-and-survivor factors to {output}."
    )
