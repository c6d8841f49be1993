"""`mortalitylab run`."""

import datetime as dt
import logging
import traceback
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Union

import typer

from mortalitylab.cli.terminal import (
    printable,
    reporting_mistakes,
    showing_progress,
    tell,
    tell_warnings,
)
from mortalitylab.errors import InputError, NothingChanged, ValidationFailedError, is_interrupt

if TYPE_CHECKING:
    from mortalitylab.study.results import Results

log = logging.getLogger("mortalitylab")

Job = tuple[Path, Path | None]  # a study file, and its results folder
Outcome = Union["Results", BaseException]
_DRIFTED = 5
_GRAVEST_FIRST = (1, 2, 4, 3, _DRIFTED)


def run(
    study: Annotated[list[Path], typer.Argument(help="One or more study files.")],
    out: Annotated[
        Path | None,
        typer.Option(
            help="The results folder, by default results/NAME beside the study file. "
            "With several studies, the folder that holds their results folders."
        ),
    ] = None,
    direct: Annotated[
        bool, typer.Option("--direct", help="Run without Prefect, and so start sooner.")
    ] = False,
    accept_change: Annotated[
        bool, typer.Option("--accept-change", help="Publish although the guard doubts the data.")
    ] = False,
    if_changed: Annotated[
        bool, typer.Option("--if-changed", help="Skip the run if no input has changed.")
    ] = False,
    today: Annotated[
        dt.datetime | None,
        typer.Option(formats=["%Y-%m-%d"], help="Set a rolling window as if run on this date."),
    ] = None,
    cluster: Annotated[
        str | None,
        typer.Option(
            metavar="ADDRESS", help="Spread the data over the Dask cluster at this address."
        ),
    ] = None,
    workers: Annotated[
        int | None,
        typer.Option(min=1, help="Spread the data over this many local Dask workers."),
    ] = None,
) -> None:
    """Run a study: read, estimate, graduate, validate, value and publish."""
    switches: dict[str, Any] = {
        "accept_change": accept_change,
        "if_changed": if_changed,
        "today": today and today.date(),
    }
    with showing_progress(), ExitStack() as stack:
        log.info("Starting")
        from mortalitylab.study.alerts import notify, notifying_of_failure

        for file in study:  # a run tells of its own end, but it may never start
            stack.enter_context(notifying_of_failure(file))
        jobs, outcomes = _plan(study, out, today, cluster, workers)
        if jobs:
            launch = _run_directly if direct else _run_flow
            ended = launch(jobs, len(study) > 1, cluster=cluster, workers=workers, **switches)
            outcomes |= {file: outcome for (file, _), outcome in zip(jobs, ended, strict=True)}
        for file, outcome in outcomes.items():
            if isinstance(outcome, BaseException):
                notify(file, outcome)
    if len(study) == 1:
        _conclude(outcomes[study[0]])
    else:
        _conclude_all({file: outcomes[file] for file in study})


def _plan(
    files: list[Path],
    out: Path | None,
    today: dt.datetime | None,
    cluster: str | None,
    workers: int | None,
) -> tuple[list[Job], dict[Path, Outcome]]:
    """The studies to run, and the slips in others, which need not wait for a server to start."""
    from mortalitylab.pipelines.clusters import check_choice
    from mortalitylab.study.config.study import read_study
    from mortalitylab.study.history.lookup import default_folder

    jobs: list[Job] = []
    slips: dict[Path, Outcome] = {}
    owners: dict[Path, Path] = {}
    for file in files:
        try:
            if not (study := read_study(file)).study.rolling and today:
                raise InputError(
                    f"--today only sets a rolling window, and {file} has no study.rolling."
                )
        except InputError as error:
            slips[file] = error
            continue
        default = default_folder(file, study.name)
        folder = out / default.name if out and len(files) > 1 else out
        if (place := (folder or default).resolve()) in owners:
            raise InputError(
                f"{owners[place]} and {file} would share the results folder {place}. "
                "Give each study a name of its own."
            )
        owners[place] = file
        jobs.append((file, folder))
    check_choice(cluster, workers)
    return jobs, slips


def _run_directly(
    jobs: list[Job], several: bool, cluster: str | None, workers: int | None, **switches: Any
) -> list[Outcome]:
    from mortalitylab.pipelines.clusters import dask_workers
    from mortalitylab.study.runner import run_steps

    outcomes: list[Outcome] = []
    for file, out in jobs:
        if several:
            log.info("Running %s", file)
        try:
            with dask_workers(cluster, workers) as others:
                outcomes.append(run_steps(file, out, workers=others, **switches))
        except Exception as error:
            if is_interrupt(error):
                raise
            outcomes.append(error)
    return outcomes


def _run_flow(jobs: list[Job], several: bool, **switches: Any) -> list[Outcome]:
    from mortalitylab.pipelines.settings import study_settings

    with study_settings() as needs_server, ExitStack() as stack:
        server = None
        if needs_server:
            from mortalitylab.pipelines.servers import temporary_server

            log.info("Starting a temporary Prefect server (--direct skips this wait)")
            server = stack.enter_context(temporary_server())
        from mortalitylab.pipelines import flows  # loads while the server does

        if server:
            server.wait()
        if not several:
            return [_outcome(flows.study_flow(*jobs[0], return_state=True, **switches))]
        states = _outcome(flows.studies_flow(jobs, switches, return_state=True))
        if isinstance(states, BaseException):
            raise states
        return list(map(_outcome, states))


def _outcome(state: Any) -> Any:
    if state.is_cancelled():
        raise KeyboardInterrupt
    if state.name == "Unchanged":
        return NothingChanged(state.message)
    return state.result(raise_on_failure=False)


def _conclude(outcome: Outcome) -> None:
    """Show how a study ended, and raise whatever sets the exit status."""
    from mortalitylab.study.alerts import has_drifted

    if isinstance(outcome, NothingChanged):
        typer.echo(str(outcome))
    elif isinstance(outcome, BaseException):
        if isinstance(outcome, ValidationFailedError):
            _show(outcome.results)
        raise outcome
    else:
        _show(outcome)
        if has_drifted(outcome):
            raise typer.Exit(_DRIFTED)


def _conclude_all(outcomes: dict[Path, Outcome]) -> None:
    statuses = {}
    for file, outcome in outcomes.items():
        typer.echo(printable(f"\n{file}"))
        try:
            reporting_mistakes(_conclude)(outcome)
        except typer.Exit as ending:
            statuses[file] = ending.exit_code
        except Exception:  # a fault of ours, which must not hide how the others ended
            tell(traceback.format_exc())
            statuses[file] = 1
    if statuses:
        ended = ", ".join(f"{file} ({status})" for file, status in statuses.items())
        tell(f"\nOf {len(outcomes)} studies, these ended with an exit status above 0: {ended}.")
        order = (*_GRAVEST_FIRST, *statuses.values())
        raise typer.Exit(min(statuses.values(), key=order.index))


def _show(results: "Results") -> None:
    tell_warnings(results.warnings)
    typer.echo(printable(results.summary))
