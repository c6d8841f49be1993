"""The step that analyses experience: against bases, by risk factor, by cause, and over time."""

from dataclasses import dataclass, field

import polars as pl

from mortalitylab.errors import ConvergenceError, InputError
from mortalitylab.estimation.projection.comparison import compare_projections
from mortalitylab.estimation.projection.fits import fit_projection
from mortalitylab.graduation.task import rows_for_fits
from mortalitylab.groups import GroupKey, split
from mortalitylab.ingest.parsing.fields import label_columns
from mortalitylab.mortality.improvement import ImprovementScale
from mortalitylab.study.analysis import actual_expected, drift, individual_lives
from mortalitylab.study.config.analysis import AnalysisOptions, ProjectionOptions
from mortalitylab.study.config.standards import Standards
from mortalitylab.study.group_data import Group
from mortalitylab.study.steps.exposure import Exposure
from mortalitylab.study.steps.result import StepResult, log
from mortalitylab.warehouse.folder import IMPROVEMENT_FILE


@dataclass(frozen=True, eq=False)
class Analysis(StepResult):
    """Each group's forecast improvement, or why it has none."""

    forecasts: dict[GroupKey, ImprovementScale] = field(default_factory=dict)
    failures: dict[GroupKey, ConvergenceError] = field(default_factory=dict)


def analyse(
    options: AnalysisOptions,
    projection: ProjectionOptions | None,
    standards: Standards,
    exposure: Exposure,
) -> Analysis:
    """Do whichever analyses the study asks for."""
    log.info("Analysing")
    analysis = Analysis()
    _compare(options, standards, exposure, analysis)
    if options.needs_stays:
        _follow_lives(options, exposure, analysis)
    if projection:
        for group in exposure.groups:
            _project(projection, group, analysis)
        scales = [
            group.labelled(analysis.forecasts[group.key].to_frame().rename({"rate": "improvement"}))
            for group in exposure.groups
            if group.key in analysis.forecasts
        ]
        if scales:
            analysis.files[IMPROVEMENT_FILE] = pl.concat(scales)
    return analysis


def _compare(
    options: AnalysisOptions, standards: Standards, exposure: Exposure, analysis: Analysis
) -> None:
    scope, diagnostics = exposure.scope, analysis.diagnostics
    cells = exposure.measured
    for basis in standards.bases:
        named = pl.lit(basis.options.name).alias("basis")
        rated = actual_expected.with_expected(cells, basis, scope, exposure.age_basis, diagnostics)
        analysis.tables["experience"].append(rated.with_columns(named).rename(scope.label_names))
        if basis.options.tolerance is not None:
            watched = sum(each.options.tolerance is not None for each in standards.bases)
            tests = drift.monitor(rated, basis, watched, scope, diagnostics)
            analysis.tables["monitoring"].append(tests)
        ratios = actual_expected.ratios(rated, scope, options.band)
        analysis.tables["actual_to_expected"].append(ratios.with_columns(named))
        if (
            scope.factors
            and (factors := actual_expected.risk_factors(rated, scope, diagnostics)) is not None
        ):
            analysis.tables["risk_factors"].append(factors.with_columns(named))


def _follow_lives(options: AnalysisOptions, exposure: Exposure, analysis: Analysis) -> None:
    scope, stays = exposure.scope, exposure.frames["stays"]
    if options.cox:
        analysis.tables["risk_factors"] += individual_lives.proportional_hazards(
            stays, scope, analysis.diagnostics
        )
    if options.transitions:
        staged = {label: column for column, label in scope.label_names.items()}
        by_group = dict(split(stays, label_columns(len(scope.by))))
        for group in exposure.groups:
            if group.key not in by_group:
                continue
            state = staged[options.state] if options.state else None
            found = individual_lives.transitions(
                by_group[group.key], state, scope.from_age, options.band
            )
            for table, rows in zip(("state_probabilities", "transition_rates"), found, strict=True):
                analysis.tables[table].append(group.labelled(rows))


def _project(options: ProjectionOptions, group: Group, analysis: Analysis) -> None:
    if group.cells["year"].has_nulls():
        raise InputError("[projection] needs a census, or grouped data with a year column.")
    cells = group.cells.group_by("age", "year").agg(
        deaths=pl.sum("events"), exposure=pl.sum("central_exposure")
    )
    diagnostics = analysis.diagnostics.about(group.name)
    try:
        fit = fit_projection(cells, options.model, ages=options.ages, _diagnostics=diagnostics)
    except ConvergenceError as error:
        analysis.failures[group.key] = error
        return
    scale = fit.to_scale()
    if options.long_term is not None:
        # The first year forecast has the model's trend, where the last one fitted has chance too.
        scale = scale.converging(options.long_term, last_year=fit.last_year + 1)
    analysis.forecasts[group.key] = scale
    candidates = compare_projections(
        cells,
        [options.model, *options.compare],
        holdout_years=options.holdout_years,
        ages=options.ages,
        _diagnostics=diagnostics,
    )
    analysis.tables["projection_candidates"].append(
        group.labelled(candidates.with_columns(published=pl.col("candidate") == options.model))
    )
    total = fit.forecast(fit.last_year + options.years, parameter_error=True)
    forecast = fit.forecast(fit.last_year + options.years).drop("m")
    forecast = forecast.with_columns(q_total_low=total["q_low"], q_total_high=total["q_high"])
    analysis.tables["rates_by_year"].append(
        group.labelled(forecast.with_columns(model=pl.lit(options.model)))
    )
    estimates = {f"drift_{index}": drift for index, drift in enumerate(fit.drift, 1)}
    estimates |= {f"sigma_{index}": v**0.5 for index, v in enumerate(fit.covariance.diagonal(), 1)}
    rows = rows_for_fits(options.model, **estimates).with_columns(
        log_likelihood=pl.lit(fit.log_likelihood, pl.Float64),
        aic=pl.lit(fit.aic, pl.Float64),
        fitted_to=pl.lit(f"cells of the years {fit.start_year} to {fit.last_year}"),
    )
    analysis.tables["fits"].append(group.labelled(rows))
