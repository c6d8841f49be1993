"""A basis: rates of mortality, with all that is needed to use them.

Actual against expected, graduation, valuation and profit tests all get their rates from here.
"""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from mortalitylab.diagnostics import Diagnostics
from mortalitylab.errors import InputError
from mortalitylab.groups import ByColumns, for_each_value
from mortalitylab.ingest.sources.lookup import Origin, Sources
from mortalitylab.ingest.tables.improvement import FROM_PROJECTION, Scales, read_improvement
from mortalitylab.ingest.tables.margins import read_margins
from mortalitylab.ingest.tables.read import Table, TableSet, origins_of, read_tables
from mortalitylab.mortality.age_bases import are_half_a_year_apart
from mortalitylab.mortality.generational import GenerationalTable
from mortalitylab.mortality.improvement import ImprovementScale
from mortalitylab.mortality.margins import Margin
from mortalitylab.mortality.stack import Stack
from mortalitylab.options import BasisKeys, TableChoice

Labels = Mapping[str, str]  # a group's value of each column, by the user's name for it

# A table that stops before this age, and below this rate, has left out lives who matter.
_OLD_AGE, _HIGH_RATE = 110, 0.3


@dataclass(frozen=True)
class MortalityBasis:
    """The tables that one key names, and what is done to them before they are used.

    A group's table is closed, put on the age basis of the lives, multiplied, given its margin
    and then improved.
    """

    name: str  # for messages, as in `pension.spouse_table`
    tables: TableSet | None  # None stands for the study's own, until `on` gives them
    scales: Scales | None = None
    multiples: ByColumns[float] | None = None
    margins: ByColumns[Margin] | None = None
    lapses: ByColumns[Any] | None = None
    base_year: float | None = None  # of the tables that record none
    close: bool = False
    origins: tuple[Origin, ...] = ()  # none for the study's own tables
    used_until: float = _OLD_AGE  # the age after which no life follows these tables
    improvement_years: int | None = None  # the most that a rule allows
    base_year_key: str = "base_year"
    base_year_is_needed: bool = False  # by some table of the same section

    @property
    def choosers(self) -> list[ByColumns[Any]]:
        """Each part of the basis that a group's labels choose from."""
        parts = (self.tables, self.scales, self.multiples, self.margins, self.lapses)
        return [each for each in parts if each]

    @property
    def by(self) -> tuple[str, ...]:
        """The columns that choose a table, a scale, a multiple, a margin or lapses."""
        return tuple(dict.fromkeys(label for each in self.choosers for label in each.by))

    def on(self, study_tables: TableSet | None) -> Self:
        """With the study's own tables, unless the basis names others."""
        return self if self.tables else replace(self, tables=study_tables)

    def age_basis(self, group: Labels) -> str | None:
        """That of a group's table as it was read, if it is known."""
        return self._chosen(group).age_basis

    def table(self, group: Labels, ages: str | None, diagnostics: Diagnostics) -> Table:
        """A group's rates in their base year, for lives whose ages are on the basis `ages`."""
        return self._prepared(self._chosen(group), group, ages, diagnostics)

    def table_at(
        self, group: Labels, ages: str | None, moment: float | None, diagnostics: Diagnostics
    ) -> Table:
        """The same, improved to a moment such as 2022.5, which becomes their base year."""
        if self.scales is None or moment is None:
            return self.table(group, ages, diagnostics)
        improving: GenerationalTable = self.model(group, ages, moment, diagnostics)
        return improving._rebased(moment)

    def model(
        self, group: Labels, ages: str | None, now: float | dt.date | None, diagnostics: Diagnostics
    ) -> Any:
        """What a group's lives follow from `now`: generational, if the basis has improvement."""

        def improved(given: Table) -> Any:
            table = self._prepared(given, group, ages, diagnostics)
            if self.scales is None or now is None:
                return table
            if table.base_year is None:
                raise InputError(
                    f"{self.name} ({table.name}) does not say which year it is for: give "
                    f"base_year. Set {self.base_year_key}, which is for tables that record none."
                )
            scale = self.scales.for_group(group, f"The improvement of {self.name}")
            if self.improvement_years is not None:
                scale = _ending(scale, table.base_year, self.improvement_years)
            return GenerationalTable(table, scale, year=now)

        chosen: Any = self._chosen(group)
        if isinstance(chosen, Stack):  # tables drawn from a fit
            return Stack([improved(each) for each in chosen.tables])
        return improved(chosen)

    def _chosen(self, group: Labels) -> Table:
        assert self.tables is not None  # a study with no table to value on is refused when read
        return self.tables.for_group(group, self.name)

    def _prepared(
        self, table: Table, group: Labels, ages: str | None, diagnostics: Diagnostics
    ) -> Table:
        if self.close and not table.is_closed:
            self._tell_of_closing(table, diagnostics)
            table = table.closed()
        if are_half_a_year_apart(table.age_basis, ages):
            diagnostics.note(
                "age_basis_converted",
                f"The rates of {self.name} are converted from {table.age_basis} to {ages} ages.",
            )
            table = table.on_age_basis(ages)  # type: ignore[arg-type]
        if self.multiples:
            table = table.scaled(self.multiples.for_group(group, f"The multiple of {self.name}"))
        if self.margins:
            table = self.margins.for_group(group, f"The margin of {self.name}").applied(table)
        if self.base_year and (year := self._year_of(table, diagnostics)) != table.base_year:
            table = table._described(base_year=year)
        return table

    def _year_of(self, table: Table, diagnostics: Diagnostics) -> float | None:
        """A table keeps its own year, unless `base_year` can only be meant to put it later."""
        own, given, key = table.base_year, self.base_year, self.base_year_key
        if own is None or given is None or abs(given - own) < 1:
            return given
        fact = f"The table {table.name} is for {own:.1f}"
        if given > own and not self.base_year_is_needed:
            text = f"{fact}, but {key} has it improved only from {given:g}."
            diagnostics.warn("base_year_overridden", text)
            return given
        is_plain = self.base_year_is_needed and not self.origins
        (diagnostics.note if is_plain else diagnostics.warn)(
            "base_year_kept",
            f"{fact}, and is improved from then. {key} = {given:g} has no effect on it: that key "
            "is for tables that record no year.",
        )
        return own

    def _tell_of_closing(self, table: Table, diagnostics: Diagnostics) -> None:
        ultimate = getattr(table, "ultimate", table)
        age, q = int(ultimate.ages[-1]), float(ultimate.q[-1])
        text = (
            f"The table {table.name} stops at age {age}, where q is {q:.3g}. Closing it has "
            f"everyone who reaches {age + 1} die within that year."
        )
        if age < self.used_until and q < _HIGH_RATE:
            remedy = "Values that reach that age are wrong: use a table that goes on to old age."
            diagnostics.warn("table_closed_early", f"{text} {remedy}")
        else:
            diagnostics.note("table_closed", text)


