"""The factors of a study's pension scheme, on the basis that a run of it would value on."""

from dataclasses import replace
from pathlib import Path

import polars as pl

from mortalitylab.diagnostics import Diagnostics, grouped
from mortalitylab.errors import InputError
from mortalitylab.groups import ByGroup
from mortalitylab.ingest.partitions.parts import Partitions
from mortalitylab.ingest.sources.lookup import Sources
from mortalitylab.ingest.tables.improvement import FROM_PROJECTION, Scales
from mortalitylab.portfolios.member_factors import factor_sheets
from mortalitylab.portfolios.members import MemberBook
from mortalitylab.study.config.layers import urls_of
from mortalitylab.study.config.study import read_study
from mortalitylab.study.guard.baseline import read_history
from mortalitylab.study.history.lookup import default_folder
from mortalitylab.study.runner import evaluate
from mortalitylab.study.steps.analyse import Analysis
from mortalitylab.study.steps.collect import diagnostics_of
from mortalitylab.study.steps.exposure import exposure
from mortalitylab.study.steps.ingest import ingest
from mortalitylab.study.steps.preflight import preflight
from mortalitylab.study.steps.validate import Verdict
from mortalitylab.warehouse.connections import reporting_faults, workspace
from mortalitylab.warehouse.folder import Folder


def study_factors(path: Path, output: Path, diagnostics: Diagnostics) -> dict[str, pl.DataFrame]:
    """The sheets for `output`. A basis that rests on the study's data is fitted, and not stored."""
    study = read_study(path)
    if study.pension is None:
        raise InputError(f"{path} has no [pension] section, from which factors take their basis.")
    sources, folder = (
        Sources(path.parent, urls=urls_of(path)),
        Folder(default_folder(path, study.name)),
    )
    with reporting_faults():
        inputs = preflight(study, sources, folder)
        if inputs.problems:
            raise InputError("\n".join(inputs.problems))
        book, validated = inputs.books["pension_liability"], None
        assert isinstance(book, MemberBook)
        diagnostics.extend(inputs.diagnostics)
        if not study.pension.table or study.pension.improvement == FROM_PROJECTION:
            with workspace(study.resources) as connection:
                read = ingest(
                    study.data, study.study, sources, Partitions(connection, study.resources)
                )
                data = exposure(read, with_stays=study.analysis.needs_stays)
            results = evaluate(study, replace(inputs, books={}), data, read_history(folder))
            if failures := grouped(diagnostics_of(results), "error"):
                reasons = "".join(f"\n  {each}" for each in failures)
                raise InputError(
                    f"{path} fails validation, so it has no table for factors:{reasons}"
                )
            diagnostics.extend(diagnostics_of(results))
            validated = next(each for each in results if isinstance(each, Verdict)).validated
            forecasts = next(each for each in results if isinstance(each, Analysis)).forecasts
            if study.pension.improvement == FROM_PROJECTION:
                book = book.improved_by(Scales(study.study.by, ByGroup(forecasts)))
    read_files = {file.path.resolve() for file in (*inputs.sources.files, *sources.files)}
    if output.resolve() in read_files | {(path.parent / study.data.path).resolve()}:
        raise InputError(f"{output} is one of the inputs. Write to another file.")
    return factor_sheets(book, validated, diagnostics)
