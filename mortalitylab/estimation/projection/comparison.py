"""Choosing among projection models: how each fits, and how it forecasts years held out."""

from collections.abc import Sequence
from typing import Any, get_args

import numpy as np
import polars as pl
from scipy.special import xlogy

from mortalitylab.diagnostics import AS_WARNINGS, Diagnostics
from mortalitylab.errors import ConvergenceError, InputError
from mortalitylab.estimation.arrays import names
from mortalitylab.estimation.counts import Link
from mortalitylab.estimation.projection.cells import CellGrid, cell_grid
from mortalitylab.estimation.projection.fits import Model, fit_grid, log_likelihood, without_corners
from mortalitylab.estimation.projection.forecast import ProjectionModel
from mortalitylab.mortality.arrays import Floats, check_choice, whole_number

_FIGURES = ("aic", "bic", "holdout_deviance", "holdout_ae", "holdout_coverage")
_SCHEMA: dict[str, Any] = {
    "candidate": pl.String,
    "parameters": pl.Int64,
    **dict.fromkeys(_FIGURES, pl.Float64),
    "holdout_years": pl.Int64,
}


def back_test_projection(
    cells: pl.DataFrame,
    model: Model = "lee_carter",
    *,
    holdout_years: int | None = None,
    ages: tuple[int, int] | None = None,
    years: tuple[int, int] | None = None,
    link: Link | None = None,
    drop_cohorts: int = 0,
    _diagnostics: Diagnostics = AS_WARNINGS,
) -> pl.DataFrame:
    """Fit a projection model without the last years, and set its forecast beside what happened.

    Parameters
    ----------
    cells, model, ages, years, link, drop_cohorts
        As in `fit_projection`.
    holdout_years
        How many years to hold out. By default it is a quarter of them, and at most 5.

    Returns
    -------
    polars.DataFrame
        `age`, `year`, `exposure`, `deaths`, `expected`, and a 95% interval for the deaths from
        `expected_low` to `expected_high`, which allows for the trend, parameter error and chance.
    """
    grid = cell_grid(cells, ages, years, _diagnostics)
    held_out = _held_out(grid, holdout_years, at_least=1)
    return _back_test(grid, model, link, drop_cohorts, held_out, _diagnostics)


def compare_projections(
    cells: pl.DataFrame,
    models: Sequence[Model] = ("lee_carter", "cbd", "m7", "apc"),
    *,
    holdout_years: int | None = None,
    ages: tuple[int, int] | None = None,
    years: tuple[int, int] | None = None,
    link: Link | None = None,
    drop_cohorts: int = 0,
    _diagnostics: Diagnostics = AS_WARNINGS,
) -> pl.DataFrame:
    """Compare projection models on the same cells, by their fit and by a back-test.

    Parameters
    ----------
    cells, ages, years, drop_cohorts
        As in `fit_projection`.
    models
        The names of the models. One that cannot be fitted gets a warning and blank figures.
    holdout_years
        How many years the back-test holds out; 0 for no back-test. By default it is a quarter of
        them, and at most 5.
    link
        The link of every model. By default each has its own, and if these differ then all are
        scored by the Poisson likelihood, since two kinds of likelihood cannot be compared.

    Returns
    -------
    polars.DataFrame
        `candidate`, `parameters`, and `aic` and `bic` of the fit to all years. Then, for the
        `holdout_years`: the Poisson `holdout_deviance`, `holdout_ae` (deaths over those forecast)
        and `holdout_coverage` (the share of cells inside their 95% intervals).
    """
    grid = cell_grid(cells, ages, years, _diagnostics)
    held_out = _held_out(grid, holdout_years, at_least=0)
    fitted = without_corners(grid, drop_cohorts)
    rows: dict[Any, dict[str, Any]] = {name: {"candidate": name} for name in names(models)}
    fits = {}
    for name, row in rows.items():
        check_choice("model", name, get_args(Model))
        try:
            fits[name] = fit_grid(fitted, name, link, "udd", Diagnostics())
            if held_out:
                row |= _scores(_back_test(grid, name, link, drop_cohorts, held_out, Diagnostics()))
                row["holdout_years"] = held_out
        except (ConvergenceError, InputError) as error:
            # A lone model has no rival to be judged against, so nobody need act on a lost test.
            tell = _diagnostics.note if name in fits and len(rows) == 1 else _diagnostics.warn
            stage = "back-tested" if name in fits else "fitted"
            tell("projection_not_compared", f"{name} could not be {stage}. {error}")
    links = {fit._link for fit in fits.values()}
    for name, fit in fits.items():
        count = fit.parameter_count or 0
        rows[name] |= {"parameters": count, "aic": fit.aic, "bic": fit.bic}
        if len(fits) > 1:  # on every cell, though a cohort model may have left some out
            misfit, size = _misfit(fit, fitted, "log" if "log" in links else "logit")
            rows[name] |= {"aic": misfit + 2 * count, "bic": misfit + np.log(size) * count}
    return pl.DataFrame(list(rows.values()), schema=_SCHEMA)


