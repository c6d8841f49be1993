"""A policy's expected cash flows between some dates, for each 1 of its amount or premium.

Arrays have a row for each policy or cohort, and a column for each interval between the dates. The
dates must include every anniversary, premium date and benefit date. The policies of one call share
their frequencies, and all have one life or all two.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from mortalitylab.mortality.arrays import SAME_TIME, Floats, Indices, Mask
from mortalitylab.mortality.model import MortalityModel
from mortalitylab.valuation.benefit_types import has
from mortalitylab.valuation.expenses import Expenses
from mortalitylab.valuation.inforce.covers import (
    Covers,
    Statuses,
    living,
    on_dates,
    policy_year,
    survivors,
)
from mortalitylab.valuation.inforce.plans import PlanBasis
from mortalitylab.valuation.inforce.reinsurance import YearlyRenewableTerm
from mortalitylab.valuation.pricing.basis import CLAIM_TIMES, in_years

MONTHS = 12

# How long a kind of flow lasts. Nobody lapses on the last day, and a maturity falls only on it.
Until = Literal["cover", "premiums", "lapses", "maturity"]


class Line(NamedTuple):
    """A kind of flow. `level` keeps it to the policy years that have that multiple of amount."""

    name: str
    level: float | None = None
    treaty: int = 0


class Flow(NamedTuple):
    """What arises at the start or end of each interval, on a death in it, or through it."""

    unit: Floats
    arises: Literal["start", "end", "death", "spread"]
    paid: Floats
    until: Until = "cover"


@dataclass(frozen=True, eq=False)
class Flows:
    """A column of covers, in force at the first of their `dates`.

    The `doomed` life, if any, dies within a year; a catastrophe is a small chance of that. Flows
    `for_cohorts` have a maturity at every date, since each policy of a cohort takes its own.
    """

    covers: Covers
    basis: PlanBasis
    dates: Floats
    doomed: int | None = None
    for_cohorts: bool = False

    def of(self, line: Line) -> list[Flow]:
        """A line's flows. Costs are at the prices of the date of issue."""
        return [flow for flow in self._each(line) if flow.unit.any()]

    @cached_property
    def lives(self) -> tuple[Floats, Floats | None]:
        """Each life's survival to each date."""
        covers, dates = self.covers, self.dates

        def survival(life: int) -> Floats:
            if life == self.doomed:
                return np.clip(1 - (dates - dates[:, :1]), 0, 1)
            person = covers.person(self.basis.tables[life], second=life == 1)
            return survivors(person, dates, self.basis.mortality_multiple)

        if not covers.two_lives.flat[0]:
            return survival(0), None
        return living(covers, 0, survival(0)), living(covers, 1, survival(1))

    @cached_property
    def status(self) -> Statuses:
        return Statuses.of(self.covers, *self.lives)

    @cached_property
    def in_force(self) -> Floats:
        """The share in force at the start of each interval."""
        return self.status.in_force[:, :-1] * self._persisting

    @cached_property
    def deaths(self) -> Floats:
        return -np.diff(self.status.insured) * self._persisting

    def _each(self, line: Line) -> Iterator[Flow]:
        covers, product, year = self.covers, self.basis.product, self._year
        benefit = in_years(product.benefits, year)
        benefit = benefit if line.level is None else benefit == line.level
        costs = self.basis.expenses or Expenses()
        match line.name:
            case "level_premiums":
                yield self._level_premiums
            case "premiums":
                yield self._premiums(in_years(product.premiums, year))
            case "commissions":
                shares = np.where(year, costs.renewal_premium_share, costs.initial_premium_share)
                if shares.any():
                    yield self._premiums(in_years(product.premiums, year) * shares)
            case "claims":
                if has(covers.kind, "on_death").any():
                    yield Flow(self._claims * benefit, "death", self._claim_dates)
            case "reinsurance_premiums":
                yield Flow(self._reinsurance(line.treaty) * benefit, "start", self._start)
            case "survival_benefits":
                yield Flow(self._maturing * benefit, "end", self._end, "maturity")
                if (income := has(covers.kind, "as_income")).any():
                    due = self._covered * income * benefit
                    frequency = covers.benefit_frequency
                    yield self._instalments(self.status.insured, due, frequency, covers.defer)
            case "surrenders":
                paid = self._lapses * self.surrender_values(self._end, year)
                yield Flow(paid, "end", self._end, "lapses")
            case "policy_costs":
                basis = self.basis
                monthly = np.where(on_dates(self._start, MONTHS), basis.maintenance / MONTHS, 0.0)
                yield from self._costs(
                    costs.initial, costs.renewal, costs.claim, monthly, basis.surrender_cost
                )
            case "amount_costs":
                yield from self._costs(
                    costs.initial_per_amount, costs.renewal_per_amount, costs.claim_per_amount
                )
            case "lapses":
                yield Flow(self._lapses, "end", self._end, "lapses")
            case state:  # who is alive at the last date, with the policy not lapsed
                first, second = (1.0 if each is None else each[:, -1:] for each in self.lives)
                chance = (1 - first if state == "second" else first) * (
                    1 - second if state == "first" else second
                )
                staying = np.prod(1 - self._lapse_rates, axis=1, keepdims=True)
                is_first = np.arange(self._end.shape[1]) == 0
                yield Flow(chance * staying * is_first, "end", self._end)

    def surrender_values(self, t: Floats, year: Indices) -> Floats:
        """What a lapse in a policy year is paid at a time."""
        product = self.basis.product
        values = in_years(product.surrender_values, year)
        return (
            values + product.reserve_share * self._reserves(t) if product.reserve_share else values
        )

    @property
    def _start(self) -> Floats:
        return self.dates[:, :-1]

    @property
    def _end(self) -> Floats:
        return self.dates[:, 1:]

    @cached_property
    def _year(self) -> Indices:
        return policy_year(self._start)

    @cached_property
    def _running(self) -> Mask:
        """Where two dates coincide, the interval between them counts for nothing."""
        return (np.diff(self.dates) > SAME_TIME) & (self._start < self.covers.ends - SAME_TIME)

    @cached_property
    def _covered(self) -> Mask:
        return np.asarray(self._start >= self.covers.defer - SAME_TIME)

    @cached_property
    def _lapse_rates(self) -> Floats:
        """The share of the survivors who lapse at the end of each interval."""
        basis, covers, end, year = self.basis, self.covers, self._end, self._year
        if not basis.has_lapses:
            return np.zeros((1, end.shape[1]))
        frequency = finite(covers.premium_frequency.flat[0])
        staying = 1 - on_dates(end, frequency) * in_years(
            1 - (1 - basis.lapses) ** (1 / frequency), year
        )
        if basis.anniversary_lapses.any():
            staying *= 1 - on_dates(end, 1) * in_years(basis.anniversary_lapses, year)
        in_payment = has(covers.kind, "as_income") & self._covered
        return np.asarray((1 - staying) * (self._running & ~in_payment & ~self._is_end))

    @cached_property
    def _is_end(self) -> Mask:
        return np.asarray(self._end >= self.covers.ends - SAME_TIME)

    @cached_property
    def _persisting(self) -> Floats:
        """The share that has not lapsed by the start of each interval; 0 outside the term."""
        if not self.basis.has_lapses:
            return self._running.astype(np.float64)
        shares = np.ones(self._lapse_rates.shape)
        np.cumprod(1 - self._lapse_rates[:, :-1], axis=1, out=shares[:, 1:])
        return shares * self._running

    @cached_property
    def _lapses(self) -> Floats:
        return self.status.in_force[:, 1:] * self._persisting * self._lapse_rates

    @cached_property
    def _claims(self) -> Floats:
        return self.deaths * (self._covered & has(self.covers.kind, "on_death"))

    @cached_property
    def _claim_dates(self) -> Floats:
        frequency, defer = self.covers.benefit_frequency.flat[0], self.covers.defer
        if np.isinf(frequency):
            return (self._start + self._end) / 2
        defer = defer[:1] % 1 if len(self.dates) == 1 else defer  # cohorts share their dates
        periods = np.floor((self._start - defer + SAME_TIME) * frequency)
        return np.asarray(defer + (periods + CLAIM_TIMES[self.basis.product.claims]) / frequency)

    @cached_property
    def _maturing(self) -> Floats:
        if not (matures := has(self.covers.kind, "on_maturity")).any():
            return np.zeros((1, 1))
        maturing = self.status.insured[:, 1:] * self._persisting * matures
        if self.for_cohorts:
            return maturing
        maturing *= self._is_end
        due_now = matures & (self.dates[:, :1] >= self.covers.ends - SAME_TIME)
        maturing[:, :1] += due_now
        return maturing

    def _premiums(self, multiples: Floats) -> Flow:
        level = self._level_premiums
        return level if (multiples == 1).all() else level._replace(unit=level.unit * multiples)

    @cached_property
    def _level_premiums(self) -> Flow:
        covers = self.covers
        due = self._start < covers.premium_term - SAME_TIME
        flow = self._instalments(self.status.paying, due, covers.premium_frequency, np.array(0.0))
        return flow._replace(until="premiums")

    def _instalments(
        self, alive: Floats, due: Floats | Mask, frequency: Floats, since: Floats
    ) -> Flow:
        """1 a year, in advance or continuously."""
        start, end, due = self._start, self._end, due * self._persisting
        if np.isinf(periods := frequency.flat[0]):
            years_lived = (alive[:, :-1] + alive[:, 1:]) / 2 * (end - start)
            return Flow(years_lived * due, "spread", (start + end) / 2)
        paid = on_dates(start - since if since.any() else start, periods) / periods
        return Flow(alive[:, :-1] * due * paid, "start", start)

    def _costs(
        self,
        initial: float,
        renewal: float,
        claim: float,
        monthly: Floats | float = 0.0,
        surrender: float = 0.0,
    ) -> Iterator[Flow]:
        yearly = on_dates(self._start, 1) * np.where(self._year, renewal, initial)
        flows = []
        if np.any(upkeep := yearly + monthly):
            flows.append(Flow(self.in_force * upkeep, "start", self._start))
        if claim:
            flows.append(Flow(claim * self._claims, "death", self._claim_dates))
            flows.append(Flow(claim * self._maturing, "end", self._end, "maturity"))
        if surrender:
            flows.append(Flow(surrender * self._lapses, "end", self._end, "lapses"))
        for flow in flows:
            rise = self.basis.inflation
            yield flow._replace(unit=flow.unit * (1 + rise) ** flow.paid) if rise else flow

    def _reinsurance(self, place: int) -> Floats:
        """A treaty's premium for each 1 ceded, at the start of each year of cover."""
        covers, treaty = self.covers, self.basis.treaties[place]
        assert isinstance(treaty, YearlyRenewableTerm)
        if isinstance(model := treaty.rates, MortalityModel):
            model, years = model._dated(), np.arange(self._year.max() + 2.0)[None]
            lives = [
                survivors(covers.person(model, second=life == 1), years, np.ones(1))
                for life in range(1 + covers.two_lives.flat[0])
            ]
            alive = Statuses.of(covers, lives[0], lives[1] if lives[1:] else None).paying
            q = np.nan_to_num(1 - alive[:, 1:] / alive[:, :-1], nan=1.0)
            rates = np.take_along_axis(q, np.broadcast_to(self._year, self.in_force.shape), axis=1)
        else:
            rates = in_years(treaty.rates, self._year)  # type: ignore[arg-type]
        due = on_dates(self._start - covers.defer, 1) & self._covered & has(covers.kind, "on_death")
        years_covered = np.clip(covers.ends - self._start, 0, 1)
        return np.asarray(treaty.rate_multiple * rates * self.in_force * due * years_covered)

    def _reserves(self, t: Floats) -> Floats:
        """The net premium reserve on the premium basis, at the last premium date up to each `t`."""
        tables, interest = self.basis.premium_basis
        basis = PlanBasis(tables, self.basis.premium_basis, product=self.basis.product)
        covers = self.covers._replace(at=0 * self.covers.at, alive=0 * self.covers.alive)
        last = Covers._make(each[:, 0] for each in covers).last_dates(tables)[:, None]
        new = Flows(covers, basis, own_dates(covers, last))

        def to_come(*names: str) -> Floats:
            total = np.zeros(new.in_force.shape)
            for flow in (flow for name in names for flow in new.of(Line(name))):
                total += flow.unit * np.exp(interest.log_discount(flow.paid))
            return np.cumsum(total[:, ::-1], axis=1)[:, ::-1]

        outgo, income = to_come("claims", "survival_benefits"), to_come("premiums")
        held = outgo - income * outgo[:, :1] / income[:, :1]
        held /= new.in_force * np.exp(interest.log_discount(new._start))
        frequency = finite(covers.premium_frequency.flat[0])
        rows, columns = np.nonzero(on_dates(new._start, frequency) & (new.in_force > 0))
        by_date = np.zeros((len(held), int(max(last.max(), t.max()) * frequency) + 2))
        by_date[rows, policy_year(new._start[rows, columns] * frequency)] = held[rows, columns]
        dates = np.broadcast_to(policy_year(t * frequency), (len(held), t.shape[1]))
        return np.maximum(np.take_along_axis(by_date, dates, axis=1), 0)


def finite(frequency: float) -> float:
    """Continuous payments are followed month by month."""
    return MONTHS if np.isinf(frequency) else frequency


def own_dates(covers: Covers, last: Floats, monthly: bool = False, cuts: int = 0) -> Floats:
    """Each policy's own dates, up to `last`; with `cuts` a year from the projection's start."""
    at, years = covers.at, max(float((last - covers.at).max()), 0)

    def every(frequency: float, since: Floats | float) -> Floats:
        passed = np.floor((at - since) * frequency)
        return np.asarray(since + (passed + np.arange(1, years * frequency + 2)) / frequency)

    premium, benefit = (
        finite(f.flat[0]) for f in (covers.premium_frequency, covers.benefit_frequency)
    )
    dates = [at, every(premium, 0.0), covers.defer, covers.premium_term, last]
    if premium % benefit or not on_dates(covers.defer, premium).all():
        dates.append(every(benefit, covers.defer))
    if monthly and premium % MONTHS:
        dates.append(every(MONTHS, 0.0))
    if cuts:
        dates.append(every(cuts, at))
    return np.sort(np.clip(np.hstack(dates), at, np.maximum(last, at)), axis=1)
