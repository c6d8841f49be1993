"""Penalised Poisson regression, with each penalty chosen by restricted likelihood (REML)."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from mortalitylab.errors import ConvergenceError
from mortalitylab.graduation.model.design import Design
from mortalitylab.mortality.arrays import Floats, Indices

# Left alone, REML often finds no spread at all among a factor's levels, and their intervals
# collapse. A gamma prior of shape 2 on the spread prevents that (Chung and others, Psychometrika,
# 2013). This is its mode, on the log scale.
_TYPICAL_SPREAD = 0.5
_LARGEST_RISE = 2.0  # of a log rate, in one step
_MOST_STEPS, _UNDAMPED_STEPS = 200, 40


class PenalisedFit(NamedTuple):
    """Coefficients, and how well they are known."""

    coefficients: Floats
    root: Floats  # times its transpose, their covariance
    freedom: Floats  # the effective degrees of freedom of each


def fit_penalised(
    design: Design,
    places: Sequence[Indices],
    deaths: Floats,
    base: Floats,
    squared: Floats | None = None,
    *,
    dispersion: float = 1.0,
    penalised: bool = True,
) -> PenalisedFit:
    """Fit `deaths` = `base` * exp(X beta).

    By amount, `squared` is `base` on squared amounts. The equations still balance actual and
    expected amounts, and their precision is the sandwich estimate. So a level of small policies
    is as credible as its number of deaths makes it.
    """
    if not (deaths.sum() > 0 and base.sum() > 0):
        raise ConvergenceError("A model needs events, and exposure.")
    members = design.membership if penalised else design.membership[:0]
    beta = np.zeros(members.shape[1])
    beta[0] = np.log(deaths.sum() / base.sum())
    predictor = np.full(deaths.size, beta[0])
    log_penalties = np.full(len(members), -2 * np.log(_TYPICAL_SPREAD))
    for count in range(_MOST_STEPS):
        multiple = np.exp(predictor)
        expected = base * multiple
        information = design.products(places, expected)
        score = design.totals(places, deaths - expected)
        try:
            if squared is not None:
                variance = design.products(places, squared * multiple)
                variance += np.diag(1e-11 * np.diag(variance) + 1e-15 * variance[0, 0])
                weighing = linalg.cho_solve(linalg.cho_factor(variance), information).T
                information, score = weighing @ information, weighing @ score
            information, score = information / dispersion, score / dispersion
            if len(members):
                log_penalties = _chosen(information, score, beta, members, log_penalties)
            penalty = np.exp(log_penalties) @ members
            root = _inverse_root(information + np.diag(penalty))
        except (linalg.LinAlgError, ValueError):
            break
        step = root @ (root.T @ (score - penalty * beta))
        change = design.times(places, step)
        if np.abs(change).max() < 1e-7:
            return PenalisedFit(beta + step, root, 1 - penalty * np.sum(root**2, axis=1))
        share = _LARGEST_RISE / max(change.max(), _LARGEST_RISE)
        share /= 1 if count < _UNDAMPED_STEPS else 2
        beta, predictor = beta + share * step, predictor + share * change
    raise ConvergenceError(
        "The model did not converge: the data has too few events, or cannot tell two terms apart. "
        + ("Use fewer terms." if penalised else "Use fewer terms, or let it be penalised.")
    )


def _inverse_root(matrix: Floats) -> Floats:
    """Refuses a matrix that is singular but for rounding."""
    upper = linalg.cholesky(matrix)
    if (np.diag(upper) ** 2 < 1e-13 * np.diag(matrix)).any():
        raise linalg.LinAlgError
    return np.asarray(linalg.solve_triangular(upper, np.eye(len(upper))))


def _chosen(
    information: Floats, score: Floats, beta: Floats, members: Floats, start: Floats
) -> Floats:
    """The log penalties that are likeliest, with the likelihood taken as quadratic at `beta`."""
    sizes = members.sum(axis=1)

    @lru_cache(1)
    def criterion(*log_penalties: float) -> tuple[float, Floats, Floats]:
        logs = np.array(log_penalties)
        weights, prior = np.exp(logs)[:, None] * members, np.exp(-logs / 2) / _TYPICAL_SPREAD
        penalty = weights.sum(axis=0)
        root = _inverse_root(information + np.diag(penalty))
        covariance, pull = root @ root.T, score - penalty * beta
        step = covariance @ pull
        best = beta + step
        value = penalty @ beta**2 - pull @ step - 2 * np.log(np.diag(root)).sum()
        own = weights @ (np.diag(covariance) + best**2)
        shared = weights @ (covariance * (covariance + 2 * np.outer(best, best))) @ weights.T
        return (
            float(value + (1 - sizes) @ logs + 2 * prior.sum()),
            own + 1 - sizes - prior,
            np.diag(own + prior / 2) - shared,
        )

    found = optimize.minimize(  # type: ignore[call-overload]
        lambda at: criterion(*at)[:2],
        start,
        jac=True,
        hess=lambda at: criterion(*at)[2],
        method="trust-exact",
        options={"gtol": 1e-5, "max_trust_radius": 4.0},
    )
    return np.asarray(found.x)
