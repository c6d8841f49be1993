"""The best estimate and the expected cash flows of the policies that share a plan."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from mortalitylab.errors import InputError
from mortalitylab.mortality.arrays import SAME_TIME, ZERO, Floats, Indices, Mask
from mortalitylab.valuation.benefit_types import has
from mortalitylab.valuation.inforce.covers import Covers, policy_year
from mortalitylab.valuation.inforce.engine import Engine, present_value
from mortalitylab.valuation.inforce.flows import Flows, Line
from mortalitylab.valuation.inforce.plans import PlanBasis
from mortalitylab.valuation.inforce.reinsurance import YearlyRenewableTerm, cede
from mortalitylab.valuation.interest import Discounting
from mortalitylab.valuation.policies import SURVIVORS
from mortalitylab.valuation.scenarios import carried

# Each total of a projection: what 1 of it adds to the best estimate, and to the reinsurer's part.
SIGNS = {
    "benefits": (1, 0),
    "expenses": (1, 0),
    "premiums": (-1, 0),
    "ceded_benefits": (0, 1),
    "ceded_premiums": (0, -1),
}


class Values(NamedTuple):
    """Each row's best estimate before reinsurance, and the reinsurer's part of it."""

    gross: Floats
    ceded: Floats

    @property
    def retained(self) -> Floats:
        return self.gross - self.ceded


@dataclass(frozen=True, eq=False)
class PlanPolicies:
    """Some `rows` of a frame that share their assumptions. Amounts are for each of a `count`."""

    rows: Indices
    engine: Engine
    basis: PlanBasis
    count: Floats
    amount: Floats
    premium: Floats
    years_inflated: float = 0.0  # since the date at which the costs were stated

    def take(self, places: Indices) -> Self:
        """The policies at some places among these."""
        if len(places) == len(self.rows):
            return self
        each = {
            name: getattr(self, name)[places] for name in ("rows", "count", "amount", "premium")
        }
        engine = replace(self.engine, covers=self.engine.covers.take(places))
        return replace(self, engine=engine, **each)

    def on(self, basis: PlanBasis) -> Self:
        """On a shocked basis."""
        return replace(self, basis=basis)

    def weights(self) -> dict[Line, dict[str, Floats]]:
        """The size by which each row multiplies each unit flow, for each total in SIGNS."""
        basis, count, product = self.basis, self.count, self.basis.product
        amounts, premiums = count * self.amount, count * self.premium
        found: dict[Line, dict[str, Floats]] = defaultdict(dict)
        found[Line("premiums")]["premiums"] = premiums
        found[Line("survival_benefits")]["benefits"] = amounts
        if basis.has_lapses and (product.reserve_share or np.any(product.surrender_values)):
            found[Line("surrenders")]["benefits"] = amounts
        if share := cede(basis.treaties, ZERO).share:
            for each in found.values():
                each |= {f"ceded_{name}": share * weight for name, weight in each.items()}
        # A retention is no fixed share of a benefit that varies, so each level goes by itself.
        retains = any(isinstance(each, YearlyRenewableTerm) for each in basis.treaties)
        for level in np.unique(product.benefits).tolist() if retains else [None]:
            benefit = self.amount if level is None else self.amount * level
            found[Line("claims", level)]["benefits"] = count * benefit
            if basis.treaties:
                cession = cede(basis.treaties, benefit)
                found[Line("claims", level)]["ceded_benefits"] = count * cession.claims
                for treaty, at_risk in cession.charged.items():
                    line = Line("reinsurance_premiums", level, treaty)
                    found[line]["ceded_premiums"] = count * at_risk
        if basis.has_costs:
            costs = count * self._prices(self.engine.covers.years_ago)
            found[Line("policy_costs")]["expenses"] = costs
            found[Line("amount_costs")]["expenses"] = costs * self.amount
            found[Line("commissions")]["expenses"] = premiums * basis.expense_multiple
        return found

    def values(self, interest: Discounting) -> Values:
        """Each row's values."""
        weights = self.weights()
        values = _combined(self.engine.values(self.basis, weights, interest), weights)
        if np.isnan(values.gross).any():
            raise InputError(
                "a multiple on mortality makes a q of 1 at an age that an insured life has passed: "
                "use a lower mortality_multiple"
            )
        return values

    def if_doomed(self, interest: Discounting, life: int) -> tuple[Floats, Values]:
        """A life's chance of surviving a year, and the row's values if it surely will not."""
        covers, weights = self.engine.covers, self.weights()
        units = {line: np.zeros(len(self.rows)) for line in weights}
        surviving = np.ones(len(self.rows))
        for wanted, years in ((~covers.two_lives & (life == 0), 1), (covers.two_lives, np.inf)):
            for rows, flows in self.engine.one_by_one(self.basis, wanted, years, doomed=life):
                year = Flows(flows.covers, self.basis, flows.covers.at + np.arange(2.0))
                surviving[rows] = year.lives[life][:, 1]  # type: ignore[index]
                for line, unit in units.items():
                    unit[rows] = present_value(flows, line, interest)
        return surviving, _combined(units, weights)

    def if_surrendered(self) -> Floats:
        """What a lapse now would cost each row, net of reinsurance; NaN if it cannot lapse."""
        covers, basis = self.engine.covers, self.basis
        year = np.maximum(policy_year(covers.at - 2 * SAME_TIME), 0)  # the one that is ending
        unit = np.asarray(basis.product.surrender_values).take(year, mode="clip")
        if basis.product.reserve_share:
            for rows, flows in self._each(0):
                unit[rows] = flows.surrender_values(flows.covers.at, year[rows, None])[:, 0]
        paid = unit * self.amount * (1 - cede(basis.treaties, ZERO).share)
        paid = self.count * (paid + basis.surrender_cost * self._prices(ZERO))
        in_payment = has(covers.kind, "as_income") & (covers.at >= covers.defer - SAME_TIME)
        return np.where(in_payment | (covers.at >= covers.ends - SAME_TIME), np.nan, paid)

    def rolled_forward(self, interest: Discounting, years: float) -> dict[str, Floats]:
        """What is expected of each row over some years: see `Movable.rolled_forward`."""
        covers, weights, none = self.engine.covers, self.weights(), Discounting(ZERO)
        ending = [Line("lapses"), *map(Line, SURVIVORS)]
        paid, worth, shares = (
            {line: np.zeros(len(self.rows)) for line in lines}
            for lines in (weights, weights, ending)
        )
        for rows, flows in self._each(years):
            for units, discount in ((paid, none), (worth, interest), (shares, none)):
                for line, unit in units.items():
                    unit[rows] = present_value(flows, line, discount)
        outgo, growth = (
            _combined(paid, weights).gross,
            np.exp(-interest.log_discount(np.array(years))),
        )
        opening = self.values(interest).gross
        earned = (opening - _combined(worth, weights).gross) * growth - (opening - outgo)

        later = replace(interest, curve=carried(interest.curve, years))
        aged = covers._replace(at=covers.at + years)
        if_stays = self._values_of(aged, np.full(len(self.rows), True), later)
        expected = shares[Line("both")] * if_stays
        if covers.two_lives.any():
            for code, state in enumerate(SURVIVORS[1:], start=1):
                one_left = aged._replace(alive=np.full(len(self.rows), code))
                expected += shares[Line(state)] * self._values_of(one_left, covers.two_lives, later)
        exits = -shares[Line("lapses")] * if_stays
        return {
            "interest": earned,
            "expected_cashflows": -outgo,
            "accrual": 0 * outgo,
            "if_stays": if_stays,
            "expected_deaths": expected - if_stays - exits,
            "expected_exits": exits,
        }

    def _values_of(self, covers: Covers, wanted: Mask, interest: Discounting) -> Floats:
        """The best estimate on later terms; 0 for a policy that has ended by then."""
        places = np.flatnonzero(wanted & (covers.at < covers.ends - SAME_TIME))
        some = replace(self, engine=replace(self.engine, covers=covers)).take(places)
        weights, values = some.weights(), np.zeros(len(self.rows))
        units = some.engine.values(self.basis, weights, interest)
        values[places] = np.nan_to_num(_combined(units, weights).gross)
        return values

    def _each(self, years: float) -> Iterator[tuple[Indices, Flows]]:
        return self.engine.one_by_one(self.basis, np.full(len(self.rows), True), years)

    def _prices(self, since_issue: Floats) -> Floats:
        """The expense multiple, with inflation from the date of the stated costs to issue."""
        basis = self.basis
        return basis.expense_multiple * (1 + basis.inflation) ** (self.years_inflated - since_issue)


def _combined(units: Mapping[Line, Floats], weights: Mapping[Line, Mapping[str, Floats]]) -> Values:
    totals = np.zeros((2, len(units[Line("premiums")])))
    for line, each in weights.items():
        for name, weight in each.items():
            gross, ceded = SIGNS[name]
            totals[abs(ceded)] += (gross + ceded) * weight * units[line]
    return Values(*totals)
