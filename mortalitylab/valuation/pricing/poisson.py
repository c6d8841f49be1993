"""Poisson processes. Counts and waiting times are scipy.stats distributions."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mortalitylab.errors import InputError
from mortalitylab.mortality.arrays import Floats, number, numbers, on_arrays, whole_number
from mortalitylab.mortality.numerics.quadrature import Integral, cut, over_time, yearly
from mortalitylab.valuation.pricing.basis import check_kind
from mortalitylab.valuation.pricing.risk import ScipyDistribution

OverTime = float | Callable[[Any], Any]


@dataclass(frozen=True)
class PoissonProcess:
    """A Poisson process. `a + b` merges two independent ones.

    Parameters
    ----------
    rate
        The expected events in a unit of time: a number, or a function of time.

    Examples
    --------
    >>> from mortalitylab.pricing import PoissonProcess
    >>> float(PoissonProcess(12).thinned(0.25).count(2).mean())
    6.0
    """

    rate: OverTime

    def __post_init__(self) -> None:
        if not callable(self.rate):
            vars(self).update(rate=number("rate", self.rate, at_least=0))

    def __add__(self, other: "PoissonProcess") -> "PoissonProcess":
        if not isinstance(other, PoissonProcess):
            return NotImplemented
        if callable(self.rate) or callable(other.rate):
            return PoissonProcess(lambda t: _at("rate", self.rate, t) + _at("rate", other.rate, t))
        return PoissonProcess(self.rate + other.rate)

    def thinned(self, share: OverTime) -> "PoissonProcess":
        """The process of those events that are kept at random.

        Parameters
        ----------
        share
            The probability that an event is kept: a number, or a function of time.

        Returns
        -------
        PoissonProcess
        """
        if callable(self.rate) or callable(share):
            return PoissonProcess(lambda t: _at("rate", self.rate, t) * _at("share", share, t, 1))
        return PoissonProcess(self.rate * float(_at("share", share, np.array(0.0), 1)))

    def count(self, t: float, *, since: float = 0) -> ScipyDistribution:
        """The distribution of the number of events between two times.

        Parameters
        ----------
        t
            The later time.
        since
            The earlier time.

        Returns
        -------
        scipy.stats distribution
        """
        from scipy.stats import poisson

        start = number("since", since, at_least=0)
        stop = number("t", t, at_least=start)
        if not callable(self.rate) or stop == start:
            return poisson(0.0 if callable(self.rate) else self.rate * (stop - start))
        rate = over_time(lambda time: _at("rate", self.rate, time))
        integral = Integral(rate, cut(start, stop, yearly(0, start, stop)))
        return poisson(float(integral.until(np.array(stop))))

    def probability(
        self, counts: Mapping[float, int], *, given: Mapping[float, int] | None = None
    ) -> float:
        """The probability of given numbers of events by given times.

        Parameters
        ----------
        counts
            The number of events by each time, as in `{5: 4, 6: 9}`.
        given
            Numbers that are known, in the same form.

        Returns
        -------
        float
        """
        if given:
            if not (condition := self.probability(given)):
                raise InputError(f"given {dict(given)} cannot happen")
            agree = all(counts.get(t, count) == count for t, count in given.items())
            return agree * self.probability({**given, **counts}) / condition
        chance, since, before = 1.0, 0.0, 0
        for t, count in sorted(counts.items()):
            chance *= self.count(t, since=since).pmf(whole_number("a count", count) - before)
            since, before = t, count
        return float(chance)

    def covariance(self, s: float, t: float) -> float:
        """The covariance of the numbers of events by two times.

        Parameters
        ----------
        s, t
            The two times.

        Returns
        -------
        float
        """
        return float(self.count(min(s, t)).var())

    def arrival(self, n: int = 1) -> ScipyDistribution:
        """The distribution of the time of an event, for a constant rate.

        For a rate that varies, the distribution function is `count(t).sf(n - 1)`.

        Parameters
        ----------
        n
            Which event, from 1.

        Returns
        -------
        scipy.stats distribution
        """
        from scipy.stats import gamma

        return gamma(whole_number("n", n, at_least=1), scale=1 / self._steady())

    def precedes(self, n: int, other: "PoissonProcess", m: int) -> float:
        """The probability that an event of this process comes before one of another.

        Parameters
        ----------
        n
            Which event of this process, from 1.
        other
            An independent process. Both rates must be constant.
        m
            Which event of the other process.

        Returns
        -------
        float
        """
        from scipy.stats import nbinom

        check_kind("other", other, PoissonProcess)
        own, theirs = whole_number("n", n, at_least=1), whole_number("m", m, at_least=1)
        return float(nbinom.cdf(theirs - 1, own, self._steady() / (self + other)._steady()))

    def _steady(self) -> float:
        if callable(self.rate) or not self.rate:
            raise InputError("this needs a constant rate above 0; otherwise work from count(t)")
        return self.rate


def _at(name: str, value: OverTime, t: Floats, at_most: float = np.inf) -> Floats:
    values = (
        on_arrays(name, value, t) if callable(value) else np.full(np.shape(t), number(name, value))
    )
    return numbers(name, values, at_least=0, at_most=at_most)
