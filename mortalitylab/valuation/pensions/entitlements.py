"""Each member's part in each tranche, read from the member file's columns."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mortalitylab.errors import InputError
from mortalitylab.mortality.arrays import Floats, Mask, quietly
from mortalitylab.valuation.input_rows import read_numbers
from mortalitylab.valuation.pensions.membership import (
    ACTIVE,
    DEFERRED,
    DEPENDANT,
    PENSIONER,
    People,
    Tables,
)
from mortalitylab.valuation.pensions.reading import MemberReader
from mortalitylab.valuation.pensions.rules import FromColumn
from mortalitylab.valuation.pensions.tranches import WHOLE_SCHEME, Tranche

# The keys that go into `People`, so that members who differ in them are still valued together.
PER_MEMBER = {
    "accrual": (0, 1 - 1e-9),
    "spouse_fraction": (0, 1),
    "married": (0, 1),
    "spouse_age_difference": (-50, 50),
}
# The keys that only active members use, and those that deferred members use too.
OF_ACTIVES = (
    *("accrual", "service_weights", "pay", "average_years", "career_revaluation", "method"),
    *("salary_growth", "salary_scale", "salary_rises", "vesting", "death_lump_sum"),
    *("retirement_factors", "latest_retirement", "exits_per_year"),
)
BEFORE_PAYMENT = ("retirement_age", "revaluation", "lump_sum", "commutation", "commutation_factor")


class Entitlement(NamedTuple):
    """A tranche and those who have `held` it. `numbers` are its keys that come from `columns`,
    and are NaN for members who have no use for them."""

    tranche: Tranche
    held: Mask
    people: People
    numbers: dict[str, Floats]
    columns: dict[str, str]


def entitlements(
    reader: MemberReader, tranches: Sequence[Tranche], tables: Tables
) -> Iterator[Entitlement]:
    """Read each tranche, adding to the reader's problems."""
    active, size = reader.active, len(reader.active)
    names = [_column(reader, each, "service") for each in tranches]
    serving = [active & reader.has(name) for name in names]
    # Tranches that name the same column are layers of benefit on the same service.
    years = {name: reader.numbers(name, active, 0.0) for name in names}
    total = np.sum([np.zeros(size), *years.values()], axis=0)
    unserved = active & ~np.any(serving, 0)
    reason = 'is in no tranche: set service = "service" in the one in which it was earned'
    reader.problems.add("service", unserved & reader.has("service") & (not any(names)), reason)
    reader.problems.add(
        next(filter(None, names[::-1]), "service"), unserved, "is missing", "missing"
    )
    reader.check_service(names[-1] or "service", total)
    latest = np.full(size, "", dtype=object)
    for tranche, name, has_service in zip(tranches, names, serving, strict=True):
        if tranche.rules.accruing is None:
            latest[has_service] = name
    for tranche, has_service in zip(tranches, serving, strict=True):
        if tranche.rules.accruing:
            latest[has_service] = ""

    found, is_paid = [], active.copy()
    for place, (tranche, name) in enumerate(zip(tranches, names, strict=True)):
        column = _column(reader, tranche, "pension")
        # An active member's pension with no service behind it, such as a transfer in, is deferred.
        fixed = reader.has(column) & ~serving[place]
        held, is_paid = serving[place] | fixed, is_paid | fixed
        earlier = [each for other, each in list(years.items())[: list(years).index(name)]]
        counted = "service_weights" not in tranche.own_keys
        people = People.of(
            size,
            status=np.where(active & fixed, DEFERRED, reader.status),
            age=reader.age,
            service=years[name],
            earlier_service=np.sum([np.zeros(size), *earlier], axis=0) * counted,
            total_service=total,
            accruing=tranche.rules.accruing or (tranche.rules.accruing is None and latest == name),
            pension=reader.numbers(column, fixed),
        )
        if name and name in names[:place] and "death_lump_sum" not in tranche.own_keys:
            tranche = replace(
                tranche, rules=tranche.rules.model_copy(update={"death_lump_sum": 0.0})
            )
        # A shared `guarantee_left` column serves only the tranches that have a guarantee.
        has_guarantee = bool(tranche.rules.guarantee or tranche.rules.guarantee_left)
        has_guarantee |= not any(each.rules.guarantee for each in tranches)
        has_guarantee |= _column(reader, tranche, "guarantee_left") != "guarantee_left"
        found.append(_completed(reader, tranche, held, people, tables, has_guarantee))
    reader.problems.add(
        _column(reader, tranches[-1], "pension") or "pension", ~is_paid, "is missing", "missing"
    )
    return iter(found)


def _column(reader: MemberReader, tranche: Tranche, key: str) -> str:
    name = tranche.column(key)
    return tranche.among(reader.members.columns, name) if name else ""


