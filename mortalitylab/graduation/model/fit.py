"""Fitting a model to cells."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import prod
from typing import Any, Literal

import numpy as np
import polars as pl
from pydantic import ValidationError
from scipy.special import gammaln, xlogy

from mortalitylab.diagnostics import AS_WARNINGS, Diagnostics
from mortalitylab.errors import ConvergenceError, InputError
from mortalitylab.estimation.arrays import columns, names, refuse_several_bases, require
from mortalitylab.estimation.measured import as_measured
from mortalitylab.graduation import statistics
from mortalitylab.graduation.curve import log_force
from mortalitylab.graduation.model.design import Codes, Design
from mortalitylab.graduation.model.penalised import fit_penalised
from mortalitylab.graduation.model.result import RatingModel, Standard, standard_rates
from mortalitylab.graduation.model.terms import AGE, POLICY_YEAR, Term, factors_of, read_terms
from mortalitylab.graduation.model.variables import Variables, levels_of, whole
from mortalitylab.graduation.options import CLOSING_AGE, GraduationOptions
from mortalitylab.groups import ByColumns
from mortalitylab.mortality.arrays import Floats, check_choice
from mortalitylab.options import describe_mistakes

Weight = Literal["count", "amount"]

_LONGEST_SELECT = 25  # unless the user asks for more


def fit_model(
    cells: pl.DataFrame,
    terms: str | Sequence[str] = (),
    *,
    standard: Standard | Mapping[Any, Standard] | None = None,
    by: str | Sequence[str] = (),
    weight: Weight = "count",
    ages: tuple[int, int] | None = None,
    select_years: int = 0,
    penalised: bool = True,
    overdispersion: bool = False,
    _diagnostics: Diagnostics = AS_WARNINGS,
) -> RatingModel:
    """Fit one penalised Poisson model across all groups, as a study's `method = "model"` does.

    The force of mortality in a cell is the standard's, times a multiple for each term. Levels
    with few deaths shrink towards the rest of the fit, by an amount that the data chooses.

    Parameters
    ----------
    cells
        Rows with `age`, the columns that the terms name, and either `events` and
        `central_exposure`, as in a study's `exposure`, or `deaths` and `exposure`.
    terms
        Each is a factor's column, `age`, `policy_year`, or two of these joined by a colon.
        `x:age` is an effect of `x` that fades to nothing at the last fitted age.
    standard
        An ultimate, select or generational table, or a mapping to one from each value of `by`.
        With none, the model fits its own curve of age.
    by
        The columns that choose among several standards. With two or more, the keys are tuples.
    weight
        By "amount", the cells need `events_amount`, `central_exposure_amount` and
        `central_exposure_amount_squared`.
    ages
        The first and last age to fit. By default, every age observed.
    select_years
        The policy years after this many are one ultimate year. By default that is the last
        observed, or the 26th.
    penalised
        If false, nothing shrinks, and the fit is by maximum likelihood.
    overdispersion
        Whether to allow for deaths that vary more than Poisson counts.

    Returns
    -------
    RatingModel
        With `effects`, `predict` and `to_table`.
    """
    require("the cells", cells)
    refuse_several_bases(cells)
    check_choice("weight", weight, ("count", "amount"))
    try:
        options = GraduationOptions(
            method="model",
            terms=tuple(names(terms)),
            ages=ages,
            select_years=select_years,
            penalised=penalised,
            overdispersion=overdispersion,
        )
    except ValidationError as error:
        raise InputError(f"These options cannot be used:\n{describe_mistakes(error)}") from None
    if isinstance(standard, Mapping) != bool(by):
        raise InputError("by goes with a standard that has a table for each of its values.")
    standards = None
    if standard is not None:
        given = standard if isinstance(standard, Mapping) else {(): standard}
        if not all(isinstance(each, Standard) for each in given.values()):
            raise InputError("standard must be an ultimate, a select or a generational table.")
        keys = (tuple(map(str, key if isinstance(key, tuple) else [key])) for key in given)
        standards = ByColumns(tuple(names(by)), dict(zip(keys, given.values(), strict=True)))
    read = read_terms(options.terms, cells.columns)
    if "events" not in cells.columns or "central_exposure" not in cells.columns:
        require("the cells", cells, "deaths", "exposure")
        cells = cells.with_columns(events="deaths", central_exposure="exposure")
    cells = as_measured(cells)
    q = standard_rates(cells, standards) if standards else None
    force = base_force(cells, q, options.ages, _diagnostics)
    model = fit_terms(cells, read, force, options, weight, own_curve=standards is None)
    return replace(model, _standards=standards)


def base_force(
    cells: pl.DataFrame, q: Floats | None, ages: tuple[int, int] | None, diagnostics: Diagnostics
) -> Floats:
    """What the model multiplies in each cell: a standard's force, or 1; NaN if it is not used."""
    age, (first, last) = whole(cells, AGE), ages or (0, CLOSING_AGE)
    wanted = (age >= first) & (age <= min(last, CLOSING_AGE - 1))
    if q is None:
        return np.where(wanted, 1.0, np.nan)
    rated = (q > 0) & (q < 1)
    if (lacking := wanted & ~rated).any():
        diagnostics.warn(
            "cells_without_standard",
            f"The standard has no usable rate for {lacking.sum():,} cells, with "
            f"{cells['events'].filter(lacking).sum():,.0f} events. They are left out of the model.",
        )
    return np.where(wanted & rated, np.exp(log_force(q)), np.nan)


