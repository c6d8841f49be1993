"""How the data has moved since the latest published run, set against what chance can do.

An extract that is cut off half way has much the same rates, so volumes are compared as well. Over
the days that both runs observe, honest data changes only by late reports and a few corrections.
"""

import datetime as dt
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import polars as pl

from mortalitylab.study.guard.volume import (
    ALL_TIME,
    DAYS_A_YEAR,
    Stretch,
    Totals,
    Volume,
    overlap,
)

_YEARLY_DRIFT = 0.2  # in the size of an honest block, where no day can be compared with itself
_NEW_BUSINESS = 0.25  # what a large new scheme can do to the mean amount at once


class Change(NamedTuple):
    """A measure as it was and as it is. `chance` is the share by which honest data can move."""

    name: str
    before: float
    now: float
    chance: float = 0.0

    @property
    def size(self) -> float:
        """As a share of what it was."""
        if self.before > 1e-9:
            return self.now / self.before - 1
        return math.inf if self.now > 1e-9 else 0.0

    def exceeds(self, limit: float) -> bool:
        """Whether it is beyond both a limit and chance."""
        return abs(self.size) > max(limit, self.chance) + 1e-12 and self.chance < math.inf

    def __str__(self) -> str:
        told = f"{self.size:+z.1%}" if math.isfinite(self.size) else "up from nothing"
        return f"{self.name} {told}"


def volume_changes(before: Volume, now: Volume, open_ended: bool) -> Iterator[Change]:
    """Exposure, events, amounts and ages, over the time that both runs observe.

    `open_ended` is for data with no stated end, where a lost last year is a loss.
    """
    ours = list(now.stretches)
    if open_ended:
        ours[-1] = (ours[-1][0], ALL_TIME[1])
    common = overlap(overlap(before.stretches, ours), [(ALL_TIME[0], before.span[1])])
    if common and (before.within(common).lives or now.within(common).lives):
        yield from _exposures(before.within(common), now.within(common), before.most_lives())
        yield from _events(before, now, common)
    elif before.ledger.height and now.ledger.height:
        yield from _across_a_gap(before, now)
    if before.is_daily == now.is_daily and before.ledger.height and now.ledger.height:
        yield from _closing_amounts(before, now)


def _closing_amounts(before: Volume, now: Volume) -> Iterator[Change]:
    """The mean amount at the end of each window, which shows new business in other units."""
    step = dt.timedelta(days=1 if now.is_daily else 366)
    ends = before.span[1], now.span[1]
    old, new = (each.within([(each.span[1] - step, each.span[1])]) for each in (before, now))
    if ends[1] > ends[0] and min(old.amount, old.lives, new.lives) > 1e-6:
        lives = min(old.lives, new.lives) * (DAYS_A_YEAR if now.is_daily else 1)
        error = math.sqrt(old.amount_squared * old.lives / lives) / old.amount
        drift = _YEARLY_DRIFT * (ends[1] - ends[0]).days / DAYS_A_YEAR
        means = old.amount / old.lives, new.amount / new.lives
        yield Change("the mean amount in force", *means, _NEW_BUSINESS + drift + 3 * error)


def _exposures(old: Totals, new: Totals, lives: float, drift: float = 0.0) -> Iterator[Change]:
    def chance(weight: float, squared: float) -> float:
        """The change that a few records could cause, which is larger where a few dominate."""
        spread = squared * old.lives / weight**2 if weight else 0.0
        return drift + min(math.sqrt(spread / lives), 0.5)

    yield Change("exposure", old.lives, new.lives, chance(old.lives, old.lives))
    if old.amount and new.lives:
        yield Change("amounts", old.amount, new.amount, chance(old.amount, old.amount_squared))
    if old.ageing and new.ageing and not drift:
        means = old.ageing / old.lives, new.ageing / new.lives
        yield Change("the mortality that the ages imply", *means, chance(*old[3:5]))


def _events(before: Volume, now: Volume, common: Sequence[Stretch]) -> Iterator[Change]:
    old, new = before.within(common), now.within(common)
    settled = [(ALL_TIME[0], before.settled_until())]
    early, old_early, new_early = (
        volume.within(overlap(stretches, settled))
        for volume, stretches in ((before, before.stretches), (before, common), (now, common))
    )
    if new.events <= old.events:
        yield Change("events", old.events, new.events, min(_poisson(2, old.events), 0.9))
    else:
        # Late reports can bring the recent months up to the rate of the settled ones.
        rate = early.events / early.lives if early.lives else 0.0
        complete = max(old.events, old_early.events + rate * (old.lives - old_early.lives))
        if unreported := before.unreported_years(common):
            complete = max(complete, old.events * old.lives / max(old.lives - unreported, 1e-9))
        most = complete + 3 * math.sqrt(complete + 1)
        chance = most / old.events - 1 if old.events else math.inf if new.events <= most else 0
        yield Change("events", old.events, new.events, chance)
    if old_early.events and before.is_daily:
        chance = _poisson(2, old_early.events) + 2 / old_early.events
        yield Change("settled events", old_early.events, new_early.events, chance)
    if old_early.events_amount and old.amount:
        spread = math.sqrt(old.amount_squared * old.lives) / old.amount
        claims = old_early.events_amount, new_early.events_amount
        yield Change("settled claim amounts", *claims, _poisson(3 * spread, old_early.events))


def _across_a_gap(before: Volume, now: Volume) -> Iterator[Change]:
    """For windows that share no day: the two ends that lie nearest to each other."""
    if before.is_daily != now.is_daily:
        return
    step = dt.timedelta(days=1 if now.is_daily else 366)
    first, last = sorted((before, now), key=lambda volume: volume.span)
    ends = [(first.span[1] - step, first.span[1]), (last.span[0], last.span[0] + step / 2)]
    if now.is_daily:
        ends[1] = (last.span[0], last.span[0] + step)
    old, new = (first.within(ends[:1]), last.within(ends[1:]))[:: 1 if first is before else -1]
    years = (ends[1][0] - ends[0][0]).days / DAYS_A_YEAR
    # A day's own entries and exits, such as a renewal on 1 January, count as a quarter's drift.
    yield from _exposures(old, new, before.most_lives(), _YEARLY_DRIFT * max(years, 0.25))


def level_change(before: pl.DataFrame, now: pl.DataFrame, shared: float) -> Iterator[Change]:
    """The events now, against those that the earlier crude rates give on the same exposure.

    This sees the days that are new to the window. `shared` is the part of it that is not new.
    """
    old, new = (each.group_by("band").agg(pl.sum("events", "exposure")) for each in (before, now))
    both = new.join(old.filter(pl.col("exposure") > 0), on="band", suffix="_old")
    growth = pl.col("exposure") / pl.col("exposure_old")
    actual, expected, variance = both.select(
        pl.sum("events"),
        expected=(pl.col("events_old") * growth).sum(),
        variance=((pl.col("events_old") + 1) * growth**2).sum(),
    ).row(0)
    if expected:
        error = math.sqrt(max(actual, expected) + (1 - shared) * variance) / expected
        yield Change("the level of the rates", expected, actual, 3.5 * error)


def _poisson(errors: float, count: float) -> float:
    return errors / math.sqrt(count) if count else math.inf
