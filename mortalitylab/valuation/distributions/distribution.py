"""The distribution of one contract's present value."""

import math
from collections.abc import Callable
from functools import cache, reduce
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from mortalitylab.errors import InputError
from mortalitylab.mortality.arrays import Floats, Values, common_shape, numbers, plain, quietly
from mortalitylab.mortality.numerics.quadrature import NODES, cut
from mortalitylab.valuation.distributions.moments import path_distribution
from mortalitylab.valuation.distributions.outcomes import Outcomes
from mortalitylab.valuation.distributions.paths import PathDistribution
from mortalitylab.valuation.legs import Piece

_MAX_COMBINATIONS = 10_000_000
_ROUNDING = 1e-13  # values and probabilities this close, in proportion, are the same
_INSIDE = 1e-12  # how far within a cell its ends are read, to stay clear of jumps
_GRID = np.concatenate([[0, 1e-4], NODES[1:-1], [1 - 1e-4, 1]])


def distribution(pieces: list[Piece]) -> "Distribution | PathDistribution":
    """Exact wherever the ways in which the deaths can fall are few enough to list."""
    try:
        return Distribution(pieces)
    except _CannotListError:
        return path_distribution(pieces)


def read_each(
    build: Callable[[tuple[int, ...]], "Distribution | PathDistribution"],
    shape: tuple[int, ...],
    measure: Literal["cdf", "quantile"],
    given: ArrayLike,
) -> Values:
    """The cdf or quantile at some points, of the distribution at each index of an array."""
    if measure == "cdf":
        name, points = "x", numbers("x", given, infinite=True)
    else:
        name, points = "p", numbers("p", given, above=0, at_most=1)
    common_shape([("payments", shape), (name, points.shape)])
    indices = list(np.ndindex(shape))
    places, points = np.broadcast_arrays(np.arange(len(indices)).reshape(shape), points)
    read = cache(lambda place: getattr(build(indices[place]), measure))
    with quietly():
        results = [read(place)(x) for place, x in zip(places.flat, points.flat, strict=True)]
    return plain(np.reshape(results, points.shape))


class _CannotListError(Exception):
    """The outcomes depend on the order of deaths, or on more times than can be listed."""


