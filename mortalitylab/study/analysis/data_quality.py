"""Signs of a doubtful extract, in rows that each pass every rule. The guard judges the worst."""

import calendar
import datetime as dt
import math
from collections.abc import Iterator
from typing import Any

import polars as pl

from mortalitylab.diagnostics import Diagnostic, Personal
from mortalitylab.ingest.options import Scope
from mortalitylab.ingest.records.read import Records
from mortalitylab.warehouse.statements import Connection, run_file

_MISSED_EVENTS = 6  # a Poisson count that is expected to be 6 is 0 one time in 400
_THIN_SHARE = 0.8
_YEARS_COMPARED = 3
_HEAP = 3  # times the even share
_REPORTING_DAYS = 60  # the mean delay that an honest extract is allowed
_MOST_STAND_INS = 5


def birth_counts(connection: Connection, records: Records) -> pl.DataFrame | None:
    """The `lives` of a census by `birth_date`."""
    if records.shape.kind != "census":
        return None
    life = "DISTINCT id" if records.shape.ids_repeat else "*"  # which is far quicker
    if records.shape.has_lives:
        life = "DISTINCT coalesce(life_id, id)"
    return run_file(connection, "ingest/birthdays", life=life)


def doubts(
    connection: Connection, records: Records, measured: pl.DataFrame, births: pl.DataFrame | None
) -> Iterator[Diagnostic]:
    """A warning or a note for each sign."""
    if births is not None:
        yield from _heaped_births(births)
    if records.shape.kind == "grouped" and not records.shape.bands:
        yield from _banded_ages(measured)
    yield from _short_years(measured, records.scope)
    if records.shape.has_amounts and records.shape.kind != "grouped":
        yield from _outlying_amounts(connection)


def stand_in_births(births: pl.DataFrame) -> pl.DataFrame:
    """The few dates on which far more lives were born than on any of the many others."""
    if births.height < 6 * _MOST_STAND_INS:  # a cohort, or years of birth alone
        return births.clear()
    commonest = births.sort("lives", "birth_date", descending=True).head(_MOST_STAND_INS + 1)
    usual = commonest["lives"][-1]
    fewest = max(min(20, births["lives"].sum() / 20), 10)
    return commonest.filter(pl.col("lives") >= max(fewest, 4 * usual + 6 * math.sqrt(usual)))


def _heaped_births(births: pl.DataFrame) -> Iterator[Diagnostic]:
    born = pl.col("birth_date").dt
    births = births.with_columns(month=born.month(), day=born.day())
    total = float(births["lives"].sum())

    def heap(*keys: str) -> tuple[dict[str, Any], float] | None:
        even = total * (1 if "month" in keys else 12) / 365
        days = births.group_by(keys).agg(pl.sum("lives")).sort("lives", *keys).tail(1).to_dicts()
        is_heaped = days and days[0]["lives"] > max(_HEAP * even, even + 6 * math.sqrt(even) + 4)
        return (days[0], even) if is_heaped else None

    monthly, yearly = heap("day"), heap("month", "day")
    # Dates that are known only to the month move no age by enough to matter.
    is_monthly = monthly and (not yearly or yearly[0]["lives"] < monthly[0]["lives"] / 4)
    if found := monthly if is_monthly else yearly:
        day, even = found
        month = "a month" if is_monthly else calendar.month_name[day["month"]]
        yield Diagnostic.of(
            "births_heaped",
            "note" if is_monthly else "warning",
            f"Birth dates are heaped: {day['lives'] / total:.1%} fall on day {day['day']} of "
            f"{month}, against {even / total:.1%} by chance. They may stand in for dates that are "
            "not known.",
        )


