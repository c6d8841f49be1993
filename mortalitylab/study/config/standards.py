"""The tables from outside a study that it compares with, or builds on."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Self

from pydantic import Field, model_validator

from mortalitylab.diagnostics import Diagnostics
from mortalitylab.errors import InputError
from mortalitylab.graduation.options import GraduationOptions
from mortalitylab.ingest.options import Names, Scope
from mortalitylab.ingest.sources.lookup import Sources
from mortalitylab.ingest.tables.improvement import Scales, read_improvement
from mortalitylab.ingest.tables.read import Table, TableSet, read_tables
from mortalitylab.options import Options, ScaleChoice, TableChoice


class ExpectedOptions(Options):
    """One [[expected]] basis."""

    name: str = Field(min_length=1)
    table: TableChoice | None = None
    rates: tuple[Annotated[float, Field(ge=0, lt=1)], ...] = ()
    by: Names = ()
    multiple: float = Field(default=1, gt=0)
    improvement: ScaleChoice | None = None
    base_year: float | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if bool(self.table) == bool(self.rates):
            raise ValueError("give a table, or rates by policy year, and not both")
        if self.rates and (self.improvement is not None or self.by):
            raise ValueError("improvement and by go with a table")
        if self.base_year and self.improvement is None:
            raise ValueError("base_year goes with improvement")
        return self


@dataclass(frozen=True)
class ExpectedBasis:
    """An expected basis, read."""

    options: ExpectedOptions
    tables: TableSet | None
    scales: Scales | None


@dataclass(frozen=True)
class Standards:
    """`for_graduation` is by the key of [graduation] that names each."""

    for_graduation: Mapping[str, TableSet]
    bases: Sequence[ExpectedBasis]


def read_standards(
    scope: Scope,
    graduation: GraduationOptions | None,
    expected: Sequence[ExpectedOptions],
    sources: Sources,
) -> Standards:
    """Read each table, and make sure that the study's columns can choose among its groups."""

    def read(key: str, choice: TableChoice, by: tuple[str, ...], usable: Sequence[str]) -> TableSet:
        tables = read_tables(choice, sources, by)
        if missing := set(tables.by) - set(usable):
            raise InputError(f"{key} is by {', '.join(sorted(missing))}, and the study is not.")
        return tables

    bases = []
    for basis in expected:
        by = basis.by or scope.by
        tables = (
            read(f"The basis {basis.name!r}", basis.table, by, scope.labels)
            if basis.table
            else None
        )
        scales = (
            None if basis.improvement is None else read_improvement(basis.improvement, sources, by)
        )
        bases.append(ExpectedBasis(basis, tables, scales))
    for_graduation = {
        key: read(f"graduation.{key}", choice, scope.by, scope.by)
        for key in ("below", "standard")
        if (choice := getattr(graduation, key, None))
    }
    if graduation and graduation.needs_standard and "standard" not in for_graduation:
        for_graduation["standard"] = _only_basis(bases, scope)
    return Standards(for_graduation, bases)


def _only_basis(bases: Sequence[ExpectedBasis], scope: Scope) -> TableSet:
    """The standard of a graduation that names none: the one expected table, with its multiple."""
    reason = "there is not just one expected table"
    if len(bases) == 1 and (tables := bases[0].tables):
        if bases[0].scales:
            reason = "the expected one has improvement, and so other rates in each year"
        elif not set(tables.by) <= set(scope.by):
            reason = "the expected one is chosen by a factor, and not by study.by"
        else:
            multiple = bases[0].options.multiple
            scaled = {key: table.scaled(multiple) for key, table in tables.tables.items()}
            return replace(tables, tables=scaled)
    raise InputError(f"This graduation needs graduation.standard, since {reason}.")


def suited(
    table: Table, name: str, age_basis: str, has_policy_years: bool, diagnostics: Diagnostics
) -> Table:
    """A table as the study's cells can use it, with a warning where it is not quite theirs."""
    if table.age_basis not in (None, age_basis):
        diagnostics.warn(
            "age_basis_differs",
            f"{name} is on {table.age_basis} ages and the study on {age_basis} ages. They are "
            "matched by number, so its rates can be half a year of age out.",
        )
    ultimate: Table = getattr(table, "ultimate", table)
    if ultimate is not table and not has_policy_years:
        diagnostics.warn(
            "ultimate_rates_used",
            f"{name} is a select table and the cells have no policy years, so its ultimate rates "
            "are used. A census with issue dates gives them with study.policy_years = true.",
        )
        return ultimate
    return table
