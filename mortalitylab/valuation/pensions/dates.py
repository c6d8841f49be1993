"""Payments after leaving service, on a grid of dates that many exits share.

The chance of a payment to someone who left at one age is a curve over the dates, divided by that
curve's value at the exit. So one matrix product values every exit, for a batch of lives.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mortalitylab.mortality.arrays import SAME_TIME, Floats, Indices, Mask, rows_at
from mortalitylab.valuation.pensions.membership import Mortality


class Leaving(NamedTuple):
    """Some exits (columns) by one cause. A single row serves every life."""

    cause: str
    columns: Indices  # their places among all the exits
    age: Floats
    chance: Floats
    start: Floats  # the age at which the pension starts

    def take(self, chosen: Indices) -> "Leaving":
        arrays = (each[..., chosen] for each in (self.age, self.chance, self.start))
        return Leaving(self.cause, self.columns[chosen], *arrays)


class Term(NamedTuple):
    """On each date, after each exit, `curve` times `scale` times `pattern` is expected to be paid.

    It is for a `benefit` of 1, to the member or to a spouse who is certain to exist.
    """

    benefit: str
    is_spouses: bool
    columns: Indices
    span: slice  # of the dates
    curve: Floats  # by life and date
    scale: Floats  # by life and exit
    pattern: Floats  # by exit and date, and before them by life if it differs by life

    def values(self, dates: "Dates", discount: Floats, is_timed: bool) -> list[Floats]:
        """By life and exit: the value of the payments and, if `is_timed`, that weighted by time."""
        weighted, years = (
            self.curve * discount[:, self.span],
            dates.count[self.span] / dates.per_year,
        )
        if self.pattern.ndim == 3:
            curves = np.stack([weighted, weighted * years][: 1 + is_timed], axis=-1)
            sums = list(np.moveaxis(self.pattern @ curves, -1, 0))
        else:
            patterns = np.concatenate([self.pattern, self.pattern * years][: 1 + is_timed])
            sums = np.split(weighted @ patterns.T, 1 + is_timed, axis=-1)
        sums[1:] = [each + dates.wait * sums[0] for each in sums[1:]]
        return [self.scale * each for each in sums]

    def flows(self, amounts: Floats) -> Floats:
        """By life and date: the payments, given the benefit at each exit."""
        scaled = self.scale * amounts[:, self.columns]
        if self.pattern.ndim == 3:
            return self.curve * (scaled[:, None] @ self.pattern)[:, 0]
        return self.curve * (scaled @ self.pattern)


@dataclass(frozen=True, eq=False)
class Dates:
    """Regular dates, `count` payments after lives aged `age` (a column) reach the age `origin`."""

    age: Floats
    origin: Floats
    count: Indices
    per_year: int

    @cached_property
    def ages(self) -> Floats:
        return self.origin + self.count / self.per_year

    @cached_property
    def wait(self) -> Floats:
        """The years until the origin."""
        years = self.origin - self.age
        return years if years.any() else np.zeros((1, 1))

    @cached_property
    def t(self) -> Floats:
        return np.maximum(self.wait + self.count / self.per_year, 0)

    def place(self, start: Floats) -> Indices:
        """Where among the dates each of some anniversaries of the origin falls."""
        years = np.rint(start - self.origin)[0].astype(np.intp)
        return np.asarray(years * self.per_year - self.count[0])

    def survival(self, table: Mortality, since: Floats, older: Floats | float = 0.0) -> Floats:
        """To each date from when the member is aged `since`, of a life who is `older`."""
        first = self.origin + self.count[0] / self.per_year + older
        return table.along(self.age + older, since + older, first, len(self.count), self.per_year)

    def terms(
        self,
        benefit: str,
        is_spouses: bool,
        leaving: Leaving,
        *parts: tuple[Floats, Floats | float, Floats | Mask],
    ) -> Iterator[Term]:
        """A term for each curve, scale and pattern, without the dates on which nothing is paid."""
        for curve, scale, pattern in parts:
            used = np.flatnonzero(pattern.any(axis=0))
            if len(used):
                span = slice(used[0], used[-1] + 1)
                shape = pattern[:, span].astype(np.float64)
                weight = leaving.chance * scale
                yield Term(
                    benefit, is_spouses, leaving.columns, span, curve[..., span], weight, shape
                )


def by_anniversary(leavings: Sequence[Leaving]) -> Iterator[tuple[Floats, list[Leaving]]]:
    """The exits whose pensions start whole years apart, each set with its earliest start."""
    sets: dict[float, list[Leaving]] = {}
    for leaving in leavings:
        phases, places = np.unique(
            ((leaving.start[0] + SAME_TIME) % 1).round(8), return_inverse=True
        )
        for phase, chosen in zip(phases, rows_at(places), strict=True):
            sets.setdefault(phase, []).append(leaving.take(chosen))
    for together in sets.values():
        yield np.min([each.start[:, :1] for each in together], axis=0), together


def inverse(survival: Floats) -> Floats:
    """Nothing follows an age that nobody reaches."""
    return np.where(survival > 1e-290, 1 / survival, 0.0)