def _banded_ages(cells: pl.DataFrame) -> Iterator[Diagnostic]:
    """A warning if the ages of grouped data are so far apart that each row may be a band."""
    gaps = cells["age"].unique().sort().diff().drop_nulls()
    if gaps.len() > 1 and (gaps > 1).sum() > gaps.len() / 2:
        yield Diagnostic.of(
            "ages_look_banded",
            "warning",
            f"Most ages in the data are {gaps.mode().max()!s} years apart, and each is taken as a "
            "single year of age. If the rows are bands that begin at those ages, every rate is "
            "shown at too young an age: write each band in full, such as 40-44.",
        )


def reported_days(days: float) -> float:
    """How many days' worth of events are known of an extract's last so many days."""
    return days + _REPORTING_DAYS * math.expm1(-days / _REPORTING_DAYS)


def events_by_year(cells: pl.DataFrame, scope: Scope) -> pl.DataFrame:
    """Each `year`, its `events`, those `expected`, and how many would be `reported` by now."""
    # Against the rates of all years, so that a book that grows or ages is not flagged.
    by_policy_year = scope.decrement != "death" and not cells["policy_year"].has_nulls()
    clock = "policy_year" if by_policy_year else "age"
    # Initial exposure follows the days on which lapses fall, such as an anniversary.
    years = pl.col("initial_exposure" if by_policy_year else "central_exposure")
    rate = (pl.sum("events") / years.sum()).over(clock)
    totals = (
        cells.with_columns(expected=(rate * years).fill_nan(0))
        .filter(pl.col("expected").is_finite())
        .group_by("year")
        .agg(pl.sum("events", "expected"))
        .sort("year")
    )
    end = scope.end or dt.date(max(cells["year"]), 12, 31)

    def share(year: int) -> float:
        first = max(dt.date(year, 1, 1), scope.start or dt.date.min)
        oldest, newest = (end - first).days + 1, max((end - dt.date(year, 12, 31)).days, 0)
        return (reported_days(oldest) - reported_days(newest)) / max(oldest - newest, 1)

    shares = pl.Series([share(year) for year in totals["year"]], dtype=pl.Float64)
    return totals.with_columns(reported=pl.col("expected") * shares)


def _short_years(cells: pl.DataFrame, scope: Scope) -> Iterator[Diagnostic]:
    """Whether some calendar years have too few events for their exposure."""
    if cells["year"].has_nulls():
        return
    years, events = events_by_year(cells, scope), f"{scope.decrement}s"
    if not cells["events"].sum():
        message = f"There are no {events} in the study. Check data.status."
        yield Diagnostic.of("no_events", "warning", message)
    empty = years.filter(pl.col("events") == 0, pl.col("reported") >= _MISSED_EVENTS)
    # Only product-limit exposure knows that a shock's year lies outside the window.
    if empty.height and (scope.decrement == "death" or scope.method == "product_limit"):
        yield Diagnostic.of(
            "years_without_events",
            "warning",
            f"There are no {events} in {', '.join(map(str, empty['year']))}, where about "
            f"{empty['expected'].sum():,.0f} would be expected. If exits were purged from the "
            "file, set study.start or study.exclude_years; if it ends sooner, study.end.",
        )
    earlier = years[:-1].filter(pl.col("events") > 0).tail(_YEARS_COMPARED)
    if earlier.is_empty() or not earlier["expected"].sum():
        return
    level = earlier.select(pl.sum("events") / pl.sum("expected")).item()
    year, actual, expected, reported = years.row(-1)

    def is_short_of(mean: float, errors: float) -> bool:
        variance = mean * (1 + mean / float(earlier["events"].sum()))
        return bool(actual < min(_THIN_SHARE * mean, mean - errors * math.sqrt(variance)))

    if is_short_of(level * expected, 2):
        yield Diagnostic.of(
            "last_year_thin",
            "warning" if is_short_of(level * reported, 3) else "note",
            f"The last year is thin: {year} has {actual:,.0f} {events}, where earlier years "
            f"suggest {level * expected:,.0f}. If it is late reporting, set an earlier study.end.",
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
