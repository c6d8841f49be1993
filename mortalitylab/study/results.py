"""What a run gives back."""

import html
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import polars as pl

from mortalitylab import display
from mortalitylab.groups import describe_group, split
from mortalitylab.outputs.report.page import REPORT_FILE
from mortalitylab.outputs.report.stored import CLOCKS, ULTIMATE, clock_of
from mortalitylab.warehouse.folder import Folder
from mortalitylab.warehouse.reading import query


class _ReleasedTables:
    """For editors to offer. Every other result table is an attribute too."""

    rejects: pl.DataFrame
    exposure: pl.DataFrame
    experience: pl.DataFrame
    actual_to_expected: pl.DataFrame
    risk_factors: pl.DataFrame
    state_probabilities: pl.DataFrame
    transition_rates: pl.DataFrame
    survival: pl.DataFrame
    crude_rates: pl.DataFrame
    fits: pl.DataFrame
    life_table: pl.DataFrame
    headline_expectancy: pl.DataFrame
    standard_rates: pl.DataFrame
    rates_by_year: pl.DataFrame
    checks: pl.DataFrame
    valuation: pl.DataFrame
    valuation_totals: pl.DataFrame
    valuation_cashflows: pl.DataFrame
    pension_liability: pl.DataFrame
    pension_totals: pl.DataFrame
    pension_cashflows: pl.DataFrame
    pension_sensitivities: pl.DataFrame
    intervals: pl.DataFrame


@dataclass(frozen=True, eq=False, repr=False)
class Results(_ReleasedTables):
    """One run's results. Each table of the warehouse is a Polars frame, under the same name."""

    _folder: Folder
    run_id: int
    summary: str
    warnings: tuple[str, ...]
    _tables: Mapping[str, pl.DataFrame]

    def __post_init__(self) -> None:
        vars(self).update(self._tables)

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> pl.DataFrame: ...

    @property
    def folder(self) -> Path:
        """The study's results folder."""
        return self._folder.path

    @property
    def report(self) -> Path:
        """This run's report."""
        return self._folder.run(self.run_id) / REPORT_FILE

    def plot(self) -> Any:
        """Each group's crude rates and intervals, with any graduated table, as a Plotly figure."""
        by = self.crude_rates.columns[: self.crude_rates.columns.index("age")]
        clock = clock_of(self.crude_rates)
        table_by = self.life_table.columns[: self.life_table.columns.index("age")]
        tables = split(self.life_table.filter(ULTIMATE), table_by)
        traces = []
        for colour, (key, rows) in enumerate(split(self.crude_rates, by)):
            name = f"{describe_group(by, key)}, " if by else ""
            x, q, low, high = rows[clock, "q", "q_low", "q_high"]
            traces.append(display.points(x, q, f"{name}crude", low=low, high=high, colour=colour))
            for own, table in tables:  # a model has several for each group
                if own[: len(by)] == key and table.height:
                    name = f"{describe_group(table_by, own)}, " if own else ""
                    x, q = table["age", "q"]
                    traces.append(display.line(x, q, f"{name}graduated", colour=colour))
        return display.figure(display.chart(traces, x=CLOCKS[clock], y="q", log=clock == "age"))

    def sql(self, text: str) -> pl.DataFrame:
        """A read-only query on the warehouse as it is now, which also has `records` and `runs`."""
        return query(self.folder, text)

    def __repr__(self) -> str:
        return self.summary

    def _repr_html_(self) -> str:
        text = "\n".join([self.summary, *(f"Warning: {note}" for note in self.warnings)])
        return f'<pre style="white-space:pre-wrap">{html.escape(text)}</pre>'
