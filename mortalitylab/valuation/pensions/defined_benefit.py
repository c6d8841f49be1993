"""Liability and normal cost for the members of a defined-benefit scheme."""

import datetime as dt
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import polars as pl
from pydantic import ValidationError

from mortalitylab.diagnostics import AS_WARNINGS, Diagnostics
from mortalitylab.errors import InputError
from mortalitylab.mortality.arrays import Mask, distinct, quietly, rows_at
from mortalitylab.mortality.model import MortalityModel
from mortalitylab.options import describe_mistakes
from mortalitylab.valuation.interest import Interest, effective_rates, one_basis
from mortalitylab.valuation.pensions.benefits import PensionBenefits
from mortalitylab.valuation.pensions.engine import MEASURES, Scheme
from mortalitylab.valuation.pensions.entitlements import (
    BEFORE_PAYMENT,
    OF_ACTIVES,
    PER_MEMBER,
    Entitlement,
    entitlements,
)
from mortalitylab.valuation.pensions.indexation import next_increase
from mortalitylab.valuation.pensions.members import (
    RISE,
    Change,
    MemberValues,
    Slice,
    longer_lives,
    move_inflation,
    move_interest,
    raise_rate,
)
from mortalitylab.valuation.pensions.membership import ACTIVE, DEFERRED, Tables
from mortalitylab.valuation.pensions.reading import MemberReader
from mortalitylab.valuation.pensions.rules import Limits, Segments, TrancheRules, checked
from mortalitylab.valuation.pensions.tranches import (
    TRANCHE,
    Fault,
    SchemeRules,
    misread_columns,
    one_row_each,
)
from mortalitylab.valuation.states.decrements import Decrements

MEMBER_COLUMNS = ("status", "age", "married", "spouse_age")  # the same in all of a member's rows


def value_members(
    members: pl.DataFrame,
    table: MortalityModel,
    interest: Interest | Mapping[str, Any],
    *,
    service_table: Decrements | None = None,
    pre_retirement_table: MortalityModel | None = None,
    ill_health_table: MortalityModel | None = None,
    spouse_table: MortalityModel | None = None,
    dependant_table: MortalityModel | None = None,
    inflation: Interest | None = None,
    date: dt.date | None = None,
    _diagnostics: Diagnostics = AS_WARNINGS,
    **rules: Any,
) -> MemberValues:
    """Value each member of a defined-benefit scheme: the liability, and the normal cost.

    Parameters
    ----------
    members
        A row for each member, with `id`, `status` and `age`. Active members also need `service`
        and `salary`, and the others need `pension`.
    table
        The mortality of pensioners, and the default for the other tables.
    interest
        A rate, a `Rate`, a `Curve`, or `{"segments": [first, second, third]}`.
    service_table
        Exits from service. Without it, death is the only exit before retirement.
    pre_retirement_table, ill_health_table, spouse_table, dependant_table
        Mortality before a pension, after ill-health retirement, of spouses and of dependants.
    inflation
        A rate or a curve, for the `increases` and `revaluation` that follow it.
    date
        The valuation date, which only an `increase_date` needs.
    **rules
        The keys of a study's [pension] section, `tranches` among them. Active members need
        `accrual` and `retirement_age`. By default pensions are level, and yearly in advance.

    Returns
    -------
    MemberValues
        Members who cannot be valued are listed in its `problems`, with a warning.

    Examples
    --------
    >>> import polars as pl
    >>> import mortalitylab as ml
    >>> members = pl.DataFrame({"id": 1, "status": "pensioner", "age": 70, "pension": 1000})
    >>> round(ml.pensions.value_members(members, ml.sult(), 0.05).totals()["liability"].item())
    12008
    """
    plan = checked(SchemeRules, rules)
    tranches, faults = plan.each_tranche(), list[Fault]()
    numeric = [*MEMBER_COLUMNS[1:], *(name for each in tranches for name in each.columns)]
    reader = MemberReader(members, numeric)
    if plan.comes_in_rows(members.columns):
        members, faults = one_row_each(members, tranches, MEMBER_COLUMNS)
        reader = MemberReader(members, numeric)
    for fault in faults:
        reader.problems.add(*fault)
    if mistake := next(misread_columns(tranches, members.columns), None):
        raise InputError(f"members has {mistake}")
    tables = Tables.of(table, pre_retirement_table, ill_health_table, spouse_table, dependant_table)
    if isinstance(interest, Mapping):
        interest = checked(Segments, {k: effective_rates(v) for k, v in interest.items()}).curve()
    basis = one_basis(interest)
    prices = None if inflation is None else one_basis(inflation, "inflation")

    found = []
    for entitlement in entitlements(reader, tranches, tables):
        for rows, own in _by_rules(reader, entitlement):
            if own.increase_date and date is None:
                raise InputError("increase_date needs the valuation date: give date")
            if prices is None and (linked := [k for k, v in own if isinstance(v, Limits)]):
                raise InputError(f"{linked[0]} follows inflation: give it, as a rate or a curve")
            reader.check_ages(rows, entitlement.people, tables, service_table, own)
            due = next_increase(own.increase_date, date) if own.increase_date and date else None
            found.append((entitlement, rows, PensionBenefits(own, prices, due)))
    valued = reader.problems.sound
    slices = [
        Slice(
            each.tranche.name,
            kept,
            Scheme(each.people.take(kept), benefits, tables, service_table, basis),
        )
        for each, rows, benefits in found
        if len(kept := np.flatnonzero(rows & valued))
    ]
    changes: dict[str, Change] = {
        "interest": partial(move_interest, RISE),
        "salary_growth": partial(raise_rate, "salary_growth"),
        "increases": partial(raise_rate, "increases"),
        "longevity": longer_lives,
        **({} if prices is None else {"inflation": partial(move_inflation, RISE)}),
    }
    if any(each.rules.annuity_factors for each in tranches):  # which would not move with the rest
        changes = {"salary_growth": changes["salary_growth"]}
    problems = reader.problems.report(members, "members", _diagnostics)
    members = members.drop(TRANCHE, strict=False) if plan.tranches else members
    return MemberValues(
        problems, members, valued, slices, changes, MEASURES, _projections(slices, valued)
    )


