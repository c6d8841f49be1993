"""Checking a study and its inputs, with every problem gathered and nothing stored."""

import uuid
from dataclasses import dataclass, field
from pathlib import Path

import polars as pl

from mortalitylab.diagnostics import grouped
from mortalitylab.ingest.partitions.parts import Partitions
from mortalitylab.ingest.records.read import Records
from mortalitylab.ingest.sources.lookup import Sources
from mortalitylab.portfolios.uncertainty import UncertaintyOptions
from mortalitylab.study.alerts import check_recipients
from mortalitylab.study.config.layers import urls_of
from mortalitylab.study.config.study import Study, read_study
from mortalitylab.study.guard.baseline import read_history
from mortalitylab.study.history.lookup import default_folder
from mortalitylab.study.history.pending import waiting_runs
from mortalitylab.study.runner import evaluate
from mortalitylab.study.steps.collect import diagnostics_of
from mortalitylab.study.steps.exposure import Exposure, exposure
from mortalitylab.study.steps.ingest import Ingested, ingest
from mortalitylab.study.steps.preflight import gathering, preflight
from mortalitylab.study.steps.result import StepResult
from mortalitylab.warehouse.connections import reporting_faults, workspace
from mortalitylab.warehouse.folder import Folder
from mortalitylab.warehouse.statements import Connection, fetch_frame


@dataclass
class Findings:
    """What a check found."""

    problems: list[str] = field(default_factory=list)  # each would stop a run
    warnings: list[str] = field(default_factory=list)
    would_fail: bool = False  # the validation, as opposed to being refused
    lines: list[str] = field(default_factory=list)  # where the rows of each file went
    tables: list[pl.DataFrame] = field(default_factory=list)  # counts by status, and by year


def check_study(path: Path) -> Findings:
    """Run every step but publishing, so that no input can pass here and be refused by a run.

    A mistake in the study file itself is raised.
    """
    study, findings = read_study(path), Findings()
    sources = Sources(path.parent, urls=urls_of(path))
    spill = study.resources.spill_folder
    own_spill = path.parent / spill / f"mortalitylab-{uuid.uuid4().hex}" if spill else None
    data, results = None, list[StepResult]()
    with reporting_faults():
        inputs = preflight(study, sources, folder := Folder(default_folder(path, study.name)))
        with gathering(findings.problems):
            waiting_runs(folder)  # a run refuses a damaged one
        with workspace(study.resources, own_spill) as connection, gathering(findings.problems):
            partitions = Partitions(connection, study.resources)
            results.append(
                read := ingest(study.data, study.study, sources, partitions, lenient=True)
            )
            if data := _count(study, read, findings):
                results.append(data.result)
        findings.problems += inputs.problems
        results.append(inputs)
        findings.lines += [
            f"{file.name}: {file.rows.height:,} rows to value, {file.rejects.height:,} rejected"
            for file in (book.in_force for book in inputs.books.values())
        ]
        if data and not findings.problems:
            with gathering(findings.problems):
                # Intervals take time, and can refuse nothing.
                quick = study.model_copy(update={"uncertainty": UncertaintyOptions(draws=0)})
                results += evaluate(quick, inputs, data, read_history(folder))
    diagnostics = diagnostics_of(results)
    diagnostics.extend(check_recipients(path))
    findings.warnings += grouped(diagnostics)
    findings.would_fail = bool(grouped(diagnostics, "error"))
    findings.warnings += [
        f"A run would fail validation. {failure}" for failure in grouped(diagnostics, "error")
    ]
    return findings


def _count(study: Study, read: Ingested, findings: Findings) -> Exposure | None:
    """Add the counts of rows, statuses and years, and return the cells."""
    records, connection = read.records, read.partitions.connection
    counts = records.counts
    findings.problems += records.problems
    findings.lines += [
        f"{study.data.path} ({records.shape.kind}): {counts.read:,} rows read = {counts.kept:,} "
        f"kept + {counts.rejected:,} rejected + {counts.outside:,} outside the study",
        *records.notes,
    ]
    if not counts.kept:
        return None
    if records.shape.kind != "grouped":
        if connection.execute("FROM kept WHERE status IS NULL LIMIT 1").fetchall():
            return None  # until every status is mapped, any count of events would mislead
        by_status = "SELECT status::VARCHAR AS status, count(*) AS rows FROM kept"
        findings.tables.append(fetch_frame(connection, f"{by_status} GROUP BY ALL ORDER BY ALL"))
    data = exposure(
        read,
        with_stays=study.analysis.needs_stays,
        prescribed=study.graduation.definition.cells,
    )
    if not data.cells["year"].has_nulls():
        findings.tables.append(_by_year(connection, records, data.cells))
    return data


def _by_year(connection: Connection, records: Records, cells: pl.DataFrame) -> pl.DataFrame:
    """Exposure, the studied events, and the exits by each other cause."""
    years = cells.group_by("year").agg(exposure=pl.sum("central_exposure"), events=pl.sum("events"))
    years = years.sort("year").with_columns(pl.col("events").round().cast(pl.Int64))
    if records.shape.kind != "census":
        return years
    exits = connection.execute(
        "SELECT status::VARCHAR, histogram(year(exit_date)) FROM kept "
        "WHERE status NOT IN ('active', ?) AND exit_date <= observed_until "
        "GROUP BY ALL ORDER BY ALL",
        [records.scope.decrement],
    ).fetchall()
    columns = [
        pl.Series(f"{status} exits", [by_year.get(year, 0) for year in years["year"]])
        for status, by_year in exits
    ]
    return years.hstack(columns).rename({"events": f"{records.scope.decrement} events"})
