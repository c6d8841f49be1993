"""Crude rates, with exact Poisson intervals."""

import numpy as np
import polars as pl
from numpy.typing import ArrayLike
from scipy.special import betaincinv, gammaincinv

from mortalitylab.estimation.arrays import non_negative, tail_probability
from mortalitylab.mortality.arrays import Floats


def crude_rates(
    events: ArrayLike,
    central_exposure: ArrayLike,
    *,
    initial_exposure: ArrayLike | None = None,
    level: float = 0.95,
    std_error: bool = False,
) -> pl.DataFrame:
    """Crude rates for some cells, with Garwood's exact Poisson intervals.

    Parameters
    ----------
    events
        The events in each cell.
    central_exposure
        The years lived in each cell. The rate is q = 1 - exp(-events / central_exposure).
    initial_exposure
        If this is given, the rate is q = events / initial_exposure instead.
    level
        The confidence level of the intervals.
    std_error
        Whether to add `q_se`, which is by the delta method, or binomial on the initial exposure.

    Returns
    -------
    polars.DataFrame
        The force `mu`, `q`, `q_low` and `q_high`, for each cell. They are null where it has no
        exposure.
    """
    annual = initial_exposure is not None
    events, central, exposure = non_negative(
        events=events,
        central_exposure=central_exposure,
        initial_exposure=central_exposure if initial_exposure is None else initial_exposure,
    )
    exposure = np.where(exposure > 0, exposure, np.nan)
    rates = np.stack([events, *poisson_limits(events, level)]) / exposure
    q, low, high = np.minimum(rates, np.maximum(rates[0], 1)) if annual else -np.expm1(-rates)
    mu = events / np.where(central > 0, central, np.nan)
    result = {"mu": mu, "q": q, "q_low": low, "q_high": high}
    if std_error:
        result["q_se"] = np.sqrt(events * np.maximum(1 - q, 0) ** (1 if annual else 2)) / exposure
    return pl.DataFrame(result, nan_to_null=True)


def poisson_limits(events: Floats, level: float) -> tuple[Floats, Floats]:
    """Garwood's interval for the mean of a count."""
    tail = tail_probability(level)
    fewest = np.where(events > 0, gammaincinv(np.where(events > 0, events, 1), tail), 0)
    return fewest, np.asarray(gammaincinv(events + 1, 1 - tail), dtype=np.float64)


def binomial_limits(q: Floats, lives: Floats, level: float) -> tuple[Floats, Floats]:
    """Clopper and Pearson's interval for a rate that is as precise as one on so many lives."""
    tail, left, stayed = tail_probability(level), q * lives, (1 - q) * lives
    low = np.where(q == 0, 0, betaincinv(left, stayed + 1, tail))
    return low, np.where(q >= 1, 1, betaincinv(left + 1, stayed, 1 - tail))
