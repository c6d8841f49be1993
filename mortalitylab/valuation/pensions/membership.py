"""A scheme's members as arrays, and the tables that they follow."""

from dataclasses import dataclass, fields
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from mortalitylab.errors import InputError
from mortalitylab.mortality.adjusted import Adjusted
from mortalitylab.mortality.arrays import SAME_TIME, ZERO, Floats, Indices, Mask
from mortalitylab.mortality.joint import HOW_TO_CLOSE
from mortalitylab.mortality.model import MortalityModel, check_model

STATUSES = ("active", "deferred", "pensioner")
ACTIVE, DEFERRED, PENSIONER = range(3)
TABLE_NAMES = ("table", "pre_retirement_table", "ill_health_table", "spouse_table")

_NEGLIGIBLE = 1e-14


@dataclass(frozen=True, eq=False)
class People:
    """One value for each member, as a column so that it broadcasts over times."""

    status: Floats
    age: Floats
    service: Floats
    salary: Floats
    past_earnings: Floats
    pension: Floats
    guarantee: Floats  # the years left, for a pensioner
    married: Floats
    spouse_older: Floats

    def take(self, rows: Indices | Mask) -> "People":
        return People(*(getattr(self, each.name)[rows] for each in fields(self)))


@dataclass(frozen=True)
class Mortality:
    """A table, and the argument that gave it."""

    name: str
    model: MortalityModel

    def cohort(self, age_now: Floats) -> Floats:
        """What tells apart the rates of lives who reach one age in different years."""
        return self.model._track(age_now, 0 * age_now) if self.model._select else ZERO

    def survival(self, age_now: Floats, start: Floats, stop: Floats) -> Floats:
        """From one age to another, of lives aged `age_now`. It is 1 if the second is not later."""
        cohort, later = self.cohort(age_now), stop > start
        if not later.any():
            return np.ones(later.shape)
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
        alive = self.model._survival(start, np.maximum(stop - start, 0), cohort)
        return np.where(later, np.fmax(alive, 0), 1.0)  # NaN is a start that nobody reaches

    def lifespan(self, age_now: Floats, start: Floats) -> Floats:
        """An age by which, of those alive at `start`, too few are left to matter."""
        last = start + 0 * age_now
        for years in [*range(10, 200, 10), *range(200, 2001, 200)]:
            going = most(self.survival(age_now, start, last), last.ndim) > _NEGLIGIBLE
            if not going.any():
                return np.minimum(last, most(self.model._omega(self.cohort(age_now)), last.ndim))
            last = np.where(going, start + years, last)
        raise InputError(f"{self.name} leaves people alive after 1,800 years")


class Tables(NamedTuple):
    """Mortality on a pension, before one, after ill-health retirement, and of spouses."""

    retired: Mortality
    before: Mortality
    ill: Mortality
    spouse: Mortality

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
        ages = [people.age] * 3 + [people.age + people.spouse_older]
        return [most(table.cohort(age[:, 0]), 1) for table, age in zip(self, ages, strict=True)]


def most(values: Floats, ndim: int) -> Floats:
    """The largest on any table of a stack, of values that have `ndim` axes on one table."""
    return np.asarray(values.max(axis=tuple(range(values.ndim - ndim))))
