"""The least of a smooth loss whose derivatives are known, or word that it has none."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import scipy  # scipy.optimize then loads only when it is used
from scipy import linalg

from mortalitylab.mortality.arrays import Floats

Loss = Callable[[Floats], tuple[float, Floats, Floats]]  # with its slope and its curvature

_CLOSING_STEPS = 3
_SETTLED = 1e-5  # after a Newton step this short, the error is about its square


class Least(NamedTuple):
    """A strict minimum."""

    theta: Floats
    value: float
    curvature: Floats


def minimise(loss: Loss, start: Floats) -> Least | None:
    """By SciPy's trust region, for parameters whose scale is near 1. None if they run off.

    A loss that falls for ever also flattens, so a small slope proves nothing. Newton's steps from
    the end tell the two apart, and give the digits that comparing losses cannot.
    """

    @lru_cache(maxsize=2)
    def at(theta: bytes) -> tuple[float, Floats, Floats]:
        value, slope, curvature = loss(np.frombuffer(theta))
        if np.isfinite(value) and np.isfinite(curvature).all():
            return value, slope, curvature
        return np.inf, np.zeros(start.size), np.eye(start.size)

    with np.errstate(all="ignore"):
        search: Any = scipy.optimize.minimize
        theta = search(
            lambda theta: at(theta.tobytes())[:2],
            start,
            jac=True,
            hess=lambda theta: at(theta.tobytes())[2],
            method="trust-exact",
            options={"gtol": 1e-7, "maxiter": 200},
        ).x
        for _ in range(_CLOSING_STEPS):
            value, slope, curvature = at(theta.tobytes())
            try:
                step = linalg.cho_solve(linalg.cho_factor(curvature), slope)
            except linalg.LinAlgError:
                return None
            theta = theta - step
            if np.isfinite(value) and np.abs(step).max() < _SETTLED:
                value, _, curvature = at(theta.tobytes())
                return Least(theta, float(value), curvature)
    return None
