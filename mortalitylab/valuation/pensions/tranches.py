"""A scheme's tranches: the rules of each, and the columns that hold a member's part in it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Self

import polars as pl
from pydantic import Field, ValidationError, model_validator

from mortalitylab.groups import folded
from mortalitylab.mortality.arrays import Mask
from mortalitylab.options import describe_mistakes, suggest
from mortalitylab.valuation.pensions.rules import PensionRules, TrancheRules

TRANCHE = "tranche"
WHOLE_SCHEME = "all"  # the name of the one tranche of a scheme that lists none
# What a tranche reads from the member file. Its key of the same name may give another column.
OWN_COLUMNS = ("pension", "service", "salary", "past_earnings", "guarantee_left")
_OF_THE_MEMBER = ("married", "spouse_age_difference", "method", "exits_per_year")


@dataclass(frozen=True)
class Tranche:
    """`own_keys` are those that the tranche sets for itself."""

    name: str
    rules: TrancheRules
    own_keys: frozenset[str] = frozenset()

    def column(self, key: str) -> str | None:
        """The column of one of OWN_COLUMNS. A tranche that names one amount has not the other."""
        if key in ("pension", "service") and (self.rules.pension or self.rules.service):
            return getattr(self.rules, key)  # type: ignore[no-any-return]
        return getattr(self.rules, key) or key

    @property
    def columns(self) -> list[str]:
        """Every column that may differ between a member's rows."""
        named = [each.column for each in self.rules.from_columns.values()]
        return [*filter(None, map(self.column, OWN_COLUMNS)), *named]

    @property
    def named_columns(self) -> dict[str, str]:
        """The columns that the study names, by their keys."""
        own = {key: name for key in OWN_COLUMNS if (name := getattr(self.rules, key))}
        return own | {key: each.column for key, each in self.rules.from_columns.items()}

    def among(self, columns: Iterable[str], name: str) -> str:
        """What a column is called once each member has one row."""
        own = f"{name} of {self.name}"
        return own if own in columns else name


class SchemeRules(PensionRules):
    """The keys of a whole scheme."""

    tranches: dict[str, dict[str, Any]] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _check_tranches(self) -> Self:
        self.each_tranche()
        return self

    def each_tranche(self) -> list[Tranche]:
        """The tranches in the order listed, each with all its rules."""
        shared = {k: v for k, v in self.filled({}).items() if k in PensionRules.model_fields}
        if isinstance(shared.get("salary_scale"), str):  # a file, which is not yet read
            del shared["salary_scale"]
        found = []
        for name, keys in (self.tranches or {WHOLE_SCHEME: {}}).items():
            if common := [key for key in _OF_THE_MEMBER if key in keys]:
                raise ValueError(f"tranches.{name}: {common[0]} is the same for every tranche")
            try:
                rules = TrancheRules.model_validate(shared | keys)
            except ValidationError as error:
                mistakes = describe_mistakes(error).strip().replace("\n ", ";")
                raise ValueError(f"tranches.{name}: {mistakes}") from None
            found.append(Tranche(name, rules, frozenset(keys)))
        return found

    def comes_in_rows(self, columns: Iterable[str]) -> bool:
        """Whether a file with some columns has a row for each tranche of a member."""
        read = {(each.column("pension"), each.column("service")) for each in self.each_tranche()}
        return bool(self.tranches) and TRANCHE in columns and len(read) == 1


Fault = tuple[str, Mask, str]  # a field, the members in whom it is wrong, and why


def one_row_each(
    rows: pl.DataFrame, tranches: list[Tranche], alike: Iterable[str]
) -> tuple[pl.DataFrame, list[Fault]]:
    """From a row for each tranche to a row for each member, whose rows must agree in `alike`.

    A tranche's own columns become "pension of NAME" and so on. Any other column, which serves
    where a tranche's is blank, has the member's first value.
    """
    names, label = [each.name for each in tranches], pl.col(TRANCHE).cast(pl.String)
    spellings = (
        {folded(name): name for name in names} if len(set(map(folded, names))) == len(names) else {}
    )
    given = rows.select(label.drop_nulls().unique()).to_series()
    label = label.replace({each: spellings.get(folded(each), each) for each in given})
    is_known = label.is_in(names).fill_null(False)
    faults = {
        (TRANCHE, f"is not one of the study's tranches, {', '.join(names)}"): (~is_known).any(),
        ("id", "has more than one row for a tranche"): label.n_unique() < pl.len(),
    }
    for name in set(alike) & set(rows.columns):
        reason = "differs between the member's rows"
        faults[name, reason] = pl.col(name).drop_nulls().n_unique() > 1
    grouped = rows.group_by("id", maintain_order=True)
    wrong = grouped.agg(each.alias(f"{place}") for place, each in enumerate(faults.values()))
    wide = grouped.agg(pl.exclude(TRANCHE).drop_nulls().first(), label.filter(~is_known).first())
    for tranche in tranches:
        columns = {c: pl.col(c).alias(f"{c} of {tranche.name}") for c in tranche.columns}
        own = rows.filter(label == tranche.name).unique("id", keep="first")
        own = own.select("id", *(each for c, each in columns.items() if c in rows.columns))
        wide = wide.join(own, on="id", how="left", nulls_equal=True, maintain_order="left")
    return wide, [(f, wrong[f"{k}"].to_numpy(), why) for k, (f, why) in enumerate(faults)]


def misread_columns(tranches: list[Tranche], columns: list[str]) -> Iterator[str]:
    """Each way in which the tranches would count an amount twice, or miss it."""
    readers: dict[str, Tranche] = {}
    for tranche in tranches:
        for key, name in tranche.named_columns.items():
            if name not in columns:
                whose = f" of the tranche {tranche.name}" if key in tranche.own_keys else ""
                yield f"no column {name!r}, named by {key}{whose}. {suggest(name, columns)}"
        for key in ("pension", "past_earnings")[: 1 + (tranche.rules.pay == "career_average")]:
            name = tranche.among(columns, tranche.column(key) or "")
            other = readers.setdefault(name, tranche)
            if name in columns and other is not tranche:
                yield (
                    f"one column {name!r}, which the tranches {other.name} and {tranche.name} "
                    f"would both count. Give each its own `{key}` column, or add a column "
                    f"{TRANCHE!r} and a row for each tranche."
                )
