"""From one group's cells to a closed table."""

from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl
from pydantic import ValidationError

from mortalitylab.diagnostics import AS_WARNINGS, Diagnostics
from mortalitylab.errors import ConvergenceError, InputError
from mortalitylab.estimation.arrays import columns, refuse_rows, with_deaths
from mortalitylab.estimation.events import EventTable
from mortalitylab.graduation import statistics
from mortalitylab.graduation.layout import Table
from mortalitylab.graduation.options import CLOSING_AGE, GraduationOptions
from mortalitylab.graduation.result import Graduation
from mortalitylab.graduation.task import GraduationTask
from mortalitylab.options import describe_mistakes

_ENOUGH_YEARS = 10.0
_ENOUGH_OF_PEAK = 0.05
_REACH_FROM_DEATHS = 10


def fitted_ages(cells: pl.DataFrame, options: GraduationOptions) -> tuple[int, int]:
    """The first and last age to fit: those asked for, or those that the cells support.

    A law takes every age observed. A smoother takes the first to the last age that has 10 years
    of exposure (or 5% of the best-observed age's, if less) and is within 10 years of the deaths.
    """
    totals = cells.group_by("age").agg(pl.col("exposure", "deaths").sum())
    age, exposure, deaths = (column.to_numpy() for column in totals)
    if options.definition.trims_thin_ages and deaths.any():
        dying = age[deaths > 0]
        supported = (
            (exposure >= min(_ENOUGH_YEARS, _ENOUGH_OF_PEAK * exposure.max()))
            & (age >= dying.min() - _REACH_FROM_DEATHS)
            & (age <= dying.max() + _REACH_FROM_DEATHS)
        )
        age = age[supported] if supported.any() else age
    first, last = options.ages or (int(age.min()), int(age.max()))
    return min(first, CLOSING_AGE - 1), min(last, CLOSING_AGE - 1)


def graduate(
    cells: pl.DataFrame,
    *,
    lives: EventTable | None = None,
    below: Table | None = None,
    standard: Table | None = None,
    **options: Any,
) -> Graduation:
    """Graduate one group's crude rates into a closed life table, as a study does.

    Parameters
    ----------
    cells
        Rows with `age`, `deaths` and central `exposure`. They also need `policy_year` for
        `select_years` or a select `standard`, and `year` for `by_year`.
    lives
        The individual lives. If they are given, a law is fitted to them and not to the cells.
    below
        A table for the ages below those fitted, whose force is scaled to join.
    standard
        The standard table of `method="credibility"` or `closing="standard"`.
    **options
        Keys of a study's [graduation] section, such as `method`, `ages`, `order`, `smoothing` and
        `closing`. The default method is "whittaker". For "model", use `fit_model`.

    Returns
    -------
    Graduation
        The rates with their intervals. `to_table` gives the table to value on.
    """
    try:
        chosen = GraduationOptions(**options)
    except ValidationError as error:
        raise InputError(f"These options cannot be used:\n{describe_mistakes(error)}") from None
    for name, table in {"below": below, "standard": standard}.items():
        if not isinstance(table, Table | None):
            raise InputError(f"{name} must be an ultimate or a select table, as from read_table.")
    if not isinstance(lives, EventTable | None):
        raise InputError("lives must be an EventTable; EventTable.from_lives builds one.")
    if chosen.definition.whole_study:
        raise InputError(
            f"method={chosen.method!r} needs a whole study, and not one group's cells."
        )
    if chosen.margin is not None:
        raise InputError("margin is for a study. Here, use the table's scaled(1 + margin).")
    if chosen.needs_standard != (standard is not None):
        raise InputError("standard goes with method='credibility' or closing='standard'.")
    return graduate_cells(with_deaths(cells), lives, chosen, below, standard=standard)


def graduate_cells(
    cells: pl.DataFrame,
    lives: EventTable | None,
    options: GraduationOptions,
    below: Table | None = None,
    *,
    standard: Table | None = None,
    diagnostics: Diagnostics = AS_WARNINGS,
) -> Graduation:
    """Graduate one group, once the options are checked and their tables are read."""
    age, _, _ = columns("the cells", cells, "age", "deaths", "exposure")
    refuse_rows(age % 1 != 0, "has an age that is not whole")
    if options.method == "none" or cells.is_empty():
        raise InputError("There is nothing to graduate: the method is 'none', or no cell is given.")
    first, last = fitted_ages(cells, options)
    cells = cells.cast({"age": pl.Int64}).filter(pl.col("age").is_between(first, last))
    observed = cells.filter(pl.col("exposure") > 0)["age"].unique().sort().to_list()
    if len(observed) < (1 if options.definition.scaled_by else 2):
        raise ConvergenceError(f"Fewer than two of the ages {first} to {last} have exposure.")

    task = GraduationTask(
        cells, lives, options, (first, last), (observed[0], observed[-1]), below, standard
    )
    method = options.definition.function
    result: Graduation = method(task)
    # A smoother takes some of the extra variance for signal, so the two are found in turn.
    for _ in range(50 if options.overdispersion else 0):
        deviations = statistics.standardised_deviations(*result._actual_and_expected(cells))
        freedom = deviations.size - result.degrees_of_freedom
        dispersion = max(float(deviations @ deviations) / freedom, 1.0) if freedom >= 1 else 1.0
        if dispersion <= 1.001 * task.dispersion:
            break
        result = method(task := replace(task, dispersion=dispersion))

    if not options.definition.scaled_by:
        if task.observed != (first, last):
            diagnostics.warn(
                "ages_extrapolated",
                f"The data covers ages {observed[0]} to {observed[-1]}; the rest of {first} to "
                f"{last} is extrapolated.",
            )
        if np.diff(result.rates.filter(pl.col("age") <= last)["q"])[-1] < 0:
            diagnostics.warn(
                "rates_falling",
                f"The graduated rates are falling at {last}, where the closing rule takes over.",
            )
        if first == 0:
            _warn_of_infants(result, cells, diagnostics)
    elif left_out := cells.filter(pl.Series(result._rates_for(cells)).is_nan()).height:
        diagnostics.warn(
            "cells_without_standard",
            f"graduation.standard has no rate for {left_out} cells, which are left out.",
        )
    return result


def _warn_of_infants(result: Graduation, cells: pl.DataFrame, diagnostics: Diagnostics) -> None:
    actual, expected = (each.sum() for each in result._actual_and_expected(cells.filter(age=0)))
    if actual > max(1.1 * expected, expected + 3 * np.sqrt(expected * result.dispersion)):
        diagnostics.warn(
            "infant_rate_smoothed",
            f"The rate at age 0 is {expected / actual:.0%} of the crude one, since no smooth curve "
            "can follow it. Leave out graduation.order, smoothing and method, so that age 0 keeps "
            "its own rate, or begin graduation.ages at 1.",
        )
