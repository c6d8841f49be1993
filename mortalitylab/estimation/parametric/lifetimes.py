"""Lifetimes under any mix of censoring, truncation and grouping."""

import numpy as np
from numpy.typing import ArrayLike

from mortalitylab.errors import InputError
from mortalitylab.estimation.arrays import refuse_rows
from mortalitylab.estimation.events import TIE_TOLERANCE
from mortalitylab.mortality.arrays import common_shape, numbers


class Lifetimes:
    """Lifetimes under any mix of censoring, truncation and grouping, for `fit_law`.

    Parameters
    ----------
    lower, upper
        The ages between which each death falls. They are equal for an exact age. For a survivor,
        `upper` is infinite. For a death known only to be by `upper`, `lower` is the age at entry.
    entry
        The age of left truncation: a life that died before it would not be in the data.
    limit
        The age of right truncation: a life that died after it would not be in the data.
    count
        The number of lives that each row stands for.
    """

    def __init__(
        self,
        lower: ArrayLike,
        upper: ArrayLike,
        *,
        entry: ArrayLike = 0,
        limit: ArrayLike = np.inf,
        count: ArrayLike = 1,
    ) -> None:
        given = {"lower": lower, "upper": upper, "entry": entry, "limit": limit, "count": count}
        checked = {
            name: numbers(name, value, at_least=0, infinite=name in ("upper", "limit"))
            for name, value in given.items()
        }
        shape = common_shape((name, array.shape) for name, array in checked.items())
        self.lower, self.upper, self.entry, self.limit, self.count = (
            np.broadcast_to(array, shape).ravel() for array in checked.values()
        )
        if not self.count.any():
            raise InputError("There are no lifetimes.")
        refuse_rows(self.lower < self.entry - TIE_TOLERANCE, "has lower below its entry")
        refuse_rows(self.upper < self.lower - TIE_TOLERANCE, "has upper below lower")
        refuse_rows(self.upper <= self.entry + TIE_TOLERANCE, "dies with no time at risk")
        late = (self.lower >= self.limit) & (self.upper > self.limit + TIE_TOLERANCE)
        refuse_rows(late, "dies after its limit")
        self.upper = np.minimum(self.upper, self.limit)
