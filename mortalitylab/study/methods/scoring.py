"""Scoring any graduation on a study's cells, so that different methods meet on the same ground."""

import numpy as np
import polars as pl
from scipy.special import gammaln, xlogy

from mortalitylab.errors import ConvergenceError
from mortalitylab.graduation.model.fit import Weight, measures
from mortalitylab.graduation.result import Graduation
from mortalitylab.groups import ByGroup, GroupKey, split
from mortalitylab.mortality.arrays import Floats
from mortalitylab.study.config.candidates import Candidate
from mortalitylab.study.steps.exposure import Exposure
from mortalitylab.study.steps.graduate import fit_tables

Fits = dict[GroupKey, Graduation]


def fits_of(candidate: Candidate, exposure: Exposure) -> Fits:
    """Each of a candidate's tables. Raises ConvergenceError if any cannot be fitted."""
    graduated, fits = fit_tables(candidate.options, candidate.standards, exposure), {}
    for attempt in graduated.attempts:
        if isinstance(attempt.result, ConvergenceError):
            raise ConvergenceError(f"{attempt.group.name}: {attempt.result}".removeprefix(": "))
        fits[attempt.group.key] = attempt.result
    if not fits:
        raise ConvergenceError("The fit did not converge.")
    return fits


def parameters(candidate: Candidate, fits: Fits) -> float:
    """The effective number, over all the tables."""
    each = [fit.degrees_of_freedom for fit in fits.values()]
    return each[0] if candidate.options.definition.one_fit else sum(each)


def forces(candidate: Candidate, fits: Fits, exposure: Exposure, base_year: float | None) -> Floats:
    """Each cell's force on tables as of `base_year`; NaN where they have none to use.

    Tables that scale a standard with improvement are improved by it to each cell's year.
    """
    method, standard = candidate.options.definition, candidate.standards.for_graduation
    scales = standard["standard"].scales if "standard" in standard else None
    scales = scales if method.scaled_by or method.one_fit else None
    by, tables = candidate.standards.table_by, ByGroup(fits)
    columns = [column for column, name in exposure.scope.label_names.items() if name in by]
    q = np.full(exposure.measured.height, np.nan)
    for key, part in split(exposure.measured.with_row_index(), columns):
        if key not in tables:
            continue
        rates, year = tables[key]._rates_for(part), tables[key].base_year or base_year
        if scales and year:
            scale = scales.for_group(dict(zip(by, key, strict=True)), "The improvement")
            since = year if float(year).is_integer() else year - 0.5
            moved = rates * scale.factor(part["age"].to_numpy(), part["year"].to_numpy(), since)
            rates = np.where(rates < 1, moved, 1)
        q[part["index"].to_numpy()] = rates
    return -np.log1p(-np.where((q > 0) & (q < 1), q, np.nan))


def with_expected(cells: pl.DataFrame, force: Floats, weight: Weight) -> pl.DataFrame:
    """The cells with `actual`, `expected` and its `variance`."""
    actual, exposure, squared = measures(cells, weight)
    return cells.with_columns(actual=actual, expected=exposure * force, variance=squared * force)


def amount_unit(cells: pl.DataFrame, weight: Weight) -> float:
    """What amounts are divided by to vary as counts do. It is the same for every candidate."""
    _, exposure, squared = measures(cells, weight)
    crude = cells.select(pl.sum("events").over("age") / pl.sum("central_exposure").over("age"))
    rate = np.nan_to_num(crude.to_series().to_numpy(), posinf=0)
    return float(rate @ squared / (rate @ exposure)) if rate @ exposure else 1.0


def deviance(cells: pl.DataFrame) -> float:
    """The Poisson deviance of cells from `with_expected`."""
    actual, expected = _exposed(cells)
    return float(2 * np.sum(xlogy(actual, actual / expected) - actual + expected))


def log_likelihood(cells: pl.DataFrame) -> float:
    """Their Poisson log-likelihood, by count."""
    actual, expected = _exposed(cells)
    return float(np.sum(xlogy(actual, expected) - expected - gammaln(actual + 1)))


def _exposed(cells: pl.DataFrame) -> tuple[Floats, Floats]:
    """A death on a cell's first day may have no exposure, and no rate could expect it."""
    exposed = cells.filter(pl.col("expected") > 0)
    return exposed["actual"].to_numpy(), exposed["expected"].to_numpy()
