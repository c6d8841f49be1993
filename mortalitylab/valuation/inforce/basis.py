"""The whole basis of a valuation of policies, and the policies that each part of it applies to."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self, TypeVar

import numpy as np
import polars as pl

from mortalitylab.errors import InputError
from mortalitylab.mortality.arrays import Indices
from mortalitylab.mortality.model import MortalityModel, check_model
from mortalitylab.valuation.benefit_types import has
from mortalitylab.valuation.inforce.covers import Covers
from mortalitylab.valuation.inforce.plans import Plan, PlanBasis
from mortalitylab.valuation.inforce.reinsurance import Treaty, YearlyRenewableTerm
from mortalitylab.valuation.input_rows import Problems, read_numbers
from mortalitylab.valuation.interest import Interest, one_basis
from mortalitylab.valuation.policies import Terms, check_lives

Kept = TypeVar("Kept")

# The keys of a plan that each assumption of a movement covers.
ASSUMED_BY = {
    "mortality": ("table", "second_table", "mortality_multiple"),
    "lapses": ("lapses", "anniversary_lapses"),
    "expenses": ("expenses", "maintenance", "surrender_cost"),
    "inflation": ("inflation",),
}


@dataclass(frozen=True, eq=False)
class PolicyBasis:
    """The arguments of `value_policies`. `usual` holds what a plan may override."""

    table: MortalityModel
    second_table: MortalityModel
    interest: Interest
    issue_interest: Interest | None
    usual: Plan
    plans: Mapping[str, Plan]
    reinsurance: Sequence[Treaty]
    years_inflated: float = 0.0  # since the date at which the costs were stated

    def __post_init__(self) -> None:
        check_model("table", self.table)
        check_model("second_table", self.second_table)
        if not isinstance(self.plans, Mapping) or not all(
            isinstance(name, str) and isinstance(each, Plan) for name, each in self.plans.items()
        ):
            raise InputError(f"plans must give a Plan for each name, as text, not {self.plans!r}")
        if not all(isinstance(each, Treaty) for each in self.reinsurance):
            raise InputError("reinsurance must be a list of QuotaShare and YearlyRenewableTerm")

    @property
    def named_plans(self) -> list[str]:
        """The plans that have assumptions or a treaty of their own."""
        covered = (name for each in self.reinsurance for name in each.plans or ())
        return list(dict.fromkeys([*self.plans, *covered]))

    @property
    def is_plain(self) -> bool:
        """Whether the best estimate is no more than a gross premium reserve."""
        given = self.usual._checked()
        further = (np.any(each) for key, each in given.items() if key != "expenses")
        return not (self.plans or self.reinsurance or any(further))

    def assumptions(self, plan: str | None) -> PlanBasis:
        """Those of a plan, or of the policies that have none of their own."""
        first = self.table._dated()
        tables = first, first if self.second_table is self.table else self.second_table._dated()
        at_issue = self.interest if self.issue_interest is None else self.issue_interest
        treaties = tuple(t for t in self.reinsurance if t.plans is None or plan in t.plans)
        usual = PlanBasis(tables, (tables, one_basis(at_issue)), treaties=treaties)
        usual = usual.changed_by(self.usual)
        if not plan or (own := self.plans.get(plan)) is None:
            return usual
        if own.anniversary_lapses is None:  # those that were given hold, but not those of a study
            if own.lapses is not None:
                own = replace(own, anniversary_lapses=self.usual.anniversary_lapses)
                usual = replace(usual, anniversary_lapses=np.zeros(1))
        elif own.lapses is None:
            own = replace(own, lapses=self.usual.lapses)
        return usual.changed_by(own)

    def by_plan(self, policies: pl.DataFrame, rows: Indices) -> Iterator[tuple[PlanBasis, Indices]]:
        """Some rows of a frame, divided by their assumptions."""
        names, places = self.named_plans, np.full(len(rows), 0)
        if names:
            codes = (
                pl.col("plan")
                .cast(pl.String)
                .replace_strict(names, range(1, len(names) + 1), default=0, return_dtype=pl.Int32)
            )
            places = policies.select(codes).to_series().to_numpy()[rows]
        for place, name in enumerate([None, *names]):
            if len(own := rows[places == place]):
                yield self.assumptions(name), own

    def check_tables(
        self, policies: pl.DataFrame, terms: Terms, places: Indices | None, problems: Problems
    ) -> None:
        """Add the problems of lives who are outside their plan's table, or a treaty's."""
        if self.is_plain:
            return
        has_own = any(each.table or each.second_table for each in self.plans.values())
        for basis, rows in self.by_plan(policies, np.flatnonzero(problems.sound)):
            own = terms.take(rows if places is None else places[rows])
            others = {"the plan's table": basis.tables} if has_own else {}
            for place, treaty in enumerate(basis.treaties):
                if isinstance(treaty, YearlyRenewableTerm) and isinstance(
                    treaty.rates, MortalityModel
                ):
                    others[f"the rates of treaty {place + 1}"] = (treaty.rates._dated(),) * 2
            for name, tables in others.items():
                found = Problems(len(rows))
                check_lives(replace(own, tables=tables), found)
                problems.adopt(rows, found, f", on {name}")

    def assuming(self, assumption: str, other: Self) -> Self:
        """With an assumption of ASSUMED_BY from another basis, plan by plan."""
        keys, none = ASSUMED_BY[assumption], Plan()
        plans = {
            name: taking(self.plans.get(name, none), other.plans.get(name, none), keys)
            for name in {**self.plans, **other.plans}
        }
        return replace(self, usual=taking(self.usual, other.usual, keys), plans=plans)


def taking(kept: Kept, other: Kept, keys: Sequence[str]) -> Kept:
    """A dataclass, with some of its fields from another."""
    own: Any = kept
    names = {each.name for each in fields(own)}.intersection(keys)
    found: Kept = replace(own, **{name: getattr(other, name) for name in names})
    return found


def plan_covers(policies: pl.DataFrame, terms: Terms, rows: Indices, basis: PlanBasis) -> Covers:
    """The covers of some rows, from their terms. A plan's frequency fills a blank for claims."""
    covers = Covers.of(terms)
    if basis.frequency is None:
        return covers
    given = np.broadcast_to(read_numbers(policies, "benefit_frequency").given, policies.height)
    own = given[rows] | has(covers.kind, "as_income")
    return covers._replace(
        benefit_frequency=np.where(own, covers.benefit_frequency, basis.frequency)
    )
