"""The projection engine.

A policy's flows are its cohort's, scaled by its size and shifted by its time in force. So they are
worked out once for each cohort, and two matrix products give the totals by period and the values by
policy: there is no grid of policies by periods.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mortalitylab.errors import InputError
from mortalitylab.mortality.arrays import Floats, Indices, Mask, distinct
from mortalitylab.valuation.benefit_types import has
from mortalitylab.valuation.interest import Curve, Interest
from mortalitylab.valuation.pricing.basis import CLAIM_TIMES, Basis, Product, in_years
from mortalitylab.valuation.pricing.cohorts import CohortSample, Cover, PolicyGrid
from mortalitylab.valuation.pricing.flows import (
    CASH,
    COUNTS,
    END,
    Clock,
    PeriodExits,
    PeriodFlow,
    Size,
    booked,
    cost_flows,
    decrements,
    insured,
    ledger,
)
from mortalitylab.valuation.pricing.reserving import (
    Recursion,
    backwards,
    reserve_flows,
    zeroizing_patterns,
)

LINES = (*COUNTS, "opening_reserve", *CASH, "interest", "closing_reserve", "profit")
_SIZES: tuple[Size, ...] = ("policies", "amount", "premium")


@dataclass(frozen=True, eq=False)
class ProfitEngine:
    """A book on its bases. `reserves` is a method, or a list by period for each 1 of amount."""

    book: PolicyGrid
    product: Product
    basis: Basis
    reserving: Basis
    reserves: str | Floats | None

    def totals(self, in_force_on: Basis | None = None) -> dict[str, Floats]:
        """Each line by period. With `in_force_on`, that basis says who starts a period."""
        periods = self.book.periods

        def each_total() -> Iterator[tuple[PeriodFlow, Floats]]:
            for placed, flows in self._batches(in_force_on):
                weights = {size: placed.gather(size) for size in {f.size for f in flows}}
                for flow in flows:
                    by_start = (flow.unit * placed.in_force).T @ weights[flow.size]
                    yield flow, _added(placed.slots, by_start, periods + 2)[1:-1]

        return ledger(each_total(), self._clock(self.basis, periods), LINES, (periods,))

    def values(self, rate: Interest) -> dict[str, Floats]:
        """Each policy's cash flows valued from their own dates, the `npv` of its profits, and
        the `reserve` that it holds now."""
        book = self.book
        earned = self._clock(self.basis, book.periods)
        wanted = Clock(rate, 0, self.product.frequency, book.periods)
        values = {name: np.zeros(len(book.rows)) for name in (*CASH, "npv", "reserve")}
        for placed, flows in self._batches(None):
            for flow in filter(lambda flow: flow.sign, flows):
                worth = {
                    flow.name: wanted.discount(flow.when),
                    "npv": earned.profit(flow) * wanted.discount(booked(flow)),
                }
                if flow.name == "opening_reserve":
                    worth["reserve"] = (np.arange(book.periods) == 0) * 1.0
                expected = flow.unit * placed.in_force
                for name in worth.keys() & values.keys():
                    by_time = np.concatenate([[0], worth[name] * earned.prices(flow), [0]])
                    value = (expected @ by_time.take(placed.slots)).take(placed.cells)
                    values[name][placed.rows] += value * placed.sizes[flow.size]
        return values

    def premiums(self, rate: Interest, margin: float = 0, npv: float = 0) -> Floats:
        """The premium at which each policy, when new, meets a target. NaN where none does."""
        new = self.book.at_issue()

        def excess(premium: Floats) -> tuple[Floats, Floats]:
            values = replace(self, book=replace(new, premium=premium)).values(rate)
            size = sum((values[name] for name in CASH), np.full(len(premium), abs(npv)))
            return values["npv"] - npv - margin * values["premiums"], size

        return _secant(excess, np.maximum(new.amount, 1) / 100)

    def _batches(self, in_force_on: Basis | None) -> Iterator[tuple["_Placed", list[PeriodFlow]]]:
        book, periods = self.book, self.book.periods

        def in_force(cover: Cover, leaving: PeriodExits) -> Floats:
            return (self._leaving(cover, in_force_on) if in_force_on else leaving).in_force()

        for batch in book.batches([]):
            cover = book.cover_of(batch.leaders)
            leaving, flows = self._flows(cover, self.basis)
            yield _Placed(book, batch, in_force(cover, leaving), periods), _without_zeros(flows)
        if self.reserves is None:
            return
        # Reserves may need finer cohorts, within which each kind of policy is still worked once.
        starts = self._starts
        for batch in book.batches([*starts, self._patterns] if self._zeroized else starts):
            keys = [key[batch.leaders] for key in (book.cover, *starts)]
            first, kind = distinct(keys, len(batch.leaders))
            cover = book.cover_of(batch.leaders[first])
            leaving = self._leaving(cover, self.basis)
            staying, shared = leaving.staying[kind], self._shared(cover, leaving)[kind]
            flows = [
                flow
                for size, held in self._held(batch.leaders, first, kind).items()
                for flow in reserve_flows(size, held, staying, shared)
            ]
            placed = _Placed(book, batch, in_force(cover, leaving)[kind], periods)
            yield placed, _without_zeros(flows)

    @property
    def _zeroized(self) -> bool:
        return isinstance(self.reserves, str) and self.reserves == "zeroized"

    @property
    def _starts(self) -> list[Indices]:
        """Each policy's time in force, if its reserves depend on the date."""
        dated = self.reserving.inflation or isinstance(self.reserving.interest, Curve)
        return [self.book.start] if dated and isinstance(self.reserves, str) else []

    @cached_property
    def _patterns(self) -> Indices:
        """Policies of one kind share zeroized reserves if those are 0 in the same periods."""
        book = self.book
        patterns = np.zeros(len(book.rows), dtype=np.intp)
        for leaders, rows, kind in book.batches(self._starts):
            of, now, _ = self._recursions(leaders)
            outgo = np.array([now.outgo(of[size]) for size in _SIZES])
            sizes = book.amount[rows], book.premium[rows]
            patterns[rows] = zeroizing_patterns(outgo, now.carried, kind, *sizes)
        return patterns

    def _leaving(self, cover: Cover, basis: Basis) -> PeriodExits:
        in_payment = has(cover.kind, "as_income") & (np.arange(cover.periods.max()) >= cover.defer)
        matures = has(cover.kind, "on_maturity")
        lapsing = ~in_payment if in_payment.any() else np.array(True)
        life = insured(basis.mortality, cover.issue_age, cover.years_ago)
        return decrements(basis, life, self.product.frequency, cover.periods, matures, lapsing)

    def _flows(self, cover: Cover, basis: Basis) -> tuple[PeriodExits, list[PeriodFlow]]:
        product, frequency = self.product, self.product.frequency
        leaving, period = self._leaving(cover, basis), np.arange(cover.periods.max())
        benefit = in_years(product.benefits, period // frequency)
        surrender = in_years(product.surrender_values, period // frequency)
        covered, paid = period >= cover.defer, CLAIM_TIMES[product.claims]
        dying = leaving.deaths * (covered & has(cover.kind, "on_death"))
        maturing = leaving.finishing * has(cover.kind, "on_maturity")
        claims = {END: dying + maturing} if paid == END else {paid: dying, END: maturing}

        def instalments(since: Indices, gap: Indices, due: Mask) -> Floats:
            return np.where(due & (since % gap == 0), gap / frequency, 0.0)

        premiums = instalments(period, cover.premium_gap, period < cover.paying)
        premiums *= in_years(product.premiums, period // frequency)
        flows = [
            *leaving.counts(),
            PeriodFlow("premiums", "premium", premiums),
            PeriodFlow("claims", "amount", dying * benefit, paid),
            PeriodFlow("surrenders", "amount", leaving.lapses * surrender, END),
            PeriodFlow("maturities", "amount", maturing * benefit, END),
            *cost_flows(basis, frequency, premiums, leaving.lapses, claims),
        ]
        if (annuity := has(cover.kind, "as_income")).any():
            income = instalments(period - cover.defer, cover.benefit_gap, covered & annuity)
            flows.append(PeriodFlow("annuities", "amount", income * benefit))
        return leaving, flows

    def _shared(self, cover: Cover, leaving: PeriodExits) -> Floats:
        """The share of the next reserve that is paid out on surrenders."""
        has_next = np.arange(1, cover.periods.max() + 1) < cover.periods
        return self.product.reserve_share * leaving.lapses * has_next

    def _held(self, rows: Indices, first: Indices, kind: Indices) -> dict[Size, Floats]:
        """The reserve at the start of each period, as a sum of multiples of a policy's sizes.

        Each of the policies `rows` is of a `kind`, and `first` has the place of one of each.
        """
        book = self.book
        if isinstance(self.reserves, np.ndarray):
            return {"amount": self.reserves[: book.cover_of(rows[first]).periods.max()]}
        of, now, issue = self._recursions(rows[first])
        if self._zeroized:
            outgo, carried = {size: now.outgo(of[size])[kind] for size in _SIZES}, now.carried[kind]
            total = outgo["policies"] + outgo["amount"] * book.amount[rows, None]
            total += outgo["premium"] * book.premium[rows, None]
            is_held = backwards(total, carried, floor=0) > 0
            return {
                size: backwards(each * is_held, carried * is_held)
                for size, each in outgo.items()
                if each.any()
            }
        if self.reserves == "gross":
            return {size: now.value(of[size])[kind] for size in _SIZES}
        net_premium = -issue.value(of["amount"])[:, :1] / issue.value(of["premium"])[:, :1]
        return {"amount": (now.value(of["amount"]) + net_premium * now.value(of["premium"]))[kind]}

    def _recursions(
        self, rows: Indices
    ) -> tuple[dict[Size, list[PeriodFlow]], Recursion, Recursion]:
        """Some policies' flows on the reserving basis, and how to value them now and at issue."""
        cover, start = self.book.cover_of(rows), self.book.start[rows, None]
        leaving, flows = self._flows(cover, self.reserving)
        if self.reserves == "net":
            flows = [flow for flow in flows if flow.name not in ("commissions", "expenses")]
        of = {size: [flow for flow in flows if flow.size == size] for size in _SIZES}
        needing = leaving.staying + self._shared(cover, leaving)
        clock = self._clock(self.reserving, int(cover.periods.max()) - min(int(start.min()), 0))
        return of, Recursion(needing, clock, start), Recursion(needing, clock)

    def _clock(self, basis: Basis, periods: int) -> Clock:
        return Clock(basis.interest, basis.inflation, self.product.frequency, periods)


class _Placed:
    """A batch's policies in a table of cohorts by time in force."""

    def __init__(
        self, book: PolicyGrid, batch: CohortSample, in_force: Floats, periods: int
    ) -> None:
        start = book.start[batch.rows]
        leaders, column = distinct([start], len(start))
        self.rows, self.in_force = batch.rows, in_force
        self.cells = batch.cohort * len(leaders) + column
        # The period of the projection, from 1, for each period of a policy and each time in force.
        # What falls outside the projection goes to a slot at either end.
        times = np.arange(1, in_force.shape[1] + 1)[:, None] - start[leaders]
        self.slots = np.clip(times, 0, periods + 1)
        running = start < book.covers.periods[book.cover[batch.rows]]
        reached = in_force[batch.cohort, np.maximum(start, 0) * running]
        if not (reached > 1e-200).all():
            raise InputError(
                f"on this basis no policy stays in force for {start[reached.argmin()]} periods, "
                "but one has: look for a lapse rate or a q of 1"
            )
        self.sizes = {size: each / reached for size, each in book.sizes(batch.rows).items()}

    def gather(self, size: Size) -> Floats:
        shape = len(self.in_force), self.slots.shape[1]
        return _added(self.cells, self.sizes[size], shape[0] * shape[1]).reshape(shape)


def _added(places: Indices, values: Floats, size: int) -> Floats:
    return np.asarray(np.bincount(places.ravel(), values.ravel(), size), dtype=np.float64)


def _without_zeros(flows: list[PeriodFlow]) -> list[PeriodFlow]:
    return [flow for flow in flows if flow.unit.any()]


def _secant(excess: Callable[[Floats], tuple[Floats, Floats]], guess: Floats) -> Floats:
    """Roots of many functions at once. These are straight, or with zeroized reserves nearly so."""
    before, (missed, _) = 0 * guess, excess(0 * guess)
    for _ in range(40):
        miss, size = excess(guess)
        met = np.abs(miss) <= 1e-13 * size
        step = miss * (guess - before) / (miss - missed)
        moving = ~met & np.isfinite(step) & (np.maximum(guess - step, 0) != guess)
        if not moving.any():
            break
        before, missed, guess = guess, miss, np.where(moving, np.maximum(guess - step, 0), guess)
    return np.where(np.abs(miss) <= 1e-10 * size, guess, np.nan)
