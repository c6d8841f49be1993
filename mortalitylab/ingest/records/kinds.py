"""The three kinds of data: the columns that mark each, and what a study may ask of it."""

import datetime as dt
from dataclasses import dataclass, replace
from typing import Literal

from mortalitylab.errors import InputError
from mortalitylab.ingest.options import DataOptions, Kind, Scope, Unit
from mortalitylab.ingest.parsing.fields import Field, Layout, listing
from mortalitylab.ingest.records.grouped_columns import grouped_fields
from mortalitylab.ingest.records.statuses import status_map
from mortalitylab.ingest.sources import hmd

_MARKS: dict[Kind, tuple[str, ...]] = {
    "census": ("issue_date", "entry_date", "exit_date", "birth_date"),
    "spells": ("entry_age", "exit_age", "follow_up"),
    "grouped": ("deaths", "exposure", "events"),
}
_KEYS = {
    "exposure": ["grouped"],
    "snapshot_date": ["census"],
    "deaths": ["census"],
    "transactions": ["census"],
    "units": ["spells", "census"],
}
# Columns that may stand in for a date of a census, with the unit of each.
_TIMES: dict[str, Unit] = {
    "time_in_force": "years",
    "years_in_force": "years",
    "months_in_force": "months",
    "days_in_force": "days",
    "follow_up": "years",
}


@dataclass(frozen=True)
class Shape:
    """What the data is, and the clocks that the study runs on it."""

    kind: Kind
    fields: tuple[Field, ...]
    age: Literal["birthday", "policy"] = "birthday"
    policy_years: bool = False
    has_amounts: bool = False
    has_lives: bool = False
    has_death_dates: bool = False  # in place of statuses
    extract_date: dt.date | None = None
    time_unit: Unit | None = None  # of a time in force, where that stands in for a date
    # These two are known only once the rows are read.
    has_payments: bool = False
    ids_repeat: bool = True  # whether any id may have several rows
    # Of grouped data.
    has_issue_ages: bool = False  # in place of attained ages
    has_initial_exposure: bool = False
    bands: tuple[str, ...] = ()  # the clocks that have any, which is known once the rows are read

    @property
    def has_two_clocks(self) -> bool:
        """Whether ages and policy years change on different days."""
        return self.policy_years and self.age == "birthday"


def shape_of(layout: Layout, scope: Scope, data: DataOptions) -> Shape:
    """Work out what the data is from its columns, and refuse a study that it cannot support.

    Parameters
    ----------
    layout
        Where the standard columns are in the file.
    scope
        The [study] section.
    data
        The [data] section.

    Returns
    -------
    Shape
        The kind of data, the columns to read, and the clocks on which the study runs.
    """
    kind = data.kind or ("census" if data.snapshot_date else kind_of(layout))
    for key, kinds in _KEYS.items():
        if (
            getattr(data, key)
            and kind not in kinds
            and not (key == "deaths" and layout.source.relation == hmd.TABLE)
        ):
            raise InputError(f"data.{key} applies to {kinds[0]} data, and this is {kind}.")
    if data.duplicates == "merge" and (kind == "grouped" or not layout.has("id")):
        raise InputError('data.duplicates = "merge" needs a census or spells with an id column.')
    if data.grace_days is not None and not (data.deaths or data.transactions):
        raise InputError("data.grace_days needs data.deaths or data.transactions. Remove it.")
    shape = {"census": _census, "spells": _spells, "grouped": _grouped}[kind](layout, scope, data)
    if kind != "grouped":
        has_amounts = layout.has("amount")
        has_lives = layout.has("life_id")
        # A file of those in force, whose deaths are elsewhere, may say nothing of exits.
        has_exits = layout.has("status") or layout.has("exit_date") or not _exits_apart(data)
        has_status = has_exits and not shape.has_death_dates
        blank_status = "" in status_map(data.status)
        fields = (
            *shape.fields,
            Field("status", "text", required=has_status and not blank_status, needed=has_status),
            Field("amount", "number", required=has_amounts),
            *([Field("life_id", "text")] if has_lives else []),
        )
        shape = replace(shape, fields=fields, has_amounts=has_amounts, has_lives=has_lives)
    if scope.weight == "amount" and not shape.has_amounts:
        raise InputError('study.weight = "amount" needs an amount column.')
    return shape


