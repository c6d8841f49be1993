"""Simulation: lognormal returns, lifetimes and losses, and estimates with their errors."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mortalitylab.errors import InputError
from mortalitylab.mortality.arrays import Floats, number, numbers, whole_number
from mortalitylab.mortality.kinds import wrong_kind
from mortalitylab.mortality.lives import Status, conditions
from mortalitylab.valuation.interest import Interest
from mortalitylab.valuation.payments import Payments, check_payments
from mortalitylab.valuation.pricing.basis import periods_a_year
from mortalitylab.valuation.states.payments import StatePayments

_NORMAL = NormalDist()


class Estimate(NamedTuple):
    """A simulated value and its standard error.

    Attributes
    ----------
    value : float
        The estimate.
    std_error : float
        Its standard error, from the simulation alone.
    """

    value: float
    std_error: float

    def interval(self, *, level: float = 0.95) -> tuple[float, float]:
        """The normal confidence interval.

        Parameters
        ----------
        level
            The confidence, between 0 and 1.

        Returns
        -------
        tuple of float
            The lower and upper ends.
        """
        reach = _NORMAL.inv_cdf((1 + _probability("level", level)) / 2) * self.std_error
        return self.value - reach, self.value + reach


class Sample:
    """Independent, equally likely outcomes, and estimates from them.

    Parameters
    ----------
    values
        Two or more outcomes.

    Examples
    --------
    >>> from mortalitylab.pricing import Sample
    >>> Sample([1, 2, 3, 6]).mean().value
    3.0
    """

    values: Floats

    def __init__(self, values: ArrayLike) -> None:
        self.values = numbers("values", values)
        if self.values.ndim != 1 or len(self.values) < 2:
            raise InputError(f"a sample is a list of two or more, not of shape {self.values.shape}")

    def __repr__(self) -> str:
        return f"Sample({len(self.values):,} outcomes, mean {self.values.mean():g})"

    def mean(self) -> Estimate:
        """The mean of the outcomes.

        Returns
        -------
        Estimate
        """
        return _average(self.values)

    def bias(self, truth: float) -> Estimate:
        """The bias of an estimator, if these outcomes are its simulated values.

        Parameters
        ----------
        truth
            The true value of what it estimates.

        Returns
        -------
        Estimate
            The mean of the outcomes less `truth`.
        """
        return _average(self.values - number("truth", truth))

    def mean_square_error(self, truth: float) -> Estimate:
        """The mean square error of an estimator, if these outcomes are its simulated values.

        Parameters
        ----------
        truth
            The true value of what it estimates.

        Returns
        -------
        Estimate
        """
        return _average((self.values - number("truth", truth)) ** 2)

    def probability_below(self, x: float) -> Estimate:
        """The probability of an outcome below a value.

        Parameters
        ----------
        x
            The value. For a sample of NPVs, 0 gives the probability of a loss.

        Returns
        -------
        Estimate
        """
        return _average(np.where(self.values < number("x", x), 1.0, 0.0))

    def quantile(self, p: float) -> Estimate:
        """The smallest outcome whose cumulative share reaches a probability.

        Parameters
        ----------
        p
            The probability, between 0 and 1.

        Returns
        -------
        Estimate
            Its error comes from the outcomes that bound the quantile with 95% confidence.
        """
        ordered, z = np.sort(self.values), _NORMAL.inv_cdf(0.975)
        rank = len(ordered) * _probability("p", p)
        reach = z * math.sqrt(rank * (1 - p))
        low, place, high = (math.ceil(rank + side * reach - 1e-9) - 1 for side in (-1, 0, 1))
        if low < 0 or high >= len(ordered):
            raise InputError(
                f"{len(ordered):,} outcomes are too few to place the quantile at {p:g}"
            )
        return Estimate(float(ordered[place]), float(ordered[high] - ordered[low]) / (2 * z))

    def tail_expectation(self, p: float) -> Estimate:
        """The conditional tail expectation: the mean of the highest outcomes.

        Parameters
        ----------
        p
            The share of the outcomes that lie below the tail, such as 0.95.

        Returns
        -------
        Estimate
            Its error allows for that of the quantile.
        """
        quantile = self.quantile(p).value
        return _average(quantile + np.maximum(self.values - quantile, 0) / (1 - p))


@dataclass(frozen=True)
class Lognormal:
    """Investment returns that are lognormal, and independent from period to period.

    Parameters
    ----------
    mean, sd
        The mean and standard deviation of the log of one year's accumulation.
    """

    mean: float
    sd: float

    def __post_init__(self) -> None:
        vars(self).update(mean=number("mean", self.mean), sd=number("sd", self.sd, above=0))

    def scenarios(self, count: int, periods: int, *, seed: int, frequency: int = 1) -> Floats:
        """Simulate paths of returns.

        Parameters
        ----------
        count
            The number of scenarios.
        periods
            The periods in each.
        seed
            The seed of the random numbers.
        frequency
            The periods in a year.

        Returns
        -------
        np.ndarray
            A row for each scenario, with the return of each period.
        """
        shape = whole_number("count", count), whole_number("periods", periods)
        period = 1 / periods_a_year(frequency)
        return np.expm1(_random(seed).normal(self.mean * period, self.sd * period**0.5, shape))

    def shortfall(
        self, fund: float, guarantee: float, term: float, *, charge: float = 0
    ) -> "Shortfall":
        """The amount by which a single premium's fund ends below a guarantee, in closed form.

        Parameters
        ----------
        fund
            The fund now.
        guarantee
            The amount guaranteed at the end of the term.
        term
            The years until then.
        charge
            The share of the fund that is taken at the end of each year.

        Returns
        -------
        Shortfall
        """
        term, kept = number("term", term, above=0), 1 - number("charge", charge, at_least=0)
        if kept <= 0:
            raise InputError(f"charge {charge:g} must be below 1: write 1% as 0.01")
        centre = math.log(number("fund", fund, above=0)) + term * (self.mean + math.log(kept))
        return Shortfall(number("guarantee", guarantee, above=0), centre, self.sd * term**0.5)


@dataclass(frozen=True)
class Shortfall:
    """The shortfall of a fund below its guarantee, as `Lognormal.shortfall` returns it.

    It is the random amount max(guarantee - fund, 0), undiscounted.
    """

    _guarantee: float
    _centre: float
    _spread: float

    def mean(self) -> float:
        """The expected shortfall.

        Returns
        -------
        float
        """
        return self._below(math.inf)

    def quantile(self, p: float) -> float:
        """The shortfall that is not exceeded with some probability.

        Parameters
        ----------
        p
            The probability, between 0 and 1.

        Returns
        -------
        float
        """
        z = -_NORMAL.inv_cdf(_probability("p", p))
        return max(self._guarantee - math.exp(self._centre + self._spread * z), 0.0)

    def tail_expectation(self, p: float) -> float:
        """The conditional tail expectation: the mean of the highest shortfalls.

        Parameters
        ----------
        p
            The share of the outcomes that lie below the tail, such as 0.95.

        Returns
        -------
        float
        """
        return self._below(-_NORMAL.inv_cdf(_probability("p", p))) / (1 - p)

    def _below(self, z: float) -> float:
        """The expected shortfall from those funds whose standardised log is below `z`."""
        z = min(z, (math.log(self._guarantee) - self._centre) / self._spread)
        fund = math.exp(self._centre + self._spread**2 / 2) * _NORMAL.cdf(z - self._spread)
        return self._guarantee * _NORMAL.cdf(z) - fund


def simulate_lifetimes(status: Status, count: int, *, seed: int) -> Sample:
    """Simulate future lifetimes by the inverse transform.

    Parameters
    ----------
    status
        One life, or one joint-life or last-survivor status.
    count
        The number of lifetimes.
    seed
        The seed of the random numbers.

    Returns
    -------
    Sample
        The years until the status fails.
    """
    conditions(status, None, None)
    return Sample(status.quantile(_uniform(count, seed, status._shape)))


def simulate_losses(
    loss: Payments | StatePayments, interest: Interest, count: int, *, seed: int
) -> Sample:
    """Simulate the present value of one contract.

    Parameters
    ----------
    loss
        Its payments, such as benefits less premiums.
    interest
        A rate or a curve; or a list with a rate for each simulation.
    count
        The number of simulations.
    seed
        The seed of the random numbers.

    Returns
    -------
    Sample
    """
    if not isinstance(loss, StatePayments):
        check_payments(loss=loss)
    return Sample(loss.quantile(interest, _uniform(count, seed, loss.shape)))


def simulate_estimator(
    estimator: Callable[[Floats], float], population: Any, size: int, count: int, *, seed: int
) -> Sample:
    """An estimator's value on each of many simulated samples, for its bias and mean square error.

    Parameters
    ----------
    estimator
        A function from an array of observations to one number, such as `numpy.median`.
    population
        What the observations are drawn from: a life, whose future lifetimes they are; a frozen
        distribution of scipy.stats; or a list of data, drawn with replacement as in the bootstrap.
    size
        The number of observations in each sample.
    count
        The number of samples.
    seed
        The same seed gives the same samples.

    Returns
    -------
    Sample
        The estimates. Its `bias(truth)` and `mean_square_error(truth)` each have a standard error.
    """
    shape = whole_number("count", count, at_least=2), whole_number("size", size, at_least=1)
    if isinstance(population, Status):
        draws = simulate_lifetimes(population, math.prod(shape), seed=seed).values.reshape(shape)
    elif hasattr(population, "rvs"):
        draws = population.rvs(size=shape, random_state=_random(seed))
    elif np.ndim(population) == 1 and len(population):
        draws = _random(seed).choice(numbers("population", population), shape)
    else:
        kinds = "be a life, a distribution of scipy.stats or a list of observations"
        raise wrong_kind("population", kinds, population)
    return Sample([number("the estimator's value", estimator(row.copy())) for row in draws])


def _uniform(count: int, seed: int, shape: tuple[int, ...]) -> Floats:
    if shape:
        raise InputError(f"simulate one life or contract at a time, not an array of shape {shape}")
    # A stream apart from that of the returns, so that one seed does not tie deaths to them.
    return _random(seed).spawn(1)[0].random(whole_number("count", count))


def _random(seed: int) -> np.random.Generator:
    return np.random.default_rng(whole_number("seed", seed))


def _average(values: Floats) -> Estimate:
    return Estimate(float(values.mean()), float(values.std(ddof=1)) / math.sqrt(len(values)))


def _probability(name: str, p: float) -> float:
    if not 0 < number(name, p) < 1:
        raise InputError(f"{name} {p:g} must be between 0 and 1: write 95% as 0.95")
    return p
