"""Exposure from Python: ages from dates, and cells from lives or from yearly counts."""

import datetime as dt
from typing import Literal

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from mortalitylab.errors import InputError
from mortalitylab.estimation.arrays import non_negative, refuse_rows, require
from mortalitylab.estimation.events import TIE_TOLERANCE
from mortalitylab.mortality.arrays import check_choice


def spells_from_dates(
    census: pl.DataFrame,
    start: dt.date,
    end: dt.date,
    *,
    age: Literal["birthday", "policy"] = "birthday",
    unit: Literal["days", "months"] = "days",
    anniversaries: bool = False,
) -> pl.DataFrame:
    """Turn a census of dates into exact ages at entry and exit.

    Parameters
    ----------
    census
        Rows with `birth_date`, `issue_date`, `exit_date` (null if still in force) and `died`.
    start, end
        The first and last day of the study.
    age
        "birthday" for true ages, or "policy" for the age last birthday at issue plus the time in
        force.
    unit
        "days", or "months" to count every calendar month as a twelfth of a year.
    anniversaries
        Whether to observe only whole policy years, from each policy's issue or first anniversary in
        the study to its last anniversary.

    Returns
    -------
    polars.DataFrame
        The rows that are observed, with `entry_age`, `exit_age` and `event` added.
    """
    check_choice("age", age, ("birthday", "policy"))
    check_choice("unit", unit, ("days", "months"))
    dates = ("birth_date", "issue_date", "exit_date")
    require("the census", census, *dates, "died")
    if any(census.schema[name] not in (pl.Date, pl.Null) for name in dates) or end < start:
        raise InputError(f"{', '.join(dates)} must be dates, and end cannot be before start.")
    birth, issue, exit = (pl.col(name).cast(pl.Date) for name in dates)
    (flags,) = non_negative(died=census["died"].fill_null(0))
    refuse_rows((flags != 0) & (flags != 1), "has a died other than 1 or 0")
    died = pl.col("died").cast(pl.Boolean)
    sound = (birth <= issue) & pl.when(exit.is_null()).then(~died).otherwise(issue <= exit)
    bad = census.select(~(sound & died.is_not_null()).fill_null(False)).to_series().to_numpy()
    refuse_rows(bad, "has a value missing, or its dates out of order")

    opens, closes = pl.lit(start), pl.lit(end + dt.timedelta(days=1))
    if anniversaries:
        opens = _after(issue, 12 * _years(issue, opens, 12).ceil().clip(0))
        closes = _after(issue, 12 * _years(issue, closes, 12).floor())
    months = 12 if unit == "days" else 1

    def age_on(day: pl.Expr) -> pl.Expr:
        if age == "birthday":
            return _years(birth, day, months)
        return _years(birth, issue, 12).floor() + _years(issue, day, months)

    first, last = pl.max_horizontal(issue, opens), pl.min_horizontal(exit, closes)
    event = (died & (exit >= first) & (exit < closes)).fill_null(False)
    return census.filter((first < last) | event).with_columns(
        entry_age=age_on(first), exit_age=age_on(last), event=event
    )


def _after(origin: pl.Expr, months: pl.Expr) -> pl.Expr:
    return origin.dt.offset_by(pl.format("{}mo", months.cast(pl.Int64)))


def _years(origin: pl.Expr, day: pl.Expr, months: int) -> pl.Expr:
    """Whole periods of so many months, and the days since as a share of the period's days."""
    apart = (day.dt.year() - origin.dt.year()) * 12 + day.dt.month() - origin.dt.month()
    whole = (apart - (_after(origin, apart) > day).cast(pl.Int32)) // months
    last, following = _after(origin, whole * months), _after(origin, (whole + 1) * months)
    return (whole + (day - last).dt.total_days() / (following - last).dt.total_days()) * months / 12


def exposure_from_lives(
    exit: ArrayLike,
    event: ArrayLike,
    entry: ArrayLike | None = None,
    *,
    birthday_deaths: Literal["age_ending", "age_starting"] = "age_ending",
) -> pl.DataFrame:
    """Count events and exposure in each year of age, from individual lives.

    Parameters
    ----------
    exit
        Each life's exact age at death, or when it was last seen alive.
    event
        1 for a life that died at its exit, and 0 for one that did not.
    entry
        Each life's exact age when it was first observed; by default 0.
    birthday_deaths
        Where a death at a whole age is counted: "age_ending", or "age_starting" as in a study's
        census.

    Returns
    -------
    polars.DataFrame
        `age`, `events`, `central_exposure` and `initial_exposure`.
    """
    check_choice("birthday_deaths", birthday_deaths, ("age_ending", "age_starting"))
    entry = np.zeros(np.shape(exit)) if entry is None else entry
    exit, event, entry = non_negative(exit=exit, event=event, entry=entry)
    refuse_rows((exit < entry - TIE_TOLERANCE) | (exit > 1000), "exits before entry, or after 1000")
    refuse_rows((event != 0) & (event != 1), "has an event other than 1 or 0")
    ending = birthday_deaths == "age_ending"
    refuse_rows(ending & (event > 0) & (exit - entry <= TIE_TOLERANCE), "dies with no time at risk")
    size = int(exit.max(initial=0)) + 2
    central = np.zeros(size)
    for ages, sign in ((entry, 1), (exit, -1)):
        year = ages.astype(np.intp)
        central += sign * np.cumsum(np.bincount(year, minlength=size))
        central -= sign * np.bincount(year, ages - year, size)
    at = exit[event > 0]
    year = np.floor(at + (-TIE_TOLERANCE if ending else TIE_TOLERANCE)).astype(np.intp)
    events, rest = np.bincount(year, minlength=size), np.bincount(year, year + 1 - at, size)
    cells = _cells(np.arange(size), events, central, central + rest)
    return cells.filter(pl.col("initial_exposure") > TIE_TOLERANCE)


def exposure_from_counts(counts: pl.DataFrame) -> pl.DataFrame:
    """Work out the exposure in each year of age, from numbers of lives joining and leaving.

    Parameters
    ----------
    counts
        A row for each consecutive `age`, with `deaths` and any of `entrants`, `withdrawals`,
        `starters` and `enders`. Starters join at the start of the year and enders leave at its end.
        The others are taken at its middle.

    Returns
    -------
    polars.DataFrame
        `age`, `events`, `central_exposure` and `initial_exposure`.
    """
    require("the counts", counts, "age", "deaths")
    given = ("age", "deaths", "starters", "entrants", "withdrawals", "enders")
    age, deaths, starters, entrants, withdrawals, enders = non_negative(
        **{name: counts.get_column(name, default=counts["age"] * 0) for name in given}
    )
    refuse_rows(np.append(False, np.diff(age) != 1), "is not one year older than the row before")
    left = np.cumsum(starters + entrants - withdrawals - deaths - enders)
    refuse_rows(left < -TIE_TOLERANCE, "has more lives leaving than there are")
    central = left + enders - (entrants - withdrawals - deaths) / 2
    return _cells(counts["age"], counts["deaths"], central, central + deaths / 2)


def _cells(*values: ArrayLike) -> pl.DataFrame:
    names = ("age", "events", "central_exposure", "initial_exposure")
    return pl.DataFrame(dict(zip(names, values, strict=True)))
