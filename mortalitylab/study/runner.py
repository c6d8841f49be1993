"""The steps of a run, in their order. A flow runs this same function with each step as a task."""

import datetime as dt
import os
import warnings
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import ParamSpec, TypeVar

from mortalitylab.errors import (
    InputError,
    MortalityLabError,
    MortalityLabWarning,
    NothingChanged,
    ValidationFailedError,
)
from mortalitylab.exposure.policy_macro import records_with_clocks
from mortalitylab.ingest.partitions.parts import Partitions, Workers
from mortalitylab.ingest.sources.addresses import shown
from mortalitylab.ingest.sources.files import Scratch
from mortalitylab.ingest.sources.lookup import Sources
from mortalitylab.options import suggest
from mortalitylab.study.alerts import check_recipients, notify, notifying_of_failure
from mortalitylab.study.config.layers import study_text, urls_of
from mortalitylab.study.config.study import Study, read_study
from mortalitylab.study.guard.baseline import History, read_history
from mortalitylab.study.history import cache, provenance
from mortalitylab.study.history.kept_inputs import keep_inputs
from mortalitylab.study.history.lookup import default_folder
from mortalitylab.study.history.mending import mend_published
from mortalitylab.study.history.pending import FinishedRun, waiting_runs
from mortalitylab.study.methods.attempts import Graduations
from mortalitylab.study.methods.lapses import graduate_lapses
from mortalitylab.study.results import Results
from mortalitylab.study.steps.analyse import Analysis, analyse
from mortalitylab.study.steps.candidates import compare
from mortalitylab.study.steps.collect import collect
from mortalitylab.study.steps.estimate import estimate
from mortalitylab.study.steps.exposure import Exposure, exposure
from mortalitylab.study.steps.graduate import graduate
from mortalitylab.study.steps.guard import guard
from mortalitylab.study.steps.ingest import ingest
from mortalitylab.study.steps.movement import movement
from mortalitylab.study.steps.preflight import Inputs, preflight
from mortalitylab.study.steps.publish import publish
from mortalitylab.study.steps.result import StepResult, log
from mortalitylab.study.steps.validate import validate
from mortalitylab.study.steps.value import Valuations, value
from mortalitylab.warehouse.connections import reporting_faults, workspace
from mortalitylab.warehouse.folder import STUDY_FILE, Folder, lock_results_folder
from mortalitylab.warehouse.statements import Connection

Arguments = ParamSpec("Arguments")
Output = TypeVar("Output")
PathLike = str | os.PathLike[str]


class StepRunner:
    """Calls each step as it is. A flow has a subclass, which makes each a task."""

    def __call__(
        self, step: Callable[Arguments, Output], name: str | None = None
    ) -> Callable[Arguments, Output]:
        """The function to call for a step."""
        return step

    def cached(self, step: Callable[..., object]) -> None:
        """Take note that the cache has spared a step."""


DIRECT = StepRunner()


def run_steps(
    study_file: PathLike,
    out: PathLike | None,
    run: StepRunner = DIRECT,
    *,
    frames: Mapping[str, object] | None = None,
    today: dt.date | None = None,
    accept_change: bool = False,
    if_changed: bool = False,
    workers: Workers | None = None,
) -> Results:
    """Run a study, calling each step through `run`. `if_changed` may raise NothingChanged."""
    path = Path(study_file)
    with notifying_of_failure(path):
        study = read_study(path, today)
        results = _run(path, study, out, run, frames, accept_change, if_changed, workers)
    notify(path, results)
    return results


def _run(
    path: Path,
    study: Study,
    out: PathLike | None,
    run: StepRunner,
    frames: Mapping[str, object] | None,
    accept_change: bool,
    if_changed: bool,
    workers: Workers | None,
) -> Results:
    results_path = (default_folder(path, study.name) if out is None else Path(out)).resolve()
    with reporting_faults(), lock_results_folder(results_path) as folder, ExitStack() as stack:
        started_at = dt.datetime.now(dt.UTC)
        spill = study.resources.spill_path(path.parent, folder, shared=workers is not None)
        scratch = Scratch(spill.with_name(f"{spill.name}-fetched"))
        stack.callback(scratch.close)
        sources = Sources(path.parent, frames or {}, urls=urls_of(path), scratch=scratch)
        folder.run_draft.mkdir()
        (folder.run_draft / STUDY_FILE).write_text(study_text(path), "utf-8")
        study.report.keep_commentary(path.parent, folder.run_draft)
        connection = stack.enter_context(workspace(study.resources, spill))
        start = run(_begin, "preflight")(connection, study, sources, folder, if_changed)
        if isinstance(start, NothingChanged):
            raise start
        if start is None:
            return run(publish)(connection, study.name, study.resources.wait_seconds, folder, None)
        if data := start.cached:
            log.info("Using the cached cells, since the data and its options are unchanged")
            run.cached(ingest)
            run.cached(exposure)
        else:
            data = read_data(connection, study, sources, workers, run)
        keep = partial(cache.write_cache, connection, folder, study, data)
        try:
            read = data.exposure.facts.fingerprints | start.inputs.sources.fingerprints
            _refuse_unused_frames(sources, list(read))
            results = evaluate(
                study, start.inputs, data.exposure, start.history, accept_change, run
            )
            valued = next((each for each in results if isinstance(each, Valuations)), None)
            if valued and valued.closing:
                results.append(run(movement)(valued, folder, connection, data.records_query))
            if study.data.keep:
                keep_inputs((file for key in read for file in sources.files_of(key)), folder)
            results.append(provenance.whereabouts(path, folder.path, sources, read))
            results.append(StepResult(diagnostics=check_recipients(path)))
            provenance.write_manifest(folder.run_draft, study, read, start.sections, results)
            finished = collect(study, start.inputs, data, results, folder, started_at)
            wait = study.resources.wait_seconds
            published = run(publish)(connection, study.name, wait, folder, finished)
        except MortalityLabError:
            if not start.cached:
                keep(with_records=True)
            raise
        if not start.cached:
            keep(with_records=not finished.contents.published)
    _raise_if_failed(finished, published)
    return published


