"""Records whose rows depend on other rows: snapshots, a file of deaths, and lives' policies.

They are staged unjudged, rewritten in the table `unjudged`, and only then given their rules.
"""

from collections import Counter
from collections.abc import Mapping
from functools import partial

from mortalitylab.diagnostics import Diagnostics
from mortalitylab.errors import InputError
from mortalitylab.ingest.options import DataOptions, DeathsOptions, Scope
from mortalitylab.ingest.parsing.fields import Field, Layout
from mortalitylab.ingest.parsing.formats import Format
from mortalitylab.ingest.parsing.rejects import describe, warn_of_rejects
from mortalitylab.ingest.parsing.staging import Plan, stage
from mortalitylab.ingest.partitions.parts import Partitions
from mortalitylab.ingest.records.kinds import Shape
from mortalitylab.ingest.records.statuses import status_sql
from mortalitylab.ingest.sources.lookup import Sources
from mortalitylab.warehouse.statements import Connection, fetch_frame, run_file

_PER_YEAR = {"years": 1, "months": 12, "weeks": 365.25 / 7, "days": 365.25}
_CLOCKS = {
    "census": {"begins": "greatest(issue_date, entry_date)", "ends": "exit_date"},
    "spells": {"begins": "entry_age", "ends": "exit_age"},
}
_DATES_OF_DEATH = ("death_date", "date_of_death", "exit_date", "dod", "date")


def is_reshaped(shape: Shape, data: DataOptions) -> bool:
    """Whether a row's meaning depends on other rows."""
    return shape.has_lives or (shape.kind == "census" and bool(data.snapshot_date or data.deaths))


def coded(layout: Layout, shape: Shape, data: DataOptions, statuses: Mapping[str, str]) -> str:
    """SQL for the parsed rows with our statuses, and with exits as true dates or ages in years."""
    status = status_sql("status", statuses) if layout.has("status") else "'active'"
    exits = "nullif(exit_date, DATE '9999-12-31') AS exit_date"
    if shape.has_death_dates:
        left = "nullif(least(exit_date, death_date), DATE '9999-12-31')"
        status, exits = f"if(death_date = {left}, 'death', 'active')", f"{left} AS exit_date"
    if shape.kind == "spells":
        per_year = {name: _PER_YEAR[unit] for name, unit in data.units.items()}
        entry, exit, length = (
            f"{name} / {per_year.get(name, 1)}::DOUBLE"
            for name in ("entry_age", "exit_age", "follow_up")
        )
        exits = f"{entry} AS entry_age, coalesce({exit}, {entry} + {length}) AS exit_age"
    return f"SELECT * REPLACE ({status} AS status, {exits}), status AS status_text FROM parsed"


def reshape(
    parts: Partitions,
    shape: Shape,
    data: DataOptions,
    scope: Scope,
    sources: Sources,
    parameters: Mapping[str, object],
) -> list[str]:
    """Turn the unjudged rows into `staged`. Returns lines for the summary."""
    connection = parts.connection
    notes = []
    parts.rewrite(partial(_set_unjudged, shape), "unjudged")
    if data.deaths:
        key = _stage_deaths(connection, data.deaths, data, shape, scope, sources)
        step = partial(_apply_reported_deaths, shape, key)
        notes += _notes_on_deaths(parts.rewrite(step, "unjudged", ["reported"]))
    if shape.has_lives:
        changes = parts.rewrite(partial(_apply_deaths_of_lives, shape), "unjudged")
        notes += _notes_on_deaths(changes, among_policies=True)
    if data.snapshot_date:
        notes += _join_snapshots(parts, parameters)
    parts.rewrite(partial(_judge, shape, bool(data.snapshot_date), parameters))
    if data.deaths:
        notes += _unmatched(
            connection, key, data.deaths.path, data.max_rejected, sources.diagnostics
        )
    if shape.has_lives and scope.decrement != "death":
        notes.append(f"Each policy counts by itself in a study of {scope.decrement}")
    return notes


def _set_unjudged(shape: Shape, connection: Connection) -> None:
    own_exit = f"if(status <> 'active', {_CLOCKS[shape.kind]['ends']}, NULL) AS own_exit"
    connection.execute(
        f"CREATE OR REPLACE TABLE unjudged AS SELECT *, {own_exit} FROM staged_lines"
    )


def _judge(
    shape: Shape, are_snapshots: bool, parameters: Mapping[str, object], connection: Connection
) -> None:
    run_file(
        connection,
        f"ingest/{shape.kind}",
        parameters,
        into="CREATE OR REPLACE TABLE staged AS",
        statuses="SELECT * EXCLUDE (file, line, fault) REPLACE (line AS walked_line), "
        "fault AS value_fault FROM unjudged ORDER BY file_number, line",
        exit_days="if(is_cut, 0, $exit_days)" if are_snapshots else "$exit_days",
    )


