"""Reading a pension scheme's member file."""

from dataclasses import replace

import numpy as np
import polars as pl

from mortalitylab.diagnostics import Diagnostics
from mortalitylab.errors import InputError
from mortalitylab.ingest.parsing.fields import Field, Layout
from mortalitylab.ingest.records import schemas
from mortalitylab.ingest.records.in_force import InForceFile, InForceSource, need_date, read_rows
from mortalitylab.valuation.pensions.defined_benefit import MEMBER_COLUMNS
from mortalitylab.valuation.pensions.tranches import (
    TRANCHE,
    SchemeRules,
    Tranche,
    misread_columns,
    one_row_each,
)

_LONG_RETIRED = 80
_STANDARD = ("age", "service", "salary", "pension")
_TAKEN = ("id", "status", "birth_date", "death_date", "file", "line", "row", "size", TRANCHE)


def read_members(
    source: InForceSource, rules: SchemeRules, spouse_labels: tuple[str, ...] = ()
) -> InForceFile:
    """Read a member file, as one row for each member however their tranches are laid out.

    A member's size is their salary if active, else their pension. A column such as `spouse_sex`
    is read for each of `spouse_labels`, into `spouse_label_0` and so on.
    """
    tranches = rules.each_tranche()
    named = _named_columns(rules, tranches)
    staged = {field.name: field.column for field in named}

    def fields_of(layout: Layout, labels: tuple[str, ...]) -> list[Field]:
        layout.require("age", "birth_date")
        need_date(source, layout, "age")
        in_rows = rules.comes_in_rows([TRANCHE]) and layout.has(TRANCHE)
        deaths = ("death_date", "date_of_death", "dod")
        return [
            *named,
            *([Field(TRANCHE, "text", required=True)] if in_rows else []),
            Field("id", "text", required=True),
            Field("status", "text", required=True),
            Field("birth_date", "date"),
            Field(next(filter(layout.has, deaths), deaths[0]), "date", staged_as="death_date"),
            *(Field(name, "number") for name in _STANDARD),
            *(
                Field(f"spouse_{label}", "text", staged_as=f"spouse_label_{place}")
                for place, label in enumerate(labels)
                if label in spouse_labels
            ),
        ]

    def total(key: str) -> str:
        names = {staged.get(name, name) for each in tranches if (name := each.column(key))}
        return f"list_sum([{', '.join(sorted(names)) or key}])"

    pay = ", ".join(staged.get(name, name) for each in tranches if (name := each.column("salary")))
    size = f"if(status = 'active', coalesce({pay}), coalesce({total('pension')}, salary))"
    members = read_rows(source, "ingest/members", size, fields_of)
    rows = members.rows.rename({ours: theirs for theirs, ours in staged.items()})
    members = replace(members, rows=rows)
    if TRANCHE in rows.columns:
        members = _one_row_each(members, tranches)
    if mistake := next(misread_columns(tranches, members.rows.columns), None):
        raise InputError(f"{members.name} has {mistake}")
    members = members.rejecting(schemas.breaches(schemas.MEMBERS, members.rows))
    dated, age = pl.col("birth_date").is_not_null(), pl.col("age")
    ages = {"birth_date": pl.when(dated).then(age), "age": age}
    if "spouse_age" in members.rows.columns:
        ages["spouse_age"] = pl.when(pl.col("married").ne_missing(0)).then("spouse_age")
    members = members.with_births_checked(ages, source)
    _tell_of_late_retirements(members, source.sources.diagnostics)
    if rules.tranches:
        _tell_of_unread_amounts(members, tranches, source.sources.diagnostics)
    return members


def _tell_of_late_retirements(members: InForceFile, diagnostics: Diagnostics) -> None:
    is_unpaid = pl.col("status").is_in(["active", "deferred"])
    if count := members.rows.filter(is_unpaid, pl.col("age") >= _LONG_RETIRED).height:
        diagnostics.warn(
            "very_old_lives",
            f"Members in {members.name} who are still active or deferred at an age of "
            f"{_LONG_RETIRED} or more: {count:,}. Make sure that they have not died, and that "
            "their birth dates and statuses are right.",
        )