def _held_out(grid: CellGrid, asked: int | None, at_least: int) -> int:
    most = grid.years.size - 3
    count = max(min(5, grid.years.size // 4, most), at_least) if asked is None else asked
    if whole_number("holdout_years", count, at_least=at_least) > most:
        raise InputError(
            f"holdout_years is {count}, but the data has {grid.years.size} years and a fit needs 3."
        )
    return count


def _at(fit: ProjectionModel, age: Floats, year: Floats, p: float = 0.5) -> Floats:
    """The central rate m. The middle of a band may lie between two of the model's ages."""
    last = fit.start_age + len(fit.alpha) - 1
    lower = np.clip(np.floor(age), fit.start_age, last - 1)
    below, above = (
        np.asarray(fit.quantile(each, year, p, of="m", parameter_error=p != 0.5))
        for each in (lower, lower + 1)
    )
    with np.errstate(all="ignore"):
        between = below * (above / below) ** (age - lower)
    return np.where(age == lower, below, np.where(age == lower + 1, above, between))


def _misfit(fit: ProjectionModel, grid: CellGrid, link: Link) -> tuple[float, int]:
    row, column = np.nonzero(grid.exposure)
    deaths, exposure = grid.deaths[row, column], grid.exposure[row, column]
    m = _at(fit, grid.ages[row], grid.years[column])
    if link == "logit":  # the odds of q = m / (1 + m/2)
        exposure, m = exposure + deaths / 2, m / (1 - m / 2)
    return -2 * log_likelihood(deaths, exposure, np.log(m), link), row.size


def _back_test(
    grid: CellGrid,
    model: Model,
    link: Link | None,
    drop_cohorts: int,
    held_out: int,
    diagnostics: Diagnostics,
) -> pl.DataFrame:
    from scipy.stats import poisson

    earlier = without_corners(grid.part(slice(None), slice(-held_out)), drop_cohorts)
    # Under "udd" a binomial fit's m is for the central exposure that its lives were made from.
    fit = fit_grid(earlier, model, link, "udd", diagnostics)
    later = grid.part(earlier.exposure.any(axis=1), slice(-held_out, None))
    row, column = np.nonzero(later.exposure)
    age, year, exposure = later.ages[row], later.years[column], later.exposure[row, column]
    low, expected, high = (exposure * _at(fit, age, year, p) for p in (0.025, 0.5, 0.975))
    fewest, most = (poisson.ppf(p, expected) for p in (0.025, 0.975))
    return pl.DataFrame(
        {
            "age": age if (age % 1).any() else age.astype(int),
            "year": year.astype(int),
            "exposure": exposure,
            "deaths": later.deaths[row, column],
            "expected": expected,
            # The two errors are independent, so they add in squares.
            "expected_low": np.maximum(expected - np.hypot(expected - low, expected - fewest), 0),
            "expected_high": expected + np.hypot(high - expected, most - expected),
        }
    )


def _scores(test: pl.DataFrame) -> dict[str, float]:
    deaths, expected = test["deaths"].to_numpy(), test["expected"].to_numpy()
    inside = test["deaths"].is_between(test["expected_low"], test["expected_high"])
    return {
        "holdout_deviance": 2 * np.sum(xlogy(deaths, deaths / expected) - deaths + expected),
        "holdout_ae": deaths.sum() / expected.sum(),
        "holdout_coverage": inside.to_numpy().mean(),
    }
