"""A model's design matrix, which is never built whole.

Each term depends on at most two variables, so its columns are tabulated once over their values,
and a cell is only a place in each tabulation.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, pairwise
from math import prod
from typing import NamedTuple

import numpy as np
from scipy.linalg import helmert

from mortalitylab.errors import InputError
from mortalitylab.graduation.model.terms import AGE, CLOCKS, POLICY_YEAR, Term
from mortalitylab.mortality.arrays import Floats, Indices

_BENDS = {AGE: 20, POLICY_YEAR: 8}  # the most that a smooth effect has, beyond a straight line
_MOST_COEFFICIENTS = 1000

Codes = Mapping[str, Indices]  # each variable's place among its values, for some cells


class PenaltyBlock(NamedTuple):
    """Columns that share one penalty, or have none. Their rows are a term's values."""

    columns: Floats
    penalised: bool


@dataclass(frozen=True, eq=False)
class Design:
    """The blocks of each term. The term of no variables is the intercept."""

    sizes: Mapping[str, int]  # how many values each variable has
    blocks: Mapping[Term, Sequence[PenaltyBlock]]

    @classmethod
    def of(
        cls, terms: Sequence[Term], sizes: Mapping[str, int], *, infants: bool = False
    ) -> "Design":
        """The design of some terms. One that can have no effect, as of one level, is dropped.

        With `infants`, the first age has a level of its own, apart from the curve of age.
        """
        blocks: dict[Term, list[PenaltyBlock]] = {(): [PenaltyBlock(np.ones((1, 1)), False)]}
        if sum(prod(_width(name, term, sizes) for name in term) for term in terms) > (
            _MOST_COEFFICIENTS
        ):
            raise InputError(
                f"The model has over {_MOST_COEFFICIENTS:,} coefficients. Drop an interaction, or "
                "put a factor's values into bands."
            )
        for term in terms:
            if min(sizes[name] for name in term) < 2:
                continue
            own = _blocks(term[0], sizes[term[0]])
            if len(term) == 2:
                fades = term[1] == AGE
                other = [_fading(sizes[AGE])] if fades else _blocks(term[1], sizes[term[1]])
                own = [
                    PenaltyBlock(np.asarray(np.kron(a.columns, b.columns)), True)
                    for a in own
                    for b in other
                ]
                if fades and term[0] not in CLOCKS and (AGE,) not in terms:
                    blocks[AGE,] = other  # the part that all the levels share
            blocks[term] = own
        if infants and sizes[AGE] > _BENDS[AGE] + 2:  # a shorter curve can bend at every age
            blocks[AGE,] = [*blocks[AGE,], PenaltyBlock(np.eye(sizes[AGE], 1), False)]
        return cls(sizes, blocks)

    @cached_property
    def bases(self) -> list[Floats]:
        """Each term's columns."""
        return [np.hstack([block.columns for block in each]) for each in self.blocks.values()]

    @cached_property
    def spans(self) -> list[slice]:
        """Where each term's coefficients lie."""
        ends = np.cumsum([0, *(basis.shape[1] for basis in self.bases)])
        return [slice(start, end) for start, end in pairwise(ends)]

    @cached_property
    def membership(self) -> Floats:
        """A row for each penalty, with 1 for each coefficient that bears it."""
        blocks = [block for each in self.blocks.values() for block in each]
        owner = np.repeat(np.arange(len(blocks)), [block.columns.shape[1] for block in blocks])
        return np.asarray(np.eye(len(blocks))[[block.penalised for block in blocks]][:, owner])

    def places(self, codes: Codes) -> list[Indices]:
        """Each cell's row in each term's columns. The codes may broadcast against each other."""
        shape = np.broadcast_shapes(*(each.shape for each in codes.values()))
        places = []
        for term in self.blocks:
            place = np.zeros(shape, np.intp)
            for name in term:
                place = place * self.sizes[name] + codes[name]
            places.append(place)
        return places

    def rows(self, places: Sequence[Indices]) -> Floats:
        """The design matrix of a few cells."""
        return np.concatenate([b[at] for b, at in zip(self.bases, places, strict=True)], axis=-1)

    def times(self, places: Sequence[Indices], coefficients: Floats) -> Floats:
        """X times a vector."""
        total = np.zeros(places[0].shape)
        for basis, span, at in zip(self.bases, self.spans, places, strict=True):
            total += (basis @ coefficients[span])[at]
        return total

    def totals(self, places: Sequence[Indices], values: Floats) -> Floats:
        """X' times a value for each cell."""
        pairs = zip(self.bases, places, strict=True)
        return np.concatenate([np.bincount(at, values, len(b)) @ b for b, at in pairs])

    def products(self, places: Sequence[Indices], weights: Floats) -> Floats:
        """X' W X."""
        result = np.empty((self.spans[-1].stop,) * 2)
        terms = list(zip(self.bases, self.spans, places, strict=True))
        for basis, span, at in terms:
            sums = np.bincount(at, weights, len(basis))
            result[span, span] = (basis.T * sums) @ basis
            result[0, span] = result[span, 0] = sums @ basis
        for (a, across, at), (b, down, to) in combinations(terms[1:], 2):
            if len(a) * len(b) <= weights.size:
                both = np.bincount(at * len(b) + to, weights, len(a) * len(b))
                product = a.T @ both.reshape(len(a), len(b)) @ b
            else:
                product = (a[at].T * weights) @ b[to]
            result[across, down], result[down, across] = product, product.T
        return result


def _width(name: str, term: Term, sizes: Mapping[str, int]) -> int:
    if name == AGE and len(term) == 2:
        return 1
    return min(sizes[name] - 1, _BENDS[name] + 1) if name in CLOCKS else sizes[name] - 1


def _blocks(name: str, size: int) -> list[PenaltyBlock]:
    if name not in CLOCKS:
        # One penalty on orthonormal contrasts draws every level towards their common mean.
        return [PenaltyBlock(helmert(size).T, True)]
    if name == AGE:
        return _smooth(np.arange(float(size)), _BENDS[name])
    # Selection wears off fast and then slowly. Its effect is nothing in the ultimate year.
    blocks = _smooth(np.log(np.arange(1.0, size + 1)), _BENDS[name])
    return [block._replace(columns=block.columns - block.columns[-1]) for block in blocks]


def _smooth(x: Floats, bends: int) -> list[PenaltyBlock]:
    """A free straight line, and the leading modes of a cubic smoothing spline about it."""
    x = (x - x.mean()) / x.std()
    line = PenaltyBlock(x[:, None], False)
    if not (count := min(bends, x.size - 2)):
        return [line]
    off_line = np.eye(x.size) - (1 + np.outer(x, x)) / x.size
    variances, modes = np.linalg.eigh(off_line @ np.abs(x - x[:, None]) ** 3 @ off_line)
    variances, modes = variances[-count:], modes[:, -count:]
    scales = np.sqrt(x.size * variances / variances.sum()) * np.where(modes[0] < 0, -1, 1)
    return [line, PenaltyBlock(modes * scales, True)]


def _fading(ages: int) -> PenaltyBlock:
    """Hermite's weight, which falls from 1 at the first age to 0 at the last."""
    t = np.linspace(0, 1, ages)[:, None]
    return PenaltyBlock(2 * t**3 - 3 * t**2 + 1, False)
