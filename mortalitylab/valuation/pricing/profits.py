"""A profit signature, and the measures of it."""

from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from mortalitylab import display
from mortalitylab.errors import ConvergenceError, InputError
from mortalitylab.mortality.arrays import Floats, number, quietly
from mortalitylab.valuation.interest import Interest, one_basis
from mortalitylab.valuation.pricing.basis import each_period, periods_a_year, schedule
from mortalitylab.valuation.pricing.reserving import backwards

_ROUNDING = 1e-11  # of the largest amount: a profit below this has no sign


class Profits:
    """A profit signature, with its net present value, margin, payback and rates of return.

    Parameters
    ----------
    signature
        The expected profit at time 0 and at the end of each period, for the policies in force at
        time 0.
    premiums
        The premiums expected at the start of each period: a number, or one for each period.
    frequency
        The periods in a year.

    Examples
    --------
    >>> from mortalitylab.pricing import Profits
    >>> Profits([-100, 60, 72]).payback(0.1)
    2.0
    """

    signature: Floats

    def __init__(
        self, signature: ArrayLike, *, premiums: ArrayLike = 0, frequency: int = 1
    ) -> None:
        self.signature = schedule("signature", signature, at_least=-np.inf)
        self._premiums = each_period("premiums", premiums, len(self.signature) - 1)
        self._times = np.arange(len(self.signature)) / periods_a_year(frequency)

    @staticmethod
    def from_vector(
        vector: ArrayLike, in_force: ArrayLike, *, premiums: ArrayLike = 0, frequency: int = 1
    ) -> "Profits":
        """Build the signature from a profit vector and the chances of being in force.

        Parameters
        ----------
        vector
            The profit at time 0, and then that of each period for one policy in force at its start.
        in_force
            The probability that the policy is in force at the start of each period.
        premiums
            The premium due at the start of each period, for one policy then in force.
        frequency
            The periods in a year.

        Returns
        -------
        Profits
        """
        profits = schedule("vector", vector, at_least=-np.inf)
        shares = each_period("in_force", in_force, len(profits) - 1)
        due = each_period("premiums", premiums, len(shares))
        return Profits(profits * np.append(1, shares), premiums=due * shares, frequency=frequency)

    def npv(self, rate: Interest) -> float:
        """The net present value of all the profits.

        Parameters
        ----------
        rate
            The yearly risk discount rate, or a curve.

        Returns
        -------
        float
        """
        return float(self.partial_npvs(rate)[-1])

    def partial_npvs(self, rate: Interest) -> Floats:
        """The present value of the profits up to each time.

        Parameters
        ----------
        rate
            The yearly risk discount rate, or a curve.

        Returns
        -------
        np.ndarray
            One entry for time 0, and one for the end of each period.
        """
        return np.cumsum(self.signature * self._discount(rate))

    def premium_value(self, rate: Interest) -> float:
        """The present value of all the premiums.

        Parameters
        ----------
        rate
            The yearly risk discount rate, or a curve.

        Returns
        -------
        float
        """
        return float(self._premiums @ self._discount(rate)[:-1])

    def margin(self, rate: Interest) -> float:
        """The profit margin: the net present value over the value of the premiums.

        Parameters
        ----------
        rate
            The yearly risk discount rate, or a curve.

        Returns
        -------
        float
        """
        if not self._premiums.any():
            raise InputError("there are no premiums, so there is no margin")
        return self.npv(rate) / self.premium_value(rate)

    def payback(self, rate: Interest) -> float | None:
        """The discounted payback period.

        Parameters
        ----------
        rate
            The yearly risk discount rate, or a curve.

        Returns
        -------
        float or None
            The years until the partial NPV first comes back to 0, or None if it never does.
        """
        owing = self.partial_npvs(rate) < -self._noise()
        repaid = np.logical_or.accumulate(owing) & ~owing
        if repaid.any() or not owing.any():
            return float(self._times[repaid.argmax()])
        return None

    def irrs(self) -> list[float]:
        """Every internal rate of return.

        Returns
        -------
        list of float
            The yearly rates at which the NPV is 0, in order. There may be none.
        """
        counted = np.abs(self.signature) > self._noise()
        with quietly():
            return [
                float(np.expm1(f)) for f in _zeros(self._times[counted], self.signature[counted])
            ]

    def irr(self) -> float:
        """The internal rate of return.

        Returns
        -------
        float
            The yearly rate at which the NPV is 0.

        Raises
        ------
        ConvergenceError
            If there is no such rate, or more than one. `irrs` gives them all.
        """
        rates = self.irrs()
        if not rates:
            raise ConvergenceError("there is no IRR: the NPV has the same sign at every rate")
        if len(rates) > 1:
            listed = ", ".join(f"{rate:.4%}" for rate in rates)
            raise ConvergenceError(f"there are several IRRs: {listed}. irrs() gives them all")
        return rates[0]

    def plot(self) -> Any:
        """The profit signature, as a Plotly figure."""
        bars = display.bars(self._times, self.signature)
        return display.figure(display.chart([bars], x="Years", y="Profit", title=repr(self)))

    def __repr__(self) -> str:
        span = f"times 0 to {self._times[-1]:g}"
        return f"{type(self).__name__}({span}, total profit {self.signature.sum():,.2f})"

    def _repr_html_(self) -> str:
        return display.html_table({"time": self._times, "profit": self.signature}, repr(self))

    def _discount(self, rate: Interest) -> Floats:
        return np.exp(one_basis(rate, "rate").log_discount(self._times))

    def _noise(self) -> float:
        return _ROUNDING * float(np.abs(np.append(self.signature, self._premiums)).max())


