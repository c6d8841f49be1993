"""Interest: a flat rate in any of its forms, or a curve."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mortalitylab.errors import InputError
from mortalitylab.mortality.arrays import (
    ZERO,
    ArrayMap,
    Floats,
    Values,
    common_shape,
    numbers,
    on_arrays,
    plain,
    quietly,
    refuse,
    warn_if_per_cent,
)
from mortalitylab.mortality.numerics.quadrature import OpenIntegral

CONTINUOUS = math.inf
"""The frequency of payments made continuously, or at the moment of death."""


@dataclass(frozen=True, eq=False)
class Discounting:
    """Interest as the sums see it: a flat force, or a curve that starts at `origin`."""

    force: Floats
    curve: "Curve | None" = None
    origin: Floats = field(default_factory=lambda: ZERO)

    def log_discount(self, t: Floats) -> Floats:
        if self.curve is None:
            return -self.force * t
        return -self.curve._accumulated(np.maximum(t - self.origin, 0))

    def map(self, change: ArrayMap) -> "Discounting":
        return Discounting(change(self.force), self.curve, change(self.origin))


class _TimeValue(ABC):
    @abstractmethod
    def _discounting(self) -> Discounting: ...

    def discount(self, t: ArrayLike, *, at: ArrayLike = 0) -> Values:
        """The value at one time of 1 paid at another.

        Parameters
        ----------
        t
            The years from now to the payment.
        at
            The years from now to the valuation. If it is later than `t`, the payment accumulates.

        Returns
        -------
        float or numpy.ndarray
        """
        return plain(np.exp(self._log_discount("at", at, "t", t)))

    def spot(self, term: ArrayLike) -> Values:
        """The spot rate, as an effective yearly rate.

        Parameters
        ----------
        term
            The years from now.

        Returns
        -------
        float or numpy.ndarray
        """
        return self.forward(0, numbers("term", term, above=0))

    def forward(self, start: ArrayLike, stop: ArrayLike) -> Values:
        """The forward rate over a future period, as an effective yearly rate.

        Parameters
        ----------
        start, stop
            The years from now to the start and to the end of the period.

        Returns
        -------
        float or numpy.ndarray
        """
        accumulated = -self._log_discount("start", start, "stop", stop)
        first, last = numbers("start", start), numbers("stop", stop)
        refuse("stop", last, last <= first, "must be after start")
        return plain(np.expm1(accumulated / (last - first)))

    def _log_discount(self, name: str, start: ArrayLike, other: str, stop: ArrayLike) -> Floats:
        first, last = numbers(name, start, at_least=0), numbers(other, stop, at_least=0)
        basis = self._discounting()
        common_shape([("interest", basis.force.shape), (name, first.shape), (other, last.shape)])
        with quietly():
            return basis.log_discount(last) - basis.log_discount(first)


class Rate(_TimeValue):
    """A flat rate of interest, which is given in exactly one form and can be read in any.

    Parameters
    ----------
    effective
        The effective yearly rate, i.
    nominal
        The nominal yearly rate of interest, convertible `frequency` times a year.
    discount
        The nominal yearly rate of discount, convertible `frequency` times a year.
    force
        The force of interest, delta.
    frequency
        The number of conversions in a year, for `nominal` or `discount`.

    Examples
    --------
    >>> import mortalitylab as ml
    >>> round(ml.Rate(nominal=0.06, frequency=2).effective, 6)
    0.0609
    """

    def __init__(
        self,
        effective: ArrayLike | None = None,
        *,
        nominal: ArrayLike | None = None,
        discount: ArrayLike | None = None,
        force: ArrayLike | None = None,
        frequency: ArrayLike = 1,
    ) -> None:
        forms = {"effective": effective, "nominal": nominal, "discount": discount, "force": force}
        given = {name: value for name, value in forms.items() if value is not None}
        if len(given) != 1:
            raise InputError(f"give exactly one of {', '.join(forms)}, not {len(given)}")
        ((form, value),) = given.items()
        rate, periods = numbers(form, value), numbers("frequency", frequency, above=0)
        common_shape([(form, rate.shape), ("frequency", periods.shape)])
        if form in ("effective", "force"):
            refuse("frequency", periods, periods != 1, "goes with nominal or discount")
        if form != "force":
            signed = -periods if form == "discount" else periods
            refuse(form, rate, rate / signed <= -1, "is 100% or more of the money in one period")
            rate = signed * np.log1p(rate / signed)
        self._force = numbers(form, rate)

    @property
    def force(self) -> Values:
        """The force of interest, delta."""
        return plain(self._force)

    @property
    def effective(self) -> Values:
        """The effective yearly rate, i."""
        return plain(np.expm1(self._force))

    def nominal(self, frequency: ArrayLike) -> Values:
        """The nominal rate of interest, i(m).

        Parameters
        ----------
        frequency
            The number of conversions in a year, m.

        Returns
        -------
        float or numpy.ndarray
        """
        return self._convertible(frequency, 1)

    def nominal_discount(self, frequency: ArrayLike = 1) -> Values:
        """The nominal rate of discount, d(m).

        Parameters
        ----------
        frequency
            The number of conversions in a year, m. The default gives d.

        Returns
        -------
        float or numpy.ndarray
        """
        return self._convertible(frequency, -1)

    def __repr__(self) -> str:
        return f"Rate({self.effective})"

    def _convertible(self, frequency: ArrayLike, sign: int) -> Values:
        from scipy.special import exprel

        periods = numbers("frequency", frequency, above=0, infinite=True)
        common_shape([("interest", self._force.shape), ("frequency", periods.shape)])
        return plain(self._force * exprel(sign * self._force / periods))

    def _discounting(self) -> Discounting:
        return Discounting(self._force)


class Curve(_TimeValue):
    """Interest that varies with time. Build a curve with one of the `from_` methods.

    On a curve made from a list, the forward rate is flat between terms, and the last forward rate
    continues for ever.

    Examples
    --------
    >>> import mortalitylab as ml
    >>> round(ml.Curve.from_spot([0.02, 0.03]).forward(1, 2), 6)
    0.040098
    """

    def __init__(self, _accumulated: ArrayMap, _breaks: Floats) -> None:
        self._accumulated, self._breaks = _accumulated, _breaks

    @classmethod
    def from_spot(cls, rates: ArrayLike, terms: ArrayLike | None = None) -> "Curve":
        """Build a curve from spot rates.

        Parameters
        ----------
        rates
            The effective yearly rate from now to each term.
        terms
            The terms in years, in rising order. The default is 1, 2, 3 and so on.

        Returns
        -------
        Curve
        """
        spot, times = _by_term("rates", effective_rates(rates), -1, terms)
        return cls._through(times, times * _force("rates", spot))

    @classmethod
    def from_forward(cls, rates: ArrayLike, terms: ArrayLike | None = None) -> "Curve":
        """Build a curve from forward rates.

        Parameters
        ----------
        rates
            The effective yearly rate from the previous term, or from now, to each term.
        terms
            The terms in years, in rising order. The default is 1, 2, 3 and so on.

        Returns
        -------
        Curve
        """
        forward, times = _by_term("rates", effective_rates(rates), -1, terms)
        return cls._through(times, np.cumsum(np.diff(times, prepend=0) * _force("rates", forward)))

    @classmethod
    def from_discount(
        cls, factors: ArrayLike | Callable[[Any], Any], terms: ArrayLike | None = None
    ) -> "Curve":
        """Build a curve from discount factors, which are the prices of zero-coupon bonds.

        Parameters
        ----------
        factors
            The value now of 1 paid at each term, as a list or as a function of time.
        terms
            For a list, the terms in years; by default 1, 2, 3 and so on. For a function, any times
            at which the forward rate jumps.

        Returns
        -------
        Curve
        """
        if callable(factors):
            jumps = np.empty(0) if terms is None else numbers("terms", terms).ravel()
            return cls(partial(_from_discount_function, factors), jumps)
        prices, times = _by_term("factors", factors, 0, terms)
        return cls._through(times, -np.log(prices))

    @classmethod
    def from_force(cls, force: Callable[[Any], Any], *, breaks: ArrayLike = ()) -> "Curve":
        """Build a curve from a force of interest that varies with time.

        Parameters
        ----------
        force
            A function of the years from now.
        breaks
            Any times, other than whole years, at which the force jumps.

        Returns
        -------
        Curve
        """
        if not callable(force):
            raise InputError(f"force must be a function of time, not {force!r}")
        jumps = numbers("breaks", breaks).ravel()
        integral = OpenIntegral(partial(on_arrays, "force", force), 0, np.inf, jumps, np.inf)
        return cls(integral.until, jumps)

    @classmethod
    def _through(cls, terms: Floats, accumulated: Floats) -> "Curve":
        times, totals = np.append(0, terms), np.append(0, accumulated)
        far = 1e40
        further = totals[-1] + far * (totals[-1] - totals[-2]) / (times[-1] - times[-2])
        line = partial(_interpolate, np.append(times, far), np.append(totals, further))
        return cls(line, terms)

    def __repr__(self) -> str:
        terms = self._breaks[[0, -1]] if len(self._breaks) else np.array([1.0])
        spots = (f"{self.spot(term):.4g} to {term:g}" for term in np.unique(terms) if term > 0)
        return f"Curve(spot {', '.join(spots)})"

    def _discounting(self) -> Discounting:
        return Discounting(ZERO, self)


Interest = ArrayLike | Rate | Curve | Sequence[Rate | float]


def effective_rates(given: Any, frequency: int = 1) -> Any:
    """With any `Rate`, alone or in lists, as its effective rate for 1/`frequency` of a year."""
    if isinstance(given, list | tuple):
        return [effective_rates(each, frequency) for each in given]
    return np.expm1(given._force / frequency) if isinstance(given, Rate) else given


def discounting(interest: Interest | Discounting, name: str = "interest") -> Discounting:
    """Interest in any accepted form. A bare number is an effective yearly rate."""
    if isinstance(interest, Discounting):
        return interest
    if isinstance(interest, Rate | Curve):
        return interest._discounting()
    return Discounting(_force(name, numbers(name, effective_rates(interest), above=-1)))


def one_basis(interest: Interest, name: str = "interest") -> Discounting:
    basis = discounting(interest, name)
    if basis.force.ndim:
        raise InputError(f"{name} must be one rate or a Curve, not the array {interest!r}")
    return basis


def _force(name: str, effective: Floats) -> Floats:
    warn_if_per_cent(name, effective.max(initial=0))
    return np.asarray(np.log1p(effective))


def _by_term(
    name: str, values: ArrayLike, floor: float, terms: ArrayLike | None
) -> tuple[Floats, Floats]:
    quoted = numbers(name, values, above=floor)
    if quoted.ndim != 1 or not len(quoted):
        raise InputError(f"{name} must be a list with one number for each term, not {values!r}")
    times = np.arange(1.0, len(quoted) + 1) if terms is None else numbers("terms", terms, above=0)
    if times.shape != quoted.shape:
        raise InputError(f"terms has shape {times.shape}, but {name} has shape {quoted.shape}")
    refuse("terms", times[1:], np.diff(times) <= 0, "is not after the one before")
    return quoted, times


def _interpolate(times: Floats, totals: Floats, t: Floats) -> Floats:
    return np.asarray(np.interp(t, times, totals))


def _from_discount_function(function: Callable[[Any], Any], t: Floats) -> Floats:
    factors = on_arrays("factors", function, t)
    refuse("factors at time", t, factors <= 0, "must be above 0")
    return np.log(on_arrays("factors", function, ZERO) / factors)