def kind_of(layout: Layout) -> Kind:
    """Tell a census, spells and grouped data apart by their columns.

    Parameters
    ----------
    layout
        Where the standard columns are in the file.

    Returns
    -------
    str
        "census", "spells" or "grouped". Columns that fit none, or more than one, are an error.
    """
    found = {kind: sum(map(layout.has, marks)) for kind, marks in _MARKS.items()}
    begins = layout.has("issue_date") or layout.has("entry_date")
    dated = begins and (layout.has("exit_date") or layout.has("death_date"))
    complete = [kind for kind in _MARKS if (dated if kind == "census" else found[kind] >= 2)]
    if not complete and (begins or layout.has("exit_date")) and any(map(layout.has, _TIMES)):
        complete = ["census"]
    candidates = complete or [kind for kind in _MARKS if found[kind]]
    if len(candidates) > 1:
        named = [kind for kind in candidates if set(_MARKS[kind]) & set(layout.renamed)]
        candidates = named or candidates
    name = layout.source.file.name
    if len(candidates) > 1:
        raise InputError(f"{name} could be read as {' or '.join(candidates)}. Set data.kind.")
    if not candidates:
        raise InputError(
            f"{name} is not recognised. A census has id, issue_date or entry_date, birth_date or "
            "issue_age, exit_date and status; spells have entry_age, exit_age and status; grouped "
            f"data has age, deaths and exposure. Its columns are: {listing(layout.source.header)}. "
            'Name ours under [data], as in columns = { entry_age = "enter" }.'
        )
    return candidates[0]


def _exits_apart(data: DataOptions) -> bool:
    return bool(data.deaths or data.transactions)


def _time_in_force(layout: Layout, data: DataOptions) -> str | None:
    """The column that stands in for a census's date of issue or of exit, if it lacks one."""
    begins = layout.has("issue_date") or layout.has("entry_date")
    ends = layout.has("exit_date") or layout.has("death_date")
    # A file of those in force, whose exits are elsewhere, may say how long each has been so.
    lacks_end = begins and not ends and layout.has("status") and not data.snapshot_date
    lacks_start = not begins and ends and not data.snapshot_date
    time = next(filter(layout.has, _TIMES), None) if lacks_end or lacks_start else None
    if data.units and not (time and data.units.keys() == {time}):
        raise InputError(
            "data.units applies to spells, or to a time in force that stands for a date."
        )
    if time and lacks_start and not data.extract_date:
        raise InputError(
            f"{layout.source.file.name} has {time} and no issue_date. Set data.extract_date, the "
            "day up to which that time is counted for those still in force."
        )
    return time


def _census(layout: Layout, scope: Scope, data: DataOptions) -> Shape:
    needs: list[tuple[str, ...]] = [("id",), ("issue_age", "birth_date")]
    time = _time_in_force(layout, data)
    if not (time or (data.snapshot_date and layout.has("birth_date"))):
        needs.append(("issue_date", "entry_date"))
    has_death_dates = layout.has("death_date") and not layout.has("status") and not data.deaths
    if not (_exits_apart(data) or has_death_dates):
        needs += [("exit_date",)] * (not time) + [("status", "death_date")]
    layout.require_each(needs)
    if scope.end is None:
        raise InputError("A census needs study.end, the last day observed, as in end = 2024-12-31.")
    if not scope.windows():
        key = "exclude" if scope.exclude else "exclude_years"
        raise InputError(f"study.{key} leaves nothing between study.start and study.end.")
    is_counted_back = bool(time) and not (layout.has("issue_date") or layout.has("entry_date"))
    issued, lapse_study = layout.has("issue_date") or is_counted_back, scope.decrement != "death"
    by_birthday = layout.has("birth_date") and not (lapse_study and issued)
    age = scope.age or ("birthday" if by_birthday else "policy")
    if scope.policy_years and not issued:
        layout.require("issue_date")
    policy_years = issued and (age == "policy" or scope.policy_years or lapse_study)
    fields: tuple[Field, ...] = (
        Field("id", "text", required=True),
        Field("birth_date", "date", required=age == "birthday"),
        Field("issue_date", "date", required=policy_years and not is_counted_back),
        Field("entry_date", "date", required=not issued and not data.snapshot_date),
        Field("exit_date", "date"),
        Field("issue_age", "number"),
    )
    if data.snapshot_date:
        fields += (Field(data.snapshot_date, "date", required=True, staged_as="snapshot_date"),)
    if time:
        large = _TIMES[time] == "days" or time in data.units
        fields += (Field(time, "number", is_counted_back, staged_as="time_in_force", large=large),)
    if has_death_dates:
        fields += (Field("death_date", "date"),)
    if scope.late_reporting:
        _require_reports(layout, scope.end, data)
        fields += (Field("reported_date", "date"),)
    shape = Shape("census", fields, age, policy_years, has_death_dates=has_death_dates)
    unit = next(iter(data.units.values()), _TIMES[time]) if time else None
    return replace(shape, extract_date=data.extract_date, time_unit=unit)


