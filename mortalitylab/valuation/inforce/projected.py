"""The best estimates, scenarios, capital and cash flows of a valued frame of policies."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import polars as pl

from mortalitylab.errors import InputError
from mortalitylab.mortality.arrays import Floats, Indices, Mask, quietly
from mortalitylab.valuation.benefit_types import has
from mortalitylab.valuation.inforce.basis import PolicyBasis, plan_covers
from mortalitylab.valuation.inforce.best_estimate import PlanPolicies
from mortalitylab.valuation.inforce.capital import losses
from mortalitylab.valuation.inforce.covers import on_dates
from mortalitylab.valuation.inforce.engine import Engine
from mortalitylab.valuation.inforce.flows import Line
from mortalitylab.valuation.inforce.plans import PlanBasis, scaled_tables
from mortalitylab.valuation.inforce.portfolio import Portfolio
from mortalitylab.valuation.inforce.reinsurance import YearlyRenewableTerm
from mortalitylab.valuation.input_rows import read_numbers
from mortalitylab.valuation.interest import one_basis
from mortalitylab.valuation.scenarios import Scenario, shifted

_PLAIN_FLOWS = ("benefits", "net_premiums", "gross_premiums", "expenses")
FLOWS = (*_PLAIN_FLOWS, "outgo", "ceded_benefits", "ceded_premiums", "retained_outgo")


def usual_scenarios(has_lapses: bool, has_costs: bool) -> list[Scenario]:
    """The sensitivities that are given when none is named."""
    lapses = [Scenario(name="lapses 10% higher", lapse_multiple=1.1)]
    costs = [
        Scenario(name="expenses 10% higher", expense_multiple=1.1),
        Scenario(name="inflation 1 point higher", inflation_shift=0.01),
    ]
    return [
        Scenario(name="interest 1 point higher", interest_shift=0.01),
        Scenario(name="mortality 10% higher", mortality_multiple=1.1),
        *lapses * has_lapses,
        *costs * has_costs,
    ]


@dataclass(frozen=True, eq=False)
class ProjectedPolicies:
    """`units` are the book's own, and `gross_premium` is for one policy of each row."""

    book: Portfolio
    basis: PolicyBasis
    valued: Mask
    units: dict[str, Floats]
    gross_premium: Floats | None

    @cached_property
    def plans(self) -> list[PlanPolicies]:
        """The valued policies, by their assumptions."""
        rows = np.flatnonzero(self.valued)
        return [
            self._policies(basis, own, self._premium)
            for basis, own in self.basis.by_plan(self.book.policies, rows)
        ]

    @property
    def usual_scenarios(self) -> list[Scenario]:
        bases = [self.basis.assumptions(name) for name in (None, *self.basis.plans)]
        return usual_scenarios(any(b.has_lapses for b in bases), any(b.has_costs for b in bases))

    def best_estimates(self, reserves: dict[str, Floats]) -> dict[str, Floats]:
        """Each row's `best_estimate`, `ceded` and `retained`. On a plain basis it is a reserve."""
        ceded = np.zeros(len(self.valued))
        if self.basis.is_plain:
            best = reserves["net_reserve"]
            if (gross := reserves.get("gross_reserve")) is not None:
                best = np.where(np.isnan(gross), best, gross)
            return {"best_estimate": best, "ceded": ceded, "retained": best}
        best = ceded.copy()
        for plan in self.plans:
            best[plan.rows], ceded[plan.rows] = plan.values(self.book.now)
        return {"best_estimate": best, "ceded": ceded, "retained": best - ceded}

    def shocked(self, scenario: Scenario) -> dict[str, float]:
        """Each measure's total. Net premiums are set again, but the best estimate's stay."""
        book, basis, units = self.book, self.basis, self.units
        now = one_basis(shifted(basis.interest, scenario.interest_shift))
        try:
            with quietly():
                if scenario.interest_shift or scenario.mortality_multiple != 1:
                    tables = scaled_tables(book.terms.tables, scenario.mortality_multiple)
                    units = replace(
                        book,
                        terms=replace(book.terms, tables=tables),
                        now=now,
                        issue=now if basis.issue_interest is None else book.issue,
                        expenses=book.expenses if basis.is_plain else None,
                    ).units()
                net, best = self._totals(units, scenario.expense_multiple)
                if not basis.is_plain or (scenario.inflation_shift and book.expenses):
                    each = (plan.on(plan.basis.shocked(scenario)) for plan in self.plans)
                    best = sum(float(plan.values(now).gross.sum()) for plan in each)
        except InputError as error:
            raise InputError(f"The scenario {scenario.name!r} cannot be valued: {error}") from error
        return {"net_reserve": net, "best_estimate": best}

    def losses(self) -> list[dict[str, float]]:
        """What each of Solvency II's shocks costs each plan."""
        with quietly():
            return [losses(plan, self.book.now) for plan in self.plans]

    def cashflows(self, rows: Indices, frequency: int) -> pl.DataFrame:
        """The totals of some valued rows in each year or month."""
        wanted = np.zeros(len(self.valued), dtype=bool)
        wanted[rows] = True
        found = []
        with quietly():
            for plan in self.plans:
                if len((some := plan.take(np.flatnonzero(wanted[plan.rows]))).rows):
                    weights = some.weights()
                    net = some.count * self._net_premium[some.rows]
                    weights[Line("level_premiums")] = {"net_premiums": net}
                    found.append(some.engine.cashflows(some.basis, weights, frequency))
        size = max(
            (np.flatnonzero(each).max(initial=-1) + 1 for part in found for each in part.values()),
            default=0,
        )
        flows = {name: np.zeros(size) for name in (*FLOWS, "premiums")}
        for name, each in (pair for part in found for pair in part.items()):
            flows[name][: len(each)] += each[:size]
        flows["outgo"] = flows["benefits"] + flows["expenses"] - flows["premiums"]
        flows["retained_outgo"] = flows["outgo"] - flows["ceded_benefits"] + flows["ceded_premiums"]
        is_known = self.gross_premium is not None and not np.isnan(self.gross_premium[rows]).any()
        flows["gross_premiums"] = flows["premiums"] if is_known else np.full(size, np.nan)
        if not any(self.basis.assumptions(name).has_costs for name in (None, *self.basis.plans)):
            flows["expenses"] = np.full(size, np.nan)
        times = {"year": np.arange(size) // frequency + 1, "month": np.arange(size) + 1}
        shown = {name: flows[name] for name in (_PLAIN_FLOWS if self.basis.is_plain else FLOWS)}
        return pl.DataFrame(times | shown, nan_to_null=True).drop(["month"] * (frequency == 1))

    def rolled_forward(self, years: float) -> pl.DataFrame:
        """What is expected of each policy and measure: see `Movable.rolled_forward`."""
        with quietly():
            return pl.concat(
                pl.DataFrame(plan.rolled_forward(self.book.now, years)).with_columns(
                    self.book.policies["id"].gather(plan.rows),
                    measure=pl.lit(measure),
                    dies_if_gone=has(plan.engine.covers.kind, "as_income")
                    & (plan.engine.covers.at + years >= plan.engine.covers.defer),
                )
                for measure, plan in self._measured()
            )

    def _measured(self) -> Iterator[tuple[str, PlanPolicies]]:
        usual = self.basis.assumptions(None)
        net = PlanBasis(usual.tables, usual.premium_basis)
        yield "net_reserve", self._policies(net, np.flatnonzero(self.valued), self._net_premium)
        for plan in self.plans:
            yield "best_estimate", plan

    def _policies(self, basis: PlanBasis, rows: Indices, premium: Floats) -> PlanPolicies:
        book = self.book
        terms = book.terms.take(rows if book.places is None else book.places[rows])
        covers = plan_covers(book.policies, terms, rows, basis)
        by_term = bool(basis.product.reserve_share)
        if any(isinstance(each, YearlyRenewableTerm) for each in basis.treaties):
            years = (covers.ends - covers.defer)[np.isfinite(covers.ends)]
            by_term |= not on_dates(years, 1).all()  # the last premium is for part of a year
        engine = Engine(covers, basis.tables, basis.shares_cohorts, by_term=by_term)
        sizes = (each[rows] for each in (self._count, self._amount, premium))
        return PlanPolicies(rows, engine, basis, *sizes, self.basis.years_inflated)  # type: ignore[call-arg, arg-type]

    def _totals(self, units: dict[str, Floats], expense_multiple: float) -> tuple[float, float]:
        """The net reserve and the plain best estimate, from values for each row of the terms."""
        count, amount, premium = self._by_terms
        used = np.flatnonzero(count)

        def total(unit: Floats, size: Floats) -> float:
            return float(unit[used] @ size[used])

        (bought, benefits), (paid, premiums) = units["benefits"], units["premiums"]
        net = total(benefits - bought / paid * premiums, amount)
        best = total(benefits, amount) - total(premiums, premium)
        if "retained" in units:
            costs = total(units["for_policy"][1], count)
            costs += total(units["for_amount"][1] - benefits, amount)
            best += expense_multiple * (costs + total(premiums - units["retained"][1], premium))
        return net, best

    @cached_property
    def _by_terms(self) -> list[Floats]:
        """The count, amount and premium of the valued policies that have each row of the terms."""
        book, sizes = self.book, (1.0, self._amount, self._premium)
        each = [np.where(self.valued, self._count * size, 0) for size in sizes]
        if book.places is None:
            return each
        return [np.bincount(book.places, size, len(book.usable)).astype(float) for size in each]

    @cached_property
    def _count(self) -> Floats:
        return np.ones(len(self.valued)) if self.book.count is None else self.book.count

    @cached_property
    def _amount(self) -> Floats:
        return np.broadcast_to(read_numbers(self.book.policies, "amount").values, len(self.valued))

    @cached_property
    def _net_premium(self) -> Floats:
        with quietly():
            return (
                self.book.each(self.units["benefits"][0] / self.units["premiums"][0]) * self._amount
            )

    @cached_property
    def _premium(self) -> Floats:
        """The gross premium, or else the net one."""
        gross = self.gross_premium
        return (
            self._net_premium
            if gross is None
            else np.where(np.isnan(gross), self._net_premium, gross)
        )
