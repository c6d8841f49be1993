"""Adding up the flows of policies: their values, and their totals by month or year.

The general path gives each policy its own dates. Single lives whose dates all fall on the months of
their policy years take a quicker one, in `cohort_flows`, which the tests hold against this.
"""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mortalitylab.mortality.arrays import (
    SAME_TIME,
    Floats,
    Indices,
    Mask,
    distinct,
    quietly,
    rows_at,
)
from mortalitylab.valuation.inforce.cohort_flows import CohortFlows
from mortalitylab.valuation.inforce.cohorts import CohortBatch, cohort_batches
from mortalitylab.valuation.inforce.covers import Covers, on_dates
from mortalitylab.valuation.inforce.flows import MONTHS, Flows, Line, finite, own_dates
from mortalitylab.valuation.inforce.plans import PlanBasis, Tables
from mortalitylab.valuation.interest import Discounting

Weights = Mapping[Line, Mapping[str, Floats]]  # what each policy has of a line, for each total
_BATCH = 100_000  # policies times dates; small enough to stay in the processor's cache


@dataclass(frozen=True, eq=False)
class Engine:
    """Some policies, sorted once into cohorts for any basis on `tables` or multiples of them."""

    covers: Covers
    tables: Tables
    in_cohorts: bool = True
    from_issue: bool = False  # whether cohorts must be followed before any policy's own start
    by_term: bool = False  # whether a policy's flows within its term depend on that term

    @cached_property
    def batches(self) -> list[CohortBatch]:
        """The policies that can share their sums."""
        if not self.in_cohorts:
            return []
        return cohort_batches(
            self.covers, self._last, self.tables[0], self.from_issue, self.by_term
        )

    @quietly()
    def values(
        self, basis: PlanBasis, lines: Collection[Line], interest: Discounting
    ) -> dict[Line, Floats]:
        """Each policy's present value of each line; NaN if the basis leaves nobody alive."""
        values = {line: np.zeros(len(self.covers.at)) for line in lines}
        left = np.full(len(self.covers.at), True)
        if bends_monthly(interest):
            for batch in self.batches:
                cohorts = CohortFlows(batch, basis)
                for line in lines:
                    values[line][batch.rows] = cohorts.value(cohorts.flows.of(line), interest)
                left[batch.rows] = ~cohorts.reached
        for rows, flows in self.one_by_one(basis, left):
            for line in lines:
                values[line][rows] = present_value(flows, line, interest)
        return values

    def cashflows(self, basis: PlanBasis, weights: Weights, frequency: int) -> dict[str, Floats]:
        """Each total in each of `frequency` periods a year, from the first."""
        years = int(np.ceil((self._last - self.covers.at).max(initial=0))) + 1
        names = {name for each in weights.values() for name in each}
        size = years * frequency
        totals = {name: np.zeros(size) for name in names}
        left = np.full(len(self.covers.at), True)
        for batch in self.batches:
            cohorts = CohortFlows(batch, basis)
            for line, each in weights.items():
                own = [weight[batch.rows] for weight in each.values()]
                for name, months in zip(each, cohorts.by_month(line, own, years), strict=True):
                    totals[name] += months.reshape(size, -1).sum(axis=1)
            left[batch.rows] = ~cohorts.reached
        for rows, flows in self.one_by_one(basis, left, cuts=frequency):
            since = flows.dates[:, :-1] - flows.covers.at
            periods = np.minimum((since + SAME_TIME) * frequency, size - 1).astype(np.intp).ravel()
            for line, each in weights.items():
                for flow in flows.of(line):
                    for name, weight in each.items():
                        amounts = flow.unit * weight[rows, None]
                        totals[name] += np.bincount(periods, amounts.ravel(), size)
        return totals

    def one_by_one(
        self,
        basis: PlanBasis,
        wanted: Mask,
        years: float = np.inf,
        cuts: int = 0,
        doomed: int | None = None,
    ) -> Iterator[tuple[Indices, Flows]]:
        """The flows of some policies on their own dates, for at most `years`."""
        covers, chosen = self.covers, np.flatnonzero(wanted)
        if not len(chosen):
            return
        last = np.minimum(self._last, covers.at + years)
        alike = (covers.two_lives, covers.premium_frequency, covers.benefit_frequency)
        monthly = bool(basis.maintenance)
        for group in rows_at(distinct([each[chosen] for each in alike], len(chosen))[1]):
            rows = chosen[group]
            # Policies of like length go together, so that little of each matrix is padding.
            spans = np.ceil(np.maximum(last[rows] - covers.at[rows], 1)).astype(np.int16)
            order = np.argsort(spans, kind="stable")
            dates = max(cuts, MONTHS * monthly, *(finite(each[rows[0]]) for each in alike[1:]))
            sizes = np.cumsum(spans[order] * float(dates) + 5) // _BATCH
            for batch in np.split(rows[order], np.flatnonzero(np.diff(sizes)) + 1):
                own = covers.take(batch[:, None])
                yield (
                    batch,
                    Flows(own, basis, own_dates(own, last[batch, None], monthly, cuts), doomed),
                )

    @cached_property
    def _last(self) -> Floats:
        return self.covers.last_dates(self.tables)


def present_value(flows: Flows, line: Line, interest: Discounting) -> Floats:
    """The value of a line to each policy that has its own dates."""
    total = np.zeros(len(flows.dates))
    for flow in flows.of(line):
        discount = np.exp(interest.log_discount(np.maximum(flow.paid - flows.covers.at, 0)))
        total += (flow.unit * discount).sum(axis=1)
    return total


def bends_monthly(interest: Discounting) -> bool:
    """Whether the forward rate can jump only after a whole number of months."""
    return interest.curve is None or bool(on_dates(interest.curve._breaks, MONTHS).all())
