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
    """The results of one run of a study, as `run_study` returns them.

    Each result table of the warehouse is an attribute of the same name, which holds this run's
    rows as a Polars frame. A table that the study does not produce has no rows. The study's `by`
    columns come first in each. docs/warehouse.md lists the tables, and `mortalitylab sql RESULTS`
    describes them.

    Attributes
    ----------
    run_id : int
        The run's number in the results folder, counting from 1.
    summary : str
        The text that `mortalitylab run` prints.
    warnings : tuple of str
        The findings that need action. `diagnostics` has the notes as well.
    exposure : polars.DataFrame
        Events and exposure by group, factor, age, policy year and calendar year.
    crude_rates : polars.DataFrame
        The observed rates `q`, with 95% intervals from `q_low` to `q_high`.
    life_table : polars.DataFrame
        The graduated table: `age`, `policy_year` (null for ultimate rates), `q`, `q_low`,
        `q_high`, survivors `l` and life expectancy `e`.
    actual_to_expected : polars.DataFrame
        Actual and expected events on each `[[expected]]` basis.
    checks : polars.DataFrame
        Each validation check, with its `name`, `statistic`, `p_value`, `outcome` and `detail`.
    diagnostics : polars.DataFrame
        Every error, warning and note, with its `code`, `severity` and `message`.
    rejects : polars.DataFrame
        The input rows that were rejected, with the file, line and reason.
    valuation, pension_liability : polars.DataFrame
        The values of each policy, and of each member of the pension scheme.
    """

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
        """The path of the study's results folder, which holds the warehouse."""
        return self._folder.path

    @property
    def report(self) -> Path:
        """The path of this run's HTML report."""
        return self._folder.run(self.run_id) / REPORT_FILE

    def plot(self) -> Any:
        """Plot each group's crude rates and their 95% intervals, with any graduated table.

        Returns
        -------
        plotly.graph_objects.Figure
            Rates by age on a logarithmic scale or, in a study of lapses, by policy year.
        """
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
        """Run a read-only SQL query on the study's warehouse.

        The query sees the warehouse as it is now, so a name such as `life_table` gives the latest
        published run, which may not be this one. `history.life_table` has every run, by `run_id`.

        Parameters
        ----------
        text : str
            One query in DuckDB's SQL. Besides the result tables, it may read `records` and `runs`.

        Returns
        -------
        polars.DataFrame
            The rows and columns that the query selects.

        Raises
        ------
        InputError
            If the query is not valid, or would change anything.
        """
        return query(self.folder, text)

    def __repr__(self) -> str:
        return self.summary

    def _repr_html_(self) -> str:
        text = "\n".join([self.summary, *(f"Warning: {note}" for note in self.warnings)])
        return f'<pre style="white-space:pre-wrap">{html.escape(text)}</pre>'
