"""The section on rates: crude under graduated and standard, residuals, and two-way tables."""

import math
from collections.abc import Iterator
from functools import cache, partial

import numpy as np
import polars as pl

from mortalitylab import display
from mortalitylab.groups import GroupKey, split
from mortalitylab.outputs.report.blocks import FEW, Block, Figure, Grid, Text, panels
from mortalitylab.outputs.report.graduation.residuals import (
    against_table,
    fitted_ages,
    residual_chart,
    scaled_by,
    second_clock,
)
from mortalitylab.outputs.report.observed.heat_maps import heat_maps
from mortalitylab.outputs.report.stored import CLOCKS, ULTIMATE, StoredRun, clock_of

_GRADUATED, _MIXED = 0, 5  # places in the palette
_STANDARDS = (1, 2, 3, 4)
_NAMES = {None: "Graduated", "policy_year": "Graduated, ultimate", "year": "Graduated, last year"}
_LEAST_RATE = 1e-6


def blocks(run: StoredRun) -> Iterator[Block]:
    """A panel for each group; with many groups, every one's chart in small as well."""
    run = run.by_table
    has_tables = bool(run.groups("life_table"))
    weight = run.scope["weight"]
    text = f"Points are crude rates by {weight}, with 95% intervals."
    if run.is_of_deaths and (run.rows("crude_rates")["q"] == 0).any():
        text += " A triangle marks the top of the interval at an age with no deaths."
    if has_tables:
        text += (
            " The graduated curve is solid over the shaded ages, where it was fitted to the data, "
            "and dashed where it is extended; its band is a 95% interval. Residuals of a good fit "
            "scatter about zero, with one in twenty beyond \N{PLUS-MINUS SIGN}2."
        )
    if has_tables and scaled_by(run):
        text += f" At every age the curve is the standard table's, scaled by {scaled_by(run)}."
    if run.study["expected"]:
        text += " An expected basis is drawn as it applies to this exposure."
    yield Text(text)
    fitted, scale = cache(partial(against_table, run)), _log_scale(run)
    chart_of = cache(lambda key: _rates(run, key, fitted(key), scale))

    def panel(key: GroupKey) -> Iterator[Block]:
        yield Figure("", chart_of(key), style="tall")
        if fitted(key).height:
            yield Figure("", residual_chart(run, key, fitted(key), chart_of(key)), style="strip")
        yield from heat_maps(run, key)

    yield from panels(run, panel, across=2)
    if len(run.detailed) > FEW:
        small = [Figure(run.name(key), chart_of(key), style="small") for key in run.detailed]
        yield Grid(small, 4, "Side by side")


def _rates(
    run: StoredRun, key: GroupKey, fitted: pl.DataFrame, scale: dict[str, object]
) -> display.Chart:
    crude = run.of(key, "crude_rates").drop_nulls("q")
    clock = clock_of(crude)
    table = run.of(key, "life_table").filter(ULTIMATE, pl.col("q") > 0)
    ages, other_clock = fitted_ages(run, key), second_clock(run, key)
    traces = list(_graduated(table, ages, _NAMES[other_clock])) if table.height else []
    if fitted.height and other_clock:
        q = -np.expm1(-(fitted["expected"] / fitted["exposure"]).to_numpy())
        traces.append(display.line(fitted["age"], q, "Graduated, on this exposure", colour=_MIXED))
    for number, (name, rows) in enumerate(_standards(run, key, clock)):
        dash = ("dot", "dashdot", "longdash")[number % 3]
        colour = _STANDARDS[number % len(_STANDARDS)]
        traces.append(display.line(rows[clock], rows["q"], name, colour=colour, dash=dash))
    traces += _crude(crude, run.is_of_deaths, display.GREY if table.height else 0)

    title = "q (log scale)" if run.is_of_deaths else f"Rate of {run.scope['decrement']}"
    chart = display.chart(traces, x=CLOCKS[clock], y=title, log=run.is_of_deaths)
    layout = chart["layout"]
    layout["margin"]["l"] = 72  # the same for the residuals below
    along = [*crude[clock], *table["age"]] or [0]
    layout["xaxis"]["range"] = [min(along) - 0.8, max(along) + 0.8]
    if max(along) - min(along) < 8:
        layout["xaxis"]["dtick"] = 1
    if ages:
        layout["shapes"] = [_shading(ages)]
    if not run.is_of_deaths:
        layout["yaxis"] |= {"rangemode": "tozero", "tickformat": "~%", "hoverformat": ".2%"}
    else:
        layout["yaxis"] |= scale
        # Mortality rises with age, which leaves this corner free.
        layout["legend"] = {
            "x": 1,
            "y": 0.02,
            "xanchor": "right",
            "bgcolor": "rgba(255,255,255,0.6)",
            "font": {"size": 11},
        }
    return chart


