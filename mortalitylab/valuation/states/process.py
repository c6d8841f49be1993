"""One life's intensities and instant moves, in the form that the solvers need."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mortalitylab.errors import InputError
from mortalitylab.mortality.arrays import Floats, Indices, Mask
from mortalitylab.mortality.numerics.quadrature import yearly
from mortalitylab.options import suggest

States = str | Iterable[str]


class Known(NamedTuple):
    """The span of time for which one way out of a state has rates."""

    name: str
    source: int
    first: float
    last: float


class Moves(ABC):
    """Named states, and the moves between them of a life who was aged `age` at time 0."""

    states: tuple[str, ...]
    _moves_at_instants: bool = True

    @property
    def absorbing(self) -> tuple[str, ...]:
        """The states that are never left."""
        leaves = (self._links(0, -np.inf) & ~np.eye(len(self.states), dtype=np.bool_)).any(axis=1)
        return tuple(self.states[place] for place in np.flatnonzero(~leaves))

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"a {type(self).__name__} cannot be changed: build another")

    @abstractmethod
    def _intensities(self, age: float, t: Floats) -> Floats:
        """A matrix for each time, with zeros on the diagonal."""

    @abstractmethod
    def _jumps(self, age: float, t: Floats, opening: bool) -> Floats:
        """The matrix of the moves just after each time if `opening`, and else just before."""

    @abstractmethod
    def _breaks(self, age: float, start: float, stop: float) -> Floats:
        """Times of jumps, in the state or in an intensity."""

    @abstractmethod
    def _links(self, age: float, t: float) -> Mask:
        """Which moves may still happen after a time."""

    @abstractmethod
    def _known(self, age: float) -> list[Known]: ...

    def _index(self, name: str, state: object) -> int:
        if not isinstance(state, str) or state not in self.states:
            raise InputError(f"{name} {state!r} is not a state. {suggest(str(state), self.states)}")
        return self.states.index(state)

    def _mask(self, name: str, states: States) -> Mask:
        listed = [states] if isinstance(states, str) or not isinstance(states, Iterable) else states
        mask = np.zeros(len(self.states), dtype=np.bool_)
        mask[[self._index(name, state) for state in listed]] = True
        return mask


@dataclass(frozen=True, eq=False)
class Process:
    """A model from one age.

    To follow a particular path, its states may be copies of the model's: state k is a copy of
    `copies[k]`, and goes to state `routes[k, j]` where the model would go to j.
    """

    model: Moves
    age: float
    copies: Indices | None = None
    routes: Indices | None = None

    @property
    def size(self) -> int:
        return len(self.model.states if self.copies is None else self.copies)

    def generator(self, t: Floats) -> Floats:
        moves = self._routed(self.model._intensities(self.age, t)) * (1 - np.eye(self.size))
        return np.asarray(moves - np.eye(self.size) * moves.sum(axis=-1)[..., None])

    def jumps(self, t: Floats, opening: bool) -> Floats:
        return self._routed(self.model._jumps(self.age, t, opening))

    def breaks(self, start: float, stop: float) -> Floats:
        ends = [end for known in self.model._known(self.age) for end in (known.first, known.last)]
        own = self.model._breaks(self.age, start, stop)
        return np.concatenate([yearly(-self.age, start, stop), own, ends])

    def reach(self, t: float) -> Mask:
        """Whether each state may, after a time, lead to each other one. Each leads to itself."""
        reach = (
            self._routed(self.model._links(self.age, t).astype(np.float64)) + np.eye(self.size) > 0
        )
        for _ in range(self.size.bit_length()):
            reach = reach @ reach
        return reach

    def absorbing(self, states: Mask) -> "Process":
        """The same, except that nobody leaves `states`."""
        each = np.arange(self.size)
        return replace(self, copies=each, routes=np.where(states[:, None], each[:, None], each))

    def along(self, path: list[int]) -> "Process":
        """A state for each step of a path, and a last one for having left it."""
        routes = np.full((len(path) + 1, self.size), len(path))
        for step, state in enumerate(path):
            routes[step, path[step + 1 : step + 2]] = step + 1
            routes[step, state] = step
        return replace(self, copies=np.array([*path, 0]), routes=routes)

    def check_known(self, times: Floats, occupied: Mask) -> None:
        """Refuse to follow anyone at `times` in a state that then has no rates."""
        for name, source, first, last in self.model._known(self.age):
            there = occupied[:, self._sources(source)].any(axis=1)
            for beyond, words, end in (
                (times < first, "below", first),
                (times > last, "past", last),
            ):
                if (there & beyond).any():
                    raise InputError(
                        f"{name} has no rates {words} age {self.age + end:g}, where a life aged "
                        f"{self.age:g} would need them: shorten the term, or extend the rates"
                    )

    def _sources(self, source: int) -> Mask:
        each = np.arange(self.size)
        if self.copies is None or self.routes is None:
            return np.equal(each, source)
        return np.asarray((self.copies == source) & (self.routes != each[:, None]).any(axis=1))

    def _routed(self, matrices: Floats) -> Floats:
        if self.copies is None or self.routes is None:
            return matrices
        routed: Floats = np.einsum(
            "...kj,kjl->...kl", matrices[..., self.copies, :], np.eye(self.size)[self.routes]
        )
        return routed
