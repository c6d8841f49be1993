"""Maximum likelihood for deaths in cells: Poisson with a log link, or binomial with a logit."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import numpy as np
import scipy  # scipy.sparse then loads only when it is used
from scipy import linalg
from scipy.special import expit, gammaln, xlogy

from mortalitylab.mortality.arrays import Floats

Link = Literal["log", "logit"]


class Local(NamedTuple):
    """A model near some parameters."""

    predictor: Floats
    slopes: Any  # cells by parameters, sparse
    held: Floats | None = None  # rows of combinations that the data cannot decide; none may move
    bends: Callable[[Floats], Floats] | None = None  # second derivatives, summed with weights


class CountFit(NamedTuple):
    """The parameters at the maximum, and how well they fit."""

    theta: Floats
    fitted: Floats
    information: Floats
    deviance: float
    log_likelihood: float


def indicators(codes: Any, size: int, values: Any = 1.0) -> Any:
    """A sparse matrix with each row's value in the column of its code."""
    rows = np.arange(len(codes))
    return scipy.sparse.csr_array((values + 0.0 * rows, (rows, codes)), shape=(rows.size, size))


def fit_counts(
    model: Callable[[Floats], Local], start: Floats, deaths: Floats, exposure: Floats, link: Link
) -> CountFit | None:
    """Newton's method with step halving; None if the likelihood has no maximum.

    SciPy's minimisers need a fixed loss, and Lee-Carter's `held` directions move at every step.
    """

    def misfit(local: Local) -> tuple[float, Floats]:
        fitted = exposure * (np.exp if link == "log" else expit)(local.predictor)
        return 2 * (saturated - kernel(fitted)), fitted

    def kernel(fitted: Floats) -> float:
        rest = -fitted if link == "log" else xlogy(exposure - deaths, 1 - fitted / exposure)
        return float(np.sum(xlogy(deaths, fitted if link == "log" else fitted / exposure) + rest))

    theta, local, saturated = start, model(start), kernel(deaths)
    slack = 1e-13 * (abs(saturated) + 1)
    with np.errstate(all="ignore"):
        deviance, fitted = misfit(local)
        for _ in range(300):
            variance = fitted if link == "log" else fitted * (1 - fitted / exposure)
            information = (local.slopes.T @ (local.slopes * variance[:, None])).toarray()
            step = _step(local, information, deaths - fitted)
            if step is None:
                return None
            if np.abs(local.slopes @ step).max() < 1e-10:
                constant = -gammaln(deaths + 1)
                if link == "logit":
                    constant += gammaln(exposure + 1) - gammaln(exposure - deaths + 1)
                value = kernel(fitted) + constant.sum()
                return CountFit(theta, fitted, information, deviance, float(value))
            while not (trial := misfit(local := model(theta + step)))[0] <= deviance + slack:
                step /= 2
            theta, (deviance, fitted) = theta + step, trial
    return None


def _step(local: Local, information: Floats, residuals: Floats) -> Floats | None:
    """With the full curvature where that is a peak's, and otherwise its expected part."""
    if local.held is not None:
        held = local.held / np.linalg.norm(local.held, axis=1, keepdims=True)
        information = information + np.median(np.diag(information)) * held.T @ held
    choices = [information - local.bends(residuals), information] if local.bends else [information]
    for matrix in choices:
        try:
            step = linalg.cho_solve(linalg.cho_factor(matrix), local.slopes.T @ residuals)
        except (linalg.LinAlgError, ValueError):
            continue
        if np.isfinite(step).all():
            return np.asarray(step)
    return None
