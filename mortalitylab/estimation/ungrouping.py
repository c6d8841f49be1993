"""Counts at single ages from counts in bands, by a penalised composite link model.

The method is that of Rizzi, Gampe and Eilers (2015), "Efficient estimation of smooth distributions
from coarsely grouped data".
"""

from functools import partial

import numpy as np
from scipy.special import xlogy

from mortalitylab.errors import ConvergenceError
from mortalitylab.estimation.minimise import minimise
from mortalitylab.mortality.arrays import Floats

_SMOOTHINGS = 10.0 ** np.arange(7, -1, -1)
_SLOPE_PRECISION = 25.0  # so slight that `slope` matters only where the counts show none


def composite_link(
    counts: Floats,
    weights: Floats,
    *,
    slope: float = 0.0,
    order: int = 2,
    smoothing: float | None = None,
) -> Floats:
    """The smooth rate at each age for which `weights @ rate` best gives some Poisson counts.

    `weights` has a row for each count and a column for each age: the count's exposure at that age,
    or 1 inside its band where the counts themselves are to be spread. The log of the rate has a
    penalty on its differences of some `order`, whose `smoothing` is by default the best by AIC.
    `slope` is the yearly rise in the log of the rate that is assumed if there is only one band.
    """
    size = weights.shape[1]
    line = slope * np.arange(size)
    weights = weights * np.exp(line)
    if size < 2 or not counts.any():
        return np.asarray(np.exp(line) * counts.sum() / weights.sum())
    first, higher = (np.diff(np.eye(size), n, axis=0) for n in (1, min(order, max(counts.size, 2))))
    theta = np.full(size, np.log(counts.sum() / weights.sum()))
    fits: list[tuple[float, Floats]] = []
    # Bands that overlap are of different lives. A curve that could follow their differences would
    # swing wildly, so it has no more freedom than the bands would give if laid end to end.
    inside = weights > 0
    most_freedom = np.sum((inside / inside.sum(axis=1, keepdims=True)).max(axis=0)) + 0.5
    for each in _SMOOTHINGS if smoothing is None else [smoothing]:
        roots = np.vstack([np.sqrt(each) * higher, np.sqrt(_SLOPE_PRECISION / size) * first])
        penalty = roots.T @ roots
        if least := minimise(partial(_loss, counts, weights, roots, penalty), theta):
            theta = least.theta
            parts = weights * np.exp(theta)
            information = parts.T @ (parts / parts.sum(axis=1, keepdims=True))
            freedom = np.trace(np.linalg.solve(information + penalty, information))
            if fits and freedom > most_freedom:
                break
            fits.append((least.value - np.sum((roots @ theta) ** 2) / 2 + freedom, theta))
    if not fits:
        raise ConvergenceError("The composite link model did not converge.")
    return np.asarray(np.exp(line + min(fits, key=lambda fit: fit[0])[1]))


def _loss(
    counts: Floats, weights: Floats, roots: Floats, penalty: Floats, theta: Floats
) -> tuple[float, Floats, Floats]:
    """Half the penalised deviance, with its slope and curvature."""
    parts = weights * np.exp(theta)
    means, roughness = parts.sum(axis=1), roots @ theta
    value = np.sum(means - counts + xlogy(counts, counts / means)) + roughness @ roughness / 2
    slope = (1 - counts / means) @ parts
    curvature = np.diag(slope) + parts.T @ (parts * (counts / means**2)[:, None])
    return float(value), slope + roots.T @ roughness, curvature + penalty
