"""Statistical tests of a graduation. Each returns its statistic and p-value."""

from math import comb

import numpy as np
from scipy.special import bdtr, chdtrc, ndtr

from mortalitylab.mortality.arrays import Floats

_LEAST_EXPECTED = 5.0


def standardised_deviations(
    actual: Floats, expected: Floats, variance: Floats | None = None
) -> Floats:
    """(A - E) / sqrt(E), pooling neighbouring ages until each pool expects five deaths.

    Amounts have their own `variance`, and a pool is then as precise as five deaths would be.
    """
    variance = expected if variance is None else variance
    starts, mean, spread = [0], 0.0, 0.0
    for position, (deaths, own) in enumerate(zip(expected, variance, strict=True)):
        mean, spread = mean + deaths, spread + own
        if spread and mean * (mean / spread) >= _LEAST_EXPECTED:
            starts.append(position + 1)
            mean = spread = 0.0
    # What is left after the last full pool joins it.
    starts = starts[:-1] or [0]
    sums: list[Floats] = [np.add.reduceat(each, starts) for each in (actual, expected, variance)]
    return (sums[0] - sums[1]) / np.sqrt(sums[2])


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


def large_deviations(deviations: Floats) -> tuple[float, float]:
    """How many deviations are beyond 2 either way, and the chance of so many."""
    found = int(np.sum(np.abs(deviations) > 2))
    return found, float(bdtr(deviations.size - found, deviations.size, 1 - 2 * ndtr(-2)))


def serial_correlation(deviations: Floats) -> tuple[float, float | None]:
    """The correlation of neighbouring deviations, and the chance of one so high."""
    centred, count = deviations - deviations.mean(), deviations.size
    if count < 3 or not centred.any():
        return 0.0, None
    correlation = float(centred[1:] @ centred[:-1] / (count - 1) / np.mean(centred**2))
    return correlation, float(ndtr(-correlation * np.sqrt(count)))


def cumulative_deviations(actual: Floats, expected: Floats) -> tuple[float, float]:
    """The larger of (A - E) / sqrt(E) over the younger and the older half of the deaths expected.

    Over all ages it would prove nothing, since a fit gives back its total.
    """
    older = np.cumsum(expected) - expected / 2 > expected.sum() / 2
    scores = [
        float((actual - expected)[half].sum() / np.sqrt(expected[half].sum()))
        for half in (older, ~older)
        if expected[half].any()
    ]
    largest = max(scores, key=abs)
    return largest, float(1 - (1 - 2 * ndtr(-abs(largest))) ** len(scores))


def roughness(q: Floats) -> float:
    """The largest third difference, as a share of the rate."""
    return float(np.max(np.abs(np.diff(q, 3)) / np.maximum(q[1:-2], 1e-300), initial=0))
