"""A group's crude rates by the study's method, held against the product-limit estimate."""

import numpy as np
import polars as pl

from mortalitylab.diagnostics import Diagnostics
from mortalitylab.estimation.crude import binomial_limits, crude_rates
from mortalitylab.study.group_data import Group

_UNSUITED = 0.05  # a method this far from the product-limit rate, and beyond chance, does not suit
_ENOUGH_EVENTS = 10


def crude_rates_of(
    group: Group, timing: pl.DataFrame | None, diagnostics: Diagnostics
) -> pl.DataFrame:
    """By age or, for another decrement than death, by policy year if the data has them."""
    by_policy_year = group.scope.decrement != "death" and not group.cells["policy_year"].has_nulls()
    clock, method = "policy_year" if by_policy_year else "age", group.scope.method
    totals = group.totals_by(clock)
    initial = totals["initial"] if method != "exact" else None
    rates = crude_rates(totals["deaths"], totals["exposure"], initial_exposure=initial)
    rates = totals.drop("deaths", "exposure", "initial").hstack(rates)
    if timing is None:
        return rates
    years = totals.select(rate_year=pl.col(clock).cast(pl.Int64)).join(
        timing.cast({"rate_year": pl.Int64}), "rate_year", "left", maintain_order="left"
    )
    if method == "product_limit":
        q = np.minimum(rates["q"].to_numpy(), 1)
        low, high = binomial_limits(
            q, np.fmin(years["size"].to_numpy(), totals["initial"].to_numpy()), 0.95
        )
        rates = rates.update(pl.DataFrame({"q": q, "q_low": low, "q_high": high}).fill_nan(None))
        _note_partial_years(years, clock, diagnostics)
    else:
        _warn_if_unsuited(rates, years, clock, method, diagnostics)
    return rates.with_columns(years["anniversary_share"])


def _note_partial_years(years: pl.DataFrame, clock: str, diagnostics: Diagnostics) -> None:
    if listed := ", ".join(map(str, years.filter(~pl.col("is_whole"))["rate_year"])):
        diagnostics.note(
            "year_partly_observed",
            f"Too few were at risk in part of the year at {clock.replace('_', ' ')} {listed}. That "
            "part takes the force of the rest, and an anniversary that too few reached has its "
            "share in the other years, so a shock there cannot be seen.",
        )


def _warn_if_unsuited(
    rates: pl.DataFrame, years: pl.DataFrame, clock: str, method: str, diagnostics: Diagnostics
) -> None:
    true, size = pl.col("true"), pl.col("size")
    gap = (pl.col("q").fill_null(1) - true).abs()
    missed = rates.with_columns(years["size"], true=years["q"]).filter(
        pl.col("events") >= _ENOUGH_EVENTS,
        gap > _UNSUITED * true,
        gap > 2 * (true * (1 - true) / size).sqrt(),
    )
    if missed.height:
        year, q, right = (
            missed.top_k(1, by=gap).select(clock, pl.col("q").fill_null(1), true).row(0)
        )
        diagnostics.warn(
            "method_unsuited",
            f'study.method = "{method}" does not suit these exits, which do not fall evenly over '
            f"the year: at {clock.replace('_', ' ')} {year} it gives {q:.1%}, and the "
            f"product-limit rate is {right:.1%}. Remove study.method to use that.",
        )
