"""Checking a study and its inputs, with every problem gathered and nothing stored."""

import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import polars as pl

from mortalitylab.errors import InputError
from mortalitylab.groups import ByGroup, describe_group
from mortalitylab.ingest.parsing.fields import label_columns
from mortalitylab.ingest.parsing.rejects import describe
from mortalitylab.ingest.partitions.parts import Partitions
from mortalitylab.ingest.records.in_force import InForceFile
from mortalitylab.ingest.records.read import Records, read_records
from mortalitylab.study.analysis.data_quality import symptoms
from mortalitylab.study.config.study import Study, read_study
from mortalitylab.study.job import noting
from mortalitylab.study.steps.exposure import count
from mortalitylab.study.steps.ingest import book_readers, standards_of
from mortalitylab.warehouse.connections import reporting_faults, workspace
from mortalitylab.warehouse.statements import Connection, fetch_frame


@dataclass
class Findings:
    """What a check found."""

    problems: list[str] = field(default_factory=list)  # each would stop a run
    warnings: list[str] = field(default_factory=list)
    lines: list[str] = field(default_factory=list)  # where the rows of each file went
    tables: list[pl.DataFrame] = field(default_factory=list)  # counts by status, and by year


def check_study(path: Path) -> Findings:
    """Read all that a run would read. A mistake in the study file itself is raised."""
    study, findings = read_study(path), Findings()

    @contextmanager
    def going_on() -> Iterator[None]:
        try:
            yield
        except InputError as error:
            findings.problems.append(str(error))

    cells = None
    spill = study.resources.spill_folder
    own_spill = path.parent / spill / f"mortalitylab-{uuid.uuid4().hex}" if spill else None
    with (
        reporting_faults(),
        workspace(study.resources, own_spill) as connection,
        noting(findings.warnings),
    ):
        with going_on():
            parts = Partitions(connection, study.resources)
            records = read_records(
                connection, study.data, study.study, path.parent, lenient=True, parts=parts
            )
            findings.problems += records.problems
            cells = _count(parts, study, records, findings)
        with going_on():
            standards_of(study, path.parent)
        for table, read in book_readers(study, path.parent).items():
            with going_on():
                in_force = read().in_force
                _count_in_force(in_force, findings)
                basis = study.valuation if table == "valuation" else study.pension
                if basis and not basis.table and cells is not None:
                    findings.warnings += _beyond_the_groups(in_force, study.study.by, cells)
    return findings


def _count(
    parts: Partitions, study: Study, records: Records, findings: Findings
) -> pl.DataFrame | None:
    """Add the counts and the signs of a bad extract, and return the cells."""
    connection, counts = parts.connection, records.counts
    findings.lines += [
        f"{study.data.path} ({records.shape.kind}): {counts.read:,} rows read = {counts.kept:,} "
        f"kept + {counts.rejected:,} rejected + {counts.outside:,} outside the study",
        *records.notes,
    ]
    if not counts.kept:
        return None
    cells = count(parts, records).cells
    if records.shape.kind != "grouped":
        if connection.execute("FROM kept WHERE status IS NULL LIMIT 1").fetchall():
            return cells  # until every status is mapped, any count of events would mislead
        by_status = "SELECT status::VARCHAR AS status, count(*) AS rows FROM kept"
        findings.tables.append(fetch_frame(connection, f"{by_status} GROUP BY ALL ORDER BY ALL"))
    if not cells["year"].has_nulls():
        findings.tables.append(_by_year(connection, records, cells))
    findings.warnings += symptoms(connection, records, cells)
    return cells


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


def _count_in_force(in_force: InForceFile, findings: Findings) -> None:
    rejects = in_force.rejects
    findings.lines.append(
        f"{in_force.name}: {in_force.rows.height:,} rows to value, {rejects.height:,} rejected"
    )
    if rejects.height:
        findings.warnings.append(
            f"Rows rejected from {in_force.name}: {rejects.height:,}.\n{describe(rejects)}"
        )


def _beyond_the_groups(
    in_force: InForceFile, by: tuple[str, ...], cells: pl.DataFrame
) -> list[str]:
    if not by:
        return []
    groups = ByGroup(dict.fromkeys(cells.select(label_columns(len(by))).unique().rows()))
    held = in_force.rows.group_by(map(in_force.column_of, by)).agg(pl.len(), pl.min("line"))
    return [
        f"{in_force.name}, line {line}: the study builds no table for {describe_group(by, key)} "
        f"(rows: {rows:,})."
        for *key, rows, line in held.sort("line").rows()
        if tuple(key) not in groups
    ][:10]
