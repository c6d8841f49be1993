"""Valuing a scheme: the chance of each exit, times what it has earned, times what that is worth.

Members leave at the same few ages, so what follows an exit is worked out once for each cohort, as
expected payments by age. A matrix product with each member's discount factors then values it.
"""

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
from mortalitylab.valuation.pensions.exits import CAUSES, Exits
from mortalitylab.valuation.pensions.lives import ACTIVE, DEFERRED, PENSIONER, People, Tables
from mortalitylab.valuation.pensions.rules import ServiceRules
from mortalitylab.valuation.states.decrements import Decrements

MEASURES = ("liability", "normal_cost", "future_service", "future_pay", "weighted_time")
_CELLS = 200_000  # in each matrix of a batch of members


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
    log_discount: ArrayMap

    def values(self) -> Floats:
        """A row for each of MEASURES, and a column for each member."""
        results = np.zeros((len(MEASURES), len(self.people.age)))
        with quietly():
            for rows, t, expected, amount in self._settled():
                worth = expected * np.exp(self.log_discount(t))
                results[0, rows] += amount * worth.sum(axis=1)
                results[4, rows] += amount * (worth * t).sum(axis=1)
            for batch in self._serving():
                results[:, batch.rows] = self._serving_values(batch)
        return results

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
            for batch in self._serving():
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
            for rows in _batches(chosen, age, width=100 * self.benefits.frequency):
                people = self.people.take(rows)
                amount = people.pension
                if cause == "retirement":
                    amount = self.benefits.earned(people, 0 * people.age)[benefit].past
                ages, expected = self.benefits.payments(
                    cause, benefit, people, people.age, self.tables
                )
                yield rows, np.maximum(ages - people.age, 0), expected, amount[:, 0]

    def _serving(self) -> Iterator["_Batch"]:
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
            width = max([len(exits.ages), *(len(stream.ages) for stream in streams)])
            for rows in _batches(serving[cohort], age, width):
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
        possible = exits.probabilities(probes[:, None], self.tables.before).max(axis=1) > 1e-14
        streams = []
        for cause, benefit in self.benefits.paid_on:
            used = np.flatnonzero(cause in CAUSES and possible[CAUSES.index(cause)])
            if not len(used):
                continue
            leaver = cohort.take(np.zeros(len(used), dtype=np.intp))
            dates, expected = self.benefits.payments(
                cause, benefit, leaver, exits.ages[used, None], self.tables
            )
            exit_of, paid = np.nonzero(expected)
            dates, expected = dates[exit_of, paid], expected[exit_of, paid]
            _, first, column = np.unique(dates.round(9), return_index=True, return_inverse=True)
            matrix = np.zeros((len(used), len(first)))
            matrix[exit_of, column] = expected
            streams.append(_Stream(CAUSES.index(cause), benefit, used, dates[first], matrix))
        return streams

    def _serving_values(self, batch: "_Batch") -> Floats:
        results = np.zeros((len(MEASURES), len(batch.rows)))
        for stream in batch.streams:
            t = np.maximum(stream.ages - batch.ages[:, None], 0)
            discount = np.exp(self.log_discount(t))
            chances = batch.chances[stream.cause][:, stream.exits]
            worth = (chances * (discount @ stream.expected.T))[batch.places]
            timed = (chances * ((discount * t) @ stream.expected.T))[batch.places]
            earned = [amounts[:, stream.exits] for amounts in batch.earned[stream.benefit]]
            results[:3] += [np.einsum("me,me->m", worth, amounts) for amounts in earned]
            results[4] += np.einsum("me,me->m", timed, earned[0])
        pay = self.benefits.pay_until(batch.people, batch.t, self.log_discount)
        results[3] = np.einsum("me,me->m", batch.chances.sum(axis=0)[batch.places], pay)
        return results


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
        exits, expected = self.exits[row:] - first_exit, self.expected[row:, column:]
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


def _batches(rows: Indices, age: Floats, width: int) -> list[Indices]:
    """Members of like age go together, so that little of each matrix is padding."""
    ordered, size = rows[np.argsort(age[rows], kind="stable")], max(_CELLS // width, 1)
    return [ordered[start : start + size] for start in range(0, len(rows), size)]
