"""The signs of a bad extract, in rows that each pass every rule."""

import calendar
import math
from collections.abc import Iterator

import polars as pl

from mortalitylab.diagnostics import Diagnostic, Personal
from mortalitylab.ingest.records.read import Records
from mortalitylab.warehouse.statements import Connection, run_file

# A Poisson count that is expected to be 3 is 0 one time in twenty.
_MISSED_EVENTS = 3
_THIN_SHARE = 0.8
_YEARS_COMPARED = 3
_STANDARD_ERRORS = 2
_HEAP = 3  # times the even share


def symptoms(connection: Connection, records: Records, cells: pl.DataFrame) -> Iterator[Diagnostic]:
    """A warning for each sign."""
    if records.shape.kind == "census":
        yield from _heaped_births(connection)
    if records.shape.kind == "grouped":
        yield from _banded_ages(cells)
    yield from _short_years(cells, records.scope.decrement)
    if records.shape.has_amounts:
        yield from _outlying_amounts(connection)


def _heaped_births(connection: Connection) -> Iterator[Diagnostic]:
    births = run_file(connection, "ingest/birthdays")
    total = float(births["lives"].sum())
    for keys, share in ((["month", "day"], 1 / 365), (["day"], 12 / 365)):
        days = births.group_by(keys).agg(pl.sum("lives")).sort("lives", *keys)
        even = total * share
        for heap in days.tail(1).rows(named=True):
            if heap["lives"] > max(_HEAP * even, even + 6 * math.sqrt(even) + 4):
                month = calendar.month_name[heap["month"]] if "month" in heap else "a month"
                yield Diagnostic.of(
                    "births_heaped",
                    "warning",
                    f"Birth dates are heaped: {heap['lives'] / total:.1%} fall on day "
                    f"{heap['day']} of {month}, against {share:.1%} by chance. "
                    "They may stand in for dates that are not known.",
                )
                return


def _banded_ages(cells: pl.DataFrame) -> Iterator[Diagnostic]:
    """A warning if the ages of grouped data are so far apart that each row may be a band."""
    gaps = cells["age"].unique().sort().diff().drop_nulls()
    if gaps.len() > 1 and (gaps > 1).sum() > gaps.len() / 2:
        yield Diagnostic.of(
            "ages_look_banded",
            "warning",
            f"Most ages in the data are {gaps.mode().max()!s} years apart, and each is taken as a "
            "single year of age. If the rows are bands that begin at those ages, every rate is "
            "shown at too young an age: give each band's middle age, such as 42 for 40 to 44.",
        )


def _short_years(cells: pl.DataFrame, decrement: str) -> Iterator[Diagnostic]:
    """A warning if some calendar years have too few events for their exposure."""
    if cells["year"].has_nulls():
        return
    # Against the rates by age of all years, so that a book that grows or ages is not flagged.
    rate = (pl.sum("events") / pl.sum("central_exposure")).over("age")
    years = (
        cells.with_columns(expected=(rate * pl.col("central_exposure")).fill_nan(0))
        .filter(pl.col("expected").is_finite())
        .group_by("year")
        .agg(pl.sum("events", "expected"))
        .sort("year")
    )
    if not cells["events"].sum():
        yield Diagnostic.of(
            "no_events", "warning", f"There are no {decrement}s in the study. Check data.status."
        )
    empty = years.filter(pl.col("events") == 0, pl.col("expected") >= _MISSED_EVENTS)
    if empty.height:
        yield Diagnostic.of(
            "years_without_events",
            "warning",
            f"There are no {decrement}s in {', '.join(map(str, empty['year']))}, where about "
            f"{empty['expected'].sum():,.0f} would be expected. If exits were purged from the "
            "file, set study.start or study.exclude_years; if it ends sooner, study.end.",
        )
    earlier = years[:-1].filter(pl.col("events") > 0).tail(_YEARS_COMPARED)
    if earlier.is_empty():
        return
    year, actual, pooled = years.row(-1)
    expected = pooled * earlier.select(pl.sum("events") / pl.sum("expected")).item()
    if actual < min(_THIN_SHARE * expected, expected - _STANDARD_ERRORS * math.sqrt(expected)):
        yield Diagnostic.of(
            "last_year_thin",
            "warning",
            f"The last year is thin: {year} has {actual:,.0f} {decrement}s, where earlier years "
            f"suggest {expected:,.0f}. If it is late reporting, set an earlier study.end.",
        )


def _outlying_amounts(connection: Connection) -> Iterator[Diagnostic]:
    outliers = run_file(connection, "ingest/outliers")
    if outliers.height:
        lines = "".join(
            f"\n  {file}, line {line}: {amount:,.0f}"
            for file, line, amount in outliers.select("file", "line", "amount").rows()
        )
        yield Diagnostic.of(
            "amounts_outlying",
            "warning",
            f"Outlying amounts: {outliers['outliers'][0]:,}, where the median is "
            f"{outliers['median'][0]:,.0f}.<largest>",
            largest=Personal(f" The largest:{lines}", ""),
        )
