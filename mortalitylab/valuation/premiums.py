"""Premiums and reserves for any benefits and any pattern of premiums."""

from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from mortalitylab.errors import ConvergenceError, InputError
from mortalitylab.mortality.arrays import (
    SAME_TIME,
    Floats,
    Values,
    check_choice,
    common_shape,
    numbers,
    plain,
    quietly,
    refuse,
)
from mortalitylab.mortality.lives import Life
from mortalitylab.valuation.contracts import pure_endowment
from mortalitylab.valuation.distribution import Distribution
from mortalitylab.valuation.interest import Interest, discounting
from mortalitylab.valuation.outcomes import element
from mortalitylab.valuation.payments import Dead, Payments, check_payments

ReserveMethod = Literal["prospective", "retrospective", "full_preliminary_term", "interpolated"]


def premium(
    benefits: Payments,
    premiums: Payments,
    interest: Interest,
    *,
    loss_probability: ArrayLike | None = None,
    policies: ArrayLike | None = None,
) -> Values:
    """The multiple of `premiums` that pays for `benefits`: by default, with no expected loss.

    With `loss_probability`, the lowest for which a loss is at most that likely: exactly for one
    policy, or by the normal approximation on a number of independent `policies`.
    """
    check_payments(benefits=benefits, premiums=premiums)
    common_shape([("benefits", benefits.shape), ("premiums", premiums.shape)])
    income = np.asarray(premiums.value(interest))
    refuse("the value of premiums", income, income <= 0, "must be above 0")
    fair = np.asarray(benefits.value(interest) / income)
    if loss_probability is None:
        if policies is not None:
            raise InputError("policies goes with loss_probability, which is missing")
        return plain(fair)
    chance = numbers("loss_probability", loss_probability, above=0, at_most=1)
    refuse("loss_probability", chance, chance == 1, "must be below 1")
    count = np.array(1.0) if policies is None else numbers("policies", policies, above=0)
    shapes = {"payments": fair.shape, "loss_probability": chance.shape, "policies": count.shape}
    common_shape(shapes.items())
    if policies is None:
        return plain(_percentile(benefits, premiums, interest, fair, chance))
    return plain(fair + _loading(benefits - fair * premiums, premiums, interest, chance, count))


def reserve(
    benefits: Payments,
    premiums: Payments,
    interest: Interest,
    at: ArrayLike,
    *,
    method: ReserveMethod = "prospective",
    dead: Dead = (),
) -> Values:
    """The reserve at time `at`, on the multiple of `premiums` that pays for `benefits`.

    "retrospective" accumulates the past. "full_preliminary_term" lets the first year's premium pay
    for that year's benefits only. "interpolated" is linear between the reserve just after one
    anniversary's payments and the reserve just before the next's.
    """
    check_choice("method", method, get_args(ReserveMethod))
    check_payments(benefits=benefits, premiums=premiums)
    time = numbers("at", at, at_least=0)
    if method == "full_preliminary_term":
        first = _funded(benefits.between(0, 1), premiums.between(0, 1), interest)
        later = _funded(benefits.between(1), premiums.between(1), interest)
        return (first + later).value(interest, at=time, dead=dead)
    loss = _funded(benefits, premiums, interest)
    if method == "retrospective":
        return _retrospective(loss, interest, time, dead)
    if method == "interpolated":
        return _interpolated(loss, interest, time, dead)
    return loss.value(interest, at=time, dead=dead)


def _funded(benefits: Payments, premiums: Payments, interest: Interest) -> Payments:
    return benefits - premium(benefits, premiums, interest) * premiums


def _retrospective(loss: Payments, interest: Interest, at: Floats, dead: Dead) -> Values:
    status = loss._legs[0].status
    simple = all(
        leg.status._terms == status._terms
        and not leg.guaranteed
        and leg.before is None
        and leg.after is None
        for leg in loss._legs
    )
    if not simple or len(status._terms) != 1 or isinstance(dead, Life) or list(dead):
        raise InputError("a retrospective reserve needs payments that all end at the same death")
    survivors = np.asarray(pure_endowment(status, at).value(interest))
    refuse("at", at, survivors == 0, "is a time to which nobody survives")
    return plain(-np.asarray(loss.between(0, at).value(interest)) / survivors)


def _interpolated(loss: Payments, interest: Interest, at: Floats, dead: Dead) -> Values:
    for leg in loss._legs:
        off_anniversary = leg.kind != "death" and (leg.frequency != 1).any()
        if leg.kind == "arrears" or off_anniversary or (leg.defer % 1).any():
            raise InputError("an interpolated reserve needs payments in advance, on anniversaries")
    year = np.floor(at + SAME_TIME)
    part = np.where(at - year > SAME_TIME, at - year, 0.0)
    between = part > 0
    on_anniversary = Payments([leg for leg in loss._legs if leg.kind != "death"], loss._shapes)
    paid = on_anniversary.between(year, year + between) + 0 * loss
    opening = (loss - paid).value(interest, at=year, dead=dead)
    closing = loss.value(interest, at=year + between, dead=dead)
    return plain((1 - part) * opening + part * closing)


def _loading(
    loss: Payments, premiums: Payments, interest: Interest, chance: Floats, count: Floats
) -> Floats:
    """The k with count * k * E[premiums] = z * sd(total loss at the fair premium plus k)."""
    from scipy.special import ndtri

    z, income = -ndtri(chance), np.asarray(premiums.value(interest))
    variance, spread = np.asarray(loss.variance(interest)), premiums.variance(interest)
    shared = np.asarray(loss.covariance(premiums, interest))
    curvature = count * income**2 - z**2 * spread
    refuse("policies", count, curvature <= 0, "is too few for any premium to meet loss_probability")
    root = np.sqrt(np.maximum(z**2 * shared**2 + curvature * variance, 0))
    return np.asarray(z * (root - z * shared) / curvature)


def _percentile(
    benefits: Payments, premiums: Payments, interest: Interest, fair: Floats, chance: Floats
) -> Floats:
    from scipy.optimize import brentq

    shape = np.broadcast_shapes(fair.shape, chance.shape)
    fair, chance = np.broadcast_arrays(fair, chance)
    basis = discounting(interest)

    def loss_quantile(rate: float, index: tuple[int, ...]) -> float:
        with quietly():
            pieces, _ = (benefits - rate * premiums)._pieces(basis, 0, ())
            return Distribution(element(pieces, shape, index)).quantile(1 - chance[index])

    rates = np.zeros(shape)
    for index in np.ndindex(shape):
        if loss_quantile(0, index) <= 0:
            continue
        scale = abs(float(fair[index])) or 1.0
        low, high = 0.0, scale
        while loss_quantile(high, index) > 0:
            low, high = high, 4 * high
            if high > 1e12 * scale:
                raise ConvergenceError(f"no premium brings loss_probability to {chance[index]:g}")
        # The quantile can rest at 0 over a range of premiums; the lowest is wanted.
        rates[index] = brentq(
            lambda rate, i: loss_quantile(rate, i) or -1e-300,
            *(low, high),
            args=(index,),
            xtol=1e-14 * scale,
            maxiter=500,
        )
    return rates
