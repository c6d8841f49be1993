"""The keys of [valuation], with its plans and treaties, and of [capital]."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from mortalitylab.diagnostics import Diagnostics
from mortalitylab.options import (
    BasisKeys,
    Interest,
    Options,
    Rate,
    TableChoice,
    checked_keywords,
)
from mortalitylab.portfolios.books import BasisOptions
from mortalitylab.valuation.expenses import Expenses
from mortalitylab.valuation.inforce.plans import Plan
from mortalitylab.valuation.inforce.reinsurance import QuotaShare, Treaty, YearlyRenewableTerm
from mortalitylab.valuation.pricing.basis import anniversary_schedule, periods_a_year, schedule
from mortalitylab.valuation.scenarios import Scenario, check_names

_SHOCK = 0.3  # a lapse rate

# Those that may name a file, in the section, a plan or a treaty.
FILE_KEYS = (
    "table",
    "second_table",
    "improvement",
    "margin",
    "interest",
    "issue_interest",
    "lapses",
    "rates",
)


def as_numbers(given: Any) -> Any:
    """Pass on a number, or a list of them."""
    listed = given if isinstance(given, list | tuple) else [given]
    if not listed or any(type(each) not in (int, float) for each in listed):
        raise ValueError(f"{given!r} is not a number or a list of numbers")
    return given


def _as_lapses(given: Any) -> Any:
    if not isinstance(given, str) or given.endswith("%") or not given:
        schedule("the rate", as_numbers(given), at_most=1)
    return given


def _as_anniversary_lapses(given: Any) -> Any:
    if not isinstance(given, dict) or not all(str(year).isdigit() for year in given):
        raise ValueError(f"{given!r} is not a rate for some policy years, as in {{ 10 = 0.6 }}")
    rates = {int(year): as_numbers(rate) for year, rate in given.items()}
    anniversary_schedule(rates)
    return rates


def _as_cashflow_frequency(given: Any) -> int:
    periods = periods_a_year(int(given) if isinstance(given, str) and given.isdigit() else given)
    if periods not in (1, 12):
        raise ValueError(f"cash flows are 'yearly' or 'monthly', not {given!r}")
    return periods


Cost = Annotated[float, BeforeValidator(as_numbers), Field(ge=0)]
ByPolicyYear = Annotated[float | tuple[float, ...], BeforeValidator(as_numbers)]
Lapses = Annotated[float | tuple[float, ...] | str, BeforeValidator(_as_lapses)]
AnniversaryLapses = Annotated[dict[int, float], BeforeValidator(_as_anniversary_lapses)]
CashflowFrequency = Annotated[int, BeforeValidator(_as_cashflow_frequency)]
_ExpenseKeys = BeforeValidator(lambda given: checked_keywords(Expenses, given))


class ProjectionKeys(Options):
    """The assumptions that [valuation] sets for all policies, and that a plan may override."""

    second_table: TableChoice | None = None
    expenses: Annotated[Expenses, _ExpenseKeys] | None = None
    lapses: Lapses | None = None
    anniversary_lapses: AnniversaryLapses | None = None
    inflation: Rate | None = None
    maintenance: Cost | None = None
    surrender_cost: Cost | None = None

    def plan(self) -> Plan:
        """The keys that name no file."""
        keys = vars(Plan()).keys() - {"table", "second_table"}
        given = {key: getattr(self, key, None) for key in keys}
        return Plan(
            **{
                key: each
                for key, each in given.items()
                if key != "lapses" or not isinstance(each, str)
            }
        )


class PlanOptions(ProjectionKeys, BasisKeys):
    """One of [valuation.plans]."""

    table: TableChoice | None = None
    close_table: bool = False
    mortality_multiple: ByPolicyYear | None = None
    premiums: ByPolicyYear | None = None
    benefits: ByPolicyYear | None = None
    surrender_values: ByPolicyYear | None = None
    reserve_share: Cost | None = None
    frequency: Annotated[int, BeforeValidator(periods_a_year)] | None = None
    claims: Literal["start", "middle", "end"] | None = None

    @property
    def mortality_keys(self) -> dict[str, Any]:
        """The keys of a mortality basis that this plan sets."""
        keys = {*BasisKeys.model_fields, "table", "second_table", "close_table"}
        return {key: getattr(self, key) for key in keys & self.model_fields_set}

    @model_validator(mode="after")
    def _check_plan(self) -> Self:
        self.plan()
        return self


class TreatyOptions(Options):
    """One [[valuation.reinsurance]]."""

    kind: Literal["quota_share", "yrt"]
    share: Cost | None = None
    retention: Cost | None = None
    rates: ByPolicyYear | TableChoice | None = None
    rate_multiple: Cost = 1.0
    plans: tuple[str, ...] | None = Field(default=None, min_length=1)

    @property
    def table(self) -> Any:
        """The TABLE that `rates` names, if it names one."""
        return self.rates if isinstance(self.rates, str | dict) else None

    def treaty(self, table: Any = 0.0) -> Treaty:
        """The treaty, given a group's table of rates if it names one."""
        if self.share is not None:
            return QuotaShare(self.share, plans=self.plans)
        rates: Any = table if self.table else self.rates
        return YearlyRenewableTerm(
            self.retention or 0, rates, rate_multiple=self.rate_multiple, plans=self.plans
        )

    @model_validator(mode="after")
    def _check(self) -> Self:
        needed = {"share"} if self.kind == "quota_share" else {"retention", "rates"}
        allowed = {*needed, "kind", "plans", *["rate_multiple"] * (self.kind == "yrt")}
        if missing := sorted(key for key in needed if getattr(self, key) is None):
            raise ValueError(f"a {self.kind} treaty needs {' and '.join(missing)}")
        if stray := sorted(self.model_fields_set - allowed):
            raise ValueError(f"{stray[0]} has no effect on a {self.kind} treaty")
        self.treaty()
        return self


