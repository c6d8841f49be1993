"""Kaplan-Meier and Nelson-Aalen, with late entry."""

import math
import warnings
from typing import Literal

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from mortalitylab.errors import InputError, MortalityLabWarning
from mortalitylab.estimation.arrays import Floats, non_negative, normal_score
from mortalitylab.estimation.events import TIE_TOLERANCE, EventTable


def kaplan_meier(
    table: EventTable,
    *,
    ages: ArrayLike | None = None,
    from_age: float | None = None,
    level: float = 0.95,
) -> pl.DataFrame:
    """Survival S = prod(1 - d/n), with Greenwood's standard error and a log-log interval.

    One row for each of `ages` (default: each age with an event), given survival to `from_age`.
    The error and the interval are null where S is 0.
    """
    steps = _Steps(table, ages, from_age)
    _warn_of_gaps(table, steps.from_age)
    _warn_of_extinction(table, steps.from_age)
    deaths, lives = steps.deaths, steps.lives
    with np.errstate(divide="ignore", invalid="ignore"):
        log_km = steps.accumulate(np.log1p(-deaths / lives))
        log_se = np.sqrt(steps.accumulate(deaths / (lives * (lives - deaths))))
        spread = np.exp(normal_score(level) * np.where(log_km < 0, log_se / -log_km, 0))
        km = np.exp(log_km)
        low, high = np.exp(log_km * spread), np.exp(log_km / spread)
        return steps.frame(km=km, km_se=km * log_se, km_low=low, km_high=high)


def nelson_aalen(
    table: EventTable,
    *,
    ages: ArrayLike | None = None,
    from_age: float | None = None,
    variance: Literal["aalen", "klein"] = "aalen",
    level: float = 0.95,
) -> pl.DataFrame:
    """The cumulative hazard H = sum(d/n), with a log-transformed interval.

    Aalen's variance is sum(d/n^2) and Klein's sum(d(n-d)/n^3). Rows are as in `kaplan_meier`.
    """
    if variance not in ("aalen", "klein"):
        raise InputError(f"variance is {variance!r}; it must be 'aalen' or 'klein'.")
    steps = _Steps(table, ages, from_age)
    _warn_of_gaps(table, steps.from_age)
    hazard = steps.deaths / steps.lives
    na = steps.accumulate(hazard)
    se = np.sqrt(steps.accumulate(hazard / steps.lives * (1 - hazard * (variance == "klein"))))
    spread = np.exp(normal_score(level) * se / np.where(na > 0, na, 1))
    return steps.frame(na=na, na_se=se, na_low=na / spread, na_high=na * spread)


class _Steps:
    """The ages at which a curve steps, and those at which it is read."""

    def __init__(self, table: EventTable, ages: ArrayLike | None, from_age: float | None) -> None:
        self.from_age = 0.0 if from_age is None else non_negative(from_age=from_age)[0].item()
        stepping = (table.events > 0) & (table.age > self.from_age + TIE_TOLERANCE)
        self.deaths, self.lives = table.events[stepping], table.at_risk[stepping]
        self._table = table
        self._ages = table.age[stepping] if ages is None else non_negative(ages=ages)[0]
        self._taken = np.searchsorted(table.age[stepping], self._ages + TIE_TOLERANCE)

    def accumulate(self, increments: Floats) -> Floats:
        return np.concatenate([[0.0], np.cumsum(increments)])[self._taken]

    def frame(self, **columns: Floats) -> pl.DataFrame:
        table = self._table
        row = np.searchsorted(table.age, self._ages - TIE_TOLERANCE)
        on_row = np.append(table.age, np.inf)[row] <= self._ages + TIE_TOLERANCE
        counts = {
            "at_risk": np.append(table.at_risk, 0)[row],
            "events": np.append(table.events, 0)[row] * on_row,
        }
        return pl.DataFrame({"age": self._ages, **counts, **columns}).fill_nan(None)


def _warn_of_gaps(table: EventTable, from_age: float) -> None:
    ends = np.flatnonzero((table.at_risk <= 0) & (table.age > from_age + TIE_TOLERANCE))
    ends = ends[ends > 0]
    if ends.size:
        others = f" (and in {ends.size - 1} more gaps)" if ends.size > 1 else ""
        warnings.warn(
            f"Nobody was observed from {table.age[ends[0] - 1]:g} to {table.age[ends[0]]:g}"
            f"{others}; the survival curves assume that nobody would have died then.",
            MortalityLabWarning,
            stacklevel=3,
        )


def _warn_of_extinction(table: EventTable, from_age: float) -> None:
    extinct = (table.events > 0) & (table.events == table.at_risk)
    ages = table.age[:-1][extinct[:-1]]
    ages = ages[ages > from_age + TIE_TOLERANCE]
    if ages.size:
        later = math.ceil(ages[-1]) if math.ceil(ages[-1]) < table.age[-1] else ages[-1]
        warnings.warn(
            f"Everyone at risk at {ages[0]:g} died, so Kaplan-Meier survival is 0 from there, "
            f"though other lives enter later. Start later: from_age = {later:g} or above.",
            MortalityLabWarning,
            stacklevel=3,
        )
