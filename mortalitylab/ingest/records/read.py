"""Reading the study's data into the view `kept`, with every other row accounted for."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import polars as pl

from mortalitylab.errors import InputError
from mortalitylab.estimation.events import TIE_TOLERANCE
from mortalitylab.ingest.options import DataOptions, Scope
from mortalitylab.ingest.parsing.derived import with_derived
from mortalitylab.ingest.parsing.fields import Layout, label_fields
from mortalitylab.ingest.parsing.rejects import (
    describe,
    enforce_limit,
    staged_rejects,
    warn_of_rejects,
)
from mortalitylab.ingest.parsing.staging import ReadPlan, stage
from mortalitylab.ingest.partitions.duplicate_ids import may_repeat_ids
from mortalitylab.ingest.partitions.parts import Partitions
from mortalitylab.ingest.records import grouped
from mortalitylab.ingest.records.duplicates import PERIODS
from mortalitylab.ingest.records.event_files import Census
from mortalitylab.ingest.records.kinds import Shape, shape_of
from mortalitylab.ingest.records.reconciliation import Reconciliation
from mortalitylab.ingest.records.reshaping import coded, is_reshaped, reshape
from mortalitylab.ingest.records.statuses import status_map, unmapped_statuses
from mortalitylab.ingest.sources.lookup import Sources
from mortalitylab.warehouse.statements import Connection, identifier, leading, run_file

OLDEST_AGE = 130
_REJECTS_DESCRIBED = 100_000

_RECORD_COLUMNS = {
    "census": "id, birth_date, issue_date, entry_date, exit_date, issue_age, status, amount",
    "spells": "id, entry_age, exit_age, status, amount",
}

# Where transactions have cut a row into periods, one of them stands for it.
_ONE_PERIOD = (
    "QUALIFY row_number() OVER "
    "(PARTITION BY file_number, walked_line ORDER BY observed DESC, exit_date DESC NULLS FIRST) = 1"
)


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
    counts: RowCounts
    rejects: pl.DataFrame
    label_combinations: int  # at most
    reconciliation: Reconciliation = field(default_factory=Reconciliation)
    problems: tuple[str, ...] = ()  # what would stop a run, where the reading was lenient

    @property
    def notes(self) -> tuple[str, ...]:
        """Lines for the summary."""
        return tuple(self.reconciliation.notes)

    @property
    def claim(self) -> str:
        """SQL for the amount of a record's event."""
        return "coalesce(amount_paid, amount)" if self.shape.has_payments else "amount"

    @property
    def age_basis(self) -> str:
        """The basis of the ages in the cells, and so of the table."""
        return "exact" if self.shape.age == "birthday" else self.scope.age_basis

    def query(self, *more: str) -> str:
        """SQL for the kept rows as users see them, with any more columns."""
        names = self.scope.label_names
        named = (f"{column} AS {identifier(label)}" for column, label in names.items())
        ours = _RECORD_COLUMNS.get(self.shape.kind) or grouped.record_columns(self.shape)
        ours += ", life_id" if self.shape.has_lives else ""
        ours += ", amount_paid" if self.shape.has_payments else ""
        return f"SELECT {leading(named)} {', '.join([ours, *more])} FROM memory.main.kept"


def sql_parameters(shape: Shape, scope: Scope) -> dict[str, object]:
    """Gather the values that the files in sql/ingest and sql/exposure bind.

    Parameters
    ----------
    shape
        What the data is.
    scope
        The [study] section.

    Returns
    -------
    dict
        Each value, by the name of its `$parameter`.
    """
    return {
        "start": scope.start or dt.date(1000, 1, 1),
        "end": scope.end or dt.date(9998, 12, 31),
        "excluded": scope.excluded_years,
        "has_exclusions": scope.has_exclusions,
        "windows": [list(each) for each in scope.windows()],
        "decrement": scope.decrement,
        "birthday_ages": shape.age == "birthday",
        "age_basis": scope.age_basis,
        "policy_years": shape.policy_years,
        "exit_days": int(scope.count_exit_day),
        "distributed": scope.method == "distributed",
        "initial": shape.has_initial_exposure,
        "oldest_age": OLDEST_AGE,
        "tie": TIE_TOLERANCE,
    }


