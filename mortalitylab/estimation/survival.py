"""Kaplan-Meier and Nelson-Aalen, with late entry."""

import math
from typing import Literal

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from mortalitylab.diagnostics import AS_WARNINGS, Diagnostics, Personal
from mortalitylab.errors import InputError
from mortalitylab.estimation.arrays import non_negative, normal_score
from mortalitylab.estimation.events import TIE_TOLERANCE, EventTable
from mortalitylab.mortality.arrays import Floats, check_choice, number

Interval = Literal["log", "linear"]

_THIN_END = 0.05  # of the exposure: what happens beyond that is a note, and not a warning


def kaplan_meier(
    lives: EventTable,
    *,
    ages: ArrayLike | None = None,
    from_age: float | None = None,
    level: float = 0.95,
    interval: Interval = "log",
    _diagnostics: Diagnostics = AS_WARNINGS,
) -> pl.DataFrame:
    """The Kaplan-Meier estimate of survival, with Greenwood's standard error.

    Survival is the product of 1 - d/n, for the d events among n lives at risk at each age.

    Parameters
    ----------
    lives
        The lives observed, which may enter late.
    ages
        The ages at which to give the estimate; by default each age with an event.
    from_age
        The age to which survival is taken as given.
    level
        The confidence level of the intervals.
    interval
        "log" for an interval on the log-log scale, or "linear".

    Returns
    -------
    polars.DataFrame
        `age`, `at_risk`, `events`, `km`, `km_se`, `km_low` and `km_high`. The error and the
        interval are null where survival is 0.
    """
    steps = _Steps(lives, ages, from_age)
    _warn_of_gaps(lives, steps.from_age, _diagnostics)
    _warn_of_extinction(lives, steps.from_age, _diagnostics)
    deaths, at_risk = steps.deaths, steps.at_risk
    with np.errstate(divide="ignore", invalid="ignore"):
        log_km = steps.accumulate(np.log1p(-deaths / at_risk))
        log_se = np.sqrt(steps.accumulate(deaths / (at_risk * (at_risk - deaths))))
        return steps.frame(**_survival("km", -log_km, log_se, level, interval))


def nelson_aalen(
    lives: EventTable,
    *,
    ages: ArrayLike | None = None,
    from_age: float | None = None,
    variance: Literal["aalen", "klein"] = "aalen",
    level: float = 0.95,
    interval: Interval = "log",
    _diagnostics: Diagnostics = AS_WARNINGS,
) -> pl.DataFrame:
    """The Nelson-Aalen estimate of the cumulative hazard, and the survival that it implies.

    The cumulative hazard is the sum of d/n, for the d events among n lives at risk at each age.

    Parameters
    ----------
    lives, ages, from_age
        As in `kaplan_meier`.
    variance
        "aalen" for the sum of d/n^2, or "klein" for the sum of d(n - d)/n^3.
    level
        The confidence level of the intervals.
    interval
        "log" for an interval on the log of the hazard, or "linear".

    Returns
    -------
    polars.DataFrame
        `age`, `at_risk`, `events`, the hazard `na` and `survival`. The last two each have a column
        ending `_se`, `_low` and `_high`.
    """
    check_choice("variance", variance, ("aalen", "klein"))
    steps = _Steps(lives, ages, from_age)
    _warn_of_gaps(lives, steps.from_age, _diagnostics)
    hazard = steps.deaths / steps.at_risk
    na = steps.accumulate(hazard)
    se = np.sqrt(steps.accumulate(hazard / steps.at_risk * (1 - hazard * (variance == "klein"))))
    low, high = _limits(na, se, level, interval)
    survival = _survival("survival", na, se, level, interval)
    return steps.frame(na=na, na_se=se, na_low=low, na_high=high, **survival)


def _limits(value: Floats, error: Floats, level: float, interval: Interval) -> list[Floats]:
    check_choice("interval", interval, ("log", "linear"))
    margin = normal_score(level) * error
    if interval == "linear":
        return [value - margin, value + margin]
    spread = np.exp(margin / np.where(value > 0, value, 1))
    return [value / spread, value * spread]


