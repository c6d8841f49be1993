"""The arithmetic of several independent lives being alive together."""

from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from mortalitylab.errors import InputError
from mortalitylab.mortality.arrays import FOREVER, SAME_TIME, ArrayMap, Floats
from mortalitylab.mortality.numerics.hazard import Hazard

HOW_TO_CLOSE = "close it with table.closed(), close_table = true or --close-table"


class Person(NamedTuple):
    model: Hazard
    age: Floats
    selected_at: Floats

    def map(self, change: ArrayMap) -> "Person":
        return Person(self.model, change(self.age), change(self.selected_at))


@dataclass(frozen=True, eq=False)
class Joint:
    """Lasts until the first death among its people, and for ever if it has none."""

    people: tuple[Person, ...] = ()

    def __add__(self, other: "Joint") -> "Joint":
        return Joint(self.people + other.people)

    def map(self, change: ArrayMap) -> "Joint":
        return Joint(tuple(person.map(change) for person in self.people))

    def arrays(self) -> list[Floats]:
        return [array for person in self.people for array in (person.age, person.selected_at)]

    def survival(self, t: Floats) -> Floats:
        each = [model._survival(age, t, selected) for model, age, selected in self.people]
        return reduce(np.multiply, each) if each else np.ones(np.shape(t))

    def hazard(self, t: Floats) -> Floats:
        each = (model._hazard(age, t, selected) for model, age, selected in self.people)
        return sum(each, np.zeros(np.shape(t)))

    def force(self, t: Floats) -> Floats:
        each = (model._force(age + t, selected) for model, age, selected in self.people)
        return sum(each, np.zeros(np.shape(t)))

    def limit(self) -> Floats:
        """The time by which a death is certain."""
        each = (model._omega(selected) - age for model, age, selected in self.people)
        return reduce(np.minimum, each, FOREVER)

    def known_for(self) -> Floats:
        """The time for which there are rates."""
        each = (model._known_until(selected) - age for model, age, selected in self.people)
        known = reduce(np.minimum, each, FOREVER)
        return np.where(self.limit() <= known + SAME_TIME, np.inf, known)

    def check_known(self, t: Floats) -> None:
        """Refuse to follow a life past the end of a table that is not closed."""
        for model, age, selected in self.people:
            end = model._known_until(selected)
            if np.isinf(end).all():
                continue
            beyond = age + np.minimum(t, self.limit()) > end + SAME_TIME
            if beyond.any():
                age, end, beyond = np.broadcast_arrays(age, end, beyond)
                raise InputError(
                    f"a life aged {age[beyond].flat[0]:g} is followed past age "
                    f"{end[beyond].flat[0]:g}, where the table ends with a last q below 1: "
                    f"shorten the term, or {HOW_TO_CLOSE}"
                )

    def breaks(self, start: float, stop: float) -> Floats:
        """Times at which the force may jump. The people must be scalars."""
        times = [np.empty(0)]
        for model, age, selected in self.people:
            ages = model._breaks(selected, float(age + start), float(age + stop))
            times.append(np.append(ages, model._omega(selected)) - age)
        return np.concatenate(times)
