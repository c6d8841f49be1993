"""Reading a frame of policies or members, and keeping account of those that cannot be valued."""

import operator
from collections.abc import Iterable, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from mortalitylab.diagnostics import Diagnostics, Personal
from mortalitylab.errors import InputError
from mortalitylab.mortality.arrays import Floats, Indices, Mask
from mortalitylab.mortality.model import MortalityModel

Codes = NDArray[np.int8]
BLANK, UNKNOWN = -1, -2
CANNOT_BE_VALUED = "cannot_be_valued"


class NumberColumn(NamedTuple):
    """Numbers, with NaN for blanks, or one NaN if all are; `given` tells a blank from a NaN."""

    values: Floats
    given: Mask

    def filled(self, default: Floats | float) -> Floats:
        return (
            np.where(self.given, self.values, default)
            if self.given.ndim
            else np.asarray(default, dtype=np.float64)
        )


def check_columns(
    name: str, frame: pl.DataFrame, required: Iterable[str], numeric: Iterable[str]
) -> None:
    if not isinstance(frame, pl.DataFrame):
        raise InputError(f"{name} must be a Polars DataFrame, not {type(frame)}")
    if missing := [column for column in required if column not in frame.columns]:
        raise InputError(f"{name} has no column {', '.join(missing)}")
    for column in numeric:
        if _has(frame, column) and not frame.schema[column].is_numeric():
            raise InputError(f"{name} column {column} must be numbers, not {frame.schema[column]}")


def read_numbers(frame: pl.DataFrame, name: str) -> NumberColumn:
    if not _has(frame, name):
        return NumberColumn(np.array(np.nan), np.array(False))
    series = frame[name]
    given = series.is_not_null().to_numpy() if series.has_nulls() else np.full(frame.height, True)
    return NumberColumn(series.cast(pl.Float64).to_numpy(), given)


def read_choices(frame: pl.DataFrame, name: str, choices: Sequence[str]) -> Codes:
    """Each row's place in `choices`, or BLANK, or UNKNOWN."""
    if not _has(frame, name):
        return np.full(frame.height, BLANK, dtype=np.int8)
    # A comparison with each choice is quicker than a cast to an Enum, which hashes every row.
    text = pl.col(name).cast(pl.String)
    codes = [(text == choice).cast(pl.Int8) * (k - UNKNOWN) for k, choice in enumerate(choices)]
    found = frame.select((reduce(operator.add, codes) + UNKNOWN).fill_null(BLANK))
    return found.to_series().to_numpy()


def _has(frame: pl.DataFrame, name: str) -> bool:
    return name in frame.columns and frame[name].null_count() < frame.height


