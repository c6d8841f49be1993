"""How far to trust an experience: limited fluctuation and Bühlmann-Straub."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mortalitylab.errors import InputError
from mortalitylab.estimation.arrays import normal_score
from mortalitylab.mortality.arrays import Values, common_shape, number, numbers, plain

FULL_CREDIBILITY = 1082.0


class Credibility(NamedTuple):
    """The result of a credibility calculation.

    Attributes
    ----------
    z
        The credibility factor of each risk, from 0 to 1.
    estimate
        `z` times the risk's own ratio, plus 1 - `z` times the `complement`.
    complement
        The ratio that a risk with no credibility is given.
    """

    z: Values
    estimate: Values
    complement: float


def full_credibility(
    *, probability: float = 0.9, tolerance: float = 0.05, amount_variation: float = 0.0
) -> float:
    """The number of events needed for full credibility, by limited fluctuation.

    Parameters
    ----------
    probability
        How likely the observed claims must be to lie within `tolerance` of their mean.
    tolerance
        The error that is accepted, as a share of the mean.
    amount_variation
        The standard deviation of the amounts over their mean; 0 for a study by count.

    Returns
    -------
    float
        The number of events. The defaults give the usual 1,082.
    """
    spread = 1 + number("amount_variation", amount_variation, at_least=0) ** 2
    return (normal_score(probability) / number("tolerance", tolerance, above=0)) ** 2 * spread


def limited_fluctuation(
    ratios: ArrayLike,
    events: ArrayLike,
    *,
    full_credibility: float = FULL_CREDIBILITY,
    complement: float = 1.0,
) -> Credibility:
    """Blend observed ratios with a complement, by the square-root rule.

    The credibility factor is Z = sqrt(events / full_credibility), and at most 1.

    Parameters
    ----------
    ratios
        Each risk's observed ratio, such as actual to expected.
    events
        The events behind each ratio. By amount, give `effective_events` from `actual_to_expected`.
    full_credibility
        The events at which Z reaches 1.
    complement
        The ratio that takes the weight 1 - Z.

    Returns
    -------
    Credibility
        Each risk's `z` and blended `estimate`.
    """
    own, count = numbers("ratios", ratios), numbers("events", events, at_least=0)
    common_shape([("ratios", own.shape), ("events", count.shape)])
    z = np.minimum(np.sqrt(count / number("full_credibility", full_credibility, above=0)), 1)
    other = number("complement", complement)
    return Credibility(plain(z), plain(other + z * (own - other)), other)


def buhlmann_straub(
    ratios: ArrayLike, weights: ArrayLike, *, complement: float | None = None
) -> Credibility:
    """Blend observed ratios with a complement, by Bühlmann-Straub credibility.

    The credibility factor is Z = weight / (weight + within / between). The variances within and
    between risks are both estimated from the data. If the risks differ by no more than chance, Z is
    0.

    Parameters
    ----------
    ratios
        A matrix with a row for each risk and a column for each period. A vector gives one ratio for
        each risk, which is taken to be a Poisson count over its weight.
    weights
        The expected events or the exposure, in the shape of `ratios`; 0 where a risk is not
        observed.
    complement
        The ratio that takes the weight 1 - Z. By default it is the credibility-weighted mean.

    Returns
    -------
    Credibility
        Each risk's `z` and blended `estimate`.
    """
    own, size = numbers("ratios", ratios), numbers("weights", weights, at_least=0)
    if own.shape != size.shape or own.ndim not in (1, 2):
        raise InputError("ratios and weights must both be vectors, or matrices, of one shape.")
    own, size = own.reshape(len(own), -1), size.reshape(len(own), -1)
    totals = size.sum(axis=1)
    risks = np.count_nonzero(totals)
    if risks < 1 + (complement is None):
        raise InputError("Bühlmann-Straub needs two risks with weight, or one and a complement.")
    means = (own * size).sum(axis=1) / np.where(totals > 0, totals, 1)
    total, known = totals.sum(), complement is not None
    centre = totals @ means / total if complement is None else number("complement", complement)
    within = centre
    if own.shape[1] > 1:
        if np.count_nonzero(size) == risks:
            raise InputError("The variance within risks needs one that is seen in two periods.")
        within = (size * (own - means[:, None]) ** 2).sum() / (np.count_nonzero(size) - risks)
    excess = totals @ (means - centre) ** 2 - within * (risks if known else risks - 1)
    between = excess / (total if known else total - totals @ totals / total)
    z = np.zeros(len(own))
    if between > 0:
        np.divide(totals, totals + within / between, out=z, where=totals > 0)
        centre = centre if known else z @ means / z.sum()
    return Credibility(z, centre + z * (means - centre), float(centre))
