"""The obligation for health cover after retirement."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from mortalitylab.diagnostics import AS_WARNINGS
from mortalitylab.mortality.arrays import SAME_TIME, ArrayMap, Floats, refuse
from mortalitylab.mortality.model import MortalityModel
from mortalitylab.valuation.interest import Interest, one_basis
from mortalitylab.valuation.pensions.benefits import service_share
from mortalitylab.valuation.pensions.engine import MEASURES, Earned, Scheme
from mortalitylab.valuation.pensions.members import (
    MemberReader,
    MemberValues,
    higher,
    higher_interest,
    longer_lives,
)
from mortalitylab.valuation.pensions.membership import People, Tables
from mortalitylab.valuation.pensions.rules import HealthRules, checked
from mortalitylab.valuation.states.decrements import Decrements
from mortalitylab.valuation.states.intensities import by_age


def value_retiree_health(
    members: pl.DataFrame,
    table: MortalityModel,
    interest: Interest,
    *,
    service_table: Decrements | None = None,
    pre_retirement_table: MortalityModel | None = None,
    **rules: Any,
) -> MemberValues:
    """Each member's accumulated obligation, as `liability`, and normal cost.

    `rules` needs `cost` and `retirement_age`; the manual's page on pensions lists the rest. Cover
    is for pensioners and those who retire from service, and is paid for yearly in advance.
    """
    reader, plan = MemberReader(members, ("age", "service")), checked(HealthRules, rules)
    tables = Tables.of(table, pre_retirement_table)
    reader.check_ages(tables, service_table, plan)
    valued, none = reader.problems.sound, np.zeros((members.height, 1))
    status, age, service = (
        np.asarray(c, float)[:, None] for c in (reader.status, reader.age, reader.service)
    )
    people = People(status, age, service, none, none, none + 1, none, none, none).take(valued)
    scheme = Scheme(people, _Cover(plan), tables, service_table, one_basis(interest))
    scenarios = {"interest": higher_interest, "trend": higher("trend"), "longevity": longer_lives}
    shown = tuple(measure for measure in MEASURES if measure != "future_pay")
    return MemberValues(
        reader.problems.report(members, "members", AS_WARNINGS),
        members,
        valued,
        scheme,
        scenarios,
        shown,
    )


@dataclass(frozen=True)
class _Cover:
    rules: HealthRules
    frequency: int = 1

    @property
    def paid_on(self) -> list[tuple[str, str]]:
        return [("retirement", "cover"), ("pensioner", "cover")]

    def earned(self, people: People, t: Floats) -> dict[str, Earned]:
        eligible_in = (self.rules.eligibility_age or 0) - people.age
        needed = people.service + (t if self.rules.attribution == "retirement" else eligible_in)
        worth = (1 + self.rules.trend) ** t * (t >= eligible_in - SAME_TIME)
        past, next_year = (service_share(people.service + u, needed) for u in (0, np.minimum(t, 1)))
        return {"cover": Earned(worth * past, worth * (next_year - past), worth * (1 - past))}

    def pay_until(self, people: People, t: Floats, log_discount: ArrayMap) -> Floats:
        return np.zeros(t.shape)

    def payments(
        self, cause: str, benefit: str, people: People, exit_age: Floats, tables: Tables
    ) -> tuple[Floats, Floats]:
        rules, table = self.rules, tables.retired
        years = np.arange(np.ceil((table.lifespan(people.age, exit_age) - exit_age).max()) + 1)
        ages = exit_age + years
        starts, costs = by_age(
            "cost", rules.cost if isinstance(rules.cost, dict) else {0: rules.cost}
        )
        band = np.searchsorted(starts, ages + SAME_TIME) - 1
        refuse("cover at age", ages, band < 0, "has no cost")
        growth = (1 + rules.ageing) ** (ages - (rules.cost_age or 0)) * (1 + rules.trend) ** years
        return ages, costs[band] * growth * table.survival(people.age, exit_age, ages)
