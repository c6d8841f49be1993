"""The tables from outside a study that it compares with, or builds on."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from mortalitylab.diagnostics import Diagnostics
from mortalitylab.errors import InputError
from mortalitylab.graduation.model.terms import factors_of, read_terms
from mortalitylab.graduation.options import GraduationOptions
from mortalitylab.groups import ByColumns
from mortalitylab.ingest.options import Names, Scope
from mortalitylab.ingest.sources.lookup import Sources
from mortalitylab.ingest.tables.improvement import FROM_PROJECTION
from mortalitylab.ingest.tables.lapses import read_lapse_rates
from mortalitylab.ingest.tables.margins import read_margins
from mortalitylab.ingest.tables.read import Table, origins_of
from mortalitylab.mortality.generational import GenerationalTable
from mortalitylab.mortality.margins import Margin
from mortalitylab.mortality.select import SelectTable
from mortalitylab.mortality.table import LifeTable
from mortalitylab.options import BasisKeys, TableChoice, suggest
from mortalitylab.portfolios.basis import Labels, MortalityBasis, read_basis


class ExpectedOptions(BasisKeys):
    """One [[expected]] basis."""

    name: str = Field(min_length=1)
    table: TableChoice | None = None
    rates: tuple[Annotated[float, Field(ge=0, lt=1)], ...] = ()
    by: Names = ()
    tolerance: float | None = Field(default=None, ge=0, lt=1)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if bool(self.table) == bool(self.rates):
            raise ValueError("give a table, or rates by policy year, and not both")
        if self.rates and (self.improvement is not None or self.by):
            raise ValueError("improvement and by go with a table")
        if self.rates and not isinstance(self.margin, float | None):
            raise ValueError("rates take one margin for all policy years: put any others in them")
        if self.improvement == FROM_PROJECTION:
            raise ValueError("improvement takes a rate or a file, such as a run's improvement.csv")
        if self.base_year and self.improvement is None:
            raise ValueError("base_year goes with improvement")
        return self


@dataclass(frozen=True)
class ExpectedBasis:
    """An expected basis, read. Rates by policy year are a table whose ages count from 0."""

    options: ExpectedOptions
    mortality: MortalityBasis


@dataclass(frozen=True)
class Standards:
    """`for_graduation` is by the key of [graduation] that names each: `standard` or `below`."""

    for_graduation: Mapping[str, MortalityBasis]
    bases: Sequence[ExpectedBasis]
    table_by: tuple[str, ...] = ()  # the columns that choose among the graduation's own tables
    margins: ByColumns[Margin] | None = None  # for those tables
    rule: Any = None  # what a regulator's method has read of its figures

    def tables_for(
        self, group: Labels, age_basis: str, base_year: float | None, diagnostics: Diagnostics
    ) -> dict[str, Table]:
        """A group's tables for graduation, on the study's age basis and improved to its middle."""
        return {
            key: basis.table_at(group, age_basis, base_year, diagnostics)
            for key, basis in self.for_graduation.items()
        }


def read_standards(
    scope: Scope,
    graduation: GraduationOptions | None,
    expected: Sequence[ExpectedOptions],
    sources: Sources,
) -> Standards:
    """Read each basis, and make sure that the study's columns can choose among its groups."""
    bases = [_read_expected(each, scope, sources) for each in expected]
    if graduation is None:
        return Standards({}, bases, scope.by)
    return standards_of(graduation, scope, bases, sources)


def _read_expected(options: ExpectedOptions, scope: Scope, sources: Sources) -> ExpectedBasis:
    name, by = f"The basis {options.name!r}", options.by or scope.by
    rates = ByColumns((), {(): options.rates}) if options.rates else None
    try:
        basis = read_basis(name, options.table, options, sources, by)
    except InputError as not_by_age:
        if scope.decrement == "death" or not isinstance(table := options.table, str):
            raise
        try:
            rates = read_lapse_rates(sources, table, by).mapped(lambda each: each.total)
        except InputError:
            raise not_by_age from None
        if options.improvement is not None or not isinstance(options.margin, float | None):
            raise InputError(
                f"{name} has rates by policy year, so it takes no improvement, and only one margin "
                "for all years."
            ) from None
        basis = read_basis(name, None, options, sources, by)
        basis = replace(basis, origins=origins_of(table, sources))
    if rates:
        years = max(map(len, rates.every))  # the last rate of each group carries on
        padded = rates.mapped(lambda q: (*q, *[q[-1]] * (years - len(q))))
        options = options.model_copy(update={"rates": padded.every[0]})
        basis = basis.on(padded.mapped(lambda q: LifeTable(q, name=options.name)))
    return ExpectedBasis(options, _chosen_by(scope.labels, basis))


