"""What universal life and unit-linked policies share: an account, and a test of one policy."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mortalitylab.errors import InputError
from mortalitylab.mortality.arrays import Floats, Indices, number, quietly
from mortalitylab.valuation.pricing.basis import Basis, check_kind, periods_a_year, schedule
from mortalitylab.valuation.pricing.flows import (
    COUNTS,
    START,
    Clock,
    PeriodExits,
    PeriodFlow,
    cost_flows,
    decrements,
    insured,
    ledger,
)
from mortalitylab.valuation.pricing.reserving import reserve_flows


class Workings(NamedTuple):
    """A policy's decrements and costs on a basis, over the periods still to come."""

    leaving: PeriodExits
    flows: list[PeriodFlow]
    clock: Clock


@dataclass(frozen=True, eq=False, kw_only=True)
class AccountPolicy:
    """`premiums` has one entry for each period from issue, and so sets the term.

    The account holds `opening` after `years_in_force`.
    """

    issue_age: float
    premiums: ArrayLike
    frequency: int = 1
    years_in_force: float = 0.0
    opening: float = 0.0

    def __post_init__(self) -> None:
        vars(self).update(
            premiums=schedule("premiums", self.premiums), frequency=periods_a_year(self.frequency)
        )
        for name in ("issue_age", "years_in_force", "opening"):
            vars(self)[name] = number(name, getattr(self, name), at_least=0)
        start = self.years_in_force * self.frequency
        if abs(start - round(start)) > 1e-3 or round(start) >= np.size(self.premiums):
            raise InputError(
                f"years_in_force {self.years_in_force:g} must be the start of one of the "
                f"{np.size(self.premiums)} periods that premiums lists from issue"
            )

    @property
    def _periods(self) -> Indices:
        """Those still to come, counted from 0 at issue."""
        return np.arange(round(self.years_in_force * self.frequency), np.size(self.premiums))

    @property
    def _years(self) -> Indices:
        return self._periods // self.frequency

    @property
    def _due(self) -> Floats:
        return np.asarray(self.premiums, dtype=np.float64)[self._periods]

    def _workings(self, basis: Basis, amount: float, matures: bool) -> Workings:
        """Every flow is for the one policy, whatever its `size` says."""
        check_kind("basis", basis, Basis)
        model, term, age = basis.mortality, np.size(self.premiums), np.array([[self.issue_age]])
        life = insured(model, age, np.array(self.years_in_force))
        life.survival(term / self.frequency)  # refuses a table that ends too soon
        life.force(self.years_in_force)  # and an age that nobody reaches
        with quietly():
            leaving = decrements(
                basis, life, self.frequency, np.array([[term]]), np.array(matures), np.array(True)
            )
        claims = {1.0: leaving.deaths + matures * leaving.finishing}
        premiums = np.asarray(self.premiums, dtype=np.float64)
        flows = []
        for flow in leaving.counts() + cost_flows(
            basis, self.frequency, premiums, leaving.lapses, claims
        ):
            unit = np.broadcast_to(flow.unit, (1, term)) * (amount if flow.size == "amount" else 1)
            flows.append(flow._replace(unit=unit[:, self._periods]))
        return Workings(
            PeriodExits._make(shares[:, self._periods] for shares in leaving),
            flows,
            Clock(basis.interest, basis.inflation, self.frequency, len(self._periods)),
        )

    def _lines(
        self, workings: Workings, flows: list[PeriodFlow], held: Floats
    ) -> dict[str, Floats]:
        """The ledger of each scenario, with the reserves `held` at the start of each period."""
        reserves = reserve_flows("policies", held, workings.leaving.staying, np.zeros(1))
        # Only a new policy has its first reserve to set up.
        reserves = [flow for flow in reserves if flow.when >= START or not self._periods[0]]
        flows, in_force = workings.flows + flows + reserves, workings.leaving.in_force()
        present = {flow.name for flow in flows}
        names = [name for name in _LINES if name in present or name in ("interest", "profit")]
        shape = np.broadcast_shapes(*(flow.unit.shape for flow in flows))
        return ledger(
            ((flow, flow.unit * in_force) for flow in flows), workings.clock, names, shape
        )


_LINES = (
    *COUNTS,
    *("opening_reserve", "premiums", "allocations", "charges", "commissions", "expenses"),
    *("claims", "surrenders", "maturities", "acquisition", "interest", "closing_reserve", "profit"),
)
