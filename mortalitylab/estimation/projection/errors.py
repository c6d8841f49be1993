"""The sampling error of a projection model's parameters, from the information matrix."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from mortalitylab.estimation.counts import Local
from mortalitylab.mortality.arrays import Floats


class ParameterErrors(NamedTuple):
    """Each parameter's loading on independent standard normal errors, which are the last axis."""

    alpha: Floats
    beta: Floats | None  # None where the age terms are not estimated
    kappa: Floats
    gamma: Floats
    years: int  # that were observed


def error_loadings(local: Local, variance: Floats, *, weighted: bool = True) -> Floats:
    """A square root of the parameters' covariance, with a column for each free parameter.

    `variance` is that of each cell's deaths. A fit that is not `weighted` is plain least squares.
    """
    size = local.slopes.shape[1]
    free = (
        np.eye(size) if local.held is None or not local.held.size else linalg.null_space(local.held)
    )

    def squares(weights: Floats) -> Floats:
        return np.asarray(free.T @ (local.slopes.T @ (local.slopes * weights[:, None]) @ free))

    if weighted:
        sizes, directions = np.linalg.eigh(squares(variance))
        return np.asarray(free @ directions / np.sqrt(np.maximum(sizes, 1e-16 * sizes[-1])))
    sizes, directions = np.linalg.eigh(squares(1 / variance))
    root = directions * np.sqrt(np.maximum(sizes, 0))
    return np.asarray(free @ np.linalg.lstsq(squares(np.ones(variance.size)), root)[0])
