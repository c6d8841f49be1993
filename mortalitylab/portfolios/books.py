"""A file to value, with its basis; and valuing it one table at a time."""

import datetime as dt
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol, Self

import polars as pl

from mortalitylab.diagnostics import Diagnostics
from mortalitylab.errors import InputError
from mortalitylab.groups import GroupKey, split
from mortalitylab.ingest.options import FileOptions
from mortalitylab.ingest.parsing.rejects import warn_of_rejects
from mortalitylab.ingest.records.in_force import InForceFile
from mortalitylab.ingest.sources.lookup import Sources
from mortalitylab.ingest.tables.improvement import FROM_PROJECTION, Scales, read_improvement
from mortalitylab.ingest.tables.read import Table, TableSet, closed, read_tables
from mortalitylab.mortality.generational import GenerationalTable
from mortalitylab.mortality.model import AgeBasis
from mortalitylab.mortality.stack import Stack
from mortalitylab.options import Interest, ScaleChoice, TableChoice


class BasisOptions(FileOptions):
    """What valuing any file takes."""

    interest: Interest
    date: dt.date | None = None
    table: TableChoice | None = None
    close_table: bool = False
    age_basis: AgeBasis | None = None
    improvement: ScaleChoice | None = None
    base_year: float | None = None

    def tables(self, setting: "Setting", key: str = "table") -> TableSet | None:
        """The tables that a key names."""
        if not (choice := getattr(self, key)):
            return None
        tables = read_tables(choice, setting.sources, setting.by)
        return closed(tables) if self.close_table else tables

    def scales(self, setting: "Setting", key: str = "improvement") -> Scales | None:
        """The scales that a key names. Those of a projection not yet fitted are a stand-in."""
        choice = getattr(self, key)
        if choice is None:
            if key == "improvement" and self.base_year:
                raise InputError(f"base_year goes with {setting.name_of(key)}.")
            return None
        if self.date is None:
            raise InputError(f"{key} needs a valuation date. Set {setting.name_of('date')}.")
        if choice == FROM_PROJECTION:
            if key == "improvement" and setting.has_projection:
                return Scales(setting.by, {})
            raise InputError(
                f"{key} cannot be {choice!r} here: only the improvement of a study with a "
                "[projection] can. Name the improvement.csv of one of its runs instead."
            )
        return read_improvement(choice, setting.sources, setting.by)

    def improved(self, table: Any, scale: Any, diagnostics: Diagnostics) -> Any:
        """A table, or each of a stack, carried on by cohort if there is a scale."""
        if scale is None or self.date is None:
            return table
        if isinstance(table, Stack):
            return Stack([self.improved(each, scale, diagnostics) for each in table.tables])
        # One table that lacks a year, such as a spouse's, makes the user set it for them all.
        if self.base_year and table.base_year and abs(self.base_year - table.base_year) >= 1:
            diagnostics.warn(
                "base_year_overridden",
                f"The table {table.name} is for {table.base_year:.1f}, but base_year has it "
                f"improved from {self.base_year:g}. That key applies to every table of the basis.",
            )
        return GenerationalTable(table, scale, year=self.date, base_year=self.base_year)


@dataclass(frozen=True)
class Setting:
    """Where a file is being valued: in a study, or by a command."""

    sources: Sources
    by: tuple[str, ...]
    max_rejected: float
    name_of: Callable[[str], str]  # from an option to the key or flag by which the user sets it
    has_projection: bool = False

    def enforce_limit(self, in_force: InForceFile) -> None:
        """Stop if too much of a file has been rejected."""
        try:
            in_force.enforce_limit(self.max_rejected, self.name_of("max_rejected"))
        except InputError as error:
            if not in_force.rejects["reason"].str.contains("below the first age").any():
                raise
            raise InputError(
                f"{error}\nLives younger than the table are better valued than left out. A study's "
                "graduation.below gives its table younger ages, and members can have a "
                "pre_retirement_table."
            ) from error


class Outcome(Protocol):
    """The library's results for some rows."""

    @property
    def values(self) -> pl.DataFrame: ...

    @property
    def problems(self) -> pl.DataFrame: ...


class ValuedGroup(NamedTuple):
    """The rows that share their tables, and what valuing them gave."""

    key: GroupKey
    rows: pl.DataFrame
    outcome: Any


@dataclass(frozen=True)
class Valued:
    """The values of a file's good rows, in its order, and the rows left out."""

    values: pl.DataFrame
    rejects: pl.DataFrame
    summaries: dict[str, pl.DataFrame] = field(default_factory=dict)  # by warehouse name
    parts: Sequence[ValuedGroup] = ()


class ReadFile(Protocol):
    """A file that has been read, with the other files that its valuation needs."""

    @property
    def in_force(self) -> InForceFile: ...

    def value(self, validated: TableSet | None, diagnostics: Diagnostics) -> Valued: ...


