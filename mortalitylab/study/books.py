"""A file to value, with its basis; and valuing it one table at a time."""

import datetime as dt
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Generic, Literal, NamedTuple, Protocol, Self, TypeVar

import polars as pl

from mortalitylab.errors import InputError, MortalityLabWarning
from mortalitylab.ingest.files import InputFile
from mortalitylab.ingest.holdings import Holdings
from mortalitylab.ingest.labels import ByColumns, GroupKey, describe_group, split
from mortalitylab.ingest.options import FileOptions
from mortalitylab.ingest.rejects import describe
from mortalitylab.ingest.scales import FROM_PROJECTION, Scales, read_improvement
from mortalitylab.ingest.tables import Table, TableSet, closed, read_tables
from mortalitylab.options import Interest, TableChoice


class BasisOptions(FileOptions):
    """What valuing any file takes."""

    interest: Interest
    date: dt.date | None = None
    table: TableChoice | None = None
    close_table: bool = False
    age_basis: Literal["exact", "last", "nearest"] | None = None
    improvement: Interest | dict[str, Interest] | None = None
    base_year: float | None = None

    def tables(self, setting: "Setting", key: str = "table") -> TableSet | None:
        """The tables that a key names."""
        if not (choice := getattr(self, key)):
            return None
        tables = read_tables(choice, setting.folder, setting.by)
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
        if choice == FROM_PROJECTION and key == "improvement" and setting.has_projection:
            return Scales(setting.by, {})
        return read_improvement(choice, setting.folder, setting.by)


@dataclass(frozen=True)
class Setting:
    """Where a file is being valued: in a study, or by a command."""

    folder: Path
    by: tuple[str, ...]
    max_rejected: float
    name_of: Callable[[str], str]  # from an option to the key or flag by which the user sets it
    has_projection: bool = False


@dataclass(frozen=True)
class Valued:
    """The values of a file's good rows, in its order, and the rows left out."""

    values: pl.DataFrame
    rejects: pl.DataFrame
    summaries: dict[str, pl.DataFrame] = field(default_factory=dict)  # by warehouse name


class _Outcome(Protocol):
    @property
    def values(self) -> pl.DataFrame: ...

    @property
    def problems(self) -> pl.DataFrame: ...


Outcome = TypeVar("Outcome", bound=_Outcome)


class Valuer(NamedTuple, Generic[Outcome]):
    """The columns that choose a row's tables, and what values the rows that share those."""

    columns: list[str]
    value_group: Callable[[GroupKey, pl.DataFrame], Outcome]


class ReadFile(Protocol):
    """A file that has been read, with the other files that its valuation needs."""

    @property
    def holdings(self) -> Holdings: ...

    @property
    def files(self) -> Sequence[InputFile]: ...


class Book(ReadFile, Protocol):
    """A study's file to value, which lacks only the study's own tables and forecast."""

    @property
    def options(self) -> BasisOptions: ...

    def improved_by(self, scales: Scales) -> Self: ...

    def valuer(self, validated: TableSet | None) -> Valuer[Any]: ...

    def value(self, validated: TableSet | None) -> Valued: ...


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


def lacking_a_table(
    rows: pl.DataFrame, columns: Sequence[str], tables: ByColumns[Any]
) -> pl.DataFrame:
    """The problems of those numbered rows whose `columns` choose no table."""
    known = "; ".join(describe_group(tables.by, key) for key in tables.tables)
    if not columns:
        return rows.clear().select("row", value=pl.lit(""), reason=pl.lit(""))
    keys = [key for key in rows.select(columns).unique().rows() if key in tables.tables]
    chosen = pl.DataFrame(keys, dict.fromkeys(columns, pl.String), orient="row")
    return rows.join(chosen, on=columns, how="anti").select(
        "row",
        value=pl.concat_str(columns, separator=", "),
        reason=pl.lit(f"has no table; there is one for {known}"),
    )


def value_by_group(
    holdings: Holdings,
    columns: Sequence[str],
    value_group: Callable[[GroupKey, pl.DataFrame], Outcome],
    setting: Setting,
) -> tuple[Valued, list[Outcome]]:
    """Value each group of rows, rejecting and naming those that cannot be valued."""
    labels = holdings.label_columns
    values, problems, outcomes = [], [], []
    holdings.enforce_limit(setting.max_rejected, setting.name_of("max_rejected"))
    for key, rows in split(holdings.numbered, columns):
        with warnings.catch_warnings():
            # The library's warning counts within a group; ours names lines of the file.
            warnings.filterwarnings("ignore", ".*could not be valued", MortalityLabWarning)
            outcomes.append(value_group(key, rows))
        faults = outcomes[-1].problems
        problems.append(faults.with_columns(rows["row"][faults["row"]]))
        valued = outcomes[-1].values.hstack(rows.select("row", *labels))
        values.append(valued.join(problems[-1], on="row", how="anti"))
    holdings = holdings.rejecting(pl.concat(problems))
    holdings.enforce_limit(setting.max_rejected, setting.name_of("max_rejected"))
    if holdings.rejects.height:
        warnings.warn(
            f"Rows of {holdings.name} that are not valued, and so in no total: "
            f"{holdings.rejects.height:,}.\n{describe(holdings.rejects)}",
            MortalityLabWarning,
            stacklevel=3,
        )
    frame = pl.concat(values).sort("row").select("id", *labels, pl.exclude("id", "row", *labels))
    return Valued(holdings.named(frame), holdings.rejects), outcomes


def warn_of_basis(name: str, ages: str | None, table: Table) -> None:
    """Warn if ages of one known basis are about to be used on a table of another."""
    if ages and table.age_basis and ages != table.age_basis:
        warnings.warn(
            f"{name} has {ages} ages, and is valued on a table of {table.age_basis} ages.",
            MortalityLabWarning,
            stacklevel=3,
        )
