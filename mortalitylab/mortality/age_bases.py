"""Converting rates between age bases.

Lives aged x nearest birthday are on average exactly x, so those two bases share their rates.
Lives aged x last birthday are on average x + 1/2.
"""

import numpy as np

from mortalitylab.mortality.arrays import Floats, quietly


def are_half_a_year_apart(one: str | None, other: str | None) -> bool:
    """Whether rates on one basis need converting to serve ages on the other."""
    return bool(one and other) and (one == "last") != (other == "last")


def converted(q: Floats, source: str | None, target: str) -> Floats:
    """Rates whose first axis is age, on another basis. A rate with no neighbour stands for it."""
    if not are_half_a_year_apart(source, target):
        return q
    if target == "last":
        older = np.concatenate([q[1:], q[-1:]])
        # This is 1 - (l(x+1) + l(x+2)) / (l(x) + l(x+1)).
        return (q + (1 - q) * np.where(np.isnan(older), q, older)) / (2 - q)
    younger = np.concatenate([q[:1], q[:-1]])
    with quietly():
        log_p = (np.log1p(-q) + np.log1p(-np.where(np.isnan(younger), q, younger))) / 2
    return np.asarray(-np.expm1(log_p))