def read_records(
    connection: Connection,
    data: DataOptions,
    scope: Scope,
    sources: Sources,
    *,
    lenient: bool = False,
    parts: Partitions | None = None,
) -> Records:
    """Read and check a census, spells or grouped data, and apply the study's rules to it.

    Parameters
    ----------
    connection
        The workspace, in which the good rows become the view `kept`.
    data
        The [data] section.
    scope
        The [study] section.
    sources
        Where paths lead, and where diagnostics go.
    lenient
        Whether to go on past bad rows and statuses, and return them as `problems`.
    parts
        Where to divide large data. Without it the data is held whole.

    Returns
    -------
    Records
        The shape of the data, the count of its rows, the rejects and the reconciliation.
    """
    parts = parts or Partitions(connection)
    statuses = status_map(data.status)

    def plan_for(layout: Layout) -> ReadPlan:
        shape = shape_of(layout, scope, data)
        return ReadPlan(
            fields=[*shape.fields, *label_fields(scope.by, scope.factors)],
            rules="ingest/unjudged" if is_reshaped(shape, data) else f"ingest/{shape.kind}",
            parameters=sql_parameters(shape, scope),
            fragments={"exit_days": "$exit_days", "statuses": coded(layout, shape, data, statuses)},
            where=data.where,
            as_of=scope.end,
            rows_stand_alone=not is_reshaped(shape, data),
            keeps_inputs=bool(data.deaths or data.transactions),
        )

    deaths = data.deaths.path if data.deaths else None
    derive = partial(
        with_derived,
        connection,
        formulas=data.formulas("data"),
        format=data,
        as_of=scope.end,
        diagnostics=sources.diagnostics,
    )
    layout, combinations, others = stage(
        connection,
        data.path,
        sources,
        data.columns,
        "data.columns",
        plan_for,
        data,
        deaths,
        parts,
        derive,
    )
    shape = shape_of(layout, scope, data)
    found = Reconciliation()
    _count_derived([layout, *others], found)
    problems: list[str] = []
    if shape.kind == "grouped":
        shape, notes = grouped.settle_rows(
            connection, layout, shape, data, scope, sources.diagnostics
        )
        found.notes += notes
    else:
        problems += filter(
            None, [_unknown_decrement(scope, statuses), unmapped_statuses(connection)]
        )
        if problems and not lenient:
            raise InputError("\n".join(problems))
        fields = [*shape.fields, *label_fields(scope.by, scope.factors)]
        census = Census(connection, layout, shape, fields, data, scope, sources, found)
        shape = _settle_records(parts, census)
    run_file(connection, "ingest/kept")

    is_grouped = shape.kind == "grouped"
    events = "deaths" if is_grouped else "(status = $decrement)::INTEGER"
    size = f"exposure{'_amount' * (scope.weight == 'amount')}" if is_grouped else "amount"
    tally = run_file(
        connection,
        "ingest/tally",
        {"decrement": scope.decrement},
        events=events,
        size=size,
        one_for_each_row=_ONE_PERIOD if data.transactions else "",
    ).row(0, named=True)
    bad, judged = tally["bad_rows"], tally["bad_rows"] + tally["good_rows"] + found.merged_rows
    # One wrong column can reject every row, and so many may not fit in memory.
    is_hopeless = bad > _REJECTS_DESCRIBED and bad / judged > data.max_rejected
    rejects = staged_rejects(connection, _REJECTS_DESCRIBED if is_hopeless else None)
    totals = {
        "rows": (bad, judged),
        "events": (tally["rejected_events"], tally["events"]),
        size: (tally["rejected_size"], tally["size"]),
    }
    counts = RowCounts(tally["kept"], bad, tally["outside"] + found.merged_rows)
    try:
        enforce_limit(data.path, rejects, totals, data.max_rejected, "data.max_rejected")
    except InputError as error:
        sample = f" The causes above are of the first {rejects.height:,}." if is_hopeless else ""
        problems.append(f"{error}{sample}{_snapshot_hint(rejects, data)}")
    else:
        if not counts.kept:
            problems.append(
                f"No row of {data.path} is in the study: {counts.read:,} read, "
                f"{counts.rejected:,} rejected, {counts.outside:,} outside it. "
                "Check study.start, study.end and data.where."
                f"\n{describe(rejects)}".rstrip()
            )
        elif counts.rejected:
            warn_of_rejects(
                "rows_rejected",
                f"Rows rejected from {data.path}: {counts.rejected:,}.",
                rejects,
                sources.diagnostics,
            )
    if problems and not lenient:
        raise InputError("\n".join(problems))
    if tally["undecided"]:
        sources.diagnostics.warn(
            "where_undecided",
            f"Rows outside the study because a blank left data.where neither true nor false: "
            f"{tally['undecided']:,}. To keep them, add OR ... IS NULL.",
        )
    return Records(shape, scope, counts, rejects, combinations, found, tuple(problems))


