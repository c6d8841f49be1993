"""The [data] and [study] sections: which rows are read, and what is observed of them."""

import datetime as dt
import math
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, PrivateAttr, Strict, model_validator

from mortalitylab.groups import normal_name
from mortalitylab.ingest.parsing.derived import Formula, band_formula
from mortalitylab.ingest.parsing.fields import label_columns
from mortalitylab.ingest.parsing.formats import Format
from mortalitylab.ingest.sources.grids import bare_name
from mortalitylab.options import Options, refuse_unknown_keys
from mortalitylab.warehouse.columns import RESERVED_NAMES

Kind = Literal["census", "spells", "grouped"]
Unit = Literal["years", "months", "weeks", "days"]


def _as_list(given: object) -> object:
    return given if isinstance(given, list | tuple) else [given]


Names = Annotated[tuple[str, ...], BeforeValidator(_as_list)]
StatusValues = Annotated[tuple[bool | int | str, ...], BeforeValidator(_as_list)]


def _checked_band(band: dict[str, Any]) -> dict[str, Any]:
    refuse_unknown_keys(band, ("column", "from"))
    starts = band.get("from")
    are_numbers = isinstance(starts, list | tuple) and all(
        type(each) in (int, float) and math.isfinite(each) for each in starts
    )
    if not (isinstance(band.get("column"), str) and are_numbers and starts):
        raise ValueError('write a band as { column = "face", from = [0, 100000, 250000] }')
    if list(starts) != sorted(set(starts)):
        raise ValueError(f"from must be in rising order, and {starts} is not")
    return band


class FileOptions(Format):
    """What every input file takes."""

    columns: dict[str, str] = Field(default_factory=dict)
    derive: dict[str, str] = Field(default_factory=dict)
    bands: dict[str, Annotated[dict[str, Any], AfterValidator(_checked_band)]] = Field(
        default_factory=dict
    )
    _census_keys: dict[str, Any] = PrivateAttr(default_factory=dict)

    def inherit(self, census_keys: dict[str, Any]) -> Self:
        """Take a census's `columns`, `derive` and `bands`, to make labels that the file lacks."""
        self._census_keys = census_keys
        return self

    def formulas(self, section: str) -> list[Formula]:
        """The formulas of `derive` and `bands`, with their keys under a section such as `data`."""
        derived = [Formula(n, f"{section}.derive.{n}", text) for n, text in self.derive.items()]
        return derived + [
            Formula(name, f"{section}.bands.{name}", band_formula(band["column"], band["from"]))
            for name, band in self.bands.items()
        ]

    @model_validator(mode="after")
    def _names_differ(self) -> Self:
        names = [bare_name(name) for name in (*self.derive, *self.bands)]
        for name, bare in zip((*self.derive, *self.bands), names, strict=True):
            if not bare or names.count(bare) > 1:
                raise ValueError(f"{name!r} in derive or bands needs a name of its own")
        return self


class EventFileOptions(FileOptions):
    """`data.deaths` or `data.transactions`: a path, or a table with the path and how to read it."""

    path: str


def _as_file(given: object) -> object:
    return {"path": given} if isinstance(given, str) else given


class DataOptions(FileOptions):
    """The [data] section."""

    path: str
    kind: Kind | None = None
    exposure: Literal["central", "initial"] | None = None
    status: dict[str, StatusValues] = Field(default_factory=dict)
    where: str | None = None
    max_rejected: float = Field(default=0.01, ge=0, le=1)
    snapshot_date: str | None = None
    extract_date: dt.date | None = None
    keep: bool = False
    deaths: Annotated[EventFileOptions, BeforeValidator(_as_file)] | None = None
    transactions: Annotated[EventFileOptions, BeforeValidator(_as_file)] | None = None
    grace_days: int | None = Field(default=None, ge=0, le=366)
    duplicates: Literal["reject", "merge"] = "reject"
    units: dict[Literal["entry_age", "exit_age", "follow_up", "time_in_force"], Unit] = Field(
        default_factory=dict
    )


