"""Fitting Lee-Carter, CBD, M7 and age-period-cohort models to deaths by age and year."""

from typing import Literal, NamedTuple, get_args

import numpy as np
import polars as pl
import scipy

from mortalitylab.diagnostics import AS_WARNINGS, Diagnostics
from mortalitylab.errors import ConvergenceError, InputError
from mortalitylab.estimation.arrays import columns, refuse_rows, with_deaths
from mortalitylab.estimation.counts import CountFit, Link, Local, fit_counts, indicators
from mortalitylab.estimation.projection.forecast import Conversion, ProjectionModel, age_polynomials
from mortalitylab.mortality.arrays import Floats, check_choice

Model = Literal["lee_carter", "lee_carter_svd", "cbd", "cbd_log", "m7", "apc"]


class _Terms(NamedTuple):
    alpha: Floats
    beta: Floats
    kappa: Floats
    gamma: Floats  # by year less age, from the oldest cohort; empty if the model has none
    parameter_count: int
    fit: CountFit | None


def fit_projection(
    cells: pl.DataFrame,
    model: Model = "lee_carter",
    *,
    ages: tuple[int, int] | None = None,
    years: tuple[int, int] | None = None,
    conversion: Conversion = "constant_force",
    _diagnostics: Diagnostics = AS_WARNINGS,
) -> ProjectionModel:
    """Fit cells of `age`, `year`, `deaths` and central `exposure`, one for each age and year.

    "cbd" and "m7" are binomial on exposure + deaths / 2. The others are Poisson, but for
    "lee_carter_svd", which is least squares on the log rates.
    """
    check_choice("model", model, get_args(Model))
    first_age, first_year, deaths, exposure = _grids(with_deaths(cells), ages, years)
    for name, first, axis in (("year", first_year, 0), ("age", first_age, 1)):
        if axis == 0 or model in ("lee_carter", "lee_carter_svd", "apc"):
            for empty in np.flatnonzero(deaths.sum(axis=axis) == 0)[:1]:
                raise ConvergenceError(f"No deaths at {name} {first + empty}; narrow the {name}s.")
    link: Link = "logit" if model in ("cbd", "m7") else "log"
    if link == "logit":
        exposure = exposure + deaths / 2
        if (deaths > exposure).any():
            raise InputError("Some cell has more deaths than lives; leave out the oldest ages.")
    if model == "lee_carter_svd":
        if not deaths.all():
            raise InputError("The SVD fit needs deaths in every cell; use model='lee_carter'.")
        terms = _singular(np.log(deaths / exposure))
    elif model == "lee_carter":
        terms = _lee_carter(deaths, exposure)
    else:
        terms = _linear(deaths, exposure, model, link, _diagnostics)
    if terms is None:
        raise ConvergenceError(
            f"The {model} fit did not converge. Leave out the ages or years with fewest deaths."
        )
    steps, oldest = np.diff(terms.kappa, axis=0), first_year - first_age - len(deaths) + 1
    return ProjectionModel(
        link,
        first_age,
        first_year,
        *terms[:3],
        steps.mean(axis=0),
        np.atleast_2d(np.cov(steps.T)),
        dict(enumerate(terms.gamma.tolist(), start=oldest)),
        conversion,
        terms.fit.deviance if terms.fit else None,
        terms.fit.log_likelihood if terms.fit else None,
        terms.parameter_count,
    )


def _grids(
    cells: pl.DataFrame, ages: tuple[int, int] | None, years: tuple[int, int] | None
) -> tuple[int, int, Floats, Floats]:
    age, year, deaths, exposure = columns("the cells", cells, "age", "year", "deaths", "exposure")
    refuse_rows((age % 1 != 0) | (year % 1 != 0), "has an age or a year that is not whole")
    refuse_rows((deaths > 0) & (exposure == 0), "has deaths and no exposure")
    refuse_rows(cells["age", "year"].is_duplicated().to_numpy(), "shares its age and year")
    inside = np.full(age.size, True)
    for values, limits in ((age, ages), (year, years)):
        if limits:
            inside &= (values >= limits[0]) & (values <= limits[1])
    place = np.array([age[inside], year[inside]], dtype=np.intp)
    if not place.size or np.ptp(place, axis=1).min() < 2:
        raise InputError("A projection needs three ages and three years, or more.")
    first = place.min(axis=1)
    grids = np.zeros((2, *np.ptp(place, axis=1) + 1))
    grids[:, *place - first[:, None]] = deaths[inside], exposure[inside]
    return int(first[0]), int(first[1]), grids[0], grids[1]


