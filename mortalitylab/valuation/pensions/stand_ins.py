"""Valuing many lives of nearly the same age by interpolation between a few model points.

Between the ages at which something jumps, the value of a benefit of 1 is a smooth function of age,
and a polynomial through five ages gives it to within rounding. Where the polynomial's last term
shows that it would not, as when inflation crosses a cap, the lives are halved and tried again.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebpts2, chebvander

from mortalitylab.mortality.arrays import SAME_TIME, Floats, Indices, distinct, rows_at

_POINTS = chebpts2(5)  # they include both ends, so that no kink can lie outside them
_TO_COEFFICIENTS = np.linalg.inv(chebvander(_POINTS, len(_POINTS) - 1))
_TOLERANCE = 3e-9
MOST_VALUED_SINGLY = 2 * len(_POINTS)

# From rows, and ages to use in place of their own, to values: by life first and by exit last.
Evaluate = Callable[[Indices, Floats], Floats]


class StandIns(NamedTuple):
    """The values of `rows` are `weights` times those of the rows `like`, at `ages`."""

    rows: Indices
    weights: Any  # a sparse matrix
    like: Indices
    ages: Floats
    values: Floats | None  # if they have been worked out already


def months_of_age(age: Floats, jumps: Floats) -> Indices:
    """A number for each stretch of age in which no whole month from one of `jumps` falls."""
    marks = np.unique(((12 * jumps + SAME_TIME / 10) % 1).round(9))
    months, part = np.divmod(12 * age + 12 * SAME_TIME, 1)
    passed = np.searchsorted(marks, part, "right") + np.searchsorted(marks, part - 24 * SAME_TIME)
    return np.asarray(months.astype(np.intp) * (2 * len(marks) + 1) + passed)


def stand_ins(
    rows: Indices, age: Floats, cells: Indices, evaluate: Evaluate, size: int
) -> Iterator[StandIns]:
    """Batches of about `size` lives that stand for `rows`. A cell's rows differ only in age."""
    while len(rows):
        lives, places = distinct([age, cells], len(rows))
        is_crowded = np.bincount(cells[lives])[cells] > MOST_VALUED_SINGLY
        yield from _themselves(rows, age, np.flatnonzero(~is_crowded), places, size)
        rows, age, cells = rows[is_crowded], age[is_crowded], cells[is_crowded]
        if not len(rows):
            return
        crowds = sorted(rows_at(distinct([cells], len(rows))[1]), key=lambda each: age[each[0]])
        is_left, step = np.full(len(rows), False), max(size // len(_POINTS), 1)
        for start in range(0, len(crowds), step):
            batch = crowds[start : start + step]
            low, high = np.array([(age[each].min(), age[each].max()) for each in batch]).T
            ages = (low[:, None] + np.outer(high - low, _POINTS + 1) / 2).ravel()
            like = rows[[each[0] for each in batch]].repeat(len(_POINTS))
            values = evaluate(like, ages)
            members = np.concatenate(batch)
            crowd = np.arange(len(batch)).repeat([len(each) for each in batch])
            x = 2 * (age[members] - low[crowd]) / (high - low)[crowd] - 1
            good = _is_smooth(values.reshape(len(batch), len(_POINTS), -1, values.shape[-1]))[crowd]
            is_left[members] = ~good
            cells[members] = 2 * cells[members] + (x > 0)
            if good.any():
                shares = chebvander(x[good], len(_POINTS) - 1) @ _TO_COEFFICIENTS
                columns = crowd[good, None] * len(_POINTS) + np.arange(len(_POINTS))
                weights = _sparse(shares, columns, len(ages))
                yield StandIns(rows[members[good]], weights, like, ages, values)
        rows, age, cells = rows[is_left], age[is_left], cells[is_left]


def _themselves(
    rows: Indices, age: Floats, chosen: Indices, places: Indices, size: int
) -> Iterator[StandIns]:
    """Each distinct life stands for its equals. `places` numbers them in order of age."""
    chosen = chosen[np.argsort(places[chosen], kind="stable")]
    _, firsts, numbers = np.unique(places[chosen], return_index=True, return_inverse=True)
    edges = [*firsts[::size], len(chosen)]
    for start, begin, end in zip(range(0, len(firsts), size), edges, edges[1:], strict=False):
        lives, columns = chosen[firsts[start : start + size]], numbers[begin:end, None] - start
        weights = _sparse(np.ones(columns.shape), columns, len(lives))
        yield StandIns(rows[chosen[begin:end]], weights, rows[lives], age[lives], None)


def _is_smooth(values: Floats) -> np.typing.NDArray[np.bool_]:
    last = np.einsum("p,cpme->cme", _TO_COEFFICIENTS[-1], values)
    is_small = np.abs(last).max(axis=2) <= _TOLERANCE * np.abs(values).max(axis=(1, 3))
    return np.asarray(is_small.all(axis=1))


def _sparse(entries: Floats, columns: Indices, width: int) -> Any:
    from scipy.sparse import csr_array

    starts = np.arange(len(entries) + 1) * entries.shape[1]
    return csr_array((entries.ravel(), columns.ravel(), starts), shape=(len(entries), width))
