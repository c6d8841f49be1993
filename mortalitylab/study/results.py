"""What a run gives back."""

from dataclasses import dataclass
from pathlib import Path

import polars as pl

from mortalitylab.warehouse.reading import query


@dataclass(frozen=True, eq=False, repr=False)
class Results:
    """One run's results as Polars frames, with the warehouse's names and columns."""

    folder: Path
    run_id: int
    summary: str
    warnings: tuple[str, ...]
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

    def sql(self, text: str) -> pl.DataFrame:
        """A read-only query on the warehouse as it is now, which also has `records` and `runs`."""
        return query(self.folder, text)

    def __repr__(self) -> str:
        return self.summary