class ProfitTest(Profits):
    """Profits with their workings. It has every measure of `Profits`.

    Attributes
    ----------
    cashflows : pl.DataFrame
        A row for time 0 and for each period: `period`, `time`, the expected number `in_force` at
        its start, each expected cash flow, `interest`, the reserves, and `profit`.
    """

    cashflows: pl.DataFrame

    def __init__(self, _lines: Mapping[str, Floats], _frequency: int) -> None:
        super().__init__(_lines["profit"], premiums=_lines["premiums"][1:], frequency=_frequency)
        period = np.arange(len(self.signature))
        self.cashflows = pl.DataFrame({"period": period, "time": self._times, **_lines})

    @property
    def vector(self) -> Floats:
        """The profit vector: each period's profit for one policy that is in force at its start.

        Time 0 comes first. A period that no policy reaches has NaN.
        """
        return self.signature / self._starting()

    @property
    def reserves(self) -> Floats:
        """The reserve for each policy in force at the start of each period."""
        held: Floats = self.cashflows["opening_reserve"].to_numpy()
        return (held / self._starting())[1:]

    def _repr_html_(self) -> str:
        lines = {line.name: line for line in self.cashflows if (line != 0).any()}
        return display.html_table(lines, repr(self))

    def _starting(self) -> Floats:
        in_force = self.cashflows["in_force"].to_numpy()
        starting = np.append(in_force[1:2].sum(), in_force[1:])
        return np.where(starting > 0, starting, np.nan)


