"""A scheme's value: the sum over exits of probability, accrued benefit and annuity factor.

The first and the last depend on little but age, and so are worked out for `stand_ins`.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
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
from mortalitylab.valuation.pensions.dates import Dates, Leaving, Term
from mortalitylab.valuation.pensions.exits import CAUSES, Exits
from mortalitylab.valuation.pensions.membership import (
    ACTIVE,
    DEFERRED,
    People,
    Tables,
    most,
)
from mortalitylab.valuation.pensions.rules import ServiceRules
from mortalitylab.valuation.pensions.stand_ins import StandIns, months_of_age, stand_ins
from mortalitylab.valuation.states.decrements import Decrements

MEASURES = ("liability", "normal_cost", "future_service", "future_pay", "weighted_time")
_CELLS = 200_000  # in each matrix of a batch
_FEWEST = 12  # in a batch

# What each of STATUSES is paid on, once out of service.
_SETTLED = ("retirement", "withdrawal", "pensioner", "dependant")


class Earned(NamedTuple):
    """A benefit at each exit, split by the service that earns it."""

    past: Floats
    coming_year: Floats
    future: Floats


class Benefits(Protocol):
    """What a scheme pays. A cause is one of CAUSES, "pensioner" or "dependant"."""

    @property
    def rules(self) -> ServiceRules: ...

    @property
    def frequency(self) -> int: ...

    @property
    def next_increase(self) -> float | None:
        """The years to the scheme's increase date, if it has one."""

    @property
    def paid_on(self) -> dict[str, list[str]]:
        """The names of the benefits that each cause of exit brings."""

    def earned(self, people: People, exit_age: Floats) -> dict[str, Earned]:
        """Each benefit, for members (rows) who leave service at some ages."""

    def pay_until(self, age: Floats, t: Floats, log_discount: ArrayMap) -> Floats:
        """For a salary of 1, the value of the pay of members who leave service in `t` years."""

    def payments(
        self, lives: People, leavings: Sequence[Leaving], tables: Tables
    ) -> Iterator[tuple[Dates, list[Term]]]:
        """What follows the exits, for lives alike in their guarantee and in having a spouse."""


class _Kind(NamedTuple):
    """Members who can share a batch. Those in service have `exits`, and the others a `cause`."""

    rows: Indices
    cause: str | None
    exits: Exits | None
    slots: list[tuple[str, bool]]  # each benefit that they may get, and whether it is the spouse's


