"""`mortalitylab prune`."""

from pathlib import Path
from typing import Annotated

import typer


def prune(
    results: Annotated[Path, typer.Argument(help="A study file or a results folder.")],
    keep: Annotated[int, typer.Option(min=1, help="How many of the last runs to keep.")],
) -> None:
    """Delete old runs. Approved runs and the latest published one are always kept."""
    from mortalitylab.study.history.lookup import results_folder
    from mortalitylab.warehouse import pruning
    from mortalitylab.warehouse.connections import reporting_faults

    with reporting_faults():
        removed = pruning.prune(results_folder(results).resolve(), keep)
    typer.echo(f"Runs removed: {', '.join(map(str, removed)) or 'none'}")
