"""How fast lives move from one state to another, and exits at exact ages."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import polars as pl

from mortalitylab.errors import InputError
from mortalitylab.mortality.arrays import (
    SAME_TIME,
    Floats,
    check_choice,
    number,
    numbers,
    on_arrays,
    refuse,
)
from mortalitylab.mortality.model import MortalityModel

# Stands for an infinite force: nobody stays for a measurable time.
AT_ONCE = 1e14


class Intensity(ABC):
    """A force on a life who was aged `age` at time 0, as a function of the time `t` since."""

    @abstractmethod
    def force(self, age: float, t: Floats) -> Floats: ...

    def breaks(self, age: float, start: float, stop: float) -> Floats:
        """Times, other than birthdays, at which the force may jump."""
        return np.empty(0)

    def known(self, age: float) -> tuple[float, float]:
        """The span of time for which there are rates."""
        return -np.inf, np.inf

    def acts_after(self, age: float, t: float) -> bool:
        """False only if the force is certainly 0 from a time on."""
        return True

    def by_age_alone(self) -> bool:
        """Whether all lives of one age have the same force, whenever they started."""
        return True


class Instant:
    """Exits that happen at exact ages, such as retirements on a birthday.

    Parameters
    ----------
    shares
        For each age, the share of those still in the state who leave, as in `{60: 0.3, 65: 1}`.
    timing : {"start", "end"}
        With "start", lives leave just after any payment in advance at that age. With "end" they
        leave just before it, so that the exit belongs to the year that is ending.
    """

    def __init__(
        self, shares: Mapping[float, float], *, timing: Literal["start", "end"] = "start"
    ) -> None:
        check_choice("timing", timing, ("start", "end"))
        self._ages, self._shares = by_age("Instant", shares, at_most=1)
        self._opening = timing == "start"

    def __repr__(self) -> str:
        return f"Instant({dict(zip(self._ages.tolist(), self._shares.tolist(), strict=True))})"

    def _share(self, ages: Floats) -> Floats:
        place = np.searchsorted(self._ages, ages - SAME_TIME).clip(max=len(self._ages) - 1)
        return np.where(np.abs(self._ages[place] - ages) <= SAME_TIME, self._shares[place], 0.0)


_OneRate = (
    float
    | MortalityModel
    | Callable[[Any], Any]
    | Mapping[float, float]
    | pl.DataFrame
    | Instant
    | Intensity
)
Rates = _OneRate | Sequence[_OneRate]


@dataclass(frozen=True)
class _Function(Intensity):
    name: str
    function: Callable[[Any], Any]

    def force(self, age: float, t: Floats) -> Floats:
        force = on_arrays(f"{self.name} at age", self.function, age + t)
        refuse(f"{self.name} at age", (age + t).round(6), force < 0, "is negative")
        return force


@dataclass(frozen=True)
class _Mortality(Intensity):
    model: MortalityModel

    def force(self, age: float, t: Floats) -> Floats:
        ages, selected = np.maximum(age + t, self.model.start_age), self._selected(age)
        alive = ages < self.model._omega(selected)
        force = np.full(t.shape, AT_ONCE)
        force[alive] = self.model._force(ages[alive], selected)
        return force

    def breaks(self, age: float, start: float, stop: float) -> Floats:
        selected = self._selected(age)
        ages = self.model._breaks(selected, age + start, age + stop)
        return np.append(ages, self.model._omega(selected)) - age

    def known(self, age: float) -> tuple[float, float]:
        return self.model.start_age - age, float(self.model._known_until(self._selected(age))) - age

    def _selected(self, age: float) -> Floats:
        return self.model.life(age)._person.selected_at if self.model._select else np.array(age)

    def by_age_alone(self) -> bool:
        return not self.model._select


@dataclass(frozen=True, eq=False)
class Steps(Intensity):
    """A force that is constant from each of `starts` to the next, and ends at `end`."""

    starts: Floats
    forces: Floats
    end: float = np.inf
    by_time: bool = False  # whether the clock is the time since the start, and not age

    def force(self, age: float, t: Floats) -> Floats:
        place = np.searchsorted(self.starts - self._origin(age), t, side="right") - 1
        return self.forces.take(place, mode="clip")

    def breaks(self, age: float, start: float, stop: float) -> Floats:
        return self.starts - self._origin(age)

    def known(self, age: float) -> tuple[float, float]:
        return self.starts[0] - self._origin(age), self.end - self._origin(age)

    def acts_after(self, age: float, t: float) -> bool:
        ends = np.append(self.starts[1:], self.end) - self._origin(age)
        return bool(np.isfinite(self.end) or self.forces[ends > t].any())

    def by_age_alone(self) -> bool:
        return not self.by_time

    def _origin(self, age: float) -> float:
        return 0.0 if self.by_time else age


@dataclass(frozen=True)
class Older(Intensity):
    """The force on someone who is `years` older than the life that a model follows."""

    intensity: Intensity
    years: float

    def force(self, age: float, t: Floats) -> Floats:
        return self.intensity.force(age + self.years, t)

    def breaks(self, age: float, start: float, stop: float) -> Floats:
        theirs = age + self.years
        birthdays = np.arange(np.ceil(theirs + start), theirs + stop) - theirs
        return np.append(birthdays, self.intensity.breaks(theirs, start, stop))

    def known(self, age: float) -> tuple[float, float]:
        return self.intensity.known(age + self.years)


def read_rates(name: str, rates: Rates) -> list[Intensity | Instant]:
    """Whatever a user may give for one transition, checked."""
    if not isinstance(rates, list | tuple):
        return [_read_one(name, rates)]
    if sum(isinstance(each, int | float) for each in rates) > 1:
        raise InputError(f"{name} is a list of numbers, which has no ages: give {{age: force}}")
    return [_read_one(name, each) for each in rates]


def by_age(name: str, given: object, at_most: float = np.inf) -> tuple[Floats, Floats]:
    """The keys of a mapping in rising order, and its values."""
    if not isinstance(given, Mapping) or not given:
        raise InputError(f"{name} must pair numbers, as in {{60: 0.3, 65: 1}}, not {given!r}")
    keys = numbers(f"each key of {name}", list(given), at_least=0)
    values = np.array([number(f"{name} at {k:g}:", v, at_least=0) for k, v in given.items()])
    refuse(f"{name} at", keys, values > at_most, f"must be at most {at_most:g}")
    order = np.argsort(keys)
    return keys[order], values[order]


def _read_one(name: str, given: Any) -> Intensity | Instant:
    if isinstance(given, Intensity | Instant):
        return given
    if isinstance(given, MortalityModel):
        return _Mortality(given)
    if isinstance(given, pl.DataFrame):
        return _crude(name, given)
    if isinstance(given, Mapping):
        return Steps(*by_age(name, given))
    if callable(given):
        return _Function(name, given)
    return Steps(np.array([-np.inf]), np.array([number(f"{name}:", given, at_least=0)]))


def _crude(name: str, rates: pl.DataFrame) -> Steps:
    """From a study's crude rates: `mu` for each `age` or `policy_year`."""
    clocks = [c for c in ("age", "policy_year") if c in rates.columns and not rates[c].has_nulls()]
    if "mu" not in rates.columns or len(clocks) != 1:
        raise InputError(f"{name} must have rows of mu, by exactly one of age and policy_year")
    by_time = clocks == ["policy_year"]
    start = pl.col(clocks[0]) - int(by_time)
    return banded(name, rates.select(start=start, stop=start + 1, rate="mu"), by_time)


def banded(name: str, bands: pl.DataFrame, by_time: bool) -> Steps:
    """From a `rate` for each band from `start` to `stop`."""
    # A band with no exposure has no rate. At either end it only shortens the table.
    rows = bands.select("start", "stop", "rate").drop_nulls("rate").sort("start")
    if rows.is_empty():
        raise InputError(f"{name} has no rates")
    starts, stops, forces = rows.cast(pl.Float64).to_numpy().T
    place = f"{name} at {'time' if by_time else 'age'}"
    refuse(place, starts[1:], starts[1:] < stops[:-1], "has several rates: keep one group's rows")
    refuse(place, stops[:-1], stops[:-1] != starts[1:], "has no rate: graduate, or widen the bands")
    refuse(place, starts, ~(forces >= 0), "is negative or not a number")
    return Steps(starts, forces, stops[-1], by_time)
