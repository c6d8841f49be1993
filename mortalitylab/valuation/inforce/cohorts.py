"""The quick path: policies with the same terms share their flows, month by month from issue.

A policy's value is then its cohort's flows after its current month, with what is left of that
month, for each 1 that is in force. Two things vary within a month, and are interpolated between a
few fixed points: a fractional issue age, and the discount on a curve.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mortalitylab.mortality.arrays import SAME_TIME, Floats, Indices, Mask, distinct, rows_at
from mortalitylab.mortality.model import MortalityModel
from mortalitylab.mortality.yearly import YearlyRates
from mortalitylab.valuation.inforce.covers import Covers, on_dates
from mortalitylab.valuation.inforce.flows import MONTHS, Flow, Flows, Line
from mortalitylab.valuation.inforce.plans import Assumptions
from mortalitylab.valuation.interest import Discounting

_BATCH = 150_000  # cohorts times months; small enough to stay in the processor's cache
_CURVE_POINTS = np.array([0, 0.25, 0.75, 1])  # of a month; a cubic is then right to about 1e-12


@dataclass(frozen=True, eq=False)
class CohortBatch:
    """Cohorts with the same frequencies, and the place of each of their policies."""

    leaders: Covers  # one policy of each, moved to a whole month of age
    rows: Indices
    cohort: Indices  # a row for the month of age below each issue age, and for any above it
    first: int  # the first and last months of the batch, from issue
    last: int
    month: Indices  # the one that each policy is in, from `first`
    gone: Floats  # the share of that month that has passed
    older: Floats  # by how much of a month each issue age is above its cohort's


def cohort_batches(
    covers: Covers, last: Floats, model: MortalityModel, from_issue: bool
) -> list[CohortBatch]:
    """Those of the policies that the quick path can take."""
    fits = ~covers.two_lives & (covers.at < last - SAME_TIME)
    for time in (covers.defer, last, np.minimum(covers.premium_term, last)):
        fits &= on_dates(time, MONTHS)
    for frequency in (covers.premium_frequency, covers.benefit_frequency):
        fits &= np.isinf(frequency) | (MONTHS % frequency == 0)
    if not (isinstance(model, YearlyRates) and model.fractional == "udd"):
        fits &= on_dates(covers.issue_age, MONTHS)
    if not len(chosen := np.flatnonzero(fits)):
        return []
    covers = covers if fits.all() else covers.take(chosen)
    (month, gone), (age, older) = _in_months(covers.at), _in_months(covers.issue_age)
    ends, defer, paying = (
        np.rint(time * MONTHS) for time in (last[chosen], covers.defer, covers.premium_term)
    )
    selected = np.broadcast_to(covers.person(model).selected_at, len(chosen))
    terms = [covers.kind, ends, defer, paying, selected, age // MONTHS]
    frequencies = [covers.premium_frequency, covers.benefit_frequency]
    leaders, cohort = distinct([*terms, *frequencies, older > 0, age % MONTHS], len(chosen))
    # Cohorts of like length and age go together, so that little of each matrix is padding.
    alike = [*(each[leaders] for each in frequencies), defer[leaders] % MONTHS, older[leaders] > 0]
    kinds = distinct([*alike, np.log2(ends[leaders]) // 1], len(leaders))[1]
    order = np.lexsort([month[leaders] // MONTHS * model._improves, kinds])
    leaders, cohort, kinds = leaders[order], np.argsort(order)[cohort], kinds[order]
    sizes = np.cumsum(ends[leaders]) // _BATCH
    numbers = np.cumsum(np.append(0, (np.diff(sizes) != 0) | (np.diff(kinds) != 0)))
    batches = []
    for members, rows in zip(rows_at(numbers), rows_at(numbers[cohort]), strict=True):
        # With uniform deaths, survivors are linear in the issue age within its month. The end of
        # one month of age is the start of the next, and serves both.
        points = 1 + bool(older[rows[0]])
        own, lifts = np.tile(leaders[members], points), np.arange(points).repeat(len(members))
        kept, places = distinct([*(each[own] for each in terms), age[own] + lifts], len(own))
        own, lifts = own[kept], lifts[kept]
        first = 0 if from_issue else int(month[rows].min()) // MONTHS * MONTHS
        batches.append(
            CohortBatch(
                covers.take(own[:, None])._replace(older_by=(lifts - older[own])[:, None] / MONTHS),
                chosen[rows],
                places.reshape(points, -1).take(cohort[rows] - members[0], axis=1),
                first,
                int(ends[own].max()),
                month[rows] - first,
                gone[rows],
                older[rows],
            )
        )
    return batches


def _in_months(years: Floats) -> tuple[Indices, Floats]:
    """Whole months, and the share of another."""
    whole = ((years + SAME_TIME) * MONTHS).astype(np.intp)
    rest = years * MONTHS - whole
    return whole, np.where(rest > SAME_TIME * MONTHS, rest, 0)


def _lagrange(points: Floats, x: Floats) -> Floats:
    """The weight of each point (rows) in the polynomial through them, at each x."""
    weights = np.ones((len(points), len(x)))
    for place, point in enumerate(points):
        for other in np.delete(points, place):
            weights[place] *= (x - other) / (point - other)
    return weights


def _period_sums(monthly: Floats, step: int) -> Floats:
    """Each row's totals over `step` months, by the month of the period in which they start, row
    and period."""
    rows, months = monthly.shape
    periods = -(-months // step)
    padded = np.zeros((rows, (periods + 1) * step))
    np.copyto(padded[:, :months], monthly, where=~np.isnan(monthly))
    parts = np.ascontiguousarray(padded.reshape(rows, -1, step).transpose(2, 0, 1))
    # A total is the rest of one period and the start of the next. Only adding keeps zeros exact.
    sums = parts.copy() if step > 1 else parts
    for month in range(1, step):
        sums[-month - 1] += sums[-month]
        parts[month] += parts[month - 1]
    sums[1:, :, :-1] += parts[:-1, :, 1:]
    return sums[:, :, :-1]


class CohortFlows:
    """A batch on a basis. Arrays by policy have a row for each point of issue age."""

    def __init__(self, batch: CohortBatch, basis: Assumptions) -> None:
        dates = np.arange(batch.first, batch.last + 1)[None] / MONTHS
        self.flows = flows = Flows(batch.leaders, basis, dates)
        self._batch, self._cohort = batch, batch.cohort
        self._cell = self._cohort * (batch.last - batch.first) + batch.month

        model, age, selected = batch.leaders.person(basis.tables[0])
        age, selected = age[:, 0], np.broadcast_to(selected, age.shape)[:, 0]
        below, shares = batch.cohort[0], np.ones((1, len(batch.rows)))
        self._died = batch.gone
        if batch.gone.any() and (batch.older.any() or getattr(model, "fractional", "") != "udd"):
            start = (batch.first + batch.month + batch.older) / MONTHS
            times = start + np.array([0 * start, batch.gone, 1 + 0 * start]) / MONTHS
            before, now, after = model._survival(age[below], times, selected[below])
            self._died = np.where(before > after, (before - now) / (before - after), batch.gone)
        if batch.older.any():
            lifts = np.array([[0], [1 / MONTHS]])
            reaching = model._survival(age, lifts + dates[0, 0], selected).take(below, axis=1)
            shares = np.array([1 - batch.older, batch.older]) * reaching
        in_force = flows.in_force.take(self._cell) - self._died * flows.deaths.take(self._cell)
        in_force = (shares * in_force).sum(axis=0)
        # After a lapse rate of 1, or a q of 1, a policy has no share in its cohort's flows.
        self.reached: Mask = in_force > 1e-200
        self._issued, self._placed = shares, dict[int, tuple[Indices, Indices]]()
        self._shares = np.where(self.reached, shares / in_force, 0)

    def at_issue(self, flows: Sequence[Flow], interest: Discounting) -> Floats:
        """The value of some flows to each policy when it was new, in a batch that starts then."""
        total = np.zeros(len(self.flows.in_force))
        for flow in flows:
            total += flow.unit @ np.exp(interest.log_discount(flow.paid[0]))
        return np.asarray(
            (total[self._cohort] * self._issued).sum(axis=0) / self._issued.sum(axis=0)
        )

    def value(self, flows: Sequence[Flow], interest: Discounting) -> Floats:
        """The present value of some flows to each policy."""
        batch, total = self._batch, np.zeros(self._cell.shape)
        now = self.flows.dates[0, 0] + (batch.month + batch.gone) / MONTHS
        for flow in flows:
            wait = flow.paid[0].take(batch.month) - now
            if self._is_spread(flow):
                wait = (1 - batch.gone) / 2 / MONTHS
            this_month = self._left(flow) * np.exp(interest.log_discount(np.maximum(wait, 0)))
            total += flow.unit.take(self._cell) * this_month + self._later(flow, interest, now)
        return np.asarray((total * self._shares).sum(axis=0))

    def by_period(
        self, line: Line, weights: Sequence[Floats], years: int, frequency: int
    ) -> Floats:
        """For each of `weights`, the policies' total of a line in each period from now."""
        batch, step, size = self._batch, MONTHS // frequency, len(self.flows.in_force)
        totals = np.zeros((len(weights), years * frequency + 1))
        flows = self.flows.of(line)
        if not flows:
            return totals[:, :-1]
        cells, periods = self._starts(step, years * frequency)
        for flow in flows:
            amounts = _period_sums(flow.unit, step)
            # Part of each policy month may fall in the month of the projection before.
            late = 1 - batch.gone if flow.arises == "death" else self._left(flow)
            for total, weight in zip(totals, weights, strict=True):
                held = self._shares * weight
                sizes = np.array([held * late, held * (1 - late)]).ravel()
                starts = np.bincount(cells, sizes, step * periods.shape[0] * size)
                by_start = (starts.reshape(step, -1, size) @ amounts).sum(axis=0)
                total += np.bincount(periods.ravel(), by_start.ravel(), len(total))
                if flow.arises == "death" and self._died is not batch.gone:
                    total[0] += np.nansum(
                        held * flow.unit.take(self._cell) * (batch.gone - self._died)
                    )
        return totals[:, :-1]

    def _starts(self, step: int, count: int) -> tuple[Indices, Indices]:
        """Where each policy's current and next months lie in a table by month of the period,
        period and cohort; and the period of the projection that each later period is to each.
        """
        if step not in self._placed:
            batch = self._batch
            period, month = np.divmod(batch.month + np.arange(2)[:, None, None], step)
            rows = int(period.max()) + 1
            cells = (month * rows + period) * len(self.flows.in_force) + self._cohort
            ahead = np.arange(-(-(batch.last - batch.first) // step)) - np.arange(rows)[:, None]
            self._placed[step] = (
                cells.ravel(),
                np.where((ahead < 0) | (ahead > count), count, ahead),
            )
        return self._placed[step]

    def _is_spread(self, flow: Flow) -> bool:
        at_once = np.isinf(self._batch.leaders.benefit_frequency.flat[0])
        return flow.arises == "spread" or (flow.arises == "death" and bool(at_once))

    def _left(self, flow: Flow) -> Floats:
        """The share of the current month's flow that is still to come."""
        gone = self._batch.gone
        if flow.arises in ("start", "end"):
            return (gone == 0) * 1.0 if flow.arises == "start" else np.ones(1)
        return 1 - (self._died if flow.arises == "death" else gone)

    def _later(self, flow: Flow, interest: Discounting, now: Floats) -> Floats:
        """The value of the flows after each policy's current month."""
        batch, paid, dates = self._batch, flow.paid[0], self.flows.dates[0]
        if interest.curve is None and (paid >= dates[:-1] - SAME_TIME).all():
            worth = flow.unit[:, :0:-1] * np.exp(interest.log_discount(paid[:0:-1] - dates[0]))
            to_come = np.zeros(flow.unit.shape)
            np.cumsum(worth, axis=1, out=to_come[:, -2::-1])
            return np.asarray(
                to_come.take(self._cell) / np.exp(interest.log_discount(now - dates[0]))
            )
        months, column, points, weights = self._curve_points
        used = np.flatnonzero(flow.unit.any(axis=0))
        # Payments fall on half months, so each discount factor is worked out once.
        halves = np.rint((paid[used] - dates[0]) * 2 * MONTHS).astype(np.intp)[:, None] - 2 * months
        waits = np.arange(max(halves.max(), 0) + 1) / 2 - points[:, None]
        factors = np.exp(interest.log_discount(np.maximum(waits / MONTHS, 0)))
        factors = np.hstack([factors, np.zeros((len(points), 1))])
        places = np.where(used[:, None] > months, np.maximum(halves, 0), -1)
        cells, unit = self._cohort * len(months) + column, flow.unit[:, used]
        found = (
            (unit @ each.take(places)).take(cells) * w
            for each, w in zip(factors, weights, strict=True)
        )
        return sum(found, np.zeros(batch.gone.shape))

    @cached_property
    def _curve_points(self) -> tuple[Indices, Indices, Floats, Floats]:
        """The months that policies are in, each one's place, and the points within a month."""
        batch = self._batch
        leaders, column = distinct([batch.month], len(batch.month))
        points = _CURVE_POINTS if batch.gone.any() else np.zeros(1)
        return batch.month[leaders], column, points, _lagrange(points, batch.gone)
