"""`mortalitylab schedule`."""

import signal
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from mortalitylab.cli.terminal import printable, tell


def schedule(
    study: Annotated[Path, typer.Argument(help="The study file.")],
    cron: Annotated[str, typer.Option(help='When to run, as in "0 6 1 * *".')],
    timezone: Annotated[
        str, typer.Option(help="The schedule's time zone, as in Europe/London.")
    ] = "UTC",
    out: Annotated[Path | None, typer.Option(help="The results folder.")] = None,
    port: Annotated[
        int | None,
        typer.Option(
            min=1, max=65535, help="The port of the local Prefect server; by default 4200."
        ),
    ] = None,
) -> None:
    """Run a study on a schedule, until you stop this command."""
    from mortalitylab.pipelines.settings import study_settings
    from mortalitylab.study.config.study import read_study
    from mortalitylab.study.history.lookup import default_folder

    definition = read_study(study)
    results = (out or default_folder(study, definition.name)).resolve()
    # Leave by the same door as Ctrl-C, which stops the server too.
    for name in {"SIGTERM", "SIGHUP"} & set(dir(signal)):
        if signal.getsignal(getattr(signal, name)) != signal.SIG_IGN:  # as under nohup
            signal.signal(getattr(signal, name), lambda *_: sys.exit(0))
    with study_settings(quiet=False) as needs_server, ExitStack() as stack:
        from mortalitylab.pipelines import schedules, servers

        schedules.check_schedule(cron, timezone)
        if needs_server:
            tell("Starting a Prefect server on this machine")
            typer.echo(f"Prefect's UI is at {stack.enter_context(servers.full_server(port))}")
        name = schedules.deployment_name(definition.name, results)
        typer.echo(printable(f"Serving {name} on {cron!r} ({timezone}). Results go to {results}"))
        schedules.serve(study.resolve(), results, name, cron, timezone)
