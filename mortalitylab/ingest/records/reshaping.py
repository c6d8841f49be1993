"""Records whose rows depend on other rows: duplicates, snapshots, files of events, and lives.

They are staged unjudged, rewritten in the table `unjudged`, and only then given their rules.
"""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

from mortalitylab.ingest.options import DataOptions
from mortalitylab.ingest.parsing.fields import Layout
from mortalitylab.ingest.partitions.parts import Partitions
from mortalitylab.ingest.records.deaths import CLOCKS, Claims, apply_deaths_of_lives, count_deaths
from mortalitylab.ingest.records.duplicates import merge_duplicates
from mortalitylab.ingest.records.event_files import Census
from mortalitylab.ingest.records.kinds import Shape
from mortalitylab.ingest.records.statuses import status_sql
from mortalitylab.ingest.records.transactions import Transactions
from mortalitylab.warehouse.statements import Connection, run_file

_PER_YEAR = {"years": 1, "months": 12, "weeks": 365.25 / 7, "days": 365.25}


def is_reshaped(shape: Shape, data: DataOptions) -> bool:
    """Whether a row's meaning depends on other rows."""
    has_other_rows = bool(data.snapshot_date or data.deaths or data.transactions)
    return (
        shape.has_lives or data.duplicates == "merge" or (shape.kind == "census" and has_other_rows)
    )


def coded(layout: Layout, shape: Shape, data: DataOptions, statuses: Mapping[str, str]) -> str:
    """Write SQL that gives parsed rows the standard statuses, and their exits as dates or ages.

    Parameters
    ----------
    layout
        Where the standard columns are in the file.
    shape
        What the data is.
    data
        The [data] section.
    statuses
        The result of `status_map`.

    Returns
    -------
    str
        A query on the view `parsed`. The status as written is kept in `status_text`.
    """
    status = status_sql("status", statuses) if layout.has("status") else "'active'"
    left = "nullif(exit_date, DATE '9999-12-31')"
    if shape.has_death_dates:
        left = "nullif(least(exit_date, death_date), DATE '9999-12-31')"
        status = f"if(death_date = {left}, 'death', 'active')"
    exits = _by_time_in_force(layout, shape, left) if shape.time_unit else f"{left} AS exit_date"
    if shape.kind == "spells":
        per_year = {name: _PER_YEAR[unit] for name, unit in data.units.items()}
        entry, exit, length = (
            f"{name} / {per_year.get(name, 1)}::DOUBLE"
            for name in ("entry_age", "exit_age", "follow_up")
        )
        exits = f"{entry} AS entry_age, coalesce({exit}, {entry} + {length}) AS exit_age"
    return f"SELECT * REPLACE ({status} AS status, {exits}), status AS status_text FROM parsed"


def _by_time_in_force(layout: Layout, shape: Shape, left: str) -> str:
    """SQL for a census's missing date, counting on from its issue or back from its exit."""
    per_year = _PER_YEAR[shape.time_unit or "years"]
    is_possible = f"time_in_force / {per_year} BETWEEN 0 AND 200"

    def moved(day: str, sign: str) -> str:
        if shape.time_unit in ("days", "weeks"):
            days = f"round({sign}time_in_force * {round(365.25 / per_year)})::INTEGER"
            return f"if({is_possible}, {day} + {days}, NULL)"
        return f"years_after({day}, {sign}time_in_force / {per_year})"

    fault = (
        f"coalesce(value_fault, if(NOT {is_possible}, fault('time_in_force', time_in_force, "
        "'out_of_range', 'negative, or too long; if it is not in years, set data.units'), NULL)) "
        "AS value_fault"
    )
    if not (layout.has("issue_date") or layout.has("entry_date")):
        issued = moved(f"coalesce({left}, DATE '{shape.extract_date}')", "-")
        return f"{left} AS exit_date, {issued} AS issue_date, {fault}"
    # A follow-up begins with observation, and a time in force at issue.
    is_follow_up = any(field.name == "follow_up" for field in shape.fields)
    origin = f"{'greatest' if is_follow_up else 'coalesce'}(issue_date, entry_date)"
    return f"{moved(origin, '')} AS exit_date, {fault}"


