"""The section on projection: how the models compare, and the forecast with its intervals."""

from collections.abc import Iterator
from functools import partial

import polars as pl

from mortalitylab.groups import GroupKey
from mortalitylab.outputs.report.blocks import Block, Cell, Table, between, figures, panels
from mortalitylab.outputs.report.stored import StoredRun


def blocks(run: StoredRun) -> Iterator[Block]:
    """A panel for each group that was projected."""
    if run.rows("projection_candidates").height:
        yield from panels(run, partial(_group, run))


def _group(run: StoredRun, key: GroupKey) -> Iterator[Block]:
    candidates = run.of(key, "projection_candidates")
    if candidates.is_empty():
        return
    rows: list[list[Cell]] = [
        [
            row["candidate"] + " (used)" * row["published"],
            *(figures(row[name]) for name in ("parameters", "aic", "bic", "holdout_deviance")),
            figures(row["holdout_ae"], ".1%"),
            figures(row["holdout_coverage"], ".0%"),
        ]
        for row in candidates.to_dicts()
    ]
    note = "Lower AIC, BIC and deviance are better."
    if held_out := max(candidates["holdout_years"].drop_nulls(), default=0):
        note += f" The back-test fits each model without the last {held_out} of the years."
    headings = ["Model", "Parameters", "AIC", "BIC", "Back-test deviance", "Back-test A/E"]
    yield Table("Projection models", [*headings, "Inside 95% interval"], rows, note)

    forecast = run.of(key, "rates_by_year").drop_nulls("q_total_low")
    last = forecast.filter(pl.col("year") == pl.max("year")).sort("age")
    if last.height:
        rows = [
            [
                str(row["age"]),
                figures(row["q"], ".5f"),
                between(row["q_low"], row["q_high"], ".5f"),
                between(row["q_total_low"], row["q_total_high"], ".5f"),
            ]
            for row in last.gather_every(max(last.height // 6, 1)).to_dicts()
        ]
        headings = ["Age", "q", "95% interval", "With parameter error"]
        yield Table(f"The forecast for {last['year'][0]}", headings, rows)
