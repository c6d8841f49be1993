"""Liability and normal cost for the members of a final-salary scheme."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, get_args

import numpy as np
import polars as pl

from mortalitylab.mortality.adjusted import check_model
from mortalitylab.mortality.arrays import FOREVER, ZERO, check_choice, number, quietly
from mortalitylab.mortality.joint import Joint, Person
from mortalitylab.mortality.model import MortalityModel
from mortalitylab.valuation.contracts import annuity
from mortalitylab.valuation.interest import Interest, one_basis
from mortalitylab.valuation.records import (
    Column,
    Problems,
    check_columns,
    read_choices,
    read_numbers,
    totals,
)

FundingMethod = Literal["projected_unit", "traditional_unit"]

_STATUSES = ("active", "deferred", "pensioner")
_ACTIVE, _DEFERRED, _PENSIONER = range(3)


@dataclass(frozen=True, eq=False)
class MemberValues:
    """`values` has a row for each member, in order; `problems` names those left null."""

    values: pl.DataFrame
    problems: pl.DataFrame
    _members: pl.DataFrame = field(repr=False)

    def totals(self, by: str | Sequence[str] = ()) -> pl.DataFrame:
        """Counts and sums, for each combination of the members' columns `by`."""
        return totals(self._members, self.values.drop("id", "status"), by, "members")


def value_members(
    members: pl.DataFrame,
    table: MortalityModel,
    interest: Interest,
    *,
    accrual: float,
    retirement_age: float,
    salary_growth: float = 0.0,
    increases: float = 0.0,
    method: FundingMethod = "projected_unit",
) -> MemberValues:
    """Each member's liability for past service, and the cost of the coming year's.

    Pensions are yearly in advance from `retirement_age`, or from now for pensioners and anyone
    older, and rise by `increases` after each payment. Death is the only exit before retirement.
    Members who cannot be valued are listed in the result, with a warning.
    """
    check_columns(
        "members", members, ("id", "status", "age"), ("age", "service", "salary", "pension")
    )
    check_model("table", table)
    check_choice("method", method, get_args(FundingMethod))
    basis, table = one_basis(interest), table._ultimate()
    share = number("accrual", accrual, at_least=0)
    retirement = number("retirement_age", retirement_age, above=0)
    pay_rise = 1 + number("salary_growth", salary_growth, above=-1)
    growth = number("increases", increases, above=-1)

    problems = Problems(members.height)
    status = read_choices(members, "status", _STATUSES)
    problems.check_choice("status", status, _STATUSES, needed=True)
    active = status == _ACTIVE
    read = {}
    for name, needed in (
        ("age", np.full(members.height, True)),
        ("service", active),
        ("salary", active),
        ("pension", ~active),
    ):
        values, given = read_numbers(members, name)
        read[name] = np.where(needed, values, 0.0)
        problems.check_number(name, Column(read[name], given & needed), needed)
    age, service, salary, pension = read.values()
    problems.add("service", service > age, "is more than the member's age")

    with quietly():
        Joint((Person(table, np.array(table.start_age), ZERO),)).check_known(FOREVER)
        problems.check_age("age", table, age)
        valued = problems.sound
        wait = np.where(status == _PENSIONER, 0, np.maximum(retirement - age, 0))
        factor = np.full(members.height, np.nan)
        unit = annuity(table.life(age[valued]), defer=wait[valued], growth=growth)
        factor[valued] = unit._value(basis, ZERO, ())

        coming = np.minimum(wait, 1)  # the part of the next year that is spent in service
        if method == "projected_unit":
            accrued = share * salary * pay_rise**wait * service
            accruing = share * salary * pay_rise**wait * coming
        else:
            accrued = share * salary * service
            accruing = share * salary * pay_rise**coming * (service + coming) - accrued
        results = {"liability": (accrued + pension) * factor, "normal_cost": accruing * factor}
    frame = members.select("id", "status").hstack(pl.DataFrame(results, nan_to_null=True))
    return MemberValues(frame, problems.report(members, "members"), members)