def _require_reports(layout: Layout, end: dt.date, data: DataOptions) -> None:
    has_dates = data.extract_date and (layout.has("reported_date") or data.deaths)
    if not (has_dates or data.snapshot_date):
        raise InputError(
            "study.late_reporting cannot estimate the delay. It needs a reported_date column and "
            "data.extract_date, the day on which the extract was taken; or snapshots."
        )
    if data.extract_date and data.extract_date < end:
        raise InputError(
            f"study.end ({end}) is after data.extract_date ({data.extract_date}), so the last "
            "deaths cannot be estimated. Set an earlier study.end."
        )


def _spells(layout: Layout, scope: Scope, data: DataOptions) -> Shape:
    _refuse(scope, "spells, which have no dates", "start", "end", "exclude_years", "exclude")
    _refuse(scope, "spells, which have no dates", "policy_years", "count_exit_day")
    _refuse(scope, "spells, which have no dates", "late_reporting", "year_weights")
    layout.require_each([("entry_age",), ("exit_age", "follow_up"), ("status",)])
    end = "exit_age" if layout.has("exit_age") else "follow_up"
    if "follow_up" in data.columns and end == "exit_age":
        raise InputError("Spells take an exit_age or a follow_up, and this file would have both.")
    fields = (
        Field("id", "text", required=layout.has("id")),
        *(
            Field(name, "number", required=name in ("entry_age", end), large=name in data.units)
            for name in ("entry_age", "exit_age", "follow_up")
        ),
    )
    return Shape("spells", fields, scope.age or "birthday")


def _grouped(layout: Layout, scope: Scope, data: DataOptions) -> Shape:
    _refuse(scope, "grouped data", "count_exit_day", "late_reporting")
    if not layout.has("year"):
        _refuse(scope, "grouped data with no year column", "year_weights")
        _refuse(
            scope, "grouped data with no year column", "start", "end", "exclude_years", "exclude"
        )
    if (scope.start and (scope.start.month, scope.start.day) != (1, 1)) or (
        scope.end and (scope.end.month, scope.end.day) != (12, 31)
    ):
        raise InputError(
            "Grouped data comes in whole years: study.start must be a 1 January, "
            "and study.end a 31 December."
        )
    for first, last in scope.exclude:
        if (first.month, first.day, last.month, last.day) != (1, 1, 12, 31):
            raise InputError(
                f"Grouped data comes in whole years, so study.exclude cannot leave out {first} to "
                f"{last}. Give whole calendar years."
            )
    fields = grouped_fields(layout, scope)
    given = {field.column for field in fields if field.name and layout.has(field.name)}
    return Shape(
        "grouped",
        fields,
        scope.age or ("policy" if "issue_age" in given else "birthday"),
        policy_years=bool(given & {"policy_year", "years_in_force"}),
        has_amounts="exposure_amount" in given,
        has_issue_ages="issue_age" in given,
        has_initial_exposure=data.exposure == "initial",
    )


def _refuse(scope: Scope, data: str, *keys: str) -> None:
    for key in keys:
        if getattr(scope, key):
            raise InputError(f"study.{key} cannot apply to {data}. Remove it.")
