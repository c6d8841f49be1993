"""The force of mortality and its integral, which every law and table must supply."""

from abc import ABC, abstractmethod
from typing import Literal, NamedTuple

import numpy as np

from mortalitylab.mortality.arrays import FOREVER, ZERO, Floats, Mask
from mortalitylab.mortality.numerics.quadrature import yearly

AgeBasis = Literal["exact", "last", "nearest"]
Fractional = Literal["udd", "constant_force", "balducci"]
Interpolation = list[tuple[float, Floats]]  # fixed lags, each with its share for each life


class Objection(NamedTuple):
    """The lives that a model cannot follow, and why."""

    argument: Literal["age", "selected_at"]
    bad: Mask
    reason: str


class Hazard(ABC):
    """A subclass defines `_hazard` and `_force`.

    The methods take arrays that broadcast together, and check nothing.
    """

    name: str | None = None
    age_basis: AgeBasis | None = None
    base_year: float | None = None
    start_age: float = 0

    _select: bool = False  # whether lives of one age can differ
    _improves: bool = False  # whether the rates change from one calendar year to the next
    _axes: tuple[int, ...] = ()  # that every result starts with, if this is many tables in one

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"a {type(self).__name__} cannot be changed: build another")

    @abstractmethod
    def _hazard(self, age: Floats, t: Floats, selected_at: Floats) -> Floats:
        """The force integrated over the `t` years after `age`; infinite once all have died."""

    @abstractmethod
    def _force(self, age: Floats, selected_at: Floats) -> Floats:
        """The force just after `age`."""

    def _survival(self, age: Floats, t: Floats, selected_at: Floats) -> Floats:
        return np.exp(-self._hazard(age, t, selected_at))

    def _interpolation(self, lag: Floats, frequency: float) -> Interpolation | None:
        """How survivors at `lag` of the way through any 1/`frequency` of a year of age follow from
        those at a few fixed lags, if they do so to within rounding."""
        return None

    def _omega(self, selected_at: Floats) -> Floats:
        """The age by which all have died."""
        return FOREVER

    def _known_until(self, selected_at: Floats) -> Floats:
        """The age at which the rates run out with some still alive."""
        return FOREVER

    def _breaks(self, selected_at: Floats, start: float, stop: float) -> Floats:
        """Ages in a span at which one life's force may jump."""
        return yearly(0, start, stop)

    def _objections(self, age: Floats, selected_at: Floats) -> list[Objection]:
        return [
            Objection("age", age < self.start_age, f"is below the first age, {self.start_age:g}"),
            Objection("age", self._unreached(age, selected_at), "is an age that nobody reaches"),
            Objection("age", age > self._known_until(selected_at), "is past the end of the table"),
        ]

    def _unreached(self, age: Floats, selected_at: Floats) -> Mask:
        hazard = self._hazard(np.maximum(age, self.start_age), ZERO, selected_at)
        return (age >= self._omega(selected_at)) | ~np.isfinite(hazard)

    def _selection_age(self, issue_age: Floats) -> Floats:
        """The age at which a policy issued at `issue_age` counts as selected."""
        return issue_age

    def _track(self, age_now: Floats, selected_at: Floats) -> Floats:
        """What a person carries as `selected_at`, by which the model knows their rates."""
        return selected_at
