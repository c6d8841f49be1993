"""How much each payment is, and what it is worth once discounted."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mortalitylab.mortality.arrays import ArrayMap, Floats, on_arrays
from mortalitylab.mortality.numerics.quadrature import yearly
from mortalitylab.mortality.numerics.streams import Weight
from mortalitylab.valuation.interest import Discounting

Schedule = Floats | Callable[[Any], Any] | None


@dataclass(frozen=True, eq=False)
class Amounts:
    """(1 + increase k)(1 + growth)^k in year k, times a list by year or a function of time."""

    increase: Floats
    growth: Floats
    schedule: Schedule = None

    @property
    def level(self) -> bool:
        return not (self.steps_yearly or callable(self.schedule))

    @property
    def steps_yearly(self) -> bool:
        listed = isinstance(self.schedule, np.ndarray)
        return bool(listed or self.increase.any() or self.growth.any())

    def before_growth(self, t: Floats, year: Floats) -> Floats:
        amount = 1 + self.increase * year
        if callable(self.schedule):
            return amount * on_arrays("amounts", self.schedule, t)
        if self.schedule is not None:
            return amount * self.schedule.take(year.astype(np.intp), mode="clip")
        return amount

    def map(self, change: ArrayMap) -> "Amounts":
        return Amounts(change(self.increase), change(self.growth), self.schedule)


@dataclass(frozen=True, eq=False)
class Discounted(Weight):
    amounts: Amounts
    interest: Discounting

    def __call__(self, t: Floats, year: Floats) -> Floats:
        if self.amounts.level:
            return np.exp(self.interest.log_discount(t))
        return self.amounts.before_growth(t, year) * np.exp(self._exponent(t, year))

    def log_size(self, t: Floats, year: Floats) -> Floats:
        # An amount that is 0 for now may not stay so, and must not end the search for a horizon.
        amount = np.maximum(np.abs(self.amounts.before_growth(t, year)), 1)
        return np.log(amount) + self._exponent(t, year)

    def _exponent(self, t: Floats, year: Floats) -> Floats:
        return self.interest.log_discount(t) + year * np.log1p(self.amounts.growth)

    def decay(self) -> Floats | None:
        return self.interest.force if self.amounts.level and not self.interest.curve else None

    def steps_yearly(self) -> bool:
        return self.amounts.steps_yearly

    def breaks(self, start: float, stop: float) -> Floats:
        years = yearly(0, start, stop)
        if self.interest.curve is None:
            return years
        origin = float(self.interest.origin)
        corners = self.interest.curve._breaks + origin
        return np.concatenate([years, yearly(origin, start, stop), corners])

    def arrays(self) -> list[Floats]:
        amounts, interest = self.amounts, self.interest
        return [amounts.increase, amounts.growth, interest.force, interest.origin]

    def map(self, change: ArrayMap) -> "Discounted":
        return Discounted(self.amounts.map(change), self.interest.map(change))
