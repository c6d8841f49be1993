"""How a pension rises: at a fixed rate, or with the expected path of inflation within limits."""

import calendar
import datetime as dt
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mortalitylab.mortality.arrays import SAME_TIME, Floats
from mortalitylab.valuation.interest import Discounting
from mortalitylab.valuation.pensions.rules import Limits

_YEARS = np.arange(201.0)  # longer than anyone is followed


@dataclass(frozen=True, eq=False)
class Index:
    """One rule for rises. Times are in years from the valuation date."""

    rule: float | Limits
    inflation: Discounting | None

    def rise(self, start: Floats, stop: Floats, years: Floats) -> Floats:
        """The growth between two times `years` apart, with the limits on the whole of it."""
        if self._rate is not None:
            return np.asarray((1 + self._rate) ** years)
        low, high = self._limits
        growth = np.exp(self._log_prices(stop)) * np.exp(-self._log_prices(start))
        if low:
            np.maximum(growth, low**years, out=growth)
        return np.asarray(np.minimum(growth, high**years, out=growth))

    def since_now(self, t: Floats) -> Floats:
        """The growth until `t`, with the limits on the whole of it."""
        return self.rise(np.zeros(1), t, t)

    def yearly(self, dates: Floats) -> Floats:
        """The level after a rise on each of some dates (the last axis), a year apart."""
        rises = self.rise(dates - 1, dates, np.ones(dates.shape))
        return rises.cumprod(axis=-1)

    def compounded(self, t: Floats) -> Floats:
        """The growth until `t`, with the limits on each year from now."""
        if self._rate is not None:
            return np.asarray((1 + self._rate) ** t)
        levels = np.append(0, np.log(self.yearly(_YEARS[1:])))
        return np.asarray(np.exp(np.interp(t, _YEARS, levels)))

    @cached_property
    def is_steady(self) -> bool:
        """Whether each limit binds always or never, so that a `rise` is a ratio of levels."""
        if self._rate is not None:
            return True
        (low, high), months = self._limits, np.arange(12 * _YEARS[-1]) / 12
        rates = np.exp(12 * np.diff(self._log_prices(months)))
        return np.unique(np.sign(rates - rates.clip(low, high))).size == 1

    @cached_property
    def _rate(self) -> float | None:
        """The yearly rise, if it is always the same."""
        if not isinstance(self.rule, Limits):
            return self.rule
        assert self.inflation is not None  # a linked rule without it has been refused
        if self.inflation.curve is not None:
            return None
        return float(np.clip(np.exp(self.inflation.force) + self.rule.margin, *self._limits)) - 1

    @property
    def _limits(self) -> tuple[float, float]:
        assert isinstance(self.rule, Limits)
        floor, cap = self.rule.floor, self.rule.cap
        return 0.0 if floor is None else 1 + floor, np.inf if cap is None else 1 + cap

    def _log_prices(self, t: Floats) -> Floats:
        """With the margin added to each year's inflation. The year just ended is as the next."""
        assert self.inflation is not None
        assert isinstance(self.rule, Limits)
        forces = np.diff(-self.inflation.log_discount(_YEARS))
        raised = np.log(np.exp(forces) + self.rule.margin)
        ahead = np.maximum(t, 0)
        logs = raised[0] * (t - ahead) - self.inflation.log_discount(ahead)
        if self.rule.margin:
            logs = logs + np.interp(ahead, _YEARS, np.append(0, (raised - forces).cumsum()))
        return np.asarray(logs)


def _years_until(start: dt.date, stop: dt.date) -> float:
    """In months of equal length, so that a date on which a monthly pension is paid is exact."""

    def months(day: dt.date) -> float:
        days = calendar.monthrange(day.year, day.month)[1]
        return 12 * (day.year - start.year) + day.month + (day.day - 1) / days

    return (months(stop) - months(start)) / 12


def next_increase(month_and_day: str, today: dt.date) -> float:
    """The years to the next increase date. One that falls today is already in the pensions."""
    years = _years_until(today, dt.date.fromisoformat(f"{today.year}-{month_and_day}"))
    return years if years > SAME_TIME else years + 1
