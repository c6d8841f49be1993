"""A file to value, with its basis; and valuing it one table at a time."""

import datetime as dt
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol, Self

import polars as pl
from pydantic import model_validator

from mortalitylab.diagnostics import Diagnostics
from mortalitylab.errors import InputError
from mortalitylab.groups import GroupKey, split
from mortalitylab.ingest.options import FileOptions
from mortalitylab.ingest.parsing.rejects import warn_of_rejects
from mortalitylab.ingest.records.in_force import InForceFile
from mortalitylab.ingest.sources.lookup import Sources
from mortalitylab.ingest.tables.improvement import FROM_PROJECTION, Scales
from mortalitylab.ingest.tables.read import TableSet
from mortalitylab.mortality.model import AgeBasis
from mortalitylab.options import BasisKeys, Interest, TableChoice
from mortalitylab.portfolios.basis import MortalityBasis, read_basis


class BasisOptions(FileOptions, BasisKeys):
    """What valuing any file takes."""

    interest: Interest
    date: dt.date | None = None
    table: TableChoice | None = None
    close_table: bool = False
    age_basis: AgeBasis | None = None

    @model_validator(mode="before")
    @classmethod
    def _take_a_profit_tests_name(cls, given: Any) -> Any:
        if isinstance(given, dict) and "multiple" not in given:
            return {"multiple" if k == "mortality_multiple" else k: v for k, v in given.items()}
        return given

    def basis(
        self, setting: "Setting", key: str = "table", improvement: str = "improvement"
    ) -> MortalityBasis:
        """The basis of the tables that one key names, with the scales that another does."""
        scales = getattr(self, improvement)
        if scales is None and self.base_year:
            raise InputError(f"base_year goes with {setting.name_of(improvement)}.")
        if scales is not None and self.date is None:
            raise InputError(
                f"{improvement} needs a valuation date. Set {setting.name_of('date')}."
            )
        if scales == FROM_PROJECTION and not (
            improvement == "improvement" and setting.has_projection
        ):
            raise InputError(
                f"{improvement} cannot be {scales!r} here: only the improvement of a study with a "
                "[projection] can. Name the improvement.csv of one of its runs instead."
            )
        return read_basis(
            setting.name_of(key),
            getattr(self, key),
            self.model_copy(update={"improvement": scales}),
            setting.sources,
            setting.by,
            base_year_key=setting.name_of("base_year"),
        )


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
            if "younger_than_the_table" not in in_force.rejects["code"]:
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
    def _problems(self) -> pl.DataFrame: ...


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

    @property
    def bases(self) -> Mapping[str, MortalityBasis]:
        """By the key that names their tables."""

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
        faults = outcome._problems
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
    left_out = [each for each in (in_force.rejects, in_force.ended) if each is not None]
    rejects = pl.concat(left_out, how="diagonal_relaxed").sort("file", "line")
    return Valued(in_force.named(frame), rejects, parts=parts)


def _split(rows: pl.DataFrame, columns: Sequence[str]) -> list[tuple[GroupKey, pl.DataFrame]]:
    """Most optional columns are empty, and are quicker to make again than to divide."""
    empty = [s for s in rows if s.null_count() == len(s) and s.name not in columns]
    blanks = {series.name: pl.lit(None, series.dtype) for series in empty}
    return [(key, part.with_columns(**blanks)) for key, part in split(rows.drop(blanks), columns)]


def with_forecast(bases: Mapping[str, MortalityBasis], scales: Scales) -> dict[str, MortalityBasis]:
    """The bases, with a projection's scales in place of their empty stand-in."""
    return {
        key: replace(each, scales=scales) if each.scales and not each.scales.every else each
        for key, each in bases.items()
    }


def valuation_date(sections: Mapping[str, Any], name: str) -> Any:
    """The date of one of a study's sections: its own, or else that of [valuation]."""
    own, shared = (dict(sections.get(each) or {}).get("date") for each in (name, "valuation"))
    return own or shared
