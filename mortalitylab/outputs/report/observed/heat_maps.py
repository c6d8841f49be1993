"""Two-way tables as heat maps."""

import math
from collections.abc import Iterator

import polars as pl

from mortalitylab import display
from mortalitylab.groups import GroupKey, split
from mortalitylab.outputs.report.blocks import Figure
from mortalitylab.outputs.report.graduation.residuals import fitted_ages
from mortalitylab.outputs.report.stored import CLOCKS, ULTIMATE, StoredRun


def heat_maps(run: StoredRun, key: GroupKey) -> Iterator[Figure]:
    """Each as a share of one year's rates: age would otherwise be all that showed."""
    table = run.of(key, "life_table")
    select = table.filter(~ULTIMATE)
    if select.height and (ages := fitted_ages(run, key)):
        select = select.filter(pl.col("age").is_between(*ages))
        yield _heat_map(
            "Select rates", select, "policy_year", table.filter(ULTIMATE), "the ultimate"
        )
    for (model,), rows in reversed(split(run.of(key, "rates_by_year"), ["model"])):  # past first
        title, first = "Smoothed rates" if model == "whittaker" else "Forecast", min(rows["year"])
        yield _heat_map(title, rows, "year", rows.filter(year=first), f"the {first}")


def _heat_map(title: str, rows: pl.DataFrame, clock: str, base: pl.DataFrame, of: str) -> Figure:
    shares = rows.join(base.select("age", base="q"), on="age").select(
        "age", clock, share=(100 * pl.col("q") / pl.col("base")).round(1)
    )
    found = {(age, at): share for age, at, share in shares.rows()}
    ages, times = (sorted(set(shares[name])) for name in ("age", clock))
    grid = ([found.get((age, at)) for age in ages] for at in times)
    chart = display.chart([display.heat_map(ages, times, grid, "%")], x="Age", y=CLOCKS[clock])
    chart["layout"]["yaxis"] |= {"separatethousands": False, "dtick": math.ceil(len(times) / 10)}
    return Figure(f"{title}, as a percentage of {of} rates", chart, style="short")