def _by_rules(
    reader: MemberReader, entitlement: Entitlement
) -> Iterator[tuple[Mask, TrancheRules]]:
    """The members of a tranche whose columns give them the same rules, and those rules."""
    rules, numbers = entitlement.tranche.rules, entitlement.numbers
    rows = np.flatnonzero(entitlement.held & reader.problems.sound)
    if not len(rows):
        return
    keys = [key for key in numbers if key not in PER_MEMBER]
    # Each member's own accrual is applied as a multiple, so that they can be valued together.
    units = {key: 0.0 for key in numbers if key in PER_MEMBER}
    alike = distinct([np.nan_to_num(numbers[key][rows], nan=np.inf) for key in keys], len(rows))[1]
    for group in rows_at(alike):
        chosen = np.full(len(entitlement.held), False)
        chosen[rows[group]] = True
        own = {key: float(numbers[key][rows[group[0]]]) for key in keys}
        given = rules.filled(own | units)
        unused = {key.partition(".")[0] for key, number in own.items() if np.isnan(number)}
        for idle in (OF_ACTIVES, BEFORE_PAYMENT):  # some keys are only valid together
            unused |= set(idle) if unused & set(idle) else set()
        try:
            filled = TrancheRules.model_validate(
                {k: v for k, v in given.items() if k not in unused}
            )
        except ValidationError as error:
            wrong = [key for key in keys if key.split(".")[0] in error.errors()[0]["loc"]] or keys
            reason = f"cannot be used: {describe_mistakes(error).splitlines()[0].strip()}"
            reader.problems.add(entitlement.columns[wrong[0]], chosen, reason)
            continue
        yield (
            chosen,
            filled.model_copy(update={"accrual": 1.0})
            if "accrual" in units.keys() - unused
            else filled,
        )


def _projections(slices: Sequence[Slice], valued: Mask) -> pl.DataFrame:
    """The pension of a member who stays until each tranche is due, and that over pay by then."""
    pensions, pay, last = np.zeros((3, len(valued)))
    for _, rows, scheme in slices:
        people, benefits = scheme.people, scheme.benefits
        assert isinstance(benefits, PensionBenefits)
        due = np.maximum(people.age, benefits.rules.due_age)
        status, wait = people.status, due - people.age
        with quietly():
            earned = benefits.earned(people, due)["pension"]
            revalued = people.pension * benefits.revaluation.since_now(wait)
        choices = [earned.past + earned.future, revalued]
        pensions[rows] += np.select(
            [status == ACTIVE, status == DEFERRED], choices, people.pension
        )[:, 0]
        is_later = ((status == ACTIVE) & (due >= last[rows, None]))[:, 0]
        pay[rows[is_later]] = benefits.pay(people, due)[is_later, 0]
        last[rows[is_later]] = due[is_later, 0]
    pensions[~valued] = np.nan
    ratio = pensions / np.where(pay > 0, pay, np.nan)
    return pl.DataFrame(
        {"projected_pension": pensions, "replacement_ratio": ratio}, nan_to_null=True
    )
