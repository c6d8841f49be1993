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
    """One person, or an array of people, in a model of states. A model's `life` method makes one.

    Wherever a method asks for a state, a list of states means any of them.
    """

    @property
    def age(self) -> Values:
        """The exact age now."""
        return plain(self._age)

    @property
    def state(self) -> str:
        """The state now."""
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
        """The probability of being in a state at a future time.

        Parameters
        ----------
        state
            The state, or a list of them.
        t
            The years from now, which may be infinite.
        approximation : {"euler"}, optional
            Use Euler's method on Kolmogorov's forward equations. By default they are solved
            accurately.
        step
            The step of Euler's method, in years.

        Returns
        -------
        float or numpy.ndarray
        """
        check_approximation(approximation, ("euler",), step)
        wanted = self._model._mask("state", state)
        if step is None:
            return self._chance(t, wanted, lambda process: process)
        start = np.eye(len(wanted))[self._state]
        return self._each(t, lambda p, times: euler_probabilities(p, start, times, step) @ wanted)

    def probabilities(self, times: ArrayLike) -> pl.DataFrame:
        """The probability of being in each state at future times.

        Parameters
        ----------
        times
            The years from now.

        Returns
        -------
        polars.DataFrame
            One row for each `time`, and a column for each state.
        """
        times = numbers("times", times, at_least=0).ravel()
        start = np.eye(len(self._model.states))[[self._state]]
        track = follow(self._process(), start, np.append(0, times))
        return by_state(self._model, times, track.at(times)[:, 0].clip(0, 1))

    def stays(self, t: ArrayLike, *, among: States | None = None) -> Values:
        """The probability of staying in the present state throughout a period.

        Parameters
        ----------
        t
            The years from now.
        among
            A list of states within which the life may move without counting as leaving.

        Returns
        -------
        float or numpy.ndarray
        """
        inside = self._model._mask("among", self.state if among is None else among)
        return self._chance(t, inside, lambda process: process.absorbing(~inside))

    def reaches(self, state: States, term: ArrayLike | None = None) -> Values:
        """The probability of being in a state at some time in a period.

        Parameters
        ----------
        state
            The state, or a list of them.
        term
            The years from now. By default there is no limit.

        Returns
        -------
        float or numpy.ndarray
        """
        wanted = self._model._mask("state", state)
        return self._chance(np.inf if term is None else term, wanted, lambda p: p.absorbing(wanted))

    def follows(self, path: Sequence[str], term: ArrayLike) -> Values:
        """The probability of making a given series of moves in a period, and no others.

        Parameters
        ----------
        path
            The states moved to, in order, without the present state.
        term
            The years from now.

        Returns
        -------
        float or numpy.ndarray
        """
        listed = [path] if isinstance(path, str) else path
        stops = [self._state, *(self._model._index("path", state) for state in listed)]
        if (np.diff(stops) == 0).any():
            raise InputError(f"path must list the states moved to from {self.state!r}, not {path}")
        last = np.arange(len(stops) + 1) == len(stops) - 1
        return self._chance(term, last, lambda process: process.along(stops), start=0)

    def visits(self, states: Mapping[float, States]) -> Values:
        """The probability of being in given states at all of several times.

        Parameters
        ----------
        states
            The state at each time, as in `{1: "sick", 2: "healthy"}`.

        Returns
        -------
        float or numpy.ndarray
        """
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
        """The expected number of moves into a state in a period.

        For a state that is never left, such as a cause of exit, this is the probability of that
        exit.

        Parameters
        ----------
        into
            The state moved to, or a list of them.
        term
            The length of the period in years. By default it has no end.
        out_of
            The states that the move must be from. The default is every state that is not in `into`.
        defer
            The years from now until the period starts.

        Returns
        -------
        float or numpy.ndarray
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
