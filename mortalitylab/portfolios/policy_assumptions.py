"""The assumptions of [valuation] with their files read, and what each group takes of them."""

import datetime as dt
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import polars as pl

from mortalitylab.diagnostics import Diagnostics
from mortalitylab.groups import ByColumns
from mortalitylab.ingest.tables.interest import read_interest
from mortalitylab.ingest.tables.lapses import LapseRates, read_lapse_rates
from mortalitylab.ingest.tables.read import TableSet
from mortalitylab.options import BasisKeys
from mortalitylab.portfolios.basis import Labels, MortalityBasis, read_basis, sharing_base_year
from mortalitylab.portfolios.books import Setting
from mortalitylab.portfolios.policy_options import TreatyOptions, ValuationOptions
from mortalitylab.valuation.inforce.basis import ASSUMED_BY, PolicyBasis, taking
from mortalitylab.valuation.inforce.plans import Plan
from mortalitylab.valuation.interest import Curve
from mortalitylab.valuation.pricing.basis import lapse_schedules
from mortalitylab.valuation.scenarios import carried

LIVES = ("table", "second_table")
_USUAL = None  # in place of a plan's name, for what the section says of all policies


@dataclass(frozen=True)
class PlanInputs:
    """The assumptions of the [valuation] section or of one plan, with their files read."""

    keys: Plan
    bases: dict[str, MortalityBasis]  # by LIVES; empty for a plan that follows the section's
    lapse_study: ByColumns[LapseRates] | None = None

    @property
    def has_lapses(self) -> bool:
        return self.keys.lapses is not None or self.lapse_study is not None


_NOTHING = PlanInputs(Plan(), {})


class Chooser(NamedTuple):
    """Tables by group, for the first or second lives of some rows (by default, all)."""

    among: list[ByColumns[Any]]
    rows: pl.Expr | None = None
    second: bool = False


class PolicyGroup(NamedTuple):
    """The labels of some policies' first and second lives, and what turns a basis into a model."""

    first: Labels
    second: Labels
    validated: TableSet | None
    ages: str | None
    date: dt.date | None
    diagnostics: Diagnostics

    def model(self, basis: MortalityBasis | None, labels: Labels) -> Any:
        """A group's mortality, or None if its labels select none, as with no second life."""
        if basis is None or not _chooses(basis.on(self.validated).choosers, labels):
            return None
        return basis.on(self.validated).model(labels, self.ages, self.date, self.diagnostics)

    def tables(self, plan: PlanInputs) -> tuple[Any, Any]:
        """The mortality of each life; None for a plan that has none of its own."""
        first, second = (plan.bases.get(life) for life in LIVES)
        own = self.model(first, self.first)
        if self.second == self.first and first == second:
            return own, own
        return own, self.model(second, self.second) or own