def _stage_deaths(
    connection: Connection,
    deaths: DeathsOptions,
    data: DataOptions,
    shape: Shape,
    scope: Scope,
    sources: Sources,
) -> str:
    """Read the deaths into `reported`. Returns the column that they join by."""

    def named(layout: Layout, ours: tuple[str, ...]) -> str:
        """The first of our names that the file has, itself or as the census has it."""
        given = [name for name in ours if name in deaths.columns]
        names = [*given, *ours, *(data.columns[name] for name in ours if name in data.columns)]
        if not any(map(layout.has, names)):
            layout.require(ours[0])
        return next(filter(layout.has, names))

    def key_of(layout: Layout) -> str:
        keys = [*deaths.columns, "id", "life_id"] if shape.has_lives else []
        had = (key for key in keys if layout.has(key) or layout.has(data.columns.get(key, key)))
        return next((key for key in had if key in ("id", "life_id")), "id")

    def plan_for(layout: Layout) -> Plan:
        fields = [
            Field(named(layout, (key_of(layout),)), "text", required=True, staged_as="key"),
            Field(named(layout, _DATES_OF_DEATH), "date", required=True, staged_as="died_at"),
            *([Field("reported_date", "date")] if scope.late_reporting else []),
        ]
        return Plan(
            fields, "ingest/unjudged", fragments={"statuses": "FROM parsed"}, as_of=scope.end
        )

    # Deaths most often come from the system that wrote the census.
    inherited = data.model_dump(
        include={"date_order", "date_origin", "time_zone", "encoding", "blanks"}
    )
    own = deaths.model_dump(include=set(Format.model_fields), exclude_none=True)
    run_file(connection, "ingest/set_aside")
    layout, _ = stage(
        connection,
        deaths.path,
        sources,
        deaths.columns,
        "data.deaths.columns",
        plan_for,
        Format(**inherited | own),
    )
    run_file(connection, "ingest/reported_deaths")
    return key_of(layout)


def _apply_reported_deaths(shape: Shape, key: str, connection: Connection) -> Counter[str]:
    ours = f"FROM reported WHERE fault IS NULL AND key IN (SELECT {key} FROM unjudged)"
    changed = _apply_deaths(connection, shape, key, ours)
    run_file(connection, "ingest/unreadable_deaths", key=key)
    return changed


def _apply_deaths_of_lives(shape: Shape, connection: Connection) -> Counter[str]:
    if shape.kind == "census":
        run_file(connection, "ingest/one_birth_each")
    dead = (
        f"SELECT life_id AS key, {_CLOCKS[shape.kind]['ends']} AS died_at FROM unjudged "
        "WHERE status = 'death' AND fault IS NULL"
    )
    return _apply_deaths(connection, shape, "life_id", dead)


def _apply_deaths(connection: Connection, shape: Shape, key: str, deaths: str) -> Counter[str]:
    changed = run_file(
        connection, "ingest/apply_deaths", key=key, deaths=deaths, **_CLOCKS[shape.kind]
    )
    return Counter(changed.row(0, named=True))


def _notes_on_deaths(changes: list[Counter[str]], *, among_policies: bool = False) -> list[str]:
    changed, notes = sum(changes, Counter[str]()), []
    if among_policies and changed["ended"]:
        notes.append(
            f"Policies ended by a death on another policy of the life: {changed['ended']:,}"
        )
    if changed["disputed"]:
        notes.append(
            f"Deaths given at two times, of which the first is used: {changed['disputed']:,}"
        )
    return notes


def _join_snapshots(parts: Partitions, parameters: Mapping[str, object]) -> list[str]:
    found = run_file(parts.connection, "ingest/snapshot_dates", parameters).row(0, named=True)
    vanished = sum(parts.rewrite(_make_periods, "unjudged", ["snapshots", "horizon"]))
    if not found["snapshots"]:
        return []
    return [
        f"Snapshots: {found['snapshots']:,}, observing {found['opens']} to {found['closes']}",
        f"Policies that vanished with no exit, censored when last seen: {vanished:,}",
    ]


def _make_periods(connection: Connection) -> int:
    return int(run_file(connection, "ingest/snapshots").item())


def _unmatched(
    connection: Connection, key: str, path: str, limit: float, diagnostics: Diagnostics
) -> list[str]:
    unmatched = run_file(connection, "ingest/unmatched_deaths", key=key)
    total = fetch_frame(connection, "SELECT count(*) FROM reported").item()
    # A file may rightly hold other lives' deaths, but these are all but surely our own.
    mangled = unmatched.filter(code="other_leading_zeros")
    if mangled.height > limit * total:
        raise InputError(
            f"{mangled.height:,} of the {total:,} deaths in {path} match a record only if leading "
            f"zeros are ignored:\n{describe(mangled)}\nWrite each {key} as the census does."
        )
    if unmatched.height:
        warn_of_rejects(
            "deaths_unmatched",
            f"Deaths in {path} that are not counted: {unmatched.height:,}.",
            unmatched,
            diagnostics,
        )
    return [f"Deaths in {path}: {total:,}, of which {unmatched.height:,} unmatched"]
