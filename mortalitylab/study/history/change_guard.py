"""The change guard: a run against the last published one.

An extract that is cut off half way has much the same rates, so the volume of the data is compared
as well as the level of the table.
"""

import datetime as dt
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import polars as pl

from mortalitylab.graduation.gate import Check
from mortalitylab.groups import GroupKey, split
from mortalitylab.ingest.parsing.fields import label_columns
from mortalitylab.study.steps.exposure import Exposure

Stretch = tuple[dt.date, dt.date]  # the first day, and the day after the last

_ALL_TIME: Stretch = (dt.date(1000, 1, 1), dt.date(9999, 1, 1))
_DAYS_A_YEAR = 365.25


@dataclass(frozen=True)
class Volume:
    """How much a run observed, and when.

    The ledger has each group's `day`, the records `joining` then (less those leaving), and the
    `events` and `years` of exposure booked to that day.
    """

    by: tuple[str, ...]
    stretches: Sequence[Stretch]
    ledger: pl.DataFrame

    def within(
        self, stretches: Sequence[Stretch], whole: bool
    ) -> dict[GroupKey, tuple[float, float]]:
        """Each group's exposure and events in some stretches of time, or the whole study's."""
        day = pl.col("day")
        inside = pl.any_horizontal(day.is_between(*stretch, closed="left") for stretch in stretches)
        days_left = pl.sum_horizontal(
            (after - day.clip(first, after)).dt.total_days() for first, after in stretches
        )
        exposure = pl.col("joining") * days_left / _DAYS_A_YEAR + pl.col("years") * inside
        return {
            key: rows.select(exposure.sum(), (pl.col("events") * inside).sum()).row(0)
            for key, rows in split(self.ledger, [] if whole else label_columns(len(self.by)))
        }


def volume_of(exposure: Exposure) -> Volume:
    """The volume of a run, from its ledger or else from cells whose labels have staged names."""
    scope, cells, ledger = exposure.scope, exposure.cells, exposure.frames.get("ledger")
    if ledger is not None:
        return Volume(scope.by, scope.windows(), ledger)
    ledger = cells.select(
        *label_columns(len(scope.by)),
        "events",
        day=pl.date("year", 1, 1).fill_null(_ALL_TIME[0]),
        joining=0.0,
        years="central_exposure",
    )
    if cells["year"].has_nulls():
        return Volume(scope.by, [_ALL_TIME], ledger)
    end = scope.end or dt.date(max(cells["year"]), 12, 31)
    return Volume(scope.by, scope.model_copy(update={"end": end}).windows(), ledger)


def volume_changes(
    before: Volume, now: Volume, open_ended: bool
) -> dict[GroupKey, dict[str, tuple[float, float]]]:
    """Exposure and events, before and now, over the time that both runs observe.

    They are for each group if the groups are alike, and otherwise for the whole study, with an
    empty key. `open_ended` is for data with no stated end, where a lost last year is a loss.
    """
    ours = list(now.stretches)
    if open_ended:
        ours[-1] = (ours[-1][0], _ALL_TIME[1])
    overlaps = [(max(a, c), min(b, d)) for a, b in before.stretches for c, d in ours]
    common = [(first, after) for first, after in overlaps if first < after]
    if not common:
        return {}
    old, new = (volume.within(common, whole=before.by != now.by) for volume in (before, now))
    return {
        key: {
            name: (old.get(key, (0, 0))[part], new.get(key, (0, 0))[part])
            for part, name in enumerate(("exposure", "events"))
        }
        for key in sorted(old.keys() | new.keys())
    }


def levels(cells: pl.DataFrame, before: pl.DataFrame, now: pl.DataFrame) -> tuple[float, float]:
    """The deaths that two tables give on the same exposure, at the ages that both hold."""
    old, new = (
        table.filter(pl.col("policy_year").is_null(), pl.col("q") < 1).select(
            pl.col("age").cast(pl.Int32), force=-(-pl.col("q")).log1p()
        )
        for table in (before, now)
    )
    both = cells.select("age", "central_exposure").join(old, on="age").join(new, on="age")
    deaths = both.select((pl.col("force", "force_right") * pl.col("central_exposure")).sum())
    return deaths.item(0, 0), deaths.item(0, 1)


def judge(
    measures: dict[str, tuple[float, float]],
    limit: float,
    run_id: int,
    excuse: str | None,
) -> Check:
    """The `max_change` check on some measures, each as it was and as it is."""
    changes = {
        name: new / old - 1 if old > 1e-9 else math.inf if new > 1e-9 else 0.0
        for name, (old, new) in measures.items()
    }
    largest = max(map(abs, changes.values()))
    told = ", ".join(
        f"{name} {change:+.1%}" if math.isfinite(change) else f"{name} up from nothing"
        for name, change in changes.items()
    )
    detail = f"Since run {run_id}, over the period that both observe: {told}"
    outcome: Literal["pass", "warn", "fail"] = "pass"
    if largest > limit + 1e-12:
        outcome = "warn" if excuse else "fail"
        remedy = excuse or "if the change is real, run with --accept-change"
        detail += f"; validation.max_change is {limit:g}; {remedy}"
    return Check("max_change", largest, None, outcome, detail)
