"""A fitted law, and what can be inferred from it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from scipy.special import chdtrc

from mortalitylab import display
from mortalitylab.errors import ConvergenceError
from mortalitylab.estimation.arrays import normal_score
from mortalitylab.estimation.crude import poisson_limits
from mortalitylab.estimation.parametric.maximise import Likelihood, Peak, jacobian
from mortalitylab.mortality.arrays import Floats, Values, check_choice, plain
from mortalitylab.mortality.model import MortalityModel


class LawEstimate(NamedTuple):
    """A quantity that is estimated from a fitted law, or an array of them.

    Attributes
    ----------
    value
        The estimate.
    std_error
        Its standard error, by the delta method.
    low, high
        The ends of its Wald interval.
    covariance
        The covariance matrix of the estimates.
    """

    value: Values
    std_error: Values
    low: Values
    high: Values
    covariance: Floats


@dataclass(frozen=True, eq=False, repr=False)
class LawFit:
    """A law that `fit_law` has fitted.

    Attributes
    ----------
    name
        The law's name.
    parameters, std_errors
        The estimates and their standard errors, by name.
    model
        The fitted law, to value on.
    log_likelihood, aic
        How well it fits.
    """

    name: str
    _likelihood: Likelihood
    _peak: Peak
    _root: Floats  # times its transpose, the free coordinates' covariance

    @property
    def log_likelihood(self) -> float:
        """The maximum log-likelihood."""
        return self._peak.value

    @property
    def parameters(self) -> Mapping[str, float]:
        """The estimates, by name."""
        form = self._likelihood.form
        return dict(zip(form.names, map(float, form.values(self._peak.theta)), strict=True))

    @property
    def on_boundary(self) -> bool:
        """Whether a parameter that may not be negative, such as Makeham's A, is held at 0."""
        return not self._peak.free.all()

    @property
    def covariance(self) -> Floats:
        """The covariance matrix of the parameters, in their order."""
        root = self._spread(self._likelihood.form.values)
        with np.errstate(over="ignore"):  # a parameter that the data cannot fix has no finite error
            return root @ root.T

    @property
    def std_errors(self) -> Mapping[str, float | None]:
        """The standard errors, by name. A parameter on its boundary has None."""
        errors = np.sqrt(np.diag(self.covariance))
        return {key: float(se) or None for key, se in zip(self.parameters, errors, strict=True)}

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return 2 * len(self.parameters) - 2 * self.log_likelihood

    @property
    def model(self) -> MortalityModel:
        """The fitted law, to value on."""
        return self._likelihood.form.model(self._peak.theta)

    def estimate(self, quantity: Callable[[Any], Any], *, level: float = 0.95) -> LawEstimate:
        """Estimate any function of the fitted law, with its error by the delta method.

        Parameters
        ----------
        quantity
            A function of the law that returns a number or a list of them, such as `lambda law:
            law.life(70).survival(10)`.
        level
            The confidence level of the intervals.

        Returns
        -------
        LawEstimate
            The value, its standard error and its interval.
        """
        value = np.asarray(quantity(self.model), dtype=np.float64)
        root = self._spread(lambda theta: quantity(self._likelihood.form.model(theta)))
        error = np.linalg.norm(root, axis=1).reshape(value.shape)
        margin = normal_score(level) * error
        limits = plain(value - margin), plain(value + margin)
        return LawEstimate(plain(value), plain(error), *limits, root @ root.T)

    def likelihood_ratio(self, model: MortalityModel) -> tuple[float, float]:
        """Test whether the data is consistent with other values of the parameters.

        Parameters
        ----------
        model
            The same law, with the values to test.

        Returns
        -------
        tuple of float
            The likelihood-ratio statistic and its p-value. The 95% confidence region is where p is
            above 0.05.
        """
        data = self._likelihood.data
        loss = self.log_likelihood - data.log_likelihood(np.asarray(model.force(data.ages)))
        return 2 * loss, float(chdtrc(len(self.parameters), max(2 * loss, 0)))

    def profile_interval(self, parameter: str, *, level: float = 0.95) -> tuple[float, float]:
        """The likelihood-ratio interval of one parameter, with the others refitted.

        Parameters
        ----------
        parameter
            The parameter's name, as in `parameters`.
        level
            The confidence level of the intervals.

        Returns
        -------
        tuple of float
            The lower and upper limits.
        """
        from scipy import optimize  # slow to import, and no study needs it

        check_choice("parameter", parameter, tuple(self.parameters))
        likelihood, peak, z = self._likelihood, self._peak, normal_score(level)
        form, place = likelihood.form, list(self.parameters).index(parameter)
        # In these coordinates the region is nearly a ball of radius z.
        axes = np.linalg.inv(np.linalg.cholesky(likelihood.derivatives(peak.theta)[2])).T
        positive = self.parameters[parameter] > 0 and parameter in ["B", "c", "k", "mu"]

        def measure(u: Floats) -> float:
            value = form.values(peak.theta + axes @ u)[place]
            return float(np.log(value) if positive else value)

        def room(u: Floats) -> Floats:
            theta = peak.theta + axes @ u
            gain = max(likelihood(theta) - peak.value, -1e6) + z**2 / 2
            return np.append((theta / np.linalg.norm(axes, axis=1))[list(form.floored)], gain)

        def shortfall(sign: float, u: Floats) -> float:
            return sign * (measure(0 * u) - measure(u))

        inside: Any = {"type": "ineq", "fun": room}
        origin, ends = np.zeros(len(axes)), []
        slope = jacobian(measure, origin, origin == 0)[0]
        for sign in np.array([-1, 1]) / np.linalg.norm(slope):
            with np.errstate(all="ignore"):
                found = optimize.minimize(
                    partial(shortfall, sign),
                    sign * slope / 2,
                    method="SLSQP",
                    jac="3-point",
                    constraints=inside,
                    tol=1e-8,
                )
            if not found.success:
                raise ConvergenceError(f"The likelihood puts no clear limit on {parameter}.")
            ends.append(float(form.values(peak.theta + axes @ found.x)[place]))
        return ends[0], ends[1]

    def to_frame(self) -> pl.DataFrame:
        """The fit as a table, with a row for each parameter.

        Returns
        -------
        polars.DataFrame
            `model`, `parameter`, `estimate`, `std_error`, `log_likelihood`, `aic` and
            `on_boundary`.
        """
        return pl.DataFrame(
            {
                "model": self.name,
                "parameter": list(self.parameters),
                "estimate": list(self.parameters.values()),
                "std_error": pl.Series(list(self.std_errors.values()), dtype=pl.Float64),
                "log_likelihood": self.log_likelihood,
                "aic": self.aic,
                "on_boundary": ~self._peak.free,
            }
        )

    def plot(self) -> Any:
        """Draw the fitted force and its 95% interval, over the crude rates.

        Returns
        -------
        plotly.graph_objects.Figure
            The chart.
        """
        data, form = self._likelihood.data, self._likelihood.form
        ages = np.linspace(data.ages.min(), data.ages.max(), 201)[1:]
        force = form.force(self._peak.theta, ages)
        error = np.linalg.norm(self._spread(lambda theta: form.force(theta, ages)), axis=1)
        with np.errstate(all="ignore"):
            spread = np.exp(normal_score(0.95) * error / force)
            traces = [display.band(ages, force / spread, force * spread)]
        traces.append(display.line(ages, force, self.name))
        if crude := data.by_year_of_age():
            middle, deaths, exposure = crude
            low, high = (limit / exposure for limit in poisson_limits(deaths, 0.95))
            rates = np.where(deaths > 0, deaths / exposure, np.nan)
            traces.append(display.points(middle, rates, "Crude", low=low, high=high, colour=1))
        return display.figure(display.chart(traces, x="Age", y="Force of mortality", log=True))

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value:.6g}" for name, value in self.parameters.items())
        return f"LawFit({self.name}: {values})"

    def _repr_html_(self) -> str:
        title = f"{self.name}: log-likelihood {self.log_likelihood:,.2f}, AIC {self.aic:,.2f}"
        rows = self.to_frame().select("parameter", "estimate", "std_error", "on_boundary")
        return display.html_table(rows.to_dict(), title)

    def _yearly(self, ages: Floats) -> tuple[Floats, Floats]:
        """The yearly log force, and a root of its covariance."""
        points, weights = np.polynomial.legendre.leggauss(8)
        at = (ages[:, None] + (points + 1) / 2).ravel()

        def yearly(theta: Floats) -> Floats:
            return np.asarray(self._likelihood.form.force(theta, at).reshape(-1, 8) @ weights / 2)

        force = yearly(self._peak.theta)
        if not (force > 0).all():
            age = ages[np.argmin(force > 0)]
            raise ConvergenceError(f"The fitted {self.name} law is negative at age {age:g}.")
        return np.log(force), self._spread(yearly) / force[:, None]

    def _spread(self, function: Callable[[Floats], Any]) -> Floats:
        return jacobian(function, self._peak.theta, self._peak.free) @ self._root
