"""`mortalitylab report`."""

from pathlib import Path
from typing import Annotated

import typer

from mortalitylab.cli.terminal import printable, tell_warnings


def report(
    results: Annotated[Path, typer.Argument(help="A study file or a results folder.")],
    run: Annotated[int | None, typer.Option(help="By default, the latest published.")] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Write a copy to this file.")
    ] = None,
) -> None:
    """Print the path of a run's report."""
    from mortalitylab.study.folders import results_folder
    from mortalitylab.study.reporting import report_of

    path, failed_since = report_of(results_folder(results), output, run)
    if failed_since:
        last = failed_since[-1]
        tell_warnings([f"Run {last} is later, and failed validation. For its report: --run {last}"])
    typer.echo(printable(str(path)))
