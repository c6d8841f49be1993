"""Whittaker-Henderson smoothing on the Poisson likelihood, in one or two dimensions."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mortalitylab import display
from mortalitylab.errors import ConvergenceError, InputError
from mortalitylab.estimation.arrays import normal_score
from mortalitylab.graduation.smoothers import CurveSmoother, Surface
from mortalitylab.mortality.arrays import Floats, numbers


@dataclass(frozen=True, eq=False)
class WhittakerFit:
    """The result of `whittaker_henderson`.

    Attributes
    ----------
    log_mu
        The smoothed log forces, in the shape of the deaths.
    smoothing
        The smoothing parameter, lambda; a pair in two dimensions.
    degrees_of_freedom
        The effective number of parameters.
    std_error, covariance
        The errors of the log forces, taking the smoothing as known.
    """

    log_mu: Floats
    smoothing: float | tuple[float, float]
    degrees_of_freedom: float
    _root: Floats = field(repr=False)  # times its transpose, the covariance
    _wider_root: Floats = field(repr=False)  # also for the choice of smoothing, on a line

    @property
    def covariance(self) -> Floats:
        """The covariance of the log forces, row after row, taking the smoothing as known."""
        return self._root @ self._root.T

    @property
    def std_error(self) -> Floats:
        """The standard error of each log force."""
        return np.asarray(np.linalg.norm(self._root, axis=1)).reshape(self.log_mu.shape)

    def plot(self) -> Any:
        """Draw the force with its 95% interval or, for a matrix, a heat map of the log force.

        Returns
        -------
        plotly.graph_objects.Figure
            The chart.
        """
        rows, margin = np.arange(len(self.log_mu)), normal_score(0.95) * self.std_error
        if self.log_mu.ndim == 2:
            grid = display.heat_map(range(self.log_mu.shape[1]), rows, self.log_mu, "Log force")
            return display.figure(display.chart([grid], x="Column", y="Row"))
        low, force, high = (np.exp(self.log_mu + side * margin) for side in (-1, 0, 1))
        traces = [display.band(rows, low, high), display.line(rows, force)]
        return display.figure(display.chart(traces, x="Row", y="Force", log=True))

    def _repr_html_(self) -> str:
        places = zip(("row", "column"), np.indices(self.log_mu.shape), strict=False)
        found = dict(places) | {"log_mu": self.log_mu, "std_error": self.std_error}
        title = (
            f"Whittaker-Henderson, with {self.degrees_of_freedom:.1f} effective degrees of freedom"
        )
        return display.html_table({name: each.ravel() for name, each in found.items()}, title)


def whittaker_henderson(
    deaths: ArrayLike,
    exposure: ArrayLike,
    *,
    order: int | tuple[int, int] = 2,
    smoothing: float | tuple[float, float] | None = None,
    _lean: float = 0.0,
) -> WhittakerFit:
    """Smooth the log force of mortality by Whittaker-Henderson, in one or two dimensions.

    It minimises the Poisson deviance plus `smoothing` times the sum of the squared differences of
    the log force. For a closed table to value on, use `experience.graduate`.

    Parameters
    ----------
    deaths
        A vector by consecutive ages, or a matrix, which is smoothed in both directions.
    exposure
        The central exposure, in the same shape. A cell with none takes its rate from its
        neighbours, so padding with zeros extrapolates.
    order
        The order of the differences, from 1 to 4. For a matrix it may be a pair, with the direction
        of the rows first.
    smoothing
        Lambda, or a pair. By default it maximises the restricted likelihood (REML).

    Returns
    -------
    WhittakerFit
        The smoothed log forces and their errors.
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
    smoother: CurveSmoother | Surface
    smoother = (CurveSmoother if deaths.ndim == 1 else Surface)(
        deaths, exposure, orders.astype(int)
    )
    if smoothing is not None:
        chosen = _each_way("smoothing", smoothing, deaths.ndim)
    else:
        chosen = smoother.best(_lean) if isinstance(smoother, CurveSmoother) else smoother.best()
    log_mu, root = smoother.fit(chosen)
    edf = float(np.einsum("ij,ij,i", root, root, np.ravel(exposure * np.exp(log_mu))))
    wider = root
    if smoothing is None and isinstance(smoother, CurveSmoother):
        wider = smoother.root_over_smoothings(log_mu)
    first, *second = chosen.tolist()
    return WhittakerFit(log_mu, (first, second[0]) if second else first, edf, root, wider)


def _each_way(name: str, given: ArrayLike, ways: int) -> Floats:
    values = numbers(name, given, above=0)
    if values.shape not in ((), (ways,)):
        raise InputError(
            f"{name} is {values.tolist()}; give one number, or a pair for two dimensions."
        )
    return np.broadcast_to(values, ways)