def evaluate(
    study: Study,
    inputs: Inputs,
    data: Exposure,
    history: History,
    accept_change: bool = False,
    run: StepRunner = DIRECT,
) -> list[StepResult]:
    """The steps that see only cells, which `check` runs too. They store nothing."""
    estimates = run(estimate)(study.graduation, data)
    analysis, graduations = Analysis(), Graduations([])
    if study.analyses:
        analysis = run(analyse)(study.analysis, study.projection, inputs.standards, data)
    if study.builds_table:
        graduations = run(graduate)(study.graduation, inputs.standards, data)
    elif study.builds_lapse_table:
        graduations = run(graduate_lapses, "graduate")(study.graduation, study.override, data)
    guarded = run(guard)(study, inputs, data, history, accept_change)
    verdict = run(validate)(study, inputs, data, analysis, graduations, guarded)
    results = [data.result, inputs, estimates, analysis, graduations, guarded, verdict]
    if inputs.books and not verdict.failures:
        results.append(run(value)(study, inputs, analysis, verdict))
    if inputs.candidates:
        results.append(run(compare)(study, inputs, data, analysis, not verdict.failures))
    return results


@dataclass(frozen=True)
class _Start:
    inputs: Inputs
    sections: dict[str, object]  # that value a file, with their paths turned to the run's copies
    history: History
    cached: cache.StudyData | None


def _begin(
    connection: Connection, study: Study, sources: Sources, folder: Folder, if_changed: bool
) -> _Start | NothingChanged | None:
    """All before the data is read. None means that this very run is waiting to be published."""
    mend_published(folder)
    history, waiting = read_history(folder), waiting_runs(folder)
    baseline = history.baseline if folder.warehouse.exists() and not history.damaged else None
    if waiting:
        last = waiting[-1]
        if last.contents.published and provenance.would_repeat(last.files, study, sources):
            return None
    elif if_changed and baseline and provenance.would_repeat(baseline.files, study, sources):
        return NothingChanged(
            f"The inputs, study, window and version are unchanged since run {baseline.run_id}. "
            "Nothing was done."
        )
    inputs = preflight(study, sources, folder)
    if inputs.problems:
        raise InputError("\n".join(inputs.problems))
    sections = provenance.keep_valuation_inputs(study, inputs.sources, folder.run_draft)
    inputs.sources.confirm_unchanged()
    return _Start(inputs, sections, history, cache.read_cache(connection, folder, study, sources))


def read_data(
    connection: Connection,
    study: Study,
    sources: Sources,
    workers: Workers | None = None,
    run: StepRunner = DIRECT,
) -> cache.StudyData:
    """The two steps whose work grows with the records, which stay in the workspace."""
    partitions = Partitions(connection, study.resources, workers)
    ingested = run(ingest)(study.data, study.study, sources, partitions)
    cells = run(exposure)(
        ingested,
        with_stays=study.analysis.needs_stays,
        prescribed=study.graduation.definition.cells,
    )
    return cache.study_data(study, cells, records_with_clocks(ingested.records))


def _refuse_unused_frames(sources: Sources, paths: list[str]) -> None:
    if unused := set(map(shown, sources.frames)) - set(paths):
        name = min(unused)
        hint = suggest(name, paths)
        raise InputError(f"frames has {name!r}, which is no path that the study reads. {hint}")


def _raise_if_failed(run: FinishedRun, results: Results) -> None:
    if failure := run.contents.facts["failure"]:
        raise ValidationFailedError(
            "The run failed validation:\n"
            + "".join(f"  {line}\n" for line in failure.splitlines())
            + "Nothing was valued, and the latest published results are unchanged. "
            f"This run is in the warehouse's history, with run_id {results.run_id}.\n"
            f"Its report is {results.report}",
            results,
        )


def run_study(
    study_file: PathLike,
    *,
    out: PathLike | None = None,
    frames: Mapping[str, object] | None = None,
    accept_change: bool = False,
) -> Results:
    """Run a study in this process, publish its results, and return them.

    This does what `mortalitylab run STUDY --direct` does. Each of the run's warnings is also
    issued as a `MortalityLabWarning`.

    Parameters
    ----------
    study_file : str or path
        The study's TOML file. Paths in the study are relative to this file.
    out : str or path, optional
        The results folder. By default it is `results/<name>/`, beside the study file.
    frames : mapping of str to DataFrame, optional
        Polars or pandas frames to read in place of files. Each key is a path exactly as the study
        writes it, and the file need not exist.
    accept_change : bool, default False
        Publish even if the guard finds that the data has changed by more than
        `validation.max_change`, or shows signs of a bad extract.

    Returns
    -------
    Results
        The run's summary and warnings, and each result table as a Polars frame.

    Raises
    ------
    InputError
        If the study or one of its inputs has a mistake. No run is stored.
    ValidationFailedError
        If the run fails a check. Nothing is valued or published, and the error's `results`
        attribute has the failed run's results.
    WarehouseBusyError
        If another program holds the warehouse or a published file. The next run publishes the
        finished work.
    ResourceError
        If memory or disk runs out, or a database or bucket cannot be reached.
    """
    results = run_steps(study_file, out, frames=frames, accept_change=accept_change)
    for note in results.warnings:
        warnings.warn(note, MortalityLabWarning, stacklevel=2)
    return results
