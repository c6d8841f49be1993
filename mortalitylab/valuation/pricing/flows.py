"""What happens in each period of a policy, and the account that turns it into profit.

Arrays have a row for each kind of policy, or scenario, and a column for each period.
"""

from collections.abc import Iterable
from typing import Literal, NamedTuple

import numpy as np

from mortalitylab.mortality.arrays import Floats, Indices, Mask
from mortalitylab.mortality.lives import Life
from mortalitylab.mortality.model import MortalityModel
from mortalitylab.valuation.interest import Interest, one_basis
from mortalitylab.valuation.pricing.basis import Basis, in_years

Size = Literal["policies", "amount", "premium"]

# Dates within a period. What comes before issue is booked at the end of the period before.
BEFORE, START, END = -1.0, 0.0, 1.0

COUNTS = ("in_force", "deaths", "lapses")
INCOME = ("opening_reserve", "premiums", "charges")
CASH = (
    "premiums",
    "commissions",
    "expenses",
    "annuities",
    "claims",
    "surrenders",
    "maturities",
    "acquisition",
)


class PeriodFlow(NamedTuple):
    """An expected amount for each 1 of `size` in force at the start of a period."""

    name: str
    size: Size
    unit: Floats
    when: float = START
    inflates: bool = False

    @property
    def sign(self) -> int:
        """What 1 of it adds to profit."""
        return 0 if self.name in COUNTS else 1 if self.name in INCOME else -1


class PeriodExits(NamedTuple):
    """The shares of those who start a period who die, lapse, finish the term, and carry on."""

    deaths: Floats
    lapses: Floats
    finishing: Floats
    staying: Floats

    def in_force(self) -> Floats:
        """The share of those issued who start each period."""
        shares = np.ones(self.staying.shape)
        np.cumprod(self.staying[:, :-1], axis=1, out=shares[:, 1:])
        return shares

    def counts(self) -> list[PeriodFlow]:
        units = np.ones(1), self.deaths, self.lapses
        return [
            PeriodFlow(name, "policies", unit) for name, unit in zip(COUNTS, units, strict=True)
        ]


def insured(model: MortalityModel, issue_age: Floats, years_ago: Floats) -> Life:
    """A life as at issue. How long ago that was matters if rates change over time."""
    return model._life(issue_age, model._dated()._selection_age(issue_age), years_ago)


def decrements(
    basis: Basis, life: Life, frequency: int, periods: Indices, matures: Mask, lapsing: Mask
) -> PeriodExits:
    """For a column of lives and their terms. `lapsing` marks the periods that allow a lapse."""
    edges = np.arange(periods.max() + 1)
    period, last = edges[:-1], edges[1:] == periods
    year = period // frequency
    alive = life._joint().survival(np.minimum(edges, periods) / frequency)
    rate = in_years(basis._lapse_rates["lapses"], year) * lapsing
    if basis.dependent:
        # Shares of those who start the year, whose lapses are spread evenly over it.
        at_anniversary = alive[:, year * frequency]
        rate = np.minimum(rate, alive.take((year + 1) * frequency, 1, mode="clip") / at_anniversary)
        left = alive[:, :-1] / at_anniversary - rate * (period % frequency) / frequency
        deaths = np.where(left > 0, -np.diff(alive) / at_anniversary / left, 1.0)
        lapses = np.where(left > 0, rate / frequency / left, 0.0)
    else:
        deaths = np.where(alive[:, :-1] > 0, 1 - alive[:, 1:] / alive[:, :-1], 1.0)
        # Nobody lapses on the day that the policy matures.
        lapses = (1 - deaths) * -np.expm1(np.log1p(-rate) / frequency) * ~(last & matures)
    if (anniversaries := basis._lapse_rates["anniversary_lapses"]).any():
        due = (edges[1:] % frequency == 0) & lapsing & ~(last & matures)
        at_end = in_years(anniversaries, year) * due
        lapses = lapses + np.maximum(1 - deaths - lapses, 0) * at_end
    surviving = np.maximum(1 - deaths - lapses, 0)
    return PeriodExits(deaths, lapses, surviving * last, surviving * (edges[1:] < periods))


