"""Statistical tests of a graduation. Each returns its statistic and p-value."""

from math import comb

import numpy as np
from scipy.special import bdtr, chdtrc

from mortalitylab.estimation.arrays import Floats

_LEAST_EXPECTED = 5.0


def standardised_deviations(actual: Floats, expected: Floats) -> Floats:
    """(A - E) / sqrt(E), pooling neighbouring ages until each pool expects five deaths."""
    starts, pooled = [0], 0.0
    for position, deaths in enumerate(expected):
        pooled += deaths
        if pooled >= _LEAST_EXPECTED:
            starts.append(position + 1)
            pooled = 0.0
    # What is left after the last full pool joins it.
    starts = starts[:-1] or [0]
    pooled_actual: Floats = np.add.reduceat(actual, starts)
    pooled_expected: Floats = np.add.reduceat(expected, starts)
    return (pooled_actual - pooled_expected) / np.sqrt(pooled_expected)


def chi_square(deviations: Floats, parameters: float) -> tuple[float, float | None]:
    """The sum of squared deviations; no p-value if less than one degree of freedom is left."""
    statistic, freedom = float(deviations @ deviations), deviations.size - parameters
    return statistic, float(chdtrc(freedom, statistic)) if freedom >= 1 else None


def signs(deviations: Floats) -> tuple[float, float]:
    """The number of positive deviations, against a fair binomial in both tails."""
    positive = int(np.sum(deviations > 0))
    fewer = min(positive, deviations.size - positive)
    return positive, min(1.0, 2 * float(bdtr(fewer, deviations.size, 0.5)))


def runs(deviations: Floats) -> tuple[float, float]:
    """The number of runs of positive deviations, and Stevens' exact chance of so few."""
    is_positive = deviations > 0
    positive, negative = int(is_positive.sum()), int((~is_positive).sum())
    if not positive:
        return 0, 1.0
    found = int(np.sum(np.diff(is_positive.astype(int), prepend=0) == 1))
    ways = sum(comb(positive - 1, n - 1) * comb(negative + 1, n) for n in range(1, found + 1))
    return found, ways / comb(deviations.size, positive)
