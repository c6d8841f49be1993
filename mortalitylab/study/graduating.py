"""The steps that graduate each group's table and put it through the gate."""

import warnings
from dataclasses import asdict, dataclass
from typing import cast

import polars as pl

from mortalitylab.errors import ConvergenceError, MortalityLabWarning
from mortalitylab.graduation.gate import check_table
from mortalitylab.graduation.graduate import Graduation, fitted_ages, graduate_cells
from mortalitylab.ingest.tables import GroupKey, TableSet
from mortalitylab.mortality.model import AgeBasis
from mortalitylab.mortality.table import LifeTable
from mortalitylab.study import contracts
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


@dataclass(frozen=True)
class Verdict:
    """The tables and what the gate made of them, in one frame for each group."""

    life_table: list[pl.DataFrame]
    fits: list[pl.DataFrame]
    checks: list[pl.DataFrame]
    failures: list[str]
    tables: TableSet | None  # only if every one passed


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


def validate(job: Job, exposure: Exposure, attempts: list[Attempt]) -> Verdict:
    """Check each table, and complete those whose rates make one."""
    log.info("Validating")
    rows, fits, outcomes, failures = [], [], [], []
    tables: dict[GroupKey, LifeTable] = {}
    for attempt in attempts:
        group, result = attempt.group, attempt.result
        checks = check_table(result, attempt.cells, attempt.ages, job.study.validation)
        outcomes.append(group.labelled(pl.DataFrame(map(asdict, checks), schema=_CHECKS)))
        subject = f"{group.name}: " if group.name else ""
        failed = [check for check in checks if check.outcome == "fail"]
        failures += [f"{subject}{check.name}: {check.detail}." for check in failed]
        job.notes.extend(
            f"{subject}The {check.name} test warns: {check.detail}."
            for check in checks
            if check.outcome == "warn"
        )
        if isinstance(result, ConvergenceError):
            continue
        rates = result.rates.with_columns(
            policy_year=pl.lit(None, pl.Int32),
            age_basis=pl.lit(exposure.age_basis),
            base_year=pl.lit(exposure.base_year, pl.Float64),
        )
        if "rates" not in (check.name for check in failed):
            tables[group.key] = LifeTable(
                rates["q"],
                rates["age"][0],
                name=f"{subject}{job.study.name}",
                age_basis=cast(AgeBasis, exposure.age_basis),
                base_year=exposure.base_year,
            )
            rates = rates.hstack(tables[group.key].to_frame().select("l", "e"))
        if not failed:
            contracts.VALIDATED_TABLE.validate(rates)
        rows.append(group.labelled(rates))
        fits.append(group.labelled(result.parameters))
    passed = None if failures else TableSet(job.study.study.by, tables)
    return Verdict(rows, fits, outcomes, failures, passed)


_CHECKS = pl.Schema(
    {
        "name": pl.String(),
        "statistic": pl.Float64(),
        "p_value": pl.Float64(),
        "outcome": pl.String(),
        "detail": pl.String(),
    }
)