def cost_flows(
    basis: Basis, frequency: int, premiums: Floats, lapses: Floats, claims: dict[float, Floats]
) -> list[PeriodFlow]:
    """A basis's costs, given the premiums due and the claims made at each date in the period."""
    expenses, period = basis.expenses, np.arange(lapses.shape[1])
    at_issue, first_year = (period == 0) * 1.0, period < frequency
    renewing = (period % frequency == 0) & ~first_year
    share = np.where(first_year, expenses.initial_premium_share, expenses.renewal_premium_share)
    yearly = premiums[..., :frequency].sum(axis=-1, keepdims=True)
    upkeep = basis.maintenance / frequency + expenses.renewal * renewing
    flows = [
        PeriodFlow("acquisition", "policies", basis.acquisition * at_issue, BEFORE),
        PeriodFlow(
            "acquisition", "premium", basis.acquisition_premium_share * yearly * at_issue, BEFORE
        ),
        PeriodFlow("commissions", "premium", share * premiums),
        PeriodFlow("expenses", "policies", expenses.initial * at_issue),
        PeriodFlow("expenses", "amount", expenses.initial_per_amount * at_issue),
        PeriodFlow("expenses", "policies", upkeep, START, True),
        PeriodFlow("expenses", "amount", expenses.renewal_per_amount * renewing, START, True),
        PeriodFlow("expenses", "policies", basis.surrender_cost * lapses, END, True),
    ]
    for when, made in claims.items():
        flows += [
            PeriodFlow("expenses", "policies", expenses.claim * made, when, True),
            PeriodFlow("expenses", "amount", expenses.claim_per_amount * made, when, True),
        ]
    return flows


class Clock:
    """Discount and inflation over the periods of a projection."""

    def __init__(self, interest: Interest, inflation: float, frequency: int, periods: int) -> None:
        self._times = np.arange(2 * periods + 1) / (2 * frequency)
        self._log_discount = one_basis(interest).log_discount(self._times)
        self._inflation = inflation

    def discount(self, when: float, to: float | None = None) -> Floats:
        """The value of 1 at a date in each period: now, or at the date `to` of the same period."""
        later = self._at(self._log_discount, when)
        return np.exp(later if to is None else later - self._at(self._log_discount, to))

    def prices(self, flow: PeriodFlow) -> Floats:
        return (1 + self._inflation * flow.inflates) ** self._at(self._times, flow.when)

    def profit(self, flow: PeriodFlow) -> Floats:
        """What 1 of a flow, with its interest, adds to the profit of the period that books it."""
        return flow.sign * self.discount(flow.when, to=booked(flow))

    @staticmethod
    def _at(halves: Floats, when: float) -> Floats:
        return halves[max(int(2 * when), 0) :: 2][: len(halves) // 2]


def booked(flow: PeriodFlow) -> float:
    return START if flow.when == BEFORE else END


def ledger(
    totals: Iterable[tuple[PeriodFlow, Floats]],
    clock: Clock,
    names: Iterable[str],
    shape: tuple[int, ...],
) -> dict[str, Floats]:
    """The lines `names` from each flow's totals by period, with a first entry for time 0."""
    lines = {name: np.zeros((*shape[:-1], shape[-1] + 1)) for name in names}
    for flow, total in totals:
        amount = total * clock.prices(flow)
        profit = amount * clock.profit(flow)
        periods = slice(None, -1) if flow.when == BEFORE else slice(1, None)
        entries = {flow.name: amount, "interest": profit - flow.sign * amount, "profit": profit}
        for name in entries.keys() & lines.keys():
            lines[name][..., periods] += entries[name]
    return lines
