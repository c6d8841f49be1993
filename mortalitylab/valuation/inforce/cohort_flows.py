"""The quick path: each policy's values and cash flows, from those of its cohort.

A value is the cohort's flows after the policy's current month, with what is left of that month, for
each 1 that is in force. Two things vary within a month, and are interpolated between a few fixed
points: a fractional issue age, and the discount on a curve.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from mortalitylab.mortality.arrays import SAME_TIME, Floats, Mask
from mortalitylab.valuation.inforce.cohorts import CohortBatch
from mortalitylab.valuation.inforce.flows import MONTHS, Flow, Flows, Line
from mortalitylab.valuation.inforce.plans import PlanBasis
from mortalitylab.valuation.interest import Discounting

_CURVE_POINTS = np.array([0, 0.25, 0.75, 1])  # of a month; a cubic is then right to about 1e-12


class CohortFlows:
    """A batch on a basis. Arrays by policy have a row for each point of issue age."""

    def __init__(self, batch: CohortBatch, basis: PlanBasis) -> None:
        self._dates = dates = np.arange(batch.first, batch.last + 1) / MONTHS
        self.flows = flows = Flows(batch.leaders, basis, dates[None], for_cohorts=True)
        self._batch, self._row = batch, batch.cohort * (batch.last - batch.first)
        self._cell = self._row + batch.month

        model, age, selected = batch.leaders.person(basis.tables[0])
        age, selected = age[:, 0], np.broadcast_to(selected, age.shape)[:, 0]
        shares, self._died = np.ones((1, 1)), batch.gone
        if batch.gone.any() and (batch.older.any() or getattr(model, "fractional", "") != "udd"):
            start, below = (batch.first + batch.month + batch.older) / MONTHS, batch.cohort[0]
            times = start + np.array([0 * start, batch.gone, 1 + 0 * start]) / MONTHS
            before, now, after = model._survival(age[below], times, selected[below])
            self._died = np.where(before > after, (before - now) / (before - after), batch.gone)
        if batch.older.any():
            reaching = model._survival(age, np.array([[0], [1 / MONTHS]]) + dates[0], selected)
            shares = np.array([1 - batch.older, batch.older]) * reaching.take(batch.cohort[0], 1)
        in_force = flows.in_force.take(self._cell) - self._died * flows.deaths.take(self._cell)
        in_force = (shares * in_force).sum(axis=0)
        # After a lapse rate of 1, or a q of 1, a policy has no share in its cohort's flows.
        self.reached: Mask = in_force > 1e-200
        self._issued = shares
        self._shares = np.where(self.reached, shares / in_force, 0)

    def at_issue(self, flows: Sequence[Flow], interest: Discounting) -> Floats:
        """The value of some flows to each policy when it was new, in a batch that starts then."""
        total = np.zeros(self._cell.shape)
        for flow in flows:
            worth = flow.unit * np.exp(interest.log_discount(flow.paid[0]))
            worth = worth if flow.until == "maturity" else np.cumsum(worth, axis=1)
            stops = self._batch.stops(flow.until)
            total += worth.take(self._row + stops - 1) * (stops > 0)
        return np.asarray((total * self._issued).sum(axis=0) / self._issued.sum(axis=0))

    def value(self, flows: Sequence[Flow], interest: Discounting) -> Floats:
        """The present value of some flows to each policy."""
        batch, total, now = self._batch, np.zeros(self._cell.shape), self._now
        for flow in flows:
            if flow.until == "maturity":
                wait = self._dates.take(batch.ends) - now
                total += self._at_maturity(flow) * np.exp(interest.log_discount(wait))
                continue
            if np.any(left := self._left(flow)):
                wait = flow.paid[0].take(batch.month) - now
                if self._is_spread(flow):
                    wait = (1 - batch.gone) / 2 / MONTHS
                left = left * (batch.month < batch.stops(flow.until))
                discount = np.exp(interest.log_discount(np.maximum(wait, 0)))
                total += flow.unit.take(self._cell) * (left * discount)
            is_flat = interest.curve is None and (flow.paid >= self._dates[:-1] - SAME_TIME).all()
            total += self._later(flow, interest) if is_flat else self._on_curve(flow, interest)
        return np.asarray((total * self._shares).sum(axis=0))

    def by_month(self, line: Line, weights: Sequence[Floats], years: int) -> Floats:
        """For each of `weights`, the policies' total of a line in each month from now."""
        batch, totals = self._batch, np.zeros((len(weights), years * MONTHS))
        if not (flows := self.flows.of(line)):
            return totals
        for total, weight in zip(totals, weights, strict=True):
            held = self._shares * weight
            for flow in flows:
                if flow.until == "maturity":
                    amounts = np.nansum(held * self._at_maturity(flow), axis=0)
                    total += np.bincount(batch.ends - 1 - batch.month, amounts, len(total))
                    continue
                total += self._months_ahead(flow, held, len(total))
                if flow.arises == "death" and self._died is not batch.gone:
                    total[0] += np.nansum(
                        held * flow.unit.take(self._cell) * (batch.gone - self._died)
                    )
        return totals

    def _months_ahead(self, flow: Flow, held: Floats, size: int) -> Floats:
        """A flow's total in each month from now, for policies that have `held` of it."""
        batch, used = self._batch, np.flatnonzero(flow.unit.any(axis=0))
        unit, lowest = np.nan_to_num(flow.unit[:, used]), int(batch.month.min())
        columns = int(batch.month.max()) + 2 - lowest
        cells = batch.cohort * columns + (batch.month - lowest)
        # Part of each policy month may fall in the month of the projection before.
        if flow.arises in ("start", "end"):
            cells, parts = cells + (self._left(flow) == 0), [held]
        else:
            parts = [held * (1 - batch.gone), held * batch.gone]
        # Going back from the longest term, `starts` gains the policies that run to each stop.
        starts, by_start = np.zeros((len(unit), columns)), np.zeros((len(used), columns))
        spans = batch.spans(flow.until)
        edges = np.searchsorted(used, [0, *(stop for stop, _ in spans)])
        for (_, rows), low, high in zip(spans[::-1], edges[-2::-1], edges[:0:-1], strict=True):
            own = cells.take(rows, axis=1).ravel()
            for lag, each in enumerate(parts):
                np.add.at(starts.reshape(-1)[lag:], own, each.take(rows, axis=1).ravel())
            by_start[low:high] = unit[:, low:high].T @ starts
        ahead = used[:, None] - lowest - np.arange(columns)
        ahead = np.where((ahead < 0) | (ahead > size), size, ahead)
        return np.asarray(np.bincount(ahead.ravel(), by_start.ravel(), size + 1)[:-1], np.float64)

    def _at_maturity(self, flow: Flow) -> Floats:
        return flow.unit.take(self._row + self._batch.ends - 1)

    def _is_spread(self, flow: Flow) -> bool:
        at_once = np.isinf(self._batch.leaders.benefit_frequency.flat[0])
        return flow.arises == "spread" or (flow.arises == "death" and bool(at_once))

    def _left(self, flow: Flow) -> Floats:
        """The share of the current month's flow that is still to come."""
        gone = self._batch.gone
        if flow.arises in ("start", "end"):
            return (gone == 0) * 1.0 if flow.arises == "start" else np.ones(1)
        return 1 - (self._died if flow.arises == "death" else gone)

    def _later(self, flow: Flow, interest: Discounting) -> Floats:
        """The value at a flat rate of the flows after each policy's current month."""
        batch, start = self._batch, self._dates[0]
        worth = flow.unit[:, :0:-1] * np.exp(interest.log_discount(flow.paid[0, :0:-1] - start))
        to_come = np.zeros(flow.unit.shape)
        np.cumsum(worth, axis=1, out=to_come[:, -2::-1])
        beyond = self._row + np.maximum(batch.stops(flow.until) - 1, batch.month)
        within = to_come.take(self._cell) - to_come.take(beyond)
        return np.asarray(within / np.exp(interest.log_discount(self._now - start)))

    def _on_curve(self, flow: Flow, interest: Discounting) -> Floats:
        """The same for any interest, from the value at a few points within each month."""
        batch, (points, weights) = self._batch, self._curve_points
        (months, column), used = batch.months, np.flatnonzero(flow.unit.any(axis=0))
        # Payments fall on half months, so each discount factor is worked out once.
        halves = np.rint((flow.paid[0, used] - self._dates[0]) * 2 * MONTHS).astype(np.intp)
        halves = np.maximum(halves[:, None] - 2 * months, 0)
        waits = np.arange(halves.max() + 1)[:, None] / 2 - points
        factors = np.exp(interest.log_discount(np.maximum(waits / MONTHS, 0)))
        factors = np.vstack([factors, 0 * points])
        places, unit = np.where(used[:, None] > months, halves, -1), flow.unit[:, used]
        # Going on from the shortest term, `sums` gains the flows up to each stop.
        sums, found = np.zeros((len(unit), len(months), len(points))), np.zeros(self._cell.shape)
        cells, low = batch.cohort * len(months) + column, 0
        for stop, rows in batch.spans(flow.until):
            high, reached = int(np.searchsorted(used, stop)), np.searchsorted(months, stop)
            sums[:, :reached] += np.tensordot(
                unit[:, low:high], factors.take(places[low:high, :reached], axis=0), 1
            )
            own = sums.reshape(-1, len(points)).take(cells.take(rows, axis=1), axis=0)
            found[:, rows], low = np.einsum("anp,np->an", own, weights.take(rows, axis=0)), high
        return found

    @cached_property
    def _now(self) -> Floats:
        return np.asarray(self._dates[0] + (self._batch.month + self._batch.gone) / MONTHS)

    @cached_property
    def _curve_points(self) -> tuple[Floats, Floats]:
        """Some points within a month, and each policy's weights in the polynomial through them."""
        gone = self._batch.gone
        points = _CURVE_POINTS if gone.any() else np.zeros(1)
        weights = np.ones((len(points), len(gone)))
        for place, point in enumerate(points):
            for other in np.delete(points, place):
                weights[place] *= (gone - other) / (point - other)
        return points, np.ascontiguousarray(weights.T)
