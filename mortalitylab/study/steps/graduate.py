"""The step that graduates each group's table."""

from dataclasses import dataclass

import polars as pl

from mortalitylab.errors import ConvergenceError, InputError
from mortalitylab.graduation.graduate import fitted_ages, graduate_cells
from mortalitylab.graduation.result import Graduation
from mortalitylab.ingest.tables.read import Table
from mortalitylab.mortality.select import SelectTable
from mortalitylab.study.config.standards import suited
from mortalitylab.study.group_data import Group
from mortalitylab.study.job import Job, log, noting
from mortalitylab.study.steps.ingest import Exposure, Inputs


@dataclass(frozen=True)
class Attempt:
    """One group's graduation, or why there is none."""

    group: Group
    cells: pl.DataFrame  # by age, and any second clock of the method
    ages: tuple[int, int]
    result: Graduation | ConvergenceError


def graduate(job: Job, inputs: Inputs, exposure: Exposure) -> list[Attempt]:
    """Graduate each group. A fit that does not converge is the gate's to report."""
    log.info("Graduating (%s)", job.study.graduation.method)
    attempts = []
    for group in exposure.groups:
        with noting(job.notes):
            tables = _standards(inputs, group, exposure.age_basis)
        with noting(job.notes, group.name):
            attempts.append(_attempt(job, group, tables))
    return attempts


def _standards(inputs: Inputs, group: Group, age_basis: str) -> dict[str, Table]:
    labels, tables = dict(zip(group.scope.by, group.key, strict=True)), {}
    for key, choices in inputs.standards.for_graduation.items():
        table = choices.for_group(labels, f"graduation.{key}")
        usable = key == "below" or not group.cells["policy_year"].has_nulls()
        tables[key] = suited(table, f"graduation.{key}", age_basis, usable)
    return tables


def _attempt(job: Job, group: Group, tables: dict[str, Table]) -> Attempt:
    options, below, standard = job.study.graduation, tables.get("below"), tables.get("standard")
    if options.clock and group.cells[options.clock].has_nulls():
        raise InputError(
            f"graduation.{'by_year' if options.by_year else 'select_years'} needs a "
            f"{options.clock} in the cells. A census with issue dates and birthday ages gives "
            "policy years with study.policy_years = true."
        )
    leans_on_select = options.method == "credibility" and isinstance(standard, SelectTable)
    clock = "policy_year" if leans_on_select else options.clock
    cells = group.totals_by("age", *([clock] if clock else []))
    lives = group.lives if group.scope.weight == "count" else None
    result: Graduation | ConvergenceError
    try:
        result = graduate_cells(cells, lives, options, below, standard=standard)
    except ConvergenceError as error:
        result = error
    return Attempt(group, cells, fitted_ages(cells, options), result)
