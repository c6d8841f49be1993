"""Fitting Lee-Carter, CBD, M7 and age-period-cohort models to deaths by age and year."""

from dataclasses import replace
from typing import Literal, NamedTuple, get_args

import numpy as np
import polars as pl
import scipy
from scipy.special import expit, gammaln, xlogy

from mortalitylab.diagnostics import AS_WARNINGS, Diagnostics
from mortalitylab.errors import ConvergenceError, InputError
from mortalitylab.estimation.counts import CountFit, Link, Local, fit_counts, indicators
from mortalitylab.estimation.projection.cells import CellGrid, cell_grid, interpolation
from mortalitylab.estimation.projection.errors import ParameterErrors, error_loadings
from mortalitylab.estimation.projection.forecast import Conversion, ProjectionModel, age_polynomials
from mortalitylab.mortality.arrays import Floats, check_choice, whole_number

Model = Literal["lee_carter", "lee_carter_svd", "cbd", "cbd_log", "m7", "apc"]


class _Terms(NamedTuple):
    """Parameters at every single age and year."""

    alpha: Floats
    beta: Floats
    kappa: Floats
    gamma: Floats  # by year less age, from the oldest cohort; empty if the model has none
    errors: ParameterErrors
    predictor: Floats  # of each cell that has exposure
    fit: CountFit | None


def fit_projection(
    cells: pl.DataFrame,
    model: Model = "lee_carter",
    *,
    ages: tuple[int, int] | None = None,
    years: tuple[int, int] | None = None,
    conversion: Conversion = "constant_force",
    link: Link | None = None,
    drop_cohorts: int = 0,
    _diagnostics: Diagnostics = AS_WARNINGS,
) -> ProjectionModel:
    """Fit a model of mortality by age and calendar year, which can then be forecast.

    Parameters
    ----------
    cells
        `age`, `year`, `deaths` and central `exposure`, with one row for each age and year. An age
        may be a band, as "50-54" or as its middle age. Years may be missing.
    model
        "lee_carter", "lee_carter_svd" (least squares on the log rates), "cbd", "cbd_log", "m7"
        or "apc".
    ages, years
        The first and last to be fitted; by default, all.
    conversion
        How q follows from m: "constant_force" or "udd".
    link
        "log" is Poisson on the exposure, and "logit" is binomial on exposure + deaths / 2. By
        default "cbd" and "m7" are "logit", and the others "log".
    drop_cohorts
        How many of the oldest and of the youngest cohorts to leave out, as they have few cells.

    Returns
    -------
    ProjectionModel
        The parameters, with `aic` and `bic`. A warning is given if its forecast runs wild.
    """
    grid = without_corners(cell_grid(cells, ages, years, _diagnostics), drop_cohorts)
    fitted = fit_grid(grid, model, link, conversion, _diagnostics)
    warn_if_wild(fitted, _diagnostics)
    return fitted


def without_corners(grid: CellGrid, cohorts: int) -> CellGrid:
    """The grid with no exposure in some of its oldest and youngest cohorts."""
    count, born = whole_number("drop_cohorts", cohorts), grid.born
    return grid.only((born >= born.min() + count) & (born <= born.max() - count))


def fit_grid(
    grid: CellGrid,
    model: Model,
    link: Link | None,
    conversion: Conversion,
    diagnostics: Diagnostics,
) -> ProjectionModel:
    """Fit cells that have been checked and laid out."""
    check_choice("model", model, get_args(Model))
    link = link or ("logit" if model in ("cbd", "m7") else "log")
    check_choice(
        "link", link, ("log",) if model in ("lee_carter_svd", "cbd_log") else get_args(Link)
    )
    grid = _fittable(grid, model, diagnostics)
    if link == "logit":
        grid = replace(grid, exposure=grid.exposure + grid.deaths / 2)
        if (grid.deaths > grid.exposure).any():
            raise InputError("Some cell has more deaths than lives; leave out the oldest ages.")
    if model.startswith("lee_carter"):
        terms = _lee_carter(grid, link, by_svd=model == "lee_carter_svd")
    else:
        terms = _linear(grid, model, link)
    if terms is None:
        raise ConvergenceError(
            f"The {model} fit did not converge. Leave out the ages or years with fewest deaths."
        )
    # A step across missing years is the sum of that many yearly ones.
    gaps = np.diff(grid.years)[:, None]
    steps = np.diff(terms.kappa[(grid.years - grid.years[0]).astype(int)], axis=0)
    drift = steps.sum(axis=0) / gaps.sum()
    shocks = (steps - gaps * drift) / np.sqrt(gaps)
    seen, count = grid.exposure > 0, terms.errors.alpha.shape[1]
    misfit = -2 * log_likelihood(grid.deaths[seen], grid.exposure[seen], terms.predictor, link)
    return ProjectionModel(
        link,
        int(grid.single_ages[0]),
        int(grid.years[0]),
        *terms[:3],
        drift,
        shocks.T @ shocks / (gaps.size - 1),
        dict(enumerate(terms.gamma.tolist(), start=int(grid.born.min()))),
        conversion,
        terms.fit.deviance if terms.fit else None,
        terms.fit.log_likelihood if terms.fit else None,
        count,
        misfit + 2 * count,
        misfit + float(np.log(seen.sum())) * count,
        terms.errors,
    )


