"""The terms of each policy in a frame: defaults, checks, and the payments that they stand for."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np
import polars as pl

from mortalitylab.mortality.arrays import (
    SAME_TIME,
    Floats,
    Indices,
    Mask,
    distinct,
    picker,
    repeats,
    rows_at,
)
from mortalitylab.mortality.lives import Life
from mortalitylab.mortality.model import MortalityModel
from mortalitylab.mortality.numerics.joint import HOW_TO_CLOSE, Joint, Person
from mortalitylab.valuation.benefit_types import BENEFIT_TYPES, has
from mortalitylab.valuation.contracts import annuity, insurance, pure_endowment
from mortalitylab.valuation.input_rows import BLANK, Codes, Problems, read_choices, read_numbers
from mortalitylab.valuation.payments import Payments
from mortalitylab.valuation.pricing.basis import FREQUENCY_WORDS

PAYS_ON = ("joint", "last_survivor", "reversionary")
SURVIVORS = ("both", "first", "second")
CHOICES = {"benefit_type": BENEFIT_TYPES, "pays_on": PAYS_ON, "alive": SURVIVORS}
FREQUENCIES = ("premium_frequency", "benefit_frequency")
TIMES = ("issue_age", "years_in_force", "term", "defer", "premium_term", "second_issue_age")

_JOINT, _LAST_SURVIVOR, _REVERSIONARY = range(3)
_BOTH, _FIRST, _SECOND = range(3)
_SHORTEST = 2 * SAME_TIME  # a shorter term is no time at all
_LONGEST = 1000  # lets 999 stand for life, and stops a date in a column of years
_BATCH = 250_000  # bounds the memory used


class Batch(NamedTuple):
    """Annuities or insurances on one kind of status, for an amount of 1 and a premium of 1."""

    rows: Indices
    at: Floats
    dead: list[Life]
    benefits: Payments
    premiums: Payments
    in_force: Payments  # 1 at the start of each policy year
    claims: Payments | None  # the benefits that bear the cost of a claim


@dataclass(frozen=True, eq=False)
class Terms:
    """Checked terms with their defaults filled in, one row for each distinct policy."""

    tables: tuple[MortalityModel, MortalityModel]
    numbers: dict[str, Floats]
    choices: dict[str, Codes]

    def take(self, rows: Indices) -> "Terms":
        """Some of the rows."""
        numbers = {name: picker(rows)(values) for name, values in self.numbers.items()}
        return Terms(self.tables, numbers, {name: c[rows] for name, c in self.choices.items()})

    def batches(self, wanted: Mask) -> Iterator[Batch]:
        rows = np.flatnonzero(wanted)
        if len(rows):
            kind, pays_on, alive = (codes[rows] for codes in self.choices.values())
            _, kinds = distinct([has(kind, "as_income"), pays_on, alive], len(rows))
            for group in rows_at(kinds):
                for offset in range(0, len(group), _BATCH):
                    yield self._batch(rows[group[offset : offset + _BATCH]])

    def _batch(self, rows: Indices) -> Batch:
        kinds = self.choices["benefit_type"][rows]
        pays_on, alive = self.choices["pays_on"][rows[0]], self.choices["alive"][rows[0]]
        given = {name: _collapsed(picker(rows)(values)) for name, values in self.numbers.items()}
        term, defer, frequency = given["term"], given["defer"], given["benefit_frequency"]

        def life(table: MortalityModel, column: str) -> Life:
            age = given[column]
            return table._life(age, table._selection_age(age), given["years_in_force"])

        first = life(self.tables[0], "issue_age")
        second = first if pays_on == BLANK else life(self.tables[1], "second_issue_age")
        status = first | second if pays_on == _LAST_SURVIVOR else first & second
        dies, matures, claims = has(kinds, "on_death"), has(kinds, "on_maturity"), None
        if dies.any() or matures.any():
            claims = insurance(status, np.where(dies, term, 0), defer=defer, frequency=frequency)
            claims += matures * pure_endowment(status, np.where(matures, defer + term, 0))
        if claims is None or has(kinds[0], "as_income"):
            benefits = annuity(status, term, defer=defer, frequency=frequency)
            if pays_on == _REVERSIONARY:
                benefits = annuity(second, term, defer=defer, frequency=frequency) - benefits
            benefits = benefits if claims is None else benefits + claims
        else:
            benefits = claims
        in_force = annuity(second if pays_on == _REVERSIONARY else status, defer + term)
        return Batch(
            rows,
            given["years_in_force"],
            {_FIRST: [second], _SECOND: [first]}.get(alive, []),
            benefits,
            annuity(status, given["premium_term"], frequency=given["premium_frequency"]),
            # Names both lives, so that either may be given as dead.
            in_force + 0 * annuity(first, 0) if pays_on == _REVERSIONARY else in_force,
            claims,
        )


def _collapsed(values: Floats) -> Floats:
    """One number, if all are the same or blank."""
    return values if values.min() < values.max() else np.array(values.flat[0])


def frequencies_of(texts: pl.Series) -> pl.Series:
    """Periods a year, from numbers or words such as Monthly. Any other text gives NaN."""
    distinct_texts, text = texts.drop_nulls().unique(), pl.col(texts.name)
    word = text.str.to_lowercase().str.replace_all("[ -]", "_")
    periods = pl.coalesce(
        word.replace_strict({"continuous": np.inf, **FREQUENCY_WORDS}, default=None),
        text.str.replace(",", ".").cast(pl.Float64, strict=False),
        np.nan,
    )
    found = distinct_texts.to_frame().select(periods).to_series()
    return texts.replace_strict(distinct_texts, found, default=None).cast(pl.Float64)


def with_frequencies(policies: pl.DataFrame) -> pl.DataFrame:
    """A frame whose frequencies are numbers, though they may have been words."""
    columns = policies.schema if isinstance(policies, pl.DataFrame) else {}
    worded = [name for name in FREQUENCIES if columns.get(name) == pl.String]
    return (
        policies.with_columns(frequencies_of(policies[n]) for n in worded) if worded else policies
    )


def read_terms(
    policies: pl.DataFrame, table: MortalityModel, second_table: MortalityModel
) -> tuple[Terms, Problems, Indices | None]:
    """The distinct terms, their problems, and each policy's place among them (None: its own)."""
    choices = {name: read_choices(policies, name, values) for name, values in CHOICES.items()}
    present = [name for name in TIMES + FREQUENCIES if name in policies.columns]
    keys = [choices[name] for name in CHOICES if name in policies.columns]
    frame, places = pl.DataFrame([policies[name].rechunk() for name in present]), None
    if found := repeats([*keys, *map(_key, frame.get_columns())], policies.height):
        rows, places = found
        frame, choices = frame[rows], {name: codes.take(rows) for name, codes in choices.items()}
    problems = Problems(frame.height)
    tables = table._dated(), second_table._dated()
    terms = Terms(tables, _checked_numbers(frame, choices, problems), choices)
    check_lives(terms, problems)
    return terms, problems, places