def standards_of(
    graduation: GraduationOptions, scope: Scope, bases: Sequence[ExpectedBasis], sources: Sources
) -> Standards:
    """The expected bases, with the tables that one graduation builds on."""
    expected = [each.options for each in bases]
    by, for_graduation = table_columns(scope, graduation, expected), {}
    for key in ("below", "standard"):
        if choice := getattr(graduation, key):
            keys = _keys_of(choice, graduation, expected).model_copy(update={"margin": None})
            basis = read_basis(
                f"graduation.{key}", choice, keys, sources, by, base_year_key="graduation.base_year"
            )
            for_graduation[key] = _chosen_by(by, basis)
    leant_on = _expected_standard(graduation, expected)
    if leant_on and _is_only_monitored(bases[expected.index(leant_on)], graduation):
        sources.diagnostics.note(
            "monitored_version_not_scaled",
            f"The model fits its own curve of age, and does not scale {leant_on.name!r}, which is "
            "an approved version that is being monitored. To scale it, set graduation.basis.",
        )
    elif leant_on:
        basis = bases[expected.index(leant_on)].mortality
        if missing := ", ".join(sorted(set(basis.by) - set(by))):
            raise InputError(
                f"The basis {leant_on.name!r} is chosen by {missing}, so the table must be. Add "
                "that to graduation.terms."
                if graduation.definition.one_fit
                else "This graduation needs graduation.standard, since the expected one is chosen "
                "by a factor, and not by study.by."
            )
        for_graduation["standard"] = basis
    margins = None if graduation.margin is None else read_margins(graduation.margin, sources, by)
    return Standards(for_graduation, bases, by, margins)


def _is_only_monitored(basis: ExpectedBasis, graduation: GraduationOptions) -> bool:
    """Starting to monitor a version must not change the table, or carry its margins into it."""
    is_version = any(each.version for each in basis.mortality.origins)
    is_free = graduation.basis is None and not graduation.needs_standard
    return is_free and is_version and basis.options.tolerance is not None


def table_columns(
    scope: Scope, graduation: GraduationOptions, expected: Sequence[ExpectedOptions]
) -> tuple[str, ...]:
    """The `by` columns and, for a model, the factors in its terms or that choose its standard."""
    if not graduation.definition.one_fit:
        return scope.by
    named = factors_of(read_terms(graduation.terms, scope.labels))
    if leant_on := _expected_standard(graduation, expected):
        named += leant_on.by
    return (*scope.by, *(factor for factor in scope.factors if factor in named))


def _chosen_by(usable: Sequence[str], basis: MortalityBasis) -> MortalityBasis:
    if missing := set(basis.by) - set(usable):
        raise InputError(f"{basis.name} is by {', '.join(sorted(missing))}, and the study is not.")
    return basis


def _keys_of(
    choice: TableChoice, graduation: GraduationOptions, expected: Sequence[ExpectedOptions]
) -> BasisKeys:
    """A table that is also an expected basis's has that one's improvement, unless given its own."""
    same = [each for each in expected if each.table == choice and each.improvement is not None]
    if graduation.improvement is not None or not same:
        return graduation
    first = same[0]
    if any((e.improvement, e.base_year) != (first.improvement, first.base_year) for e in same):
        raise InputError(
            f"The expected bases improve {choice} in different ways. Say which the graduation "
            "follows, with graduation.improvement and graduation.base_year."
        )
    year = graduation.base_year or first.base_year
    return graduation.model_copy(update={"improvement": first.improvement, "base_year": year})


def _expected_standard(
    graduation: GraduationOptions, expected: Sequence[ExpectedOptions]
) -> ExpectedOptions | None:
    """The basis of a graduation that has no standard of its own: the one named, or the only one."""
    tables = {each.name: each for each in expected if each.table}
    if graduation.basis in tables:
        return tables[graduation.basis]
    is_optional = graduation.definition.standard == "optional" and not graduation.needs_standard
    if graduation.basis == "none" and is_optional:
        return None
    if graduation.basis is not None:
        raise InputError(
            f"graduation.basis is {graduation.basis!r}, which is no [[expected]] basis with a "
            f"table. {suggest(graduation.basis, tables) if tables else 'The study has none.'}"
        )
    if graduation.standard or not (graduation.needs_standard or (is_optional and tables)):
        return None
    # Adding a basis to monitor does not change which one the graduation leans on.
    tables = {name: each for name, each in tables.items() if each.tolerance is None} or tables
    if len(tables) != 1:
        raise InputError(
            "This graduation needs graduation.standard, since there is not just one expected table."
            + (f" Or set graduation.basis to one of: {', '.join(tables)}." if tables else "")
        )
    return next(iter(tables.values()))


def suited(table: Any, name: str, has_policy_years: bool, diagnostics: Diagnostics) -> Any:
    """A table as the study's cells can use it: its ultimate rates, if they have no policy years."""
    base = table.table if isinstance(table, GenerationalTable) else table
    if has_policy_years or not isinstance(base, SelectTable):
        return table
    diagnostics.warn(
        "ultimate_rates_used",
        f"{name} is a select table and the cells have no policy years, so its ultimate rates "
        "are used. A census with issue dates gives them with study.policy_years = true.",
    )
    return base.ultimate if base is table else table._with(base.ultimate)