def log_likelihood(deaths: Floats, exposure: Floats, predictor: Floats, link: Link) -> float:
    """Poisson or binomial. The binomial coefficient is of whole lives, as in StMoMo."""
    if link == "log":
        mean = exposure * np.exp(predictor)
        return float(np.sum(xlogy(deaths, mean) - mean - gammaln(deaths + 1)))
    lives, died = exposure.round(), deaths.round()
    ways = gammaln(lives + 1) - gammaln(died + 1) - gammaln(lives - died + 1)
    return float(np.sum(ways + deaths * predictor - exposure * np.logaddexp(0, predictor)))


def warn_if_wild(model: ProjectionModel, diagnostics: Diagnostics) -> None:
    """Warn of ages whose next 30 years are beyond any population's trend, or are mostly noise."""
    age, year = model._grid(model.last_year, model.last_year + 30)
    path, ahead = np.asarray(model.predictor(age, year)[0]), year - model.last_year
    change = path - path[:, :1]
    wild = ((change < -0.3 - 0.05 * ahead) | (change > 0.3 + 0.02 * ahead)).any(axis=1)
    ends = model._sampling_errors(age[:, [0, -1]], year[:, [0, -1]])
    wild |= np.linalg.norm(ends[:, 1] - ends[:, 0], axis=-1) > 0.5
    if wild.any():
        runs = np.split(age[wild, 0], np.flatnonzero(np.diff(age[wild, 0]) > 1) + 1)
        named = ", ".join(f"{run[0]}" + f" to {run[-1]}" * (run.size > 1) for run in runs)
        row = np.argmax(np.abs(change[:, -1]) * wild)
        now, then = model._rate(path[row, [0, -1]], "q")
        diagnostics.warn(
            "projection_wild",
            f"The forecast is implausible, or rests on too few deaths, at ages {named}. At "
            f"{age[row, 0]}, q goes from {now:.3g} to {then:.3g} in 30 years. Fit only the ages "
            "with many deaths, or use a model with fewer parameters, such as cbd.",
        )


def _fittable(grid: CellGrid, model: Model, diagnostics: Diagnostics) -> CellGrid:
    """The part of a grid that can decide a model's parameters."""
    by_age = model in ("lee_carter", "lee_carter_svd", "apc")
    grid = grid.part(grid.exposure.any(axis=1) | (not by_age), grid.exposure.any(axis=0))
    if min(grid.deaths.shape) < 3:
        raise InputError("A projection needs three ages and three years, or more.")
    for name, values, axis in [("year", grid.years, 0), ("age", grid.ages, 1)][: 1 + by_age]:
        if (empty := values[grid.deaths.sum(axis=axis) == 0]).size:
            raise ConvergenceError(f"No deaths at {name} {empty[0]:g}; narrow the {name}s.")
    if model not in ("apc", "m7"):
        return grid
    if grid.is_banded or (grid.ages % 1).any():
        raise InputError(
            f"The ages are in bands, so {model} cannot tell one cohort from the next. "
            "Use lee_carter or cbd."
        )
    has_deaths = np.isin(grid.born, grid.born[grid.deaths > 0])
    if grid.exposure[~has_deaths].any():
        message = "Cohorts with no deaths are left out of the fit, and given no cohort effect."
        diagnostics.warn("cohorts_without_deaths", message)
    return grid.only(has_deaths)


def _variance(exposure: Floats, predictor: Floats, link: Link) -> Floats:
    rate = np.exp(predictor) if link == "log" else expit(predictor) * expit(-predictor)
    return np.asarray(exposure * rate)


