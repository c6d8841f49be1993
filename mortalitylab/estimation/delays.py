"""How long deaths take to be reported, by the chain ladder."""

import numpy as np

from mortalitylab.mortality.arrays import Floats


def shares_reported(triangle: Floats) -> Floats:
    """The share of deaths that are reported by each lag, taking the longest lag seen as the last.

    `triangle` is square. It counts deaths by their period (rows, oldest first) and by the periods
    until their report (columns, from 0), and the last period is the last in which any is reported.
    The share is 0 at a lag by which no death has ever been reported.
    """
    size = len(triangle)
    cumulative = triangle.cumsum(axis=1)
    has_next = np.add.outer(np.arange(size), np.arange(1, size)) < size
    before, after = ((part * has_next).sum(0) for part in (cumulative[:, :-1], cumulative[:, 1:]))
    kept = np.divide(before, after, np.ones(size - 1), where=after > 0)
    return np.append(np.cumprod(kept[::-1])[::-1], 1.0)
