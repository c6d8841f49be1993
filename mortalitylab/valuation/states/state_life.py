"""A person who moves between states, and the probabilities of where they go."""

from collections.abc import Callable, Mapping, Sequence
from typing import Literal

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from mortalitylab.errors import InputError
from mortalitylab.mortality.arrays import (
    ZERO,
    Floats,
    Mask,
    Values,
    common_shape,
    number,
    numbers,
    plain,
)
from mortalitylab.valuation.states.euler import euler_probabilities
from mortalitylab.valuation.states.position import Position, by_state, check_approximation
from mortalitylab.valuation.states.process import Process, States
from mortalitylab.valuation.states.state_benefits import insurance
from mortalitylab.valuation.states.tracks import follow


class StateLife(Position):
    """One person, or an array of them, in `state` now. Made by a model's `life`.

    Wherever a state is asked for, a list of states means any of them.
    """

    @property
    def age(self) -> Values:
        return plain(self._age)

    @property
    def state(self) -> str:
        return self._model.states[self._state]

    def __repr__(self) -> str:
        return f"{self._model!r}.life({self.age}, {self.state!r})"

    def probability(
        self,
        state: States,
        t: ArrayLike,
        *,
        approximation: Literal["euler"] | None = None,
        step: float | None = None,
    ) -> Values:
        """The probability of being in `state` in `t` years, which may be infinite."""
        check_approximation(approximation, ("euler",), step)
        wanted = self._model._mask("state", state)
        if step is None:
            return self._chance(t, wanted, lambda process: process)
        start = np.eye(len(wanted))[self._state]
        return self._each(t, lambda p, times: euler_probabilities(p, start, times, step) @ wanted)

    def probabilities(self, times: ArrayLike) -> pl.DataFrame:
        """A row for each `time` and a column for each state."""
        times = numbers("times", times, at_least=0).ravel()
        start = np.eye(len(self._model.states))[[self._state]]
        track = follow(self._process(), start, np.append(0, times))
        return by_state(self._model, times, track.at(times)[:, 0].clip(0, 1))

    def stays(self, t: ArrayLike, *, among: States | None = None) -> Values:
        """The probability of not leaving the present state, or those `among`, for `t` years."""
        inside = self._model._mask("among", self.state if among is None else among)
        return self._chance(t, inside, lambda process: process.absorbing(~inside))

    def reaches(self, state: States, term: ArrayLike | None = None) -> Values:
        """The probability of being in `state` at some time within `term`; by default, ever."""
        wanted = self._model._mask("state", state)
        return self._chance(np.inf if term is None else term, wanted, lambda p: p.absorbing(wanted))

    def follows(self, path: Sequence[str], term: ArrayLike) -> Values:
        """The probability that the moves within `term` are to each of `path` in turn, no more."""
        listed = [path] if isinstance(path, str) else path
        stops = [self._state, *(self._model._index("path", state) for state in listed)]
        if (np.diff(stops) == 0).any():
            raise InputError(f"path must list the states moved to from {self.state!r}, not {path}")
        last = np.arange(len(stops) + 1) == len(stops) - 1
        return self._chance(term, last, lambda process: process.along(stops), start=0)

    def visits(self, states: Mapping[float, States]) -> Values:
        """The probability of being in the given state at each of the given times."""
        marks = {
            number("time", t, at_least=0): self._model._mask("state", s) for t, s in states.items()
        }

        def chance(process: Process, _: Floats) -> Floats:
            row, before = np.eye(process.size)[[self._state]], 0.0
            for time in sorted(marks):
                row = follow(process, row, np.array([before, time])).rows[-1] * marks[time]
                before = time
            return np.asarray(row.sum().clip(0, 1))

        return self._each(ZERO, chance)

    def moves(
        self,
        into: States,
        term: ArrayLike | None = None,
        *,
        out_of: States | None = None,
        defer: ArrayLike = 0,
    ) -> Values:
        """The expected number of moves `into` a state within `term` of the end of `defer`.

        For a state that is never left, such as a cause of exit, this is a probability.
        """
        return insurance(self, into, term, out_of=out_of, defer=defer, frequency=np.inf).value(0)

    def _chance(
        self,
        t: ArrayLike,
        wanted: Mask,
        change: Callable[[Process], Process],
        start: int | None = None,
    ) -> Values:
        row = np.eye(len(wanted))[[self._state if start is None else start]]

        def chance(process: Process, times: Floats) -> Floats:
            track = follow(change(process), row, np.append(0, times), unsettled=wanted)
            return np.asarray((track.at(times)[:, 0] @ wanted).clip(0, 1))

        return self._each(t, chance)

    def _each(self, t: ArrayLike, read: Callable[[Process, Floats], Floats]) -> Values:
        times = numbers("t", t, at_least=0, infinite=True)
        common_shape([("age", self._age.shape), ("t", times.shape)])
        ages, times = np.broadcast_arrays(self._age, times)
        result = np.zeros(times.shape)
        for age in np.unique(ages):
            result[ages == age] = read(Process(self._model, float(age)), times[ages == age])
        return plain(result)
