"""A first guess at a study's window, which a few absurd dates do not move."""

import datetime as dt
import statistics
from collections.abc import Collection, Sequence
from typing import NamedTuple

from mortalitylab.warehouse.statements import Connection

DATES = ("issue_date", "entry_date", "exit_date", "death_date", "snapshot_date")

_GAP_YEARS = 3  # with no date, beyond which a few dates are taken for mistakes
_FEW = 0.02
_MANY_DEATHS = 50  # in a year, so that a step in their number is no chance


class DatesInYear(NamedTuple):
    """The dates of one column that fall in one year."""

    first: dt.date
    last: dt.date
    dates: int


class DateRange(NamedTuple):
    """The years that a column's credible dates fall in, and how many other dates it has."""

    years: list[DatesInYear]
    absurd: int

    @property
    def first(self) -> dt.date:
        return self.years[0].first

    @property
    def last(self) -> dt.date:
        return self.years[-1].last


def span_of(
    connection: Connection, name: str, statuses: Collection[str] | None = None
) -> DateRange | None:
    """The span of a staged column, perhaps only in the rows that have some statuses."""
    among = "$statuses IS NULL" if statuses is None else "list_contains($statuses, lower(status))"
    rows = connection.execute(
        f"SELECT min({name}), max({name}), count(*) FROM staged "
        f"WHERE {name} < DATE '9999-01-01' AND {among} GROUP BY year({name}) ORDER BY 1",
        {"statuses": None if statuses is None else [value.lower() for value in statuses]},
    ).fetchall()
    every = [DatesInYear(*row) for row in rows]
    total = sum(year.dates for year in every)
    few = max(_FEW * total, min(3, total // 10))
    runs: list[list[DatesInYear]] = []
    for year in (year for year in every if year.first.year < 2999):
        if not runs or year.first.year - runs[-1][-1].first.year > _GAP_YEARS:
            runs.append([])
        runs[-1].append(year)
    for end in (0, -1):
        while len(runs) > 1 and sum(year.dates for year in runs[end]) <= few:
            runs.pop(end)
    years = [year for run in runs for year in run]
    ahead = [year for year in years if year.first > dt.date.today()]
    if sum(year.dates for year in ahead) <= few:
        years = years[: len(years) - len(ahead)]
    return DateRange(years, total - sum(year.dates for year in years)) if years else None


def first_day(spans: dict[str, DateRange], deaths: DateRange | None) -> dt.date | None:
    """The day from which the file seems to hold every exit, if that is after its first record."""
    begun = [spans[name].first.year for name in ("issue_date", "entry_date") if name in spans]
    exits = spans.get("death_date") or spans.get("exit_date")
    if not exits or "snapshot_date" in spans:
        return None
    year, counted = exits.first.year, deaths.years if deaths else []
    # A file that was purged of old exits often keeps a few of them.
    for at, later in enumerate(counted[1:], 1):
        is_step = later.dates >= max(_MANY_DEATHS, 5 * sum(each.dates for each in counted[:at]))
        if is_step and min(begun, default=0) < later.first.year - 2:  # and not a new book's growth
            year = max(year, later.first.year)
    return dt.date(year, 1, 1) if not begun or year > min(begun) else None


def last_day(spans: dict[str, DateRange], deaths: DateRange | None) -> dt.date:
    """The last day for which the file seems to hold every exit."""
    if "snapshot_date" in spans:
        return spans["snapshot_date"].last
    end = max(span.last for span in spans.values())
    begun = (spans[name].last for name in ("issue_date", "entry_date") if name in spans)
    newest = max(begun, default=end)
    # Exits may be dated ahead; new business seldom is, and a death never.
    if deaths and sum(year.dates for year in deaths.years) >= _MANY_DEATHS:
        seen = max(newest, deaths.last)
        end = seen if (end - seen).days >= 366 else end
    end = newest if (end - newest).days < 366 else end
    return dt.date(end.year - 1, 12, 31) if deaths and _falls_short(deaths.years, end) else end


def _falls_short(deaths: Sequence[DatesInYear], end: dt.date) -> bool:
    """Whether the last year has under half of the deaths that the three before would suggest."""
    counts = {year.first.year: year.dates for year in deaths}
    usual = statistics.median(counts.get(end.year - back, 0) for back in (1, 2, 3))
    expected = usual * end.timetuple().tm_yday / 365
    return expected >= 2 * _MANY_DEATHS and counts.get(end.year, 0) < expected / 2
