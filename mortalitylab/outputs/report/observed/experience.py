"""The section on experience: actual against expected, and the regressions on risk factors."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import polars as pl

from mortalitylab import display
from mortalitylab.estimation.expected import actual_to_expected
from mortalitylab.groups import GroupKey, split
from mortalitylab.outputs.report.blocks import (
    MANY,
    Block,
    Cell,
    Figure,
    Grid,
    Table,
    Text,
    between,
    figures,
    level_line,
    panels,
    spans,
)
from mortalitylab.outputs.report.stored import BLANK, CLOCKS, StoredRun
from mortalitylab.outputs.report.thin_levels import HIDDEN, among, thin_levels

_MOST_LEVELS = 25


def blocks(run: StoredRun) -> Iterator[Block]:
    """Each basis over the whole study, then each group by its clocks, then the regressions."""
    if run.study["expected"]:
        yield Text(
            f"A/E is actual {run.events.lower()} over those that a basis expects. Where an "
            "interval lies clear of the line at 100%, chance is unlikely to explain the difference."
        )
        for basis in run.study["expected"]:
            yield _whole_study(run, basis["name"])
        yield from panels(run, partial(_by_clock, run))
    risks, cells = run.rows("risk_factors"), run.rows("exposure")
    tests = risks.filter(model="log_rank")
    effects = without_thin_levels(
        run, risks.filter(pl.col("model") != "log_rank"), cells, covered=False
    )
    yield from _regressions(pl.concat([effects, tests]))


def ratios_against(run: StoredRun, basis: str) -> tuple[pl.DataFrame, list[str]]:
    """A/E over the whole study, and at each level of each label; with notes on what is left out."""
    cells = run.rows("experience").filter(basis=basis)
    overall = actual_to_expected(cells)
    parts = [overall.with_columns(factor_name=pl.lit("All"), factor_level=pl.lit(""))]
    notes = []
    for label, column in run.labels.items():
        thin, cover = thin_levels(run.rows("exposure"), column)
        pool = "Small levels" if not cover else f"{cover[0] or BLANK}, with small levels"
        level = pl.when(among(column, thin + cover)).then(pl.lit(pool)).otherwise(column)
        rows = actual_to_expected(cells, by=level.alias("factor_level"))
        if thin and HIDDEN not in notes:
            notes.append(HIDDEN)
        if rows.height > _MOST_LEVELS:
            notes.append(f"Of {rows.height:,} values of {label}, the largest are shown.")
            rows = rows.top_k(_MOST_LEVELS, by="expected_events").sort("factor_level")
        parts.append(
            rows.with_columns(pl.col("factor_level").fill_null(BLANK), factor_name=pl.lit(label))
        )
    if left_out := overall["events_left_out"].item():
        notes.append(f"{run.events} left out, as the basis has no rate for them: {left_out:,.0f}.")
    return pl.concat(parts, how="diagonal").rename(lambda name: name.replace("ratio", "ae")), notes


def _whole_study(run: StoredRun, basis: str) -> Table:
    ratios, notes = ratios_against(run, basis)
    return Table(
        f"Against {basis}",
        *_columns(ratios, drawn=True),
        " ".join(notes),
        words=2,
        style="dense" if ratios.height > MANY else "",
    )


def _columns(ratios: pl.DataFrame, drawn: bool) -> tuple[list[str], list[list[Cell]]]:
    """The headings and rows of a table of A/E: with its intervals drawn, or its credibility."""
    headings, rows, last = ["", "", "Actual", "Expected"], [], None
    for name, level, actual, expected in ratios[
        "factor_name", "factor_level", "events", "expected_events"
    ].rows():
        cells: list[Cell] = [name if name != last else "", level or ""]
        rows.append([*cells, figures(actual), figures(expected, ",.1f")])
        last = name
    for weight, title in (("", "A/E"), ("_amount", "By amount")):
        if weight and not (f"ae{weight}" in ratios and ratios[f"ae{weight}"].count()):
            continue
        estimates: list[Any] = ratios[f"ae{weight}", f"ae{weight}_low", f"ae{weight}_high"].rows()
        headings += [title, "95% interval", "" if drawn else "Credibility"]
        extra = (
            spans(estimates, 1)
            if drawn
            else [figures(z, ".2f") for z in ratios[f"credibility{weight}"]]
        )
        for row, (ratio, low, high), cell in zip(rows, estimates, extra, strict=True):
            row += [figures(ratio, ".1%"), between(low, high, ".0%"), cell]
    return headings, rows


def without_thin_levels(
    run: StoredRun, rows: pl.DataFrame, cells: pl.DataFrame, *, covered: bool
) -> pl.DataFrame:
    """Rows by `factor_name` and `factor_level`, less those of the cells' thin levels."""
    shown = set(rows["factor_name"])
    for label, column in run.labels.items():
        thin, cover = thin_levels(cells, column) if label in shown else ([], [])
        if hidden := thin + cover * covered:
            hidden += [BLANK] * (None in hidden)
            rows = rows.filter(~((pl.col("factor_name") == label) & among("factor_level", hidden)))
    return rows