def _singular(log_rates: Floats) -> _Terms | None:
    alpha = log_rates.mean(axis=1)
    left, sizes, right = np.linalg.svd(log_rates - alpha[:, None], full_matrices=False)
    return _identified(alpha, left[:, 0], sizes[0] * right[0], None)


def _identified(alpha: Floats, beta: Floats, kappa: Floats, fit: CountFit | None) -> _Terms | None:
    """The same rates, with beta adding up to 1 and kappa to 0."""
    total, level = beta.sum(), kappa.mean()
    if abs(total) < 1e-9 * np.abs(beta).sum():
        return None
    scaled = (beta / total)[:, None], ((kappa - level) * total)[:, None]
    return _Terms(alpha + beta * level, *scaled, np.empty(0), 2 * beta.size + kappa.size - 2, fit)


def _lee_carter(deaths: Floats, exposure: Floats) -> _Terms | None:
    (ages, years), (age, year) = deaths.shape, np.nonzero(exposure)

    def model(theta: Floats) -> Local:
        alpha, beta, kappa = np.split(theta, [ages, 2 * ages])
        parts = (age, ages, 1.0), (age, ages, kappa[year]), (year, years, beta[age])
        held = np.block([[-beta, 0 * beta, np.ones(years)], [0 * beta, beta, -kappa]])
        slopes = scipy.sparse.hstack([indicators(*part) for part in parts], format="csr")
        return Local(alpha[age] + beta[age] * kappa[year], slopes, held, bends)

    def bends(weights: Floats) -> Floats:
        matrix = np.zeros((2 * ages + years,) * 2)
        matrix[ages + age, 2 * ages + year] = weights
        return matrix + matrix.T

    rates = deaths.sum(axis=1) / exposure.sum(axis=1)
    kappa = np.log(deaths.sum(axis=0) / (rates @ exposure))
    start = np.concatenate([np.log(rates), np.ones(ages), kappa])
    if not (fit := fit_counts(model, start, deaths[age, year], exposure[age, year], "log")):
        return None
    alpha, beta, kappa = np.split(fit.theta, [ages, 2 * ages])
    return _identified(alpha, beta, kappa, fit)


def _linear(
    deaths: Floats, exposure: Floats, model: Model, link: Link, diagnostics: Diagnostics
) -> _Terms | None:
    """Models whose age terms are fixed. The cohort effect has no trend that they could absorb."""
    (ages, years), (age, year) = deaths.shape, np.nonzero(exposure)
    beta = age_polynomials(ages)[:, : {"apc": 1, "m7": 3}.get(model, 2)]
    cohort, held = year - age + ages - 1, np.empty((0, 0))
    if model in ("apc", "m7"):
        seen = np.bincount(cohort, deaths[age, year], ages + years - 1) > 0
        if not seen[cohort].all():
            message = "Cohorts with no deaths are left out of the fit, and given no cohort effect."
            diagnostics.warn("cohorts_without_deaths", message)
        trends = age_polynomials(seen.size).T[: 3 if model == "m7" else 2] * seen
        held = np.vstack([trends, np.eye(seen.size)[~seen]])
        age, year, cohort = (index[seen[cohort]] for index in (age, year, cohort))
    blocks = [indicators(year, years, column[age]) for column in beta.T]
    blocks += [indicators(age, ages)] if model == "apc" else []
    blocks += [indicators(cohort, held.shape[1])] if held.size else []
    design = scipy.sparse.hstack(blocks, format="csr")
    periods, size = years * beta.shape[1], design.shape[1]
    before_cohorts = size - held.shape[1]
    held = np.pad(held, ((0, 0), (before_cohorts, 0)))
    if model == "apc":
        held = np.vstack([held, np.arange(size) < years])
    start = np.zeros(size)
    level = slice(periods, before_cohorts) if model == "apc" else slice(years)
    start[level] = np.log(deaths.sum() / exposure.sum())
    observed = deaths[age, year], exposure[age, year]
    fit = fit_counts(lambda theta: Local(design @ theta, design, held), start, *observed, link)
    if fit is None:
        return None
    alpha = fit.theta[level] if model == "apc" else np.zeros(ages)
    kappa = fit.theta[:periods].reshape(-1, years).T
    return _Terms(alpha, beta, kappa, fit.theta[before_cohorts:], size - len(held), fit)
