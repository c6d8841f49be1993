"""`mortalitylab check`."""

from pathlib import Path
from typing import Annotated

import typer

from mortalitylab.cli.terminal import printable, tell, tell_warnings
from mortalitylab.errors import InputError


def check(study: Annotated[Path, typer.Argument(help="The study file.")]) -> None:
    """Read a study and its data, report every problem, and store nothing."""
    from mortalitylab.cli.rows import print_table
    from mortalitylab.study.check import check_study

    findings = check_study(study)
    for problem in findings.problems:
        tell(f"Problem: {problem}")
    tell_warnings(findings.warnings)
    for line in findings.lines:
        typer.echo(printable(line))
    for table in findings.tables:
        typer.echo()
        print_table(table, floats=",.1f")
    if findings.problems:
        raise InputError(f"{study} cannot run yet. Problems: {len(findings.problems)}.")
    verdict = "is ready to run" + ", but would fail validation" * findings.would_fail
    typer.echo(printable(f"\n{study} {verdict}. Warnings: {len(findings.warnings)}."))
