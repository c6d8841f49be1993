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
    """A simulated value and its standard error."""

    value: float
    std_error: float

    def interval(self, *, level: float = 0.95) -> tuple[float, float]:
        """The normal confidence interval."""
        reach = _NORMAL.inv_cdf((1 + _probability("level", level)) / 2) * self.std_error
        return self.value - reach, self.value + reach


class Sample:
    """Independent, equally likely outcomes."""

    values: Floats

    def __init__(self, values: ArrayLike) -> None:
        self.values = numbers("values", values)
        if self.values.ndim != 1 or len(self.values) < 2:
            raise InputError(f"a sample is a list of two or more, not of shape {self.values.shape}")

    def __repr__(self) -> str:
        return f"Sample({len(self.values):,} outcomes, mean {self.values.mean():g})"

    def mean(self) -> Estimate:
        return _average(self.values)

    def bias(self, truth: float) -> Estimate:
        """Of an estimator's simulated values: their mean less the `truth` that it estimates."""
        return _average(self.values - number("truth", truth))

    def mean_square_error(self, truth: float) -> Estimate:
        """Of an estimator's simulated values: the mean of their squared distances from `truth`."""
        return _average((self.values - number("truth", truth)) ** 2)

    def probability_below(self, x: float) -> Estimate:
        """Of NPVs, with an `x` of 0, this is the probability of a loss."""
        return _average(np.where(self.values < number("x", x), 1.0, 0.0))

    def quantile(self, p: float) -> Estimate:
        """The smallest value whose cumulative share reaches `p`.

        Its error is read from the values that bound it with 95% confidence.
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
        """The mean of the highest 1 - `p` of the outcomes. Its error allows for the quantile's."""
        quantile = self.quantile(p).value
        return _average(quantile + np.maximum(self.values - quantile, 0) / (1 - p))


@dataclass(frozen=True)
class Lognormal:
    """Independent returns, whose logs over a year are normal with this `mean` and `sd`."""

    mean: float
    sd: float

    def __post_init__(self) -> None:
        vars(self).update(mean=number("mean", self.mean), sd=number("sd", self.sd, above=0))

    def scenarios(self, count: int, periods: int, *, seed: int, frequency: int = 1) -> Floats:
        """A row of returns by period for each scenario."""
        shape = whole_number("count", count), whole_number("periods", periods)
        period = 1 / periods_a_year(frequency)
        return np.expm1(_random(seed).normal(self.mean * period, self.sd * period**0.5, shape))

    def shortfall(
        self, fund: float, guarantee: float, term: float, *, charge: float = 0
    ) -> "Shortfall":
        """How far a fund ends below a guarantee, if `charge` of it is taken at each year's end."""
        term, kept = number("term", term, above=0), 1 - number("charge", charge, at_least=0)
        if kept <= 0:
            raise InputError(f"charge {charge:g} must be below 1: write 1% as 0.01")
        centre = math.log(number("fund", fund, above=0)) + term * (self.mean + math.log(kept))
        return Shortfall(number("guarantee", guarantee, above=0), centre, self.sd * term**0.5)


@dataclass(frozen=True)
class Shortfall:
    """max(guarantee - fund, 0) for a lognormal fund, undiscounted and in closed form."""

    _guarantee: float
    _centre: float
    _spread: float

    def mean(self) -> float:
        return self._below(math.inf)

    def quantile(self, p: float) -> float:
        z = -_NORMAL.inv_cdf(_probability("p", p))
        return max(self._guarantee - math.exp(self._centre + self._spread * z), 0.0)

    def tail_expectation(self, p: float) -> float:
        return self._below(-_NORMAL.inv_cdf(_probability("p", p))) / (1 - p)

    def _below(self, z: float) -> float:
        """The expected shortfall from those funds whose standardised log is below `z`."""
        z = min(z, (math.log(self._guarantee) - self._centre) / self._spread)
        fund = math.exp(self._centre + self._spread**2 / 2) * _NORMAL.cdf(z - self._spread)
        return self._guarantee * _NORMAL.cdf(z) - fund


def simulate_lifetimes(status: Status, count: int, *, seed: int) -> Sample:
    """Times to death, by inverse transform: `status.quantile` at uniform numbers."""
    conditions(status, None, None)
    return Sample(status.quantile(_uniform(count, seed, status._shape)))


def simulate_losses(
    loss: Payments | StatePayments, interest: Interest, count: int, *, seed: int
) -> Sample:
    """Present values of one contract. `interest` may list a rate for each of the `count`."""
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
