"""Sorting policies into cohorts, which share their flows month by month from issue.

A cohort's flows run on without a term, and each policy takes the months that its own term covers.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mortalitylab.mortality.arrays import SAME_TIME, Floats, Indices, distinct, rows_at
from mortalitylab.mortality.model import MortalityModel
from mortalitylab.mortality.numerics.yearly import YearlyRates
from mortalitylab.valuation.inforce.covers import Covers, compact, on_dates
from mortalitylab.valuation.inforce.flows import MONTHS, Until

_BATCH = 150_000  # cohorts times months; small enough to stay in the processor's cache


@dataclass(frozen=True, eq=False)
class CohortBatch:
    """Cohorts with the same frequencies, and the place of each of their policies."""

    leaders: Covers  # a column with one policy of each, moved to a whole month of age
    rows: Indices
    cohort: Indices  # a row for the month of age below each issue age, and for any above it
    first: int  # the first and last months of the batch, from issue
    last: int
    month: Indices  # the one that each policy is in. This and the next two count from `first`
    ends: Indices
    premiums_end: Indices
    gone: Floats  # the share of its month that has passed
    older: Floats  # by how much of a month each issue age is above its cohort's

    def stops(self, until: Until) -> Indices:
        """The first month in which each policy no longer has a kind of flow."""
        return self.premiums_end if until == "premiums" else self.ends - (until == "lapses")

    def spans(self, until: Until) -> list[tuple[int, Indices]]:
        """Each of the `stops` in order, with the policies that have it and have not reached it."""
        if until not in self._spans:
            stops = self.stops(until) * (self.stops(until) > self.month)
            leaders, places = distinct([stops], len(stops))
            each = zip(stops[leaders].tolist(), rows_at(places), strict=True)
            self._spans[until] = [(stop, rows) for stop, rows in each if stop]
        return self._spans[until]

    @cached_property
    def months(self) -> tuple[Indices, Indices]:
        """The months that policies are in, in order, and each policy's place among them."""
        leaders, places = distinct([self.month], len(self.month))
        return self.month[leaders], places

    @cached_property
    def _spans(self) -> dict[Until, list[tuple[int, Indices]]]:
        return {}


def cohort_batches(
    covers: Covers, last: Floats, model: MortalityModel, from_issue: bool, by_term: bool
) -> list[CohortBatch]:
    """Those of the policies that the quick path can take. `by_term` keeps each term apart."""
    fits = ~covers.two_lives & (covers.at < last - SAME_TIME)
    premiums_end = np.minimum(covers.premium_term, last)
    for time in (compact(covers.defer), last, premiums_end):
        fits &= on_dates(time, MONTHS)
    for frequency in map(compact, (covers.premium_frequency, covers.benefit_frequency)):
        fits &= np.isinf(frequency) | (MONTHS % frequency == 0)
    if not (isinstance(model, YearlyRates) and model.fractional == "udd"):
        fits &= on_dates(covers.issue_age, MONTHS)
    if not len(chosen := np.flatnonzero(fits)):
        return []
    if not fits.all():
        covers, last, premiums_end = covers.take(chosen), last[chosen], premiums_end[chosen]
    (month, gone), (age, older) = _in_months(covers.at), _in_months(covers.issue_age)
    ends, paying, defer = (
        np.rint(time * MONTHS).astype(np.intp) for time in (last, premiums_end, covers.defer)
    )
    selected = np.broadcast_to(covers.person(model).selected_at, len(chosen))
    terms = [covers.kind, defer, *[ends, paying] * by_term, selected]
    frequencies = [covers.premium_frequency, covers.benefit_frequency]
    leaders, cohort = distinct([*terms, *map(compact, frequencies), older > 0, age], len(chosen))
    longest = np.zeros(len(leaders), dtype=np.intp)
    np.maximum.at(longest, cohort, ends)
    # Cohorts of like length and age go together, so that little of each matrix is padding.
    alike = [*(each[leaders] for each in frequencies), defer[leaders] % MONTHS, older[leaders] > 0]
    kinds = distinct([*alike, np.log2(longest) // 1], len(leaders))[1]
    order = np.lexsort([month[leaders] // MONTHS * model._improves, kinds])
    leaders, cohort, kinds = leaders[order], np.argsort(order)[cohort], kinds[order]
    sizes = np.cumsum(longest[order]) // _BATCH
    numbers = np.cumsum(np.append(0, (np.diff(sizes) != 0) | (np.diff(kinds) != 0)))
    batches = []
    for members, rows in zip(rows_at(numbers), rows_at(numbers[cohort]), strict=True):
        # With uniform deaths, survivors are linear in the issue age within its month. The end of
        # one month of age is the start of the next, and serves both within a year of age.
        points = 1 + bool(older[rows[0]])
        own, lifts = np.tile(leaders[members], points), np.arange(points).repeat(len(members))
        keys = [*(each[own] for each in terms), age[own] // MONTHS, age[own] % MONTHS + lifts]
        kept, places = distinct(keys, len(own))
        own = own[kept, None]
        heads = covers.take(own)._replace(older_by=(lifts[kept, None] - older[own]) / MONTHS)
        if not by_term:
            endless = np.full(own.shape, np.inf)
            heads = heads._replace(ends=endless, premium_term=endless)
        first = 0 if from_issue else int(month[rows].min()) // MONTHS * MONTHS
        month_in, end, premium_end = (each[rows] - first for each in (month, ends, paying))
        batches.append(
            CohortBatch(
                heads,
                chosen[rows],
                places.reshape(points, -1).take(cohort[rows] - members[0], axis=1),
                first,
                first + int(end.max()),
                month_in,
                end,
                np.maximum(premium_end, 0),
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
