"""A file to value against the last run's, like with like, so that honest growth passes."""

import math
from collections.abc import Iterator

import polars as pl

from mortalitylab.ingest.records.in_force import InForceFile
from mortalitylab.study.guard.changes import Change

_YEARLY_EXITS = 0.2  # the most that an ordinary book loses, besides maturities
_YEARLY_RISE = 0.1  # in salaries, pensions or indexed cover
_PLAINLY_RESCALED = 1.5


def outline(file: InForceFile) -> pl.DataFrame:
    """What the guard keeps of each id, in the file's order: its size, and its place in time."""
    rows = file.rows
    is_policy = "years_in_force" in rows.columns
    clock = pl.col("years_in_force" if is_policy else "age")
    return rows.group_by("id", maintain_order=True).agg(
        pl.sum("size"),
        kind=pl.first("benefit_type" if is_policy else "status"),
        clock=clock.first(),
        years_left=(pl.col("term") - clock).first() if is_policy else pl.lit(None, pl.Float64),
    )


def in_force_changes(before: pl.DataFrame, now: pl.DataFrame, limit: float) -> Iterator[Change]:
    """The rows that have gone, and the sizes of those that have stayed."""
    both = before.join(now, on="id", how="left", suffix="_now", maintain_order="left")
    years = abs(both.select((pl.col("clock_now") - pl.col("clock")).median()).item() or 0.0)
    stayed = pl.col("kind_now").is_not_null()
    due = both.filter(pl.col("years_left").fill_null(math.inf) > years + 1 / 12)
    if due.height and now.height < before.height:
        yield from _losses(due.select(stayed).to_series(), years, limit, now.height)
    alike = both.filter(pl.col("kind") == pl.col("kind_now"))
    old, new, noise = alike.select(
        pl.sum("size", "size_now"), noise=((pl.col("size_now") - pl.col("size")) ** 2).sum().sqrt()
    ).row(0)
    if old:
        rises = (1 + limit) * (1 + _YEARLY_RISE) ** years - 1 if new > old else 0.0
        # Ids that are only row numbers pair strangers, whose sizes differ by chance.
        chance = min(3 * noise / old, (_PLAINLY_RESCALED - 1) if new > old else 1 / 3)
        yield Change("the amounts of the rows in both", old, new, max(rises, chance))
    elif not both.select(stayed.any()).item() and before["size"].sum():
        means = (float(each["size"].sum()) / each.height for each in (before, now))
        yield Change("the mean amount", next(means), next(means), 2 / 3)


def _losses(stayed: pl.Series, years: float, limit: float, rows_now: int) -> Iterator[Change]:
    count, exits = stayed.len(), 1 - (1 - _YEARLY_EXITS) ** years
    few = min(2 / math.sqrt(count), 0.5)
    if not stayed.any():  # every id is new, so only the rows can be counted
        yield Change("rows", count, min(rows_now, count), limit + exits + few)
        return
    yield Change("rows still there", count, float(stayed.sum()), max(limit, few) + exits)
    # Honest exits are scattered through a file, and a cut takes them all from one place.
    runs = stayed.rle().struct.unnest().filter(~pl.col("value"))
    longest = runs.select(pl.max("len")).item() or 0
    yield Change("rows, counting only the longest run lost,", count, count - longest, 10 / count)
