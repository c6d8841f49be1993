"""Crude rates, with exact Poisson intervals."""

import numpy as np
import polars as pl
from numpy.typing import ArrayLike
from scipy.special import gammaincinv

from mortalitylab.estimation.arrays import non_negative, tail_probability


def crude_rates(
    events: ArrayLike,
    central_exposure: ArrayLike,
    *,
    initial_exposure: ArrayLike | None = None,
    level: float = 0.95,
) -> pl.DataFrame:
    """`mu`, `q`, `q_low` and `q_high` for each cell; null where a cell has no exposure.

    q is 1 - exp(-events / central_exposure), or events / initial_exposure where that is given.
    The interval is Garwood's for the number of events, put through the same formula.
    """
    annual = initial_exposure is not None
    events, central, exposure = non_negative(
        events=events,
        central_exposure=central_exposure,
        initial_exposure=central_exposure if initial_exposure is None else initial_exposure,
    )
    tail = tail_probability(level)
    fewest = np.where(events > 0, gammaincinv(np.where(events > 0, events, 1), tail), 0)
    most = gammaincinv(events + 1, 1 - tail)
    rates = np.stack([events, fewest, most]) / np.where(exposure > 0, exposure, np.nan)
    q, low, high = np.minimum(rates, np.maximum(rates[0], 1)) if annual else -np.expm1(-rates)
    mu = events / np.where(central > 0, central, np.nan)
    return pl.DataFrame({"mu": mu, "q": q, "q_low": low, "q_high": high}).fill_nan(None)
