"""Stochastic mortality: forecasts and simulation from a model's parameters."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, Self

import numpy as np
import polars as pl
from numpy.typing import ArrayLike
from scipy.special import expit, ndtri, stdtrit

from mortalitylab import display
from mortalitylab.errors import InputError
from mortalitylab.estimation.arrays import tail_probability
from mortalitylab.estimation.counts import Link
from mortalitylab.estimation.projection.errors import ParameterErrors
from mortalitylab.mortality.arrays import (
    Floats,
    Indices,
    Values,
    check_choice,
    number,
    numbers,
    plain,
    refuse,
    whole_number,
)
from mortalitylab.mortality.improvement import ImprovementScale

Rate = Literal["q", "m"]
Conversion = Literal["constant_force", "udd"]

_POINTS, _WEIGHTS = np.polynomial.hermite_e.hermegauss(40)


@dataclass(frozen=True, eq=False)
class ProjectionModel:
    """A stochastic model of mortality by age and calendar year, which can be forecast.

    Log m, or logit q, is alpha(x) + beta(x) . kappa(t) + gamma(t - x). After the last year, kappa
    is a random walk with drift, and the gamma of later cohorts is a first-order autoregression
    about 0. Build one with `fit_projection`, or from known parameters with `lee_carter` or `cbd`.

    Attributes
    ----------
    start_age, start_year
        The first age and the first calendar year.
    alpha, beta
        The terms of age. `beta` has a column for each period index.
    kappa
        The period indices, with a row for each year.
    drift, covariance
        The mean and the covariance of kappa's yearly steps.
    gamma
        The cohort effects by year of birth, if the model has any.
    conversion
        How q follows from m: "constant_force" is 1 - exp(-m), and "udd" is m / (1 + m/2).
    deviance, log_likelihood, parameter_count, aic, bic
        How well a fitted model fits. They are None for a model built from known parameters.
    """

    _link: Link
    start_age: int
    start_year: int
    alpha: Floats = field(repr=False)
    beta: Floats = field(repr=False)  # ages by indices
    kappa: Floats = field(repr=False)  # years by indices
    drift: Floats
    covariance: Floats = field(repr=False)
    gamma: Mapping[int, float] = field(default_factory=dict, repr=False)  # by year of birth
    conversion: Conversion = "constant_force"
    deviance: float | None = None
    log_likelihood: float | None = None
    parameter_count: int | None = None
    aic: float | None = None
    bic: float | None = None
    _errors: ParameterErrors | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        check_choice("conversion", self.conversion, ("constant_force", "udd"))
        whole_number("start_age", self.start_age)
        whole_number("start_year", self.start_year)
        ages, size = self.beta.shape
        shapes = self.alpha.shape, self.kappa.shape[1:], self.drift.shape, self.covariance.shape
        if shapes != ((ages,), (size,), (size,), (size, size)):
            raise InputError(f"The parameters must all be for {ages} ages and {size} indices.")
        lowest, symmetric = np.linalg.eigvalsh(self.covariance)[0], self.covariance.T
        if lowest < -1e-12 * np.trace(symmetric) or not np.allclose(self.covariance, symmetric):
            raise InputError("covariance must be symmetric, with no negative variance.")

    @classmethod
    def lee_carter(
        cls,
        alpha: ArrayLike,
        beta: ArrayLike,
        kappa: ArrayLike,
        *,
        start_age: int,
        start_year: int,
        drift: float,
        sigma: float,
        conversion: Conversion = "constant_force",
    ) -> Self:
        """Build a Lee-Carter model, log m = alpha(x) + beta(x) kappa(t), from known parameters.

        Parameters
        ----------
        alpha, beta
            A value for each age.
        kappa
            A value for each past year.
        start_age, start_year
            The age and the year of the first values.
        drift, sigma
            The mean and the standard deviation of kappa's yearly step.
        conversion
            How q follows from m: "constant_force" or "udd".

        Returns
        -------
        ProjectionModel
            The model, to forecast or simulate.
        """
        return cls(
            "log",
            start_age,
            start_year,
            numbers("alpha", alpha).ravel(),
            numbers("beta", beta).reshape(-1, 1),
            numbers("kappa", kappa).reshape(-1, 1),
            np.array([number("drift", drift)]),
            np.array([[number("sigma", sigma, at_least=0) ** 2]]),
            conversion=conversion,
        )

    @classmethod
    def cbd(
        cls,
        kappa: ArrayLike,
        *,
        ages: tuple[int, int],
        start_year: int,
        drift: ArrayLike,
        covariance: ArrayLike,
        gamma: Mapping[int, float] | None = None,
    ) -> Self:
        """Build a Cairns-Blake-Dowd model of logit q, or M7, from known parameters.

        Parameters
        ----------
        kappa
            A row for each past year, with two indices, or three for M7.
        ages
            The first and last age. The indices are measured about their mean.
        start_year
            The year of the first row.
        drift, covariance
            The mean and the covariance matrix of kappa's yearly step.
        gamma
            For M7, the cohort effects by year of birth.

        Returns
        -------
        ProjectionModel
            The model, to forecast or simulate.
        """
        indices = np.atleast_2d(numbers("kappa", kappa))
        beta = age_polynomials(
            whole_number("the number of ages", ages[1] - ages[0] + 1, at_least=1)
        )
        steps = numbers("drift", drift), numbers("covariance", covariance)
        effects = {born: number("gamma", effect) for born, effect in sorted((gamma or {}).items())}
        beta = beta[:, : max(indices.shape[1], 2)]
        return cls("logit", ages[0], start_year, 0 * beta[:, 0], beta, indices, *steps, effects)

    @property
    def last_year(self) -> int:
        """The last year whose rates are known."""
        return self.start_year + len(self.kappa) - 1

    def predictor(self, age: ArrayLike, year: ArrayLike) -> tuple[Values, Values]:
        """The normal distribution of log m, or of logit q, with the parameters taken as known.

        Parameters
        ----------
        age, year
            Whole ages and calendar years, which broadcast against each other.

        Returns
        -------
        tuple
            The mean and the standard deviation.
        """
        row, years = self._locate(age, year)
        ahead, beta = np.maximum(years - self.last_year, 0), self.beta[row]
        kappa = self.kappa[years - ahead - self.start_year] + ahead[..., None] * self.drift
        effect, shocks = self._cohorts(years - row - self.start_age)
        variance = ahead * ((beta @ self.covariance) * beta).sum(axis=-1) + (shocks**2).sum(axis=-1)
        mean = self.alpha[row] + (beta * kappa).sum(axis=-1) + effect
        return plain(mean), plain(np.sqrt(np.maximum(variance, 0)))

    def quantile(
        self,
        age: ArrayLike,
        year: ArrayLike,
        p: float = 0.5,
        *,
        of: Rate = "q",
        parameter_error: bool = False,
    ) -> Values:
        """A quantile of a future rate. In a past year it is the fitted rate.

        Parameters
        ----------
        age, year
            Whole ages and calendar years, which broadcast against each other.
        p
            The probability of a lower rate. The default, the median, is the central forecast.
        of
            "q" for the probability of death, or "m" for the central rate.
        parameter_error
            Whether to allow for the error in the fitted parameters, as well as for the future's own
            randomness. It needs a model from `fit_projection`.

        Returns
        -------
        float or numpy.ndarray
            The rate at each age and year.
        """
        if not 0 < number("p", p) < 1:
            raise InputError(f"p is {p}; it must be between 0 and 1.")
        mean, spread = self.predictor(age, year)
        score = float(ndtri(p))
        if parameter_error:
            spread = np.hypot(spread, np.linalg.norm(self._all_errors(age, year), axis=-1))
            score = float(stdtrit(self._fitted_errors.years - 2, p))
        with np.errstate(over="ignore"):
            return plain(self._rate(np.asarray(mean + score * spread), of))

    def moments(self, age: ArrayLike, year: ArrayLike, *, of: Rate = "q") -> tuple[Values, Values]:
        """The mean and standard deviation of a future rate, with the parameters taken as known.

        Parameters
        ----------
        age, year
            Whole ages and calendar years, which broadcast against each other.
        of
            "q" for the probability of death, or "m" for the central rate.

        Returns
        -------
        tuple
            The mean and the standard deviation.
        """
        mean, spread = (np.asarray(part)[..., None] for part in self.predictor(age, year))
        rates, weights = self._rate(mean + spread * _POINTS, of), _WEIGHTS / _WEIGHTS.sum()
        average = rates @ weights
        return plain(average), plain(np.sqrt((rates - average[..., None]) ** 2 @ weights))

    def mean_improvement(self, age: ArrayLike, year: ArrayLike) -> Values:
        """The expected rate of improvement in a year, 1 - m(year) / m(year - 1).

        Parameters
        ----------
        age, year
            Whole ages and calendar years, which broadcast against each other.

        Returns
        -------
        float or numpy.ndarray
            The mean improvement. Under a logit link it is that of the odds of death.
        """
        row, years = self._locate(age, year)
        (now, _), (before, _) = self.predictor(age, years), self.predictor(age, years - 1)
        born = years - row - self.start_age
        shocks = np.diff(self._cohorts(np.stack([born - 1, born]))[1], axis=0)[0]
        step = ((self.beta @ self.covariance) * self.beta).sum(axis=1)[row]
        variance = step * (years > self.last_year) + (shocks**2).sum(axis=-1)
        return plain(-np.expm1(now - before + variance / 2))

    def forecast(
        self, last_year: int, *, level: float = 0.95, parameter_error: bool = False
    ) -> pl.DataFrame:
        """The central forecast at every age, with a prediction interval.

        Parameters
        ----------
        last_year
            The last calendar year to forecast.
        level
            The confidence level of the intervals.
        parameter_error
            Whether to allow for the error in the fitted parameters, as well as for the future's own
            randomness. It needs a model from `fit_projection`.

        Returns
        -------
        polars.DataFrame
            `age`, `year`, `m`, `q`, `q_low` and `q_high`, for each year after the last fitted.
        """
        age, year = (axis.ravel() for axis in self._grid(self.last_year + 1, last_year))
        tail = tail_probability(level)
        return pl.DataFrame({"age": age, "year": year}).with_columns(
            m=self.quantile(age, year, of="m"),
            q=self.quantile(age, year),
            q_low=self.quantile(age, year, tail, parameter_error=parameter_error),
            q_high=self.quantile(age, year, 1 - tail, parameter_error=parameter_error),
        )

    def simulate(
        self,
        last_year: int,
        count: int,
        *,
        seed: int,
        of: Rate = "q",
        parameter_error: bool = False,
    ) -> Floats:
        """Simulate paths of future mortality.

        Parameters
        ----------
        last_year
            The last calendar year to forecast.
        count
            The number of paths.
        seed
            The seed of the random numbers. The same seed gives the same result.
        of
            "q" for the probability of death, or "m" for the central rate.
        parameter_error
            Whether to allow for the error in the fitted parameters, as well as for the future's own
            randomness. It needs a model from `fit_projection`.

        Returns
        -------
        numpy.ndarray
            Rates by path, age and year, from the year after the last fitted.
        """
        age, year = self._grid(self.last_year + 1, last_year)
        random = np.random.default_rng(whole_number("seed", seed))
        count = whole_number("count", count, at_least=1)
        steps = random.multivariate_normal(0 * self.drift, self.covariance, (count, age.shape[1]))
        shocks = self._cohorts(year - age)[1]
        cohorts = np.tensordot(random.normal(size=(count, shocks.shape[-1])), shocks, (1, 2))
        periods = self.beta @ np.cumsum(steps, axis=1).transpose(0, 2, 1)
        noise = periods + cohorts
        if parameter_error:
            errors, freedom = self._all_errors(age, year), self._fitted_errors.years - 2
            noise += np.tensordot(random.normal(size=(count, errors.shape[-1])), errors, (1, 2))
            noise *= np.sqrt(freedom / random.chisquare(freedom, (count, 1, 1)))
        return self._rate(self.predictor(age, year)[0] + noise, of)

    def to_scale(self) -> ImprovementScale:
        """The model as a scale of improvement, to apply to any base table.

        Returns
        -------
        ImprovementScale
            The improvement in the fitted q, and then in 150 years of the central forecast.
        """
        q = self.quantile(*self._grid(self.start_year, self.last_year + 150))
        return ImprovementScale.from_rates(q, self.start_age, self.start_year)

    def plot(self, ages: ArrayLike | None = None, *, term: int = 30) -> Any:
        """Draw the fitted and forecast q, with a 95% interval that takes the parameters as known.

        Parameters
        ----------
        ages
            The ages to draw; by default four that span the model's.
        term
            The number of years to forecast.

        Returns
        -------
        plotly.graph_objects.Figure
            The chart.
        """
        span = np.linspace(0, len(self.alpha) - 1, 4).round()
        shown = np.unique(self.start_age + span if ages is None else numbers("ages", ages))
        ahead = whole_number("term", term)
        year, traces = np.arange(self.start_year, self.last_year + ahead + 1), []
        for colour, age in enumerate(shown):
            low, q, high = (np.asarray(self.quantile(age, year, p)) for p in (0.025, 0.5, 0.975))
            traces += [
                display.band(year, low, high, colour=colour),
                display.line(year, q, f"Age {age:g}", colour=colour),
            ]
        return display.figure(display.chart(traces, x="Year", y="q", log=True))

    def _repr_html_(self) -> str:
        title = (
            f"A projection of {'log m' if self._link == 'log' else 'logit q'} at ages "
            f"{self.start_age} to {self.start_age + len(self.alpha) - 1}, from {self.last_year}"
        )
        indices = {
            "index": [f"kappa{number}" for number in range(1, self.drift.size + 1)],
            f"in {self.last_year}": self.kappa[-1],
            "drift": self.drift,
            "sigma": np.sqrt(self.covariance.diagonal()),
        }
        return display.html_table(indices, title)

    def _grid(self, first_year: int, last_year: int) -> tuple[Indices, Indices]:
        count = whole_number("last_year", last_year, at_least=first_year) - first_year + 1
        rows, columns = np.indices((len(self.alpha), count))
        return rows + self.start_age, columns + first_year

    def _locate(self, age: ArrayLike, year: ArrayLike) -> tuple[Indices, Indices]:
        last = self.start_age + len(self.alpha) - 1
        ages = numbers("age", age, at_least=self.start_age, at_most=last)
        years = numbers("year", year, at_least=self.start_year)
        for name, values in (("age", ages), ("year", years)):
            refuse(name, values, values % 1 != 0, "must be a whole number")
        row, years = np.broadcast_arrays(ages - self.start_age, years)
        return row.astype(np.intp), years.astype(np.intp)

    @property
    def _fitted_errors(self) -> ParameterErrors:
        if self._errors is None:
            raise InputError("parameter_error needs a model that was fitted by fit_projection.")
        return self._errors

    def _sampling_errors(self, age: ArrayLike, year: ArrayLike) -> Floats:
        """The mean predictor's loading on each independent error that chance deaths cause."""
        errors, (row, years) = self._fitted_errors, self._locate(age, year)
        ahead = np.maximum(years - self.last_year, 0)
        known, beta = years - ahead - self.start_year, self.beta[row]
        drift = (errors.kappa[-1] - errors.kappa[0]) / (len(self.kappa) - 1)
        total = errors.alpha[row] + (ahead[..., None] * beta) @ drift
        for index in range(self.drift.size):
            total += beta[..., index, None] * errors.kappa[known, index]
        if errors.beta is not None:
            kappa = self.kappa[known] + ahead[..., None] * self.drift
            total += kappa * errors.beta[row, 0]
        if self.gamma:
            cohort, last = years - row - self.start_age - min(self.gamma), len(self.gamma) - 1
            fading = self._autoregression()[0] ** np.maximum(cohort - last, 0)
            total += errors.gamma[np.minimum(cohort, last)] * fading[..., None]
        return np.asarray(total)

    def _all_errors(self, age: ArrayLike, year: ArrayLike) -> Floats:
        """Those loadings, then the ones on the error of a drift that is a mean of few steps."""
        sampling, (row, years) = self._sampling_errors(age, year), self._locate(age, year)
        sizes, directions = np.linalg.eigh(self.covariance / (len(self.kappa) - 1))
        drift = self.beta[row] @ directions * np.sqrt(np.maximum(sizes, 0))
        return np.concatenate(
            [sampling, np.maximum(years - self.last_year, 0)[..., None] * drift], -1
        )

    def _autoregression(self) -> tuple[float, float]:
        """How much of one cohort's effect the next keeps, and the deviation of the rest."""
        effects = np.array(list(self.gamma.values()))
        earlier, later = effects[:-1], effects[1:]
        memory = np.clip(earlier @ later / (earlier @ earlier), -1, 1) if earlier.any() else 0.0
        return memory, np.sqrt(np.sum((later - memory * earlier) ** 2) / max(later.size - 1, 1))

    def _cohorts(self, born: Indices) -> tuple[Floats, Floats]:
        """The mean cohort effect, and its loading on each independent shock to come."""
        if not self.gamma:
            return np.zeros(born.shape), np.zeros((*born.shape, 0))
        years, effects = np.array(list(self.gamma)), np.array(list(self.gamma.values()))
        refuse(
            "The cohort",
            born.astype(float),
            (born < years[-1]) & ~np.isin(born, years),
            "has no gamma",
        )
        memory, sigma = self._autoregression()
        ahead = np.maximum(born - years[-1], 0)
        lags = ahead[..., None] - np.arange(1, ahead.max(initial=0) + 1)
        shocks = sigma * (lags >= 0) * memory ** np.maximum(lags, 0)
        return np.interp(born, years, effects) * memory**ahead, shocks

    def _rate(self, predictor: Floats, of: Rate) -> Floats:
        check_choice("of", of, ("q", "m"))
        udd = self.conversion == "udd"
        if self._link == "logit":
            q = expit(predictor)
            return q if of == "q" else q / (1 - q / 2) if udd else np.logaddexp(0, predictor)
        m = np.exp(predictor)
        return m if of == "m" else np.minimum(m / (1 + m / 2), 1) if udd else -np.expm1(-m)


def age_polynomials(count: int, places: Floats | None = None) -> Floats:
    """The age terms of the CBD family: 1, x - mean, and its square less the variance.

    They are for `count` single ages, at each of them or at some `places` from the first.
    """
    centred = (np.arange(count) if places is None else places) - (count - 1) / 2
    return np.column_stack([np.ones(centred.size), centred, centred**2 - (count**2 - 1) / 12])
