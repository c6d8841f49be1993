"""A study's analyses of individual lives: proportional hazards, and moves between states."""

import numpy as np
import polars as pl

from mortalitylab.diagnostics import Diagnostics
from mortalitylab.errors import ConvergenceError, InputError
from mortalitylab.estimation.multistate import Intensities, aalen_johansen
from mortalitylab.estimation.regression import cox_regression, log_rank
from mortalitylab.ingest.options import Scope
from mortalitylab.study.analysis.actual_expected import (
    coefficient_rows,
    commonest,
    in_users_names,
    varying_labels,
    warn_of_no_regression,
)


def proportional_hazards(
    stays: pl.DataFrame, scope: Scope, diagnostics: Diagnostics
) -> list[pl.DataFrame]:
    """Rows for `risk_factors`: Cox regression on every label, and a log-rank test of each."""
    stays, terms = varying_labels(stays, scope)
    if not terms:
        raise InputError("analysis.cox needs a `by` column or a factor with two values or more.")
    stays = stays.with_columns(event=(pl.col("cause") == scope.decrement).fill_null(False))
    if not stays["event"].any():
        diagnostics.warn("no_regression", "With no events there is no Cox regression.")
        return []
    tests = [
        {
            "factor_name": scope.label_names[term],
            "statistic": test.statistic,
            "p_value": test.p_value,
        }
        for term in terms
        for test in [log_rank(stays, term)]
    ]
    rows = [pl.DataFrame(tests).with_columns(model=pl.lit("log_rank"))]
    reference, found = commonest(stays, terms, pl.len()), Diagnostics()
    try:
        fit = cox_regression(stays, terms, reference=reference, _diagnostics=found)
    except (ConvergenceError, InputError) as error:
        warn_of_no_regression("Cox", error, scope, diagnostics)
        return rows
    diagnostics.extend(in_users_names(each, scope) for each in found)
    return [coefficient_rows("cox", fit, reference, scope), *rows]


def transitions(
    stays: pl.DataFrame, state: str | None, from_age: float | None, band: int
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """One group's state probabilities at whole ages, and its intensities by age band.

    `state` is the column of the state that a stay is in; without one, all are in `active`.
    """
    moves = stays.select(
        (pl.col(state).str.to_lowercase() if state else pl.lit("active")).alias("from"),
        *(["id"] if stays["id"].count() else []),
        to="cause",
        start="entry_age",
        stop="exit_age",
    )
    first, last = moves.select(pl.min("start"), pl.max("stop")).row(0)
    start = min(max(first, from_age or 0), last)
    ages = np.arange(np.ceil(start), np.floor(last) + 1)
    probabilities = aalen_johansen(moves, ages if ages.size else [last], start=start)
    rates = Intensities.from_stays(moves, bands=np.arange(0, last + band, band)).rates
    return (
        probabilities.select("probability", "std_error", age="time", to_state="state"),
        rates.filter(pl.col("exposure") > 0).select(
            "events",
            "std_error",
            from_state="from",
            to_state="to",
            from_age="start",
            to_age="stop",
            central_exposure="exposure",
            mu="rate",
            mu_low="low",
            mu_high="high",
        ),
    )
