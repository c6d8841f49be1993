"""`mortalitylab report`."""

from pathlib import Path
from typing import Annotated

import typer

from mortalitylab.cli.terminal import printable, tell_warnings


def report(
    results: Annotated[Path, typer.Argument(help="A study, its results folder or RESULTS@NAME.")],
    run: Annotated[int | None, typer.Option(help="By default, the latest published.")] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Write a copy to this file.")
    ] = None,
) -> None:
    """Print the path of a run's report."""
    from mortalitylab.study.history.lookup import find_run
    from mortalitylab.study.history.report import report_of

    folder, chosen, notes = find_run(results, run)
    tell_warnings(notes)
    typer.echo(printable(str(report_of(folder, chosen["run_id"], output, chosen["version"]))))
