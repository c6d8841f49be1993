"""Payments that depend on who is alive. They add, subtract and scale."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from mortalitylab.errors import InputError
from mortalitylab.mortality.arrays import (
    ZERO,
    Floats,
    Values,
    check_choice,
    common_shape,
    numbers,
    plain,
    quietly,
    refuse,
    whole_number,
)
from mortalitylab.mortality.kinds import wrong_kind
from mortalitylab.mortality.lives import Life
from mortalitylab.valuation import showing
from mortalitylab.valuation.approximations import Approximation, approximate
from mortalitylab.valuation.cashflows import dated_cashflows
from mortalitylab.valuation.distributions.distribution import distribution, read_each
from mortalitylab.valuation.distributions.moments import moment
from mortalitylab.valuation.distributions.outcomes import element, given_deaths
from mortalitylab.valuation.interest import Discounting, Interest, discounting
from mortalitylab.valuation.legs import Leg, Piece, total_value
from mortalitylab.valuation.payment_arithmetic import PaymentArithmetic, Shape

if TYPE_CHECKING:
    import polars as pl

Dead = Life | Collection[Life]  # not an iterator: some methods read it more than once

MIXED_PAYMENTS = (
    "payments by state cannot be added to payments on a table or a law. Build them all on the "
    "model's life, with states.annuity and states.insurance, or add their values"
)


class Payments(PaymentArithmetic):
    """Cash flows that depend on who is alive.

    `insurance`, `annuity` and `pure_endowment` make them. They can be added, subtracted and
    multiplied by amounts.

    Each method values them at the time `at`, when every life is alive except those in `dead`.
    Payments in advance and maturities that are due at that time count, and so do guarantees that
    are already running. Payments in arrears that are due then do not count, and nor do claims for
    earlier deaths.
    """

    _RIGHT_CALL = (
        "For payments on a table or a law, use mortalitylab.premium and mortalitylab.reserve"
    )

    def __init__(self, _legs: Iterable[Leg], _shapes: Iterable[tuple[str, Shape]]) -> None:
        self._legs = tuple(_legs)
        self._shapes = tuple(dict.fromkeys(_shapes))
        common_shape(self._shapes)

    def __add__(self, other: "Payments | int") -> "Payments":
        if isinstance(other, Payments):
            return Payments(self._legs + other._legs, self._shapes + other._shapes)
        if isinstance(other, int) and other == 0:  # where sum() starts
            return self
        if hasattr(other, "_legs"):
            raise InputError(MIXED_PAYMENTS)
        raise InputError(
            f"{other!r} cannot be added to payments, as it has no date: "
            "an amount at issue is amount * pure_endowment(life, term=0)"
        )

    def __mul__(self, amount: ArrayLike) -> "Payments":
        factor = numbers("amount", amount)
        shapes = (*self._shapes, ("amount", factor.shape))
        common_shape(shapes)
        legs = (replace(leg, scale=_product(leg.scale, factor)) for leg in self._legs)
        return Payments(legs, shapes)

    def __repr__(self) -> str:
        # A guarantee is the first part of the annuity that follows it.
        legs = ((leg.kind, leg.scale) for leg in self._legs if not leg.guaranteed)
        return f"Payments({showing.describe_legs(legs, self.shape)})"

    def between(self, start: ArrayLike = 0, stop: ArrayLike = np.inf) -> "Payments":
        """The part of the payments that falls in a period.

        Parameters
        ----------
        start, stop
            Years from issue. The part kept is what a valuation at `start` counts, and a valuation
            at `stop` no longer counts.

        Returns
        -------
        Payments
        """
        first = numbers("start", start, at_least=0)
        last = numbers("stop", stop, at_least=0, infinite=True)
        shapes = (*self._shapes, ("start", first.shape), ("stop", last.shape))
        common_shape(shapes)
        refuse("stop", last, last < first, "is before start")
        legs = (
            replace(leg, start=np.maximum(leg.start, first), stop=np.minimum(leg.stop, last))
            for leg in self._legs
        )
        return Payments(legs, shapes)

    def value(
        self,
        interest: Interest,
        *,
        at: ArrayLike = 0,
        dead: Dead = (),
        approximation: Approximation | None = None,
    ) -> Values:
        """The expected present value. For benefits less premiums, this is the reserve.

        Parameters
        ----------
        interest
            An effective yearly rate, a `Rate` or a `Curve`.
        at, dead
            The years from issue to the valuation, and the lives who have died by then.
        approximation
            A textbook shortcut from yearly values to more frequent ones: "udd",
            "claims_acceleration", "woolhouse2", "woolhouse3" or "woolhouse3_estimated". By default
            the value is exact.

        Returns
        -------
        float or numpy.ndarray
        """
        return plain(self._value(discounting(interest), at, dead, approximation))

    def value_given_death(
        self,
        interest: Interest,
        time: ArrayLike | Mapping[Life, ArrayLike],
        *,
        at: ArrayLike = 0,
        dead: Dead = (),
    ) -> Values:
        """The present value, such as the loss on a policy, if death happens at a given time.

        Parameters
        ----------
        interest
            An effective yearly rate, a `Rate` or a `Curve`.
        time
            The years from issue to the death. With several lives, give each one's time, as in
            `{x: 10.5, y: 30}`. A life who dies on a payment date counts as alive on that date.
        at, dead
            The time to which the payments are discounted, and the lives who have died before it.

        Returns
        -------
        float or numpy.ndarray
            The present value of the payments that would be made.

        Examples
        --------
        >>> import mortalitylab as ml
        >>> round(ml.insurance(ml.sult().life(45)).value_given_death(0.1, 1.5), 4)
        0.8264
        """
        with quietly():
            pieces, shape = self._pieces(discounting(interest), at, dead)
            gone = dead if isinstance(dead, Collection) else [dead]
            alive = {life for leg in self._legs for life in leg.lives()}.difference(gone)
            if not isinstance(time, Mapping) and len(alive) == 1:
                time = dict.fromkeys(alive, time)
            if not isinstance(time, Mapping) or set(time) != alive:
                raise InputError(
                    f"time must give a time of death for each of the {len(alive)} lives who are "
                    "alive, and for no other, as in {x: 10.5, y: 30}"
                )
            times = {life: numbers("time", each, at_most=1000) for life, each in time.items()}
            shape = common_shape(
                [("payments", shape), *(("time", t.shape) for t in times.values())]
            )
            for each in times.values():
                refuse("time", each, each < np.asarray(at), "is before at, when the life was alive")
            results = [
                given_deaths(
                    element(pieces, shape, index),
                    {life: np.broadcast_to(t, shape)[index] for life, t in times.items()},
                )
                for index in np.ndindex(shape)
            ]
        return plain(np.reshape(results, shape))

    def moment(
        self, interest: Interest, order: int, *, at: ArrayLike = 0, dead: Dead = ()
    ) -> Values:
        """A moment about zero of the present value.

        Parameters
        ----------
        interest
            An effective yearly rate, a `Rate` or a `Curve`.
        order
            The power to which the present value is raised.
        at, dead
            The years from issue to the valuation, and the lives who have died by then.

        Returns
        -------
        float or numpy.ndarray
        """
        power = whole_number("order", order, at_least=1)
        return self._each(interest, at, dead, lambda pieces: moment(pieces, power, central=False))

    def variance(self, interest: Interest, *, at: ArrayLike = 0, dead: Dead = ()) -> Values:
        """The variance of the present value.

        Parameters
        ----------
        interest
            An effective yearly rate, a `Rate` or a `Curve`.
        at, dead
            The years from issue to the valuation, and the lives who have died by then.

        Returns
        -------
        float or numpy.ndarray
        """
        return self._each(interest, at, dead, lambda ps: max(moment(ps, 2, central=True), 0))

    def covariance(
        self, other: "Payments", interest: Interest, *, at: ArrayLike = 0, dead: Dead = ()
    ) -> Values:
        """The covariance between the present value of these payments and that of others.

        Parameters
        ----------
        other
            The other payments.
        interest
            An effective yearly rate, a `Rate` or a `Curve`.
        at, dead
            The years from issue to the valuation, and the lives who have died by then.

        Returns
        -------
        float or numpy.ndarray
        """
        both = self + other

        def spread(payments: Payments) -> Floats:
            # Keeps every life in play, so that `dead` may name one from either side.
            return np.asarray((payments + 0 * both).variance(interest, at=at, dead=dead))

        # On a common scale, so that neither variance drowns the other.
        left, right = (np.sqrt(spread(side)) for side in (self, other))
        left, right = np.where(left > 0, left, 1.0), np.where(right > 0, right, 1.0)
        ours, theirs = self / left, other / right
        return plain(left * right * (spread(ours + theirs) - spread(ours - theirs)) / 4)

    def cdf(
        self, interest: Interest, x: ArrayLike, *, at: ArrayLike = 0, dead: Dead = ()
    ) -> Values:
        """The probability that the present value is at most a given amount.

        Parameters
        ----------
        interest
            An effective yearly rate, a `Rate` or a `Curve`.
        x
            The amount, or an array of amounts.
        at, dead
            The years from issue to the valuation, and the lives who have died by then.

        Returns
        -------
        float or numpy.ndarray
        """
        return self._read("cdf", x, interest, at, dead)

    def quantile(
        self, interest: Interest, p: ArrayLike, *, at: ArrayLike = 0, dead: Dead = ()
    ) -> Values:
        """A percentile: the smallest present value whose cumulative probability reaches `p`.

        Parameters
        ----------
        interest
            An effective yearly rate, a `Rate` or a `Curve`.
        p
            The probability, or an array of probabilities.
        at, dead
            The years from issue to the valuation, and the lives who have died by then.

        Returns
        -------
        float or numpy.ndarray
        """
        return self._read("quantile", p, interest, at, dead)

    def normal_total(
        self, interest: Interest, *, at: ArrayLike = 0, policies: ArrayLike = 1, dead: Dead = ()
    ) -> Any:
        """The normal approximation to the total present value of independent policies.

        Parameters
        ----------
        interest
            An effective yearly rate, a `Rate` or a `Curve`.
        at, dead
            The years from issue to the valuation, and the lives who have died by then.
        policies
            The number of policies with these payments. For an array of payments, it is the number
            for each element, and the total covers them all.

        Returns
        -------
        scipy.stats.norm
            A frozen distribution, with methods such as `cdf` and `ppf`.
        """
        from scipy.stats import norm

        count = numbers("policies", policies, at_least=0)
        mean = np.asarray(self.value(interest, at=at, dead=dead))
        common_shape([("payments", mean.shape), ("policies", count.shape)])
        variance = np.sum(count * self.variance(interest, at=at, dead=dead))
        if variance == 0:
            raise InputError("the total has no variance, so it is its value and is not normal")
        return norm(np.sum(count * mean), np.sqrt(variance))

    def cashflows(self, *, at: ArrayLike = 0, dead: Dead = ()) -> "pl.DataFrame":
        """The expected cash flows, undiscounted.

        Parameters
        ----------
        at, dead
            The years from issue to the valuation, and the lives who have died by then.

        Returns
        -------
        polars.DataFrame
            The `expected` amount at each `time` since issue. Continuous payments are totalled from
            `time` to `until`, which is at most a year later; otherwise the two are equal. For an
            array of payments, `index` is each element's place in the flattened array.
        """
        import polars as pl

        with quietly():
            pieces, shape = self._pieces(Discounting(ZERO), at, dead)
            if not shape:
                return dated_cashflows(pieces)
            frames = [
                dated_cashflows(element(pieces, shape, index)).select(
                    pl.lit(place, pl.Int64).alias("index"), pl.all()
                )
                for place, index in enumerate(np.ndindex(shape))
            ]
        return pl.concat(frames or [dated_cashflows([])])

    def plot(self) -> Any:
        """The expected cash flows, as a Plotly figure. Those of an array are added up."""
        return showing.payments_figure(self)

    def _repr_html_(self) -> str | None:
        return showing.payments_html(self)

    def _value(
        self,
        interest: Discounting,
        at: ArrayLike,
        dead: Dead,
        approximation: Approximation | None = None,
    ) -> Floats:
        check_choice("approximation", approximation, (None, *get_args(Approximation)))
        with quietly():
            pieces, shape = self._pieces(interest, at, dead)
            if approximation:
                return sum((approximate(piece, approximation) for piece in pieces), np.zeros(shape))
            total = np.asarray(total_value(pieces))
        return total if total.shape == shape else total + np.zeros(shape)

    def _pieces(
        self, interest: Discounting, at: ArrayLike, dead: Dead
    ) -> tuple[list[Piece], Shape]:
        time = numbers("at", at, at_least=0)
        shape = common_shape(
            [*self._shapes, ("interest", interest.force.shape), ("at", time.shape)]
        )
        gone = list(dead) if isinstance(dead, Collection) else [dead]
        lives = {life for leg in self._legs for life in leg.lives()}
        for life in gone:
            if not isinstance(life, Life) or life not in lives:
                raise InputError(
                    f"dead must list lives on whom these payments depend, not {life!r}"
                )
        pieces = [leg.pieces(interest, time, frozenset(gone)) for leg in self._legs]
        return [piece for group in pieces for piece in group], shape

    def _each(
        self, interest: Interest, at: ArrayLike, dead: Dead, measure: Callable[[list[Piece]], float]
    ) -> Values:
        with quietly():
            pieces, shape = self._pieces(discounting(interest), at, dead)
            results = [measure(element(pieces, shape, index)) for index in np.ndindex(shape)]
        return plain(np.reshape(results, shape))

    def _read(
        self,
        measure: Literal["cdf", "quantile"],
        points: ArrayLike,
        interest: Interest,
        at: ArrayLike,
        dead: Dead,
    ) -> Values:
        with quietly():
            pieces, shape = self._pieces(discounting(interest), at, dead)
        return read_each(lambda i: distribution(element(pieces, shape, i)), shape, measure, points)


def check_payments(**arguments: object) -> None:
    for name, value in arguments.items():
        if not isinstance(value, Payments):
            raise wrong_kind(name, "be payments, such as annuity(life)", value)


def _product(scale: Floats, factor: Floats) -> Floats:
    return factor if not scale.ndim and scale == 1 else scale * factor
