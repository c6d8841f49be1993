"""From one valuation of a file to the next: its roll forward, then each assumption in turn."""

import calendar
import datetime as dt
from typing import Any, NamedTuple, Protocol, Self, runtime_checkable

import polars as pl

from mortalitylab.diagnostics import Diagnostics
from mortalitylab.portfolios.books import Valued
from mortalitylab.portfolios.scenarios import measures_of, own_columns
from mortalitylab.valuation.movement import (
    ASSUMPTIONS,
    OPENING_BASIS,
    OTHER_ASSUMPTIONS,
    movement_steps,
)

_TOLERANCE = 0.001


@runtime_checkable
class Movable(Protocol):
    """The methods that a book needs for an analysis of movement."""

    def value(self, validated: Any, diagnostics: Diagnostics) -> Valued: ...

    def carried_to(self, closing: Self, years: float) -> Self:
        """The closing book's file and date, on this basis as it should stand `years` later."""

    def assuming(self, assumption: str, closing: Self) -> Self:
        """This book with one of ASSUMPTIONS from the closing book, or itself if unchanged."""

    def rolled_forward(self, validated: Any, valued: Valued, years: float) -> pl.DataFrame:
        """The expected development of each `id` and `measure` over some years.

        `interest`, `expected_cashflows` and `accrual` are changes in the value. `if_stays` is the
        value at the end, given no exit; `expected_deaths` and `expected_exits` are the changes
        that each cause is expected to make to that. `dies_if_gone` marks those who leave only so.
        """

    def causes(self, closing: Self) -> pl.DataFrame:
        """The `step` of each `id` whose change the two files themselves explain."""


class Valuation(NamedTuple):
    """A book, the study's tables that it was valued on, and its values."""

    book: Any
    validated: Any
    values: pl.DataFrame


def rebased(opening: Valuation, closing: Valuation, years: float) -> dict[str, pl.DataFrame]:
    """The closing file's values on the opening basis, then as each assumption changes in turn."""
    book, validated = opening.book.carried_to(closing.book, years), opening.validated

    def values() -> pl.DataFrame:  # the runs themselves have warned of their rows
        return own_columns(book.value(validated, Diagnostics()).values, book.in_force.labels)

    found = {OPENING_BASIS: values()}
    for name in ASSUMPTIONS:
        changed = book.assuming(name, closing.book)
        tables = closing.validated if name == "mortality" else validated
        if changed is not book or tables is not validated:
            book, validated = changed, tables
            found[name] = values()
    return found | {OTHER_ASSUMPTIONS: closing.values}


def movement_table(
    opening: Valuation, closing: Valuation, exits: pl.DataFrame, diagnostics: Diagnostics
) -> pl.DataFrame:
    """The `movement` table of one file. `exits` has the census's `id` and `status` of leavers."""
    years = years_between(opening.book.options.date, closing.book.options.date)
    valued = opening.book.value(opening.validated, Diagnostics())
    rolled = opening.book.rolled_forward(opening.validated, valued, years)
    bases = rebased(opening, closing, years)
    if lacking := closing.values.join(bases[OPENING_BASIS], on="id", how="anti").height:
        diagnostics.note(
            "not_on_opening_basis",
            f"Rows that the opening basis cannot value, and that enter the movement on a later "
            f"one: {lacking:,}.",
        )
    step = pl.when(status="death").then(pl.lit("deaths")).otherwise(pl.lit("other_exits"))
    causes = [
        opening.book.causes(closing.book).select("id", "step").cast(pl.String),
        exits.join(closing.values, on="id", how="anti").select("id", step=step),
        # A row that is in the closing file, but could not be valued, has not left.
        closing.book.in_force.rows.select("id", step=pl.lit("other_experience")).join(
            closing.values, on="id", how="anti"
        ),
    ]
    # A run of release 0.1.0 stored no best estimate.
    stored = own_columns(valued.values, opening.book.in_force.labels).to_dict()
    stored |= {name: opening.values[name] for name in measures_of(opening.values)}
    experience = None
    if hasattr(opening.book, "experience"):  # a scheme's salaries and increases
        carried = opening.book.carried_to(closing.book, years)
        experience = opening.book.experience(
            valued, carried.value(opening.validated, Diagnostics()), years
        )
    rows = pl.concat(
        movement_steps(
            measure,
            float(stored[measure].sum()),
            rolled,
            bases,
            pl.concat(causes),
            diagnostics,
            experience,
        )
        for measure in measures_of(closing.values)
    )
    size = float(stored.get("benefits", stored[rows["measure"][0]]).abs().sum())
    for measure, amount in rows.filter(step="unexplained")["measure", "amount"].rows():
        if abs(amount) > _TOLERANCE * size:
            diagnostics.warn(
                "movement_unexplained",
                f"{amount:,.2f} of the movement in {measure} is unexplained, which is "
                f"{abs(amount) / size:.2%} of the opening value of benefits. The opening run may "
                "have been made by an earlier release, or from inputs that it did not keep.",
            )
    return rows


def years_between(start: dt.date, end: dt.date) -> float:
    """Whole months count as twelfths, so that a year is 1 and a quarter's end to the next 1/4."""

    def position(day: dt.date) -> float:
        return day.year * 12 + day.month + day.day / calendar.monthrange(day.year, day.month)[1]

    if start.day == end.day:
        return end.year - start.year + (end.month - start.month) / 12
    return (position(end) - position(start)) / 12
