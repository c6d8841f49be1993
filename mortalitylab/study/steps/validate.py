"""The step that is the gate: each table's checks, and the change since the last published run."""

from dataclasses import dataclass
from typing import cast

import polars as pl

from mortalitylab.errors import ConvergenceError
from mortalitylab.graduation.gate import Check, check_rows, run_checks
from mortalitylab.graduation.result import Graduation
from mortalitylab.groups import GroupKey, describe_group, split
from mortalitylab.ingest.tables.read import TableSet
from mortalitylab.mortality.model import AgeBasis
from mortalitylab.study.history import change_guard
from mortalitylab.study.history.provenance import TABLE_ROWS_FILE, Baseline, study_digest
from mortalitylab.study.job import Job, log
from mortalitylab.study.steps import schemas
from mortalitylab.study.steps.analyse import Analysis
from mortalitylab.study.steps.graduate import Attempt
from mortalitylab.study.steps.ingest import Exposure


@dataclass(frozen=True)
class Verdict:
    """The tables, and what the gate made of them."""

    rows: dict[str, list[pl.DataFrame]]  # by warehouse table
    failures: list[str]
    tables: TableSet | None  # only if there are some, and every check passed
    graduations: dict[GroupKey, Graduation]
    accepted_change: bool


def validate(
    job: Job,
    exposure: Exposure,
    analysis: Analysis,
    attempts: list[Attempt],
    baseline: Baseline | None,
) -> Verdict:
    """Check each table, complete those whose rates make one, and apply the change guard."""
    log.info("Validating")
    by, basis = job.study.study.by, cast(AgeBasis, exposure.age_basis)
    checks = [
        (key, Check("projection", None, None, "fail", str(error).rstrip(".")))
        for key, error in analysis.failures.items()
    ]
    rows, tables, graduations = {}, {}, {}
    others: dict[str, list[pl.DataFrame]] = {"fits": [], "rates_by_year": []}
    for attempt in attempts:
        group, result = attempt.group, attempt.result
        found = run_checks(result, attempt.cells, attempt.ages, job.study.validation)
        checks += [(group.key, check) for check in found]
        if isinstance(result, ConvergenceError):
            continue
        failed = {check.name for check in found if check.outcome == "fail"}
        rates = result.rates.with_columns(policy_year=pl.lit(None, pl.Int64))
        if "rates" not in failed:
            name = f"{job.study.name} {group.name}".strip()
            tables[group.key] = result.to_table(
                name=name, age_basis=basis, base_year=exposure.base_year
            )
            graduations[group.key], rates = result, result.to_frame()
        if not failed:
            schemas.VALIDATED_TABLE.validate(rates)
        year = pl.lit(result.base_year or exposure.base_year, pl.Float64)
        rows[group.key] = group.labelled(
            rates.with_columns(age_basis=pl.lit(basis), base_year=year)
        )
        others["fits"].append(group.labelled(result.parameters))
        if job.study.graduation.by_year and result.surface is not None:
            surface = result.surface.with_columns(model=pl.lit("whittaker"))
            others["rates_by_year"].append(group.labelled(surface))

    changes = _guard(job, exposure, rows, baseline) if baseline else []
    failures = []
    for key, check in checks + changes:
        subject = f"{describe_group(by, key)}: " if key else ""
        if check.outcome == "fail":
            failures.append(f"{subject}{check.name}: {check.detail}.")
        elif check.outcome == "warn":
            job.notes.append(f"{subject}The {check.name} check warns: {check.detail}.")
    return Verdict(
        {
            "life_table": list(rows.values()),
            "checks": [_check_rows(by, checks + changes)],
            **others,
        },
        failures,
        TableSet(by, tables) if tables and not failures else None,
        graduations,
        job.accept_change and any(check.outcome == "warn" for _, check in changes),
    )


def _guard(
    job: Job,
    exposure: Exposure,
    tables: dict[GroupKey, pl.DataFrame],
    baseline: Baseline,
) -> list[tuple[GroupKey, Check]]:
    scope = job.study.study
    measures = change_guard.volume_changes(
        baseline.volume, exposure.volume, open_ended=scope.end is None
    )
    if not measures:
        job.notes.append(
            f"Run {baseline.run_id} observed another period, so volumes are not compared."
        )
    if baseline.volume.by == scope.by and (baseline.files / TABLE_ROWS_FILE).exists():
        before = dict(
            split(pl.read_parquet(baseline.files / TABLE_ROWS_FILE, glob=False), scope.by)
        )
        for group in exposure.groups:
            if group.key in before and group.key in tables:
                level = change_guard.levels(group.cells, before[group.key], tables[group.key])
                measures.setdefault(group.key, {})["the table's level"] = level
    excuse = None
    if job.accept_change:
        excuse = "the change was accepted"
    elif study_digest(job.study) != baseline.study_digest:
        excuse = "the study itself has changed"
    limit = job.study.validation.max_change
    return [
        (key, change_guard.judge(each, limit, baseline.run_id, excuse))
        for key, each in measures.items()
    ]


def _check_rows(by: tuple[str, ...], checks: list[tuple[GroupKey, Check]]) -> pl.DataFrame:
    keys = [key or (None,) * len(by) for key, _ in checks]  # a check of the whole study has none
    labels = [pl.Series(name, [key[n] for key in keys], pl.String) for n, name in enumerate(by)]
    return pl.DataFrame([*labels, *check_rows(check for _, check in checks)])
