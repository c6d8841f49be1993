"""The product-limit estimate within each year, for exits that do not fall evenly over it."""

from collections.abc import Sequence
from statistics import median_low
from typing import NamedTuple

import numpy as np

from mortalitylab.mortality.arrays import Floats, Mask

_NEGLIGIBLE_GAP = 1 / 12
_MOST_BORROWED = 0.95
_FEW_LIVES, _FEW_OF_PEAK = 30, 0.05  # at risk; a time with fewer than both counts as unobserved
_CLUSTER = 2.5  # so many exits at one time are no accident, however few are at risk


class AtRisk(NamedTuple):
    """Those at risk over (opens, closes] of one year, and their events at `closes`.

    The year runs from 0 to 1, which is the anniversary. `squared` sums the squares of the weights.
    """

    opens: Floats
    closes: Floats
    at_risk: Floats
    squared: Floats
    events: Floats


class YearRate(NamedTuple):
    """One year's estimate.

    `to_come` is the rate from each position to the year's end, as a share of `q`. If a record's
    exposure is its fall over the time at risk, and an event keeps the rest of its year, then events
    over exposure is exactly `q`. That exposure adds up over any cells, as the estimate does not.
    """

    positions: Floats
    to_come: Floats
    q: float
    size: float  # the lives that, followed for a whole year, would give Greenwood's variance
    anniversary_share: float  # of the year's exits
    is_whole: bool  # whether enough were at risk on the anniversary and in nearly all of the year


class _Steps(NamedTuple):
    positions: Floats
    hazard: Floats  # at each position but the first
    variance: Floats  # of the log of survival
    seen: Mask  # whether enough lives are at risk since the position before


def product_limit(years: Sequence[AtRisk]) -> list[YearRate]:
    """The estimate for each of one group's years.

    Where too few are at risk, the force is that of the rest of the year. An anniversary that too
    few reach has the part that is usual in the group's other years.
    """
    steps = [_steps(spans) for spans in years]
    parts = [each.hazard[-1] / each.hazard.sum() for each in steps if _shows_timing(each)]
    # One year alone may be a shock, which says nothing of the others.
    usual = median_low(parts) if len(parts) > 1 else 0.0
    return [_rate(each, usual) for each in steps]


def _shows_timing(steps: _Steps) -> bool:
    return bool(steps.seen[-1] and steps.hazard.any() and _unseen(steps) < _NEGLIGIBLE_GAP)


def _unseen(steps: _Steps) -> float:
    return float(np.diff(steps.positions)[~steps.seen].sum())


def _steps(spans: AtRisk) -> _Steps:
    positions = np.unique(np.concatenate([[0, 1], spans.opens, spans.closes]))
    opens, closes = np.searchsorted(positions, [spans.opens, spans.closes])

    def held(weights: Floats) -> Floats:
        joining, leaving = (np.bincount(at, weights, positions.size) for at in (opens, closes))
        return np.asarray(np.cumsum(joining - leaving)[:-1], np.float64)

    seen = held((spans.at_risk > 0).astype(np.float64)) > 0
    at_risk = np.where(seen, held(spans.at_risk), 1)
    hazard = np.clip(np.bincount(closes, spans.events, positions.size)[1:] / at_risk, 0, 1)
    squared = held(spans.squared)
    lives = np.divide(at_risk**2, squared, np.zeros(seen.size), where=seen & (squared > 0))
    seen &= ~_is_thin(lives, hazard)
    hazard *= seen
    odds = hazard / np.where(hazard < 1, 1 - hazard, np.inf)
    return _Steps(positions, hazard, odds * squared / at_risk**2, seen)


def _is_thin(lives: Floats, hazard: Floats) -> Mask:
    """Where the window, and not the exits, has left so few at risk that one exit would set q.

    In a study's last policy year the lives dwindle to one, whose lapse would make q 1.
    """
    staying = np.cumprod(np.append(1, 1 - hazard[:-1]))
    few = min(_FEW_LIVES, _FEW_OF_PEAK * lives.max())
    return np.asarray((lives < few * staying) & (lives * hazard < _CLUSTER))


def _rate(steps: _Steps, usual: float) -> YearRate:
    positions, hazard, variance, seen = steps
    lengths, unseen = np.diff(positions), _unseen(steps)
    is_whole = bool(seen[-1]) and unseen < _NEGLIGIBLE_GAP
    if not hazard.any():  # the limit as the rate falls to 0
        to_come = (1 - usual) * (1 - positions) + usual * (positions < 1)
        return YearRate(positions, to_come, 0.0, np.inf, 0.0, is_whole)

    with np.errstate(divide="ignore"):
        forces = np.minimum(-np.log1p(-hazard), 700)
    observed = forces.sum()
    during, on_anniversary = observed - forces[-1], forces[-1]
    if _NEGLIGIBLE_GAP <= unseen < 1:
        forces += during / (1 - unseen) * lengths * ~seen
        during /= 1 - unseen
    if not seen[-1]:
        part = min(usual, _MOST_BORROWED)
        on_anniversary = during * part / (1 - part)
        forces[-1] += on_anniversary
    rest = -np.expm1(-np.append(np.cumsum(forces[::-1])[::-1], 0))
    q = float(rest[0])
    spread = (1 - q) * variance.sum() * (forces.sum() / observed) ** 2
    share = float(np.exp(-during) * -np.expm1(-on_anniversary) / q)
    return YearRate(
        positions, rest / q, q, q / spread if spread else np.inf, min(share, 1), is_whole
    )