def measures(cells: pl.DataFrame, weight: Weight) -> tuple[Floats, Floats, Floats]:
    """Each cell's events, exposure, and exposure on squared weights."""
    if weight == "count":
        events, exposure = columns("the cells", cells, "events", "central_exposure")
        return events, exposure, exposure
    wanted = "events_amount", "central_exposure_amount", "central_exposure_amount_squared"
    events, exposure, squared = columns("the cells", cells, *wanted)
    typical = squared.sum() / exposure.sum() if squared.any() else 1.0
    return events, exposure, np.where(squared > 0, squared, typical * exposure)


def fit_terms(
    cells: pl.DataFrame,
    terms: Sequence[Term],
    force: Floats,
    options: GraduationOptions,
    weight: Weight,
    *,
    own_curve: bool,
) -> RatingModel:
    """Fit the cells that have a `force`. A level that is only in the others still gets a rate."""
    terms = [(AGE,), *(term for term in terms if term != (AGE,))] if own_curve else terms
    levels = {name: levels_of(cells[name]) for name in factors_of(terms)}
    if not (used := ~np.isnan(force)).all():
        cells, force = cells.filter(used), force[used]
    deaths, exposure, squared = measures(cells, weight)
    exposed = whole(cells, AGE)[exposure > 0]
    if not exposed.size or (own_curve and exposed.min() == exposed.max()):
        raise ConvergenceError("Too few of the ages to fit have exposure, and a standard rate.")
    observed = int(exposed.min()), int(exposed.max())
    first, last = options.ages or observed
    ages = first, min(last, CLOSING_AGE - 1)
    variables = Variables(levels, ages, period := _select_years(cells, terms, options.select_years))
    if period:  # a closed block says nothing of its early years, and a curve would run wild there
        earliest = int(whole(cells, POLICY_YEAR)[exposure > 0].min())
        variables = replace(variables, first_year=min(earliest, period + 1))
    sizes = {name: len(values) for name, values in variables.values.items()}
    codes = variables.codes(cells)
    has_infants = own_curve and first == observed[0] == 0
    design = Design.of(terms, sizes, infants=has_infants and bool(deaths[codes[AGE] == 0].any()))

    base = exposure * force
    pooled, sums = _pooled(codes, sizes, deaths, base, squared * force)
    places, dispersion = design.places(pooled), 1.0
    # Shrinkage takes some of any extra variance for signal, so the two are found in turn.
    for _ in range(50):
        estimate = fit_penalised(
            design,
            places,
            sums[0],
            sums[1],
            sums[2] if weight == "amount" else None,
            dispersion=dispersion,
            penalised=options.penalised,
        )
        freedom = float(estimate.freedom.sum())
        if not options.overdispersion:
            break
        multiple = np.exp(design.times(places, estimate.coefficients))
        found = _dispersion(sums[0], sums[1] * multiple, sums[2] * multiple, freedom)
        if found <= 1.001 * dispersion:
            break
        dispersion = found

    likelihood = None
    if weight == "count":
        fitted = base * np.exp(design.times(design.places(codes), estimate.coefficients))
        some = (deaths > 0) & (fitted > 0)
        dying = xlogy(deaths[some], fitted[some]) - gammaln(deaths[some] + 1)
        likelihood = float(dying.sum() - fitted.sum())
    reference = _reference(codes, sizes, columns("the cells", cells, "events")[0])
    return RatingModel(
        freedom, dispersion, likelihood, variables, design, estimate, reference, observed, own_curve
    )


def _select_years(cells: pl.DataFrame, terms: Sequence[Term], asked: int) -> int | None:
    if not any(POLICY_YEAR in term for term in terms):
        if asked:
            raise InputError("select_years needs policy_year in one of the model's terms.")
        return None
    last = int(whole(cells, POLICY_YEAR).max())
    if last <= asked:
        raise InputError(
            f"select_years is {asked}, so policy years must run beyond that; they stop at {last}."
        )
    return asked or min(last - 1, _LONGEST_SELECT)


def _pooled(codes: Codes, sizes: Mapping[str, int], *values: Floats) -> tuple[Codes, list[Floats]]:
    """Cells that the model cannot tell apart are added up, and put in order with age last."""
    order = sorted(sizes, key=lambda name: name == AGE)
    shape = [sizes[name] for name in order]
    if prod(shape) > 10 * values[0].size + 1_000_000:  # they are nearly all distinct
        return codes, list(values)
    key = np.ravel_multi_index([codes[name] for name in order], shape)
    sums = [np.bincount(key, each).astype(np.float64) for each in values]
    kept = np.flatnonzero(sums[0] + sums[1])
    return dict(zip(order, np.unravel_index(kept, shape), strict=True)), [s[kept] for s in sums]


def _dispersion(actual: Floats, expected: Floats, variance: Floats, parameters: float) -> float:
    deviations = statistics.standardised_deviations(actual, expected, variance)
    freedom = deviations.size - parameters
    return max(float(deviations @ deviations) / freedom, 1.0) if freedom >= 1 else 1.0


def _reference(codes: Codes, sizes: Mapping[str, int], events: Floats) -> dict[str, int]:
    found = {name: int(np.bincount(each, events).argmax()) for name, each in codes.items()}
    found[AGE] = round(float(codes[AGE] @ events / events.sum()))
    if POLICY_YEAR in found:
        found[POLICY_YEAR] = sizes[POLICY_YEAR] - 1
    return found