class ValuationOptions(BasisOptions, ProjectionKeys):
    """The [valuation] section."""

    policies: str
    issue_interest: Interest | None = None
    plans: dict[str, PlanOptions] = Field(default_factory=dict)
    reinsurance: tuple[TreatyOptions, ...] = ()
    cashflow_frequency: CashflowFrequency = 1

    @property
    def named_plans(self) -> list[str]:
        """The plans that have keys or a treaty of their own."""
        covered = (name for each in self.reinsurance for name in each.plans or ())
        return list(dict.fromkeys([*self.plans, *covered]))

    @property
    def headline_measures(self) -> list[str]:
        """The totals worth showing. Without any of these keys, the best estimate is a reserve."""
        keys = ProjectionKeys.model_fields.keys() - {"second_table", "expenses"} | {"plans"}
        further = ["best_estimate"] * any(getattr(self, key) for key in (*keys, "reinsurance"))
        return ["net_reserve", "gross_reserve", *further, *["ceded"] * bool(self.reinsurance)]

    def without_effect(self) -> dict[str, str]:
        """Why each key has no effect, if it has none."""
        idle = {}
        every: dict[str, ProjectionKeys] = {"": self}
        every |= {f"plans.{name}.": plan for name, plan in self.plans.items()}
        for prefix, own in every.items():
            # A key of the section also serves every plan.
            users: list[ProjectionKeys] = [self, own] if prefix else list(every.values())
            has_costs = any(u.expenses or u.maintenance or u.surrender_cost for u in users)
            has_lapses = any(u.lapses or u.anniversary_lapses for u in users)
            if own.inflation and not has_costs:
                idle[f"{prefix}inflation"] = "there are no expenses"
            for key in ("surrender_cost", "surrender_values", "reserve_share"):
                if getattr(own, key, None) and not has_lapses:
                    idle[prefix + key] = "there are no lapses"
        return idle


def warn_of_no_effect(reasons: Mapping[str, str], diagnostics: Diagnostics) -> None:
    """Say of each key why it has no effect."""
    for key, reason in reasons.items():
        diagnostics.warn("key_has_no_effect", f"{key} has no effect on the values, since {reason}.")


def warn_of_spread_shock(key: str, lapses: object, diagnostics: Diagnostics) -> None:
    """For lapses that fall through the year: a rate far above the last is probably on its end."""
    rates = lapses if isinstance(lapses, tuple) else ()
    for year, (before, rate) in enumerate(pairwise(rates), start=2):
        if rate >= _SHOCK and rate > 3 * before:
            diagnostics.warn(
                "shock_lapse_spread",
                f"{key} has {rate:.0%} in policy year {year}, and spreads it over that year. If "
                "these policies lapse as the year ends, give it the usual rate, and add "
                f"anniversary_lapses = {{ {year} = {rate:g} }}.",
            )


class CapitalOptions(Options):
    """The [capital] section."""

    formula: Literal["solvency2"] = "solvency2"


def _as_scenarios(scenarios: tuple[Scenario, ...]) -> tuple[Scenario, ...]:
    check_names(scenarios)
    return scenarios


Scenarios = Annotated[tuple[Scenario, ...], AfterValidator(_as_scenarios)]