def _lee_carter(grid: CellGrid, link: Link, *, by_svd: bool) -> _Terms | None:
    deaths, exposure = grid.deaths, grid.exposure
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

    if by_svd:
        if not deaths.all():
            raise InputError("The SVD fit needs deaths in every cell; use model='lee_carter'.")
        logs, fit = np.log(deaths / exposure), None
        alpha = logs.mean(axis=1)
        left, sizes, right = np.linalg.svd(logs - alpha[:, None], full_matrices=False)
        beta, kappa = left[:, 0], sizes[0] * right[0]
    else:
        rates = deaths.sum(axis=1) / exposure.sum(axis=1)
        kappa = np.log(deaths.sum(axis=0) / (rates @ exposure))
        start = np.concatenate([np.log(rates), np.ones(ages), kappa])
        if not (fit := fit_counts(model, start, deaths[age, year], exposure[age, year], link)):
            return None
        alpha, beta, kappa = np.split(fit.theta, [ages, 2 * ages])
    # The same rates, with beta adding up to 1 and kappa to 0.
    each_age = interpolation(grid.single_ages, grid.ages)
    each_year = interpolation(grid.single_years, grid.years)
    total, level = (each_age @ beta).sum(), (each_year @ kappa).mean()
    if abs(total) < 1e-9 * np.abs(beta).sum():
        return None
    alpha, beta, kappa = alpha + beta * level, beta / total, (kappa - level) * total
    local = model(np.concatenate([alpha, beta, kappa]))
    variance = _variance(exposure[age, year], local.predictor, link)
    of = np.split(error_loadings(local, variance, weighted=not by_svd), [ages, 2 * ages])
    errors = ParameterErrors(
        each_age @ of[0],
        (each_age @ of[1])[:, None],
        (each_year @ of[2])[:, None],
        of[0][:0],
        years,
    )
    terms = each_age @ alpha, (each_age @ beta)[:, None], (each_year @ kappa)[:, None]
    return _Terms(*terms, np.empty(0), errors, local.predictor, fit)


def _linear(grid: CellGrid, model: Model, link: Link) -> _Terms | None:
    """Models whose age terms are fixed. The cohort effect has no trend that they could absorb."""
    (ages, years), (age, year) = grid.deaths.shape, np.nonzero(grid.exposure)
    single, indices = grid.single_ages, {"apc": 1, "m7": 3}.get(model, 2)
    beta = age_polynomials(single.size, grid.ages - single[0])[:, :indices]
    blocks = [indicators(year, years, column[age]) for column in beta.T]
    blocks += [indicators(age, ages)] if model == "apc" else []
    periods, before_cohorts = years * indices, sum(block.shape[1] for block in blocks)
    held, cohorts = np.empty((0, 0)), 0
    if model in ("apc", "m7"):
        cohort = (grid.born - grid.born.min()).astype(int)[age, year]
        cohorts = int(np.ptp(grid.born)) + 1
        seen = np.bincount(cohort, minlength=cohorts) > 0
        trends = age_polynomials(cohorts).T[: 3 if model == "m7" else 2] * seen
        held = np.vstack([trends, np.eye(cohorts)[~seen]])
        blocks.append(indicators(cohort, cohorts))
    design = scipy.sparse.hstack(blocks, format="csr")
    held = np.pad(held, ((0, 0), (before_cohorts, 0)))
    if model == "apc":
        held = np.vstack([held, np.arange(design.shape[1]) < years])
    start = np.zeros(design.shape[1])
    level = slice(periods, before_cohorts) if model == "apc" else slice(years)
    start[level] = np.log(grid.deaths.sum() / grid.exposure.sum())
    observed = grid.deaths[age, year], grid.exposure[age, year]
    fit = fit_counts(lambda theta: Local(design @ theta, design, held), start, *observed, link)
    if fit is None:
        return None
    local = Local(design @ fit.theta, design, held)
    # The estimates and their errors are laid out together, the estimates in column 0.
    both = np.column_stack(
        [fit.theta, error_loadings(local, _variance(observed[1], local.predictor, link))]
    )
    alpha = np.zeros((single.size, both.shape[1]))
    if model == "apc":
        alpha = interpolation(single, grid.ages) @ both[level]
    by_index = both[:periods].reshape(indices, years, -1)
    kappa = (interpolation(grid.single_years, grid.years) @ by_index).transpose(1, 0, 2)
    # The youngest cohorts, if they were left out, are forecast like those to come.
    gamma = both[before_cohorts:][: cohort.max() + 1 if cohorts else 0]
    errors = ParameterErrors(alpha[:, 1:], None, kappa[..., 1:], gamma[:, 1:], years)
    beta = age_polynomials(single.size)[:, :indices]
    return _Terms(alpha[:, 0], beta, kappa[..., 0], gamma[:, 0], errors, local.predictor, fit)
