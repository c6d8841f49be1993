"""A scheme's members as arrays, and the tables that they follow."""

from dataclasses import dataclass, fields
from functools import lru_cache
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mortalitylab.errors import InputError
from mortalitylab.mortality.adjusted import Adjusted
from mortalitylab.mortality.arrays import SAME_TIME, ZERO, Floats, Indices, Mask
from mortalitylab.mortality.model import MortalityModel, check_model
from mortalitylab.mortality.numerics.joint import HOW_TO_CLOSE
from mortalitylab.mortality.numerics.yearly import YearlyRates

STATUSES = ("active", "deferred", "pensioner", "dependant")
ACTIVE, DEFERRED, PENSIONER, DEPENDANT = range(4)
TABLE_NAMES = (
    "table",
    "pre_retirement_table",
    "ill_health_table",
    "spouse_table",
    "dependant_table",
)

_NEGLIGIBLE = 1e-14
_DECADES = np.arange(10.0, 200, 10)


@dataclass(frozen=True, eq=False)
class People:
    """One value for each member, as a column so that it broadcasts over times."""

    status: Floats
    age: Floats
    service: Floats  # in this tranche
    earlier_service: Floats  # in the tranches before it, which counts for `service_weights`
    total_service: Floats
    accruing: Floats  # 1 if future service counts in this tranche, and else 0
    accrual: Floats  # a multiple of the rules' accrual
    salary: Floats
    past_earnings: Floats
    pension: Floats
    guarantee: Floats  # the years left, for a pensioner
    spouse_share: Floats  # of the pension, times the chance that there is a spouse
    spouse_older: Floats

    @classmethod
    def of(cls, size: int, **columns: Any) -> "People":
        """From a number or a row of numbers for each field. Those left out are 0."""
        given = (np.asarray(columns.get(each.name, 0), np.float64) for each in fields(cls))
        return cls(*(np.broadcast_to(column, size)[:, None] for column in given))

    def take(self, rows: Indices | Mask) -> "People":
        return People(*(getattr(self, each.name)[rows] for each in fields(self)))


@dataclass(frozen=True)
class Mortality:
    """A table, and the argument that gave it."""

    name: str
    model: MortalityModel
    spared: float = 0.0  # the years from now in which nobody dies

    def cohort(self, age_now: Floats) -> Floats:
        """What tells apart the rates of lives who reach one age in different years."""
        return self.model._track(age_now, 0 * age_now) if self.model._select else ZERO

    def survival(self, age_now: Floats, start: Floats, stop: Floats) -> Floats:
        """From one age to another, of lives aged `age_now`. It is 1 if the second is not later."""
        start = np.maximum(start, age_now + self.spared) if self.spared else start
        cohort, later = self.cohort(age_now), stop > start
        if not later.any():
            return np.ones(later.shape)
        self._check_covers(cohort, start, stop)
        alive = self.model._survival(start, np.maximum(stop - start, 0), cohort)
        return np.where(later, np.fmax(alive, 0), 1.0)  # NaN is a start that nobody reaches

    def along(
        self, age_now: Floats, start: Floats, first: Floats, count: int, per_year: int
    ) -> Floats:
        """As `survival`, to each of `count` ages that come `per_year` to a year from `first`."""
        model, multiple, shift = self.model, 1.0, 0.0
        while isinstance(model, Adjusted) and not model.extra_force:
            multiple, shift = multiple * model.force_multiple, shift + model.age_shift
            model = model.model
        start = np.maximum(start, age_now + self.spared) if self.spared else start
        steps = np.arange(count) / per_year
        if not isinstance(model, YearlyRates) or model.fractional != "udd":
            return self.survival(age_now, start, first + steps)
        cohort = self.cohort(age_now)
        self._check_covers(cohort, start, first + steps[-1])
        cohort = cohort + shift
        alive = _even_survivors(model, cohort, first + shift, count, per_year)
        opening = model._survivors(start + shift, cohort)
        alive = alive * np.where(opening > 0, 1 / opening, 0.0)
        passed = np.floor((start - first + SAME_TIME) * per_year) + 1
        head = alive[..., : max(int(passed.max()), 0)]
        np.copyto(head, 1.0, where=np.arange(head.shape[-1]) < passed)
        return np.asarray(alive if multiple == 1 else alive**multiple)

    def lifespan(self, age_now: Floats, start: Floats) -> Floats:
        """An age by which, of those alive at `start`, too few are left to matter."""
        last, cohort = start + 0 * age_now, self.cohort(age_now)
        if np.isfinite(omega := most(self.model._omega(cohort), last.ndim)).all():
            alive = most(self.model._survival(last, _DECADES, cohort), 2)
            decades = 1 + (alive > _NEGLIGIBLE).sum(1, keepdims=True)
            return np.asarray(np.minimum(last + 10 * decades, omega))
        for years in [*range(10, 200, 10), *range(200, 2001, 200)]:
            going = most(self.survival(age_now, start, last), last.ndim) > _NEGLIGIBLE
            if not going.any():
                return np.minimum(last, omega)
            last = np.where(going, start + years, last)
        raise InputError(f"{self.name} leaves people alive after 1,800 years")

    def _check_covers(self, cohort: Floats, start: Floats, stop: Floats) -> None:
        later = stop > start
        if (later & (start < self.model.start_age - SAME_TIME)).any():
            raise InputError(
                f"{self.name} starts at age {self.model.start_age:g}, and is needed from "
                f"{start.min():g}"
            )
        if (later & (stop > (end := self.model._known_until(cohort)) + SAME_TIME)).any():
            raise InputError(
                f"{self.name} ends at age {end.min():g} with a last q below 1, and is needed "
                f"beyond it: {HOW_TO_CLOSE}"
            )


