"""The variables of a model, and each cell's place among their values."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from mortalitylab.errors import InputError
from mortalitylab.estimation.arrays import columns, refuse_rows, require
from mortalitylab.graduation.model.terms import AGE, POLICY_YEAR
from mortalitylab.groups import folded
from mortalitylab.mortality.arrays import Indices
from mortalitylab.options import suggest


@dataclass(frozen=True)
class Variables:
    """An age or a policy year outside those that are fitted counts as the nearest that is."""

    levels: Mapping[str, Sequence[str]]  # of each factor; a blank is ""
    ages: tuple[int, int]
    select_years: int | None  # None if no term has the policy year
    first_year: int = 1  # the first policy year with exposure, or the ultimate if that is earlier

    @property
    def values(self) -> dict[str, Sequence[str] | range]:
        """Each variable's values, in the order of their codes."""
        clocks = {AGE: range(self.ages[0], self.ages[1] + 1)}
        if self.select_years is not None:
            clocks[POLICY_YEAR] = range(self.first_year, self.select_years + 2)
        return {**self.levels, **clocks}

    def codes(self, cells: pl.DataFrame) -> dict[str, Indices]:
        """Each cell's place among each variable's values."""
        require("the cells", cells, *self.levels)
        found = {name: self._level_codes(name, _as_text(cells[name])) for name in self.levels}
        years = None if self.select_years is None else whole(cells, POLICY_YEAR)
        return found | self.clock_codes(whole(cells, AGE), years)

    def clock_codes(self, ages: Indices, years: Indices | None) -> dict[str, Indices]:
        """The same for some ages and policy years."""
        found = {AGE: np.clip(ages, *self.ages) - self.ages[0]}
        if self.select_years is not None and years is not None:
            found[POLICY_YEAR] = (
                np.clip(years, self.first_year, self.select_years + 1) - self.first_year
            )
        return found

    def level_code(self, name: str, level: str) -> int:
        """The place of a factor's level, however it is spelled."""
        known = self.levels[name]
        if level in known:
            return known.index(level)
        for code, each in enumerate(known):
            if folded(each) == folded(level):
                return code
        raise InputError(f"The model has no {name} = {level}. {suggest(level, known)}")

    def _level_codes(self, name: str, text: pl.Series) -> Indices:
        given = text.cast(pl.Enum(self.levels[name]), strict=False).to_physical()
        if given.has_nulls():
            given = text.replace_strict({v: self.level_code(name, v) for v in text.unique()})
        return given.to_numpy().astype(np.intp)


def levels_of(factor: pl.Series) -> list[str]:
    """A factor's values as text, in order, with one spelling of each."""
    spellings = reversed(_as_text(factor.unique().sort()).to_list())
    return list({folded(each): each for each in spellings}.values())[::-1]


def whole(cells: pl.DataFrame, clock: str) -> Indices:
    """Each cell's age or policy year."""
    require("the cells", cells, clock)
    if cells[clock].has_nulls():
        raise InputError(f"This model needs a {clock} in every cell.")
    (values,) = columns("the cells", cells, clock)
    counted = values.astype(np.intp)
    refuse_rows(values != counted, f"has a {clock} that is not whole")
    refuse_rows((counted < 1) & (clock == POLICY_YEAR), "has a policy_year below 1")
    return counted


def _as_text(factor: pl.Series) -> pl.Series:
    return factor.cast(pl.String).fill_null("")
