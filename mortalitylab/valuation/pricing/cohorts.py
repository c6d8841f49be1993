"""Policies on a projection's grid of periods, and cohorts: those whose flows are in proportion."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import polars as pl

from mortalitylab.diagnostics import Diagnostics
from mortalitylab.mortality.arrays import ZERO, Floats, Indices, Mask, distinct, rows_at
from mortalitylab.mortality.model import MortalityModel
from mortalitylab.valuation.benefit_types import has
from mortalitylab.valuation.input_rows import Problems, check_columns, read_numbers
from mortalitylab.valuation.policies import (
    FREQUENCIES,
    TIMES,
    check_lives,
    read_terms,
)
from mortalitylab.valuation.pricing.flows import Size, insured

_ON_GRID = 1e-3  # of a period, so that a month may be written 0.08333
_LONGEST = 1000  # years
_BATCH = 250_000  # cohorts times periods; bounds the memory used


class Cover(NamedTuple):
    """The terms of some kinds of policy, with times in periods."""

    kind: Indices
    issue_age: Floats
    years_ago: Floats  # since issue; 0 wherever the rates do not depend on it
    periods: Indices
    defer: Indices
    paying: Indices
    premium_gap: Indices
    benefit_gap: Indices


class CohortSample(NamedTuple):
    """One policy from each of some cohorts; and all their policies, with their cohorts."""

    leaders: Indices
    rows: Indices
    cohort: Indices


@dataclass(frozen=True, eq=False)
class PolicyGrid:
    """The policies that can be projected: each one's row in its frame, cover and age in periods."""

    covers: Cover
    rows: Indices
    cover: Indices
    start: Indices
    count: Floats
    amount: Floats
    premium: Floats

    @property
    def periods(self) -> int:
        """How long the projection runs."""
        return int((self.covers.periods[self.cover] - self.start).max(initial=0))

    def cover_of(self, rows: Indices) -> Cover:
        """As columns."""
        return Cover._make(terms[self.cover[rows], None] for terms in self.covers)

    def sizes(self, rows: Indices) -> dict[Size, Floats]:
        count = self.count[rows]
        amount, premium = self.amount[rows], self.premium[rows]
        return {"policies": count, "amount": count * amount, "premium": count * premium}

    def where(self, kept: Mask) -> "PolicyGrid":
        each = (self.rows, self.cover, self.start, self.count, self.amount, self.premium)
        return PolicyGrid(self.covers, *(array[kept] for array in each))  # type: ignore[arg-type]

    def dated(self, models: Sequence[MortalityModel], frequency: int) -> "PolicyGrid":
        """With a cover for each date of issue, if any of the models' rates change over time."""
        if not any(model._improves for model in models) or not len(self.rows):
            return self
        leaders, places = distinct([self.cover, self.start], len(self.rows))
        covers = Cover._make(terms[self.cover[leaders]] for terms in self.covers)
        covers = covers._replace(years_ago=self.start[leaders] / frequency)
        return replace(self, covers=covers, cover=places)

    def at_issue(self) -> "PolicyGrid":
        """One new policy of each."""
        return replace(self, start=np.zeros_like(self.start), count=np.ones_like(self.count))

    def batches(self, apart: Sequence[Floats | Indices]) -> Iterator[CohortSample]:
        """Policies share a cohort if they agree in their cover and in each of `apart`."""
        if not len(self.rows):
            return
        leaders, places = distinct([self.cover, *apart], len(self.rows))
        periods = self.covers.periods[self.cover[leaders]]
        # Cohorts of like length and age go together, so that little of each matrix is padding.
        order = np.lexsort([self.start[leaders], np.log2(periods).astype(int)])
        leaders, places = leaders[order], np.argsort(order)[places]
        step = max(_BATCH // int(periods.max()), 1)
        for number, rows in enumerate(rows_at(places // step)):
            first = number * step
            yield CohortSample(leaders[first : first + step], rows, places[rows] - first)


def read_book(
    policies: pl.DataFrame,
    models: Sequence[MortalityModel],
    frequency: int,
    priced: bool,
    diagnostics: Diagnostics,
) -> tuple[PolicyGrid, Problems]:
    """Policies must suit all `models`, of which the first is the one that they are projected on."""
    numeric = ("amount", "premium", "count", *TIMES, *FREQUENCIES)
    check_columns("policies", policies, ("id", "benefit_type", "amount", "issue_age"), numeric)
    # Time in force is left out, so that policies of all ages share their terms.
    new = policies.with_columns(years_in_force=pl.lit(0, pl.Int32))
    models = [model._dated() for model in models]
    terms, problems, places = read_terms(new, models[0], models[0])
    for model in models[1:]:
        check_lives(replace(terms, tables=(model, model)), problems)
    size = len(terms.choices["benefit_type"])
    given = {name: np.broadcast_to(values, size) for name, values in terms.numbers.items()}
    problems.add("pays_on", terms.choices["pays_on"] >= 0, "is for two lives: project one")
    covers, longest = _covers(terms.choices["benefit_type"], given, models, frequency, problems)
    if places is None:
        leaders, places = distinct(covers, size) if size else (np.arange(0), np.arange(0))
        covers, longest = Cover._make(each[leaders] for each in covers), longest[leaders]
    else:
        problems = problems.spread(places)

    read = {name: read_numbers(policies, name) for name in numeric}
    problems.check_number("amount", read["amount"], needed=True)
    problems.check_number("count", read["count"])
    problems.check_number("premium", read["premium"])
    if not priced:
        problems.add("premium", ~read["premium"].given, "is missing, and there is no pricing basis")
    claims = read["benefit_frequency"]
    unlike = claims.given & (claims.values != frequency) & ~has(covers.kind, "as_income")[places]
    problems.add("benefit_frequency", unlike, f"is not the projection's frequency, {frequency}")
    start = _start(policies, frequency, problems, diagnostics)
    running = start < covers.periods[places]
    dead = (start >= longest[places]) & (running | (covers.periods >= longest)[places])
    problems.add("years_in_force", dead, "brings the life to an age that nobody reaches")
    problems.add("years_in_force", start > covers.periods[places], "is past the term")
    amounts = read["count"].filled(1), read["amount"].values, read["premium"].values
    count, amount, premium = (np.broadcast_to(each, policies.height) for each in amounts)
    book = PolicyGrid(covers, np.arange(policies.height), places, start, count, amount, premium)
    return book.where(problems.sound).dated(models, frequency), problems


def _covers(
    kind: np.typing.NDArray[np.int8],
    given: dict[str, Floats],
    models: Sequence[MortalityModel],
    frequency: int,
    problems: Problems,
) -> tuple[Cover, Floats]:
    """The terms in periods, and the periods by which all have died on the first model."""
    annuity = has(kind, "as_income")
    times = {name: given[name] * frequency for name in ("defer", "term", "premium_term")}
    times["premium_frequency"] = frequency / given["premium_frequency"]
    times["benefit_frequency"] = frequency / np.where(annuity, given["benefit_frequency"], 1)
    for name, time in times.items():
        times[name] = np.rint(time)
        off = (np.abs(time - times[name]) > _ON_GRID) | ((times[name] == 0) & (name != "defer"))
        problems.add(name, off, f"does not fit a projection with a frequency of {frequency}")
    periods = times["defer"] + times["term"]
    sound, endless = problems.sound, np.isinf(periods)
    lifespans = np.full((len(models), len(kind)), np.inf)
    for model, years in zip(models, lifespans, strict=True):
        years[sound] = lifespan(model, given["issue_age"][sound], endless[sound])
    lifespans = np.ceil(lifespans * frequency - 1e-6)
    periods = np.where(endless, lifespans.max(axis=0), periods)
    problems.add("term", periods > _LONGEST * frequency, f"runs for over {_LONGEST:,} years")
    paying, gaps = np.minimum(times["premium_term"], periods), (times[f] for f in FREQUENCIES)
    whole = (periods, times["defer"], paying, *gaps)
    return Cover(
        kind.astype(np.intp),
        np.where(problems.sound, given["issue_age"], 0),
        np.zeros(len(kind)),
        *(np.where(problems.sound, each, 1).astype(np.intp) for each in whole),
    ), lifespans[0]


def lifespan(model: MortalityModel, age: Floats, endless: Mask) -> Floats:
    """The years by which all have died; for endless cover under a law, all but 1 in 10^14."""
    limit = insured(model, age, ZERO)._joint().limit()
    years = np.array(np.broadcast_to(limit, age.shape))
    if (open_ended := endless & np.isinf(years)).any():
        ages, places = np.unique(age[open_ended], return_inverse=True)
        years[open_ended] = np.asarray(insured(model, ages, ZERO).quantile(1 - 1e-14))[places]
    return years


def _start(
    policies: pl.DataFrame, frequency: int, problems: Problems, diagnostics: Diagnostics
) -> Indices:
    years = read_numbers(policies, "years_in_force")
    if "years_in_force" in policies.columns:
        problems.add("years_in_force", ~years.given, "is missing")
    exact = np.broadcast_to(years.filled(0), policies.height) * frequency
    reason = f"is not a number within {_LONGEST:,} years of now"
    problems.add("years_in_force", ~(np.abs(exact) <= _LONGEST * frequency), reason)
    exact = np.where(problems.sound, exact, 0)
    # A policy already sold must not pay for its sale again.
    start = np.where(exact > _ON_GRID, np.maximum(np.rint(exact), 1), np.rint(exact))
    if moved := np.count_nonzero(np.abs(exact - start) > _ON_GRID):
        diagnostics.warn(
            "start_moved_to_period",
            f"Policies whose years_in_force is moved to the nearest start of a period, of which "
            f"there are {frequency} a year: {moved:,}.",
        )
    return start.astype(np.intp)
