"""`mortalitylab factors`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mortalitylab.cli.terminal import tell, tell_findings
from mortalitylab.errors import InputError

if TYPE_CHECKING:
    import polars as pl

    from mortalitylab.diagnostics import Diagnostics


def factors(
    study: Annotated[
        Path, typer.Argument(help="A study file with a pension section, or a file of its keys.")
    ],
    output: Annotated[Path, typer.Option("--output", "-o", help="The .xlsx workbook to write.")],
) -> None:
    """Write a pension scheme's factors, with their basis, to a workbook."""
    from importlib.metadata import version

    from mortalitylab.diagnostics import Diagnostics
    from mortalitylab.outputs.workbook import write_sheets
    from mortalitylab.study.config.layers import read_layers
    from mortalitylab.study.factors import study_factors

    if output.suffix.lower() != ".xlsx":
        raise InputError(f"{output} must end in .xlsx: the factors are a workbook.")
    diagnostics = Diagnostics()
    is_a_study = "data" in read_layers(study)
    sheets = (study_factors if is_a_study else _scheme_factors)(study, output, diagnostics)
    write_sheets(sheets, output, {"study": study.name, "mortalitylab": version("mortalitylab")})
    tell_findings(diagnostics)
    tell(
        f"Wrote annuity, early-retirement, commutation and joint-and-survivor factors to {output}."
    )


def _scheme_factors(
    path: Path, output: Path, diagnostics: "Diagnostics"
) -> "dict[str, pl.DataFrame]":
    """For a scheme that has no study of its own, and so names its tables."""
    from mortalitylab.cli import flags
    from mortalitylab.cli.values.sections import read_section
    from mortalitylab.ingest.sources.lookup import Sources
    from mortalitylab.portfolios.books import Setting
    from mortalitylab.portfolios.member_factors import factor_sheets
    from mortalitylab.portfolios.member_options import FILE_KEYS, PensionOptions
    from mortalitylab.portfolios.members import read_member_book

    file, sources = read_section(path, "pension", (*FILE_KEYS, "members")), Sources()
    options = flags.validated(PensionOptions, **file.keys)
    if not options.table:
        raise InputError(f"{path} has no [data] from which to fit a table. Set pension.table.")
    book = read_member_book(options, Setting(sources, tuple(file.by), 1.0, "pension.{}".format))
    if output.resolve() in {each.path.resolve() for each in sources.files}:
        raise InputError(f"{output} is one of the inputs. Write to another file.")
    diagnostics.extend(sources.diagnostics)
    return factor_sheets(book, None, diagnostics)
