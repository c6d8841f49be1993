"""Actual against expected events, by count and by amount."""

from collections.abc import Sequence
from typing import Literal, get_args

import numpy as np
import polars as pl

from mortalitylab.diagnostics import AS_WARNINGS, Diagnostics
from mortalitylab.errors import InputError
from mortalitylab.estimation.arrays import columns, non_negative, refuse_several_bases, require
from mortalitylab.estimation.crude import poisson_limits
from mortalitylab.mortality.arrays import ZERO, Floats, check_choice, quietly
from mortalitylab.mortality.generational import GenerationalTable
from mortalitylab.mortality.model import MortalityModel, check_model
from mortalitylab.mortality.select import SelectTable

Method = Literal["exact", "annual", "distributed", "product_limit"]

_SQUARED = "central_exposure_amount_squared"
_VARIANCE = "variance"  # of the claims by amount


def table_rates(cells: pl.DataFrame, table: MortalityModel) -> Floats:
    """Each cell's q by its `age`, and `policy_year` and `year` if needed; NaN if there is none."""
    check_model("table", table)
    (age,) = columns("the cells", cells, "age")
    if isinstance(table, GenerationalTable):
        year = _clock(cells, "year", "generational", "one period of it")
        return table._improved(table_rates(cells, table.table), age, year)
    selected = ZERO
    if table._improves:
        raise InputError("Scale the base table, and then make it generational.")
    if table._select:
        policy_year = _clock(cells, "policy_year", "select", "its ultimate table")
        selected = age - policy_year + 1
    with quietly():
        unusable = age + 1 > table._known_until(selected)
        for objection in table._objections(age, selected):
            unusable |= objection.bad
        q, at = np.full(age.size, np.nan), ~unusable
        q[at] = -np.expm1(-table._hazard(age[at], np.array(1.0), (selected + 0 * age)[at]))
    if isinstance(table, SelectTable):  # after the select period, any issue age will do
        return np.where(age - selected >= table.q.shape[1], table_rates(cells, table.ultimate), q)
    return q


def _clock(cells: pl.DataFrame, name: str, kind: str, remedy: str) -> Floats:
    if name not in cells.columns or cells[name].has_nulls():
        raise InputError(f"A {kind} table needs a {name} in every cell. Add it, or use {remedy}.")
    (clock,) = columns("the cells", cells, name)
    if (clock < 1).any():
        raise InputError(f"{name} counts from 1, but a cell has {clock.min():g}.")
    return clock


def expected_events(
    cells: pl.DataFrame,
    table: MortalityModel,
    *,
    method: Method = "exact",
    _diagnostics: Diagnostics = AS_WARNINGS,
) -> pl.DataFrame:
    """Add to some cells the events that a table expects.

    Parameters
    ----------
    cells
        Rows with `age` and the exposure that `method` needs, as in a study's `exposure`. A select
        table also needs `policy_year`, and a generational one `year`.
    table
        The expected mortality: a table or a law.
    method
        "exact" gives `central_exposure` times -ln(1 - q). "annual" and "distributed" give
        `initial_exposure` times q. "product_limit" uses `product_limit_exposure` in its place, if
        the cells have it.

    Returns
    -------
    polars.DataFrame
        The cells with `expected_events` and, if they have amounts, `expected_events_amount`. Both
        are null, with a warning, where the table has no rate to use.
    """
    check_choice("method", method, get_args(Method))
    rate, exposure = table_rates(cells, table), "initial_exposure"
    if method == "product_limit" and _has(cells, "product_limit_exposure"):
        exposure = "product_limit_exposure"
    if method == "exact":
        rate, exposure = -np.log1p(-np.where(rate < 1, rate, np.nan)), "central_exposure"
    if (missing := np.isnan(rate)).any():
        ages = cells["age"].to_numpy()[missing]
        _diagnostics.warn(
            "cells_without_rate",
            f"{table.name or 'The table'} has no usable rate for {missing.sum():,} cells, at ages "
            f"from {ages.min():g} to {ages.max():g}. They are left out of actual against expected.",
        )
    weights = ["", "_amount"] if _has(cells, f"{exposure}_amount") else [""]
    return cells.with_columns(
        pl.Series(
            f"expected_events{weight}", columns("the cells", cells, exposure + weight)[0] * rate
        ).fill_nan(None)
        for weight in weights
    )


