"""Rates at single ages from groups of ages: those of an abridged table, and an open last one."""

import numpy as np

from mortalitylab.diagnostics import Diagnostics
from mortalitylab.mortality.arrays import Floats

_LAST_AGE = 120
_TOO_OLD_TO_MATTER = 110
_AGES_FITTED, _FEWEST_FITTED = 10, 5


def from_groups(bounds: Floats, q: Floats) -> Floats:
    """Yearly q from the probability of dying between each pair of bounds, which it gives back."""
    from scipy.interpolate import PchipInterpolator

    certain = int(q[-1] >= 1)  # nobody outlives the last group
    hazard = np.append(0, np.cumsum(-np.log1p(-np.minimum(q[: q.size - certain], 1 - 1e-12))))
    knots, ages = bounds[: hazard.size], np.arange(bounds[0], bounds[hazard.size - 1] + 1)
    widths, group = np.diff(knots), np.searchsorted(knots, ages[:-1], side="right") - 1
    # The force has the shape of a smooth curve through the groups' logs, and each group's total.
    levels, middles = np.log(np.maximum(np.diff(hazard) / widths, 1e-12)), knots[:-1] + widths / 2
    shape = np.ones(group.size)
    if levels.size > 1:
        shape = np.exp(PchipInterpolator(middles, levels)(ages[:-1] + 0.5))
    force = shape * (np.diff(hazard) / np.bincount(group, shape))[group]
    return np.append(-np.expm1(-force), [1.0] * certain)


def beyond_open_age(
    q: Floats, open_age: int, expectation: float | None, name: str, diagnostics: Diagnostics
) -> Floats:
    """Rates whose last, which is for an open group, is replaced by a Gompertz curve to 120.

    The curve goes on from the ages below, at the slope that gives the group's expectation of life.
    """
    from scipy.optimize import brentq

    if open_age >= _TOO_OLD_TO_MATTER:
        return q
    fact = f"{name} ends in the open group {open_age}+."
    known = q[:-1][-_AGES_FITTED:]
    slope = level = 0.0
    if known.size >= _FEWEST_FITTED and known.min() > 0 and known.max() < 1:
        slope, level = np.polyfit(np.arange(1 - known.size, 1), np.log(-np.log1p(-known)), 1)
    if slope <= 0:
        diagnostics.warn(
            "open_age_not_extended",
            f"{fact} The ages below give no trend to carry on, so its rate is taken for age "
            f"{open_age} alone. Values that reach that age are wrong: give single ages beyond it.",
        )
        return q

    def rates(rise: float) -> Floats:
        force = np.exp(level + rise * np.arange(1, _LAST_AGE - open_age + 1))
        return np.append(np.minimum(-np.expm1(-force), 0.99), 1)

    def excess(rise: float) -> float:
        return float(0.5 + np.cumprod(1 - rates(rise)).sum() - (expectation or 0))

    if expectation is None and 0 < q[-1] < 1:  # a yearly rate for the whole group
        expectation = 1 / q[-1] - 0.5
    done = f"{fact} Its ages are given a Gompertz curve that goes on from those below"
    if expectation and excess(0) > 0 > excess(0.5):
        slope = brentq(excess, 0, 0.5)
        message = f"{done}, and has the group's expectation of life, {expectation:.2f}."
        diagnostics.note("open_age_extended", message)
    else:
        tell = diagnostics.warn if open_age < 100 else diagnostics.note
        remedy = "Check the values that reach those ages, or give its expectation of life as ex."
        tell("open_age_extrapolated", f"{done}. {remedy}")
    return np.append(q[:-1], rates(slope))
