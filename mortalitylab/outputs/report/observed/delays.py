"""Late-reported deaths: A/E with and without them, and the triangle."""

from collections.abc import Iterator

import polars as pl

from mortalitylab.estimation.expected import actual_to_expected
from mortalitylab.estimation.measured import as_reported
from mortalitylab.outputs.report.blocks import Block, Table, Text, figures
from mortalitylab.outputs.report.stored import StoredRun

_PERIODS_SHOWN = 24
_LAGS_SHOWN = 12


def blocks(run: StoredRun) -> Iterator[Block]:
    """Nothing, unless the study has estimated the delay."""
    triangle = run.rows("reporting_delays")
    if triangle.is_empty():
        return
    share = pl.col("share_reported")
    late = run.rows("exposure").select((pl.col("events") * (1 / share - 1)).sum()).item()
    yield Text(
        f"About {late:,.0f} more {run.events.lower()} are still to be reported. Every table and "
        "A/E in this report allows for them, by scaling exposure to the share reported so far. "
        "The survival curves, and the summary's rates per 1,000, do not."
    )
    if (cells := run.rows("experience")).height:
        allowed, raw = (
            actual_to_expected(each, by="basis").to_dicts() for each in (cells, as_reported(cells))
        )
        rows = [
            [one["basis"], weight, figures(one[name], ".1%"), figures(other[name], ".1%")]
            for one, other in zip(allowed, raw, strict=True)
            for name, weight in (("ratio", "Count"), ("ratio_amount", "Amount"))
            if one.get(name) is not None
        ]
        headings = ["Basis", "By", "With late deaths", "As reported"]
        yield Table("A/E with and without the allowance", headings, rows, words=2, style="narrow")
    yield _triangle(triangle)


def _triangle(triangle: pl.DataFrame) -> Table:
    shares = dict(triangle["lag", "share_reported"].unique().rows())
    lags = sorted(shares)[: _LAGS_SHOWN + 1]
    shown = triangle.group_by("last_day", pl.col("lag").clip(upper_bound=_LAGS_SHOWN)).agg(
        pl.sum("events")
    )
    events = {(day, lag): count for day, lag, count in shown.rows()}
    days = sorted({day for day, _ in events})[-_PERIODS_SHOWN:]
    rows = [[str(day), *(figures(events.get((day, lag))) for lag in lags)] for day in days]
    rows.append(["Share reported by then", *(figures(shares[lag], ".1%") for lag in lags)])
    return Table(
        "Deaths by the delay until their report, in periods",
        ["Period ending", *(f"{lag}{'+' * (lag == _LAGS_SHOWN)}" for lag in lags)],
        rows,
        "The latest periods. The warehouse's reporting_delays has the whole triangle.",
        style="dense summed",
    )