class Problems:
    """The first thing found wrong with each row."""

    def __init__(self, size: int) -> None:
        self._codes = np.zeros(size, dtype=np.int16)
        self._reasons: list[tuple[str, str, str]] = []

    @property
    def sound(self) -> Mask:
        return np.equal(self._codes, 0) if self._reasons else np.full(len(self._codes), True)

    def add(self, field: str, bad: Mask, reason: str, code: str = CANNOT_BE_VALUED) -> None:
        if np.any(bad):
            self._reasons.append((field, reason, code))
            self._codes[bad & self.sound] = len(self._reasons)

    def check_number(self, field: str, column: NumberColumn, needed: Mask | bool = False) -> None:
        """A number must be finite and not negative, and present where it is needed."""
        if (
            column.given.all()
            and column.values.min(initial=0) >= 0
            and column.values.max(initial=0) < np.inf
        ):
            return
        self.add(field, needed & ~column.given, "is missing", "missing")
        if column.given.any():
            infinite = column.given & ~np.isfinite(column.values)
            self.add(field, infinite, "is not a finite number", "not_a_number")
            self.add(field, column.values < 0, "is negative", "negative")

    def check_choice(
        self, field: str, codes: Codes, choices: Sequence[str], needed: Mask | bool
    ) -> None:
        bad = (codes == UNKNOWN) | (needed & (codes == BLANK))
        self.add(field, bad, f"must be one of {', '.join(choices)}", "not_a_choice")

    def check_age(
        self, field: str, model: MortalityModel, age: Floats, rows: Mask | bool = True
    ) -> tuple[Floats, Floats]:
        """Gives the ages and ages at selection, with a stand-in on rows already found wrong."""
        safe = np.where(self.sound & rows, age, model.start_age)
        selected = model._selection_age(safe)
        for _, bad, reason in model._objections(safe, selected):
            self.add(field, bad & rows & (safe < model.start_age), reason, "younger_than_the_table")
            self.add(field, bad & rows, reason, "outside_the_table")
        return safe, selected

    def adopt(self, rows: Indices, found: "Problems", suffix: str) -> None:
        """Add the problems that were found with some of these rows."""
        for number, (field, reason, code) in enumerate(found._reasons, start=1):
            bad = np.zeros(len(self._codes), dtype=bool)
            bad[rows] = found._codes == number
            self.add(field, bad, reason + suffix, code)

    def spread(self, places: Indices) -> "Problems":
        """The problems of rows that are copies of these."""
        copies = Problems(len(places))
        if self._reasons:
            copies._codes, copies._reasons = self._codes.take(places), list(self._reasons)
        return copies

    def report(self, frame: pl.DataFrame, noun: str, diagnostics: Diagnostics) -> pl.DataFrame:
        """Lists the problems, each with its code, and warns if there are any."""
        text = dict.fromkeys(("id", "field", "value", "reason", "code"), pl.String)
        parts = [pl.DataFrame(schema={"row": pl.Int64, **text})]
        for number, (field, reason, code) in enumerate(self._reasons, start=1):
            rows = pl.Series("row", np.flatnonzero(self._codes == number), pl.Int64)
            value = pl.col(field) if field in frame.columns else pl.lit(None)
            part = (
                frame[rows]
                .with_columns(rows)
                .select(
                    "row",
                    pl.col("id").cast(pl.String),
                    field=pl.lit(field),
                    value=value.cast(pl.String),
                    reason=pl.lit(reason),
                    code=pl.lit(code),
                )
            )
            parts.append(part)
        problems = pl.concat(parts).sort("row")
        if problems.height:
            _, first, field, shown, reason, _ = problems.row(0)
            diagnostics.warn(
                "rows_not_valued",
                f"{problems.height:,} of {frame.height:,} {noun} could not be valued and are in no "
                "total; the first is <row>",
                row=Personal(f"{first}: {field} {shown + ' ' if shown else ''}{reason}"),
            )
        return problems


def group_names(frame: pl.DataFrame, by: str | Sequence[str], taken: Iterable[str]) -> list[str]:
    names = [by] if isinstance(by, str) else list(by)
    for name in names:
        if name not in frame.columns:
            raise InputError(f"by {name!r} is not one of the columns {', '.join(frame.columns)}")
        if name in taken:
            raise InputError(f"by {name!r} is also the name of a result: rename that column")
    return names


def totals(
    source: pl.DataFrame,
    values: pl.DataFrame,
    by: str | Sequence[str],
    noun: str,
    counts: Floats | None = None,
) -> pl.DataFrame:
    """Sums of `values`, whose first column is null for just the rows that were not valued.

    `counts` are how many each row stands for.
    """
    names = group_names(source, by, [noun, "not_valued", *values.columns])
    valued = pl.col(values.columns[0]).is_not_null()
    size, figures = pl.len(), values.columns
    if counts is not None:
        values = values.hstack([pl.Series(noun, counts)])
        size = pl.sum(noun).round().cast(pl.Int64)
    sums = [
        size.alias(noun),
        (~valued).sum().alias("not_valued"),
        *(
            # A sum over only some of the valued rows would be short in silence.
            pl.when(pl.col(name).count() == valued.sum()).then(pl.col(name).sum()).alias(name)
            for name in figures
        ),
    ]
    if not names:
        return values.select(sums)
    return values.hstack(source.select(names)).group_by(names).agg(sums).sort(names)