class Distribution:
    """Stretches of the time of death, on each of which the present value is flat or monotone."""

    def __init__(self, pieces: list[Piece]) -> None:
        self._outcomes = outcomes = Outcomes(pieces)
        risky = [piece for piece in pieces if piece.part.lives]
        self._endless = any(
            piece.kind != "maturity" and np.isinf(piece.stop) and np.isinf(piece.lives.limit())
            for piece in risky
        )
        if any(piece.part.witnesses for piece in pieces):
            raise _CannotListError
        statuses = {piece.status for piece in risky}
        if len(statuses) <= 1:
            self._status = statuses.pop() if statuses else frozenset([(frozenset(), 1)])
            chances, first, last = self._by_time_of_failure()
        elif any(payoff.continuous for payoff in outcomes.payoffs):
            raise _CannotListError
        else:
            chances, first = self._by_combination()
            last = first
        self._possible = np.flatnonzero(chances > 0)
        self._chances = chances[self._possible]
        self._low = np.minimum(first, last)[self._possible]
        self._high = np.maximum(first, last)[self._possible]
        self._size = abs(outcomes.constant) + sum(abs(float(piece.value())) for piece in risky)

    def cdf(self, x: float) -> float:
        from scipy.optimize import brentq

        if math.isinf(x):
            return float(x > 0)
        below = self._high <= x + self._noise(x)
        total = float(self._chances[below].sum())
        for stretch in self._possible[~below & (self._low < x)]:
            start, stop, cell = self._starts[stretch], self._stops[stretch], self._cells[stretch]
            early, late = (self._excess(t, cell, x) for t in (start, stop))
            if early * late < 0:
                crossing = brentq(self._excess, start, stop, args=(cell, x), xtol=1e-13)
                alive = float(self._survival(np.array(crossing)))
                before, after = self._alive[stretch : stretch + 2]
                total += before - alive if early < 0 else alive - after
        return min(float(total), 1.0)

    def quantile(self, p: float) -> float:
        from scipy.optimize import brentq

        values = np.unique(np.append(self._low, self._high))
        if p == 1:
            if self._endless:
                raise InputError("p 1 has no quantile here, as the payments have no last date")
            return float(values[-1])
        low, high = -1, len(values) - 1
        while high - low > 1:
            middle = (low + high) // 2
            reached = self.cdf(values[middle]) >= p * (1 - _ROUNDING) - 1e-15
            low, high = (low, middle) if reached else (middle, high)
        noise = self._noise(values[high])
        just_below = values[high] - 2 * noise
        if low < 0 or just_below <= values[low] or self.cdf(just_below) <= p:
            return float(values[high])
        tolerance = max(noise / 100, 1e-300)
        return float(brentq(lambda x: self.cdf(x) - p, values[low], just_below, xtol=tolerance))

    def _noise(self, x: float) -> float:
        return _ROUNDING * max(self._size, abs(x))

    def _survival(self, t: Floats) -> Floats:
        total = np.zeros(t.shape)
        for lives, sign in self._status:
            each = (self._outcomes.survival(life, t) for life in lives)
            total += sign * reduce(np.multiply, each, np.ones(t.shape))
        return total

    def _present_value(self, t: Floats, cell: Floats) -> Floats:
        each = (payoff(t, cell) for payoff in self._outcomes.payoffs)
        return sum(each, np.full(np.shape(t), self._outcomes.constant))

    def _excess(self, t: float, cell: float, x: float) -> float:
        return float(self._present_value(np.array(t), np.array(cell))) - x

    def _by_time_of_failure(self) -> tuple[Floats, Floats, Floats]:
        """Each stretch's probability, and the present values at its two ends."""
        outcomes = self._outcomes
        starts, stops = outcomes.edges[:-1, None], outcomes.edges[1:, None]
        cells = (starts + stops) / 2
        continuous = any(payoff.continuous for payoff in outcomes.payoffs)
        times = starts + (stops - starts) * (_GRID if continuous else np.array([0.0, 1.0]))
        inside = np.clip(times, starts + _INSIDE, stops - _INSIDE)
        if continuous:
            self._move_to_turning_points(inside, cells)
            times[:, 1:-1] = inside[:, 1:-1]
        values = self._present_value(inside, cells)
        self._starts, self._stops = inside[:, :-1].ravel(), inside[:, 1:].ravel()
        self._cells = np.repeat(cells, times.shape[1] - 1)
        self._alive = self._survival(np.append(times[:, :-1], outcomes.edges[-1]))
        beyond = self._present_value(outcomes.beyond, outcomes.beyond)
        chances = -np.diff(self._alive, append=0)
        return chances, np.append(values[:, :-1], beyond), np.append(values[:, 1:], beyond)

    def _move_to_turning_points(self, times: Floats, cells: Floats) -> None:
        from scipy.optimize import minimize_scalar

        values = self._present_value(times, cells)
        steps = np.diff(values)
        steps[np.abs(steps) < 10 * _ROUNDING * np.abs(values).max(axis=1, keepdims=True)] = 0
        for row, point in np.argwhere(steps[:, :-1] * steps[:, 1:] < 0):
            times[row, point + 1] = minimize_scalar(
                lambda t, cell, sign: sign * self._excess(t, cell, 0),
                bounds=(times[row, point], times[row, point + 2]),
                args=(cells[row, 0], -np.sign(steps[row, point])),
                options={"xatol": 1e-9},
            ).x

    def _by_combination(self) -> tuple[Floats, Floats]:
        """The probability and present value of each way that the deaths can fall between dates."""
        outcomes = self._outcomes
        edges = cut(outcomes.at, outcomes.edges[-1], *(p.dates for p in outcomes.payoffs))
        cells = np.append((edges[:-1] + edges[1:]) / 2, outcomes.beyond)
        if len(cells) ** len(outcomes.people) > _MAX_COMBINATIONS:
            raise _CannotListError
        axes = np.ix_(*[np.arange(len(cells))] * len(outcomes.people))
        deaths = dict(zip(outcomes.people, axes, strict=True))
        each = (-np.diff(outcomes.survival(life, edges), append=0)[k] for life, k in deaths.items())
        chances = reduce(np.multiply, each)
        values = np.full(chances.shape, outcomes.constant)
        for payoff in outcomes.payoffs:
            values += payoff(cells, cells)[
                reduce(np.minimum, map(deaths.__getitem__, payoff.lives))
            ]
        return chances.ravel(), values.ravel()
