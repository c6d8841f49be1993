"""The three kinds of data: the columns that mark each, and what a study may ask of it."""

from dataclasses import dataclass, replace
from typing import Literal

from mortalitylab.errors import InputError
from mortalitylab.ingest.fields import Field, Layout, listing
from mortalitylab.ingest.options import Kind, Scope

_MARKS: dict[Kind, tuple[str, ...]] = {
    "census": ("issue_date", "entry_date", "exit_date", "birth_date"),
    "spells": ("entry_age", "exit_age"),
    "grouped": ("deaths", "exposure"),
}


@dataclass(frozen=True)
class Shape:
    """What the data is, and the clocks that the study runs on it."""

    kind: Kind
    fields: tuple[Field, ...]
    age: Literal["birthday", "policy"] = "birthday"
    policy_years: bool = False
    has_amounts: bool = False


def shape_of(layout: Layout, scope: Scope, kind: Kind | None) -> Shape:
    """Work out the shape of the data from its columns, and refuse a study that it cannot bear."""
    kind = kind or _kind_of(layout)
    shape = {"census": _census, "spells": _spells, "grouped": _grouped}[kind](layout, scope)
    if kind != "grouped":
        has_amounts = layout.has("amount")
        status = Field("status", "text", required=True)
        amount = Field("amount", "number", required=has_amounts)
        shape = replace(shape, fields=(*shape.fields, status, amount), has_amounts=has_amounts)
    if scope.weight == "amount" and not shape.has_amounts:
        raise InputError('study.weight = "amount" needs a census or spells with an amount column.')
    return shape


def _kind_of(layout: Layout) -> Kind:
    found = {kind: sum(map(layout.has, marks)) for kind, marks in _MARKS.items()}
    dated = layout.has("exit_date") and (layout.has("issue_date") or layout.has("entry_date"))
    complete = [kind for kind in _MARKS if (dated if kind == "census" else found[kind] == 2)]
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


def _census(layout: Layout, scope: Scope) -> Shape:
    layout.require("issue_date", "entry_date")
    layout.require("issue_age", "birth_date")
    layout.require("exit_date")
    if scope.end is None:
        raise InputError("A census needs study.end, the last day observed, as in end = 2024-12-31.")
    if not scope.windows():
        raise InputError("study.exclude_years leaves nothing between study.start and study.end.")
    issued, lapse_study = layout.has("issue_date"), scope.decrement != "death"
    by_birthday = layout.has("birth_date") and not (lapse_study and issued)
    age = scope.age or ("birthday" if by_birthday else "policy")
    if scope.policy_years:
        layout.require("issue_date")
    policy_years = issued and (age == "policy" or scope.policy_years or lapse_study)
    fields = (
        Field("id", "text", required=True),
        Field("birth_date", "date", required=age == "birthday"),
        Field("issue_date", "date", required=policy_years),
        Field("entry_date", "date", required=not issued),
        Field("exit_date", "date"),
        Field("issue_age", "number"),
    )
    return Shape("census", fields, age, policy_years)


def _spells(layout: Layout, scope: Scope) -> Shape:
    _refuse(scope, "spells, which have no dates", "start", "end", "exclude_years")
    _refuse(scope, "spells, which have no dates", "policy_years", "count_exit_day")
    fields = (
        Field("id", "text", required=layout.has("id")),
        Field("entry_age", "number", required=True),
        Field("exit_age", "number", required=True),
    )
    return Shape("spells", fields, scope.age or "birthday")


def _grouped(layout: Layout, scope: Scope) -> Shape:
    _refuse(scope, "grouped data", "count_exit_day")
    if not layout.has("year"):
        _refuse(scope, "grouped data with no year column", "start", "end", "exclude_years")
    if (scope.start and (scope.start.month, scope.start.day) != (1, 1)) or (
        scope.end and (scope.end.month, scope.end.day) != (12, 31)
    ):
        raise InputError(
            "Grouped data comes in whole years: study.start must be a 1 January, "
            "and study.end a 31 December."
        )
    if scope.policy_years:
        layout.require("policy_year", "years_in_force")
    fields = (
        *(Field(name, "number", required=True) for name in ("age", "deaths", "exposure")),
        *(
            Field(name, "number", required=layout.has(name))
            for name in ("year", "policy_year", "years_in_force")
        ),
    )
    policy_years = layout.has("policy_year") or layout.has("years_in_force")
    return Shape("grouped", fields, scope.age or "birthday", policy_years)


def _refuse(scope: Scope, data: str, *keys: str) -> None:
    for key in keys:
        if getattr(scope, key):
            raise InputError(f"study.{key} cannot apply to {data}. Remove it.")
