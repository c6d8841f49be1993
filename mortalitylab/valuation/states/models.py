"""Models of named states: continuous, from intensities, and discrete, from matrices."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Literal, Protocol

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from mortalitylab.errors import InputError
from mortalitylab.mortality.arrays import (
    SAME_TIME,
    Floats,
    Mask,
    check_choice,
    number,
    numbers,
    whole_number,
)
from mortalitylab.valuation.states.intensities import (
    AT_ONCE,
    Instant,
    Intensity,
    Rates,
    banded,
    read_rates,
)
from mortalitylab.valuation.states.process import Known, Moves, Process
from mortalitylab.valuation.states.state_life import StateLife
from mortalitylab.valuation.states.tracks import follow


class EstimatedIntensities(Protocol):
    @property
    def rates(self) -> pl.DataFrame: ...


class StateModel(Moves):
    """The base of every model of states. A model is immutable, and `life` gives a person in it.

    Attributes
    ----------
    states
        The names of the states, in order.
    absorbing
        The states that are never left.
    """

    def life(self, age: ArrayLike, state: str | None = None) -> StateLife:
        """A person who follows this model.

        Parameters
        ----------
        age
            The exact age now, or an array of ages.
        state
            The state now. The default is the model's first state.

        Returns
        -------
        StateLife
        """
        first = 0 if state is None else self._index("state", state)
        return StateLife(self, numbers("age", age, at_least=0), first)

    def matrix(self, age: float, t: float = 1, *, defer: float = 0) -> Floats:
        """The matrix of transition probabilities over a period.

        Parameters
        ----------
        age
            The life's exact age now.
        t
            The length of the period in years.
        defer
            The years from now until the period starts.

        Returns
        -------
        numpy.ndarray
            A row for each state at the start and a column for each at the end, in the order of
            `states`.
        """
        start = number("defer", defer, at_least=0)
        times = np.array([start, start + number("t", t, at_least=0)])
        process = Process(self, number("age", age, at_least=0))
        return np.asarray(follow(process, np.eye(process.size), times).rows[-1].clip(0, 1))

    def to_chain(self, age: float, term: int, *, frequency: int = 1) -> "MarkovChain":
        """The Markov chain that observes one life at regular intervals.

        Parameters
        ----------
        age
            The life's exact age now.
        term
            The whole years that the chain covers.
        frequency
            The number of periods in a year.

        Returns
        -------
        MarkovChain
        """
        per_year = whole_number("frequency", frequency, at_least=1)
        periods = range(whole_number("term", term, at_least=1) * per_year)
        matrices = [self.matrix(age, 1 / per_year, defer=k / per_year) for k in periods]
        return MarkovChain(matrices, self.states, start_age=age, frequency=per_year)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(self.states)})"


class MultiState(StateModel):
    """A Markov model in continuous time, given by its transition intensities.

    Parameters
    ----------
    transitions
        A dictionary of `{(from, to): intensity}`. An intensity is a number, a law or table, a
        function of age, `{from_age: force}`, a study's crude rates, an `Instant`, or a list of
        those that act together. Instants at one age act in the order listed.
    states
        The states in the order wanted. If they are given, a misspelt state is an error.

    Examples
    --------
    >>> import mortalitylab as ml
    >>> model = ml.states.MultiState({("well", "ill"): 0.1, ("ill", "well"): 0.4})
    >>> round(model.life(40).probability("ill", 100), 6)
    0.2
    """

    _forces: list[tuple[str, int, int, Intensity]]
    _instants: list[tuple[int, int, Instant]]

    def __init__(
        self, transitions: Mapping[tuple[str, str], Rates], *, states: Sequence[str] | None = None
    ) -> None:
        if not isinstance(transitions, Mapping) or not transitions:
            raise InputError("transitions must be as in {('healthy', 'sick'): 0.02}")
        for move in transitions:
            if not isinstance(move, tuple) or len(move) != 2 or move[0] == move[1]:
                raise InputError(f"the transition {move!r} must be a pair of different states")
        named = dict.fromkeys(state for move in transitions for state in move)
        vars(self).update(
            states=_names(named if states is None else states), _forces=[], _instants=[]
        )
        for move, rates in transitions.items():
            name = f"the intensity from {move[0]!r} to {move[1]!r}"
            source, target = (self._index(f"in {name},", state) for state in move)
            for piece in read_rates(name, rates):
                if isinstance(piece, Instant):
                    self._instants.append((source, target, piece))
                else:
                    self._forces.append((name, source, target, piece))
        vars(self).update(_moves_at_instants=bool(self._instants))

    @staticmethod
    def from_estimates(
        estimates: EstimatedIntensities,
        *,
        clock: Literal["age", "time"] | None = None,
        states: Sequence[str] | None = None,
    ) -> "MultiState":
        """Build a model from estimated intensities.

        Parameters
        ----------
        estimates
            The `experience.Intensities` estimated from data.
        clock : {"age", "time"}, optional
            Whether the bands of the estimates are of age, or of time since the start. It is
            required if the estimates are in bands.
        states
            The states in the order wanted.

        Returns
        -------
        MultiState
        """
        rates = getattr(estimates, "rates", None)
        if not isinstance(rates, pl.DataFrame):
            raise InputError(f"estimates must be Intensities, not {type(estimates).__name__}")
        if clock is not None or (rates["start"] > 0).any() or rates["stop"].is_finite().any():
            check_choice("clock, for rates in bands,", clock, ("age", "time"))
        moves = {
            (a, b): banded(f"the intensity from {a!r} to {b!r}", bands, by_time=clock == "time")
            for (a, b), bands in rates.partition_by("from", "to", as_dict=True).items()
        }
        return MultiState(moves, states=states)

    def _intensities(self, age: float, t: Floats) -> Floats:
        matrices = np.zeros((*t.shape, len(self.states), len(self.states)))
        for _, source, target, intensity in self._forces:
            matrices[..., source, target] += np.minimum(intensity.force(age, t), AT_ONCE)
        return matrices

    def _jumps(self, age: float, t: Floats, opening: bool) -> Floats:
        matrices = np.tile(np.eye(len(self.states)), (len(t), 1, 1))
        for source, target, instant in self._instants:
            if instant._opening == opening:
                leaving = matrices[:, source, source] * instant._share(age + t)
                matrices[:, source, source] -= leaving
                matrices[:, source, target] += leaving
        return matrices

    def _breaks(self, age: float, start: float, stop: float) -> Floats:
        times = [intensity.breaks(age, start, stop) for *_, intensity in self._forces]
        return np.concatenate(
            [np.empty(0), *times, *(each._ages - age for *_, each in self._instants)]
        )

    def _links(self, age: float, t: float) -> Mask:
        links = np.zeros((len(self.states),) * 2, dtype=np.bool_)
        for _, source, target, intensity in self._forces:
            links[source, target] |= intensity.acts_after(age, t)
        for source, target, instant in self._instants:
            links[source, target] |= instant._ages[-1] >= age + t - SAME_TIME
        return links

    def _known(self, age: float) -> list[Known]:
        return [Known(name, source, *each.known(age)) for name, source, _, each in self._forces]


class MarkovChain(StateModel):
    """A Markov model in discrete time, in which lives move at the end of each period.

    Parameters
    ----------
    matrices
        One transition matrix for all periods, or a list with one for each period. Each row is a
        present state, and must add up to 1.
    states
        The names of the states, in the order of the rows.
    start_age
        The age at which the first period starts.
    frequency
        The number of periods in a year.
    last_repeats
        Whether the last matrix of a list also serves for all later periods. If it does not,
        following a life beyond the list is an error.
    """

    matrices: Floats
    start_age: float
    frequency: int
    last_repeats: bool

    def __init__(
        self,
        matrices: ArrayLike,
        states: Sequence[str],
        *,
        start_age: float = 0,
        frequency: int = 1,
        last_repeats: bool = False,
    ) -> None:
        names, given = _names(states), numbers("matrices", matrices)
        if given.ndim not in (2, 3) or given.shape[-2:] != (len(names),) * 2 or not given.size:
            raise InputError(
                f"matrices must each be {len(names)} by {len(names)}, to match "
                f"the states, not of shape {given.shape}"
            )
        stack = given.reshape(-1, len(names), len(names))
        totals = stack.sum(axis=-1)
        if (is_bad := (stack < 0).any(axis=-1) | (np.abs(totals - 1) > 1e-9)).any():
            period, row = np.argwhere(is_bad)[0]
            negative = (stack[period, row] < 0).any()
            fault = (
                "has a negative probability"
                if negative
                else f"sums to {totals[period, row]:.12g}, not 1"
            )
            raise InputError(f"in matrix {period + 1}, the row of {names[row]!r} {fault}")
        vars(self).update(
            states=names,
            matrices=stack,
            start_age=number("start_age", start_age, at_least=0),
            frequency=whole_number("frequency", frequency, at_least=1),
            last_repeats=last_repeats or given.ndim == 2,
        )

    def life(self, age: ArrayLike | None = None, state: str | None = None) -> StateLife:
        """A person who follows this chain.

        Parameters
        ----------
        age
            The exact age now. The default is `start_age`.
        state
            The state now. The default is the first state.

        Returns
        -------
        StateLife
        """
        return super().life(self.start_age if age is None else age, state)

    def _periods(self, age: float, t: Floats | float) -> Floats:
        return np.asarray((age + t - self.start_age) * self.frequency)

    def _intensities(self, age: float, t: Floats) -> Floats:
        return np.zeros((*t.shape, *self.matrices.shape[1:]))

    def _jumps(self, age: float, t: Floats, opening: bool) -> Floats:
        periods = self._periods(age, t)
        ended = periods.round().astype(np.intp)
        moves = (np.abs(periods - ended) <= SAME_TIME * self.frequency) & (not opening)
        matrices = self.matrices.take(ended - 1, axis=0, mode="clip")
        return np.where(moves[:, None, None], matrices, np.eye(len(self.states)))

    def _breaks(self, age: float, start: float, stop: float) -> Floats:
        first, last = (int(self._periods(age, t)) for t in (start, stop))
        periods = np.arange(first - 1.0, last + 2)
        return self.start_age - age + periods / self.frequency

    def _links(self, age: float, t: float) -> Mask:
        first = (
            int(self._periods(age, t).clip(0, len(self.matrices) - 1)) if self.last_repeats else 0
        )
        return np.asarray((self.matrices[first:] > 0).any(axis=0))

    def _known(self, age: float) -> list[Known]:
        first = self.start_age - age
        last = np.inf if self.last_repeats else first + len(self.matrices) / self.frequency
        absorbing = self.absorbing
        moving = [row for row, state in enumerate(self.states) if state not in absorbing]
        return [Known("the chain", row, first, last) for row in moving]


def _names(states: Iterable[str]) -> tuple[str, ...]:
    names = tuple(states) if isinstance(states, Iterable) and not isinstance(states, str) else ()
    if not names or not all(isinstance(n, str) for n in names) or len(set(names)) < len(names):
        raise InputError(f"states must be a list of different names, not {list(names) or states!r}")
    if "time" in names:
        raise InputError("a state cannot be named 'time', which is a column of the results")
    return names