def _log_scale(run: StoredRun) -> dict[str, object]:
    """One for every group, set by the rates: an interval may reach far below them all."""
    rates = pl.concat([run.rows(table)["q"] for table in ("crude_rates", "life_table")])
    levels = rates.filter((rates > 0) & rates.is_finite()).to_numpy()
    if not levels.size:
        return {}
    low = math.log10(min(max(levels.min() / 2, _LEAST_RATE), 0.1))
    high = math.log10(min(3 * levels.max(), 1.3 * max(levels.max(), 1)))
    return {"range": [low, max(high, low + 1)], "dtick": 1 if high - low > 2 else "D2"}


def _crude(rates: pl.DataFrame, on_log_scale: bool, colour: int | str) -> Iterator[display.Trace]:
    clock = clock_of(rates)
    is_drawn = (pl.col("q") > 0) | (not on_log_scale)
    x, q, low, high = rates.filter(is_drawn)[clock, "q", "q_low", "q_high"]
    points = display.points(x, q, "Crude", low=low, high=high, colour=colour)
    points["marker"]["size"] = 4.5 if on_log_scale else 6
    yield points
    if (none := rates.filter(~is_drawn)).height:
        marks = display.points(none[clock], none["q_high"], "No deaths", colour=colour)
        marks["marker"] |= {"symbol": "triangle-down-open", "size": 5}
        yield marks


def _graduated(
    table: pl.DataFrame, ages: tuple[int, int] | None, name: str
) -> Iterator[display.Trace]:
    yield display.band(table["age"], table["q_low"], table["q_high"], colour=_GRADUATED)
    first, last = ages or (math.inf, -math.inf)
    inside = table.filter(pl.col("age").is_between(first, last))
    yield display.line(inside["age"], inside["q"], name, colour=_GRADUATED)
    outside = table.select(
        "age", q=pl.when(~pl.col("age").is_between(first, last, "none")).then("q")
    )
    yield display.line(outside["age"], outside["q"], "Extended", colour=_GRADUATED, dash="5px,3px")


def _shading(ages: tuple[int, int]) -> dict[str, object]:
    place = {"x0": ages[0] - 0.5, "x1": ages[1] + 0.5, "y0": 0, "y1": 1, "yref": "paper"}
    style = {"fillcolor": display.shade(_GRADUATED, 0.06), "line": {"width": 0}, "layer": "below"}
    return {"type": "rect", **place, **style}


def _standards(run: StoredRun, key: GroupKey, clock: str) -> Iterator[tuple[str, pl.DataFrame]]:
    """Each basis's rates as its expected events imply them, and the graduation's own standard."""
    if run.study["expected"]:
        exact = not run.uses_initial_exposure
        exposure = f"{'central' if exact else 'initial'}_exposure{run.weight}"
        rate = pl.sum(f"expected_events{run.weight}") / pl.sum(exposure)
        cells = run.of(key, "experience").drop_nulls("expected_events")
        rates = cells.group_by("basis", clock).agg(q=1 - (-rate).exp() if exact else rate)
        for (basis,), rows in split(rates.sort(clock), ["basis"]):
            yield basis, rows
    if (standard := run.of(key, "standard_rates")).height:
        options = run.study["graduation"]
        source = options["standard"] or options["below"]
        yield f"Standard ({source})" if isinstance(source, str) else "Standard", standard
