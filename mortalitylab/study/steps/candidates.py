"""The step that sets the candidates side by side: on held-out years, and on what they value."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, cast

import numpy as np
import polars as pl

from mortalitylab.diagnostics import Diagnostics
from mortalitylab.errors import ConvergenceError, InputError
from mortalitylab.graduation.model.checks import segments
from mortalitylab.groups import ByGroup
from mortalitylab.ingest.tables.improvement import Scales
from mortalitylab.ingest.tables.read import TableSet
from mortalitylab.mortality.model import AgeBasis
from mortalitylab.portfolios.uncertainty import MEASURES
from mortalitylab.study.config.candidates import PUBLISHED, Candidate
from mortalitylab.study.config.study import Study
from mortalitylab.study.methods import scoring
from mortalitylab.study.steps.analyse import Analysis
from mortalitylab.study.steps.exposure import Exposure
from mortalitylab.study.steps.preflight import Inputs
from mortalitylab.study.steps.result import StepResult, log

_USUAL_HOLDOUT = 2

_Problems = dict[str, list[str]]  # by candidate


def compare(
    study: Study, inputs: Inputs, exposure: Exposure, analysis: Analysis, may_value: bool
) -> StepResult:
    """Score [graduation] and each candidate. One that cannot be fitted only warns."""
    log.info("Comparing %d candidates", len(inputs.candidates))
    result, problems = StepResult(), cast(_Problems, defaultdict(list))
    first = _first_year_held_out(study.validation.holdout_years, exposure, result.diagnostics)
    training = exposure
    if first:
        # Individual lives have no calendar years to cut them by, so a law is fitted to the cells.
        frames = {name: rows for name, rows in exposure.frames.items() if name != "moves"}
        frames["cells"] = exposure.cells.filter(pl.col("year") < first)
        training = replace(exposure, frames=frames)
    whole = _fitted(inputs.candidates, exposure, problems, is_whole=True)
    trained = whole
    if first:
        fittable = [each for each in inputs.candidates if each.name in whole]
        trained = _fitted(fittable, training, problems, is_whole=False)
    for name, fitted in whole.items():
        result.tables["candidate_rates"].append(fitted.rates.with_columns(candidate=pl.lit(name)))
    scores = _scores(inputs.candidates, trained, exposure, training, first, result)
    if may_value:
        _values(study, inputs, whole, exposure, analysis, problems, result)
    rows = [
        {"candidate": each.name, "method": each.options.method, "holdout_from": first}
        | {"published": each.name == PUBLISHED, "problem": " ".join(problems[each.name]) or None}
        | scores.get(each.name, {})
        for each in inputs.candidates
    ]
    result.tables["candidates"] = [pl.from_dicts(rows, infer_schema_length=None)]
    for name, texts in problems.items():
        for text in texts:
            result.diagnostics.warn("candidate_incomplete", f"The candidate {name!r}: {text}")
    return result


def _first_year_held_out(
    asked: int | None, exposure: Exposure, diagnostics: Diagnostics
) -> int | None:
    years = exposure.measured.filter(pl.col("central_exposure") > 0)["year"].drop_nulls().unique()
    count = min(_USUAL_HOLDOUT, years.len() // 2) if asked is None else asked
    if count and count >= years.len():
        raise InputError(
            f"validation.holdout_years is {count}, and the data has {years.len()} calendar years. "
            "Some must be left to fit; with 0, the candidates are compared by AIC alone."
        )
    if not count:
        text = "No year is held out, so the candidates are compared on the data that they fit."
        diagnostics.note("no_holdout", text)
    return int(years.sort()[-count]) if count else None


def _fitted(
    candidates: list[Candidate], exposure: Exposure, problems: _Problems, *, is_whole: bool
) -> dict[str, scoring.Fitted]:
    """A mistake stops the run, unless it arises only because some years are held out."""
    fitted = {}
    for each in candidates:
        try:
            fitted[each.name] = scoring.fit_candidate(each, exposure)
        except (ConvergenceError, InputError) as error:
            if is_whole and isinstance(error, InputError):
                raise InputError(f"The candidate {each.name!r}: {error}") from None
            problems[each.name].append(f"It has no score. {error}")
    return fitted


def _scores(
    candidates: list[Candidate],
    trained: Mapping[str, scoring.Fitted],
    exposure: Exposure,
    training: Exposure,
    first: int | None,
    result: StepResult,
) -> dict[str, dict[str, Any]]:
    """Every candidate is scored on the same cells: those that they all have a rate for."""
    scope, cells, scores = exposure.scope, scoring.scored_cells(exposure), {}
    candidates = [each for each in candidates if each.name in trained]
    forces = [scoring.forces(c, trained[c.name], exposure, training.base_year) for c in candidates]
    rated = ~np.isnan(sum(forces, np.zeros(cells.height)))
    if lost := cells["events"].filter(~rated).sum():
        result.diagnostics.note(
            "cells_not_scored",
            f"The candidates' scores leave out {lost:,.0f} events, in cells that one of them has "
            "no rate for.",
        )
    unit = scoring.amount_unit(cells, scope.weight)
    is_held_out = pl.col("year") >= first if first else pl.lit(False)
    for each, force in zip(candidates, forces, strict=True):
        rows = scoring.with_expected(cells, force, scope.weight).filter(rated)
        fitted, held_out = rows.filter(~is_held_out), rows.filter(is_held_out)
        count = trained[each.name].parameters
        by_count = scope.weight == "count"
        misfit = (
            -2 * scoring.log_likelihood(fitted) if by_count else scoring.deviance(fitted) / unit
        )
        scores[each.name] = {"parameters": count, "aic": misfit + 2 * count}
        if expected := float(held_out["expected"].sum()):
            scores[each.name] |= {
                "holdout_deviance": scoring.deviance(held_out) / unit,
                "holdout_ae": float(held_out["actual"].sum()) / expected,
            }
        shown = segments(held_out if first else fitted, scope.label_names)
        result.tables["candidate_segments"].append(shown.with_columns(candidate=pl.lit(each.name)))
    return scores


def _values(
    study: Study,
    inputs: Inputs,
    whole: Mapping[str, scoring.Fitted],
    exposure: Exposure,
    analysis: Analysis,
    problems: _Problems,
    result: StepResult,
) -> None:
    values: dict[str, dict[str, pl.DataFrame]] = defaultdict(dict)
    facts = {"age_basis": cast(AgeBasis, exposure.age_basis), "base_year": exposure.base_year}
    for each in inputs.candidates:
        problems[each.name] += each.problems
        if each.name not in whole:
            continue
        for table, book in each.books.items():
            if any(basis.scales and not basis.scales.every for basis in book.bases.values()):
                book = book.improved_by(Scales(study.study.by, ByGroup(analysis.forecasts)))
            fits = whole[each.name].graduations
            tables = {key: fit.to_table(**facts) for key, fit in fits.items()}  # type: ignore[arg-type]
            try:  # the published valuation gives every warning
                valued = book.value(TableSet(each.standards.table_by, tables), Diagnostics())
            except InputError as error:
                problems[each.name].append(f"It has no value. {str(error).splitlines()[0]}")
            else:
                values[table][each.name] = valued.values
    for own in values.values():
        result.tables["candidate_values"] += _totals(own)


def _totals(values: Mapping[str, pl.DataFrame]) -> Iterator[pl.DataFrame]:
    """Over the rows that all of them value, lest one look cheaper for having left some out."""
    shared = pl.concat(each["id"].unique() for each in values.values()).value_counts()
    ids = shared.filter(pl.col("count") == len(values)).select("id")
    common = {name: each.join(ids, on="id", how="semi") for name, each in values.items()}
    for measure in MEASURES:
        if all(measure in each and not each[measure].has_nulls() for each in common.values()):
            totals = {name: float(each[measure].sum()) for name, each in common.items()}
            rows = pl.DataFrame({"candidate": list(totals), "total": list(totals.values())})
            yield rows.with_columns(
                measure=pl.lit(measure), change=pl.col("total") - totals.get(PUBLISHED)
            )
