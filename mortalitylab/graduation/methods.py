"""Graduation by a law, and by Whittaker-Henderson in one or two dimensions."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np
import polars as pl
from scipy.linalg import block_diag

from mortalitylab.errors import ConvergenceError, InputError
from mortalitylab.estimation.arrays import columns
from mortalitylab.estimation.parametric.law_fit import LawFit
from mortalitylab.estimation.parametric.laws import NAMED_LAWS
from mortalitylab.estimation.parametric.likelihood import fit_law
from mortalitylab.graduation.curve import ForceCurve, with_interval
from mortalitylab.graduation.layout import Sampler, TableLayout
from mortalitylab.graduation.options import CLOSING_AGE
from mortalitylab.graduation.result import Graduation
from mortalitylab.graduation.task import GraduationTask, rows_for_fits
from mortalitylab.graduation.whittaker import WhittakerFit, whittaker_henderson
from mortalitylab.mortality.arrays import Floats, Indices

_CANDIDATES = (*NAMED_LAWS, "gm(0,3)", "gm(1,3)", "gm(2,2)")
_DEATHS_TO_BEND, _AGES_TO_BEND = 200, 10
# On few deaths REML often runs off to a polynomial. This weak prior stops it short of one.
_LEAN = 0.25


def fit_named_law(task: GraduationTask) -> Graduation:
    """By the law that the method names."""
    options = task.options
    return _by_law(task, [fit_law(task.lives or task.cells, options.method, ages=options.ages)])


def fit_best_law(task: GraduationTask) -> Graduation:
    """By the law with the lowest AIC, whose rows come first."""
    fits = []
    for law in _CANDIDATES:
        with suppress(ConvergenceError):
            fit = fit_law(task.lives or task.cells, law, ages=task.options.ages)
            fit._yearly(np.arange(task.ages[0], task.ages[1] + 1.0))  # refuses a negative force
            fits.append(fit)
    if not fits:
        raise ConvergenceError("None of the laws converged.")
    return _by_law(task, fits)


def _by_law(task: GraduationTask, fits: list[LawFit]) -> Graduation:
    ages = np.arange(task.ages[0], task.ages[1] + 1.0)
    fits.sort(key=lambda fit: len(fit.parameters) - fit.log_likelihood / task.dispersion)
    log_mu, root = fits[0]._yearly(ages)
    widening = task.dispersion**0.5
    rows = pl.concat(fit.to_frame() for fit in fits).with_columns(pl.col("std_error") * widening)
    return task.result(_sampler(task, log_mu, root * widening), rows, float(root.shape[1]))


def smooth(task: GraduationTask) -> Graduation:
    """By age; by age and policy year, the last column being ultimate; or by age and year."""
    options, cells, (first, last) = task.options, task.cells, task.ages
    row, column = cells["age"].to_numpy() - first, _columns(task)
    grids = np.zeros((2, last - first + 1, column.max() + 1))
    for grid, name in zip(grids, ("deaths", "exposure"), strict=True):
        np.add.at(grid, (row, column), cells[name].to_numpy() / task.dispersion)
    deaths, exposure = grids if options.clock else grids[:, :, 0]
    is_default = options.order is None and options.smoothing is None
    has_infants = is_default and first == 0 and (deaths * exposure)[0].any() and len(deaths) > 3
    skipped = int(has_infants)
    order = options.order or _default_order(task, deaths[skipped:])
    if options.clock and isinstance(order, int):  # a short select period allows only a low order
        order = order, max(min(order if options.order else 2, grids.shape[2] - 1), 1)
    smoothing = options.smoothing
    scaled = None if smoothing is None else np.divide(smoothing, task.dispersion).tolist()
    lean = _LEAN if is_default and order == 3 else 0
    fit = whittaker_henderson(
        deaths[skipped:], exposure[skipped:], order=order, smoothing=scaled, _lean=lean
    )
    if has_infants:
        fit = _with_infants(fit, deaths[0], exposure[0])

    names = ["lambda", *([f"lambda_{options.clock}"] if options.clock else [])]
    lambdas = dict(zip(names, np.ravel(fit.smoothing) * task.dispersion, strict=True))
    rows = rows_for_fits("whittaker", **lambdas, edf=fit.degrees_of_freedom)
    if not options.by_year:
        return task.result(
            _sampler(task, fit.log_mu.ravel(), fit._wider_root), rows, fit.degrees_of_freedom
        )
    age, year = np.indices(deaths.shape).reshape(2, -1)
    surface = pl.DataFrame(
        {"age": age + first, "year": year + int(cells["year"].to_numpy().min())}
        | with_interval(fit.log_mu.ravel(), fit.std_error.ravel())
    )
    latest = _sampler(task, fit.log_mu[:, -1], fit._root[year == year[-1]])
    return task.result(latest, rows, fit.degrees_of_freedom, surface)


def _default_order(task: GraduationTask, deaths: Floats) -> int:
    """3, whose stiffest fit can bend as mortality does; 2 where a bend would be a guess."""
    if task.options.smoothing is not None:  # a lambda has a meaning only for its own order
        return 2
    is_thin = (
        deaths.sum() < _DEATHS_TO_BEND or np.unique(np.nonzero(deaths)[0]).size < _AGES_TO_BEND
    )
    return 2 if is_thin or task.observed != task.ages else 3


def _with_infants(older: WhittakerFit, deaths: Floats, exposure: Floats) -> WhittakerFit:
    """Age 0 has a rate of its own, many times that of age 1. A second clock moves both alike."""
    shape = older.log_mu[0]
    own = shape + np.log(deaths.sum() / np.sum(exposure * np.exp(shape)))
    error = np.full((np.size(own), 1), deaths.sum() ** -0.5)
    return WhittakerFit(
        np.concatenate([[own], older.log_mu]),
        older.smoothing,
        older.degrees_of_freedom + 1,
        block_diag(error, older._root),
        block_diag(error, older._wider_root),
    )


def _columns(task: GraduationTask) -> Indices:
    """Each cell's place in the second dimension."""
    clock, period = task.options.clock, task.options.select_years
    if clock is None:
        return np.zeros(task.cells.height, dtype=np.intp)
    key = "select_years" if period else "by_year"
    if clock not in task.cells.columns or task.cells[clock].has_nulls():
        raise InputError(f"graduation.{key} needs a {clock} in every cell.")
    years = columns("the cells", task.cells, clock)[0].astype(np.intp)
    if not period:
        return years - int(years.min())
    if years.min() < 1 or years.max() <= period:
        raise InputError(
            f"graduation.select_years is {period}, so policy years must run from 1 to beyond "
            f"that; the cells have {years.min()} to {years.max()}."
        )
    return np.minimum(years - 1, period)


