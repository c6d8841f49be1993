"""A valued file under each of a study's scenarios."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, Protocol, runtime_checkable

import polars as pl

from mortalitylab.portfolios.books import Valued
from mortalitylab.valuation.scenarios import Scenario, scenario_totals

MEASURES = ("net_reserve", "best_estimate", "liability")


@runtime_checkable
class Shockable(Protocol):
    """What a book provides, so that scenarios can be run on it."""

    @property
    def usual_scenarios(self) -> Sequence[Scenario]:
        """The sensitivities to give when the user names none."""

    def shocked(self, validated: Any, valued: Valued, scenario: Scenario) -> Mapping[str, float]:
        """Each measure's total over the rows that were valued."""


def measures_of(values: pl.DataFrame) -> list[str]:
    """The measures that a file's values have."""
    return [name for name in MEASURES if name in values.columns and not values[name].has_nulls()]


def scenario_table(
    book: Shockable, validated: Any, valued: Valued, scenarios: Sequence[Scenario]
) -> pl.DataFrame:
    """The `scenarios` table of one file."""
    base = {name: float(valued.values[name].sum()) for name in measures_of(valued.values)}
    shocked = partial(book.shocked, validated, valued)
    return scenario_totals(base, shocked, scenarios or book.usual_scenarios)
