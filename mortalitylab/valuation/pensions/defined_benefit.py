"""Liability and normal cost for the members of a defined-benefit scheme."""

from typing import Any

import numpy as np
import polars as pl

from mortalitylab.diagnostics import AS_WARNINGS, Diagnostics
from mortalitylab.mortality.arrays import quietly
from mortalitylab.mortality.model import MortalityModel
from mortalitylab.valuation.interest import Interest, one_basis
from mortalitylab.valuation.pensions.benefits import PensionBenefits
from mortalitylab.valuation.pensions.engine import MEASURES, Scheme
from mortalitylab.valuation.pensions.members import (
    MemberReader,
    MemberValues,
    higher,
    higher_interest,
    longer_lives,
)
from mortalitylab.valuation.pensions.membership import PENSIONER, People, Tables
from mortalitylab.valuation.pensions.rules import PensionRules, checked
from mortalitylab.valuation.states.decrements import Decrements

OPTIONAL_COLUMNS = ("past_earnings", "guarantee_left", "married", "spouse_age")


def value_members(
    members: pl.DataFrame,
    table: MortalityModel,
    interest: Interest,
    *,
    service_table: Decrements | None = None,
    pre_retirement_table: MortalityModel | None = None,
    ill_health_table: MortalityModel | None = None,
    spouse_table: MortalityModel | None = None,
    _diagnostics: Diagnostics = AS_WARNINGS,
    **rules: Any,
) -> MemberValues:
    """Each member's liability for past service, and the cost of the coming year's.

    `rules` needs `accrual` and `retirement_age`; the manual's page on pensions lists the rest.
    With those alone, death is the only exit before retirement, and pensions are level and yearly in
    advance. Members who cannot be valued are listed in the result, with a warning.
    """
    reader = MemberReader(members, ("age", "service", "salary", "pension", *OPTIONAL_COLUMNS))
    plan = checked(PensionRules, rules)
    tables = Tables.of(table, pre_retirement_table, ill_health_table, spouse_table)
    people = _people(reader, plan, tables)
    reader.check_ages(tables, service_table, plan)
    valued, basis = reader.problems.sound, one_basis(interest)
    scheme = Scheme(people.take(valued), PensionBenefits(plan), tables, service_table, basis)
    scenarios = {
        "interest": higher_interest,
        "salary_growth": higher("salary_growth"),
        "increases": higher("increases"),
        "longevity": longer_lives,
    }
    if plan.annuity_factors:  # which would not move with the other three
        scenarios = {"salary_growth": scenarios["salary_growth"]}
    problems = reader.problems.report(members, "members", _diagnostics)
    return MemberValues(problems, members, valued, scheme, scenarios, MEASURES)


def _people(reader: MemberReader, plan: PensionRules, tables: Tables) -> People:
    age, active, problems = reader.age, reader.active, reader.problems
    salary, pension = reader.numbers("salary", active), reader.numbers("pension", ~active)
    earnings = reader.numbers("past_earnings", active & (plan.pay == "career_average"))
    problems.add("past_earnings", (earnings > 0) & (reader.service == 0), "come with no service")
    left = (plan.retirement_age + plan.guarantee - age).clip(0, plan.guarantee)
    guarantee = reader.numbers("guarantee_left", reader.status == PENSIONER, left)
    problems.add("guarantee_left", guarantee > 50, "is more than 50 years")

    covered = np.full(len(age), plan.spouse_fraction > 0)
    named = ~np.isnan(reader.numbers("spouse_age", covered, np.nan))
    married = reader.numbers("married", covered, np.where(named, 1.0, plan.married))
    problems.add("married", married > 1, "must be from 0 to 1")
    spouse_age = reader.numbers("spouse_age", married > 0, age + plan.spouse_age_difference)
    with quietly():
        problems.check_age("spouse_age", tables.spouse.model, spouse_age, named & (married > 0))
    # Actives share the work on each exit, so their own spouses are taken to the nearest year.
    older = np.where(named, spouse_age - age, plan.spouse_age_difference)
    older = np.where(married > 0, np.where(active & named, np.floor(older + 0.5), older), 0.0)
    too_young = (married > 0) & (age + older < tables.spouse.model.start_age)
    reason = f"gives a spouse below the first age of {tables.spouse.name}"
    problems.add("age", too_young, reason, "younger_than_the_table")
    columns = (
        reader.status,
        age,
        reader.service,
        salary,
        earnings,
        pension,
        guarantee,
        married,
        older,
    )
    return People(*(np.asarray(column, dtype=np.float64)[:, None] for column in columns))
