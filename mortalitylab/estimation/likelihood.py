"""Any law by maximum likelihood, under any mix of censoring, truncation and grouping."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np
import polars as pl
from scipy import optimize
from scipy.special import chdtrc

from mortalitylab.errors import ConvergenceError, InputError
from mortalitylab.estimation.arrays import Floats, columns, normal_score
from mortalitylab.estimation.events import EventTable
from mortalitylab.estimation.hazard_data import HazardData
from mortalitylab.estimation.laws import NAMED_LAWS, Law, Scale, former
from mortalitylab.estimation.lifetimes import Lifetimes
from mortalitylab.estimation.maximise import Likelihood, Peak, jacobian
from mortalitylab.mortality.arrays import Values, check_choice, plain
from mortalitylab.mortality.model import MortalityModel

LAWS = ("gompertz", "makeham")  # those that every study fits

Data = EventTable | Lifetimes | pl.DataFrame


class Estimate(NamedTuple):
    """A quantity, or several, with delta-method errors and Wald intervals."""

    value: Values
    std_error: Values
    low: Values
    high: Values
    covariance: Floats


@dataclass(frozen=True, eq=False)
class LawFit:
    """A converged fit of a law."""

    name: str
    _likelihood: Likelihood = field(repr=False)
    _peak: Peak = field(repr=False)
    _root: Floats = field(repr=False)  # times its transpose, the free coordinates' covariance

    @property
    def log_likelihood(self) -> float:
        """At its maximum."""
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
        """Of the parameters, in their order."""
        root = self._spread(self._likelihood.form.values)
        return root @ root.T

    @property
    def std_errors(self) -> Mapping[str, float | None]:
        """By name; None for a parameter on its boundary."""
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

    def estimate(self, quantity: Callable[[Any], Any], *, level: float = 0.95) -> Estimate:
        """Any function of the fitted `model`, which returns a number or a list of them."""
        value = np.asarray(quantity(self.model), dtype=np.float64)
        root = self._spread(lambda theta: quantity(self._likelihood.form.model(theta)))
        error = np.linalg.norm(root, axis=1).reshape(value.shape)
        margin = normal_score(level) * error
        limits = plain(value - margin), plain(value + margin)
        return Estimate(plain(value), plain(error), *limits, root @ root.T)

    def likelihood_ratio(self, model: MortalityModel) -> tuple[float, float]:
        """The statistic and p-value of other parameters; the 95% region is where p > 0.05."""
        data = self._likelihood.data
        loss = self.log_likelihood - data.log_likelihood(np.asarray(model.force(data.ages)))
        return 2 * loss, float(chdtrc(len(self.parameters), max(2 * loss, 0)))

    def profile_interval(self, parameter: str, *, level: float = 0.95) -> tuple[float, float]:
        """The likelihood-ratio interval of one parameter, with the others refitted."""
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

    def yearly_log_force(self, ages: Floats) -> tuple[Floats, Floats]:
        """The log of the force integrated over each year of age, and its standard error."""
        log_force, root = self._yearly(ages)
        return log_force, np.linalg.norm(root, axis=1)

    def to_frame(self) -> pl.DataFrame:
        """One row for each parameter."""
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

    def _yearly(self, ages: Floats) -> tuple[Floats, Floats]:
        """The yearly log force, and a root of its covariance."""
        points, weights = np.polynomial.legendre.leggauss(8)
        at = (ages[:, None] + (points + 1) / 2).ravel()

        def yearly(theta: Floats) -> Floats:
            return np.asarray(self._likelihood.form.force(theta, at).reshape(-1, 8) @ weights / 2)

        force = yearly(self._peak.theta)
        for age in ages[~(force > 0)][:1]:
            raise ConvergenceError(f"The fitted {self.name} law is negative at age {age:g}.")
        return np.log(force), self._spread(yearly) / force[:, None]

    def _spread(self, function: Callable[[Floats], Any]) -> Floats:
        return jacobian(function, self._peak.theta, self._peak.free) @ self._root


def fit_law(
    data: Data,
    law: str | Law,
    *,
    ages: tuple[float, float] | None = None,
    information: Literal["observed", "expected"] = "observed",
) -> LawFit:
    """Fit a law to lives (the exact likelihood) or to cells with `age`, `deaths` and `exposure`.

    `ages` keeps to the years of age from its first to its last. A cell is taken at its middle.
    The expected `information` is that for the exposure observed.
    Raises ConvergenceError where the likelihood has no maximum.
    """
    check_choice("information", information, ("observed", "expected"))
    form_for, observed = former(law), _observed(data, ages)
    name = law.name if isinstance(law, Law) else law
    form = form_for(scale := _scale(observed, name))
    if law == "heligman_pollard" and observed.ages.min() > 1:
        raise ConvergenceError(f"{_title(name)} needs data from the first year of life.")
    guided = law not in ("constant", "gompertz") and not isinstance(law, Law)
    if guided and (guide := Likelihood(observed, former("gompertz")(scale)).best()):
        level, growth = guide.theta
        form = form_for(scale._replace(level=scale.level + level, growth=growth))
    likelihood = Likelihood(observed, form)
    if np.unique(observed.ages).size < len(form.names) or not (peak := likelihood.best()):
        raise ConvergenceError(
            f"{_title(name)} did not converge: the likelihood has no clear maximum."
        )
    matrix = peak.information
    if information == "expected":
        if observed.spans:
            raise InputError("The expected information needs exact ages at death, and no limit.")
        slopes = jacobian(lambda theta: form.force(theta, observed.nodes), peak.theta, peak.free)
        matrix = (slopes.T * observed.weights / form.force(peak.theta, observed.nodes)) @ slopes
    return LawFit(name, likelihood, peak, np.linalg.inv(np.linalg.cholesky(matrix)).T)


def compare_laws(
    data: Data, laws: Iterable[str | Law] = NAMED_LAWS, *, ages: tuple[float, float] | None = None
) -> pl.DataFrame:
    """One row for each law, best AIC first. One that does not converge has nulls, and a `note`."""
    rows: list[tuple[Any, ...]] = []
    for law in laws:
        try:
            fit = fit_law(data, law, ages=ages)
            rows.append((fit.name, len(fit.parameters), fit.log_likelihood, fit.aic, None))
        except ConvergenceError as error:
            rows.append((law.name if isinstance(law, Law) else law, None, None, None, str(error)))
    schema = {"model": str, "parameters": int, "log_likelihood": float, "aic": float, "note": str}
    return pl.DataFrame(rows, schema, orient="row").sort("aic", nulls_last=True)


def _title(name: str) -> str:
    return f"{name.replace('_', '-').title()}'s law" if name in NAMED_LAWS else f"The law {name}"


def _observed(data: Data, ages: tuple[float, float] | None) -> HazardData:
    first, last = ages or (0, np.inf)
    if isinstance(data, EventTable):
        return HazardData.from_events(data, first, last + 1)
    if isinstance(data, Lifetimes):
        if ages:
            raise InputError("ages cannot cut Lifetimes, whose deaths may lie on either side.")
        return HazardData.from_lifetimes(data)
    age, deaths, exposure = columns("the cells", data, "age", "deaths", "exposure")
    inside = (age >= first) & (age <= last)
    return HazardData.from_cells(age[inside], deaths[inside], exposure[inside])


def _scale(data: HazardData, name: str) -> Scale:
    """A rough constant force, taking each death in a span at the span's middle."""
    deaths, ages, exposure = data.deaths.sum(), data.deaths @ data.death_ages, data.weights.sum()
    if spans := data.spans:
        dying, widths = np.maximum(spans.power, 0), spans.integrate(np.ones_like(spans.nodes))
        deaths, exposure = deaths + dying.sum(), exposure + dying @ widths / 2
        ages += dying @ (spans.integrate(spans.nodes) / widths)
    if not (deaths > 0 and exposure > 0):
        raise ConvergenceError(f"{_title(name)} needs deaths, and exposure at several ages.")
    return Scale(ages / deaths, float(np.ptp(data.ages)) or 1.0, np.log(deaths / exposure), 0.0)