class Book(ReadFile, Protocol):
    """A study's file to value, which lacks only the study's own tables and forecast."""

    @property
    def options(self) -> BasisOptions: ...

    def improved_by(self, scales: Scales) -> Self: ...

    def models(
        self, validated: TableSet | None, key: GroupKey, diagnostics: Diagnostics
    ) -> list[Any]:
        """The mortality that the rows of one part follow."""

    def value_part(
        self,
        validated: TableSet | None,
        key: GroupKey,
        rows: pl.DataFrame,
        diagnostics: Diagnostics,
    ) -> Any:
        """The library's results for some rows of one part."""


def valued_totals(outcomes: Sequence[Any], keys: list[str], noun: str) -> list[pl.DataFrame]:
    """Each outcome's totals. Rows left out are counted once, in the rejects, and so not here."""
    return [
        each.totals(keys)
        .with_columns(pl.col(noun) - pl.col("not_valued"))
        .filter(pl.col(noun) > 0)
        .drop("not_valued")
        for each in outcomes
    ]


def summed_flows(outcomes: Sequence[Any], labels: list[str]) -> pl.DataFrame:
    """The outcomes' cash flows, added up."""
    flows = [each.cashflows(labels).rename({"year": "projection_year"}) for each in outcomes]
    return added(flows, [*labels, "projection_year"])


def added(frames: list[pl.DataFrame], keys: list[str]) -> pl.DataFrame:
    """Sums by key. One that would leave out a null is null."""
    each = pl.exclude(keys)
    return (
        pl.concat(frames).group_by(keys).agg(pl.when(~each.has_nulls()).then(each.sum())).sort(keys)
    )


def issue_age(column: str, basis: str | None) -> pl.Expr:
    """An exact age that dates gave, on an age basis."""
    exact = pl.col(column)
    return {"last": exact.floor(), "nearest": (exact + 0.5).floor()}.get(basis or "exact", exact)


def value_by_group(
    in_force: InForceFile,
    lacking: list[pl.DataFrame],
    columns: Sequence[str],
    value_part: Callable[[GroupKey, pl.DataFrame, Diagnostics], Outcome],
    setting: Setting,
    diagnostics: Diagnostics,
) -> Valued:
    """Value each group of rows, rejecting those `lacking` a table or that cannot be valued."""
    in_force = in_force.rejecting(pl.concat(lacking).unique("row", keep="first"))
    setting.enforce_limit(in_force)
    labels, values, problems, parts = in_force.label_columns, [], [], []
    for key, rows in _split(in_force.numbered, columns):
        found = Diagnostics()
        outcome = value_part(key, rows, found)
        # The library counts the rows left out of a group; we name the file's lines, below.
        diagnostics.extend(each for each in found if each.code != "rows_not_valued")
        parts.append(ValuedGroup(key, rows, outcome))
        faults = outcome.problems
        problems.append(faults.with_columns(rows["row"][faults["row"]]))
        valued = outcome.values.hstack(rows.select("row", *labels))
        values.append(valued.join(problems[-1], on="row", how="anti") if faults.height else valued)
    in_force = in_force.rejecting(pl.concat(problems))
    setting.enforce_limit(in_force)
    if in_force.rejects.height:
        warn_of_rejects(
            "rows_not_valued",
            f"Rows of {in_force.name} that are not valued, and so in no total: "
            f"{in_force.rejects.height:,}.",
            in_force.rejects,
            diagnostics,
        )
    frame = pl.concat(values).sort("row").select("id", *labels, pl.exclude("id", "row", *labels))
    return Valued(in_force.named(frame), in_force.rejects, parts=parts)


def _split(rows: pl.DataFrame, columns: Sequence[str]) -> list[tuple[GroupKey, pl.DataFrame]]:
    """Most optional columns are empty, and are quicker to make again than to divide."""
    empty = [s for s in rows if s.null_count() == len(s) and s.name not in columns]
    blanks = {series.name: pl.lit(None, series.dtype) for series in empty}
    return [(key, part.with_columns(**blanks)) for key, part in split(rows.drop(blanks), columns)]


def warn_of_basis(name: str, ages: str | None, table: Table, diagnostics: Diagnostics) -> None:
    """Warn if ages of one known basis are about to be used on a table of another."""
    if ages and table.age_basis and ages != table.age_basis:
        diagnostics.warn(
            "age_basis_differs",
            f"{name} has {ages} ages, and is valued on a table of {table.age_basis} ages.",
        )


def valuation_date(sections: Mapping[str, Any], name: str) -> Any:
    """The date of one of a study's sections: its own, or else that of [valuation]."""
    own, shared = (dict(sections.get(each) or {}).get("date") for each in (name, "valuation"))
    return own or shared
