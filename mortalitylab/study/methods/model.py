"""`method = "model"`: one fit across all groups, and a table for every combination."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from itertools import product
from math import prod

import numpy as np
import polars as pl

from mortalitylab.diagnostics import Diagnostics
from mortalitylab.errors import ConvergenceError, InputError
from mortalitylab.estimation.expected import table_rates
from mortalitylab.graduation import gate
from mortalitylab.graduation.model.checks import check_model, segments
from mortalitylab.graduation.model.fit import base_force, fit_terms, measures
from mortalitylab.graduation.model.result import RatingModel
from mortalitylab.graduation.model.tables import combination_sampler
from mortalitylab.graduation.model.terms import POLICY_YEAR, read_terms
from mortalitylab.graduation.model.variables import levels_of
from mortalitylab.graduation.options import CLOSING_AGE, GraduationOptions, ValidationOptions
from mortalitylab.graduation.result import Graduation
from mortalitylab.graduation.task import completer, rows_for_fits
from mortalitylab.groups import ByGroup, split
from mortalitylab.mortality.arrays import Floats
from mortalitylab.study.config.standards import Standards, suited
from mortalitylab.study.group_data import Group
from mortalitylab.study.methods.attempts import Attempt, Graduations
from mortalitylab.study.steps.exposure import Exposure

_MOST_TABLES = 2000


def graduate_by_model(
    options: GraduationOptions, standards: Standards, exposure: Exposure
) -> Graduations:
    """Fit the model, and lay out each combination's table at the middle of the study."""
    scope, cells, diagnostics = exposure.scope, exposure.measured, Diagnostics()
    terms, columns = read_terms(options.terms, scope.labels), _staged(exposure, standards.table_by)
    if any(POLICY_YEAR in term for term in terms) and cells[POLICY_YEAR].has_nulls():
        raise InputError(
            "graduation.terms has policy_year, and the cells have none. A census with issue dates "
            "gives them with study.policy_years = true."
        )
    groups, q = _combinations(exposure, columns), _standard_rates(standards, exposure, diagnostics)
    force = base_force(cells, q, options.ages, diagnostics)
    try:
        model = fit_terms(
            _named(cells, columns), terms, force, options, scope.weight, own_curve=q is None
        )
    except ConvergenceError as error:
        events = float(cells["events"].filter(~np.isnan(force)).sum())
        judge = partial(_not_fitted, error, events, options.ages or (0, CLOSING_AGE))
        return Graduations([], judge, diagnostics=diagnostics)

    cells, force = cells.filter(used := ~np.isnan(force)), force[used]
    force *= model._multiples(_named(cells, columns))
    actual, base, squared = measures(cells, scope.weight)
    cells = cells.with_columns(
        actual=actual, expected=base * force, variance=squared * force * model.dispersion
    )
    margins = segments(cells, scope.label_names)
    judge = partial(check_model, cells, margins, columns, model.degrees_of_freedom)
    attempts = [_attempt(model, each, options, standards, exposure, diagnostics) for each in groups]
    result = Graduations(attempts, judge, diagnostics=diagnostics)
    result.tables["model_effects"] = [model.effects.rename({"level": "factor_level"})]
    result.tables["model_margins"] = [margins]
    result.tables["fits"] = [_summary(model)]
    _tell_of_extension(model, groups, q is None, diagnostics)
    return result


def _staged(exposure: Exposure, labels: tuple[str, ...]) -> dict[str, str]:
    return {column: name for column, name in exposure.scope.label_names.items() if name in labels}


def _named(cells: pl.DataFrame, columns: Mapping[str, str]) -> pl.DataFrame:
    """The measures and clocks, with some labels under the user's names."""
    measured = cells.select(pl.exclude("^label_[0-9]+$"))
    return measured.hstack([cells[column].alias(name) for column, name in columns.items()])


