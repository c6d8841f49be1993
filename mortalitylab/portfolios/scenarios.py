"""A valued file under each of a study's scenarios."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, Protocol, runtime_checkable

import polars as pl

from mortalitylab.diagnostics import Diagnostics
from mortalitylab.ingest.records.in_force import InForceFile
from mortalitylab.portfolios.books import Valued
from mortalitylab.portfolios.policies import PolicyBook
from mortalitylab.valuation.scenarios import Scenario, scenario_totals

MEASURES = ("net_reserve", "best_estimate", "liability")


@runtime_checkable
class Shockable(Protocol):
    """The methods that a book needs for scenarios to be run on it."""

    @property
    def in_force(self) -> InForceFile: ...

    @property
    def usual_scenarios(self) -> Sequence[Scenario]:
        """The sensitivities to give when the user names none."""

    def shocked(self, validated: Any, valued: Valued, scenario: Scenario) -> Mapping[str, float]:
        """Each measure's total over the rows that were valued."""


def measures_of(values: pl.DataFrame) -> list[str]:
    """The measures that a file's values have."""
    return [name for name in MEASURES if name in values.columns and not values[name].has_nulls()]


def own_columns(values: pl.DataFrame, labels: Sequence[str]) -> pl.DataFrame:
    """Some values without the user's columns, and with ours under their own names."""
    theirs = {label.casefold() for label in labels}
    kept = (each for each in values if each.name.casefold() not in theirs)
    return pl.DataFrame([each.alias(each.name.rstrip("_")) for each in kept])


def stress_tables(
    book: Any,
    validated: Any,
    valued: Valued,
    scenarios: Sequence[Scenario],
    capital: bool,
    diagnostics: Diagnostics,
) -> dict[str, pl.DataFrame]:
    """The `scenarios` of a book that can be shocked, and its `capital` if that is asked for."""
    if not isinstance(book, Shockable):
        return {}
    values = own_columns(valued.values, book.in_force.labels)
    base = {name: float(values[name].sum()) for name in measures_of(values)}
    shocked = partial(book.shocked, validated, valued)
    tables = {"scenarios": scenario_totals(base, shocked, scenarios or book.usual_scenarios)}
    moved = tables["scenarios"].filter(pl.col("change") != 0)["scenario"]
    if idle := [repr(each.name) for each in scenarios if each.changes and each.name not in moved]:
        diagnostics.note(
            "scenario_has_no_effect",
            f"These scenarios change nothing in the totals of {book.in_force.name}, whose basis "
            f"lacks what they shock: {', '.join(idle)}.",
        )
    if capital and isinstance(book, PolicyBook):
        tables["capital"] = book.capital(valued)
    return tables