@dataclass(frozen=True, eq=False)
class Scheme:
    """Members who can be valued on one set of rules, with all that values them."""

    people: People
    benefits: Benefits
    tables: Tables
    service_table: Decrements | None
    interest: Discounting
    # The years for which nobody leaves service by a cause, to value those who turn out to stay.
    spared: Mapping[str, float] = field(default_factory=dict)

    def values(self, brief: bool = False) -> Floats:
        """Each of MEASURES (the first axis) for each member (the last); two if `brief`."""
        _keep_freed_memory()
        results = np.zeros((len(MEASURES), *self.tables.axes, len(self.people.age)))
        with quietly():
            for kind in self._kinds():
                for batch in self._batches(kind, brief):
                    units = batch.values
                    if units is None:
                        units = self._unit_values(kind, brief, batch.like, batch.ages)
                    for chunk in _chunks(len(batch.rows), units[0].size):
                        rows, weights = batch.rows[chunk], batch.weights[chunk]
                        own = weights @ units.reshape(len(units), -1)
                        own = np.moveaxis(own.reshape(-1, *units.shape[1:]), 0, -2)
                        results[..., rows] = self._measures(kind, rows, own, brief)
        return results[:2] if brief else results

    def cashflows(self, groups: Indices, count: int, per_year: int) -> Floats:
        """Expected payments for past service, with a row for each group and a column a period."""
        totals = np.zeros((count, 0))
        with quietly():
            for kind in self._kinds():
                for batch in self._batches(kind, True, groups):
                    lives, leavings, width = self._leavings(kind, batch.like, batch.ages)
                    amounts = {slot: np.zeros((len(batch.like), width)) for slot in kind.slots}
                    for chunk in _chunks(len(batch.rows), width):
                        for slot, each in self._earned(kind, batch.rows[chunk], width).items():
                            amounts[slot] += batch.weights[chunk].T @ each.past
                    for dates, terms in self.benefits.payments(lives, leavings, self.tables):
                        flows = np.zeros((len(batch.like), len(dates.count)))
                        for term in terms:
                            flows[:, term.span] += term.flows(amounts[term[:2]])
                        periods = ((dates.t + SAME_TIME) * per_year).astype(np.intp)
                        cells = periods * count + groups[batch.like, None]
                        sums = np.bincount(
                            cells.ravel(), flows.ravel(), (periods.max() + 1) * count
                        )
                        totals = add(totals, np.asarray(sums, np.float64).reshape(-1, count).T)
        return totals

    def _kinds(self) -> Iterator[_Kind]:
        people, rules, paid_on = self.people, self.benefits.rules, self.benefits.paid_on
        status, age = people.status[:, 0], people.age[:, 0]
        limit = np.select([status == ACTIVE, status == DEFERRED], [rules.last_age, rules.due_age])
        if not len(age):
            return
        waiting, married = age < limit - SAME_TIME, people.spouse_share[:, 0] > 0
        certain = np.ceil(people.guarantee[:, 0] * self.benefits.frequency - SAME_TIME)
        places = distinct([status, waiting * 1, married * 1, certain], len(age))[1]
        for rows in rows_at(places):
            cause: str | None = _SETTLED[int(status[rows[0]])]
            exits = None
            if waiting[rows[0]] and status[rows[0]] == ACTIVE:
                cause, exits = None, Exits(self.service_table, rules, age[rows].min())
            names = {name for each in ([cause] if cause else CAUSES) for name in paid_on[each]}
            whose = (False, True) if married[rows[0]] else (False,)
            if names:
                yield _Kind(rows, cause, exits, [(n, w) for n in sorted(names) for w in whose])

    def _batches(
        self, kind: _Kind, brief: bool, groups: Indices | None = None
    ) -> Iterator[StandIns]:
        people, frequency = self.people.take(kind.rows), self.benefits.frequency
        starts = np.append(kind.exits.ages if kind.exits else [], [0, self.benefits.rules.due_age])
        paid = np.add.outer(starts, np.arange(frequency) / frequency).ravel()
        jumps = np.append(paid, paid - (self.benefits.next_increase or 0))
        keys = [months_of_age(people.age[:, 0], jumps), people.spouse_older[:, 0]]
        keys += [*self.tables.cohorts(people), *([] if groups is None else [groups[kind.rows]])]
        width = max(100 * frequency, len(CAUSES) * len(starts)) * math.prod(self.tables.axes)
        cells, size = distinct(keys, len(kind.rows))[1], max(_CELLS // width, _FEWEST)
        evaluate = partial(self._unit_values, kind, brief)
        return stand_ins(kind.rows, people.age[:, 0], cells, evaluate, size)

    def _leavings(
        self, kind: _Kind, like: Indices, ages: Floats
    ) -> tuple[People, list[Leaving], int]:
        """Some lives, the exits that they may make, and how many ages of exit are still ahead."""
        lives, rules = replace(self.people.take(like), age=ages[:, None]), self.benefits.rules
        if kind.cause:
            start = lives.age
            if kind.cause == "withdrawal" and ages[0] < rules.due_age - SAME_TIME:
                start = np.full((1, 1), rules.due_age)
            only = np.zeros(1, dtype=np.intp)
            return lives, [Leaving(kind.cause, only, lives.age, np.ones((1, 1)), start)], 1
        assert kind.exits is not None
        first = int(np.searchsorted(kind.exits.ages, ages.min() - SAME_TIME))
        chances = kind.exits.probabilities(lives.age, self.tables.before, self.spared)[..., first:]
        ahead, leavings = kind.exits.ages[None, first:], []
        for place, cause in enumerate(CAUSES):
            chance = chances[..., place, :, :]
            start = np.maximum(ahead, rules.due_age) if cause == "withdrawal" else ahead
            possible = np.flatnonzero(most(chance, 1) > 1e-14)
            if len(possible):
                leavings.append(
                    Leaving(cause, np.arange(ahead.size), ahead, chance, start).take(possible)
                )
        return lives, leavings, ahead.size

    def _unit_values(self, kind: _Kind, brief: bool, like: Indices, ages: Floats) -> Floats:
        """By life, slot and exit: the chance of the exit times the value of a benefit of 1.

        Unless `brief`, the slots come again weighted by time, and then comes pay.
        """
        lives, leavings, width = self._leavings(kind, like, ages)
        slots = len(kind.slots)
        units = np.zeros((slots if brief else 2 * slots + 1, *self.tables.axes, len(ages), width))
        for dates, terms in self.benefits.payments(lives, leavings, self.tables):
            discount = np.exp(self.interest.log_discount(dates.t))
            for term in terms:
                for again, values in enumerate(term.values(dates, discount, not brief)):
                    units[again * slots + kind.slots.index(term[:2])][..., term.columns] += values
        if kind.exits and not brief:
            t = np.maximum(kind.exits.ages[-width:] - lives.age, 0)
            for leaving in leavings:
                units[-1][..., leaving.columns] += leaving.chance
            units[-1] *= self.benefits.pay_until(lives.age, t, self.interest.log_discount)
        return np.ascontiguousarray(np.moveaxis(units, -2, 0))

    def _earned(self, kind: _Kind, rows: Indices, width: int) -> dict[tuple[str, bool], Earned]:
        """What members have earned in each slot, at each of the last `width` ages of exit."""
        people = self.people.take(rows)
        if kind.cause in (None, "retirement"):
            exit_age = kind.exits.ages[None, -width:] if kind.exits else people.age
            earned = self.benefits.earned(people, exit_age)
        else:
            fixed = Earned(people.pension, 0 * people.pension, 0 * people.pension)
            earned = {name: fixed for name, _ in kind.slots}
        return {
            (name, is_spouses): Earned(*(each * people.spouse_share for each in earned[name]))
            if is_spouses
            else earned[name]
            for name, is_spouses in kind.slots
        }

    def _measures(self, kind: _Kind, rows: Indices, units: Floats, brief: bool) -> Floats:
        results = np.zeros((len(MEASURES), *self.tables.axes, len(rows)))
        for slot, earned in enumerate(self._earned(kind, rows, units.shape[-1]).values()):
            for result, amounts in zip(results, earned[: 2 if brief else 3], strict=False):
                result += np.vecdot(units[slot], amounts)
            if not brief:
                results[4] += np.vecdot(units[len(kind.slots) + slot], earned.past)
        if not brief:
            results[3] = units[-1].sum(axis=-1) * self.people.salary[rows, 0]
        return results


def _keep_freed_memory() -> None:
    """Once it has freed a block this large, glibc stops returning each batch's arrays to the
    system and faulting them in again, which was a fifth of the time. No page of it is touched."""
    np.empty(30 << 20, np.uint8)


def _chunks(rows: int, width: int) -> list[slice]:
    size = max(_CELLS // width, _FEWEST)
    return [slice(start, start + size) for start in range(0, rows, size)]