def _survival(
    name: str, hazard: Floats, error: Floats, level: float, interval: Interval
) -> dict[str, Floats]:
    """The columns of exp(-hazard), given the hazard's standard error."""
    alive = np.exp(-hazard)
    if interval == "linear":
        low, high = _limits(alive, alive * error, level, interval)
    else:
        high, low = (np.exp(-limit) for limit in _limits(hazard, error, level, interval))
    return {name: alive, f"{name}_se": alive * error, f"{name}_low": low, f"{name}_high": high}


class _Steps:
    """The ages at which a curve steps, and those at which it is read."""

    def __init__(self, table: EventTable, ages: ArrayLike | None, from_age: float | None) -> None:
        if not isinstance(table, EventTable):
            raise InputError("lives must be an EventTable; EventTable.from_lives builds one.")
        self.from_age = 0.0 if from_age is None else number("from_age", from_age, at_least=0)
        stepping = np.flatnonzero(table.events > 0)
        stepping = stepping[table.age[stepping] > self.from_age + TIE_TOLERANCE]
        self.deaths, self.at_risk = table.events[stepping], table.at_risk[stepping]
        self._table = table
        self._ages = table.age[stepping] if ages is None else non_negative(ages=ages)[0]
        self._taken = np.searchsorted(table.age[stepping], self._ages + TIE_TOLERANCE)

    def accumulate(self, increments: Floats) -> Floats:
        return np.concatenate([[0.0], np.cumsum(increments)])[self._taken]

    def frame(self, **columns: Floats) -> pl.DataFrame:
        table = self._table
        row = np.searchsorted(table.age, self._ages - TIE_TOLERANCE)
        observed, row = row < table.age.size, np.minimum(row, table.age.size - 1)
        on_row = observed & (table.age[row] <= self._ages + TIE_TOLERANCE)
        counts = {"at_risk": table.at_risk[row] * observed, "events": table.events[row] * on_row}
        return pl.DataFrame({"age": self._ages, **counts, **columns}, nan_to_null=True)


def _share_before(table: EventTable) -> Floats:
    """The share of all the exposure that comes before each age of the table."""
    years = np.cumsum(table.at_risk * np.diff(table.age, prepend=table.age[0]))
    return np.asarray(years / years[-1])


def _warn_of_gaps(table: EventTable, from_age: float, diagnostics: Diagnostics) -> None:
    ends = np.flatnonzero((table.at_risk <= 0) & (table.age > from_age + TIE_TOLERANCE))
    ends = ends[ends > 0]
    if ends.size:
        first, last = table.age[ends[0] - 1 : ends[0] + 1]
        rough = f"from about {int(first)} to about {int(last)}"
        if int(first) == int(last):
            rough = f"for a time at age {int(first)}"
        others = f" (and in {ends.size - 1} more gaps)" if ends.size > 1 else ""
        before = _share_before(table)[ends]
        say = (
            diagnostics.warn
            if np.minimum(before, 1 - before).max() > _THIN_END
            else diagnostics.note
        )
        say(
            "observation_gap",
            f"Nobody was observed <when>{others}; the survival curves assume no events then.",
            when=Personal(f"from {first:g} to {last:g}", rough),
        )


def _warn_of_extinction(table: EventTable, from_age: float, diagnostics: Diagnostics) -> None:
    extinct = (table.events > 0) & (table.events == table.at_risk)
    ages = table.age[:-1][extinct[:-1]]
    ages = ages[ages > from_age + TIE_TOLERANCE]
    if ages.size:
        later = math.ceil(ages[-1]) if math.ceil(ages[-1]) < table.age[-1] else ages[-1]
        after = 1 - _share_before(table)[np.searchsorted(table.age, ages[0])]
        say = diagnostics.warn if after > _THIN_END else diagnostics.note
        say(
            "survival_reaches_zero",
            "Everyone at risk at <age> had the event, so Kaplan-Meier survival is 0 from "
            "there, though other lives enter later. Start later: from_age = <later> or above.",
            age=Personal(f"{ages[0]:g}", f"about {int(ages[0])}"),
            later=Personal(f"{later:g}", f"{math.ceil(later)}"),
        )