def is_other_decrement(section: dict[str, object]) -> bool:
    """Whether a [study] section, not yet checked, is of some exit other than death."""
    return str(section.get("decrement", "death")).lower() != "death"


def _as_periods(given: object) -> object:
    if not isinstance(given, list | tuple) or not all(
        isinstance(each, list | tuple) and len(each) == 2 for each in given
    ):
        raise ValueError("give each period's first and last day, as in [[2020-03-01, 2021-09-30]]")
    return given


class Scope(Options):
    """The [study] section."""

    start: dt.date | None = None
    end: dt.date | None = None
    exclude_years: tuple[int, ...] = ()
    exclude: Annotated[tuple[tuple[dt.date, dt.date], ...], BeforeValidator(_as_periods)] = ()
    year_weights: dict[Annotated[int, Strict(False)], Annotated[float, Field(gt=0, le=1)]] = Field(
        default_factory=dict
    )
    late_reporting: bool = False
    by: Names = ()
    factors: Names = ()
    decrement: Annotated[str, AfterValidator(str.lower)] = "death"
    age: Literal["birthday", "policy"] | None = None
    age_basis: Literal["last", "nearest"] = "last"
    policy_years: bool = False
    method: Literal["exact", "annual", "distributed", "product_limit"] = "exact"
    weight: Literal["count", "amount"] = "count"
    count_exit_day: bool = False
    from_age: float | None = Field(default=None, ge=0)

    @property
    def labels(self) -> tuple[str, ...]:
        """The user's own columns: those of `by`, then the factors."""
        return self.by + self.factors

    @property
    def label_names(self) -> dict[str, str]:
        """The user's name for each label, by its staged name."""
        return dict(zip(label_columns(len(self.labels)), self.labels, strict=True))

    @model_validator(mode="before")
    @classmethod
    def _method_for_decrement(cls, given: object) -> object:
        """Exits other than death gather on premium dates, so no even force describes them."""
        if isinstance(given, dict) and is_other_decrement(given):
            return {"method": "product_limit"} | given
        return given

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.start and self.end and self.start > self.end:
            raise ValueError(f"start ({self.start}) is after end ({self.end})")
        if self.end and self.end.year > 2999:
            raise ValueError(f"end ({self.end}) must be the last day that the data observes")
        for first, last in self.exclude:
            if first > last:
                raise ValueError(f"exclude has a period from {first} to the earlier day {last}")
        if self.decrement == "active":
            raise ValueError("decrement must be a cause of exit, such as 'death' or 'lapse'")
        names = [normal_name(label) for label in self.labels]
        for label, name in zip(self.labels, names, strict=True):
            if names.count(name) > 1:
                raise ValueError(f"{label!r} is named twice in by and factors")
            if name in RESERVED_NAMES:
                raise ValueError(
                    f"{label!r} is one of mortalitylab's own column names. Rename it: put "
                    f'columns = {{ {name}_group = "{label}" }} under [data], '
                    f'and use "{name}_group" here'
                )
        return self

    @property
    def has_exclusions(self) -> bool:
        """Whether `exclude` or `exclude_years` is set."""
        return bool(self.exclude or self.exclude_years)

    @property
    def excluded_years(self) -> list[int]:
        """The calendar years that `exclude_years` or `exclude` touches, for data in whole years."""
        touched = (range(first.year, last.year + 1) for first, last in self.exclude)
        return sorted(set(self.exclude_years).union(*touched))

    def windows(self) -> list[tuple[dt.date, dt.date]]:
        """The unbroken stretches that a dated study observes: first day, and day after the last."""
        if self.end is None:
            return []
        first, day = self.start or dt.date(1000, 1, 1), dt.timedelta(days=1)
        years = [year for year in self.exclude_years if first.year <= year <= self.end.year]
        gaps = [*self.exclude, *((dt.date(year, 1, 1), dt.date(year, 12, 31)) for year in years)]
        stretches = []
        for opens, last in sorted(gap for gap in gaps if gap[0] <= self.end):
            stretches.append((first, opens))
            first = max(first, min(last, self.end) + day)
        stretches.append((first, self.end + day))
        return [(first, after) for first, after in stretches if first < after]
