"""The textbook shortcuts from yearly values to more frequent ones. None is used unless named."""

import math
from dataclasses import replace
from typing import Literal

import numpy as np

from mortalitylab.errors import InputError
from mortalitylab.mortality.arrays import FOREVER, SAME_TIME, Floats, refuse
from mortalitylab.mortality.numerics.joint import Joint
from mortalitylab.valuation.legs import Piece

Approximation = Literal[
    "woolhouse2", "woolhouse3", "woolhouse3_estimated", "udd", "claims_acceleration"
]

_FOR_ANNUITIES = ("woolhouse2", "woolhouse3", "woolhouse3_estimated", "udd")
_FOR_INSURANCES = ("claims_acceleration", "udd")


def approximate(piece: Piece, name: str) -> Floats:
    """A piece's value by a shortcut, or exactly if the shortcut is not about its kind."""
    applies = name in (_FOR_INSURANCES if piece.kind == "death" else _FOR_ANNUITIES)
    certain = piece.guaranteed or not piece.lives.people
    if not applies or certain or (piece.frequency == 1).all():
        return piece.value()
    amounts = piece.weight.amounts
    if piece.weight.interest.curve is not None:
        raise InputError(f"approximation {name!r} needs a flat rate of interest, not a curve")
    if callable(amounts.schedule) or not (amounts.level or piece.kind == "death"):
        raise InputError(f"approximation {name!r} is not defined for these varying amounts")
    for time in (piece.start, piece.stop):
        years = np.where(piece.stop > piece.start, time - piece.defer, 0)
        partial = np.abs(years - np.rint(years)) > SAME_TIME
        refuse("time", time, partial, f"is not an anniversary, which approximation {name!r} needs")
    return _insurance(piece, name) if piece.kind == "death" else _annuity(piece, name)


def _insurance(piece: Piece, name: str) -> Floats:
    from scipy.special import exprel

    force, period = piece.weight.interest.force, 1 / piece.frequency
    yearly = replace(piece, frequency=np.array(1.0)).value()
    if name == "udd":
        return np.asarray(yearly * exprel(force) / exprel(force * period))
    return yearly * np.exp(force * (1 - period) / 2)


def _annuity(piece: Piece, name: str) -> Floats:
    force, period = piece.weight.interest.force, 1 / piece.frequency
    yearly = replace(piece, kind="advance", frequency=np.array(1.0)).value()
    alpha, beta = _udd_factors(force, period) if name == "udd" else (1.0, (1 - period) / 2)
    total = alpha * yearly
    for sign, time in ((1, piece.start), (-1, piece.stop)):
        counts = np.isfinite(time) & (piece.stop > piece.start)
        date = np.where(counts, time, piece.at)
        endowment = replace(piece, kind="maturity", defer=date, start=piece.at, stop=FOREVER)
        ends = sign * counts * endowment.value()
        total = total - ends * (beta + period * (piece.kind == "arrears"))
        if name.startswith("woolhouse3"):
            mu = _force(piece.lives, date, ends != 0, estimated=name != "woolhouse3")
            total = total - np.where(ends != 0, ends * (force + mu), 0) * (1 - period**2) / 12
    return np.asarray(total)


def _udd_factors(force: Floats, period: Floats) -> tuple[Floats, Floats]:
    """alpha(m) and beta(m), with the force of interest cancelled so that they hold at zero."""
    from scipy.special import exprel

    nominals = exprel(force * period) * exprel(-force * period)
    gap = sum(force ** (k - 2) * (1 - period ** (k - 1)) / math.factorial(k) for k in range(2, 20))
    return exprel(force) * exprel(-force) / nominals, gap / nominals


def _force(lives: Joint, t: Floats, needed: Floats, estimated: bool) -> Floats:
    lives.check_known(np.where(needed, t + 1, 0))
    if estimated:
        for model, age, selected_at in lives.people:
            early = age + t - 1 < np.maximum(model.start_age, selected_at)
            refuse("age", age + t, early & (needed != 0), "has no earlier rate to estimate from")
        older = Joint(tuple(person._replace(age=person.age + t - 1) for person in lives.people))
        force = older.hazard(np.array(2.0)) / 2
    else:
        force = lives.force(t)
    refuse("time", t, (needed != 0) & ~np.isfinite(force), "has no finite force of mortality")
    return force