def _key(column: pl.Series) -> Floats:
    """The column with its blanks as a number that it does not hold."""
    if column.null_count() == len(column):
        return np.array(0.0)
    column = column if column.dtype in (pl.Int64, pl.Int32) else column.cast(pl.Float64)
    if column.has_nulls():
        column = column.fill_null(min(0, cast(float, column.min())) - 1)
    return column.to_numpy()


def _checked_numbers(
    frame: pl.DataFrame, choices: dict[str, Codes], problems: Problems
) -> dict[str, Floats]:
    kind, pays_on, alive = (choices[name] for name in CHOICES)
    read = {name: read_numbers(frame, name) for name in TIMES + FREQUENCIES}
    two_lives = read["second_issue_age"].given
    problems.check_choice("benefit_type", kind, BENEFIT_TYPES, needed=True)
    needed: dict[str, Mask | bool] = {
        "issue_age": True,
        "years_in_force": True,
        "term": has(kind, "needs_term"),
        "second_issue_age": (pays_on != BLANK) | (alive > _BOTH),
    }
    for name in TIMES:
        problems.check_number(name, read[name], needed.get(name, False))
        problems.add(name, read[name].values > _LONGEST, f"is more than {_LONGEST:,} years")
    problems.check_choice("pays_on", pays_on, PAYS_ON, needed=two_lives)
    problems.check_choice("alive", alive, SURVIVORS, needed=False)
    problems.add(
        "pays_on", (pays_on == _REVERSIONARY) & ~has(kind, "as_income"), "is only for annuities"
    )
    ended = np.where(
        pays_on == _JOINT, alive > _BOTH, (pays_on == _REVERSIONARY) & (alive == _FIRST)
    )
    problems.add("alive", ended, "means that the policy has ended")
    problems.add("term", read["term"].given & has(kind, "for_life"), "must be blank for whole life")
    problems.add("term", read["term"].values < _SHORTEST, "must be above 0")

    numbers = {name: column.values for name, column in read.items()}
    numbers |= {"term": read["term"].filled(np.inf), "defer": read["defer"].filled(0)}
    for name in FREQUENCIES:
        numbers[name] = times = read[name].filled(1)
        usable = (times == np.inf) | ((times >= 1) & (times <= 365) & (times == np.floor(times)))
        problems.add(name, ~usable, "must be a whole number from 1 to 365, or inf for continuous")
    cover = numbers["defer"] + numbers["term"]
    paying = read["premium_term"].filled(np.where(has(kind, "as_income"), 0, cover))
    problems.add("premium_term", paying > cover + SAME_TIME, "is longer than the cover")
    problems.add(
        "years_in_force", numbers["years_in_force"] > cover + SAME_TIME, "is past the term"
    )
    # A single premium is the one payment of a yearly premium that runs for a year.
    single = paying < _SHORTEST
    numbers["premium_term"] = np.where(single, 1, paying)
    if read["premium_frequency"].given.any():
        numbers["premium_frequency"] = np.where(single, 1, numbers["premium_frequency"])
    return numbers


