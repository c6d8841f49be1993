"""Faults that one extract shows by itself, and that would make the rates wrong."""

import datetime as dt
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import polars as pl

from mortalitylab.study.analysis.data_quality import (
    events_by_year,
    reported_days,
    stand_in_births,
)
from mortalitylab.study.guard.volume import Volume, overlap
from mortalitylab.study.steps.exposure import Exposure

# A Poisson count that is expected to be 10 is 0 one time in 20,000, and at 3 one time in 20.
_SURELY_MISSED, _PROBABLY_MISSED = 10, 3
_SELECTION = 2  # times as many deaths as a newly underwritten block may have had
_DISPERSED = 20  # different days; fewer make a cohort, whose quiet spells mean nothing


class Symptom(NamedTuple):
    """`marks` tell it from others of its kind, so that once it is accepted it stays accepted."""

    name: str
    statistic: float
    marks: list[str]
    detail: str


def symptoms(data: Exposure, volume: Volume, is_unrefreshed: bool) -> Iterator[Symptom]:
    """`is_unrefreshed` means that the window has moved on, and the data has not."""
    if data.scope.decrement == "death":
        yield from _default_births(data)
        yield from _purged_deaths(data, volume)
    yield from _past_the_data(data, volume, is_unrefreshed)


def last_move(volume: Volume) -> dt.date | None:
    """The last day of the window on which a record of a census began or ended."""
    days: list[dt.date] = list(_moves(volume)["day"]) if "moves" in volume.ledger.columns else []
    return max(days, default=None)


def _moves(volume: Volume) -> pl.DataFrame:
    edges = [day for stretch in volume.stretches for day in stretch]
    inner = volume.ledger.filter(~pl.col("day").is_in(edges), pl.col("moves") > 0)
    return inner.group_by("day").agg(pl.sum("moves")).sort("day")


def _default_births(data: Exposure) -> Iterator[Symptom]:
    if (births := data.frames.get("births")) is None:
        return
    heaps = stand_in_births(births)
    if (share := float(heaps["lives"].sum()) / max(float(births["lives"].sum()), 1)) >= 0.005:
        dates = [str(day) for day in heaps["birth_date"]]
        yield Symptom(
            "birth_dates",
            float(share),
            dates,
            f"Birth dates are heaped: {heaps['lives'].sum():,.0f} lives ({share:.1%}) were born on "
            f"{' or '.join(dates)}, which must stand in for dates that are not known. Mend those "
            "records, or leave them out with data.where",
        )


def _purged_deaths(data: Exposure, volume: Volume) -> Iterator[Symptom]:
    if not data.cells["events"].sum():
        yield from _no_deaths(data)
        return
    if data.cells["year"].has_nulls():
        return
    if volume.is_daily and volume.ledger.filter(pl.col("events") > 0).height < _DISPERSED:
        return
    years = events_by_year(data.measured, data.scope)
    empty = years.filter(pl.col("events") == 0, pl.col("reported") >= 1)
    # Chance leaves a thin year empty here and there; a purge empties them all in a row.
    in_a_row = empty.group_by(pl.col("year") - pl.int_range(pl.len())).agg(
        pl.sum("reported"), years=pl.col("year")
    )
    if (missed := in_a_row.filter(pl.col("reported") >= _SURELY_MISSED)).height:
        listed = sorted(str(year) for run in missed["years"] for year in run)
        yield Symptom(
            "missing_events",
            expected := float(missed["reported"].sum()),
            listed,
            f"There are no deaths in {', '.join(listed)}, where about {expected:,.0f} would be "
            "expected. If exits were purged from the file, set study.start or "
            "study.exclude_years; if it ends sooner, study.end",
        )
    elif volume.is_daily:
        yield from _late_first_death(volume, years)


def _no_deaths(data: Exposure) -> Iterator[Symptom]:
    # Far below the force of mortality of any population.
    lightest = 0.001 * (0.1 * (pl.col("age").clip(0, 100) - 60)).exp()
    fewest = data.measured.select((lightest * pl.col("central_exposure")).sum()).item()
    if fewest >= _SURELY_MISSED:
        detail = (
            f"There are no deaths, where the lightest mortality would give {fewest:,.0f}. Check "
            "data.status, and that deaths have not been purged from the file"
        )
        yield Symptom("missing_events", fewest, ["all"], detail)


def _late_first_death(volume: Volume, years: pl.DataFrame) -> Iterator[Symptom]:
    """A purge that ends within a calendar year leaves no year empty."""
    days = volume.ledger.filter(pl.col("events") > 0)["day"].unique().sort()
    opens, first = volume.span[0], days[0]
    pauses = np.diff(days.to_physical().to_numpy())
    if (first - opens).days <= 2 * np.quantile(pauses, 0.95):  # dates may be only of the month
        return
    expected = 0.0
    for year, in_year in years.filter(pl.col("year") <= first.year)["year", "reported"].rows():
        whole = overlap(volume.stretches, [(dt.date(year, 1, 1), dt.date(year + 1, 1, 1))])
        if exposure := volume.within(whole).lives:
            expected += in_year * volume.within(overlap(whole, [(opens, first)])).lives / exposure
    if expected >= _SELECTION * _SURELY_MISSED:
        yield Symptom(
            "missing_events",
            expected,
            [f"before {first:%Y-%m}"],
            f"There are no deaths before {first:%B %Y}, where about {expected:,.0f} would be "
            "expected. If earlier exits were purged from the file, set a later study.start",
        )


def _past_the_data(data: Exposure, volume: Volume, is_unrefreshed: bool) -> Iterator[Symptom]:
    if (end := data.scope.end) is None:
        return
    remedy = "Refresh the extract, or end the window sooner"
    if not volume.is_daily:
        if is_unrefreshed and (last := max(volume.ledger["day"]).year) < end.year:
            detail = (
                f"The window has moved on to {end}, and the data still ends in {last}. {remedy}"
            )
            yield Symptom("data_end", end.year - last, [str(end)], detail)
        return
    moves = _moves(volume)
    if moves.is_empty():
        return
    days, counts = moves["day"].to_physical().to_numpy(), moves["moves"].to_numpy()
    since = moves["day"][-1]
    quiet = sum(
        (after - max(first, since)).days for first, after in volume.stretches if after > since
    )
    # The last day is left out, since snapshots end every record on it.
    recent = (days > days[-1] - 730)[:-1]
    rate = counts[:-1][recent].sum() / max(min(730, days[-1] - days[0]), 1)
    pauses = np.diff(days)[recent]
    if is_unrefreshed:
        is_stale = rate * quiet >= _PROBABLY_MISSED and quiet > max(np.median(pauses), 4)
    else:
        spell = [(since, end + dt.timedelta(days=1))]
        years = volume.within(spell).lives
        known = quiet * (1 - volume.unreported_years(spell) / years) if years else 0.0
        is_stale = (
            pauses.size >= _DISPERSED
            and quiet > 2 * pauses.max()
            and rate * min(known, reported_days(quiet)) >= _SURELY_MISSED
        )
    if is_stale:
        yield Symptom(
            "data_end",
            quiet,
            [str(end)],
            f"The window runs to {end}, but no record begins or ends in its last {quiet - 1:,} "
            f"days, where about {rate * quiet:,.0f} would. {remedy}",
        )
