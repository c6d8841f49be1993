"""Lapse rates by policy year and factors: a penalised binomial fit, with shock years apart."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
import scipy
from scipy.linalg import block_diag
from scipy.special import expit, logit

from mortalitylab.errors import ConvergenceError, InputError
from mortalitylab.estimation.arrays import normal_score
from mortalitylab.estimation.counts import indicators
from mortalitylab.estimation.crude import binomial_limits
from mortalitylab.estimation.minimise import Least, minimise
from mortalitylab.mortality.arrays import Floats

YEAR = "policy_year"

_SHOCK = 1.5  # times the rate of the neighbouring years
_NEIGHBOURS = 3  # on each side
_VAGUE = 0.01  # a penalty so slight that it only keeps a year with no lapses finite
_STIFFEST = 1e8
_USUAL_EFFECT = 0.2  # on the log odds; it counts as one more level of each term
_MOST_PARAMETERS = 1500


@dataclass(frozen=True, eq=False)
class LapseFit:
    """`q`, `q_low` and `q_high` for each row that was given."""

    rates: pl.DataFrame
    degrees_of_freedom: float
    smoothing: float


def find_shock_years(cells: pl.DataFrame) -> list[int]:
    """The policy years whose `events` over `exposure` is surely well above their neighbours'."""
    totals = cells.group_by(YEAR).agg(pl.sum("events", "exposure")).filter(pl.col("exposure") > 0)
    year, events, exposure = (column.to_numpy() for column in totals.sort(YEAR))
    q = np.minimum(events / exposure, 1)
    least, is_shock = binomial_limits(q, exposure, 0.999)[0], np.zeros(q.size, bool)
    # From the highest down, so that the year after a shock is not measured against it.
    for place in np.argsort(-q):
        near = (np.abs(year - year[place]) <= _NEIGHBOURS) & (year != year[place]) & ~is_shock
        if near.any():
            is_shock[place] = (
                least[place] > _SHOCK * (events[near].sum() + 1) / exposure[near].sum()
            )
    return list(map(int, year[is_shock]))


def fit_lapses(
    cells: pl.DataFrame,
    terms: Sequence[tuple[str, ...]] = (),
    shock_years: Sequence[int] = (),
    *,
    order: int = 2,
    smoothing: float | None = None,
) -> LapseFit:
    """Fit the log odds of `events` out of `exposure`, for rows with neither too.

    They are a smooth curve of policy year, plus an effect for each level of each term. A shock year
    has a level of its own, and its own effect of each factor. Every effect shrinks towards 0, and
    the curve towards a polynomial, by amounts that maximise the restricted likelihood.
    """
    events, exposure = (cells[name].to_numpy() for name in ("events", "exposure"))
    if not events.any():
        raise ConvergenceError("A table of lapses needs some lapses.")
    blocks = _blocks(cells, terms, shock_years)
    design = scipy.sparse.hstack(blocks, format="csr")
    if design.shape[1] > _MOST_PARAMETERS:
        raise InputError(
            f"graduation.terms would need {design.shape[1]:,} effects, and the limit is "
            f"{_MOST_PARAMETERS:,}. Take out an interaction, or put a factor's values into bands."
        )
    differences = np.diff(np.eye(blocks[0].shape[1]), order, axis=0)
    shapes = [differences.T @ differences, *(np.eye(block.shape[1]) for block in blocks[1:])]
    ranks = np.array([len(differences), *(block.shape[1] for block in blocks[1:])])
    starts = np.cumsum([0, *(len(shape) for shape in shapes)])
    sizes = np.array([smoothing or 10.0, 0.0, *[1.0] * (len(blocks) - 2)])
    chosen = (ranks > 0) & np.array([smoothing is None, False, *[True] * (len(blocks) - 2)])
    level = logit(events.sum() / (exposure.sum() + events.sum()))

    theta = np.zeros(design.shape[1])
    for _ in range(200):
        penalty = block_diag(*(size * shape for size, shape in zip(sizes, shapes, strict=True)))
        penalty += _VAGUE * np.eye(theta.size)
        least = _fit(design, level, events, exposure, penalty, theta)
        covariance = np.linalg.inv(least.curvature)
        moved, theta = np.abs(design @ (least.theta - theta)).max(), least.theta
        if moved < 1e-4:
            break
        for place in np.flatnonzero(chosen):  # Fellner and Schall's update
            own, shape = slice(*starts[place : place + 2]), shapes[place]
            freedom = ranks[place] - sizes[place] * np.sum(covariance[own, own] * shape)
            spread = max(float(theta[own] @ shape @ theta[own]), 1e-12)
            if place:  # a factor has too few levels to show that its effect is exactly none
                freedom, spread = freedom + 1, spread + _USUAL_EFFECT**2
            sizes[place] = (
                np.clip(freedom / spread, _VAGUE, _STIFFEST) if freedom > 0 else _STIFFEST
            )
    else:
        raise ConvergenceError("The search for the smoothing did not converge; give it instead.")

    odds = level + design @ theta
    margin = normal_score(0.95) * np.sqrt(
        np.ravel(design.multiply(design @ covariance).sum(axis=1))
    )
    rates = {"q": expit(odds), "q_low": expit(odds - margin), "q_high": expit(odds + margin)}
    freedom = float(theta.size - np.sum(covariance * penalty))
    return LapseFit(pl.DataFrame(rates), freedom, float(sizes[0]))


def _blocks(
    cells: pl.DataFrame, terms: Sequence[tuple[str, ...]], shock_years: Sequence[int]
) -> list[Any]:
    """The columns of the curve, of the shock years, and of each term."""

    def levels(*names: str, within: Any = 1.0) -> Any:
        codes = cells.select(pl.struct(names).rank("dense")).to_series().to_numpy() - 1
        block = indicators(codes, int(codes.max()) + 1, within)
        return block[:, np.flatnonzero(block.sum(axis=0))]

    is_shock = 1.0 * cells[YEAR].is_in(list(shock_years)).to_numpy()
    blocks = [levels(YEAR), levels(YEAR, within=is_shock)]
    for term in terms:
        blocks.append(levels(*term, within=1 - is_shock if YEAR in term else 1.0))
        if YEAR not in term:
            blocks.append(levels(*term, YEAR, within=is_shock))
    return blocks


def _fit(
    design: Any, level: float, events: Floats, exposure: Floats, penalty: Floats, start: Floats
) -> Least:
    # A policy that enters late in the year may lapse on less than one of exposure.
    exposure = np.maximum(exposure, events * (exposure == 0))

    def loss(theta: Floats) -> tuple[float, Floats, Floats]:
        odds, pull = level + design @ theta, penalty @ theta
        q = expit(odds)
        value = exposure @ np.logaddexp(0, odds) - events @ odds + pull @ theta / 2
        information = (design.T @ (design * (exposure * q * (1 - q))[:, None])).toarray()
        return float(value), design.T @ (exposure * q - events) + pull, information + penalty

    if (least := minimise(loss, start)) is None:
        raise ConvergenceError("The fit of the lapse rates did not converge.")
    return least
