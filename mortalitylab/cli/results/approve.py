"""`mortalitylab approve`."""

from pathlib import Path
from typing import Annotated

import typer

from mortalitylab.cli.terminal import printable, tell_warnings


def approve(
    results: Annotated[Path, typer.Argument(help="A study file or a results folder.")],
    name: Annotated[str, typer.Option("--as", help="The version's name, such as 2025.1.")],
    by: Annotated[str, typer.Option(help="Who approves it. This is recorded, not checked.")],
    note: Annotated[str | None, typer.Option(help="A note to record with the approval.")] = None,
    run: Annotated[
        int | None, typer.Option(help="The run's number; by default the latest published.")
    ] = None,
) -> None:
    """Freeze a validated run's table as a named version, which RESULTS@NAME then reads."""
    import json

    from mortalitylab.study.history import approving
    from mortalitylab.study.history.lookup import chosen_run, results_folder
    from mortalitylab.warehouse.connections import reporting_faults
    from mortalitylab.warehouse.folder import IMPROVEMENT_FILE

    folder = results_folder(results)
    chosen, notes = chosen_run(folder, run)
    tell_warnings(notes)
    with reporting_faults():
        approval = approving.approve(folder.resolve(), name, by, note, chosen["run_id"])
    lines = {
        "Table": f"{folder}@{name}",
        "Improvement": f"{folder}@{name}/{IMPROVEMENT_FILE}",
        "Digest": approval.digest,
    }
    if IMPROVEMENT_FILE not in approval.files:
        del lines["Improvement"]
    typer.echo(printable(f"Run {approval.run_id} is approved as {name}, by {by}."))
    typer.echo(printable("\n".join(f"  {label:<12} {text}" for label, text in lines.items())))
    tell_warnings(
        f"{key} is not part of the version. Give it again wherever the version is used, or put it "
        "in the table with graduation.margin or an [[override]], and approve that run."
        for key in approving.adjustments_left_out(json.loads(chosen["study"]))
    )
