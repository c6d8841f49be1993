"""Scoring any graduation on a study's cells, so that different methods meet on the same ground."""

from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy.special import gammaln, xlogy

from mortalitylab.errors import ConvergenceError
from mortalitylab.graduation.model.fit import Weight, measures
from mortalitylab.graduation.options import GraduationOptions
from mortalitylab.graduation.result import Graduation
from mortalitylab.groups import ByGroup, GroupKey, split
from mortalitylab.mortality.arrays import Floats
from mortalitylab.study.config.candidates import Candidate
from mortalitylab.study.methods.lapses import graduate_lapses
from mortalitylab.study.steps.exposure import Exposure
from mortalitylab.study.steps.graduate import fit_tables


@dataclass(frozen=True, eq=False)
class Fitted:
    """A candidate's tables: of lives, or else of lapses."""

    parameters: float  # the effective number, over all the tables
    graduations: dict[GroupKey, Graduation]
    rates: (
        pl.DataFrame
    )  # staged labels, then the ultimate `q` by `age`, or lapses' by `policy_year`


def fit_candidate(candidate: Candidate, exposure: Exposure) -> Fitted:
    """Fit each of a candidate's tables. Raises ConvergenceError if any cannot be fitted."""
    if exposure.scope.decrement != "death":
        return _fit_lapses(candidate.options, exposure)
    attempts = fit_tables(candidate.options, candidate.standards, exposure).attempts
    staged = {name: column for column, name in exposure.scope.label_names.items()}
    fits, rates = {}, []
    for attempt in attempts:
        group, fit = attempt.group, attempt.result
        if isinstance(fit, ConvergenceError):
            raise ConvergenceError(f"{group.name}: {fit}".removeprefix(": "))
        fits[group.key] = fit
        labels = {staged[name]: pl.lit(value, pl.String) for name, value in group.labels.items()}
        rates.append(fit.rates.select("age", "q", **labels))
    if not fits:
        raise ConvergenceError("The fit did not converge.")
    each = [fit.degrees_of_freedom for fit in fits.values()]
    count = each[0] if candidate.options.definition.one_fit else sum(each)
    return Fitted(count, fits, pl.concat(rates))


def _fit_lapses(options: GraduationOptions, exposure: Exposure) -> Fitted:
    graduated = graduate_lapses(options, (), exposure)
    if not graduated.tables["lapse_table"]:
        raise ConvergenceError("It gives no table of lapses.")
    [table], fits = graduated.tables["lapse_table"], pl.concat(graduated.tables["fits"])
    count = float(fits.filter(parameter="edf")["estimate"].sum())
    return Fitted(count, {}, table.select(pl.col("^label_[0-9]+$"), "policy_year", "q"))


def scored_cells(exposure: Exposure) -> pl.DataFrame:
    """The study's cells, with the exposure that `forces` multiplies as `central_exposure`."""
    if not _is_on_initial_exposure(exposure):
        return exposure.measured
    initial, central = pl.col("initial_exposure_amount"), pl.col("central_exposure_amount")
    return exposure.measured.with_columns(
        pl.col("central_exposure_amount_squared")
        * pl.when(central > 0).then(initial / central).otherwise(0),
        central_exposure="initial_exposure",
        central_exposure_amount=initial,
    )


def _is_on_initial_exposure(exposure: Exposure) -> bool:
    """Lapses cluster on premium dates, so a level force would misplace them."""
    return exposure.scope.decrement != "death" and exposure.scope.method != "exact"


def forces(
    candidate: Candidate, fitted: Fitted, exposure: Exposure, base_year: float | None
) -> Floats:
    """The events expected for each unit of exposure in `scored_cells`; NaN with no usable rate."""
    if fitted.graduations:
        q = _death_rates(candidate, fitted, exposure, base_year)
    else:
        q = _lapse_rates(fitted.rates, exposure.measured)
    if _is_on_initial_exposure(exposure):
        return q
    return -np.log1p(-np.where((q > 0) & (q < 1), q, np.nan))


def _lapse_rates(rates: pl.DataFrame, cells: pl.DataFrame) -> Floats:
    """Each cell's q. As in a valuation, a table's last rate carries on."""
    labels = rates.drop("policy_year", "q").columns
    year = pl.col("policy_year").cast(pl.Int64)
    wanted = cells.select(*labels, year).with_row_index().sort("policy_year")
    found = wanted.with_columns(pl.col(labels).cast(pl.String).fill_null("")).join_asof(
        rates.with_columns(year, pl.col(labels).cast(pl.String).fill_null("")).sort("policy_year"),
        on="policy_year",
        by=labels or None,
        check_sortedness=False,
    )
    return found.sort("index")["q"].to_numpy()


def _death_rates(
    candidate: Candidate, fitted: Fitted, exposure: Exposure, base_year: float | None
) -> Floats:
    """Each cell's q. Tables that scale a standard with improvement are improved to its year."""
    method, standard = candidate.options.definition, candidate.standards.for_graduation
    scales = standard["standard"].scales if "standard" in standard else None
    scales = scales if method.scaled_by or method.one_fit else None
    by, tables = candidate.standards.table_by, ByGroup(fitted.graduations)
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
    return q


def with_expected(cells: pl.DataFrame, force: Floats, weight: Weight) -> pl.DataFrame:
    """The cells with `actual`, `expected` and its `variance`."""
    actual, exposure, squared = measures(cells, weight)
    return cells.with_columns(actual=actual, expected=exposure * force, variance=squared * force)


def amount_unit(cells: pl.DataFrame, weight: Weight) -> float:
    """The divisor that gives amounts the variance of counts. Every candidate has the same."""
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
