"""Reading the study's data into the view `kept`, with every other row accounted for."""

import datetime as dt
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from mortalitylab.errors import InputError, MortalityLabWarning
from mortalitylab.estimation.events import TIE_TOLERANCE
from mortalitylab.ingest.fields import Layout, label_columns, label_fields
from mortalitylab.ingest.files import InputFile
from mortalitylab.ingest.kinds import Shape, shape_of
from mortalitylab.ingest.options import DataOptions, Scope
from mortalitylab.ingest.rejects import describe, enforce_limit, staged_rejects
from mortalitylab.ingest.staging import Plan, stage
from mortalitylab.ingest.statuses import refuse_unmapped, status_map, status_sql
from mortalitylab.warehouse.statements import Connection, identifier, leading, run_file

OLDEST_AGE = 130

_RECORD_COLUMNS = {
    "census": "id, birth_date, issue_date, entry_date, exit_date, issue_age, status, amount",
    "spells": "id, entry_age, exit_age, status, amount",
    "grouped": "age, policy_year, year, deaths, exposure",
}

# A record's own period, as numbers, whatever the study observes of it.
_PERIODS = {
    "census": {
        "begins": "greatest(issue_date, entry_date) - DATE '1970-01-01'",
        "ends": "exit_date - DATE '1970-01-01'",
    },
    "spells": {"begins": "entry_age", "ends": "exit_age"},
}


@dataclass(frozen=True)
class RowCounts:
    """Where each row of the data went."""

    kept: int
    rejected: int
    outside: int

    @property
    def read(self) -> int:
        """Every row."""
        return self.kept + self.rejected + self.outside


@dataclass(frozen=True)
class Records:
    """The data of a study, whose good rows are in the connection's view `kept`."""

    shape: Shape
    scope: Scope
    files: list[InputFile]
    counts: RowCounts
    rejects: pl.DataFrame

    @property
    def age_basis(self) -> str:
        """The basis of the ages in the cells, and so of the table."""
        return "exact" if self.shape.age == "birthday" else self.scope.age_basis

    @property
    def query(self) -> str:
        """SQL for the kept rows as users see them."""
        labels = self.scope.labels
        named = (
            f"{column} AS {identifier(label)}"
            for column, label in zip(label_columns(len(labels)), labels, strict=True)
        )
        return f"SELECT {leading(named)} {_RECORD_COLUMNS[self.shape.kind]} FROM memory.main.kept"


def sql_parameters(shape: Shape, scope: Scope) -> dict[str, object]:
    """The values that the ingest and exposure files bind."""
    return {
        "start": scope.start or dt.date(1000, 1, 1),
        "end": scope.end or dt.date(9998, 12, 31),
        "excluded": list(scope.exclude_years),
        "decrement": scope.decrement,
        "birthday_ages": shape.age == "birthday",
        "age_basis": scope.age_basis,
        "policy_years": shape.policy_years,
        "exit_days": int(scope.count_exit_day),
        "oldest_age": OLDEST_AGE,
        "tie": TIE_TOLERANCE,
    }


def read_records(connection: Connection, data: DataOptions, scope: Scope, folder: Path) -> Records:
    """Read and check a census, spells or grouped data, whose path is relative to `folder`."""
    statuses = status_map(data.status)

    def plan_for(layout: Layout) -> Plan:
        shape = shape_of(layout, scope, data.kind)
        return Plan(
            fields=[*shape.fields, *label_fields(scope.by, scope.factors)],
            rules=f"ingest/{shape.kind}",
            parameters=sql_parameters(shape, scope),
            fragments={"status": status_sql("status", statuses)},
            where=data.where,
        )

    files, layout = stage(connection, data.path, folder, data.columns, "data.columns", plan_for)
    shape = shape_of(layout, scope, data.kind)
    if shape.kind != "grouped":
        _check_decrement(scope, statuses)
        refuse_unmapped(connection)
        run_file(connection, "ingest/overlaps", {"tie": TIE_TOLERANCE}, **_PERIODS[shape.kind])
    if layout.has("life_id"):
        _warn("life_id is not used in this version: each policy counts as a life.")
    run_file(connection, "ingest/kept")

    rejects = staged_rejects(connection)
    tally = run_file(connection, "ingest/tally").row(0, named=True)
    totals = {
        "rows": (rejects.height, rejects.height + tally["good_rows"]),
        "events": (tally["rejected_events"], tally["events"]),
        "exposure" if shape.kind == "grouped" else "amount": (
            tally["rejected_size"],
            tally["size"],
        ),
    }
    enforce_limit(data.path, rejects, totals, data.max_rejected, "data.max_rejected")
    counts = RowCounts(tally["kept"], rejects.height, tally["outside"])
    if not counts.kept:
        raise InputError(
            f"No row of {data.path} is in the study: {counts.read:,} read, {counts.rejected:,} "
            f"rejected, {counts.outside:,} outside it. Check study.start, study.end and data.where."
        )
    if counts.rejected:
        _warn(f"Rows rejected from {data.path}: {counts.rejected:,}.\n{describe(rejects)}")
    if tally["undecided"]:
        _warn(
            f"Rows outside the study because a blank left data.where neither true nor false: "
            f"{tally['undecided']:,}. To keep them, add OR ... IS NULL."
        )
    return Records(shape, scope, files, counts, rejects)


def _check_decrement(scope: Scope, statuses: Mapping[str, str]) -> None:
    if scope.decrement not in statuses.values():
        raise InputError(
            f"study.decrement is {scope.decrement!r}, which is no status. Add it to data.status, "
            f"or choose from: {', '.join(sorted(set(statuses.values()) - {'active'}))}."
        )


def _warn(message: str) -> None:
    warnings.warn(message, MortalityLabWarning, stacklevel=3)