def _by_clock(run: StoredRun, key: GroupKey) -> Iterator[Block]:
    found, cells = run.of(key, "actual_to_expected"), run.of(key, "exposure")
    for (basis,), ratios in split(without_thin_levels(run, found, cells, covered=True), ["basis"]):
        charts = [
            Figure(f"{basis}, by {title.lower()}", _chart(rows, title), style="short")
            for clock, title in CLOCKS.items()
            if (rows := ratios.filter(factor_name=clock).drop_nulls(["ae", "factor_level"])).height
        ]
        if charts:
            yield Grid(charts, len(charts))
        # The charts hold the clocks; with many groups, their figures too would swell the file.
        if len(run.detailed) > MANY:
            ratios = ratios.filter(~pl.col("factor_name").is_in(list(CLOCKS)))
        ratios = ratios.filter(pl.int_range(pl.len()).over("factor_name") < 4 * _MOST_LEVELS)
        title = f"The figures against {basis}, by each factor and with credibility"
        yield Table(title, *_columns(ratios, drawn=False), words=2, style="dense", folded=True)


def _chart(rows: pl.DataFrame, title: str) -> display.Chart:
    weights = {"ae": "By count"} | ({"ae_amount": "By amount"} if rows["ae_amount"].count() else {})
    traces = [
        display.points(
            rows["factor_level"],
            rows[ae].round(4),
            name if len(weights) > 1 else None,
            low=rows[f"{ae}_low"].round(4),
            high=rows[f"{ae}_high"].round(4),
            colour=colour,
        )
        for colour, (ae, name) in enumerate(weights.items())
    ]
    traces[-1]["marker"]["symbol"] = "diamond" if len(traces) > 1 else "circle"
    chart = display.chart(traces, x=title, y="A/E")
    layout = chart["layout"]
    # A level with next to nothing expected would otherwise set the scale.
    solid = rows.filter(pl.col("expected_events") >= 1)
    solid = solid if solid.height else rows
    top = min(max(solid["ae_high"]), 2 * max(solid["ae"]))
    highest = [point for ae in weights for point in solid[ae].drop_nulls()]
    layout["yaxis"] |= {"range": [0, 1.05 * max(1.2, top, *highest)], "tickformat": ",.0%"}
    layout["xaxis"] |= {"type": "category", "nticks": 7}
    layout |= {"shapes": [level_line(1)], "scattermode": "group", "scattergap": 0.4}
    return chart


def _regressions(found: pl.DataFrame) -> Iterator[Table]:
    for (model, basis), rows in split(found, ["model", "basis"]):
        if model == "log_rank":
            tests = [
                [name, figures(statistic, ",.2f"), _chance(p)]
                for name, statistic, p in rows["factor_name", "statistic", "p_value"].rows()
            ]
            note = "A small p says that the levels of a factor differ, ignoring the other factors."
            yield Table(
                "Log-rank tests", ["Factor", "Chi-square", "p"], tests, note, style="narrow"
            )
            continue
        rows = rows.drop_nulls("reference_level")
        risks: list[Any] = rows["relative_risk", "relative_risk_low", "relative_risk_high"].rows()
        names = rows["factor_name", "factor_level", "reference_level"].rows()
        yield Table(
            f"Relative risks: Poisson regression against {basis}"
            if basis
            else "Relative risks: Cox regression",
            ["Factor", "Level", "Against", "Relative risk", "95% interval", "", "p"],
            [
                [*name, figures(risk, ",.3f"), between(low, high, ",.3f"), span, _chance(p)]
                for name, (risk, low, high), span, p in zip(
                    names, risks, spans(risks, 1), rows["p_value"], strict=True
                )
            ],
            "Each allows for age and the other factors. The line is at 1: no difference.",
            words=3,
            style="dense" if rows.height > MANY else "",
        )


def _chance(p: float | None) -> str:
    return "< 0.001" if p is not None and p < 0.001 else figures(p, ".3f")
