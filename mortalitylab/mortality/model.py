"""What every law and table has in common."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mortalitylab import display
from mortalitylab.errors import InputError, MortalityLabError
from mortalitylab.mortality.arrays import (
    FOREVER,
    ZERO,
    Floats,
    Mask,
    Values,
    common_shape,
    numbers,
    quietly,
    refuse,
    whole_number,
)
from mortalitylab.mortality.joint import Person
from mortalitylab.mortality.lives import Life
from mortalitylab.mortality.quadrature import yearly

if TYPE_CHECKING:
    from mortalitylab.mortality.table import LifeTable

AgeBasis = Literal["exact", "last", "nearest"]
Fractional = Literal["udd", "constant_force", "balducci"]
Interpolation = list[tuple[float, Floats]]  # fixed lags, each with its share for each life

_OLDEST_SHOWN = 110  # of a model with no last age


class Objection(NamedTuple):
    """The lives that a model cannot follow, and why."""

    argument: Literal["age", "selected_at"]
    bad: Mask
    reason: str


class MortalityModel(ABC):
    """A law or table of mortality. It is immutable; `life` gives a person who follows it.

    A subclass defines `_hazard` and `_force`. The methods with an underscore take arrays that
    broadcast together and check nothing.
    """

    name: str | None = None
    age_basis: AgeBasis | None = None
    base_year: float | None = None
    start_age: float = 0

    _select: bool = False  # whether lives of one age can differ
    _improves: bool = False  # whether the rates change from one calendar year to the next
    _axes: tuple[int, ...] = ()  # that every result starts with, if this is many tables in one

    def life(self, age: ArrayLike, selected_at: ArrayLike | None = None) -> Life:
        """A new, independent person, selected at the age `selected_at` (by default, now)."""
        return self._life(age, selected_at, ZERO)

    def _life(self, age: ArrayLike, selected_at: ArrayLike | None, years_ago: Floats) -> Life:
        """A person who was `age` so many years ago, which matters if rates change over time."""
        ages = selection = numbers("age", age)
        if selected_at is not None:
            selection = numbers("selected_at", selected_at, at_least=0)
            shape = common_shape([("age", ages.shape), ("selected_at", selection.shape)])
            refuse("selected_at", selection, selection > ages, "is above the life's age")
            ages = np.broadcast_to(ages, shape)
        if not self._select:
            selection = ZERO
        # Without selection the usable ages are one interval, so its two ends stand for them all.
        probe = ages if self._select or ages.size < 3 else np.array([ages.min(), ages.max()])
        with quietly():
            for argument, bad, reason in self._objections(probe, selection):
                refuse(argument, probe if argument == "age" else selection, bad, reason)
        track = self._track(ages + years_ago, selection) if self._select else selection
        if track.shape not in ((), selection.shape):
            ages = np.broadcast_to(ages, np.broadcast_shapes(ages.shape, track.shape))
        return Life(Person(self, ages, track))

    def force(self, age: ArrayLike, selected_at: ArrayLike | None = None) -> Values:
        """The force of mortality at an age."""
        return self.life(age, selected_at).force(0)

    def to_table(
        self, start_age: int, last_age: int, *, fractional: Fractional = "udd"
    ) -> "LifeTable":
        """The rates of a life aged `start_age` now, at each whole age up to `last_age`."""
        from mortalitylab.mortality.table import LifeTable

        first = whole_number("start_age", start_age)
        ages = np.arange(first, whole_number("last_age", last_age, at_least=first) + 1.0)
        people = self._life(ages, first, first - ages)._joint()
        with quietly():
            people.check_known(np.array(1.0))
            q = -np.expm1(-people.hazard(np.array(1.0)))
        return LifeTable(
            q,
            first,
            fractional=fractional,
            name=self.name,
            age_basis=self.age_basis,
            base_year=None if self._improves else self.base_year,  # a cohort has no one year
        )

    def plot(self) -> Any:
        """q by age on a log scale, as a Plotly figure."""
        lines = (
            display.line(table.ages, table.q, label, colour=place)
            for place, (label, table) in enumerate(self._shown().items())
        )
        return display.figure(display.chart(lines, x="Age", y="q", log=True, title=repr(self)))

    def _repr_html_(self) -> str | None:
        try:
            shown = self._shown()
        except MortalityLabError:  # a user's function need not hold at every age
            return None
        rates = {
            label: dict(zip(table.ages.tolist(), table.q.tolist(), strict=True))
            for label, table in shown.items()
        }
        ages = sorted({age for each in rates.values() for age in each})
        columns = {label: [each.get(age) for age in ages] for label, each in rates.items()}
        return display.html_table({"age": ages, **columns}, repr(self))

    def _shown(self) -> "dict[str, LifeTable]":
        """The rates by which the model shows itself, each under a label."""
        model, first = self._ultimate(), int(np.ceil(self.start_age))
        end = float(np.minimum(model._omega(ZERO), model._known_until(ZERO)))
        last = max(first + 10, _OLDEST_SHOWN) if np.isinf(end) else max(int(end) - 1, first)
        return {"ultimate" if self._select else "q": model.to_table(first, last)}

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

    def _dated(self) -> "MortalityModel":
        """The model for a caller that tells `_life` how long ago each policy was issued."""
        return self

    def _ultimate(self) -> "MortalityModel":
        """The model for lives who were never selected."""
        return self


def check_model(name: str, model: object) -> MortalityModel:
    if not isinstance(model, MortalityModel):
        raise InputError(f"{name} must be a law or table of mortality, not {model!r}")
    return model
