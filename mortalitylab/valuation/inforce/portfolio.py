"""Policies on a basis: values for an amount of 1, scaled to each policy."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import polars as pl

from mortalitylab.mortality.arrays import SAME_TIME, ZERO, Floats, Indices, Mask
from mortalitylab.valuation.expenses import Expenses
from mortalitylab.valuation.inforce.cohort_flows import CohortFlows
from mortalitylab.valuation.inforce.covers import Covers
from mortalitylab.valuation.inforce.engine import Engine, bends_monthly
from mortalitylab.valuation.inforce.flows import Line
from mortalitylab.valuation.inforce.plans import PlanBasis
from mortalitylab.valuation.input_rows import read_numbers
from mortalitylab.valuation.interest import Discounting
from mortalitylab.valuation.payments import Payments
from mortalitylab.valuation.policies import FREQUENCIES, Batch, Terms

_COSTS = ("retained", "for_policy", "for_amount")
_MANY = 100  # with fewer policies, their own sums are as quick


@dataclass(frozen=True, eq=False)
class Portfolio:
    """Policies as read, with their basis. `places` gives each one's row in `terms`."""

    policies: pl.DataFrame
    terms: Terms
    usable: Mask  # of the rows of `terms`
    places: Indices | None
    issue: Discounting
    now: Discounting
    expenses: Expenses | None
    engine: Engine | None  # for the usable rows, where it is quicker than each one's own sums

    @classmethod
    def of(
        cls,
        policies: pl.DataFrame,
        terms: Terms,
        usable: Mask,
        places: Indices | None,
        issue: Discounting,
        now: Discounting,
        expenses: Expenses | None,
    ) -> "Portfolio":
        """With an engine for many policies on a curve."""
        engine = None
        if now.curve and bends_monthly(now) and usable.sum() >= _MANY:
            engine = Engine(
                Covers.of(terms.take(np.flatnonzero(usable))), terms.tables, from_issue=True
            )
        return cls(policies, terms, usable, places, issue, now, expenses, engine)

    @cached_property
    def count(self) -> Floats | None:
        """How many policies each row stands for, if the frame says."""
        given = read_numbers(self.policies, "count")
        return given.filled(1) if given.given.any() else None

    def each(self, unit: Floats) -> Floats:
        """A new array with each policy's value, from those of the rows of `terms`."""
        return unit.copy() if self.places is None else unit.take(self.places, -1, mode="clip")

    def units(self) -> dict[str, Floats]:
        """Values at issue (line 0) and at the valuation date (line 1) of each row of `terms`."""
        axes, expenses = max(table._axes for table in self.terms.tables), self.expenses
        names = ["benefits", "premiums", *(_COSTS if expenses else ())]
        units = {name: np.full((2, *axes, len(self.usable)), np.nan) for name in names}
        for batch in self.terms.batches(self.usable & ~self._by_cohort(units)):
            both = partial(self._then_and_now, batch, (*axes, len(batch.rows)))
            found = {"benefits": both(batch.benefits), "premiums": both(batch.premiums)}
            if expenses:
                found |= self._costs(batch, expenses, found, both)
            for name, values in found.items():
                units[name][..., batch.rows] = values
        return units

    def results(self, units: dict[str, Floats]) -> tuple[dict[str, Floats], Floats | None]:
        """Each policy's values, and its gross premium if it may have one."""
        each, amount = self.each, read_numbers(self.policies, "amount").values
        rate = units["benefits"][0] / units["premiums"][0]
        columns = {
            "net_premium": each(rate),
            "benefits": each(units["benefits"][1]),
            "net_reserve": each(units["benefits"][1] - rate * units["premiums"][1]),
        }
        for column in columns.values():
            column *= amount
        reserves, gross = self._gross(units, columns["benefits"], amount)
        columns |= reserves
        if self.count is not None:
            columns = {name: column * self.count for name, column in columns.items()}
        return columns, gross

    def _costs(
        self,
        batch: Batch,
        expenses: Expenses,
        found: dict[str, Floats],
        both: Callable[[Payments], Floats],
    ) -> dict[str, Floats]:
        """The premiums left after commission, and the costs for a policy and for 1 of amount."""
        first, later = expenses.initial_premium_share, expenses.renewal_premium_share
        costs = {"retained": (1 - later) * found["premiums"]}
        if first != later:
            costs["retained"] -= (first - later) * both(batch.premiums.between(0, 1))
        issues, renewals, claims = np.zeros((3, *found["benefits"].shape))
        issues[0], issues[1] = 1, batch.at <= SAME_TIME
        if expenses.renewal or expenses.renewal_per_amount:
            renewals = both(batch.in_force.between(1))
        if batch.claims is not None:
            claims = found["benefits"] if batch.claims is batch.benefits else both(batch.claims)
        for name, sizes in (("for_policy", (1.0, 0.0)), ("for_amount", (0.0, 1.0))):
            initial, renewal, claim = expenses._sizes(*map(np.array, sizes))
            costs[name] = initial * issues + renewal * renewals + claim * claims
        costs["for_amount"] += found["benefits"]
        return costs

    def _gross(
        self, units: dict[str, Floats], benefits: Floats, amount: Floats
    ) -> tuple[dict[str, Floats], Floats | None]:
        each = self.each
        own = read_numbers(self.policies, "premium")
        if self.expenses:
            cost, outgo = each(units["for_policy"]) + each(units["for_amount"]) * amount
            retained, income = each(units["retained"])
            gross = own.filled(cost / retained)
        elif "premium" in self.policies.columns:
            outgo, income = benefits, each(units["premiums"][1])
            gross = np.broadcast_to(own.values, self.policies.height)
        else:
            return {}, None
        return {"gross_reserve": outgo - gross * income}, gross

    def _by_cohort(self, units: dict[str, Floats]) -> Mask:
        """Fill in the rows that the engine's cohorts hold, and say which those are."""
        done = np.full(len(self.usable), False)
        if self.engine is None:
            return done
        tables, usable = self.terms.tables, np.flatnonzero(self.usable)
        basis = PlanBasis(tables, (tables, self.issue), expenses=self.expenses)
        sums = {"benefits": ("claims", "survival_benefits"), "premiums": ("premiums",)}
        if self.expenses:
            costs = ("commissions",), ("policy_costs",), ("amount_costs",)
            sums |= dict(zip(_COSTS, costs, strict=True))
        for batch in self.engine.batches:
            if any(np.isinf(getattr(batch.leaders, name)).any() for name in FREQUENCIES):
                continue  # the engine follows continuous payments only month by month
            cohorts, rows = CohortFlows(batch, basis), usable[batch.rows]
            found = {}
            for name, lines in sums.items():
                flows = [flow for line in lines for flow in cohorts.flows.of(Line(line))]
                found[name] = np.array(
                    [cohorts.at_issue(flows, self.issue), cohorts.value(flows, self.now)]
                )
            if self.expenses:
                found["retained"] = found["premiums"] - found["retained"]
                found["for_amount"] += found["benefits"]
            for name, values in found.items():
                units[name][:, rows] = values
            done[rows] = cohorts.reached
        return done

    def _then_and_now(self, batch: Batch, shape: tuple[int, ...], payments: Payments) -> Floats:
        today = replace(self.now, origin=batch.at) if self.now.curve else self.now
        values = payments._value(self.issue, ZERO, ()), payments._value(today, batch.at, batch.dead)
        return np.array([np.broadcast_to(value, shape) for value in values])
