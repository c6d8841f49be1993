"""Lives, and statuses made of them with & and |."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mortalitylab.errors import ConvergenceError, InputError
from mortalitylab.mortality.arrays import (
    FOREVER,
    ZERO,
    Floats,
    Values,
    common_shape,
    flattener,
    numbers,
    plain,
    quietly,
    refuse,
)
from mortalitylab.mortality.kinds import wrong_kind
from mortalitylab.mortality.numerics.columns import expected
from mortalitylab.mortality.numerics.joint import Joint, Person
from mortalitylab.mortality.numerics.streams import Stream, Timing, Weight

# Whether a status holds, as a polynomial in whether each life is alive: x | y is x + y - xy.
# Expectations are linear, so everything about a status follows from joint lives.
Terms = Mapping[frozenset["Life"], int]


BE_A_LIFE = "be a life, such as table.life(45)"


class JointTerm(NamedTuple):
    """One joint life within a status, with the lives who must outlive it."""

    sign: int
    lives: tuple["Life", ...]
    witnesses: tuple["Life", ...] = ()


class Status:
    """A condition on who is alive, which holds until it fails at someone's death.

    A `Life` is the simplest status. `x & y` fails at the first death, and `x | y` at the last.
    Times are in years from now, and every argument may be an array.

    Examples
    --------
    >>> import mortalitylab as ml
    >>> x, y = ml.ConstantForce(0.02).life(60), ml.ConstantForce(0.03).life(60)
    >>> round((x & y).expectation(), 6)
    20.0
    """

    _RIGHT_CALL = (
        "For a life on a table or a law, use mortalitylab.annuity, mortalitylab.insurance or "
        "mortalitylab.pure_endowment"
    )

    def __init__(self, _lives: Iterable["Life"], _terms: Terms) -> None:
        self._lives = tuple(dict.fromkeys(_lives))
        self._terms = _terms
        self._shape: tuple[int, ...] = common_shape(
            ("age", life._person.age.shape) for life in self._lives
        )

    def __and__(self, other: "Status") -> "Status":
        if not isinstance(other, Status):
            return NotImplemented
        return Status(self._lives + other._lives, _times(self._terms, other._terms))

    def __or__(self, other: "Status") -> "Status":
        if not isinstance(other, Status):
            return NotImplemented
        both = _times(self._terms, other._terms)
        return Status(self._lives + other._lives, _minus(self._terms, _minus(both, other._terms)))

    def __repr__(self) -> str:
        return f"Status({', '.join(map(repr, self._lives))})" if self._lives else "CERTAIN"

    def __bool__(self) -> bool:
        raise InputError("combine lives with & and |, not with `and` and `or`")

    def survival(self, t: ArrayLike) -> Values:
        """The probability that the status still holds at a future time.

        Parameters
        ----------
        t
            The years from now.

        Returns
        -------
        float or numpy.ndarray
        """
        with quietly():
            return plain(self._survival(self._argument("t", t)))

    def force(self, t: ArrayLike = 0) -> Values:
        """The force of failure at a future time, given that the status then holds.

        Parameters
        ----------
        t
            The years from now.

        Returns
        -------
        float or numpy.ndarray
        """
        times = self._argument("t", t)
        with quietly():
            alive = self._survival(times)
            refuse("t", times, alive <= 0, "is a time to which nobody survives")
            density = np.zeros(alive.shape)
            for part in self._parts():
                lives = joint(part.lives)
                lives.check_known(times + 1e-8)
                share = lives.survival(times)
                density += np.where(share > 0, part.sign * share * lives.force(times), 0.0)
            return plain(density / alive)

    def death_probability(
        self,
        term: ArrayLike | None = None,
        *,
        defer: ArrayLike = 0,
        before: "Status | None" = None,
        after: "Status | None" = None,
    ) -> Values:
        """The probability that the status fails within a period.

        Parameters
        ----------
        term
            The length of the period in years. By default it has no end.
        defer
            The years from now until the period starts.
        before
            Count the failure only if this other status still holds at that moment.
        after
            Count the failure only if this other status has already failed.

        Returns
        -------
        float or numpy.ndarray
        """
        start, length = self._argument("defer", defer), self._term(term)
        shapes = [("age", status._shape) for status in conditions(self, before, after)]
        shape = common_shape([*shapes, ("defer", start.shape), ("term", length.shape)])
        with quietly():
            if before is None and after is None and np.isfinite(length).all():
                return plain(self._survival(start) - self._survival(start + length))
            parts = self._parts(before, after)
            return plain(_total(parts, shape, "death", np.inf, Weight(), start, start + length))

    def expectation(self, term: ArrayLike | None = None, *, curtate: bool = False) -> Values:
        """The expected time until the status fails. For one life, this is the expectation of life.

        Parameters
        ----------
        term
            A limit on the years counted, for a temporary expectation.
        curtate
            Whether to count completed years only.

        Returns
        -------
        float or numpy.ndarray
        """
        return plain(self._moment(Weight(), term, curtate))

    def variance(self, term: ArrayLike | None = None, *, curtate: bool = False) -> Values:
        """The variance of the time until the status fails.

        Parameters
        ----------
        term
            A limit on the years counted.
        curtate
            Whether to count completed years only.

        Returns
        -------
        float or numpy.ndarray
        """
        square = self._moment(_Square(curtate), term, curtate)
        return plain(np.maximum(square - self._moment(Weight(), term, curtate) ** 2, 0))

    def quantile(self, p: ArrayLike) -> Values:
        """A percentile of the time until the status fails.

        Parameters
        ----------
        p
            A probability below 1. Use 0.5 for the median future lifetime.

        Returns
        -------
        float or numpy.ndarray
            The first time by which the probability of failure reaches `p`.
        """
        chance = numbers("p", p, at_least=0, at_most=1)
        refuse("p", chance, chance == 1, "must be below 1")
        shape = common_shape([("age", self._shape), ("p", chance.shape)])
        alive = 1 - chance + 1e-15
        with quietly():
            known = np.full(shape, np.inf)
            for part in self._parts():
                known = np.minimum(known, joint(part.lives).known_for())
            low, high = np.zeros(shape), np.minimum(np.ones(shape), known)
            while (short := self._survival(high) > alive).any():
                if high.max() > 1e30:
                    raise ConvergenceError(f"the probability of failure never reaches p = {p!r}")
                # Stop at a table's end before stepping over it, which is an error.
                further = np.where(high < known, np.minimum(2 * high, known), high + 1)
                high = np.where(short, further, high)
            for _ in range(64):
                middle = (low + high) / 2
                short = self._survival(middle) > alive
                low, high = np.where(short, middle, low), np.where(short, high, middle)
        return plain(np.where(chance > 0, high, 0.0))

    def _argument(self, name: str, value: ArrayLike, infinite: bool = False) -> Floats:
        array = numbers(name, value, at_least=0, infinite=infinite)
        common_shape([("age", self._shape), (name, array.shape)])
        return array

    def _term(self, term: ArrayLike | None) -> Floats:
        return FOREVER if term is None else self._argument("term", term, infinite=True)

    def _survival(self, t: Floats) -> Floats:
        total = np.zeros(np.broadcast_shapes(self._shape, t.shape))
        for part in self._parts():
            lives = joint(part.lives)
            lives.check_known(t)
            total += part.sign * lives.survival(t)
        return np.clip(total, 0, 1)

    def _moment(self, weight: Weight, term: ArrayLike | None, curtate: bool) -> Floats:
        stop = self._term(term)
        shape = np.broadcast_shapes(self._shape, stop.shape)
        with quietly():
            frequency = 1.0 if curtate else np.inf
            return _total(self._parts(), shape, "arrears", frequency, weight, ZERO, stop)

    def _parts(
        self, before: "Status | None" = None, after: "Status | None" = None
    ) -> list[JointTerm]:
        """The joint lives that add up to this status, or to its failing in a given order."""
        everyone = [life for status in conditions(self, before, after) for life in status._lives]

        def ordered(group: frozenset[Life]) -> tuple[Life, ...]:
            return tuple(life for life in dict.fromkeys(everyone) if life in group)

        if before is None and after is None:
            return [JointTerm(sign, ordered(group)) for group, sign in self._terms.items()]
        parts = []
        for life in self._lives:
            # The status fails at this death if it holds with the life and not without.
            fails = _minus(_if_alive(self._terms, life), _if_dead(self._terms, life))
            if before is not None:
                fails = _times(fails, _if_dead(before._terms, life))
            if after is not None:
                fails = _minus(fails, _times(fails, _if_alive(after._terms, life)))
            parts += [JointTerm(sign, (life,), ordered(group)) for group, sign in fails.items()]
        return parts


class Life(Status):
    """One person, or an array of people, on a law or table. A model's `life` method makes one."""

    def __init__(self, _person: Person) -> None:
        self._person = _person
        super().__init__([self], {frozenset([self]): 1})

    @property
    def age(self) -> Values:
        """The exact age now."""
        return plain(self._person.age)

    def __repr__(self) -> str:
        return f"{self._person.model!r}.life({self.age})"

    def _joint(self) -> Joint:
        return Joint((self._person,))