@dataclass(frozen=True)
class PolicyAssumptions:
    """All that a policy file is valued on."""

    plans: dict[str | None, PlanInputs]
    treaties: list[tuple[TreatyOptions, MortalityBasis | None]]
    interest: float | Curve
    issue_interest: float | Curve | None
    years_inflated: float = 0.0  # since the date at which the costs were stated

    @property
    def usual(self) -> PlanInputs:
        return self.plans[_USUAL]

    def choosers(self, validated: TableSet | None) -> Iterator[Chooser]:
        """Everything that a policy's labels choose from."""
        own_lapses = [name for name, plan in self.plans.items() if name and plan.has_lapses]
        for name, plan in self.plans.items():
            rows = None if name is _USUAL else _in_plans([name])
            for life, basis in plan.bases.items():
                yield Chooser(basis.on(validated).choosers, rows, second=life == "second_table")
            if plan.lapse_study:
                follow = ~_in_plans(own_lapses) if own_lapses else None
                yield Chooser([plan.lapse_study], follow if name is _USUAL else rows)
        for treaty, rates in self.treaties:
            if rates:
                yield Chooser(rates.choosers, _in_plans(treaty.plans) if treaty.plans else None)

    def of_group(self, group: PolicyGroup) -> PolicyBasis:
        """The basis of some policies. What they have no need of, they may fail to choose."""
        plans = {
            name: replace(
                self._keys(plan, group), **dict(zip(LIVES, group.tables(plan), strict=True))
            )
            for name, plan in self.plans.items()
            if name is not _USUAL
        }
        treaties = [
            treaty.treaty(table or 0.0)
            for treaty, rates in self.treaties
            if (table := group.model(rates, group.first)) or not rates
        ]
        return PolicyBasis(
            *group.tables(self.usual),
            self.interest,
            self.issue_interest,
            self._keys(self.usual, group),
            plans,
            treaties,
            self.years_inflated,
        )

    def _keys(self, plan: PlanInputs, group: PolicyGroup) -> Plan:
        """A plan with lapses of its own takes no part of the section's lapse study."""
        study = (plan if plan.has_lapses else self.usual).lapse_study
        given = plan.keys.anniversary_lapses
        given = self.usual.keys.anniversary_lapses if given is None else given
        if study and _chooses([study], group.first):
            rates: Any = lapse_schedules(study.for_group(group.first, "lapses").frame, given)
            return replace(plan.keys, **rates)
        return replace(plan.keys, anniversary_lapses=given or {})

    def carried(self, closing: Self, years: float, held: Collection[str]) -> Self:
        """These assumptions as they are expected to stand some years later, before reinsurance.

        A plan that was `held` and had no keys followed the section. A new plan has its own.
        """
        plans = {
            n: _NOTHING if n in held else plan for n, plan in closing.plans.items()
        } | self.plans
        inflates = any(plan.keys.inflation for plan in plans.values())
        at_issue = self.interest if self.issue_interest is None else self.issue_interest
        interest = carried(self.interest, years)
        return type(self)(plans, [], interest, at_issue, years * inflates)

    def assuming(self, assumption: str, closing: Self) -> Self:
        """These assumptions with one from the closing valuation, or themselves if unchanged."""
        if assumption == "interest_rate":
            at_issue = (
                closing.interest if closing.issue_interest is None else closing.issue_interest
            )
            if (self.interest, self.issue_interest) == (closing.interest, at_issue):
                return self
            return replace(self, interest=closing.interest, issue_interest=closing.issue_interest)
        plans, keys, changed = {}, ASSUMED_BY.get(assumption, ()), assumption == "mortality"
        for name, old in self.plans.items():
            new = closing.plans.get(name, _NOTHING)
            plan = replace(old, keys=taking(old.keys, new.keys, keys))
            changed |= any(getattr(old.keys, key) != getattr(new.keys, key) for key in keys)
            if assumption == "mortality" and (old.bases or new.bases):
                before, after = old.bases or self.usual.bases, new.bases or closing.usual.bases
                plan = replace(plan, bases={k: _unimproved(after[k], before[k]) for k in LIVES})
            elif assumption == "improvement":
                changed |= any(each.scales for each in (*old.bases.values(), *new.bases.values()))
                plan = replace(plan, bases=new.bases)
            elif assumption == "lapses":
                changed |= bool(old.lapse_study or new.lapse_study)
                plan = replace(plan, lapse_study=new.lapse_study)
            plans[name] = plan
        if assumption == "expenses" and self.years_inflated:
            return replace(self, plans=plans, years_inflated=0.0)
        return replace(self, plans=plans) if changed else self


def _in_plans(names: Sequence[str]) -> pl.Expr:
    return pl.col("plan").is_in(list(names)).fill_null(False)


def _chooses(choosers: list[ByColumns[Any]], group: Labels) -> bool:
    return all(each.find(each.key_of(group)) is not None for each in choosers)


def _unimproved(new: MortalityBasis, old: MortalityBasis) -> MortalityBasis:
    """New rates, with the improvement of the old."""
    return replace(new, scales=old.scales, base_year=new.base_year or old.base_year)


def read_policy_assumptions(options: ValuationOptions, setting: Setting) -> PolicyAssumptions:
    """Read every file that the section names, but the policies."""
    sources = setting.sources

    def bases(own: ValuationOptions, where: Setting) -> dict[str, MortalityBasis]:
        first = own.basis(where)
        second = own.basis(where, "second_table") if own.second_table else first
        return sharing_base_year(dict(zip(LIVES, (first, second), strict=True)))

    def study(lapses: object) -> ByColumns[LapseRates] | None:
        return read_lapse_rates(sources, lapses, setting.by) if isinstance(lapses, str) else None

    usual = PlanInputs(options.plan(), bases(options, setting), study(options.lapses))
    plans: dict[str | None, PlanInputs] = {_USUAL: usual}
    for name in options.named_plans:
        plans[name] = _NOTHING
        if plan := options.plans.get(name):
            own = {}
            if keys := plan.mortality_keys:
                own = bases(options.model_copy(update=keys), _of_plan(setting, name))
            plans[name] = PlanInputs(plan.plan(), own, study(plan.lapses))
    treaties = []
    for treaty in options.reinsurance:
        rates = None
        if treaty.table:
            key = setting.name_of("reinsurance.rates")
            rates = read_basis(key, treaty.table, BasisKeys(), sources, setting.by)
            rates = replace(rates, close=options.close_table)
        treaties.append((treaty, rates))
    at_issue = options.issue_interest
    return PolicyAssumptions(
        plans,
        treaties,
        read_interest(options.interest, sources),
        None if at_issue is None else read_interest(at_issue, sources),
    )


def _of_plan(setting: Setting, name: str) -> Setting:
    def name_of(key: str) -> str:
        return setting.name_of(key if key == "date" else f"plans.{name}.{key}")

    return replace(setting, name_of=name_of)