class Tables(NamedTuple):
    """Mortality on a pension, before one, after ill health, and of spouses and dependants."""

    retired: Mortality
    before: Mortality
    ill: Mortality
    spouse: Mortality
    dependant: Mortality

    @classmethod
    def of(cls, *models: MortalityModel | None) -> "Tables":
        """From the models in the order of TABLE_NAMES. Any left out is the first."""
        found: list[Mortality] = []
        for name, model in zip_longest(TABLE_NAMES, models):
            if found and model is None:
                found.append(found[0])
            else:
                found.append(Mortality(name, check_model(name, model)._ultimate()))
        return cls(*found)

    @property
    def axes(self) -> tuple[int, ...]:
        """Those that results start with, if the tables are stacks."""
        return max(table.model._axes for table in self)

    def lighter(self, share: float) -> "Tables":
        """With every force of mortality lower by a share."""
        return Tables(
            *(Mortality(t.name, Adjusted(t.model, force_multiple=1 - share)) for t in self)
        )

    def cohorts(self, people: People) -> list[Floats]:
        ages = [people.age] * 3 + [people.age + people.spouse_older, people.age]
        return [most(table.cohort(age[:, 0]), 1) for table, age in zip(self, ages, strict=True)]


def _even_survivors(
    model: YearlyRates, cohort: Floats, first: Floats, count: int, per_year: int
) -> Floats:
    """Under uniform deaths, each life's survivors are a mix of two slices of one fine table."""
    place, lag = np.divmod((first - model.start_age) * per_year, 1)
    low, high = int(place.min()), int(place.max()) + count + 1
    cohorts, row = np.unique(cohort, return_inverse=True)
    # A range that serves every batch, so that each cohort's survivors are worked out once.
    start, stop = min(low, -20 * per_year), max(high, 160 * per_year)
    fine = [_fine_survivors(model, each, per_year, start, stop) for each in cohorts.tolist()]
    fine = [each[low - start : high - start] for each in fine]
    windows = sliding_window_view(np.array(fine), count + 1, axis=1)
    row, column = np.atleast_2d(row.reshape(cohort.shape)), place.astype(np.intp) - low
    found = windows[row[..., 0], column[..., 0]]
    alive = np.diff(found, axis=-1)
    alive *= lag
    alive += found[..., :-1]
    return np.asarray(alive)


@lru_cache(maxsize=512)
def _fine_survivors(
    model: YearlyRates, cohort: float, per_year: int, start: int, stop: int
) -> Floats:
    return model._survivors(model.start_age + np.arange(start, stop) / per_year, np.array(cohort))


def most(values: Floats, ndim: int) -> Floats:
    """The largest on any table of a stack, of values that have `ndim` axes on one table."""
    return np.asarray(values.max(axis=tuple(range(values.ndim - ndim))))
