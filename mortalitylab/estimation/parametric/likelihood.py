"""Any law by maximum likelihood, under any mix of censoring, truncation and grouping."""

from collections.abc import Iterable
from typing import Any, Literal

import numpy as np
import polars as pl

from mortalitylab.errors import ConvergenceError, InputError
from mortalitylab.estimation.arrays import columns, with_deaths
from mortalitylab.estimation.events import EventTable
from mortalitylab.estimation.parametric.hazard_data import HazardData
from mortalitylab.estimation.parametric.law_fit import LawFit
from mortalitylab.estimation.parametric.laws import NAMED_LAWS, Law, Scale, former
from mortalitylab.estimation.parametric.lifetimes import Lifetimes
from mortalitylab.estimation.parametric.maximise import Likelihood, jacobian
from mortalitylab.mortality.arrays import check_choice

LAWS = ("gompertz", "makeham")  # those that every study fits

Data = EventTable | Lifetimes | pl.DataFrame


def fit_law(
    data: Data,
    law: str | Law,
    *,
    ages: tuple[float, float] | None = None,
    information: Literal["observed", "expected"] = "observed",
) -> LawFit:
    """Fit a law of mortality by maximum likelihood.

    It raises ConvergenceError if the likelihood has no maximum.

    Parameters
    ----------
    data
        An `EventTable` or `Lifetimes`, for the exact likelihood; or cells with `age`, `deaths` and
        central `exposure`, each of which is taken at the middle of its year of age.
    law
        "constant", "gompertz", "makeham", "weibull", "perks", "beard", "kannisto",
        "heligman_pollard", a Gompertz-Makeham law such as "gm(1,3)", or a `Law` of your own.
    ages
        The first and last year of age to fit; by default, all.
    information
        Whether standard errors come from the "observed" information, or from that "expected" on the
        exposure observed.

    Returns
    -------
    LawFit
        The parameters with their errors, and the fitted `model` to value on.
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
    """Fit several laws to the same data, and rank them by AIC.

    Parameters
    ----------
    data, ages
        As in `fit_law`.
    laws
        The laws to fit; by default every named one but "constant".

    Returns
    -------
    polars.DataFrame
        `model`, `parameters`, `log_likelihood` and `aic`, with the best first. A law that does not
        converge has nulls, and a `note` that says why.
    """
    rows: list[tuple[Any, ...]] = []
    for law in [laws] if isinstance(laws, str) else laws:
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
    age, deaths, exposure = columns("the cells", with_deaths(data), "age", "deaths", "exposure")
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