CERTAIN = Status((), {frozenset(): 1})
"""The status that never fails, for payments that depend on nobody."""


def joint(lives: Iterable[Life]) -> Joint:
    return Joint(tuple(life._person for life in lives))


def conditions(status: Status, before: Status | None, after: Status | None) -> list[Status]:
    """The statuses that were given, each checked to be one."""
    named = {"status": status, "before": before, "after": after}
    for name, value in named.items():
        if not isinstance(value, Status) and (value is not None or name == "status"):
            raise wrong_kind(name, BE_A_LIFE, value)
    return [value for value in named.values() if value is not None]


class _Square(Weight):
    """Adds up to the square of the time lived."""

    def __init__(self, curtate: bool) -> None:
        self._curtate = curtate

    def __call__(self, t: Floats, year: Floats) -> Floats:
        return 2 * t - self._curtate

    def log_size(self, t: Floats, year: Floats) -> Floats:
        return np.log1p(t)

    def decay(self) -> None:
        return None


def _total(
    parts: list[JointTerm],
    shape: tuple[int, ...],
    timing: Timing,
    frequency: float,
    weight: Weight,
    start: Floats,
    stop: Floats,
) -> Floats:
    flat = flattener(shape)
    start, stop = (np.broadcast_to(time, shape).reshape(-1) for time in (start, stop))
    total = np.zeros(len(start))
    for sign, lives, witnesses in parts:
        people = joint(lives).map(flat), joint(witnesses).map(flat)
        if lives or timing != "death":
            total += sign * expected(Stream(timing, frequency, *people, weight, ZERO, start, stop))
    return total.reshape(shape)


def _collect(pairs: Iterable[tuple[frozenset[Life], int]]) -> Terms:
    total: Counter[frozenset[Life]] = Counter()
    for group, sign in pairs:
        total[group] += sign
    return {group: sign for group, sign in total.items() if sign}


def _times(left: Terms, right: Terms) -> Terms:
    return _collect((a | b, i * j) for a, i in left.items() for b, j in right.items())


def _minus(left: Terms, right: Terms) -> Terms:
    return _collect([*left.items(), *((group, -sign) for group, sign in right.items())])


def _if_alive(terms: Terms, life: Life) -> Terms:
    return _collect((group - {life}, sign) for group, sign in terms.items())


def _if_dead(terms: Terms, life: Life) -> Terms:
    return {group: sign for group, sign in terms.items() if life not in group}
