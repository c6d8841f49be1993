"""`mortalitylab run`."""

import datetime as dt
import logging
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

import typer

from mortalitylab.cli.terminal import printable, showing_progress, tell_warnings
from mortalitylab.errors import InputError, NothingChanged, ValidationFailedError

if TYPE_CHECKING:
    from mortalitylab.study.results import Results

log = logging.getLogger("mortalitylab")


def run(
    study: Annotated[Path, typer.Argument(help="The study file.")],
    out: Annotated[
        Path | None, typer.Option(help="The results folder; by default results/NAME beside STUDY.")
    ] = None,
    direct: Annotated[
        bool, typer.Option("--direct", help="Run the same steps with no Prefect.")
    ] = False,
    accept_change: Annotated[
        bool, typer.Option("--accept-change", help="Publish despite validation.max_change.")
    ] = False,
    if_changed: Annotated[
        bool, typer.Option("--if-changed", help="Do nothing if the run would repeat the latest.")
    ] = False,
    today: Annotated[
        dt.datetime | None,
        typer.Option(formats=["%Y-%m-%d"], help="The date that a rolling window is set by."),
    ] = None,
    cluster: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="Spread the data over this Dask cluster."),
    ] = None,
    workers: Annotated[
        int | None,
        typer.Option(min=1, help="Spread the data over a local Dask cluster of so many processes."),
    ] = None,
) -> None:
    """Run a study: read, estimate, graduate, validate, value and publish."""
    switches: dict[str, Any] = {
        "accept_change": accept_change,
        "if_changed": if_changed,
        "today": today and today.date(),
    }
    try:
        with showing_progress():
            log.info("Starting")
            _check(study, today, cluster, workers)
            launch = _run_directly if direct else _run_flow
            results = launch(study, out, cluster=cluster, workers=workers, **switches)
    except NothingChanged as nothing:
        typer.echo(str(nothing))
    except ValidationFailedError as error:
        _show(error.results)
        raise
    else:
        _show(results)


def _check(
    study: Path, today: dt.datetime | None, cluster: str | None, workers: int | None
) -> None:
    """A slip need not wait for a server or a cluster to start."""
    from mortalitylab.pipelines.clusters import check_choice
    from mortalitylab.study.config.study import read_study

    if not read_study(study).study.rolling and today:
        raise InputError(f"--today only sets a rolling window, and {study} has no study.rolling.")
    check_choice(cluster, workers)


def _run_directly(
    study: Path, out: Path | None, cluster: str | None, workers: int | None, **switches: Any
) -> "Results":
    from mortalitylab.pipelines.clusters import dask_workers
    from mortalitylab.study.runner import run_steps

    with dask_workers(cluster, workers) as others:
        return run_steps(study, out, workers=others, **switches)


def _run_flow(study: Path, out: Path | None, **switches: Any) -> "Results":
    from mortalitylab.pipelines.settings import study_settings

    with study_settings() as needs_server, ExitStack() as stack:
        server = None
        if needs_server:
            from mortalitylab.pipelines.servers import temporary_server

            log.info("Starting a temporary Prefect server (--direct skips this wait)")
            server = stack.enter_context(temporary_server())
        from mortalitylab.pipelines.flows import study_flow  # loads while the server does

        if server:
            server.wait()
        state = study_flow(study, out, return_state=True, **switches)
        if state.name == "Unchanged":
            raise NothingChanged(state.message)
        return cast("Results", state.result())


def _show(results: "Results") -> None:
    tell_warnings(results.warnings)
    typer.echo(printable(results.summary))
