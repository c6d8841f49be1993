"""A table as a formatted workbook, with its provenance on a second sheet."""

import math
from collections.abc import Mapping, Sequence
from io import BytesIO
from pathlib import Path
from typing import Any

import polars as pl
from xlsxwriter import Workbook

from mortalitylab.errors import InputError
from mortalitylab.outputs.drafts import drafting

_Grid = tuple[list[str], list[list[Any]]]  # titles and rows

_MOST_ROWS = 2**20
_RATE = "0.000000"
_FORMATS = {"q": _RATE, "q_low": _RATE, "q_high": _RATE, "l": "#,##0.00", "e": "0.000"}
_MONEY = (
    "net_premium benefits net_reserve gross_reserve best_estimate ceded retained net_premiums "
    "gross_premiums expenses outgo ceded_benefits ceded_premiums retained_outgo total change "
    "amount basis_point_value liability normal_cost future_service liability_change"
)
_FORMATS |= dict.fromkeys(_MONEY.split(), "#,##0.00")


class _Exact(float):
    """XlsxWriter keeps 16 digits of a number, and a float can need 17 to come back the same."""

    def __format__(self, _: str) -> str:
        return repr(float(self)).upper()


def write_workbook(
    table: pl.DataFrame, provenance: Mapping[str, object], path: Path, *, by: Sequence[str] = ()
) -> None:
    """Write the table from A1 of the first sheet, whole or not at all. Text is never a formula.

    A select table is also laid out as a grid, on a third sheet, for each group of `by`.
    """
    is_select = {"age", "policy_year"} <= {*table.columns} and table["policy_year"].count()
    grids = {"select": _select_grid(table, by)} if is_select else {}
    write_sheets({"table": table}, path, provenance, grids)


def _select_grid(table: pl.DataFrame, by: Sequence[str]) -> _Grid:
    """A row for each issue age: each select year's q, then the ultimate q that follows them."""
    columns = zip(*(table[name] for name in (*by, "age", "policy_year", "q")), strict=True)
    rates = {(tuple(group), age, year): q for *group, age, year, q in columns}
    years = range(1, max(table["policy_year"].drop_nulls()) + 1)
    groups = dict.fromkeys(group for group, _, _ in rates)
    issued = sorted({age - year + 1 for _, age, year in rates if year})
    rows = [
        [*group, at, *select, rates.get((group, at + len(years), None)), at + len(years)]
        for group in groups
        for at in issued
        if {*(select := [rates.get((group, at + year - 1, year)) for year in years])} != {None}
    ]
    return [*by, "issue_age", *map(str, years), "ultimate", "attained_age"], rows


def write_sheets(
    sheets: Mapping[str, pl.DataFrame],
    path: Path,
    provenance: Mapping[str, object] | None = None,
    grids: Mapping[str, _Grid] | None = None,
) -> None:
    """The same for any number of frames, each on a sheet of its name, and then any `grids`."""
    for name, rows in sheets.items():
        if rows.height >= _MOST_ROWS:
            raise InputError(
                f"{path}: the {rows.height:,} rows of {name} do not fit in a workbook. Write a "
                ".csv or .parquet file."
            )
    content = BytesIO()
    with Workbook(content, {"in_memory": True}) as book:
        for name, rows in sheets.items():
            _add_sheet(book, name, rows.columns, rows.rows())
        if provenance is not None:
            _add_sheet(book, "provenance", ["item", "value"], list(provenance.items()))
        for name, (titles, cells) in (grids or {}).items():
            rates = {title: _RATE for title in titles if title.isdigit() or title == "ultimate"}
            _add_sheet(book, name, titles, cells, rates)
    with drafting(path) as draft:
        draft.write_bytes(content.getvalue())


def _add_sheet(
    book: Any,
    name: str,
    titles: Sequence[str],
    rows: Sequence[Sequence[Any]],
    formats: Mapping[str, str] = _FORMATS,
) -> None:
    sheet = book.add_worksheet(name)
    heading = book.add_format({"bold": True, "bottom": 1, "bg_color": "#DDE5F0"})
    for column, title in enumerate(titles):
        style = book.add_format(
            {"num_format": formats[title]}
            if title in formats
            else {"align": "left", "valign": "top", "text_wrap": name == "provenance"}
        )
        values: list[Any] = [title, *(row[column] for row in rows)]
        longest = max(len(value) for value in values if isinstance(value, str))
        sheet.set_column(column, column, min(max(longest + 4, 12), 100))
        for row, value in enumerate(values):
            if value is None:
                continue
            if type(value) in (int, float) and math.isfinite(value):
                refused = sheet.write_number(row, column, _Exact(value), style)
            else:
                refused = sheet.write_string(row, column, str(value), style if row else heading)
            if refused:
                raise InputError(f"Row {row + 1} of {title} does not fit in a workbook.")
    sheet.freeze_panes(1, 0)
    sheet.autofilter(0, 0, len(rows), len(titles) - 1)