def read_basis(
    name: str,
    choice: TableChoice | None,
    keys: BasisKeys,
    sources: Sources,
    by: tuple[str, ...],
    *,
    base_year_key: str = "base_year",
) -> MortalityBasis:
    """Read the tables of `choice`, or with none leave room for the study's own, and `keys`' files.

    The scales of a projection that is not yet fitted are an empty stand-in.
    """
    tables = read_tables(choice, sources, by) if choice else None
    origins = origins_of(choice, sources) if choice else ()
    approved_scales = [each.improvement for each in origins if each.improvement]
    scales = None
    if keys.improvement == FROM_PROJECTION:
        scales = Scales(by, {})
    elif keys.improvement is not None:
        # A run's table knows the columns that choose it, and its scale may need them too.
        own = tables.by if tables and isinstance(keys.improvement, str) else ()
        scales = read_improvement(keys.improvement, sources, tuple(dict.fromkeys((*by, *own))))
    elif approved_scales and type(keys) is not BasisKeys:  # which is a section with no such key
        sources.diagnostics.warn(
            "approved_improvement_unused",
            f"{name} is used with no improvement, but its version was approved with a scale. Set "
            f"improvement to {approved_scales[0]} to use that scale, or to 0 to use none.",
        )
    if len(limits := {each.improvement_years for each in origins}) > 1 and scales:
        raise InputError(
            f"{name} mixes tables that a regulator's rule lets improve for different lengths of "
            "time. Give each the same limit, as in table.csv#improvement_years=20."
        )
    return MortalityBasis(
        name,
        tables,
        scales,
        None if keys.multiple == 1 else _multiples(keys.multiple, by),
        None if keys.margin is None else read_margins(keys.margin, sources, by),
        base_year=keys.base_year,
        close=getattr(keys, "close_table", False),
        origins=origins,
        improvement_years=limits.pop() if len(limits) == 1 else None,
        base_year_key=base_year_key,
        base_year_is_needed=bool(tables and any(t.base_year is None for t in tables.every)),
    )


def sharing_base_year(bases: Mapping[str, MortalityBasis]) -> dict[str, MortalityBasis]:
    """The bases of one section, each knowing whether any of them needs its `base_year`."""
    is_needed = any(each.base_year_is_needed for each in bases.values())
    return {key: replace(each, base_year_is_needed=is_needed) for key, each in bases.items()}


def _ending(scale: ImprovementScale, base_year: float, years: int) -> ImprovementScale:
    """A scale that improves nothing further, so many years after a base year or moment."""
    last = int(base_year if base_year.is_integer() else base_year - 0.5) + years
    ages = scale.start_age + np.arange(len(scale.rates))[:, None]
    span = np.arange(min(scale.start_year or last, int(base_year)) - 1, last + 2)
    return ImprovementScale(scale.rate(ages, span) * (span <= last), scale.start_age, int(span[0]))


def _multiples(given: Any, by: tuple[str, ...]) -> ByColumns[float]:
    if isinstance(given, dict):
        return for_each_value(given, by, lambda each: _multiples(each, by))
    return ByColumns((), {(): given})
