"""The penalised Poisson fit and its search for the smoothing, on a line and on a surface."""

from abc import ABC, abstractmethod
from functools import cache
from typing import Any

import numpy as np
import scipy  # its optimize and sparse then load only when they are used
from scipy import linalg
from scipy.special import softmax

from mortalitylab.errors import ConvergenceError, InputError
from mortalitylab.mortality.arrays import Floats, Indices

_LEAST_LOG_SMOOTHING = -8.0


class _Smoother(ABC):
    """A subclass chooses the coefficients, whose product with `_basis` is the log force."""

    _basis: Any
    _most: float  # the largest log smoothing to search

    def __init__(self, deaths: Floats, exposure: Floats) -> None:
        self._deaths, self._exposure = deaths.ravel(), exposure.ravel()
        self._scores: dict[float, float] = {}
        usable = self._deaths * self._exposure > 0
        ones = np.ones(deaths.size)
        self._crude = np.log(np.divide(self._deaths, self._exposure, ones.copy(), where=usable))
        # Each fit starts from the last, and the first from one rate in every cell.
        self._coefficients = self._basis.T @ ones * np.log(deaths.sum() / exposure.sum())

    @abstractmethod
    def _penalty(self, coefficients: Floats, smoothing: Floats) -> tuple[float, Floats]:
        """The penalty, and half its gradient."""

    @abstractmethod
    def _eigenvalues(self, smoothing: Floats) -> Floats:
        """The penalty's."""

    @abstractmethod
    def _step(self, expected: Floats, smoothing: Floats, gradient: Floats) -> tuple[Floats, Floats]:
        """Newton's step, and the diagonal of the Cholesky factor, which is kept for `fit`."""

    def _scan(self, ways: int) -> float:
        """The best log smoothing on a coarse grid, the same each way."""
        grid, scores = np.arange(self._most - 2, _LEAST_LOG_SMOOTHING, -2), []
        for log_smoothing in grid:
            scores.append(self._score(log_smoothing, ways))
            if scores[-1] > min(scores) + 50:  # far past the best, where fits only get wilder
                break
        return float(grid[np.argmin(scores)])

    def _score(self, log_smoothing: float, ways: int) -> float:
        if log_smoothing not in self._scores:
            self._scores[log_smoothing] = self._criterion(np.exp(np.full(ways, log_smoothing)))
        return self._scores[log_smoothing]

    def _criterion(self, smoothing: Floats) -> float:
        """Fit, and give the REML criterion less its constants.

        Not by SciPy's trust region, which cannot use a surface's bands and is far slower on a line.
        """
        coefficients = self._coefficients
        loss, expected, gradient = self._loss(coefficients, smoothing)
        for _ in range(200):
            try:
                step, diagonal = self._step(expected, smoothing, gradient)
            except linalg.LinAlgError:
                break
            if np.abs(self._basis @ step).max() < 1e-9 or gradient @ step < 1e-20:
                self._coefficients, eigenvalues = coefficients, self._eigenvalues(smoothing)
                log_penalty = np.log(eigenvalues[eigenvalues > 0]).sum()
                return float(loss + np.log(diagonal).sum() - log_penalty / 2)
            slack = 1e-11 * self._deaths.sum()  # rounding in the loss
            while (trial := self._loss(coefficients + step, smoothing))[0] > loss + slack:
                step /= 2
            coefficients, (loss, expected, gradient) = coefficients + step, trial
        raise ConvergenceError(
            "The Whittaker-Henderson fit did not converge. Narrow the ages to those with deaths."
        )

    def _loss(self, coefficients: Floats, smoothing: Floats) -> tuple[float, Floats, Floats]:
        """Half of deviance plus penalty, the expected deaths, and the direction downhill."""
        log_mu = self._basis @ coefficients
        expected = self._exposure * np.exp(np.minimum(log_mu, 300))
        misfit = expected - self._deaths + self._deaths * (self._crude - log_mu)
        penalty, pull = self._penalty(coefficients, smoothing)
        gradient = self._basis.T @ (self._deaths - expected) - pull
        return float(misfit.sum() + penalty / 2), expected, gradient


@cache
def _roughness(size: int, order: int) -> tuple[Floats, Floats]:
    """The eigenvalues and eigenvectors of the sum of squared differences."""
    _, roots, rows = np.linalg.svd(np.diff(np.eye(size), order, axis=0))
    return np.concatenate([roots**2, np.zeros(order)]), rows.T


