"""Deaths and exposure laid out by age and year, which may have bands of age and missing years."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from mortalitylab.diagnostics import Diagnostics
from mortalitylab.errors import InputError
from mortalitylab.estimation.arrays import columns, refuse_rows, require, with_deaths
from mortalitylab.mortality.arrays import Floats, Mask

_BAND = re.compile(r"(\d+)(?:\s*(?:-|\u2013|to)\s*(\d+))?")
_OPEN = re.compile(r"\d+\s*(\+|and over)")


@dataclass(frozen=True)
class CellGrid:
    """A row for each age, or middle age of a band, and a column for each year that was observed."""

    ages: Floats
    years: Floats
    deaths: Floats
    exposure: Floats

    @property
    def single_ages(self) -> Floats:
        """Every whole age from the first to the last."""
        return np.arange(np.ceil(self.ages[0]), self.ages[-1] + 0.25)

    @property
    def single_years(self) -> Floats:
        """Every year from the first to the last."""
        return np.arange(self.years[0], self.years[-1] + 1)

    @property
    def is_banded(self) -> bool:
        """Whether most ages are more than a year from the next."""
        return bool(np.median(np.diff(self.ages)) > 1)

    @property
    def born(self) -> Floats:
        """Each cell's cohort: its year less its age."""
        return self.years - self.ages[:, None]

    def only(self, kept: Mask) -> "CellGrid":
        """The same grid, with nothing in the other cells."""
        return CellGrid(self.ages, self.years, self.deaths * kept, self.exposure * kept)

    def part(self, rows: Any, years: Any) -> "CellGrid":
        """Some of the ages and some of the years, each by a mask or a slice."""
        deaths, exposure = (each[rows][:, years] for each in (self.deaths, self.exposure))
        return CellGrid(self.ages[rows], self.years[years], deaths, exposure)


def cell_grid(
    cells: pl.DataFrame,
    ages: tuple[int, int] | None,
    years: tuple[int, int] | None,
    diagnostics: Diagnostics,
) -> CellGrid:
    """The cells within some ages and years. A year with no exposure is left out."""
    cells = with_deaths(cells)
    require("the cells", cells, "age")
    if labelled := cells["age"].dtype == pl.String:
        cells = _at_middle_ages(cells, diagnostics)
    age, year, deaths, exposure = columns("the cells", cells, "age", "year", "deaths", "exposure")
    broken = ((age % 1 != 0) & (not labelled)) | (year % 1 != 0)
    refuse_rows(broken, "has an age or a year that is not whole")
    refuse_rows((deaths > 0) & (exposure == 0), "has deaths and no exposure")
    refuse_rows(cells["age", "year"].is_duplicated().to_numpy(), "shares its age and year")
    inside = np.isin(year, year[exposure > 0])
    for values, limits in ((age, ages), (year, years)):
        if limits:
            inside &= (values >= limits[0]) & (values <= limits[1])
    each_age, row = np.unique(age[inside], return_inverse=True)
    each_year, column = np.unique(year[inside], return_inverse=True)
    if min(each_age.size, each_year.size) < 3:
        raise InputError("A projection needs three ages and three years, or more.")
    grids = np.zeros((2, each_age.size, each_year.size))
    grids[:, row, column] = deaths[inside], exposure[inside]
    grid = CellGrid(each_age, each_year, grids[0], grids[1])
    if grid.is_banded and not labelled:
        first, width = each_age[0], np.median(np.diff(each_age))
        # Bands are commonly labelled 50, 55, 60 by their first ages, and 52, 57, 62 by the middle.
        tell = diagnostics.warn if each_age[-1] % width == 0 else diagnostics.note
        tell(
            "projection_bands",
            f"The ages are in bands of {width:g} years, and each is taken as the middle of its "
            f'band. If it is the first, write the band as text, such as "{first:g}-'
            f'{first + width - 1:g}".',
        )
    return grid


def interpolation(wanted: Floats, known: Floats) -> Floats:
    """The matrix that takes values at the known points to straight lines between them."""
    return np.column_stack([np.interp(wanted, known, unit) for unit in np.eye(known.size)])


def _at_middle_ages(cells: pl.DataFrame, diagnostics: Diagnostics) -> pl.DataFrame:
    middles = {}
    for label in cells["age"].unique(maintain_order=True):
        text = (label or "").strip()
        if band := _BAND.fullmatch(text):
            middles[label] = (int(band[1]) + int(band[2] or band[1])) / 2
        elif _OPEN.fullmatch(text):
            message = f"The open group {text} has no middle age, so the projection leaves it out."
            diagnostics.warn("projection_open_age", message)
        else:
            raise InputError(f"The age {label!r} is neither a whole age nor a band such as 50-54.")
    kept = cells.filter(pl.col("age").is_in(list(middles)))
    return kept.with_columns(pl.col("age").replace_strict(middles, return_dtype=pl.Float64))
