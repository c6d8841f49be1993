"""`mortalitylab share`."""

from pathlib import Path
from typing import Annotated

import typer

from mortalitylab.cli.terminal import printable, tell_warnings
from mortalitylab.errors import InputError


def share(
    results: Annotated[
        list[Path], typer.Argument(help="Study files, results folders or RESULTS@NAME.")
    ],
    output: Annotated[Path, typer.Option("--output", "-o", help="The .duckdb file to write.")],
) -> None:
    """Write the studies' aggregates to one DuckDB file, with no personal data."""
    from contextlib import ExitStack
    from functools import partial

    from mortalitylab.outputs.report.stored import StoredRun
    from mortalitylab.outputs.sharing.shared_file import write_shared
    from mortalitylab.study.history.lookup import find_run
    from mortalitylab.warehouse.folder import Folder
    from mortalitylab.warehouse.reading import opened
    from mortalitylab.warehouse.statements import fetch_frame

    runs = []
    with ExitStack() as stack:
        for each in results:
            folder, chosen, notes = find_run(each, None)
            if chosen["status"] != "published":
                raise InputError(f"{each} has no published run, so there is nothing to share.")
            tell_warnings(f"{each}: {note}" for note in notes)
            connection = stack.enter_context(opened(Folder(folder).warehouse))
            runs.append(StoredRun(partial(fetch_frame, connection), chosen["run_id"]))
        tell_warnings(write_shared(runs, output))
    names = ", ".join(f"{run.facts['study_name']} (run {run.run_id})" for run in runs)
    typer.echo(printable(f"The aggregates of {names} are in {output}"))
