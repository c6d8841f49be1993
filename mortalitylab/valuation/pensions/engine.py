"""Valuing a scheme: the chance of each exit, times what it has earned, times what that is worth.

Members leave at the same few ages, so what follows an exit is worked out once for each cohort, as
expected payments by age. A matrix product with each member's discount factors then values it.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from mortalitylab.mortality.arrays import (
    SAME_TIME,
    ArrayMap,
    Floats,
    Indices,
    distinct,
    quietly,
    rows_at,
)
from mortalitylab.valuation.cashflows import add
from mortalitylab.valuation.interest import Discounting
from mortalitylab.valuation.pensions.exits import CAUSES, Exits
from mortalitylab.valuation.pensions.membership import (
    ACTIVE,
    DEFERRED,
    PENSIONER,
    People,
    Tables,
    most,
)
from mortalitylab.valuation.pensions.rules import ServiceRules
from mortalitylab.valuation.states.decrements import Decrements

MEASURES = ("liability", "normal_cost", "future_service", "future_pay", "weighted_time")
_CELLS = 200_000  # in each matrix of a batch of members
_FEWEST = 16  # in a batch


class Earned(NamedTuple):
    """A benefit at each exit, split by the service that earns it."""

    past: Floats
    coming_year: Floats
    future: Floats


class Benefits(Protocol):
    """What a scheme pays. A cause is one of CAUSES, or "pensioner"."""

    @property
    def rules(self) -> ServiceRules: ...

    @property
    def frequency(self) -> int: ...

    @property
    def paid_on(self) -> list[tuple[str, str]]:
        """Each cause of exit, with the name of a benefit that it brings."""

    def earned(self, people: People, t: Floats) -> dict[str, Earned]:
        """Each benefit, for members (rows) who leave service in `t` years."""

    def pay_until(self, people: People, t: Floats, log_discount: ArrayMap) -> Floats:
        """The value of the pay of members who leave service in `t` years."""

    def payments(
        self, cause: str, benefit: str, people: People, exit_age: Floats, tables: Tables
    ) -> tuple[Floats, Floats]:
        """The member's age at each payment after an exit, and its mean for a benefit of 1."""


