"""Signs, in a file to value, that a life is dead or that a birth date stands in for a blank."""

import datetime as dt
from typing import NamedTuple

import polars as pl

from mortalitylab.diagnostics import Diagnostics

OLDEST, VERY_OLD = 115, 110  # a handful of people have ever passed the first
_ROUND_DAYS = ((1, 1), (7, 1), (12, 31), (6, 30))


class Heap(NamedTuple):
    """A birth date that far too many rows share."""

    field: str
    date: dt.date
    rows: int

    def __str__(self) -> str:
        return f"{self.rows:,} rows have the {self.field} {self.date}, far more than chance allows"


def heaps(rows: pl.DataFrame) -> list[Heap]:
    """Each date is compared with the next commonest, so dates known only to the year all pass.

    One person may hold several policies, so a date that no system would default to needs more.
    """
    found = []
    for field in {"birth_date", "second_birth_date"}.intersection(rows.columns):
        counts = rows[field].drop_nulls().value_counts(sort=True, name="rows")
        if counts.height < 5:  # model points
            continue
        usual = counts["rows"][min(counts.height // 2, 8)]
        for date, count in counts.head(8).rows():
            is_round = (date.month, date.day) in _ROUND_DAYS
            if count >= 3 * usual + (4 if is_round else 20):
                found.append(Heap(field, date, count))
    return sorted(found)


def too_old(
    name: str, rows: pl.DataFrame, ages: dict[str, pl.Expr], diagnostics: Diagnostics
) -> pl.DataFrame:
    """The problems of numbered rows whose age now, by the field that gives it, is past belief."""
    doubtful = pl.any_horizontal(age.is_between(VERY_OLD, OLDEST) for age in ages.values())
    if count := rows.filter(doubtful).height:
        diagnostics.warn(
            "very_old_lives",
            f"Rows of {name} that are valued at an age of {VERY_OLD} or more: {count:,}. Make sure "
            "that those lives have not died, and that their birth dates are right.",
        )
    problems = (
        rows.filter(age > OLDEST).select(
            "row",
            field=pl.lit(field),
            value=pl.col(field).cast(pl.String),
            reason=pl.lit(f"gives an age above {OLDEST}: the life has died, or this is a default"),
            code=pl.lit("implausibly_old"),
        )
        for field, age in ages.items()
    )
    return pl.concat(problems).unique("row", keep="first")
