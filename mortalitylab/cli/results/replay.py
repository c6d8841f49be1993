"""`mortalitylab replay`."""

from pathlib import Path
from typing import Annotated

import typer

from mortalitylab.cli.rows import print_table
from mortalitylab.cli.terminal import printable, showing_progress, tell
from mortalitylab.errors import ValidationFailedError


def replay(
    results: Annotated[Path, typer.Argument(help="A study, its results folder or RESULTS@NAME.")],
    run: Annotated[
        int | None, typer.Option(help="The run's number; by default the latest published.")
    ] = None,
) -> None:
    """Compute an earlier run again, store nothing, and say whether its numbers agree."""
    import polars as pl

    from mortalitylab.study.history import replay as replaying
    from mortalitylab.study.history.lookup import find_run
    from mortalitylab.warehouse.approvals import version_name
    from mortalitylab.warehouse.connections import reporting_faults

    folder, chosen, notes = find_run(results, run)
    given = Path(named.results) if (named := version_name(str(results))) else results
    study_file = given if given.suffix.lower() == ".toml" and given.is_file() else None
    with showing_progress(), reporting_faults():
        found = replaying.replay(folder.resolve(), chosen["run_id"], study_file)
    print_table(pl.DataFrame(found.rows, infer_schema_length=None))
    for note in (*notes, *found.notes):
        tell(f"Note: {note}")
    if found.differing:
        raise ValidationFailedError(
            f"The replay of run {chosen['run_id']} differs in: {', '.join(found.differing)}."
        )
    count = sum(row["numbers"] for row in found.rows)
    typer.echo(printable(f"\nAll {count:,} numbers of run {chosen['run_id']} agree."))