def _sampler(task: GraduationTask, log_mu: Floats, root: Floats) -> Sampler:
    (first, last), (youngest, oldest) = task.ages, task.observed
    source = tuple(
        "fitted" if youngest <= age <= oldest else "extrapolated" for age in range(first, last + 1)
    )
    return Sampler(log_mu, root, partial(_lay_out, first, source, task.completer()))


def _lay_out(
    first: int,
    source: tuple[str, ...],
    complete: Callable[[ForceCurve], ForceCurve],
    log_mu: Floats,
    std_error: Floats,
) -> TableLayout:
    """Outside the fitted ages, each select rate keeps its last ratio to the ultimate force."""
    log_mu, std_error = (values.reshape(len(source), -1) for values in (log_mu, std_error))
    ultimate = complete(ForceCurve(first, log_mu[:, -1], std_error[:, -1], source))
    years = np.arange(log_mu.shape[1] - 1)
    if not years.size:
        return TableLayout(ultimate)
    issue_ages = np.arange(max(ultimate.first_age - years[-1], 0), first + len(source))
    age = issue_ages[:, None] + years
    nearest = np.clip(age - first, 0, len(source) - 1)
    select = ultimate.log_mu.take(age - ultimate.first_age, mode="clip")
    select += log_mu[nearest, years] - log_mu[nearest, -1]
    select[(age < ultimate.first_age) | (age > CLOSING_AGE)] = np.nan
    return TableLayout(ultimate, int(issue_ages[0]), select, std_error[nearest, years])
