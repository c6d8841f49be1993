"""The steps of a run, in their order. A flow runs this same function with each step as a task."""

import os
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import ParamSpec, Protocol, TypeVar

from mortalitylab.errors import MortalityLabWarning, ValidationFailedError
from mortalitylab.study.definition import default_folder, read_study
from mortalitylab.study.estimating import estimate
from mortalitylab.study.graduating import Verdict, graduate, validate
from mortalitylab.study.job import Job
from mortalitylab.study.publishing import publish
from mortalitylab.study.reading import exposure, ingest
from mortalitylab.study.results import Results
from mortalitylab.study.valuing import value
from mortalitylab.warehouse.connections import workspace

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
    frames: Mapping[str, object] | None = None,
) -> Results:
    """Run a study, calling each step through `wrap`."""
    path = Path(study_file)
    study = read_study(path)
    folder = default_folder(path, study) if out is None else Path(out)
    with workspace() as connection:
        job = Job(study, path.parent, folder.resolve(), connection, frames or {})
        inputs = wrap(ingest)(job)
        cells = wrap(exposure)(job, inputs)
        estimates = wrap(estimate)(job, cells)
        verdict, values = Verdict([], [], [], [], None), {}
        if study.builds_table:
            verdict = wrap(validate)(job, cells, wrap(graduate)(job, inputs, cells))
        if inputs.books and not verdict.failures:
            values = wrap(value)(job, inputs, verdict.tables)
        results = wrap(publish)(job, inputs, cells, estimates, verdict, values)
    if verdict.failures:
        raise ValidationFailedError(
            "The table failed validation:\n"
            + "".join(f"  {failure}\n" for failure in verdict.failures)
            + "Nothing was valued, and the latest published results are unchanged. "
            f"This run is in the warehouse's history, with run_id {results.run_id}.",
            results,
        )
    return results


def run_study(
    study_file: PathLike, *, out: PathLike | None = None, frames: Mapping[str, object] | None = None
) -> Results:
    """Run a study file in this process, publish it, and return its results as Polars frames.

    `out` is the results folder; by default `results/<name>/` beside the study file. A table that
    fails the gate raises ValidationFailedError, whose `results` are those of the failed run.
    `frames` gives Polars or pandas frames to read in place of paths that the study names.
    """
    results = run_steps(study_file, out, frames=frames)
    for note in results.warnings:
        warnings.warn(note, MortalityLabWarning, stacklevel=2)
    return results
