"""`mortalitylab report`."""

from pathlib import Path
from typing import Annotated

import typer

from mortalitylab.cli.terminal import printable, tell_warnings


def report(
    results: Annotated[Path, typer.Argument(help="A study, its results folder or RESULTS@NAME.")],
    run: Annotated[
        int | None, typer.Option(help="The run's number; by default the latest published.")
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Write a copy to this file.")
    ] = None,
    memo: Annotated[
        bool, typer.Option("--memo", help="Write the memo for the person who signs.")
    ] = False,
) -> None:
    """Print the path of a run's report, or write its memo."""
    from mortalitylab.study.history.lookup import find_run
    from mortalitylab.study.history.report import report_of

    folder, chosen, notes = find_run(results, run)
    tell_warnings(notes)
    if memo:
        from mortalitylab.study.history.memo import memo_of

        is_current = run is None and results.suffix.lower() == ".toml" and results.is_file()
        path, notes = memo_of(folder, chosen["run_id"], output, results if is_current else None)
        tell_warnings(notes)
    else:
        path = report_of(folder, chosen["run_id"], output, chosen["version"])
    typer.echo(printable(str(path)))
