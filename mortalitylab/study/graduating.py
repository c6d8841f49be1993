"""The step that graduates each group's table."""

import warnings
from dataclasses import dataclass

import polars as pl

from mortalitylab.errors import ConvergenceError, MortalityLabWarning
from mortalitylab.graduation.graduate import Graduation, fitted_ages, graduate_cells
from mortalitylab.ingest.tables import TableSet
from mortalitylab.mortality.table import LifeTable
from mortalitylab.study.groups import Group
from mortalitylab.study.job import Job, log, noting
from mortalitylab.study.reading import Exposure, Inputs


@dataclass(frozen=True)
class Attempt:
    """One group's graduation, or why there is none."""

    group: Group
    cells: pl.DataFrame  # by age
    ages: tuple[int, int]
    result: Graduation | ConvergenceError


def graduate(job: Job, inputs: Inputs, exposure: Exposure) -> list[Attempt]:
    """Graduate each group. A fit that does not converge is the gate's to report."""
    options, attempts = job.study.graduation, []
    log.info("Graduating (%s)", options.method)
    for group in exposure.groups:
        cells = group.totals_by("age")
        lives = group.lives if group.scope.weight == "count" else None
        with noting(job.notes, group.name):
            below = _table_below(inputs.below, group, exposure.age_basis)
            result: Graduation | ConvergenceError
            try:
                result = graduate_cells(cells, lives, options, below)
            except ConvergenceError as error:
                result = error
        attempts.append(Attempt(group, cells, fitted_ages(cells, options), result))
    return attempts


def _table_below(tables: TableSet | None, group: Group, age_basis: str) -> LifeTable | None:
    if tables is None:
        return None
    table = tables.for_group(dict(zip(group.scope.by, group.key, strict=True)), "graduation.below")
    if table.age_basis not in (None, age_basis):
        warnings.warn(
            f"graduation.below is on {table.age_basis} ages and the study on {age_basis} ages.",
            MortalityLabWarning,
            stacklevel=1,
        )
    return table if isinstance(table, LifeTable) else table.ultimate
