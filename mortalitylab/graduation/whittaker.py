"""Whittaker-Henderson smoothing on the Poisson likelihood."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, optimize

from mortalitylab.errors import ConvergenceError, InputError
from mortalitylab.estimation.arrays import Floats, non_negative

# From no smoothing to a polynomial, for any number of deaths that could be counted.
_LOG_SMOOTHING_GRID = np.arange(36.0, -7.0, -2.0)


@dataclass(frozen=True, eq=False)
class WhittakerFit:
    """Smoothed log forces, one for each cell given."""

    log_mu: Floats
    covariance: Floats
    smoothing: float
    edf: float  # effective degrees of freedom

    @property
    def std_error(self) -> Floats:
        """The standard error of each log force."""
        return np.sqrt(np.diag(self.covariance))


def whittaker_henderson(
    deaths: ArrayLike, exposure: ArrayLike, *, order: int = 2, smoothing: float | None = None
) -> WhittakerFit:
    """Minimise deviance + smoothing * |differences of log mu|^2 over consecutive ages.

    `exposure` is central. A cell with none takes its rate from its neighbours, so padding with
    zeros extrapolates. By default the smoothing maximises the restricted likelihood (REML).
    """
    deaths, exposure = non_negative(deaths=deaths, exposure=exposure)
    if order not in (1, 2, 3, 4):
        raise InputError(f"order is {order}; it must be 1, 2, 3 or 4.")
    if smoothing is not None and not 0 < smoothing < np.inf:
        raise InputError(f"smoothing is {smoothing}; it must be a number above 0.")
    if np.count_nonzero(exposure) <= order or np.count_nonzero(deaths * exposure) < order:
        raise ConvergenceError(
            f"Smoothing needs exposure at {order + 1} ages or more, and deaths at {order}."
        )
    smoother = _Smoother(deaths, exposure, order)
    return smoother.fit(smoother.best_smoothing() if smoothing is None else smoothing)[0]


class _Smoother:
    """Works in the eigenvectors of the penalty, where huge smoothing loses no precision."""

    def __init__(self, deaths: Floats, exposure: Floats, order: int) -> None:
        self._deaths, self._exposure = deaths, exposure
        _, roots, rows = np.linalg.svd(np.diff(np.eye(deaths.size), order, axis=0))
        self._basis = rows.T
        self._roughness = np.concatenate([roots**2, np.zeros(order)])
        self._rank = roots.size
        # Each fit starts from the last, and the first from one rate at every age.
        self._coefficients = rows @ np.full(deaths.size, np.log(deaths.sum() / exposure.sum()))

    def best_smoothing(self) -> float:
        scores = []
        for log_smoothing in _LOG_SMOOTHING_GRID:
            scores.append(self._score(log_smoothing))
            if scores[-1] > min(scores) + 50:  # far past the best, where fits only get wilder
                break
        best = _LOG_SMOOTHING_GRID[np.argmin(scores)]
        found = optimize.minimize_scalar(
            self._score, bounds=(best - 2, best + 2), method="bounded", options={"xatol": 1e-6}
        )
        return float(np.exp(found.x))

    def _score(self, log_smoothing: float) -> float:
        return self.fit(float(np.exp(log_smoothing)))[1]

    def fit(self, smoothing: float) -> tuple[WhittakerFit, float]:
        """The fit, and the REML criterion less its constants."""
        penalty, basis = smoothing * self._roughness, self._basis
        coefficients = self._coefficients
        loss, expected = self._loss(coefficients, penalty)
        for _ in range(200):
            information = (basis.T * expected) @ basis
            try:
                factor = linalg.cho_factor(information + np.diag(penalty))
            except linalg.LinAlgError:
                break
            gradient = basis.T @ (self._deaths - expected) - penalty * coefficients
            step = linalg.cho_solve(factor, gradient)
            if np.abs(basis @ step).max() < 1e-9 or gradient @ step < 1e-20:
                self._coefficients = coefficients
                inverse = linalg.cho_solve(factor, np.eye(step.size))
                edf = float(np.sum(inverse * information))
                fit = WhittakerFit(basis @ coefficients, basis @ inverse @ basis.T, smoothing, edf)
                log_determinants = np.log(np.diag(factor[0])).sum()
                return fit, loss + log_determinants - self._rank * np.log(smoothing) / 2
            slack = 1e-11 * self._deaths.sum()  # rounding in the loss
            while (trial := self._loss(coefficients + step, penalty))[0] > loss + slack:
                step /= 2
            coefficients, (loss, expected) = coefficients + step, trial
        raise ConvergenceError(
            "The Whittaker-Henderson fit did not converge. Narrow the ages to those with deaths."
        )

    def _loss(self, coefficients: Floats, penalty: Floats) -> tuple[float, Floats]:
        """Half of deviance plus penalty, and the expected deaths."""
        log_mu = self._basis @ coefficients
        expected = self._exposure * np.exp(np.minimum(log_mu, 300))
        usable = self._deaths * self._exposure > 0
        crude = np.log(np.divide(self._deaths, self._exposure, np.ones_like(log_mu), where=usable))
        misfit = expected - self._deaths + self._deaths * (crude - log_mu)
        return float(misfit.sum() + penalty @ coefficients**2 / 2), expected