def reshape(parts: Partitions, census: Census, parameters: Mapping[str, object]) -> Shape:
    """Apply the rules that join rows or files, and then judge each row into the table `staged`.

    Parameters
    ----------
    parts
        The records, whole or in parts that each hold whole lives.
    census
        The staged data. Each rule's counts are added to its reconciliation.
    parameters
        The result of `sql_parameters`.

    Returns
    -------
    Shape
        The census's shape, which now says whether claims give amounts paid.
    """
    shape, data, found = census.shape, census.data, census.found
    parts.rewrite(partial(_set_unjudged, shape), "unjudged")
    if data.duplicates == "merge":
        merge_duplicates(parts, census)
    changes = Transactions.read(census, data.transactions) if data.transactions else None
    claims = Claims.read(census, data.deaths) if data.deaths else None
    # A death may fall in a period that a reinstatement adds, but snapshots have no periods yet.
    if changes and not data.snapshot_date:
        changes.cut_records(parts)
    if changes:
        changes.apply_deaths(parts)
    if claims:
        claims.apply(parts)
    if shape.has_lives:
        changed = parts.rewrite(partial(apply_deaths_of_lives, shape.kind), "unjudged")
        counts = sum(changed, Counter[str]())
        text = "Policies ended by a death on another policy of the life"
        found.add("ended_with_the_life", text, counts["ended"])
        count_deaths(counts, found)
    if data.snapshot_date:
        _join_snapshots(parts, census, parameters)
        if changes:
            changes.cut_records(parts)
    if claims:
        claims = claims.with_amounts_paid(parts)
    parts.rewrite(partial(_judge, shape, data, parameters))
    if changes:
        changes.reconcile()
    if claims:
        claims.reconcile(parameters)
    if shape.has_lives and census.scope.decrement != "death":
        found.notes.append(f"Each policy counts by itself in a study of {census.scope.decrement}")
    return replace(shape, has_payments=claims is not None and claims.root is not None)


def _set_unjudged(shape: Shape, connection: Connection) -> None:
    own_exit = f"if(status <> 'active', {CLOCKS[shape.kind]['ends']}, NULL) AS own_exit"
    connection.execute(
        f"CREATE OR REPLACE TABLE unjudged AS SELECT *, {own_exit} FROM staged_lines"
    )


def _judge(
    shape: Shape, data: DataOptions, parameters: Mapping[str, object], connection: Connection
) -> None:
    if data.transactions:  # a change that was booked after the death is no fault of the record
        connection.execute(
            "DELETE FROM unjudged WHERE is_added AND (fault ->> 'code') = 'begins_after_death'"
        )
    is_cut = "is_cut AND status = 'active'" if data.snapshot_date or data.transactions else "false"
    run_file(
        connection,
        f"ingest/{shape.kind}",
        parameters,
        into="CREATE OR REPLACE TABLE staged AS",
        statuses="SELECT * EXCLUDE (file, line, fault) REPLACE (line AS walked_line), "
        "fault AS value_fault FROM unjudged ORDER BY file_number, line",
        exit_days=f"if({is_cut}, 0, $exit_days)",
    )


def _join_snapshots(parts: Partitions, census: Census, parameters: Mapping[str, object]) -> None:
    dates = run_file(parts.connection, "ingest/snapshot_dates", parameters).row(0, named=True)
    vanished = sum(parts.rewrite(_make_periods, "unjudged", ["snapshots", "horizon"]))
    if dates["snapshots"]:
        text = "Policies that vanished with no exit, censored when last seen"
        census.found.add("policies_vanished", text, vanished, noted=False)
        span = f"{dates['opens']} to {dates['closes']}"
        census.found.notes.append(f"Snapshots: {dates['snapshots']:,}, observing {span}")
        census.found.notes.append(f"{text}: {vanished:,}")


def _make_periods(connection: Connection) -> int:
    return int(run_file(connection, "ingest/snapshots").item())
