"""A study as a Prefect flow: one task for each step."""

import datetime as dt
import logging
import re
import textwrap
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any, cast
from zoneinfo import ZoneInfo

import duckdb
from mortalitylab.pipelines.clusters import dask_workers
from prefect import flow, get_client, get_run_logger, task
from prefect.artifacts import create_markdown_artifact, create_table_artifact
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas.objects import State
from prefect.context import FlowRunContext
from prefect.events import emit_event
from prefect.runtime import flow_run
from prefect.states import Cancelled, Completed

from mortalitylab.errors import (
    InputChangedError,
    NothingChanged,
    SourceUnavailableError,
    ValidationFailedError,
    is_interrupt,
)
from mortalitylab.study.alerts import has_drifted, notifying_of_failure
from mortalitylab.study.results import Results
from mortalitylab.study.runner import Arguments, Output, StepRunner, run_steps
from mortalitylab.study.steps.result import log

RETRY_DELAYS = [2.0, 10.0]
_ARTIFACT_ROWS = 2000
_INTERRUPTED = "Interrupted by Ctrl-C."

# Trying again cannot mend these, though they are errors of the operating system.
_LASTING = (PermissionError, FileExistsError, NotADirectoryError, IsADirectoryError)


def _cancel_if_interrupted(flow: Any, flow_run: Any, state: State[Any]) -> None:
    """Ctrl-C between our steps, which Prefect takes for a crash."""
    if "interrupt signal" in (state.message or ""):
        with get_client(sync_client=True) as client:
            client.set_flow_run_state(flow_run.id, Cancelled(message=_INTERRUPTED), force=True)


@flow(name="mortalitylab-study", persist_result=False, on_crashed=[_cancel_if_interrupted])
def study_flow(
    study_file: Path,
    out: Path | None = None,
    accept_change: bool = False,
    if_changed: bool = False,
    today: dt.date | None = None,
    timezone: str | None = None,
    cluster: str | None = None,
    workers: int | None = None,
) -> Results | State[Any]:
    """Run a study as a Prefect flow, with one task for each step.

    A run that fails validation fails the flow run, with the reason as its message.

    Parameters
    ----------
    study_file : path
        The study's TOML file.
    out : path, optional
        The results folder. By default it is `results/<name>/`, beside the study file.
    accept_change : bool, default False
        Publish even if the guard would hold the run back.
    if_changed : bool, default False
        Do nothing if the inputs, study, window and versions are those of the latest published run.
    today : date, optional
        The date from which a rolling window is set. By default it is the current date.
    timezone : str, optional
        The zone in which the current date is taken, such as "Europe/London". By default it is the
        machine's own.
    cluster : str, optional
        The address of a Dask scheduler whose workers read the data and count its exposure.
    workers : int, optional
        The number of processes in a local Dask cluster to start for the same work.

    Returns
    -------
    Results or prefect.states.State
        The run's results. If `if_changed` finds nothing to do, it is a completed state named
        `Unchanged`, and after Ctrl-C it is a cancelled state.
    """
    today = today or dt.datetime.now(ZoneInfo(timezone) if timezone else None).date()
    try:
        with notifying_of_failure(study_file), dask_workers(cluster, workers) as others:
            results = run_steps(
                study_file,
                out,
                _AsTasks(),
                today=today,
                accept_change=accept_change,
                if_changed=if_changed,
                workers=others,
            )
    except NothingChanged as nothing:
        get_run_logger().info(str(nothing))
        # Prefect names its event after the state, so automations on Completed would miss this run.
        _emit("prefect.flow-run.Completed")
        return Completed(name="Unchanged", message=str(nothing))
    except ValidationFailedError as error:
        _report(error.results, str(error))
        raise
    except BaseException as error:
        if not is_interrupt(error):
            raise
        return Cancelled(message=_INTERRUPTED)
    _report(results)
    if has_drifted(results):
        _emit("mortalitylab.drift")
    return results


def _emit(event: str) -> None:
    resource = {
        "prefect.resource.id": f"prefect.flow-run.{flow_run.id}",
        "prefect.resource.name": flow_run.name or "",
    }
    emit_event(event, resource)


@flow(name="mortalitylab-studies", persist_result=False, on_crashed=[_cancel_if_interrupted])
def studies_flow(
    studies: list[tuple[Path, Path | None]], switches: dict[str, Any] | None = None
) -> list[State[Any]] | State[Any]:
    """Run each study file into its results folder, as a subflow with the same `switches`.

    One that fails does not stop the others, though it fails this flow run when they have ended.
    """
    states: list[State[Any]] = []
    for file, out in studies:
        states.append(study_flow(file, out, return_state=True, **switches or {}))
        if states[-1].message == _INTERRUPTED:
            return Cancelled(message=_INTERRUPTED)
    return states


def slug(name: str) -> str:
    """A name in the letters that Prefect allows in one of its own."""
    return "-".join(re.findall("[a-z0-9]+", name.lower())) or "study"


class _AsTasks(StepRunner):
    def __call__(
        self, step: Callable[Arguments, Output], name: str | None = None
    ) -> Callable[Arguments, Output]:
        @wraps(step)
        def logged(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Output:
            log.addHandler(_FORWARDER)  # once, however many studies run
            if not log.isEnabledFor(logging.INFO):
                log.setLevel(logging.INFO)
            return step(*args, **kwargs)

        # The cache is the results folder's, so that it serves a run without Prefect too.
        wrapped = task(
            name=name or step.__name__,
            cache_policy=NO_CACHE,
            persist_result=False,
            retries=len(RETRY_DELAYS),
            retry_delay_seconds=RETRY_DELAYS,
            retry_condition_fn=_may_pass,
        )(logged)
        return cast(Callable[Arguments, Output], wrapped)

    def cached(self, step: Callable[..., object]) -> None:
        def from_cache() -> State[Any]:
            return Completed(name="Cached", message="The data and its options are unchanged.")

        task(name=step.__name__, cache_policy=NO_CACHE, persist_result=False)(from_cache)(
            return_state=True
        )


def _may_pass(task: Any, task_run: Any, state: State[Any]) -> bool:
    fault = state.result(raise_on_failure=False)
    passing = isinstance(
        fault, OSError | duckdb.IOException | InputChangedError | SourceUnavailableError
    )
    return passing and not isinstance(fault, _LASTING)


class _Forwarder(logging.Handler):
    """Gives each line to the flow run of the thread that logged it, if it has one."""

    def emit(self, record: logging.LogRecord) -> None:
        if FlowRunContext.get():
            get_run_logger().log(record.levelno, record.getMessage())


_FORWARDER = _Forwarder()


def _report(results: Results, *failure: str) -> None:
    for note in results.warnings:
        get_run_logger().warning(note)
    text = "\n\n".join([results.summary, *failure, *results.warnings])
    # A block of code, so that nothing in a user's labels is taken for markup.
    create_markdown_artifact(textwrap.indent(text, "    "), key=slug(results.folder.name))
    for name, rows in {"checks": results.checks, "ae": results.actual_to_expected}.items():
        if rows.height:
            key = f"{slug(results.folder.name)}-{name}"
            create_table_artifact(rows.head(_ARTIFACT_ROWS).fill_nan(None).to_dicts(), key=key)