def _completed(
    reader: MemberReader,
    tranche: Tranche,
    held: Mask,
    people: People,
    tables: Tables,
    has_guarantee: bool,
) -> Entitlement:
    """With pay, guarantees, spouses and the keys that come from columns."""
    rules, problems, status = tranche.rules, reader.problems, people.status[:, 0]
    active, unpaid = held & (status == ACTIVE), held & (status <= DEFERRED) & (status >= 0)
    for key, users, who in (
        ("accrual", active, "active"),
        ("retirement_age", unpaid, "active or deferred"),
    ):
        if getattr(rules, key) is None and (users & problems.sound).any():
            where = "" if tranche.name == WHOLE_SCHEME else f" in the tranche {tranche.name}"
            raise InputError(
                f"The scheme has mistakes:\n  {key}: missing, and there are {who} members{where}"
            )

    numbers, columns, used = {}, {}, {}
    for key, source in rules.from_columns.items():
        top = key.partition(".")[0]
        users = active if top in OF_ACTIVES else unpaid if top in BEFORE_PAYMENT else held
        if key in ("spouse_fraction", "married", "spouse_age_difference"):
            users = users & (status != DEPENDANT)
        columns[key] = tranche.among(reader.members.columns, source.column)
        numbers[key] = _from_column(reader, key, source, columns[key], users)
        used[key] = np.where(users, numbers[key], np.nan)

    def rule(key: str) -> Floats:
        fixed = getattr(rules, key)
        return numbers[key] if key in numbers else np.array(np.nan if fixed is None else fixed)

    salary = _column(reader, tranche, "salary")
    shared_pay = read_numbers(reader.members, tranche.column("salary") or "").filled(np.nan)
    problems.add(
        salary, active & ~reader.has(salary) & np.isnan(shared_pay), "is missing", "missing"
    )
    earned = _column(reader, tranche, "past_earnings")
    earnings = reader.numbers(earned, active & (rules.pay == "career_average"))
    problems.add(earned, (earnings > 0) & (people.service[:, 0] == 0), "come with no service")

    name, years = _column(reader, tranche, "guarantee_left"), np.nan_to_num(rule("guarantee"))
    left = np.where(years > 0, (rule("retirement_age") + years - reader.age).clip(0, years), 0.0)
    guaranteed = held & (status >= PENSIONER) & has_guarantee
    guarantee = reader.numbers(name, guaranteed, np.where(status == PENSIONER, left, 0.0))
    reason = "is missing, and with no retirement_age it is not known when the guarantee began"
    problems.add(name, np.isnan(guarantee), reason, "missing")
    problems.add(name, guarantee > 50, "is more than 50 years")

    covered = held & (status != DEPENDANT) & (rule("spouse_fraction") > 0)
    married, older = _spouses(
        reader, covered, rule("married"), rule("spouse_age_difference"), tables
    )
    further = People.of(
        len(held),
        salary=reader.numbers(salary, active, shared_pay),
        accrual=np.nan_to_num(numbers.get("accrual", 1.0)),
        past_earnings=earnings,
        guarantee=guarantee,
        spouse_share=np.where(covered, married * rule("spouse_fraction"), 0.0),
        spouse_older=older,
    )
    names = ("salary", "accrual", "past_earnings", "guarantee", "spouse_share", "spouse_older")
    people = replace(people, **{name: getattr(further, name) for name in names})
    return Entitlement(tranche, held, people, used, columns)


def _from_column(
    reader: MemberReader, key: str, source: FromColumn, name: str, users: Mask
) -> Floats:
    """A key's value for each member."""
    column = read_numbers(reader.members, name)
    default = np.nan if source.default is None else source.default
    values = np.broadcast_to(column.filled(default), users.shape)
    reader.problems.add(name, users & ~column.given & np.isnan(default), "is missing", "missing")
    reader.problems.add(
        name, users & ~np.isfinite(values), "is not a finite number", "not_a_number"
    )
    if key in PER_MEMBER:
        low, high = PER_MEMBER[key]
        outside = users & ((values < low) | (values > high))
        reader.problems.add(name, outside, f"gives {key}, which must be from {low:g} to {high:g}")
    return values


def _spouses(
    reader: MemberReader, covered: Mask, share: Floats, difference: Floats, tables: Tables
) -> tuple[Floats, Floats]:
    """The chance that each member has a spouse, and how much older the spouse is."""
    age, problems = reader.age, reader.problems
    named = ~np.isnan(reader.numbers("spouse_age", covered, np.nan))
    married = reader.numbers("married", covered, np.where(named, 1.0, share))
    problems.add("married", married > 1, "must be from 0 to 1")
    spouse_age = reader.numbers("spouse_age", married > 0, age + difference)
    with quietly():
        problems.check_age("spouse_age", tables.spouse.model, spouse_age, named & (married > 0))
    # Actives share the work on each exit, so their own spouses are taken to the nearest year.
    older = np.where(named, spouse_age - age, difference)
    older = np.where(
        married > 0, np.where(reader.active & named, np.floor(older + 0.5), older), 0.0
    )
    too_young = (married > 0) & (age + older < tables.spouse.model.start_age)
    reason = f"gives a spouse below the first age of {tables.spouse.name}"
    problems.add("age", too_young, reason, "younger_than_the_table")
    return married, older
