"""How much a run observed, and when: what the guard keeps of each run's data."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import polars as pl

from mortalitylab.groups import ByGroup, split
from mortalitylab.ingest.parsing.fields import label_columns
from mortalitylab.study.steps.exposure import Exposure

Stretch = tuple[dt.date, dt.date]  # the first day, and the day after the last
ALL_TIME: Stretch = (dt.date(1000, 1, 1), dt.date(9999, 1, 1))
DAYS_A_YEAR = 365.25
_SETTLED_AFTER = dt.timedelta(days=183)
_IS_FILLING = pl.col("share_reported") < 0.97
_EXPOSURES = ("lives", "amount", "amount_squared", "ageing", "ageing_squared")
_EVENTS = ("events", "events_amount")


class Totals(NamedTuple):
    """Years of exposure under each weight, and events, in some stretches of time."""

    lives: float
    amount: float
    amount_squared: float
    ageing: float
    ageing_squared: float
    events: float
    events_amount: float


@dataclass(frozen=True)
class Volume:
    """A ledger by group and `day`, with the columns of `Totals`.

    If it `is_daily`, its exposures are the change on that day in what is under observation.
    Otherwise they are years, booked to the first day of their calendar year.
    """

    by: tuple[str, ...]
    stretches: Sequence[Stretch]
    ledger: pl.DataFrame
    is_daily: bool
    # With study.late_reporting: `first_day`, `last_day` and `share_reported` of recent periods.
    reported: pl.DataFrame | None = None

    @classmethod
    def of(cls, data: Exposure) -> "Volume":
        """From a census's ledger, or else from the cells."""
        scope, cells = data.scope, data.cells
        if (ledger := data.frames.get("ledger")) is not None:
            return cls(scope.by, scope.windows(), ledger, True, data.frames.get("reported"))
        years, ageing = pl.col("central_exposure"), (0.1 * (pl.col("age") - 60)).exp()
        ledger = cells.group_by(
            *label_columns(len(scope.by)), day=pl.date("year", 1, 1).fill_null(ALL_TIME[0])
        ).agg(
            pl.sum(*_EVENTS),
            lives=years.sum(),
            amount=pl.sum("central_exposure_amount"),
            amount_squared=pl.sum("central_exposure_amount_squared"),
            ageing=(years * ageing).sum(),
            ageing_squared=(years * ageing**2).sum(),
        )
        stretches = [ALL_TIME]
        if not cells["year"].has_nulls():
            end = scope.end or dt.date(max(cells["year"]), 12, 31)
            stretches = scope.model_copy(update={"end": end}).windows()
        return cls(scope.by, stretches, ledger, is_daily=False)

    @classmethod
    def stored(cls, by: tuple[str, ...], stretches: list[Stretch], rows: pl.DataFrame) -> "Volume":
        """From a ledger as any release wrote it. That of 0.1.0 has no amounts or ages."""
        if "joining" not in rows.columns:
            return cls(by, stretches, rows, is_daily="moves" in rows.columns)
        unknown = dict.fromkeys({*_EXPOSURES, *_EVENTS} - {"lives", "events"}, 0.0)
        ledger = rows.with_columns(lives=pl.col("joining") + pl.col("years"), **unknown)
        return cls(by, stretches, ledger, is_daily=not rows["years"].sum())

    @property
    def span(self) -> Stretch:
        """From the first day on which anything is observed to the day after the window."""
        return max(self.stretches[0][0], min(self.ledger["day"])), self.stretches[-1][1]

    def groups(self) -> ByGroup["Volume"]:
        """Each group's own."""
        parts = split(self.ledger, label_columns(len(self.by)))
        return ByGroup({key: replace(self, ledger=rows) for key, rows in parts})

    def within(self, stretches: Sequence[Stretch]) -> Totals:
        """The totals in some stretches of time."""
        if not (stretches := [(first, after) for first, after in stretches if first < after]):
            return Totals(*[0.0] * len(Totals._fields))
        day = pl.col("day")
        inside = pl.any_horizontal(day.is_between(*each, closed="left") for each in stretches)
        days_left = pl.sum_horizontal(
            (after - day.clip(first, after)).dt.total_days() for first, after in stretches
        )
        weight = days_left / DAYS_A_YEAR if self.is_daily else inside
        sums = self.ledger.select(
            (pl.col(_EXPOSURES) * weight).sum(), (pl.col(_EVENTS) * inside).sum()
        )
        return Totals(*(max(total, 0.0) for total in sums.row(0)))

    def unreported_years(self, stretches: Sequence[Stretch]) -> float:
        """The exposure whose events have yet to be reported, by the measured delay."""
        periods = (
            () if self.reported is None else self.reported.filter(_IS_FILLING).rows(named=True)
        )
        if not periods:
            return 0.0
        # In at most a dozen steps, since there may be a period for each day.
        size, total = -(-len(periods) // 12), 0.0
        for part in (periods[at : at + size] for at in range(0, len(periods), size)):
            days = (part[0]["first_day"], part[-1]["last_day"] + dt.timedelta(days=1))
            share = sum(each["share_reported"] for each in part) / len(part)
            total += (1 - share) * self.within(overlap(stretches, [days])).lives
        return total

    def settled_until(self) -> dt.date:
        """The day before which nearly every event has been reported."""
        opens, closes = self.span
        usual = closes - min(_SETTLED_AFTER, (closes - opens) / 2)
        if not self.is_daily:  # cells cannot be cut within a year
            return dt.date(usual.year, 1, 1)
        if self.reported is None:
            return usual
        filling: list[dt.date] = self.reported.filter(_IS_FILLING)["first_day"].to_list()
        return min([usual, *filling])

    def most_lives(self) -> float:
        """The most records under observation at once; infinite where only cells are known."""
        if not self.is_daily:
            return float("inf")
        daily = self.ledger.group_by("day").agg(pl.sum("lives")).sort("day")
        return float(max(daily.select(pl.col("lives").cum_sum().max()).item() or 0, 1))


def overlap(one: Sequence[Stretch], other: Sequence[Stretch]) -> list[Stretch]:
    """The time that two sets of stretches share."""
    both = ((max(a, c), min(b, d)) for a, b in one for c, d in other)
    return [(first, after) for first, after in both if first < after]


def crude_bands(data: Exposure) -> pl.DataFrame:
    """Each group's events and exposure by `band`: five years of age or, for lapses, policy year."""
    cells = data.measured
    by_year = data.scope.decrement != "death" and not cells["policy_year"].has_nulls()
    band = pl.col("policy_year") if by_year else pl.col("age") // 5
    if by_year:  # nobody has reached the end of the last policy year, which may bring a shock lapse
        cells = cells.filter(band < band.max())
    # Initial exposure follows the days on which lapses fall, such as an anniversary.
    exposure = pl.sum("initial_exposure" if by_year else "central_exposure")
    return cells.group_by(*label_columns(len(data.scope.by)), band=band).agg(
        pl.sum("events"), exposure=exposure
    )
