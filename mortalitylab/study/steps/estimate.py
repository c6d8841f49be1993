"""The step that estimates: survival curves, crude rates and laws for each group."""

import numpy as np
import polars as pl

from mortalitylab.diagnostics import Diagnostics
from mortalitylab.errors import ConvergenceError
from mortalitylab.estimation.events import EventTable
from mortalitylab.estimation.parametric.likelihood import LAWS, fit_law
from mortalitylab.estimation.survival import kaplan_meier, nelson_aalen
from mortalitylab.graduation.options import GraduationOptions
from mortalitylab.groups import split
from mortalitylab.ingest.parsing.fields import label_columns
from mortalitylab.study.analysis.crude import crude_rates_of
from mortalitylab.study.group_data import Group
from mortalitylab.study.steps.exposure import Exposure
from mortalitylab.study.steps.result import StepResult, log


def estimate(graduation: GraduationOptions, exposure: Exposure) -> StepResult:
    """Estimate each group. A law that does not converge is left out, with a note."""
    log.info("Estimating")
    scope, estimates = exposure.scope, StepResult()
    timing = exposure.frames.get("timing")
    timings = {} if timing is None else dict(split(timing, label_columns(len(scope.by))))
    # The law that graduates is shown as it was fitted for the table.
    laws = [law for law in LAWS if graduation.method not in (law, "best_law")]
    if scope.decrement != "death":
        laws = []
    for group in exposure.groups:
        diagnostics = estimates.diagnostics.about(group.name)
        estimates.tables["crude_rates"].append(
            group.labelled(crude_rates_of(group, timings.get(group.key), diagnostics))
        )
        if lives := exposure.lives.get(group.key):
            estimates.tables["survival"].append(
                group.labelled(_curves(lives, scope.from_age, diagnostics))
            )
        for law in laws:
            try:
                estimates.tables["fits"].append(group.labelled(_fitted(law, group)))
            except ConvergenceError as error:
                diagnostics.note("law_not_fitted", f"{error} It is not in fits.")
    return estimates


def _fitted(law: str, group: Group) -> pl.DataFrame:
    cells = group.cells.select("age", deaths="events", exposure="central_exposure")
    fitted_to = f"{'lives' if group.lives else 'cells'} at all ages"
    return fit_law(group.lives or cells, law).to_frame().with_columns(fitted_to=pl.lit(fitted_to))


def _curves(lives: EventTable, from_age: float | None, diagnostics: Diagnostics) -> pl.DataFrame:
    start = max(lives.age[0], from_age or 0)
    if start >= lives.age[-1]:
        diagnostics.warn(
            "no_survival_curve",
            f"Nobody was observed after study.from_age, {start:g}, so there is no survival curve.",
        )
    whole = np.arange(np.floor(start) + 1, np.floor(lives.age[-1]) + 1)
    ages = np.union1d(whole, lives.age[(lives.events > 0) & (lives.age > start)])
    hazard = nelson_aalen(lives, ages=ages, from_age=from_age, _diagnostics=diagnostics).select(
        "^na.*$"
    )
    curves = kaplan_meier(lives, ages=ages, from_age=from_age, _diagnostics=diagnostics).hstack(
        hazard
    )
    return curves.cast({"at_risk": pl.Int64, "events": pl.Int64})
