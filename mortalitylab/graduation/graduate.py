"""From one group's cells to a closed table."""

import warnings
from dataclasses import dataclass

import numpy as np
import polars as pl

from mortalitylab.errors import ConvergenceError, MortalityLabWarning
from mortalitylab.estimation.events import EventTable
from mortalitylab.estimation.likelihood import fit_law
from mortalitylab.graduation.curve import Curve
from mortalitylab.graduation.options import CLOSING_AGE, GraduationOptions
from mortalitylab.graduation.whittaker import whittaker_henderson
from mortalitylab.mortality.table import LifeTable

_ENOUGH_YEARS = 10.0
_ENOUGH_OF_PEAK = 0.05
_REACH_FROM_DEATHS = 10


@dataclass(frozen=True)
class Graduation:
    """A closed table, and the fit that it came from."""

    rates: pl.DataFrame  # age, q, q_low, q_high, source
    parameters: pl.DataFrame  # rows for `fits`
    degrees_of_freedom: float  # used up by the fit


def fitted_ages(cells: pl.DataFrame, options: GraduationOptions) -> tuple[int, int]:
    """The first and last age to fit: those asked for, or those that the cells support.

    A law takes every age observed. A smoother takes the first to the last age that has 10 years
    of exposure (or 5% of the best-observed age's, if less) and is within 10 years of the deaths.
    """
    age, exposure, deaths = (cells[name].to_numpy() for name in ("age", "exposure", "deaths"))
    if options.method == "whittaker" and deaths.any():
        dying = age[deaths > 0]
        supported = (
            (exposure >= min(_ENOUGH_YEARS, _ENOUGH_OF_PEAK * exposure.max()))
            & (age >= dying.min() - _REACH_FROM_DEATHS)
            & (age <= dying.max() + _REACH_FROM_DEATHS)
        )
        age = age[supported] if supported.any() else age
    first, last = options.ages or (int(age.min()), int(age.max()))
    return min(first, CLOSING_AGE - 1), min(last, CLOSING_AGE - 1)


def graduate_cells(
    cells: pl.DataFrame,
    lives: EventTable | None,
    options: GraduationOptions,
    below: LifeTable | None = None,
) -> Graduation:
    """Graduate cells with `age`, `deaths` and `exposure`. A law is fitted to `lives`, if given."""
    first, last = fitted_ages(cells, options)
    ages = pl.DataFrame({"age": range(first, last + 1)}, schema={"age": cells["age"].dtype})
    grid = ages.join(cells, on="age", how="left", maintain_order="left").fill_null(0)
    observed = grid.filter(pl.col("exposure") > 0)["age"].to_list()
    if len(observed) < 2:
        raise ConvergenceError(f"Fewer than two of the ages {first} to {last} have exposure.")

    if options.method in ("gompertz", "makeham"):
        law = fit_law(lives or cells, options.method, ages=options.ages)
        log_mu, std_error = law.yearly_log_force(np.arange(first, last + 1.0))
        parameters, freedom = law.to_frame(), float(len(law.parameters) - law.on_boundary)
    else:
        smooth = whittaker_henderson(grid["deaths"], grid["exposure"])
        log_mu, std_error, freedom = smooth.log_mu, smooth.std_error, smooth.edf
        parameters = pl.DataFrame(
            {
                "model": "whittaker",
                "parameter": ["lambda", "edf"],
                "estimate": [smooth.smoothing, smooth.edf],
            }
        )

    exact = lives is not None and options.method != "whittaker"
    fitted_to = pl.lit(f"{'lives' if exact else 'cells'} at ages {first} to {last}")
    parameters = parameters.with_columns(fitted_to=fitted_to)

    if observed[0] > first or observed[-1] < last:
        _warn(
            f"The data covers ages {observed[0]} to {observed[-1]}; the rest of {first} to {last} "
            "is extrapolated."
        )
    if log_mu[-1] < log_mu[-2]:
        _warn(f"The graduated rates are falling at {last}, where the closing rule takes over.")
    source = tuple(
        "fitted" if observed[0] <= age <= observed[-1] else "extrapolated"
        for age in range(first, last + 1)
    )
    curve = Curve(first, log_mu, std_error, source).closed()
    return Graduation((curve.above(below) if below else curve).to_frame(), parameters, freedom)


def _warn(message: str) -> None:
    warnings.warn(message, MortalityLabWarning, stacklevel=3)
