"""Projecting pay, and the pension that contributions from it will buy."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from mortalitylab.errors import InputError
from mortalitylab.mortality.arrays import (
    SAME_TIME,
    Floats,
    Values,
    check_choice,
    common_shape,
    number,
    numbers,
    plain,
    refuse,
    whole_number,
)
from mortalitylab.valuation.interest import Interest, one_basis
from mortalitylab.valuation.states.intensities import by_age

SalaryRises = Literal["smooth", "stepped"]


class SalaryScale:
    """A projection of pay by age.

    Pay from age y to y + 1 is in proportion to `scale` at y, times (1 + `growth`)^y.

    Parameters
    ----------
    scale
        An index of pay at some ages. It is linear between them, and level beyond them. By default
        it is the same at every age.
    growth
        The general yearly rise in pay, on top of the scale.
    """

    def __init__(self, scale: Mapping[float, float] | None = None, *, growth: float = 0) -> None:
        self._ages, self._scale = by_age("salary_scale", {0: 1} if scale is None else scale)
        refuse("salary_scale at age", self._ages, self._scale == 0, "must be above 0")
        self._force = np.log1p(number("growth", growth, above=-1))

    def project(
        self, pay: ArrayLike, age: ArrayLike, to_age: ArrayLike, *, average_years: int = 1
    ) -> Values:
        """Pay at a later or an earlier age.

        Parameters
        ----------
        pay
            The pay in the year that ends at `age`.
        age
            The age at which that pay is known.
        to_age
            The age at which the year that is wanted ends.
        average_years
            The number of years, ending at `to_age`, over which to average.

        Returns
        -------
        float or numpy.ndarray
            The average yearly pay in those years.

        Examples
        --------
        >>> from mortalitylab.pensions import SalaryScale
        >>> round(SalaryScale(growth=0.1).project(1000, 40, 42))
        1210
        """
        given = {"pay": pay, "age": age, "to_age": to_age}
        checked = {name: numbers(name, value, at_least=0) for name, value in given.items()}
        common_shape((name, value.shape) for name, value in checked.items())
        amount, now, then = checked.values()
        years = whole_number("average_years", average_years, at_least=1)
        return plain(amount * self._level(then, years) / self._level(now))

    def _level(self, age: Floats, years: int = 1) -> Floats:
        """The average index of pay in the `years` that end at an age."""
        total = np.zeros(np.shape(age))
        for back in range(1, years + 1):
            total += np.interp(age - back, self._ages, self._scale) * np.exp(-self._force * back)
        return np.asarray(total * np.exp(self._force * age) / years)

    def _stepped(self, age: Floats, t: Floats, years: int = 1) -> Floats:
        """As `_level` in `t` years, if pay changes only now and once a year from now."""
        whole, part = np.divmod(t, 1)
        before, after = (self._level(age + whole + k, years) for k in (0, 1))
        return np.asarray((1 - part) * before + part * after)

    def _earned(
        self, age: Floats, t: Floats, weight: Callable[[Floats, Floats], Floats], rises: SalaryRises
    ) -> Floats:
        """Pay in the next `t` years, for each 1 in the last. A row of `t` is for one of `age`.

        Each year, or part of one, is weighted by a function of its start and its end.
        """

        def between(start: Floats, stop: Floats) -> Floats:
            year_ends = start + 1 if rises == "stepped" else (start + stop + 1) / 2
            return np.asarray((stop - start) * self._level(age + year_ends) * weight(start, stop))

        whole = np.floor(t)
        years = np.arange(whole.max())
        totals = np.pad(between(years, years + 1).cumsum(axis=1), ((0, 0), (1, 0)))
        earned = np.take_along_axis(totals, whole.astype(np.intp), axis=1) + between(whole, t)
        return np.asarray(earned / self._level(age))


@dataclass(frozen=True)
class Savings:
    """The outcome of saving for a pension, from `defined_contribution`.

    Attributes
    ----------
    fund
        The fund at retirement.
    income
        The yearly pension that the fund buys.
    replacement_ratio
        That pension over the pay of the last 12 months before retirement.
    """

    fund: Values
    income: Values
    replacement_ratio: Values
    _ratio_without: Floats = field(repr=False)
    _ratio_per_unit: Floats = field(repr=False)

    def contribution_for(self, replacement_ratio: ArrayLike) -> Values:
        """The contribution rate that reaches a target.

        Parameters
        ----------
        replacement_ratio
            The pension that is wanted, as a share of the last 12 months' pay.

        Returns
        -------
        float or numpy.ndarray
            The share of pay to contribute. It is 0 if the present fund is already enough.
        """
        target = numbers("replacement_ratio", replacement_ratio, at_least=0)
        return plain(np.maximum(target - self._ratio_without, 0) / self._ratio_per_unit)


def defined_contribution(
    age: ArrayLike,
    coming_pay: ArrayLike,
    *,
    retirement_age: ArrayLike,
    contribution: ArrayLike,
    returns: Interest,
    annuity_factor: ArrayLike,
    fund: ArrayLike = 0,
    salary_growth: float = 0,
    salary_scale: Mapping[float, float] | None = None,
    frequency: int = 12,
    salary_rises: SalaryRises = "stepped",
) -> Savings:
    """Accumulate a share of pay until retirement, and buy a pension with the fund.

    Parameters
    ----------
    age
        The member's age now.
    coming_pay
        The pay for the next 12 months.
    retirement_age
        The age at which the pension is bought. Nobody leaves before it.
    contribution
        The share of pay that is paid in at the end of each period.
    returns
        What the fund earns: an effective yearly rate, a `Rate` or a `Curve`.
    annuity_factor
        The price at retirement of a pension of 1 a year.
    fund
        The fund now.
    salary_growth, salary_scale
        The yearly rise in pay and its scale by age, as for `SalaryScale`.
    frequency
        The number of contributions a year.
    salary_rises
        "stepped" if pay changes once a year from now, or "smooth" if it changes in every period.

    Returns
    -------
    Savings
        The `fund` at retirement, the yearly `income` that it buys, and the `replacement_ratio`.
    """
    given = {
        "age": numbers("age", age, at_least=0),
        "coming_pay": numbers("coming_pay", coming_pay, above=0),
        "retirement_age": numbers("retirement_age", retirement_age, at_most=120),
        "contribution": numbers("contribution", contribution, at_least=0, at_most=1),
        "annuity_factor": numbers("annuity_factor", annuity_factor, above=0),
        "fund": numbers("fund", fund, at_least=0),
    }
    common_shape((name, value.shape) for name, value in given.items())
    now, pay, last, share, price, saved = np.broadcast_arrays(*given.values())
    refuse("retirement_age", last, last <= now, "must be above age")
    scale, basis = SalaryScale(salary_scale, growth=salary_growth), one_basis(returns, "returns")
    per_year, wait = whole_number("frequency", frequency, at_least=1), last - now
    check_choice("salary_rises", salary_rises, get_args(SalaryRises))
    if not now.size:
        raise InputError("age must not be empty")

    def level(period: int) -> Floats:
        smooth = (period + 0.5) / per_year + 0.5
        return scale._level(now + (smooth if salary_rises == "smooth" else period // per_year + 1))

    first_year = sum(map(level, range(per_year))) / per_year
    worth, final = np.zeros((2, *now.shape))
    for period in range(-per_year, int(np.ceil(wait.max() * per_year - SAME_TIME))):
        start, stop = (np.minimum(k / per_year, wait) for k in (period, period + 1))
        rate = pay * level(period) / first_year
        final += rate * (stop - np.maximum(start, wait - 1)).clip(0)
        if period >= 0:
            worth += rate * (stop - start) * np.exp(basis.log_discount(stop))
    growth = np.exp(-basis.log_discount(wait))
    total, to_ratio = (saved + share * worth) * growth, growth / price / final
    income = total / price
    return Savings(
        plain(total), plain(income), plain(income / final), saved * to_ratio, worth * to_ratio
    )