def _settle_records(parts: Partitions, census: Census) -> Shape:
    """Apply the rules that reach from one row of a census or of spells to another."""
    shape, data, scope, found = census.shape, census.data, census.scope, census.found
    parameters = sql_parameters(shape, scope)
    if is_reshaped(shape, data):
        shape = reshape(parts, census, parameters)
    if shape.has_death_dates and not census.layout.has("exit_date") and not data.snapshot_date:
        found.notes.append("With no exit_date, a life with no death_date is observed to the end")
    ids_repeat = bool(parts.rewrite(partial(_reject_overlaps, shape), only=may_repeat_ids))
    if data.transactions:
        parts.rewrite(_reject_whole_records)
    if shape.time_unit == "years":
        _warn_of_whole_years(census)
    if shape.kind == "census" and scope.has_exclusions:
        events, years = run_file(census.connection, "ingest/excluded", parameters).row(0)
        found.add("events_excluded", "Events in the periods that are excluded", events)
        found.add("years_excluded", "Years of exposure in the periods that are excluded", years)
    return replace(shape, ids_repeat=ids_repeat)


def _count_derived(layouts: Sequence[Layout], found: Reconciliation) -> None:
    for steps in zip(*(layout.derived for layout in layouts), strict=True):
        step, rows = steps[0], sum(each.rows for each in steps)
        code = "rows_banded" if step.key.startswith("data.bands.") else "rows_derived"
        text = f"Rows {'altered' if step.alters else 'given a value'} by {step.key}"
        found.add(code, text, rows, noted=step.alters)


def _warn_of_whole_years(census: Census) -> None:
    whole = "SELECT bool_and(time_in_force % 1 = 0) FROM staged WHERE status <> 'active'"
    if census.connection.execute(whole).fetchall() == [(True,)]:
        census.sources.diagnostics.warn(
            "whole_years_in_force",
            "Every exit has a whole number of years in force, and so falls on an anniversary. If "
            "those are completed years, add half a year to the exits' times with data.derive.",
        )


def _reject_whole_records(connection: Connection) -> None:
    run_file(connection, "ingest/reject_whole_records")


def _reject_overlaps(shape: Shape, connection: Connection) -> None:
    run_file(connection, "ingest/overlaps", {"tie": TIE_TOLERANCE}, **PERIODS[shape.kind])


def _unknown_decrement(scope: Scope, statuses: Mapping[str, str]) -> str | None:
    if scope.decrement in statuses.values():
        return None
    return (
        f"study.decrement is {scope.decrement!r}, which is no status. Add it to data.status, "
        f"or choose from: {', '.join(sorted(set(statuses.values()) - {'active'}))}."
    )


def _snapshot_hint(rejects: pl.DataFrame, data: DataOptions) -> str:
    if data.snapshot_date or "overlaps_another_record" not in rejects["code"]:
        return ""
    return (
        " If these are snapshots, name their date's column as data.snapshot_date. If they are "
        'repeats, set data.duplicates = "merge".'
    )