def _tell_of_unread_amounts(
    members: InForceFile, tranches: list[Tranche], diagnostics: Diagnostics
) -> None:
    """A `pension` or `service` column that no tranche reads is harmless only as their total."""
    rows, is_active = members.rows, pl.col("status").eq("active")

    def own(tranche: Tranche, key: str) -> pl.Expr:
        name = tranche.column(key)
        return pl.col(tranche.among(rows.columns, name)) if name else pl.lit(None, pl.Float64)

    for key, users in (("pension", ~is_active), ("service", is_active)):
        readers = {each.column(key): each for each in tranches}
        if key in readers:
            continue
        total = pl.sum_horizontal(own(each, key) for each in readers.values())
        if count := rows.filter(users, (pl.col(key) - total).abs() > 0.01 * pl.col(key)).height:
            diagnostics.warn(
                "columns_unused",
                f"The column {key!r} of {members.name} is not valued, since no tranche reads it, "
                f"and it is not the total of the tranches for {count:,} members. If it is a "
                f'further part of their benefits, add a tranche with {key} = "{key}".',
            )
    has_both = (own(t, "pension").gt(0) & own(t, "service").is_not_null() for t in tranches)
    if count := rows.filter(is_active, pl.any_horizontal(has_both)).height:
        diagnostics.note(
            "accrued_pension_unused",
            f"Active members in {members.name} who have both service and a pension in one tranche: "
            f"{count:,}. That tranche is valued on their service and salary, and not on the "
            "pension.",
        )


def _named_columns(rules: SchemeRules, tranches: list[Tranche]) -> list[Field]:
    """Only those that the scheme uses, so that a stray column of the same name does no harm."""
    fields = {"guarantee_left": Field("guarantee_left", "number")}
    if any(each.rules.pay == "career_average" for each in tranches):
        fields["past_earnings"] = Field("past_earnings", "number")
    if any(each.rules.spouse_fraction for each in tranches):
        fields |= {name: Field(name, "number") for name in ("married", "spouse_age")}
    amounts = {
        getattr(each.rules, key)
        for each in tranches
        for key in ("pension", "salary", "past_earnings")
    }
    names = [each.column for each in rules.from_columns.values()]
    names += [name for each in tranches for name in each.named_columns.values()]
    for place, name in enumerate(dict.fromkeys(names)):
        if name in _TAKEN or name.startswith(("label_", "spouse_label_")):
            raise InputError(
                f"The column {name!r} cannot hold one of the scheme's numbers, since that name is "
                f'one of ours. Give it another in `columns`, as in {name}_ = "{name}".'
            )
        if name not in _STANDARD:
            ours = f"column_{place}"
            fields[name] = Field(name, "number", needed=True, staged_as=ours, large=name in amounts)
    return list(fields.values())


def _one_row_each(members: InForceFile, tranches: list[Tranche]) -> InForceFile:
    """A member is valued with all their tranches, or not at all."""
    is_partial = pl.col("id").is_in(members.rejects["id"].drop_nulls().implode())
    members = members.rejecting(
        members.numbered.filter(is_partial).select(
            "row",
            field=pl.lit("id"),
            value="id",
            reason=pl.lit("has another row that is rejected"),
            code=pl.lit("another_row_rejected"),
        )
    )
    size = (
        pl.when(status="active")
        .then(pl.max("size").over("id"))
        .otherwise(pl.sum("size").over("id"))
    )
    alike = [*MEMBER_COLUMNS, *members.label_columns]
    wide, faults = one_row_each(members.rows.with_columns(size=size), tranches, alike)
    theirs = dict(zip(members.label_columns, members.labels, strict=True))
    problems = pl.concat(
        wide.with_columns(row=pl.int_range(pl.len()))[np.flatnonzero(bad)].select(
            "row",
            field=pl.lit(theirs.get(field, field)),
            value=pl.col(field).cast(pl.String),
            reason=pl.lit(reason),
            code=pl.lit("tranche_rows_disagree"),
        )
        for field, bad, reason in faults
    )
    members = replace(members, rows=wide.drop(TRANCHE))
    return members.rejecting(problems.unique("row", keep="first"))
