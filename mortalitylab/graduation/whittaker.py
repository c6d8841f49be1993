"""Whittaker-Henderson smoothing on the Poisson likelihood, in one or two dimensions."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from mortalitylab.errors import ConvergenceError, InputError
from mortalitylab.estimation.arrays import Floats
from mortalitylab.graduation.smoothers import Line, Surface
from mortalitylab.mortality.arrays import numbers


@dataclass(frozen=True, eq=False)
class WhittakerFit:
    """Smoothed log forces, in the shape of the cells given."""

    log_mu: Floats
    smoothing: float | tuple[float, float]
    edf: float  # effective degrees of freedom
    _root: Floats = field(repr=False)

    @property
    def covariance(self) -> Floats:
        """Of the log forces, row after row."""
        return self._root @ self._root.T

    @property
    def std_error(self) -> Floats:
        """The standard error of each log force."""
        return np.asarray(np.linalg.norm(self._root, axis=1)).reshape(self.log_mu.shape)


def whittaker_henderson(
    deaths: ArrayLike,
    exposure: ArrayLike,
    *,
    order: int | tuple[int, int] = 2,
    smoothing: float | tuple[float, float] | None = None,
) -> WhittakerFit:
    """Minimise deviance + smoothing * |differences of log mu|^2 over consecutive ages.

    `exposure` is central. A cell with none takes its rate from its neighbours, so padding with
    zeros extrapolates. By default the smoothing maximises the restricted likelihood (REML).
    Matrices are smoothed both ways; `order` and `smoothing` may then be pairs, rows' way first.
    """
    deaths, exposure = (
        numbers("deaths", deaths, at_least=0),
        numbers("exposure", exposure, at_least=0),
    )
    if deaths.shape != exposure.shape or deaths.ndim not in (1, 2):
        raise InputError("deaths and exposure must both be vectors, or matrices, of one shape.")
    orders = _each_way("order", order, deaths.ndim)
    if not np.isin(orders, (1, 2, 3, 4)).all():
        raise InputError(f"order is {order}; it must be 1, 2, 3 or 4.")
    for axis, least in enumerate(orders):
        exposed, dying = (
            np.unique(np.nonzero(a)[axis]).size for a in (exposure, deaths * exposure)
        )
        if exposed <= least or dying < least:
            raise ConvergenceError(
                f"Smoothing needs exposure at {least + 1:g} {('ages', 'years')[axis]} or more, "
                f"and deaths at {least:g}."
            )
    smoother = (Line if deaths.ndim == 1 else Surface)(deaths, exposure, orders.astype(int))
    chosen = (
        smoother.best() if smoothing is None else _each_way("smoothing", smoothing, deaths.ndim)
    )
    log_mu, root = smoother.fit(chosen)
    edf = float(np.einsum("ij,ij,i", root, root, np.ravel(exposure * np.exp(log_mu))))
    first, *second = chosen.tolist()
    return WhittakerFit(log_mu, (first, second[0]) if second else first, edf, root)


def _each_way(name: str, given: ArrayLike, ways: int) -> Floats:
    values = numbers(name, given, above=0)
    if values.shape not in ((), (ways,)):
        raise InputError(
            f"{name} is {values.tolist()}; give one number, or a pair for two dimensions."
        )
    return np.broadcast_to(values, ways)
