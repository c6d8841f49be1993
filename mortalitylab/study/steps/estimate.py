"""The step that estimates: survival curves, crude rates and laws for each group."""

import warnings
from dataclasses import dataclass

import numpy as np
import polars as pl

from mortalitylab.errors import ConvergenceError, MortalityLabWarning
from mortalitylab.estimation.crude import crude_rates
from mortalitylab.estimation.events import EventTable
from mortalitylab.estimation.parametric.likelihood import LAWS, fit_law
from mortalitylab.estimation.survival import kaplan_meier, nelson_aalen
from mortalitylab.study.analysis.data_quality import banded_ages, short_years
from mortalitylab.study.group_data import Group
from mortalitylab.study.job import Job, log, noting
from mortalitylab.study.steps.ingest import Exposure


@dataclass(frozen=True)
class Estimates:
    """Rows for three tables, in one frame for each group that has any."""

    survival: list[pl.DataFrame]
    crude_rates: list[pl.DataFrame]
    fits: list[pl.DataFrame]


def estimate(job: Job, exposure: Exposure) -> Estimates:
    """Estimate each group. A law that does not converge is left out, with a warning."""
    log.info("Estimating")
    scope, estimates = job.study.study, Estimates([], [], [])
    cells = pl.concat(group.cells for group in exposure.groups)
    if not any(group.lives for group in exposure.groups):
        job.notes.extend(banded_ages(cells))
    job.notes.extend(short_years(cells, scope.decrement))
    for group in exposure.groups:
        with noting(job.notes, group.name):
            estimates.crude_rates.append(group.labelled(_crude_rates(group)))
            if group.lives:
                estimates.survival.append(group.labelled(_curves(group.lives, scope.from_age)))
            for law in LAWS if scope.decrement == "death" else ():
                # The law that graduates is shown as it was fitted for the table.
                if job.study.graduation.method in (law, "best_law"):
                    continue
                cells = group.cells.select("age", deaths="events", exposure="central_exposure")
                try:
                    fit = fit_law(group.lives or cells, law).to_frame()
                except ConvergenceError as error:
                    warnings.warn(f"{error} It is not in fits.", MortalityLabWarning, stacklevel=1)
                else:
                    fitted_to = pl.lit(f"{'lives' if group.lives else 'cells'} at all ages")
                    estimates.fits.append(group.labelled(fit.with_columns(fitted_to=fitted_to)))
    return estimates


def _crude_rates(group: Group) -> pl.DataFrame:
    by_policy_year = group.scope.decrement != "death" and not group.cells["policy_year"].has_nulls()
    totals = group.totals_by("policy_year" if by_policy_year else "age")
    initial = totals["initial"] if group.scope.method != "exact" else None
    rates = crude_rates(totals["deaths"], totals["exposure"], initial_exposure=initial)
    return totals.drop("deaths", "exposure", "initial").hstack(rates)


def _curves(lives: EventTable, from_age: float | None) -> pl.DataFrame:
    start = max(lives.age[0], from_age or 0)
    if start >= lives.age[-1]:
        warnings.warn(
            f"Nobody was observed after study.from_age, {start:g}, so there is no survival curve.",
            MortalityLabWarning,
            stacklevel=1,
        )
    whole = np.arange(np.floor(start) + 1, np.floor(lives.age[-1]) + 1)
    ages = np.union1d(whole, lives.age[(lives.events > 0) & (lives.age > start)])
    hazard = nelson_aalen(lives, ages=ages, from_age=from_age).select("^na.*$")
    curves = kaplan_meier(lives, ages=ages, from_age=from_age).hstack(hazard)
    return curves.cast({"at_risk": pl.Int64, "events": pl.Int64})
