"""Why a reserve or a pension liability moved between two runs.

The later run's business is valued on the earlier basis, then with the later mortality. With the
two runs' own totals, that gives three steps, which sum to the whole change.
"""

import itertools
from pathlib import Path
from typing import Any

import polars as pl

from mortalitylab.diagnostics import Diagnostics
from mortalitylab.errors import InputError
from mortalitylab.ingest.options import FileOptions
from mortalitylab.study.history.kept_books import SECTIONS, Section, kept_book
from mortalitylab.valuation.pensions.membership import TABLE_NAMES

_BUSINESS_KEYS = {
    *FileOptions.model_fields,
    "policies",
    "members",
    "date",
    "age_basis",
    "assets",
    "inherited",
}
_MORTALITY_KEYS = {
    *TABLE_NAMES,
    *(
        "second_table",
        "spouse_by",
        "improvement",
        "spouse_improvement",
        "base_year",
        "close_table",
        "multiple",
        "margin",
    ),
}


def attribute(before: Path, after: Path) -> tuple[list[dict[str, Any]], list[str]]:
    """From two runs' folders, the steps in each total, and notes on what could not be split."""
    rows: list[dict[str, Any]] = []
    notes: list[str] = []
    for section in SECTIONS:
        paths = [section.values_file(run) for run in (before, after)]
        if not all(path.exists() for path in paths):
            if any(path.exists() for path in paths):
                notes.append(f"Only one of the runs has a {section.table}.")
            continue
        first, last = section.values(before), section.values(after)
        try:
            between = [_revalue(section, before, after, mortality) for mortality in (before, after)]
        except InputError as error:
            notes.append(f"The change in {section.table} cannot be split: {error}")
            between = []
        if between and (missing := max(last.join(v, on="id", how="anti").height for v in between)):
            notes.append(
                f"Rows of {section.table} that the earlier basis cannot value, and that count "
                f"wholly as a change in business: {missing:,}."
            )
        for measure in section.measures:
            if not first[measure].has_nulls() and not last[measure].has_nulls():
                rows.append(_steps(measure, first, between, last))
    return rows, notes


def _steps(
    measure: str, first: pl.DataFrame, between: list[pl.DataFrame], last: pl.DataFrame
) -> dict[str, Any]:
    totals, values = [float(last[measure].sum())], last.select("id", measure)
    for earlier in reversed(between):
        values = values.update(earlier.select("id", measure), on="id")
        totals.insert(0, float(values[measure].sum()))
    totals.insert(0, float(first[measure].sum()))
    causes = ("business", "mortality", "assumptions")
    changes = [later - earlier for earlier, later in itertools.pairwise(totals)]
    parts = dict(zip(causes, changes, strict=True)) if between else dict.fromkeys(causes)
    return {"measure": measure, "before": totals[0], **parts, "after": totals[-1]}


def _revalue(section: Section, before: Path, after: Path, mortality: Path) -> pl.DataFrame:
    """The later business, on the earlier assumptions and the mortality of either run."""
    old, new, deaths = (section.keys(run) for run in (before, after, mortality))
    keys = (
        {key: old[key] for key in old.keys() - _BUSINESS_KEYS - _MORTALITY_KEYS}
        | {key: new[key] for key in new.keys() & _BUSINESS_KEYS}
        | {key: deaths[key] for key in deaths.keys() & _MORTALITY_KEYS}
    )
    book, tables = kept_book(mortality, section, keys)
    return book.value(tables, Diagnostics()).values  # the runs have warned of their own rows
