"""The step that is the gate: each table's checks, and the change since the last published run."""

from dataclasses import asdict, dataclass
from typing import cast

import polars as pl

from mortalitylab.errors import ConvergenceError
from mortalitylab.graduation.gate import Check, check_table
from mortalitylab.graduation.graduate import Graduation
from mortalitylab.ingest.tables import GroupKey, TableSet, describe_group, split
from mortalitylab.mortality.model import AgeBasis
from mortalitylab.mortality.table import LifeTable
from mortalitylab.study import contracts, guard
from mortalitylab.study.graduating import Attempt
from mortalitylab.study.job import Job, log
from mortalitylab.study.provenance import TABLE_ROWS_FILE, Baseline, study_digest
from mortalitylab.study.reading import Exposure


@dataclass(frozen=True)
class Verdict:
    """The tables and what the gate made of them, in one frame for each group."""

    life_table: list[pl.DataFrame]
    fits: list[pl.DataFrame]
    checks: list[pl.DataFrame]
    failures: list[str]
    tables: TableSet | None  # only if there are some, and every check passed
    accepted_change: bool


def validate(
    job: Job,
    exposure: Exposure,
    attempts: list[Attempt],
    volume: guard.Volume,
    baseline: Baseline | None,
) -> Verdict:
    """Check each table, complete those whose rates make one, and apply the change guard."""
    log.info("Validating")
    by, checks, rows, fits, tables = job.study.study.by, [], {}, [], {}
    for attempt in attempts:
        group, result = attempt.group, attempt.result
        found = check_table(result, attempt.cells, attempt.ages, job.study.validation)
        checks += [(group.key, check) for check in found]
        if isinstance(result, ConvergenceError):
            continue
        failed = {check.name for check in found if check.outcome == "fail"}
        rates = _with_facts(result, exposure)
        if "rates" not in failed:
            tables[group.key] = _table(rates, f"{job.study.name} {group.name}".strip(), exposure)
            rates = rates.hstack(tables[group.key].to_frame().select("l", "e"))
        if not failed:
            contracts.VALIDATED_TABLE.validate(rates)
        rows[group.key] = group.labelled(rates)
        fits.append(group.labelled(result.parameters))

    changes = _guard(job, exposure, rows, volume, baseline) if baseline else []
    failures = []
    for key, check in checks + changes:
        subject = f"{describe_group(by, key)}: " if key else ""
        if check.outcome == "fail":
            failures.append(f"{subject}{check.name}: {check.detail}.")
        elif check.outcome == "warn":
            job.notes.append(f"{subject}The {check.name} check warns: {check.detail}.")
    return Verdict(
        list(rows.values()),
        fits,
        [_check_row(by, key, check) for key, check in checks + changes],
        failures,
        TableSet(by, tables) if tables and not failures else None,
        job.accept_change and any(check.outcome == "warn" for _, check in changes),
    )


def _with_facts(graduation: Graduation, exposure: Exposure) -> pl.DataFrame:
    return graduation.rates.with_columns(
        policy_year=pl.lit(None, pl.Int32),
        age_basis=pl.lit(exposure.age_basis),
        base_year=pl.lit(exposure.base_year, pl.Float64),
    )


def _table(rates: pl.DataFrame, name: str, exposure: Exposure) -> LifeTable:
    basis = cast(AgeBasis, exposure.age_basis)
    return LifeTable(
        rates["q"], rates["age"][0], name=name, age_basis=basis, base_year=exposure.base_year
    )


def _guard(
    job: Job,
    exposure: Exposure,
    tables: dict[GroupKey, pl.DataFrame],
    volume: guard.Volume,
    baseline: Baseline,
) -> list[tuple[GroupKey, Check]]:
    scope = job.study.study
    measures = guard.volume_changes(baseline.volume, volume, open_ended=scope.end is None)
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
                level = guard.levels(group.cells, before[group.key], tables[group.key])
                measures.setdefault(group.key, {})["the table's level"] = level
    excuse = None
    if job.accept_change:
        excuse = "the change was accepted"
    elif study_digest(job.study) != baseline.study_digest:
        excuse = "the study itself has changed"
    limit = job.study.validation.max_change
    return [
        (key, guard.judge(each, limit, baseline.run_id, excuse)) for key, each in measures.items()
    ]


def _check_row(by: tuple[str, ...], key: GroupKey, check: Check) -> pl.DataFrame:
    schema = dict.fromkeys((*by, *asdict(check)), pl.String) | dict.fromkeys(
        ("statistic", "p_value"), pl.Float64
    )
    labels = key or (None,) * len(by)  # a check of the whole study
    return pl.DataFrame([(*labels, *asdict(check).values())], pl.Schema(schema), orient="row")
