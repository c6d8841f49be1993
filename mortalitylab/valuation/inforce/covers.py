"""The terms of policies as a projection reads them, and who is alive at each date."""

from typing import NamedTuple

import numpy as np

from mortalitylab.mortality.arrays import SAME_TIME, Floats, Indices, Mask
from mortalitylab.mortality.model import MortalityModel
from mortalitylab.mortality.numerics.joint import Person
from mortalitylab.valuation.input_rows import BLANK
from mortalitylab.valuation.policies import PAYS_ON, SURVIVORS, Terms
from mortalitylab.valuation.pricing.basis import in_years
from mortalitylab.valuation.pricing.cohorts import lifespan

LAST_SURVIVOR, REVERSIONARY = (PAYS_ON.index(name) for name in ("last_survivor", "reversionary"))
_DEAD_IF = [SURVIVORS.index("second"), SURVIVORS.index("first")]


class Covers(NamedTuple):
    """One entry for each policy. Times are in years from issue."""

    kind: Indices
    pays_on: Indices
    alive: Indices
    issue_age: Floats
    second_issue_age: Floats
    years_ago: Floats  # from issue to the table's own date, which fixes a life's cohort
    at: Floats  # when the projection starts
    defer: Floats
    ends: Floats
    premium_term: Floats
    premium_frequency: Floats
    benefit_frequency: Floats
    older_by: Floats  # moves the first life's age, but not its cohort or age at selection

    @classmethod
    def of(cls, terms: Terms) -> "Covers":
        """Every row of some terms."""
        given = terms.numbers | {
            "years_ago": terms.numbers["years_in_force"],
            "at": terms.numbers["years_in_force"],
            "ends": terms.numbers["defer"] + terms.numbers["term"],
            "older_by": np.array(0.0),
        }
        kind, pays_on, alive = terms.choices.values()
        numbers = [np.broadcast_to(given[name], len(kind)) for name in cls._fields[3:]]
        return cls._make([kind, pays_on, alive, *numbers])

    def take(self, rows: Indices) -> "Covers":
        """Some of them. With a column of `rows`, each field is a column."""
        return Covers._make(
            each[rows] if each.strides[0] else np.broadcast_to(each[:1], rows.shape)
            for each in self
        )

    @property
    def two_lives(self) -> Mask:
        return np.not_equal(self.pays_on, BLANK)

    def person(self, model: MortalityModel, second: bool = False) -> Person:
        """The first or second life, as at issue."""
        age = self.second_issue_age if second else self.issue_age
        (found,) = model._life(age, model._selection_age(age), self.years_ago)._joint().people
        return found if second else found._replace(age=found.age + self.older_by)

    def last_dates(self, tables: tuple[MortalityModel, MortalityModel]) -> Floats:
        """When each policy ends, or else the anniversary by which all its lives have died."""
        last, endless = np.array(self.ends), np.flatnonzero(np.isinf(self.ends))
        last[endless] = np.ceil(self.at[endless])
        for model, ages, rows in (
            (tables[0], self.issue_age, endless),
            (tables[1], self.second_issue_age, endless[self.two_lives[endless]]),
        ):
            if len(rows):
                distinct, places = np.unique(np.floor(ages[rows]), return_inverse=True)
                distinct = np.maximum(distinct, model.start_age)
                years = lifespan(model, distinct, np.full(len(distinct), True))[places]
                last[rows] = np.maximum(last[rows], np.ceil(years))
        return last


def compact(field: Floats) -> Floats:
    """One entry in place of a field that repeats a single number for every policy."""
    return field if field.strides[0] else field[:1]


def on_dates(t: Floats, frequency: Floats | float) -> Mask:
    """Whether each time is a whole number of periods."""
    periods = t * frequency
    return np.asarray(np.abs(periods - np.rint(periods)) <= SAME_TIME * frequency)


def policy_year(t: Floats) -> Indices:
    """The policy year that starts at or holds each time, from 0."""
    return (t + SAME_TIME).astype(np.intp)


def survivors(person: Person, t: Floats, multiples: Floats) -> Floats:
    """The chance of living from the first of the times `t` to each, for a column of lives.

    A multiple scales a policy year's q, and leaves its deaths spread over the year as they were.
    """
    model, age, selected = person
    alive = model._survival(age, t, selected)
    if (multiples != 1).any():
        year = policy_year(t)
        years = np.arange(year.min(), year.max() + 2)
        at_start = np.nan_to_num(model._survival(age, years + 0.0, selected))
        q = np.nan_to_num(1 - at_start[:, 1:] / at_start[:, :-1], nan=1.0)
        scaled = np.where(q < 1, np.minimum(q * in_years(multiples, years[:-1]), 1), 1)
        staying = np.where(years[:-1] < year[:, :1], 1, 1 - scaled)
        reaching = np.cumprod(np.hstack([np.ones((len(q), 1)), staying]), axis=1)
        place = np.broadcast_to(year - years[0], alive.shape)
        reached, ratio, began = (
            np.take_along_axis(each, place, axis=1)
            for each in (reaching, np.where(q > 0, scaled / q, 1), at_start)
        )
        alive = np.where(began > 0, reached * (1 - ratio * (1 - alive / began)), 0)
    alive = alive / alive[:, :1]
    # Past the end of a table, only a last annuity payment can be owed.
    return np.where(np.isnan(alive) & ~np.isnan(alive[:, :1]), 0, alive)


class Statuses(NamedTuple):
    """The chances that benefits are insured or due, premiums due, and the policy in force."""

    insured: Floats
    paying: Floats
    in_force: Floats

    @classmethod
    def of(cls, covers: Covers, first: Floats, second: Floats | None) -> "Statuses":
        """From each life's survival."""
        if second is None:
            return cls(first, first, first)
        both = first * second
        status = np.where(covers.pays_on == LAST_SURVIVOR, first + second - both, both)
        reverts = covers.pays_on == REVERSIONARY
        return cls(
            np.where(reverts, second - both, status), status, np.where(reverts, second, status)
        )


def living(covers: Covers, life: int, alive: Floats) -> Floats:
    """A life's survival, or 0 where it has died already."""
    return np.where(covers.alive == _DEAD_IF[life], 0, alive)
