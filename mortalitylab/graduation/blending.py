"""Graduation by credibility: a standard table's force times a multiple, level or by age."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from mortalitylab.errors import ConvergenceError
from mortalitylab.estimation.credibility import Credibility, buhlmann_straub, limited_fluctuation
from mortalitylab.estimation.expected import table_rates
from mortalitylab.graduation.curve import ForceCurve, log_force
from mortalitylab.graduation.layout import Sampler, Table, TableLayout
from mortalitylab.graduation.options import CLOSING_AGE, GraduationOptions
from mortalitylab.graduation.result import Graduation
from mortalitylab.graduation.task import GraduationTask, rows_for_fits
from mortalitylab.mortality.arrays import Floats
from mortalitylab.mortality.select import SelectTable

_AGES = np.arange(CLOSING_AGE + 1)
_WIDEST = 1.0  # the standard error of a log multiple about which the data says nothing


def blend(task: GraduationTask) -> Graduation:
    """One multiple for all ages; with `band`, each band's then leans on that one."""
    options, standard = task.options, cast(Table, task.standard)
    force = np.exp(log_force(table_rates(task.cells, standard)))
    rated = np.isfinite(force)
    age, deaths, exposure = task.cells["age", "deaths", "exposure"].filter(rated).to_numpy().T
    deaths, expected = deaths / task.dispersion, exposure * force[rated] / task.dispersion
    if not expected.any():
        raise ConvergenceError("graduation.standard expects no deaths at the ages observed.")

    actual, total = deaths.sum(), expected.sum()
    overall = _credibility(options, np.array([actual]), np.array([total]), 1.0)
    z, multiple = np.ravel(overall.z)[0], np.ravel(overall.estimate)[0]
    # The whole error, not just the part that credibility lets in: the standard may be wrong too.
    error = np.hypot(max(actual, 1) ** 0.5 / total, multiple - actual / total) / multiple
    log_multiple = np.full(_AGES.size, np.log(multiple))
    root, freedom = np.full((_AGES.size, 1), min(error, _WIDEST)), float(z)
    found = {"actual_to_expected": actual / total, "credibility": z, "multiple": multiple}

    if options.band:
        starts, band = np.unique((age - age % options.band)[expected > 0], return_inverse=True)
        weighed = (deaths, expected, expected * age)
        actual, total, middle = (
            np.bincount(band, values[expected > 0]).astype(np.float64) for values in weighed
        )
        z, multiples, _ = _credibility(options, actual, total, multiple)
        # Between the bands' middles the log multiple is a straight line.
        shares = np.transpose(
            [np.interp(_AGES, middle / total, unit) for unit in np.eye(total.size)]
        )
        log_multiple = shares @ np.log(multiples)
        own = np.minimum(z * np.sqrt(actual) / total / multiples, _WIDEST)
        root = np.column_stack([root * (shares @ (1 - np.asarray(z)))[:, None], shares * own])
        freedom += float(np.sum(z)) * (1 - 1 / total.size)
        labels = [f"multiple_{start:g}" for start in starts]
        found |= dict(zip(labels, np.ravel(multiples), strict=True))

    sampler = scaled_standard(task, log_multiple, root)
    return task.result(sampler, rows_for_fits("credibility", **found), freedom)


def scaled_standard(task: GraduationTask, log_multiple: Floats, root: Floats) -> Sampler:
    """The task's standard with its force scaled at each age from 0 to 120, then closed."""
    lay_out = partial(_lay_out, cast(Table, task.standard), task.completer())
    return Sampler(log_multiple, root, lay_out)


def _credibility(
    options: GraduationOptions, actual: Floats, expected: Floats, complement: float
) -> Credibility:
    ratios = actual / expected
    if options.credibility == "buhlmann_straub":
        return buhlmann_straub(ratios, expected, complement=complement)
    return limited_fluctuation(
        ratios, actual, full_credibility=options.full_credibility, complement=complement
    )


def _lay_out(
    standard: Table,
    complete: Callable[[ForceCurve], ForceCurve],
    log_multiple: Floats,
    std_error: Floats,
) -> TableLayout:
    curve = ForceCurve.from_table(
        standard.ultimate if isinstance(standard, SelectTable) else standard
    )
    ages = slice(curve.first_age, curve.first_age + curve.log_mu.size)
    scaled = replace(curve, log_mu=curve.log_mu + log_multiple[ages], std_error=std_error[ages])
    ultimate = complete(scaled)
    if not isinstance(standard, SelectTable):
        return TableLayout(ultimate)
    age = standard.start_age + np.indices(standard.q.shape).sum(axis=0)
    select = log_force(standard.q) + log_multiple.take(age, mode="clip")
    closing = ultimate.log_mu.take(age - ultimate.first_age, mode="clip")
    select = np.where(age >= ages.stop, closing, select)
    select[age > CLOSING_AGE] = np.nan
    return TableLayout(ultimate, standard.start_age, select, std_error.take(age, mode="clip"))
