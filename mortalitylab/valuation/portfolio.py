"""Policies on a basis: values for an amount of 1, scaled to each policy."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import polars as pl

from mortalitylab.mortality.arrays import ZERO, Floats, Indices, Mask
from mortalitylab.valuation.expenses import Expenses
from mortalitylab.valuation.input_rows import read_numbers
from mortalitylab.valuation.interest import Discounting
from mortalitylab.valuation.payments import Payments
from mortalitylab.valuation.policies import Batch, Terms

_COSTS = ("retained", "for_policy", "for_amount")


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

    def each(self, unit: Floats) -> Floats:
        """A new array with each policy's value, from those of the rows of `terms`."""
        return unit.copy() if self.places is None else unit.take(self.places, -1, mode="clip")

    def units(self) -> dict[str, Floats]:
        """Values at issue (line 0) and at the valuation date (line 1) of each row of `terms`."""
        axes, expenses = max(table._axes for table in self.terms.tables), self.expenses
        names = ["benefits", "premiums", *(_COSTS if expenses else ())]
        units = {name: np.full((2, *axes, len(self.usable)), np.nan) for name in names}
        for batch in self.terms.batches(self.usable):
            both = partial(self._then_and_now, batch, (*axes, len(batch.rows)))
            found = {"benefits": both(batch.benefits), "premiums": both(batch.premiums)}
            if expenses:
                first, later = expenses.initial_premium_share, expenses.renewal_premium_share
                first_year = both(batch.premiums.between(0, 1))
                found["retained"] = (1 - later) * found["premiums"] - (first - later) * first_year
                claims = 0 * found["benefits"]
                if batch.claims is not None:
                    whole = batch.claims is batch.benefits
                    claims = found["benefits"] if whole else both(batch.claims)
                events = (
                    both(batch.in_force.between(0, 1)),
                    both(batch.in_force.between(1)),
                    claims,
                )
                for name, sizes in (("for_policy", (1.0, 0.0)), ("for_amount", (0.0, 1.0))):
                    found[name] = np.tensordot(expenses._sizes(*map(np.array, sizes)), events, 1)
                found["for_amount"] += found["benefits"]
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
        own = read_numbers(self.policies, "premium")
        if self.expenses:
            cost, outgo = each(units["for_policy"]) + each(units["for_amount"]) * amount
            retained, income = each(units["retained"])
            gross = own.filled(cost / retained)
        elif "premium" in self.policies.columns:
            outgo, income = columns["benefits"], each(units["premiums"][1])
            gross = np.broadcast_to(own.values, self.policies.height)
        else:
            return columns, None
        return columns | {"gross_reserve": outgo - gross * income}, gross

    def _then_and_now(self, batch: Batch, shape: tuple[int, ...], payments: Payments) -> Floats:
        today = replace(self.now, origin=batch.at) if self.now.curve else self.now
        values = payments._value(self.issue, ZERO, ()), payments._value(today, batch.at, batch.dead)
        return np.array([np.broadcast_to(value, shape) for value in values])