@dataclass(frozen=True, eq=False)
class Scheme:
    """Members who can be valued, with all that values them."""

    people: People
    benefits: Benefits
    tables: Tables
    service_table: Decrements | None
    interest: Discounting

    def values(self, brief: bool = False) -> Floats:
        """Each of MEASURES (the first axis) for each member (the last); two if `brief`."""
        results = np.zeros((len(MEASURES), *self.tables.axes, len(self.people.age)))
        with quietly():
            for rows, t, expected, amount in self._settled():
                discount = np.exp(self.interest.log_discount(t))
                results[0][..., rows] += amount * np.vecdot(expected, discount)
                results[4][..., rows] += amount * np.vecdot(expected, discount * t)
            for batch in self._serving(by_date=self.interest.curve is not None):
                results[..., batch.rows] = self._serving_values(batch, brief)
        return results[:2] if brief else results

    def cashflows(self, groups: Indices, count: int) -> Floats:
        """Expected payments for past service, with a row for each group and a column a year."""
        totals = np.zeros((count, 0))

        def by_year(rows: Indices, t: Floats, flows: Floats) -> Floats:
            years = (t + SAME_TIME).astype(np.intp)
            cells, size = years * count + groups[rows, None], (years.max() + 1) * count
            sums = np.bincount(cells.ravel(), flows.ravel(), size)
            return np.asarray(sums, np.float64).reshape(-1, count).T

        with quietly():
            for rows, t, expected, amount in self._settled():
                totals = add(totals, by_year(rows, t, expected * amount[:, None]))
            for batch in self._serving(by_date=True):
                for stream in batch.streams:
                    chances = batch.chances[stream.cause][:, stream.exits][batch.places]
                    amounts = batch.earned[stream.benefit].past[:, stream.exits]
                    t = np.maximum(stream.ages - batch.people.age, 0)
                    flows = (chances * amounts) @ stream.expected
                    totals = add(totals, by_year(batch.rows, t, flows))
        return totals

    def _settled(self) -> Iterator[tuple[Indices, Floats, Floats, Floats]]:
        """Those not in service: rows, times, payments for a benefit of 1, and benefits."""
        status, age = self.people.status[:, 0], self.people.age[:, 0]
        retiring = (status == ACTIVE) & (age >= self.benefits.rules.last_age - SAME_TIME)
        kinds = {
            "retirement": retiring,
            "withdrawal": status == DEFERRED,
            "pensioner": status == PENSIONER,
        }
        for cause, benefit in self.benefits.paid_on:
            chosen = np.flatnonzero(kinds.get(cause, False))
            for rows in self._batches(chosen, width=100 * self.benefits.frequency):
                people = self.people.take(rows)
                amount = people.pension
                if cause == "retirement":
                    amount = self.benefits.earned(people, 0 * people.age)[benefit].past
                ages, expected = self.benefits.payments(
                    cause, benefit, people, people.age, self.tables
                )
                yield rows, np.maximum(ages - people.age, 0), expected, amount[:, 0]

    def _serving(self, by_date: bool) -> Iterator["_Batch"]:
        """Those in service, in batches with room for each payment of each member if `by_date`."""
        status, age = self.people.status[:, 0], self.people.age[:, 0]
        rules = self.benefits.rules
        serving = np.flatnonzero((status == ACTIVE) & (age < rules.last_age - SAME_TIME))
        if not len(serving):
            return
        exits = Exits(self.service_table, rules, age[serving].min())
        everyone = self.people.take(serving)
        keys = [*self.tables.cohorts(everyone), everyone.spouse_older[:, 0], everyone.married[:, 0]]
        for cohort in rows_at(distinct(keys, len(serving))[1]):
            streams = self._streams(exits, everyone.take(cohort))
            dates = max((len(stream.ages) for stream in streams if by_date), default=0)
            for rows in self._batches(serving[cohort], max(len(CAUSES) * len(exits.ages), dates)):
                people = self.people.take(rows)
                ages, places = np.unique(people.age[:, 0], return_inverse=True)
                first = int(np.searchsorted(exits.ages, ages[0] - SAME_TIME))
                chances = exits.probabilities(ages[:, None], self.tables.before)[..., first:]
                t = np.maximum(exits.ages[first:] - people.age, 0)
                ahead = [stream.since(first, ages[0]) for stream in streams]
                ahead = [stream for stream in ahead if stream.expected.size]
                earned = self.benefits.earned(people, t)
                yield _Batch(rows, people, ages, places, t, chances, earned, ahead)

    def _streams(self, exits: Exits, cohort: People) -> list["_Stream"]:
        """What follows each exit that someone in a cohort may make."""
        ages = np.unique(cohort.age)
        # If anyone can make an exit, so can the oldest who has not reached it, or not passed it.
        before = np.searchsorted(ages, np.add.outer(exits.ages, [-SAME_TIME, SAME_TIME])) - 1
        probes = ages[np.unique(before.clip(0))]
        chances = exits.probabilities(probes[:, None], self.tables.before)
        possible = most(chances, 3).max(axis=1) > 1e-14
        streams = []
        for cause, benefit in self.benefits.paid_on:
            used = np.flatnonzero(cause in CAUSES and possible[CAUSES.index(cause)])
            if not len(used):
                continue
            leaver = cohort.take(np.zeros(len(used), dtype=np.intp))
            dates, expected = self.benefits.payments(
                cause, benefit, leaver, exits.ages[used, None], self.tables
            )
            exit_of, paid = np.nonzero(most(expected, 2))
            dates, expected = dates[exit_of, paid], expected[..., exit_of, paid]
            dates, column = _distinct_dates(dates)
            matrix = np.zeros((*expected.shape[:-1], len(used), len(dates)))
            matrix[..., exit_of, column] = expected
            streams.append(_Stream(CAUSES.index(cause), benefit, used, dates, matrix))
        return streams

    def _serving_values(self, batch: "_Batch", brief: bool) -> Floats:
        results = np.zeros((len(MEASURES), *self.tables.axes, len(batch.rows)))
        for stream, values in batch.worth(self.interest, timed=not brief):
            chances = batch.chances[..., stream.cause, :, :][..., stream.exits]
            worth, *timed = ((chances * each)[..., batch.places, :] for each in values)
            past, coming_year, future = batch.earned[stream.benefit]
            results[0] += np.vecdot(worth, past[:, stream.exits])
            results[1] += np.vecdot(worth, coming_year[:, stream.exits])
            if not brief:
                results[2] += np.vecdot(worth, future[:, stream.exits])
                results[4] += np.vecdot(timed[0], past[:, stream.exits])
        if not brief:
            pay = self.benefits.pay_until(batch.people, batch.t, self.interest.log_discount)
            results[3] = np.vecdot(batch.chances.sum(axis=-3)[..., batch.places, :], pay)
        return results

    def _batches(self, rows: Indices, width: int) -> list[Indices]:
        """Members of like age go together, so that little of each matrix is padding."""
        ordered = rows[np.argsort(self.people.age[rows, 0], kind="stable")]
        size = max(_CELLS // (width * math.prod(self.tables.axes)), _FEWEST)
        return [ordered[start : start + size] for start in range(0, len(rows), size)]


@dataclass(frozen=True, eq=False)
class _Stream:
    """`expected` payments at `ages` (columns) after each of some `exits` (rows) by one cause."""

    cause: int
    benefit: str
    exits: Indices
    ages: Floats
    expected: Floats

    def since(self, first_exit: int, age: float) -> "_Stream":
        row = np.searchsorted(self.exits, first_exit)
        column = np.searchsorted(self.ages, age - SAME_TIME)
        exits, expected = self.exits[row:] - first_exit, self.expected[..., row:, column:]
        return replace(self, exits=exits, ages=self.ages[column:], expected=expected)


class _Batch(NamedTuple):
    """Active members. `chances` is for their distinct `ages`; `places` gives each one's."""

    rows: Indices
    people: People
    ages: Floats
    places: Indices
    t: Floats
    chances: Floats
    earned: dict[str, Earned]
    streams: list[_Stream]

    def worth(self, interest: Discounting, timed: bool) -> Iterator[tuple[_Stream, list[Floats]]]:
        """Each stream's value at each age (rows) and exit; if `timed`, also weighted by time."""
        if not self.streams:
            return
        # The streams mostly pay on the same dates, so those are discounted once.
        dates = [stream.ages for stream in self.streams]
        every, columns = _distinct_dates(np.concatenate(dates))
        flat = interest.curve is None
        t = np.maximum(every - (self.ages[:1] if flat else self.ages)[:, None], 0)
        factors = [np.exp(interest.log_discount(t))]
        factors += [factors[0] * t] if timed else []
        ends = np.cumsum([*map(len, dates)])
        for stream, own in zip(self.streams, np.split(columns, ends[:-1]), strict=True):
            values = [each.take(own, axis=1) @ stream.expected.mT for each in factors]
            if flat:  # the youngest's values need only be carried forward
                older = self.ages[:, None] - self.ages[0]
                values[1:] = [each - older * values[0] for each in values[1:]]
                values = [np.exp(interest.force * older) * each for each in values]
            yield stream, values


def _distinct_dates(dates: Floats) -> tuple[Floats, Indices]:
    """The dates that differ by more than rounding, in order, and each one's place among them."""
    _, first, places = np.unique(dates.round(9), return_index=True, return_inverse=True)
    return dates[first], places