def zeroize(
    vector: ArrayLike,
    in_force: ArrayLike,
    interest: Interest,
    *,
    premiums: ArrayLike = 0,
    frequency: int = 1,
) -> ProfitTest:
    """Set up the least reserves that leave a given profit vector with no loss after time 0.

    Parameters
    ----------
    vector
        The profit at time 0, then that at the end of each period for a policy in force at its
        start. These are before the new reserves.
    in_force
        The probability that the policy is in force at the start of each period, beginning with 1.
    interest
        What the reserves earn: an effective yearly rate, a `Rate` or a `Curve`.
    premiums
        The premium due at the start of each period. Only the profit margin needs it.
    frequency
        The number of periods in a year.

    Returns
    -------
    ProfitTest
        Its `reserves` are those for each policy at the start of each period, and its `vector` is
        the profit after them. Its `cashflows` has the columns `period`, `time`, `in_force`,
        `premiums`, `profit_before_reserves`, `opening_reserve`, `interest` (on that reserve),
        `closing_reserve` and `profit`.

    Examples
    --------
    >>> from mortalitylab.pricing import zeroize
    >>> test = zeroize([-100, 80, -21, 60], [1, 0.9, 0.8], 0.05)
    >>> test.reserves.round(2).tolist(), test.vector.round(2).tolist()
    ([0.0, 20.0, 0.0], [-100.0, 62.0, 0.0, 60.0])
    """
    given = Profits.from_vector(vector, in_force, premiums=premiums, frequency=frequency)
    before, shares = given.signature, each_period("in_force", in_force, len(given.signature) - 1)
    if not len(shares) or shares[0] != 1 or (np.diff(shares) > 0).any():
        raise InputError(
            "in_force must be the probability of being in force at the start of each period after "
            f"time 0, which begins at 1 and never rises, not {in_force!r}"
        )
    discount = np.exp(np.diff(one_basis(interest).log_discount(given._times)))
    held = backwards(-(before[1:] * discount)[None], discount[None], floor=0)[0]
    opening, closing = np.append(0, held), np.append(held, 0)
    earned = np.append(0, held * (1 / discount - 1))
    profit = before + opening + earned - closing
    lines = {
        "in_force": np.append(0, shares),
        "premiums": np.append(0, given._premiums),
        "profit_before_reserves": before,
        "opening_reserve": opening,
        "interest": earned,
        "closing_reserve": closing,
        "profit": np.where(opening > 0, 0.0, profit),  # a reserve is used up exactly
    }
    return ProfitTest(lines, frequency)


def solve(measure: Callable[[float], float], target: float, low: float, high: float) -> float:
    """Find the input, such as a charge, at which a measure of profit meets a target.

    Parameters
    ----------
    measure
        A function from the input to the measure.
    target
        The value that the measure must take.
    low, high
        Two inputs whose measures lie on either side of the target.

    Returns
    -------
    float

    Raises
    ------
    ConvergenceError
        If the target is not between the two measures, or the measure jumps over it.

    Examples
    --------
    >>> from mortalitylab.pricing import Profits, solve
    >>> round(solve(lambda cost: Profits([-cost, 110]).npv(0.1), 0, 0, 500), 6)
    100.0
    """
    from scipy.optimize import brentq

    goal, ends = number("target", target), (number("low", low), number("high", high))

    def excess(value: float) -> float:
        return number(f"measure({value:g})", measure(value)) - goal

    misses = [excess(end) for end in ends]
    if min(misses) > 0 or max(misses) < 0:
        raise ConvergenceError(
            f"the measure is {misses[0] + goal:g} at {low:g} and {misses[1] + goal:g} at {high:g}, "
            f"so {goal:g} is not between them: widen low and high"
        )
    found = float(brentq(excess, *ends, xtol=1e-14 * max(map(abs, ends)) + 1e-300, maxiter=500))
    if abs(excess(found)) > 1e-6 * max(map(abs, misses)):
        raise ConvergenceError(f"the measure jumps over {goal:g} at {found:g} without meeting it")
    return found


def _zeros(times: Floats, amounts: Floats) -> list[float]:
    """Every force of interest at which the amounts are worth 0.

    Valued at a date within a change of sign, their slope is a like sum with one change fewer, and
    between two of its zeros lies at most one of theirs. So no zero is missed, as on a grid.
    """
    from scipy.optimize import brentq

    def worth(force: float, signs: Floats, logs: Floats) -> float:
        exponents = logs - force * times
        return float(signs @ np.exp(exponents - exponents.max()))

    sums = [(np.sign(amounts), np.log(np.abs(amounts)))]
    for change in np.flatnonzero(np.diff(np.sign(amounts))):
        (signs, logs), lever = sums[-1], times[change : change + 2].mean() - times
        sums.append((signs * np.sign(lever), logs + np.log(np.abs(lever))))
    zeros: list[float] = []
    for terms in reversed(sums[:-1]):
        turns = [-400.0, *zeros, 400.0]  # beyond these, one amount outweighs all the rest
        heights = [h if abs(h := worth(turn, *terms)) > 1e-13 else 0.0 for turn in turns]
        zeros = [turn for turn, height in zip(turns, heights, strict=True) if not height]
        for span, (left, right) in zip(pairwise(turns), pairwise(heights), strict=True):
            if left * right < 0:
                zeros.append(float(brentq(worth, *span, args=terms, xtol=1e-15, maxiter=500)))
        zeros.sort()
    return zeros
