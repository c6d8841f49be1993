"""`mortalitylab export`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from mortalitylab.cli.rows import Excel
from mortalitylab.cli.terminal import printable, tell_warnings
from mortalitylab.errors import InputError
from mortalitylab.outputs.exports import FORMATS

if TYPE_CHECKING:
    _Format = str
else:
    _Format = Literal[tuple(FORMATS)]
_ENDINGS = {ending: name for name, each in FORMATS.items() for ending in each.endings}


def export(
    results: Annotated[Path, typer.Argument(help="A study, its results folder or RESULTS@NAME.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="The file to write.")],
    format: Annotated[
        _Format | None, typer.Option(help="The format; by default that of the file's ending.")
    ] = None,
    run: Annotated[
        int | None, typer.Option(help="The run's number; by default the latest published.")
    ] = None,
    unvalidated: Annotated[
        bool,
        typer.Option("--unvalidated", help="Export a table that failed validation, marked so."),
    ] = False,
    excel: Excel = False,
) -> None:
    """Write the validated table, with its provenance, for pricing."""
    from mortalitylab.study.history.export import export_table
    from mortalitylab.study.history.lookup import find_run
    from mortalitylab.warehouse.folder import IMPROVEMENT_FILE, Folder

    if not (format := format or _ENDINGS.get(output.suffix.lower())):
        raise InputError(f"The ending of {output} names no format. Give --format.")
    folder, chosen, notes = find_run(results, run)
    tell_warnings(notes)
    export_table(folder, chosen, format, output, unvalidated, excel)
    typer.echo(printable(f"The table of run {chosen['run_id']} is in {output}"))
    if chosen["version"]:
        scale = Folder(folder).version(chosen["version"]) / IMPROVEMENT_FILE
        if scale.exists():
            typer.echo(printable(f"The version's improvement is not in that file, but in {scale}"))