def actual_to_expected(
    cells: pl.DataFrame,
    table: MortalityModel | None = None,
    *,
    by: str | pl.Expr | Sequence[str | pl.Expr] = (),
    method: Method = "exact",
    level: float = 0.95,
) -> pl.DataFrame:
    """The ratio of actual to expected events, by count and by amount, with exact intervals.

    Parameters
    ----------
    cells
        Rows with `events`, and what `expected_events` needs. A ratio by amount also needs
        `events_amount`, `central_exposure_amount` and `central_exposure_amount_squared`.
    table
        The expected mortality. Leave it out if the cells already have `expected_events`.
    by
        The columns, or Polars expressions, to total by.
    method
        As in `expected_events`.
    level
        The confidence level of the intervals.

    Returns
    -------
    polars.DataFrame
        For each group: `events`, `expected_events`, `ratio`, `ratio_low`, `ratio_high`, and
        `events_left_out`, which are in cells with no rate. With amounts, it also has
        `events_amount`, `expected_events_amount`, `ratio_amount` with its `_low` and `_high`, and
        `effective_events`, the number of equal claims that would be as precise.
    """
    if table is not None:
        cells = expected_events(cells, table, method=method)
    terms = summands(cells)
    keys = [by] if isinstance(by, str | pl.Expr) else list(by)
    require("the cells", cells, *(key for key in keys if isinstance(key, str)))
    refuse_several_bases(cells, keys)
    rows = cells.select(*keys, **terms)
    labels = pl.selectors.by_index(range(rows.width - len(terms)))
    totals = rows.group_by(labels).sum().sort(labels) if keys else rows.sum()
    return with_ratios(totals, level)


def summands(cells: pl.DataFrame, within: Sequence[str] = ()) -> dict[str, pl.Expr]:
    """What each cell adds to the totals that `with_ratios` takes. See `typical_amount`."""
    columns("the cells", cells, "events")
    require("the cells", cells, "expected_events")
    non_negative(expected_events=cells["expected_events"].fill_null(0))
    rated = pl.col("expected_events").is_not_null()
    terms: dict[str, pl.Expr] = {
        name: pl.when(rated).then(name) for name in ("events", "expected_events")
    }
    terms["events_left_out"] = pl.when(~rated).then("events")
    if _has(cells, "expected_events_amount"):
        columns("the cells", cells, "events_amount")
        terms |= {n: pl.when(rated).then(n) for n in ("events_amount", "expected_events_amount")}
        terms[_VARIANCE] = pl.col("expected_events_amount") * typical_amount(cells, within)
    return {name: term.fill_null(0) for name, term in terms.items()}


def with_ratios(totals: pl.DataFrame, level: float = 0.95) -> pl.DataFrame:
    """Totals of `summands`, with their ratios and intervals."""
    events, expected = (totals[name].to_numpy() * 1.0 for name in ("events", "expected_events"))
    totals = totals.hstack(_ratios("", events, expected, level))
    if "expected_events_amount" not in totals.columns:
        return totals
    actual, expected, variance = totals["events_amount", "expected_events_amount", _VARIANCE]
    unit = (variance / expected).to_numpy()
    effective = actual.to_numpy() / unit
    ratios = _ratios("_amount", effective, expected.to_numpy() / unit, level)
    ratios = ratios.with_columns(effective_events=pl.Series(effective).fill_nan(None))
    return totals.drop(_VARIANCE).hstack(ratios)


def typical_amount(cells: pl.DataFrame, within: Sequence[str] = ()) -> pl.Expr:
    """E[amount^2] / E[amount] in each cell: the variance of its claims over their mean.

    A cell with no exposure takes the figure of all the cells that share its values of `within`.
    """
    plain, squared = columns("the cells", cells, "central_exposure_amount", _SQUARED)
    overall: float | pl.Expr = squared.sum() / plain.sum() if squared.any() else 1.0
    if within and not squared.all():
        share = pl.sum(_SQUARED) / pl.sum("central_exposure_amount")
        overall = pl.when(pl.sum(_SQUARED) > 0).then(share).otherwise(1.0).over(within)
    own = pl.col(_SQUARED) / pl.col("central_exposure_amount")
    return pl.when(pl.col(_SQUARED) > 0).then(own).otherwise(overall)


def _has(cells: pl.DataFrame, name: str) -> bool:
    return name in cells.columns and cells[name].null_count() < cells.height


def _ratios(weight: str, events: Floats, expected: Floats, level: float) -> pl.DataFrame:
    values = np.array([events, *poisson_limits(events, level)])
    values /= np.where(expected > 0, expected, np.nan)
    titles = [f"ratio{weight}{end}" for end in ("", "_low", "_high")]
    return pl.DataFrame(dict(zip(titles, values, strict=True)), nan_to_null=True)
