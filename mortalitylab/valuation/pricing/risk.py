"""Sums of risks, fixed or random in number; and diversifiable and systematic variance."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mortalitylab.errors import InputError
from mortalitylab.mortality.arrays import Floats, number, quietly, whole_number
from mortalitylab.valuation.interest import Interest
from mortalitylab.valuation.payments import Payments, check_payments
from mortalitylab.valuation.pricing.basis import schedule

ScipyDistribution = Any  # one of scipy.stats, with its parameters


class Risk:
    """A random amount. `a + b` adds independent risks, and `k * a` scales one.

    A risk that is built from its moments has only those. `Risk.of` also gives it an `mgf` and a
    `pmf`.

    Parameters
    ----------
    mean, variance
        Its first two moments.

    Examples
    --------
    >>> from mortalitylab.pricing import Risk
    >>> Risk(10, 4).total(100)
    Risk(mean=1000, variance=400)
    """

    mean: float
    variance: float

    def __init__(self, mean: float, variance: float) -> None:
        self.mean, self.variance = number("mean", mean), number("variance", variance, at_least=0)
        self._mgf: Callable[[float], float] = _unknown
        self._pmf: Callable[[int], Floats] = _unknown

    @staticmethod
    def of(distribution: ScipyDistribution) -> "Risk":
        """Build a risk from a probability distribution.

        Parameters
        ----------
        distribution
            One of scipy.stats with its parameters, such as `expon(scale=100)`.

        Returns
        -------
        Risk
        """
        if not hasattr(distribution, "expect"):
            raise InputError(f"give a distribution of scipy.stats, not {distribution!r}")
        return Risk(distribution.mean(), distribution.var())._with(
            lambda t: _mgf(distribution, t), lambda top: _pmf(distribution, top)
        )

    def __add__(self, other: "Risk") -> "Risk":
        if not isinstance(other, Risk):
            return NotImplemented
        return Risk(self.mean + other.mean, self.variance + other.variance)._with(
            lambda t: self._mgf(t) * other._mgf(t),
            lambda top: _convolved(self._pmf(top), other._pmf(top)),
        )

    def __mul__(self, multiple: float) -> "Risk":
        factor = number("multiple", multiple)

        def pmf(top: int) -> Floats:
            step, masses = whole_number("multiple", factor, at_least=1), np.zeros(top + 1)
            masses[::step] = self._pmf(top // step)
            return masses

        scaled = Risk(factor * self.mean, factor**2 * self.variance)
        return scaled._with(lambda t: self._mgf(factor * t), pmf)

    __rmul__ = __mul__

    def __sub__(self, other: "Risk") -> "Risk":
        return self + -1 * other

    def __repr__(self) -> str:
        return f"Risk(mean={self.mean:g}, variance={self.variance:g})"

    def total(self, count: int | ScipyDistribution) -> "Risk":
        """The sum of independent copies of this risk.

        Parameters
        ----------
        count
            The number of copies, or a scipy.stats distribution of that number.

        Returns
        -------
        Risk
        """
        if not hasattr(count, "expect"):
            copies = whole_number("count", count)
            return Risk(copies * self.mean, copies * self.variance)._with(
                lambda t: self._mgf(t) ** copies, lambda top: _power(self._pmf(top), copies)
            )
        _pmf(count, 0)  # refuses a count that is not one
        claims = Risk.of(count)

        def pmf(top: int) -> Floats:
            each, masses = self._pmf(top), np.zeros(top + 1)
            for chance in _pmf(count, _far(count))[::-1]:
                masses = _convolved(masses, each)
                masses[0] += chance
            return masses

        variance = claims.mean * self.variance + claims.variance * self.mean**2
        return Risk(claims.mean * self.mean, variance)._with(
            lambda t: claims._mgf(math.log(self._mgf(t))), pmf
        )

    def normal(self) -> ScipyDistribution:
        """The normal approximation.

        Returns
        -------
        scipy.stats distribution
            The normal distribution with this mean and variance.
        """
        from scipy.stats import norm

        return norm(self.mean, math.sqrt(number("variance", self.variance, above=0)))

    def mgf(self, t: float) -> float:
        """The moment generating function.

        Parameters
        ----------
        t
            The point at which to evaluate it.

        Returns
        -------
        float
        """
        try:
            return self._mgf(number("t", t))
        except OverflowError:
            raise InputError(f"the mgf at {t:g} is too large to hold") from None

    def pmf(self, up_to: int) -> Floats:
        """The exact probabilities of a risk that takes only whole numbers from 0.

        Parameters
        ----------
        up_to
            The largest amount wanted.

        Returns
        -------
        np.ndarray
            The probabilities of 0, 1, ..., `up_to`.
        """
        return self._pmf(whole_number("up_to", up_to))

    def _with(self, mgf: Callable[[float], float], pmf: Callable[[int], Floats]) -> "Risk":
        self._mgf, self._pmf = mgf, pmf
        return self


class VarianceParts(NamedTuple):
    """The two parts of the variance of the total loss on N policies.

    Attributes
    ----------
    mean : float
        The expected loss on one policy.
    diversifiable : float
        The part that is multiplied by N.
    systematic : float
        The part that is multiplied by N squared.
    """

    mean: float
    diversifiable: float
    systematic: float

    def total(self, policies: int) -> Risk:
        """The total loss on a number of policies.

        Parameters
        ----------
        policies
            The number of policies.

        Returns
        -------
        Risk
        """
        count = whole_number("policies", policies)
        return Risk(count * self.mean, count * self.diversifiable + count**2 * self.systematic)


def variance_parts(
    losses: Payments | Sequence[Payments],
    interest: Interest | Sequence[Interest],
    probabilities: ArrayLike,
) -> VarianceParts:
    """Divide the variance of a portfolio's loss into its diversifiable and systematic parts.

    The policies are alike, all share one of several scenarios, and are independent within it.

    Parameters
    ----------
    losses
        One policy's loss, or a list with one for each scenario.
    interest
        A rate or a curve, or a list with one for each scenario.
    probabilities
        The probability of each scenario. They add up to 1.

    Returns
    -------
    VarianceParts
    """
    chances = schedule("probabilities", probabilities)
    if abs(chances.sum() - 1) > 1e-9:
        raise InputError(f"probabilities must add up to 1, not {chances.sum():g}")

    def each(name: str, given: Any) -> Any:
        if not isinstance(given, Sequence | np.ndarray):
            return [given] * len(chances)
        if len(given) != len(chances):
            raise InputError(f"{name} has {len(given)} entries for {len(chances)} probabilities")
        return given

    moments = []
    for loss, rate in zip(each("losses", losses), each("interest", interest), strict=True):
        check_payments(losses=loss)
        moments.append((number("a loss's value", loss.value(rate)), loss.variance(rate)))
    means, variances = np.transpose(moments)
    mean = float(chances @ means)
    return VarianceParts(mean, float(chances @ variances), float(chances @ (means - mean) ** 2))


def _unknown(_: float) -> Any:
    raise InputError("this risk has only a mean and a variance: build its parts with Risk.of")


def _mgf(distribution: ScipyDistribution, t: float) -> float:
    from scipy.integrate import tanhsinh
    from scipy.special import logsumexp

    low, high = distribution.support()
    with quietly():
        if hasattr(distribution, "pdf"):
            # In units of the spread, so that the integrator finds the mass.
            scale = distribution.std()
            ends = np.array([low, distribution.median(), high]) / scale

            def log_term(z: Floats) -> Floats:
                x = scale * z
                return np.asarray(np.maximum(t * x + distribution.logpdf(x), -1e300))

            halves = tanhsinh(log_term, ends[:2], ends[1:], log=True, minlevel=5)
            total = logsumexp(halves.integral.real) + np.log(scale)
            settled = halves.success.all() and (log_term(np.array([-1e12, 1e12])) < total).all()
        else:
            listed = getattr(getattr(distribution, "dist", distribution), "xk", None)
            first = low if np.isfinite(low) else -100_000
            last = high if np.isfinite(high) else 2 * _far(distribution) + 100_000
            points = np.arange(first, last + 1) if listed is None else listed - listed[0] + low
            terms = t * points + distribution.logpmf(points)
            total = logsumexp(terms)
            settled = (terms[[0, -1]][np.isinf([low, high])] < total - 40).all()
    if not settled:
        raise InputError(f"the mgf is infinite, or out of reach, at {t:g}")
    return math.exp(total)


def _pmf(distribution: ScipyDistribution, top: int) -> Floats:
    if hasattr(distribution, "pmf"):
        masses = np.asarray(distribution.pmf(np.arange(top + 1)), dtype=np.float64)
        if abs(masses.sum() - distribution.cdf(top + 1 - 1e-9)) < 1e-9:
            return masses
    raise InputError("a count, or a risk with a pmf, must take only whole numbers from 0")


def _far(count: ScipyDistribution) -> int:
    """A number that the count all but never passes."""
    return int(count.ppf(1 - 1e-15)) + 1


def _convolved(left: Floats, right: Floats) -> Floats:
    possible = right[: int(np.flatnonzero(right).max(initial=0)) + 1]
    masses: Floats = np.convolve(left, possible)
    return masses[: len(left)]


def _power(masses: Floats, copies: int) -> Floats:
    if not copies:
        return np.where(np.arange(len(masses)) == 0, 1.0, 0.0)
    half = _power(masses, copies // 2)
    return _convolved(_convolved(half, half), masses) if copies % 2 else _convolved(half, half)
