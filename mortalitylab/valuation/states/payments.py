"""Payments that depend on a life's state. They add, subtract and scale."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from mortalitylab.errors import InputError
from mortalitylab.mortality.arrays import (
    Floats,
    Values,
    check_choice,
    common_shape,
    number,
    numbers,
    plain,
    whole_number,
)
from mortalitylab.valuation import showing
from mortalitylab.valuation.distributions.distribution import read_each
from mortalitylab.valuation.distributions.paths import PathDistribution
from mortalitylab.valuation.interest import Interest, Rate, discounting, effective_rates, one_basis
from mortalitylab.valuation.payment_arithmetic import PaymentArithmetic, Shape
from mortalitylab.valuation.payments import MIXED_PAYMENTS, Payments
from mortalitylab.valuation.states.distribution import distribution
from mortalitylab.valuation.states.euler import euler_reserves
from mortalitylab.valuation.states.legs import Ledger, StateLeg
from mortalitylab.valuation.states.position import Position, by_state, check_approximation
from mortalitylab.valuation.states.process import Process
from mortalitylab.valuation.states.tracks import moments
from mortalitylab.valuation.states.values import expected_flows, mean, thiele, woolhouse

StateInterest = Interest | Mapping[str, float | Rate]


class StatePayments(PaymentArithmetic):
    """Cash flows that depend on the state that a life is in, or on its moves.

    `states.annuity`, `states.insurance` and `states.pure_endowment` make them. They can be added,
    subtracted and multiplied by amounts.

    Each method values them at the time `at`, with the life in `state`; the default is the state
    that it started in. Payments in advance and maturities that are due at that time count. Payments
    in arrears that are due then do not count, and nor do claims for earlier moves.
    """

    _RIGHT_CALL = (
        "For payments by state, use states.Contract(benefits, premiums).premium(interest) for the "
        "premium, and the payments' own value(interest, at=, state=) for a reserve"
    )

    def __init__(
        self, _life: Position, _legs: Iterable[StateLeg], _shapes: Iterable[tuple[str, Shape]]
    ) -> None:
        self._life, self._legs, self._shapes = _life, tuple(_legs), tuple(dict.fromkeys(_shapes))
        common_shape(self._shapes)

    def __add__(self, other: "StatePayments | int") -> "StatePayments":
        if isinstance(other, int) and other == 0:  # where sum() starts
            return self
        if isinstance(other, Payments):
            raise InputError(MIXED_PAYMENTS)
        if not isinstance(other, StatePayments) or other._life is not self._life:
            raise InputError(f"only payments on the same life can be added to these, not {other!r}")
        return StatePayments(self._life, self._legs + other._legs, self._shapes + other._shapes)

    def __mul__(self, amount: ArrayLike) -> "StatePayments":
        factor = numbers("amount", amount)
        legs = (replace(leg, scale=leg.scale * factor) for leg in self._legs)
        shapes = (*self._shapes, ("amount", factor.shape))
        common_shape(shapes)
        return StatePayments(self._life, legs, shapes)

    def __repr__(self) -> str:
        legs = showing.describe_legs(((leg.kind, leg.scale) for leg in self._legs), self.shape)
        return f"StatePayments({legs}, on {self._life!r})"

    def value(
        self,
        interest: StateInterest,
        *,
        at: ArrayLike = 0,
        state: str | None = None,
        elapsed: float = 0,
        surrender: Mapping[str, float] | None = None,
        approximation: Literal["woolhouse"] | None = None,
    ) -> Values:
        """The expected present value. For benefits less premiums, this is the reserve.

        Parameters
        ----------
        interest
            An effective yearly rate, a `Rate`, a `Curve`, or a dictionary with a rate for each
            state.
        at, state
            The years from issue to the valuation, and the state that the life is then in.
        elapsed
            The years for which a claim in progress at `at` has already lasted.
        surrender
            For each state named, the share of the policy value that is paid on a move to it.
        approximation : {"woolhouse"}, optional
            Value annuities from the continuous one, adjusted by half an instalment at each end. By
            default the value is exact.

        Returns
        -------
        float or numpy.ndarray
        """
        check_choice("approximation", approximation, (None, "woolhouse"))
        start, lasted = self._start(state), number("elapsed", elapsed, at_least=0)
        returned = None if surrender is None else self._returned(surrender)

        def value(process: Process, ledger: Ledger) -> float:
            ledger = replace(woolhouse(ledger) if approximation else ledger, returned=returned)
            return mean(process, start, lasted, ledger)

        return self._each(interest, at, value)

    def moment(
        self, interest: StateInterest, order: int, *, at: ArrayLike = 0, state: str | None = None
    ) -> Values:
        """A moment about zero of the present value.

        Parameters
        ----------
        interest
            An effective yearly rate, a `Rate`, a `Curve`, or a dictionary with a rate for each
            state.
        order
            The power to which the present value is raised.
        at, state
            The years from issue to the valuation, and the state that the life is then in.

        Returns
        -------
        float or numpy.ndarray
        """
        power = whole_number("order", order, at_least=1)
        return self._each(
            interest, at, lambda p, ledger: self._moments(p, ledger, state, power)[-1]
        )

    def variance(
        self, interest: StateInterest, *, at: ArrayLike = 0, state: str | None = None
    ) -> Values:
        """The variance of the present value.

        Parameters
        ----------
        interest
            An effective yearly rate, a `Rate`, a `Curve`, or a dictionary with a rate for each
            state.
        at, state
            The years from issue to the valuation, and the state that the life is then in.

        Returns
        -------
        float or numpy.ndarray
        """

        def variance(process: Process, ledger: Ledger) -> float:
            first = self._moments(process, ledger, state, 1)[1]
            return max(self._moments(process, ledger, state, 2)[2] - first**2, 0)

        return self._each(interest, at, variance)

    def cdf(
        self, interest: Interest, x: ArrayLike, *, at: ArrayLike = 0, state: str | None = None
    ) -> Values:
        """The probability that the present value is at most `x`.

        Parameters
        ----------
        interest
            An effective yearly rate, a `Rate` or a `Curve`; not a rate for each state.
        x
            The present value, or an array of them.
        at, state
            The time from which to look forward, and the state that the life is then in.

        Returns
        -------
        float or numpy.ndarray
            It is exact for payments on dates that have up to 20,000 outcomes in each state, and
            otherwise within about 0.001.
        """
        return self._read("cdf", x, interest, at, state)

    def quantile(
        self, interest: Interest, p: ArrayLike, *, at: ArrayLike = 0, state: str | None = None
    ) -> Values:
        """A percentile: the smallest present value whose cumulative probability reaches `p`.

        Parameters
        ----------
        interest, at, state
            As for `cdf`.
        p
            A probability between 0 and 1, or an array of them.

        Returns
        -------
        float or numpy.ndarray
        """
        return self._read("quantile", p, interest, at, state)

    def reserves(
        self,
        interest: Interest,
        times: ArrayLike,
        *,
        approximation: Literal["euler_start", "euler_end"] | None = None,
        step: float | None = None,
    ) -> pl.DataFrame:
        """The policy value in every state, by Thiele's equations worked back from the end.

        Parameters
        ----------
        interest
            An effective yearly rate, a `Rate` or a `Curve`.
        times
            The years from issue at which values are wanted.
        approximation : {"euler_start", "euler_end"}, optional
            Use Euler's method, with the derivative at the start or the end of each step. By default
            the equations are solved accurately.
        step
            The step of Euler's method, in years.

        Returns
        -------
        polars.DataFrame
            One row for each `time`, and a column for each state.
        """
        check_approximation(approximation, ("euler_start", "euler_end"), step)
        when = numbers("times", times, at_least=0).ravel()
        process, ledger = self._single("reserves", interest, 0)
        if not len(when):
            values = np.empty((0, process.size))
        elif step is None:
            values = thiele(process, ledger, when)
        else:
            self._refuse_periods("Euler's method")
            values = euler_reserves(process, ledger, when, step, late=approximation == "euler_end")
        return by_state(self._life._model, when, values)

    def cashflows(
        self, *, at: float = 0, state: str | None = None, elapsed: float = 0
    ) -> pl.DataFrame:
        """The expected cash flows, undiscounted.

        Parameters
        ----------
        at, state
            The years from issue to the valuation, and the state that the life is then in.
        elapsed
            The years for which a claim in progress at `at` has already lasted.

        Returns
        -------
        polars.DataFrame
            The `expected` amount at each `time` since issue. Continuous payments are totalled from
            `time` to `until`; otherwise the two are equal.
        """
        process, ledger = self._single("cashflows", 0, number("at", at, at_least=0))
        lasted = number("elapsed", elapsed, at_least=0)
        return expected_flows(process, self._start(state), lasted, ledger)

    def plot(self) -> Any:
        """The expected cash flows, as a Plotly figure."""
        return showing.payments_figure(self)

    def _repr_html_(self) -> str | None:
        return showing.payments_html(self)

    def _weighted(self, levels: Floats) -> "StatePayments":
        """Annuities, with a multiple for each state."""
        legs = [replace(leg, levels=levels) for leg in self._legs]
        return StatePayments(self._life, legs, self._shapes)

    def _start(self, state: str | None) -> int:
        return self._life._state if state is None else self._life._model._index("state", state)

    def _moments(
        self, process: Process, ledger: Ledger, state: str | None, order: int
    ) -> list[float]:
        self._refuse_periods("a variance or higher moment")
        start = np.eye(process.size)[[self._start(state)]]
        return list(moments(process, start, replace(ledger, order=order))[0])

    def _read(
        self,
        measure: Literal["cdf", "quantile"],
        points: ArrayLike,
        interest: Interest,
        at: ArrayLike,
        state: str | None,
    ) -> Values:
        self._refuse_periods(f"the {measure}")
        if isinstance(interest, Mapping):
            raise InputError(f"the {measure} is not available with interest by state")
        start, (shape, policy) = self._start(state), self._policies(interest, at)

        def build(index: Shape) -> PathDistribution:
            process, ledger = policy(index)
            return distribution(process, start, ledger)

        return read_each(build, shape, measure, points)

    def _refuse_periods(self, wanted: str) -> None:
        if any(leg.periods for leg in self._legs):
            raise InputError(
                f"{wanted} is not available with waiting or benefit periods or run_off"
            )

    def _returned(self, surrender: Mapping[str, float]) -> Floats:
        self._refuse_periods("surrender")
        model = self._life._model
        shares, reach = np.zeros(len(model.states)), Process(model, 0).reach(-np.inf)
        for state, share in surrender.items():
            place = model._index("surrender", state)
            if reach[place].sum() > 1:
                raise InputError(f"surrender names {state!r}, which lives can leave again")
            shares[place] = number(f"surrender for {state!r}:", share, at_least=0)
        return shares

    def _forces(self, rates: Mapping[str, float | Rate]) -> Floats:
        self._refuse_periods("interest by state")
        model = self._life._model
        if missing := np.array(model.states)[~model._mask("interest", list(rates))].tolist():
            raise InputError(f"interest has no rate for {', '.join(map(repr, missing))}")
        if any(leg.kind == "death" and np.isfinite(leg.frequency).any() for leg in self._legs):
            raise InputError("with interest by state, pay on a move at once: frequency=CONTINUOUS")
        return np.log1p(
            numbers("interest", effective_rates([rates[s] for s in model.states]), above=-1)
        )

    def _single(self, method: str, interest: Interest, at: float) -> tuple[Process, Ledger]:
        if self.shape:
            raise InputError(f"{method} is for one policy, not an array of shape {self.shape}")
        process = self._life._process()
        return process, Ledger(process.size, self._legs, one_basis(interest), at, order=1)

    def _each(
        self, interest: StateInterest, at: ArrayLike, measure: Callable[[Process, Ledger], float]
    ) -> Values:
        shape, policy = self._policies(interest, at)
        return plain(np.reshape([measure(*policy(index)) for index in np.ndindex(shape)], shape))

    def _policies(
        self, interest: StateInterest, at: ArrayLike
    ) -> tuple[Shape, Callable[[Shape], tuple[Process, Ledger]]]:
        """The shape of the results, and the one policy at each index of it."""
        forces = self._forces(interest) if isinstance(interest, Mapping) else None
        basis = discounting(0 if isinstance(interest, Mapping) else interest)
        time = numbers("at", at, at_least=0)
        shape = common_shape([*self._shapes, ("interest", basis.force.shape), ("at", time.shape)])

        def policy(index: Shape) -> tuple[Process, Ledger]:
            def pick(array: Floats) -> Floats:
                return np.asarray(np.broadcast_to(array, shape)[index])

            process = Process(self._life._model, float(pick(self._life._age)))
            legs = tuple(leg.map(pick) for leg in self._legs)
            return process, Ledger(
                process.size, legs, basis.map(pick), float(pick(time)), 1, forces
            )

        return shape, policy
