"""What the best estimate assumes of each plan of insurance."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, Literal, Self

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from mortalitylab.errors import InputError
from mortalitylab.mortality.arrays import Floats, number
from mortalitylab.mortality.model import MortalityModel, check_model
from mortalitylab.valuation.expenses import Expenses
from mortalitylab.valuation.inforce.reinsurance import Treaty
from mortalitylab.valuation.interest import Discounting
from mortalitylab.valuation.pricing.basis import (
    ANNIVERSARY_SHARE,
    Product,
    anniversary_schedule,
    check_kind,
    lapse_schedules,
    periods_a_year,
    schedule,
)
from mortalitylab.valuation.scenarios import Scenario, scaled

Tables = tuple[MortalityModel, MortalityModel]
_OF_PRODUCT = ("claims", "premiums", "benefits", "surrender_values", "reserve_share")


@dataclass(frozen=True, eq=False, kw_only=True)
class Plan:
    """The assumptions and terms that differ for the policies of one `plan`.

    They affect the best estimate and the cash flows, and never the reserves. A list is by policy
    year, and its last entry applies to all later years. Whatever is left out is as for the other
    policies.

    Parameters
    ----------
    table, second_table
        The mortality of the first and second lives.
    mortality_multiple
        Multiplies the q of each policy year: a number or a list.
    lapses, anniversary_lapses, inflation, expenses, maintenance, surrender_cost
        As in `value_policies`.
    premiums
        The premium for each 1 of the policy's `premium`: a number or a list.
    benefits, surrender_values
        The benefit, and what a lapse is paid, for each 1 of amount: a number or a list.
    reserve_share
        The share of the net premium reserve that a lapse is also paid.
    frequency
        The periods a year in which claims are paid, for a blank `benefit_frequency`.
    claims
        When in that period a claim is paid: "start", "middle" or "end".

    Examples
    --------
    Ten years of level premiums, after which the premium jumps and 60% lapse:

    >>> import mortalitylab as ml
    >>> plan = ml.Plan(premiums=[1] * 10 + [4], anniversary_lapses={10: 0.6})
    """

    table: MortalityModel | None = None
    second_table: MortalityModel | None = None
    mortality_multiple: ArrayLike | None = None
    lapses: ArrayLike | pl.DataFrame | None = None
    anniversary_lapses: Mapping[int, float] | ArrayLike | None = None
    inflation: float | None = None
    expenses: Expenses | None = None
    maintenance: float | None = None
    surrender_cost: float | None = None
    premiums: ArrayLike | None = None
    benefits: ArrayLike | None = None
    surrender_values: ArrayLike | None = None
    reserve_share: float | None = None
    frequency: int | str | None = None
    claims: Literal["start", "middle", "end"] | None = None

    def __post_init__(self) -> None:
        self._checked()

    @property
    def _has_study(self) -> bool:
        """Whether `lapses` is a study that also says how many of them fall on anniversaries."""
        return isinstance(self.lapses, pl.DataFrame) and ANNIVERSARY_SHARE in self.lapses.columns

    def _checked(self) -> dict[str, Any]:
        """What is given, as the fields of Assumptions."""
        given = {f.name: each for f in fields(self) if (each := getattr(self, f.name)) is not None}
        if rules := {key: given.pop(key) for key in _OF_PRODUCT if key in given}:
            given["product"] = Product(**rules)
        if "lapses" in given:
            found = lapse_schedules(given["lapses"], self.anniversary_lapses)
            given |= found if self._has_study else {"lapses": found["lapses"]}
        check_kind("expenses", given.get("expenses", Expenses()), Expenses)
        checks: dict[str, Callable[[str, Any], Any]] = {
            "table": check_model,
            "second_table": check_model,
            "mortality_multiple": schedule,
            "anniversary_lapses": lambda _, rates: anniversary_schedule(rates),
            "inflation": lambda name, rate: number(name, rate, above=-1),
            "maintenance": lambda name, cost: number(name, cost, at_least=0),
            "surrender_cost": lambda name, cost: number(name, cost, at_least=0),
            "frequency": lambda _, periods: periods_a_year(periods),
        }
        return {
            key: checks[key](key, each) if key in checks else each for key, each in given.items()
        }


@dataclass(frozen=True, eq=False)
class PlanBasis:
    """Every assumption for some policies except interest, with the defaults filled in."""

    tables: Tables
    premium_basis: tuple[Tables, Discounting]  # that surrender values rest on; no shock moves it
    mortality_multiple: Floats = field(default_factory=lambda: np.ones(1))
    lapses: Floats = field(default_factory=lambda: np.zeros(1))
    anniversary_lapses: Floats = field(default_factory=lambda: np.zeros(1))
    inflation: float = 0.0
    expenses: Expenses | None = None
    maintenance: float = 0.0
    surrender_cost: float = 0.0
    product: Product = field(default_factory=Product)
    frequency: int | None = None
    treaties: tuple[Treaty, ...] = ()
    expense_multiple: float = 1.0

    @property
    def has_lapses(self) -> bool:
        return bool(self.lapses.any() or self.anniversary_lapses.any())

    @property
    def has_costs(self) -> bool:
        return bool(self.expenses or self.maintenance or self.surrender_cost)

    @property
    def shares_cohorts(self) -> bool:
        """Whether cohorts made on the first table also suit any other generational table."""
        others = [self.premium_basis[0][0]] * bool(self.product.reserve_share)
        others += [getattr(treaty, "rates", self.tables[0]) for treaty in self.treaties]
        years = {getattr(each, "year", None) for each in others} - {None}
        return years <= {getattr(self.tables[0], "year", None)}

    def changed_by(self, plan: Plan) -> Self:
        """With whatever a plan gives in place of this."""
        if not isinstance(plan, Plan):
            raise InputError(f"each of plans must be a Plan, not {plan!r}")
        given, (first, second) = plan._checked(), self.tables
        own = given.pop("table", first)._dated()
        other = given.pop("second_table", own if second is first else second)._dated()
        return replace(self, tables=(own, other), **given)

    def with_lapses(self, change: Callable[[Floats], Floats]) -> Self:
        """With a change to every lapse rate."""
        through, at_end = (np.clip(change(r), 0, 1) for r in (self.lapses, self.anniversary_lapses))
        return replace(self, lapses=through, anniversary_lapses=at_end)

    def shocked(self, scenario: Scenario) -> Self:
        """These assumptions as a scenario changes them."""
        return replace(
            self.with_lapses(lambda rates: rates * scenario.lapse_multiple),
            tables=scaled_tables(self.tables, scenario.mortality_multiple),
            inflation=self.inflation + scenario.inflation_shift,
            expense_multiple=self.expense_multiple * scenario.expense_multiple,
        )


def scaled_tables(tables: Tables, multiple: float) -> Tables:
    """Both lives' tables, each with its q multiplied."""
    first = scaled(tables[0], multiple)._dated()
    return first, first if tables[1] is tables[0] else scaled(tables[1], multiple)._dated()
