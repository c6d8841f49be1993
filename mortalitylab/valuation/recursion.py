"""Reserves worked back from maturity, by recursion or by Thiele's equation."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from mortalitylab.errors import ConvergenceError, InputError
from mortalitylab.mortality.arrays import (
    SAME_TIME,
    ArrayMap,
    Floats,
    check_choice,
    number,
    numbers,
    on_arrays,
    quietly,
)
from mortalitylab.mortality.lives import Status, conditions, joint
from mortalitylab.mortality.numerics.joint import Joint
from mortalitylab.mortality.numerics.quadrature import cut
from mortalitylab.mortality.numerics.streams import check_length
from mortalitylab.valuation.interest import Discounting, Interest, one_basis

if TYPE_CHECKING:
    import polars as pl

Method = Literal["recursion", "thiele", "euler_start", "euler_end"]
Pattern = ArrayLike | Callable[[Any], Any]

_INSIDE = 1e-11  # keeps each step's rates on its own side of a jump


def reserve_path(
    status: Status,
    interest: Interest,
    term: float,
    *,
    benefit: Pattern = 0,
    maturity: float = 0,
    premium: Pattern | None = None,
    reserve_refund: float = 0,
    method: Method = "recursion",
    step: float = 1,
) -> "pl.DataFrame":
    """The reserves of one policy, worked back step by step from its maturity.

    Parameters
    ----------
    status
        One life, or a joint life made with `&`.
    interest
        An effective yearly rate, a `Rate` or a `Curve`.
    term
        The years to maturity, which must be a whole number of steps.
    benefit
        The death benefit: a number, a list by year or a function of time.
    maturity
        The amount paid on survival to the end of the term.
    premium
        The yearly premium net of expenses, in the same forms as `benefit`. By default it is the
        level premium that makes the reserve 0 at issue.
    reserve_refund
        The share of the reserve that is paid on death as well as `benefit`.
    method : {"recursion", "thiele", "euler_start", "euler_end"}
        "recursion" takes premiums at the start of each step and pays claims at its end. The others
        are continuous. "thiele" solves Thiele's equation accurately, and Euler's method takes the
        derivative at the start or the end of each step.
    step
        The length of each step in years.

    Returns
    -------
    polars.DataFrame
        One row for each `time`, with the `reserve`, the yearly `premium` from that time and the
        `amount_at_risk`.
    """
    import polars as pl

    check_choice("method", method, get_args(Method))
    conditions(status, None, None)
    if status._shape or len(status._terms) != 1:
        raise InputError("status must be one life or joint life, not an array or a last survivor")
    years, width = number("term", term, above=0), number("step", step, above=0)
    check_length(years / width)
    if abs(round(years / width) * width - years) > SAME_TIME:
        raise InputError(f"term {years:g} is not a whole number of steps of {width:g}")
    times = np.linspace(0, years, round(years / width) + 1)
    policy = _Policy(
        joint(status._parts()[0].lives),
        one_basis(interest),
        _pattern("benefit", benefit, years),
        _pattern("premium", 0 if premium is None else premium, years),
        number("maturity", maturity),
        number("reserve_refund", reserve_refund),
    )
    with quietly():
        policy.lives.check_known(times[-1])
        if not policy.lives.survival(times[-2] if method == "recursion" else times[-1]) > 0:
            raise InputError(f"term {years:g} runs past the last age that the life can reach")
        reserves = policy.reserves(times, method)
        rates = policy.premium(times[:-1] + _INSIDE)
        if premium is None:
            unit = replace(policy, benefit=np.zeros_like, premium=np.ones_like, maturity=0)
            income = unit.reserves(times, method)
            rates = rates - reserves[0] / income[0]
            reserves = reserves + rates[0] * income
        paid = policy.benefit(np.maximum(times - _INSIDE, 0))
    if not np.isfinite(reserves).all():
        raise ConvergenceError(f"the reserve by method {method!r} is not finite")
    at_risk = paid - (1 - policy.refund) * reserves
    return pl.DataFrame(
        {
            "time": times,
            "reserve": reserves,
            "premium": np.append(rates, 0),
            "amount_at_risk": at_risk,
        }
    )


def _pattern(name: str, value: Pattern, term: float) -> ArrayMap:
    if callable(value):
        return lambda t: on_arrays(name, value, t)
    by_year = numbers(name, value)
    if by_year.ndim > 1 or (by_year.ndim and len(by_year) < term - SAME_TIME):
        raise InputError(f"{name} must have a number for each of the {term:g} years, not {value}")
    return lambda t: by_year.take(np.asarray(t).astype(np.intp), mode="clip")


@dataclass(frozen=True)
class _Policy:
    lives: Joint
    interest: Discounting
    benefit: ArrayMap
    premium: ArrayMap
    maturity: float
    refund: float

    def reserves(self, times: Floats, method: Method) -> Floats:
        if method == "thiele":
            return self._solve(times)
        # Each step is reserve = carried * next reserve + added.
        start, stop, width = times[:-1] + _INSIDE, times[1:] - _INSIDE, np.diff(times)
        accrual = -np.diff(self.interest.log_discount(times))
        if method == "recursion":
            q, v = -np.expm1(-np.diff(self.lives.hazard(times))), np.exp(-accrual)
            carried = v * (1 - q + q * self.refund)
            added = v * q * self.benefit(stop) - width * self.premium(start)
        else:
            t = start if method == "euler_start" else stop
            force = self.lives.force(t)
            growth = accrual + width * force * (1 - self.refund)
            outgo = width * (force * self.benefit(t) - self.premium(t))
            carried = 1 / (1 + growth) if method == "euler_start" else 1 - growth
            added = outgo * carried if method == "euler_start" else outgo
        reserves = np.full(len(times), self.maturity, dtype=np.float64)
        for k in reversed(range(len(width))):
            reserves[k] = carried[k] * reserves[k + 1] + added[k]
        return reserves

    def _solve(self, times: Floats) -> Floats:
        """Solves for the reserve discounted to issue, which needs no force of interest."""
        from scipy.integrate import solve_ivp

        def slope(t: float, value: Floats, start: float, stop: float) -> Floats:
            now = np.asarray(np.clip(t, start + _INSIDE, stop - _INSIDE))
            force, v = self.lives.force(now), np.exp(self.interest.log_discount(now))
            income = self.premium(now) - force * self.benefit(now)
            return v * income + force * (1 - self.refund) * value

        end = float(times[-1])
        corners = self.interest.curve._breaks if self.interest.curve else np.empty(0)
        edges = cut(0, end, np.arange(end), corners, self.lives.breaks(0, end))
        discount = np.exp(self.interest.log_discount(times))
        size = abs(self.maturity) + np.abs([self.benefit(edges), self.premium(edges)]).max()
        discounted, value = np.zeros(len(times)), np.array([self.maturity * discount[-1]])
        for stop, start in pairwise(edges[::-1]):
            solution = solve_ivp(
                slope,
                (stop, start),
                value,
                "DOP853",
                dense_output=True,
                args=(start, stop),
                rtol=1e-12,
                atol=1e-15 * (size or 1) * discount.min(),
            )
            if not solution.success or solution.sol is None:
                raise ConvergenceError(f"Thiele's equation failed near time {stop:g}")
            within = (times >= start) & (times <= stop)
            if within.any():
                discounted[within] = solution.sol(times[within])[0]
            value = solution.y[:, -1]
        return discounted / discount
