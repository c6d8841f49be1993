"""The distribution of a present value that builds up along a path through states.

Time is cut into short steps. Each move in a step has its exact probability, and the exact mean and
variance of what it adds to the present value. The outcomes so far are carried forward as a mixture:
each is one value or, if it has a variance, is spread evenly with that variance. So discrete
payments stay exact, until there are so many outcomes that neighbours must be pooled.
"""

from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mortalitylab.errors import InputError
from mortalitylab.mortality.arrays import Floats, Mask

_MOST_EXACT, _BANDS = 20_000, 800
_ROUNDING = 1e-10  # values and probabilities this close, in proportion, are the same
_NEGLIGIBLE = 1e-18
_HEAVY = 1e-4  # a single value this likely is never pooled
_CHANCE_EDGES = np.sin(np.linspace(0, np.pi / 2, _BANDS)) ** 2  # closer together in the tails


class Move(NamedTuple):
    """One way from a state to another, or to itself.

    `moments` has a column for each step. Its rows are the expectations of the amount to the powers
    0, 1 and 2, counting only the lives who make the move.
    """

    source: Hashable
    target: Hashable
    moments: Floats


def short_steps(start: float, stop: float) -> Floats:
    """Times close enough for continuous payments: monthly for a century, or 240 in a short span."""
    span = min(stop - start, 100)
    return start + np.arange(0, span, min(1 / 12, span / 240)) if span > 0 else np.empty(0)


class PathDistribution:
    """Of `constant` plus the amounts on every move of a life who starts in the state `start`."""

    def __init__(self, start: Hashable, moves: Sequence[Move], constant: float = 0.0) -> None:
        steps = _conditional(np.array([move.moments for move in moves]))
        # Each state's outcomes: a row of chances, one of means and one of variances.
        held, most = {start: np.array([[1.0], [constant], [0.0]])}, _MOST_EXACT
        for step in steps.transpose(2, 0, 1):
            arriving: dict[Hashable, list[Floats]] = {}
            for (source, target, _), (chance, mean, variance) in zip(moves, step, strict=True):
                if chance and source in held:
                    outcomes = held[source] * [[chance], [1], [1]] + [[0], [mean], [variance]]
                    arriving.setdefault(target, []).append(outcomes)
            held = {state: np.hstack(parts) for state, parts in arriving.items()}
            for state, outcomes in held.items():
                if outcomes.shape[1] > 2 * most:
                    held[state] = outcomes = _pooled(outcomes, in_bands=most < _MOST_EXACT)
                    if outcomes.shape[1] > most:
                        held[state], most = _pooled(outcomes, in_bands=True), 3 * _BANDS
        chances, means, variances = np.hstack(list(held.values()))
        self._chances, reach = chances / chances.sum(), np.sqrt(3 * variances)
        self._low, self._high = means - reach, means + reach
        self._size = float(self._chances @ np.abs(means))

    def cdf(self, x: float) -> float:
        if np.isinf(x):
            return float(x > 0)
        below = self._high <= x + _ROUNDING * max(self._size, abs(x))
        return min(float(self._chances[below].sum()) + self._straddling(x, ~below), 1.0)

    def quantile(self, p: float) -> float:
        if p == 1:
            raise InputError("p must be below 1 for payments that depend on the order of events")
        knots = self._knots
        low, high = -1, len(knots) - 1
        while high - low > 1:
            middle = (low + high) // 2
            reached = self.cdf(knots[middle]) >= p * (1 - _ROUNDING)
            low, high = (low, middle) if reached else (middle, high)
        if low < 0:
            return float(knots[0])
        # Between two knots the distribution function is a line, and at the second it may jump.
        across = (self._low <= knots[low]) & (self._high >= knots[high])
        slope = (self._chances[across] / (self._high - self._low)[across]).sum()
        along = knots[low] + (p - self.cdf(knots[low])) / slope if slope else np.inf
        return float(min(along, knots[high]))

    @cached_property
    def _knots(self) -> Floats:
        return np.union1d(self._low, self._high)

    def _straddling(self, x: float, among: Mask) -> float:
        among = among & (self._low < x)
        low, high = self._low[among], self._high[among]
        return float(self._chances[among] @ ((x - low) / (high - low)))


def _conditional(moments: Floats) -> Floats:
    """By move and step: its chance, and the mean and variance of its amount once it is made."""
    chance, first, second = np.moveaxis(moments, 1, 0)
    is_possible = chance > 1e-14
    mean, square = (
        np.where(is_possible, each / np.where(is_possible, chance, 1), 0.0)
        for each in (first, second)
    )
    variance = square - mean**2
    # A fixed amount has a variance only by rounding, even if it is the difference of larger ones.
    noise = 1e-11 * (square + (chance * square).max(axis=0))
    return np.stack([chance * is_possible, mean, np.where(variance > noise, variance, 0.0)], axis=1)


def _pooled(outcomes: Floats, in_bands: bool) -> Floats:
    """With equal values as one outcome and, if `in_bands`, near ones too.

    A band is narrow both in value and in probability, and keeps its mean. It keeps its variance
    too, so far as it can without reaching beyond the outcomes in it.
    """
    outcomes = outcomes[:, outcomes[0] > _NEGLIGIBLE * outcomes[0].sum()]
    chance, mean, variance = outcomes[:, np.argsort(outcomes[1], kind="stable")]
    is_fixed = variance == 0
    apart = np.diff(mean) > _ROUNDING * np.abs(mean[1:])
    starts = np.append(True, apart | ~is_fixed[1:] | ~is_fixed[:-1])
    if in_bands:
        run = np.cumsum(starts) - 1
        is_kept = is_fixed & (np.bincount(run, chance)[run] > _HEAVY)
        rank = np.searchsorted(_CHANCE_EDGES, np.cumsum(chance) / chance.sum())
        band = rank + np.searchsorted(np.linspace(mean[0], mean[-1], _BANDS), mean)
        starts &= np.append(True, (np.diff(band) > 0) | is_kept[1:] | is_kept[:-1])
    firsts, place = np.flatnonzero(starts), np.cumsum(starts) - 1
    total = np.add.reduceat(chance, firsts)
    gap = mean - mean[firsts][place]
    shift = np.add.reduceat(chance * gap, firsts) / total
    spread = np.add.reduceat(chance * (variance + (gap - shift[place]) ** 2), firsts) / total
    centre, reach = mean[firsts] + shift, np.sqrt(3 * variance)
    low, high = np.minimum.reduceat(mean - reach, firsts), np.maximum.reduceat(mean + reach, firsts)
    spread = np.minimum(spread, np.minimum(centre - low, high - centre) ** 2 / 3)
    return np.array([total, centre, np.where(spread > (_ROUNDING * centre) ** 2, spread, 0.0)])