def check_lives(terms: Terms, problems: Problems) -> None:
    numbers, (kind, pays_on, alive) = terms.numbers, terms.choices.values()
    needed = numbers["defer"] + numbers["term"]
    for field, table, insured, dead in (
        ("issue_age", terms.tables[0], np.array(True), alive == _SECOND),
        ("second_issue_age", terms.tables[1], pays_on != BLANK, alive == _FIRST),
    ):
        if not insured.any():
            continue
        life = Joint((Person(table, *problems.check_age(field, table, numbers[field], insured)),))
        at = np.where(problems.sound & insured & ~dead, numbers["years_in_force"], 0)
        known = life.known_for() + SAME_TIME
        if np.isfinite(known).any():
            # An annuity's last payment comes a period before its term ends.
            frequency = numbers["benefit_frequency"]
            last = (
                numbers["defer"]
                + (np.ceil(numbers["term"] * frequency - SAME_TIME) - 1) / frequency
            )
            claims = has(kind, "on_death") | has(kind, "on_maturity")
            paying = np.where(np.isfinite(frequency) & ~claims, last, needed)
            premium = numbers["premium_term"] - SAME_TIME
            premium = np.where(
                np.isinf(numbers["premium_frequency"]),
                premium,
                np.floor(premium * numbers["premium_frequency"]) / numbers["premium_frequency"],
            )
            reason = f"takes the cover past the end of a table that is not closed: {HOW_TO_CLOSE}"
            problems.add(
                field, insured & (np.maximum(np.maximum(paying, premium), at) > known), reason
            )
        reason = "brings the life to an age that nobody reaches"
        problems.add("years_in_force", ~(life.survival(at) > 1e-140), reason)