def _combinations(exposure: Exposure, columns: Mapping[str, str]) -> list[Group]:
    """A group for every combination of the columns' values, with no cells if it has none."""
    scope, cells = exposure.scope, exposure.measured
    levels = [levels_of(cells[column]) for column in columns]
    for name, values in zip(columns.values(), levels, strict=True):
        if "" in values:
            raise InputError(
                f"{name} is blank in some of the data, and a table needs a value for it. Fill it "
                f"in, as with data.derive, or leave those rows out with data.where."
            )
    if (count := prod(map(len, levels))) > _MOST_TABLES:
        raise InputError(
            f"The model would have a table for each of {count:,} combinations of "
            f"{', '.join(columns.values())}; the most is {_MOST_TABLES:,}. Take a factor out of "
            "graduation.terms, or put its values into bands."
        )
    observed, factors = ByGroup(dict(split(cells, list(columns)))), list(columns.values())
    return [
        Group(scope, key, observed.get(key, cells.clear()), None, (*factors[len(scope.by) :],))
        for key in product(*levels)
    ]


def _standard_rates(
    standards: Standards, exposure: Exposure, diagnostics: Diagnostics
) -> Floats | None:
    """Each cell's q on the standard, in that cell's own calendar year."""
    if not (basis := standards.for_graduation.get("standard")):
        return None
    cells, columns = exposure.measured, _staged(exposure, basis.by)
    if basis.scales and cells["year"].has_nulls():
        raise InputError(f"{basis.name} has improvement, and the data has no calendar years.")
    q, has_years = np.empty(cells.height), not cells[POLICY_YEAR].has_nulls()
    for key, part in split(cells.with_row_index(), list(columns)):
        labels = dict(zip(columns.values(), key, strict=True))
        table = basis.model(labels, exposure.age_basis, exposure.base_year, diagnostics)
        table = suited(table, basis.name, has_years, diagnostics)
        q[part["index"].to_numpy()] = table_rates(part, table)
    return q


def _attempt(
    model: RatingModel,
    group: Group,
    options: GraduationOptions,
    standards: Standards,
    exposure: Exposure,
    diagnostics: Diagnostics,
) -> Attempt:
    tables = standards.tables_for(group.labels, exposure.age_basis, exposure.base_year, diagnostics)
    if standard := tables.get("standard"):
        has_years = not exposure.measured[POLICY_YEAR].has_nulls()
        standard = suited(standard, "The standard", has_years, Diagnostics())  # said already
    sampler = combination_sampler(
        model._variables,
        model._design,
        model._estimate,
        model._observed,
        group.labels,
        standard,
        completer(options.closing, standard, tables.get("below")),
    )
    layout, cells = sampler.layout(), group.cells.clear()
    graduation = Graduation(
        layout.ultimate.to_frame(),
        _summary(model).clear(),  # the fit is of no one group
        model.degrees_of_freedom,
        model.dispersion,
        model.ages,
        layout.select_rates(),
        None,
        sampler,
        cells,
        options.definition,
    )
    return Attempt(group, cells, model.ages, graduation)


def _summary(model: RatingModel) -> pl.DataFrame:
    rows = rows_for_fits("model", edf=model.degrees_of_freedom, dispersion=model.dispersion)
    return rows.with_columns(
        log_likelihood=pl.lit(model.log_likelihood, pl.Float64),
        aic=pl.lit(model.aic, pl.Float64),
        fitted_to=pl.lit("every group's cells at ages {} to {}".format(*model.ages)),
    )


def _not_fitted(
    error: ConvergenceError, events: float, ages: tuple[int, int], options: ValidationOptions
) -> list[gate.Check]:
    failure = replace(gate.CONVERGED, outcome="fail", detail=str(error).rstrip("."))
    return [gate.enough_events(events, ages, options), failure]


def _tell_of_extension(
    model: RatingModel, groups: list[Group], own_curve: bool, diagnostics: Diagnostics
) -> None:
    for group in groups:
        if group.cells.is_empty():
            diagnostics.about(group.name).note(
                "combination_unobserved",
                "This combination has no exposure. Its rates come from the effects of its levels.",
            )
    if own_curve and model._observed != model.ages:
        diagnostics.warn(
            "ages_extrapolated",
            "The data covers ages {} to {}; the rest of {} to {} is extrapolated.".format(
                *model._observed, *model.ages
            ),
        )
    if (period := model._variables.select_years) is not None:
        diagnostics.note(
            "ultimate_year", f"The effect of policy year {period + 1} holds for all later years."
        )
    if (first := model._variables.first_year) > 1:
        diagnostics.note(
            "early_years_unobserved",
            f"There is no exposure before policy year {first}, so earlier years take its multiple.",
        )
