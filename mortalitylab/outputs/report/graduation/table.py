"""The section that prints each table."""

import calendar
import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import polars as pl

from mortalitylab.graduation.options import CLOSING_AGE
from mortalitylab.groups import GroupKey
from mortalitylab.outputs.report.blocks import FEW, MANY, Block, Grid, Table, Text, figures, panels
from mortalitylab.outputs.report.graduation.residuals import fitted_ages
from mortalitylab.outputs.report.stored import CLOCKS, ULTIMATE, StoredRun, clock_of

_ACROSS = 3
_AGE_STEP = 5
_POLICY_YEARS = (1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 15, 20, 25)
_AGES = {
    "exact": "Ages are exact, from birthday to birthday.",
    "last": "Ages are policy ages, from the age last birthday at issue.",
    "nearest": "Ages are policy ages, from the age nearest birthday at issue.",
}


def blocks(run: StoredRun) -> Iterator[Block]:
    """Every ultimate rate and an extract of any select rates; with no table, the crude rates."""
    run = run.by_table
    if run.facts["failure"]:
        yield Text("This run failed validation. Do not use these rates.", "alarm")
    if (rows := run.rows("life_table")).height:
        basis, year = rows["age_basis", "base_year"].row(0)
        yield Text(
            "q is the probability of dying within the year, with its 95% interval, and e is the "
            f"complete period expectation of life. {_AGES.get(basis, '')} "
            + (f"The rates are as of {_month_of(year)}. " if year else "")
            + "A star marks an age that is extended, and not fitted to the data."
        )
        if "override" in rows["source"]:
            yield Text("A dagger marks an ultimate rate that an override has set.")
        if len(run.detailed) > FEW:
            yield _side_by_side(run)
        if len(run.detailed) > MANY:
            yield Text("Every fifth age is given here. The warehouse's life_table has them all.")
    yield from panels(run, partial(_rates, run))


def _rates(run: StoredRun, key: GroupKey) -> Iterator[Block]:
    ultimate = _ultimate(run, key)
    rows = [
        [f"{age}{star}", *(figures(q, ".6f") for q in rates), figures(e, ".2f")]
        for age, (star, e, *rates) in ultimate.items()
        if len(run.detailed) <= MANY or age % _AGE_STEP == 0
    ]
    if rows:
        yield _in_columns("", ["Age", "q", "Low", "High", "e"], rows)
        yield from _select(run.of(key, "life_table"))
    crude = run.of(key, "crude_rates")
    clock = clock_of(crude)
    headings = [CLOCKS[clock], "q", "Low", "High", run.events]
    if ultimate and len(run.detailed) > MANY:
        return
    rows = [
        [str(at), *(figures(q, ".6f") for q in rates), figures(events)]
        for at, events, *rates in crude[clock, "events", "q", "q_low", "q_high"].rows()
    ]
    title = f"Crude rates by {run.scope['weight']}, with 95% intervals"
    if ultimate:
        yield Table(title, headings, rows, style="dense narrow", folded=True)
    elif rows:
        yield _in_columns(title, headings, rows)


def _ultimate(run: StoredRun, key: GroupKey) -> dict[int, list[Any]]:
    """By age: a star if it is extended, e, q and the ends of q's interval."""
    first, last = fitted_ages(run, key) or (0, -1)
    rows = run.of(key, "life_table").filter(ULTIMATE)
    return {
        age: ["\N{DAGGER}" if source == "override" else "" if first <= age <= last else "*", *rest]
        for age, source, *rest in rows["age", "source", "e", "q", "q_low", "q_high"].rows()
    }


def _in_columns(title: str, headings: list[str], rows: list[list[str]]) -> Grid:
    size = math.ceil(len(rows) / _ACROSS)
    parts = (rows[at : at + size] for at in range(0, len(rows), size))
    return Grid([Table("", headings, part, style="dense rates") for part in parts], _ACROSS, title)


def _select(table: pl.DataFrame) -> Iterator[Table]:
    select = table.filter(~ULTIMATE)["age", "policy_year", "q"].rows()
    rates = {(age - year + 1, year): q for age, year, q in select}
    years = sorted({year for _, year in rates}.intersection(_POLICY_YEARS))
    if issue_ages := sorted({age for age, _ in rates if age % _AGE_STEP == 0}):
        yield Table(
            "Select rates by policy year",
            ["Issue age", *map(str, years)],
            [
                [str(age), *(figures(rates.get((age, year)), ".5f") for year in years)]
                for age in issue_ages
            ],
            "An extract: the warehouse's life_table has every one. The rates above are ultimate.",
            style="dense narrow" if len(years) < 6 else "dense",
        )


def _side_by_side(run: StoredRun) -> Table:
    tables = {
        key: {
            age: figures(q, ".5f") + star
            for age, (star, _, q, *_) in rates.items()
            if age % 10 == 0
        }
        for key in run.detailed
        if (rates := _ultimate(run, key))
    }
    ages = sorted({age for rates in tables.values() for age in rates if age < CLOSING_AGE})
    rows = [[*key, *(rates.get(age, "") for age in ages)] for key, rates in tables.items()]
    headings = [*run.by, *map(str, ages)]
    return Table("q at every tenth age", headings, rows, words=len(run.by), style="dense")


def _month_of(year: float) -> str:
    """A whole number is a calendar year, and any other a moment."""
    month = calendar.month_name[1 + int(year % 1 * 12)] if year % 1 else ""
    return f"{month} {int(year)}".strip()
