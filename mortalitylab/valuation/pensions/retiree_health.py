"""The obligation for health cover after retirement."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from mortalitylab.diagnostics import AS_WARNINGS
from mortalitylab.mortality.arrays import SAME_TIME, ArrayMap, Floats, refuse
from mortalitylab.mortality.model import MortalityModel
from mortalitylab.valuation.interest import Interest, one_basis
from mortalitylab.valuation.pensions.benefits import service_share
from mortalitylab.valuation.pensions.dates import Dates, Leaving, Term, by_anniversary, inverse
from mortalitylab.valuation.pensions.engine import MEASURES, Earned, Scheme
from mortalitylab.valuation.pensions.exits import CAUSES
from mortalitylab.valuation.pensions.members import (
    RISE,
    Change,
    MemberValues,
    Slice,
    longer_lives,
    move_interest,
    raise_rate,
)
from mortalitylab.valuation.pensions.membership import People, Tables
from mortalitylab.valuation.pensions.reading import MemberReader
from mortalitylab.valuation.pensions.rules import HealthRules, checked
from mortalitylab.valuation.pensions.tranches import WHOLE_SCHEME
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
    """Value the obligation for health cover after retirement.

    Cover is for pensioners and for members who retire from service. It is paid for yearly in
    advance.

    Parameters
    ----------
    members
        A row for each member, with `id`, `status` and `age`, and `service` for active members.
    table
        Mortality after retirement.
    interest
        An effective yearly rate, a `Rate` or a `Curve`.
    service_table
        Exits from service. Without it, death is the only exit before retirement.
    pre_retirement_table
        Mortality before retirement; by default, `table`.
    **rules
        `cost` is today's yearly cost, or the cost from each of some ages, and `retirement_age` is
        when members still in service retire. Both are needed. The cost rises by `trend` each year,
        and by `ageing` for each year of age above `cost_age`. Retirement before `eligibility_age`
        brings no cover. `attribution` is "retirement" or "eligibility", the date by which the
        obligation has fully accrued. `latest_retirement` and `exits_per_year` are as for pensions.

    Returns
    -------
    MemberValues
        Each member's accumulated obligation, as `liability`, and `normal_cost`.
    """
    reader, plan = MemberReader(members, ("age", "service")), checked(HealthRules, rules)
    tables = Tables.of(table, pre_retirement_table)
    service = reader.numbers("service", reader.active)
    reader.check_service("service", service)
    people = People.of(
        members.height, status=reader.status, age=reader.age, service=service, pension=1
    )
    reader.check_ages(reader.problems.sound, people, tables, service_table, plan)
    valued = reader.problems.sound
    scheme = Scheme(people.take(valued), _Cover(plan), tables, service_table, one_basis(interest))
    changes: dict[str, Change] = {
        "interest": partial(move_interest, RISE),
        "trend": partial(raise_rate, "trend"),
        "longevity": longer_lives,
    }
    shown = tuple(measure for measure in MEASURES if measure != "future_pay")
    problems = reader.problems.report(members, "members", AS_WARNINGS)
    slices = [Slice(WHOLE_SCHEME, np.flatnonzero(valued), scheme)]
    return MemberValues(problems, members, valued, slices, changes, shown)


@dataclass(frozen=True)
class _Cover:
    rules: HealthRules
    frequency: int = 1
    next_increase: None = None

    @property
    def paid_on(self) -> dict[str, list[str]]:
        covered = ("retirement", "pensioner", "dependant")
        return {cause: ["cover"] * (cause in covered) for cause in (*CAUSES, *covered)}

    def earned(self, people: People, exit_age: Floats) -> dict[str, Earned]:
        t = np.maximum(exit_age - people.age, 0)
        eligible_in = (self.rules.eligibility_age or 0) - people.age
        needed = people.service + (t if self.rules.attribution == "retirement" else eligible_in)
        worth = (1 + self.rules.trend) ** t * (t >= eligible_in - SAME_TIME)
        past, next_year = (service_share(people.service + u, needed) for u in (0, np.minimum(t, 1)))
        return {"cover": Earned(worth * past, worth * (next_year - past), worth * (1 - past))}

    def pay_until(self, age: Floats, t: Floats, log_discount: ArrayMap) -> Floats:
        return np.zeros(t.shape)

    def payments(
        self, lives: People, leavings: Sequence[Leaving], tables: Tables
    ) -> Iterator[tuple[Dates, list[Term]]]:
        rules, table, age = self.rules, tables.retired, lives.age
        bands, costs = by_age(
            "cost", rules.cost if isinstance(rules.cost, dict) else {0: rules.cost}
        )
        for origin, [leaving] in by_anniversary([e for e in leavings if self.paid_on[e.cause]]):
            last = table.lifespan(age, np.maximum(leaving.start[:, -1:], age))
            dates = Dates(age, origin, np.arange(int(np.ceil((last - origin).max())) + 1), 1)
            band = np.searchsorted(bands, dates.ages + SAME_TIME) - 1
            refuse("cover at age", dates.ages, band < 0, "has no cost")
            alive, starts = (
                dates.survival(table, np.maximum(origin, age)),
                dates.place(leaving.start),
            )
            curve = alive * costs[band] * (1 + rules.ageing) ** (dates.ages - (rules.cost_age or 0))
            years = dates.count - starts[:, None]
            part = (curve, inverse(alive[..., starts]), (1 + rules.trend) ** years * (years >= 0))
            yield dates, list(dates.terms("cover", False, leaving, part))