class CurveSmoother(_Smoother):
    """Works in the eigenvectors of the penalty, where huge smoothing loses no precision."""

    _most = 38.0  # a polynomial, for any number of deaths that could be counted

    def __init__(self, deaths: Floats, exposure: Floats, orders: Indices) -> None:
        self._roughness, self._basis = _roughness(deaths.size, orders[0])
        super().__init__(deaths, exposure)

    def best(self, lean: float = 0.0) -> Floats:
        """The smoothing that REML chooses, with a prior of the smoothing to the power -`lean`."""

        def score(log: float) -> float:
            return self._score(log, 1) + lean * log

        self._scan(1)
        best, stiffest = min(self._scores, key=score), max(self._scores)
        if score(stiffest) < score(best) + 1e-9:  # any more smoothing is the same fit
            return np.exp([stiffest])
        near = min((best, best - 1, best + 1), key=score)
        found = scipy.optimize.minimize_scalar(
            lambda log: self._criterion(np.exp([near + log])) + lean * log,
            bounds=(-1, 1),
            method="bounded",
            options={"xatol": 1e-5},
        )
        self._score(near + found.x, 1)
        return np.exp([near + found.x])

    def root_over_smoothings(self, log_mu: Floats) -> Floats:
        """A root of the mean square error of `log_mu`, which `best` led to, over all smoothings.

        Each is weighted by its restricted likelihood, with a flat prior on the standard deviation
        of the differences, which is the smoothing to the power -1/2.
        """
        logs, scores = np.transpose(list(self._scores.items()))
        scores += logs / 2
        likely = logs[scores < scores.min() + 6]
        grid, parts, weights = np.linspace(likely.max() + 1, likely.min() - 1, 13), [], []
        for log in grid:
            weights.append(-self._criterion(np.exp([log])) - log / 2)
            fitted, root = self._estimates()
            parts.append(np.vstack([root.T, fitted - log_mu]))
        stacked = np.sqrt(softmax(weights))[:, None, None] * np.array(parts)
        root = np.transpose(np.linalg.qr(stacked.reshape(-1, log_mu.size), mode="r"))
        return np.asarray(root * np.sign(np.diag(root)))

    def fit(self, smoothing: Floats) -> tuple[Floats, Floats]:
        """The log forces, and a root of their covariance."""
        self._criterion(smoothing)
        return self._estimates()

    def _estimates(self) -> tuple[Floats, Floats]:
        root = self._basis @ linalg.lapack.dtrtri(np.triu(self._factor))[0]
        return self._basis @ self._coefficients, root

    def _eigenvalues(self, smoothing: Floats) -> Floats:
        return smoothing * self._roughness

    def _penalty(self, coefficients: Floats, smoothing: Floats) -> tuple[float, Floats]:
        pull = self._eigenvalues(smoothing) * coefficients
        return float(pull @ coefficients), pull

    def _step(self, expected: Floats, smoothing: Floats, gradient: Floats) -> tuple[Floats, Floats]:
        information = (self._basis.T * expected) @ self._basis
        information += np.diag(self._eigenvalues(smoothing))
        self._factor, step, fault = linalg.lapack.dposv(information, gradient)
        if fault:
            raise linalg.LinAlgError
        return step, np.diag(self._factor)


class Surface(_Smoother):
    """Works on the cells themselves, whose equations are banded and so quick to solve."""

    def __init__(self, deaths: Floats, exposure: Floats, orders: Indices) -> None:
        self._shape = rows, columns = deaths.shape
        self._basis = scipy.sparse.eye_array(deaths.size, format="csr")
        # Smoothing beyond this would drown the deaths in the rounding of the penalty.
        self._most = float(np.log(1e10 * deaths.mean() / 4.0 ** orders.max()))
        down, across = (
            np.diff(np.eye(n), k, axis=0) for n, k in zip(deaths.shape, orders, strict=True)
        )
        self._differences = [
            scipy.sparse.kron(down, scipy.sparse.eye_array(columns), "csr"),
            scipy.sparse.kron(scipy.sparse.eye_array(rows), across, "csr"),
        ]
        self._transposes = [matrix.T for matrix in self._differences]
        self._roughness = [_roughness(n, k)[0] for n, k in zip(deaths.shape, orders, strict=True)]
        self._bands = np.zeros((2, orders[0] * columns + 1, deaths.size))
        for bands, matrix in zip(self._bands, self._differences, strict=True):
            # With the lower triangle, OpenBLAS does not start threads for each short column.
            lower = scipy.sparse.tril(matrix.T @ matrix, format="coo")
            lower.eliminate_zeros()
            bands[lower.row - lower.col, lower.col] = lower.data
        super().__init__(deaths, exposure)

    def best(self) -> Floats:
        """The smoothing that REML chooses."""
        near, limits = self._scan(2), (_LEAST_LOG_SMOOTHING, self._most)

        def score(logs: Floats) -> float:
            inside = np.clip(logs, *limits)
            return self._criterion(np.exp(inside)) + float(np.sum((logs - inside) ** 2))

        options: Any = {"initial_simplex": near - 2 * np.eye(3, 2), "xatol": 2e-3, "fatol": 1e-3}
        found = scipy.optimize.minimize(
            score, np.full(2, near), method="Nelder-Mead", options=options
        )
        if not found.success:
            raise ConvergenceError(
                "The search for the smoothing did not converge; give it instead."
            )
        return np.asarray(np.exp(np.clip(found.x, *limits)))

    def fit(self, smoothing: Floats) -> tuple[Floats, Floats]:
        """The log forces, and a root of their covariance."""
        if np.log(smoothing.max()) > self._most + 1:
            raise InputError(f"smoothing cannot be above {np.exp(self._most):.2g} on these cells.")
        self._criterion(smoothing)
        identity = np.eye(self._deaths.size, order="F")
        root = linalg.lapack.dtbtrs(self._factor, identity, "L", "T", overwrite_b=1)[0]
        return self._coefficients.reshape(self._shape), root

    def _eigenvalues(self, smoothing: Floats) -> Floats:
        down, across = self._roughness
        return np.asarray(smoothing[0] * down[:, None] + smoothing[1] * across)

    def _penalty(self, coefficients: Floats, smoothing: Floats) -> tuple[float, Floats]:
        penalty, pull = 0.0, np.zeros(coefficients.size)
        for size, there, back in zip(smoothing, self._differences, self._transposes, strict=True):
            differences = there @ coefficients
            penalty += size * differences @ differences
            pull += size * (back @ differences)
        return penalty, pull

    def _step(self, expected: Floats, smoothing: Floats, gradient: Floats) -> tuple[Floats, Floats]:
        bands = np.tensordot(smoothing, self._bands, axes=1)
        bands[0] += expected
        self._factor = linalg.cholesky_banded(bands, lower=True, check_finite=False)
        return linalg.cho_solve_banded((self._factor, True), gradient), self._factor[0]
