"""The section on monitoring: A/E across runs, and this run's tests for drift."""

from collections.abc import Iterator
from typing import Any

import polars as pl

from mortalitylab import display
from mortalitylab.estimation.expected import actual_to_expected
from mortalitylab.outputs.report.blocks import (
    Block,
    Figure,
    Noted,
    Table,
    Text,
    between,
    figures,
    level_line,
)
from mortalitylab.outputs.report.stored import StoredRun
from mortalitylab.warehouse.schema import Catalogue

_MOST_ROWS = 40


def blocks(run: StoredRun) -> Iterator[Block]:
    """A chart for each basis that has a tolerance or an earlier run, then the tests."""
    tests = run.rows("monitoring")
    if tests.height:
        yield Text(
            "A basis has drifted when A/E is beyond its tolerance and the interval does not hold "
            "100%. These intervals are wider than usual, so that the chance of any false alarm in "
            "five years of monthly runs is at most 5%."
        )
    for basis in run.study["expected"]:
        name, tolerance = basis["name"], basis.get("tolerance")
        rows = _watched(run) if tolerance is not None else _unwatched(run)
        rows = rows.filter(basis=name).drop_nulls("ae").sort("run_id")
        if rows.height > (tolerance is None):
            bars = "the test's intervals" if tolerance is not None else "95% intervals, by count"
            yield Figure(f"A/E against {name} across runs, with {bars}", _chart(rows, tolerance))
    if tests.height:
        yield _table(run, tests)


def _until(run: StoredRun) -> str:
    """The condition for this run and those published before it."""
    earlier = f"FROM history.runs WHERE status = 'published' AND run_id < {run.run_id}"
    return f"(run_id = {run.run_id} OR run_id IN (SELECT run_id {earlier}))"


def _columns(run: StoredRun, table: str, *names: str) -> str:
    stored = Catalogue(run.fetch)[f"history.{table}"]
    return ", ".join(["run_id", *(f'"{stored.own_column(name)}" AS {name}' for name in names)])


def _watched(run: StoredRun) -> pl.DataFrame:
    """The whole study's tests, which expect more events than any one group's."""
    columns = _columns(
        run, "monitoring", "basis", "from_year", "expected_events", "ae", "ae_low", "ae_high"
    )
    rows = run.fetch(f"SELECT {columns} FROM history.monitoring WHERE {_until(run)}")
    return rows.sort("expected_events").unique(["run_id", "basis", "from_year"], keep="last")


def _unwatched(run: StoredRun) -> pl.DataFrame:
    rows = run.fetch(
        "SELECT run_id, basis AS name, events, expected_events FROM history.actual_to_expected "
        f"WHERE factor_name = 'all' AND {_until(run)}"
    )
    return (
        actual_to_expected(rows, by=["run_id", "name"])
        .rename(lambda name: {"name": "basis"}.get(name, name.replace("ratio", "ae")))
        .with_columns(from_year=None)
    )


def _chart(rows: pl.DataFrame, tolerance: float | None) -> display.Chart:
    is_new = pl.col("from_year").is_not_null()
    periods = {
        "The whole window": rows.filter(~is_new),
        "Years with new experience": rows.filter(is_new),
    }
    traces = [
        display.points(
            own["run_id"].cast(pl.String),
            own["ae"].round(4),
            name if rows["from_year"].count() else None,
            low=own["ae_low"].round(4),
            high=own["ae_high"].round(4),
            colour=colour,
        )
        for colour, (name, own) in enumerate(periods.items())
        if own.height
    ]
    chart = display.chart(traces, x="Run", y="A/E")
    layout, shapes = chart["layout"], [level_line(1)]
    if tolerance:
        band = {"y0": 1 - tolerance, "y1": 1 + tolerance, "fillcolor": display.shade(0, 0.1)}
        shapes.append(level_line(1) | band | {"type": "rect", "line": {"width": 0}})
    layout["yaxis"] |= {"tickformat": ",.0%"}
    layout["xaxis"] |= {"type": "category", "nticks": 13}
    layout |= {"shapes": shapes, "scattermode": "group", "scattergap": 0.8}
    return chart


def _table(run: StoredRun, tests: pl.DataFrame) -> Table:
    rows: list[dict[str, Any]] = [
        row
        for row in tests.sort("drifted", descending=True, maintain_order=True).to_dicts()
        if tuple(row[key] for key in run.keys) not in run.thin_groups
    ]
    return Table(
        "Tests for drift",
        ["Basis", "Group", "Years", "Actual", "Expected", "A/E", "Interval", "Tolerance", ""],
        [
            [
                Noted(row["basis"], row["version"] or ""),
                run.name_in(row),
                f"From {row['from_year']}" if row["from_year"] else "All",
                figures(row["events"]),
                figures(row["expected_events"], ",.1f"),
                figures(row["ae"], ".1%"),
                between(row["ae_low"], row["ae_high"], ".0%"),
                figures(row["tolerance"], ".1%"),
                Noted("Drifted", outcome="fail")
                if row["drifted"]
                else Noted("No drift", outcome="pass"),
            ]
            for row in rows[:_MOST_ROWS]
        ],
        ("A/E is by amount. " if run.weight else "")
        + ("The rest are in the warehouse's monitoring." if len(rows) > _MOST_ROWS else ""),
        words=3,
    )
