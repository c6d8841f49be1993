"""Premiums and reserves for any benefits and any pattern of premiums."""

from collections.abc import Callable
from functools import partial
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
from mortalitylab.valuation.approximations import Approximation
from mortalitylab.valuation.contracts import pure_endowment
from mortalitylab.valuation.distributions.distribution import distribution
from mortalitylab.valuation.distributions.outcomes import element
from mortalitylab.valuation.interest import Interest, discounting
from mortalitylab.valuation.payments import Dead, Payments, check_payments

ReserveMethod = Literal["prospective", "retrospective", "full_preliminary_term", "interpolated"]


def premium(
    benefits: Payments,
    premiums: Payments,
    interest: Interest,
    *,
    loss_probability: ArrayLike | None = None,
    policies: ArrayLike | None = None,
    approximation: Approximation | None = None,
) -> Values:
    """The multiple of `premiums` that pays for `benefits`: by default, with no expected loss.

    Parameters
    ----------
    benefits
        What the policy pays out, with any expenses.
    premiums
        The pattern of premiums, such as `annuity(life, term)` for 1 a year.
    interest
        An effective yearly rate, a `Rate` or a `Curve`.
    loss_probability
        If given, the premium is the lowest for which a loss is at most this likely.
    policies
        The number of independent policies whose total loss `loss_probability` is about, by the
        normal approximation. By default it is about one policy, on its own distribution.
    approximation
        A shortcut for the expected values, such as "woolhouse2" or "udd", as in `Payments.value`.
        It cannot be combined with `loss_probability`.

    Returns
    -------
    float or numpy.ndarray
        The premium for each 1 of `premiums`.
    """
    check_payments(benefits=benefits, premiums=premiums)
    common_shape([("benefits", benefits.shape), ("premiums", premiums.shape)])
    income = np.asarray(premiums.value(interest, approximation=approximation))
    refuse("the value of premiums", income, income <= 0, "must be above 0")
    fair = np.asarray(benefits.value(interest, approximation=approximation) / income)
    if loss_probability is None:
        if policies is not None:
            raise InputError("policies goes with loss_probability, which is missing")
        return plain(fair)
    if approximation:
        raise InputError(
            "approximation is for expected values, so it cannot go with loss_probability"
        )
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
    approximation: Approximation | None = None,
) -> Values:
    """The reserve at a time, on the multiple of `premiums` that pays for `benefits`.

    Parameters
    ----------
    benefits, premiums, interest
        As for `premium`.
    at
        The years since issue. The reserve is taken just before any premium then due.
    method
        "prospective" values the future, and "retrospective" accumulates the past.
        "full_preliminary_term" lets the first year's premium pay for that year's benefits only.
        "interpolated" is linear between the reserve just after one anniversary's payments and the
        reserve just before the next anniversary's.
    dead
        The lives who have died by then. All the others are alive.
    approximation
        A shortcut for both the premium and the reserve, as in `Payments.value`.

    Returns
    -------
    float or numpy.ndarray
        The reserve for one policy that is then in force.
    """
    check_choice("method", method, get_args(ReserveMethod))
    check_payments(benefits=benefits, premiums=premiums)
    time = numbers("at", at, at_least=0)
    value = partial(Payments.value, interest=interest, dead=dead, approximation=approximation)

    def funded(outgo: Payments, income: Payments) -> Payments:
        return outgo - premium(outgo, income, interest, approximation=approximation) * income

    if method == "full_preliminary_term":
        first = funded(benefits.between(0, 1), premiums.between(0, 1))
        return value(first + funded(benefits.between(1), premiums.between(1)), at=time)
    loss = funded(benefits, premiums)
    if method == "retrospective":
        return _retrospective(loss, value, time, dead)
    if method == "interpolated":
        return _interpolated(loss, value, time)
    return value(loss, at=time)


def expense_reserve(
    benefits: Payments,
    premiums: Payments,
    interest: Interest,
    at: ArrayLike,
    *,
    costs: Payments,
    retained: Payments | None = None,
    dead: Dead = (),
    approximation: Approximation | None = None,
) -> Values:
    """The gross premium reserve less the net premium reserve, each on its own fair premium.

    This is the value of the expenses to come, less that of the loadings for them. It is negative
    while initial expenses are being recovered, and is then the deferred acquisition cost.

    Parameters
    ----------
    benefits
        What the policy pays out, without expenses.
    premiums, interest, at, dead, approximation
        As for `reserve`.
    costs
        The expenses that do not depend on the premium, as from `Expenses.costs`.
    retained
        What is left of `premiums` after the expenses that are a share of them, as from
        `Expenses.retained`. By default there are no such expenses.

    Returns
    -------
    float or numpy.ndarray
        The expense reserve for one policy that is then in force.
    """
    retained = premiums if retained is None else retained
    check_payments(benefits=benefits, premiums=premiums, costs=costs, retained=retained)
    held = partial(reserve, interest=interest, at=at, dead=dead, approximation=approximation)
    return plain(np.subtract(held(benefits + costs, retained), held(benefits, premiums)))


def _retrospective(loss: Payments, value: Callable[..., Values], at: Floats, dead: Dead) -> Values:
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
    survivors = np.asarray(value(pure_endowment(status, at)))
    refuse("at", at, survivors == 0, "is a time to which nobody survives")
    return plain(-np.asarray(value(loss.between(0, at))) / survivors)


def _interpolated(loss: Payments, value: Callable[..., Values], at: Floats) -> Values:
    for leg in loss._legs:
        off_anniversary = leg.kind != "death" and (leg.frequency != 1).any()
        if leg.kind == "arrears" or off_anniversary or (leg.defer % 1).any():
            raise InputError("an interpolated reserve needs payments in advance, on anniversaries")
    year = np.floor(at + SAME_TIME)
    part = np.where(at - year > SAME_TIME, at - year, 0.0)
    between = part > 0
    on_anniversary = Payments([leg for leg in loss._legs if leg.kind != "death"], loss._shapes)
    paid = on_anniversary.between(year, year + between) + 0 * loss
    opening = value(loss - paid, at=year)
    closing = value(loss, at=year + between)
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
            return distribution(element(pieces, shape, index)).quantile(1 - chance[index])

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
