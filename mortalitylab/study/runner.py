"""The steps of a run, in their order. A flow runs this same function with each step as a task."""

import datetime as dt
import os
import shutil
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import ParamSpec, Protocol, TypeVar

from mortalitylab.errors import MortalityLabWarning, NothingChanged, ValidationFailedError
from mortalitylab.ingest.partitions.parts import Partitions, Workers
from mortalitylab.study.config.study import read_study
from mortalitylab.study.history import provenance
from mortalitylab.study.history.lookup import default_folder
from mortalitylab.study.history.pending import FinishedRun, waiting_runs
from mortalitylab.study.job import Job
from mortalitylab.study.results import Results
from mortalitylab.study.steps import ingest as reading
from mortalitylab.study.steps.analyse import Analysis, analyse
from mortalitylab.study.steps.collect import collect
from mortalitylab.study.steps.estimate import estimate
from mortalitylab.study.steps.graduate import graduate
from mortalitylab.study.steps.publish import publish
from mortalitylab.study.steps.validate import validate
from mortalitylab.study.steps.value import value
from mortalitylab.warehouse.connections import reporting_faults, workspace
from mortalitylab.warehouse.folder import lock_results_folder

Arguments = ParamSpec("Arguments")
Output = TypeVar("Output")
PathLike = str | os.PathLike[str]


class StepWrapper(Protocol):
    """Turns a step into what is called in its place."""

    def __call__(self, step: Callable[Arguments, Output], /) -> Callable[Arguments, Output]: ...


def run_steps(
    study_file: PathLike,
    out: PathLike | None,
    wrap: StepWrapper = lambda step: step,
    *,
    frames: Mapping[str, object] | None = None,
    today: dt.date | None = None,
    accept_change: bool = False,
    if_changed: bool = False,
    workers: Workers | None = None,
) -> Results:
    """Run a study, calling each step through `wrap`. `if_changed` may raise NothingChanged."""
    path = Path(study_file)
    study = read_study(path, today)
    results_path = (default_folder(path, study.name) if out is None else Path(out)).resolve()
    with (
        reporting_faults(),
        lock_results_folder(results_path) as folder,
        workspace(study.resources, study.resources.spill_path(path.parent, folder)) as connection,
    ):
        parts = Partitions(connection, study.resources, workers)
        job = Job(study, path.parent, folder, connection, parts, frames or {}, accept_change)
        job.run_files.mkdir()
        shutil.copyfile(path, job.run_files / "study.toml")
        run = _compute(job, wrap, if_changed)
        results = wrap(publish)(job, run)
    if run and (failure := run.contents.facts["failure"]):
        raise ValidationFailedError(
            "The run failed validation:\n"
            + "".join(f"  {line}\n" for line in failure.splitlines())
            + "Nothing was valued, and the latest published results are unchanged. "
            f"This run is in the warehouse's history, with run_id {results.run_id}.\n"
            f"Its report is {results.report}",
            results,
        )
    return results


def ingest(job: Job) -> tuple[reading.Inputs, dict[str, object]]:
    """Read the inputs and keep those of the valuations, making sure that none changed meanwhile."""
    inputs = reading.ingest(job)
    sections = provenance.keep_valuation_inputs(job, inputs, job.run_files)
    provenance.confirm_unchanged(job, inputs.files)
    return inputs, sections


def _compute(job: Job, wrap: StepWrapper, if_changed: bool) -> FinishedRun | None:
    """The finished run; None if the very same one is waiting to be published."""
    inputs, sections = wrap(ingest)(job)
    fingerprint = provenance.fingerprint(job.study, inputs)
    baseline, waiting = provenance.read_baseline(job.results), waiting_runs(job.results)
    if waiting:
        last = waiting[-1]
        if (
            last.contents.published
            and provenance.read_manifest(last.files)["fingerprint"] == fingerprint
        ):
            return None
    elif if_changed and baseline and baseline.fingerprint == fingerprint:
        raise NothingChanged(
            f"The inputs, study, window and version are unchanged since run {baseline.run_id}. "
            "Nothing was done."
        )

    cells = wrap(reading.exposure)(job, inputs)
    estimates = wrap(estimate)(job, cells)
    analysis = wrap(analyse)(job, inputs, cells) if job.study.analyses else Analysis()
    attempts = wrap(graduate)(job, inputs, cells) if job.study.builds_table else []
    verdict = wrap(validate)(job, cells, analysis, attempts, baseline)
    values = (
        wrap(value)(job, inputs, analysis, verdict, baseline)
        if inputs.books and not verdict.failures
        else {}
    )
    provenance.write_manifest(job.run_files, job.study, fingerprint, cells.volume, sections)
    return collect(job, inputs, cells, estimates, analysis, verdict, values)


def run_study(
    study_file: PathLike,
    *,
    out: PathLike | None = None,
    frames: Mapping[str, object] | None = None,
    accept_change: bool = False,
) -> Results:
    """Run a study file in this process, publish it, and return its results as Polars frames.

    `out` is the results folder; by default `results/<name>/` beside the study file. `frames` gives
    Polars or pandas frames to read in place of paths that the study names. `accept_change` lets a
    run past `validation.max_change`. A run that fails the gate raises ValidationFailedError, whose
    `results` are that run's.
    """
    results = run_steps(study_file, out, frames=frames, accept_change=accept_change)
    for note in results.warnings:
        warnings.warn(note, MortalityLabWarning, stacklevel=2)
    return results
