"""A table whose rates fall from year to year, so that each cohort has its own."""

import datetime as dt
from collections.abc import Callable, Mapping
from copy import copy
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from mortalitylab.errors import InputError
from mortalitylab.mortality.arrays import SAME_TIME, Floats, Indices, number, whole_number
from mortalitylab.mortality.improvement import ImprovementScale
from mortalitylab.mortality.model import AgeBasis, MortalityModel, Objection
from mortalitylab.mortality.numerics.on_demand import RowsOnDemand
from mortalitylab.mortality.select import SelectTable
from mortalitylab.mortality.table import RADIX, LifeTable

if TYPE_CHECKING:
    import polars as pl

_COHORTS = 200  # a policy's second life may be long dead
_MARK = 2.0**-20  # a person's `selected_at` is the whole age less this times the cohort's number
_HIGHEST = 0.99  # going back in time must not kill a whole cohort that is alive now


def _moved(q: Floats, factor: Floats) -> Floats:
    """A q of 1 stays, and no other reaches 1."""
    return np.where(q == 1, 1.0, np.minimum(q * factor, np.maximum(q, _HIGHEST)))


class Forecast(Protocol):
    """Anything that implies a scale, such as a fitted projection."""

    def to_scale(self) -> ImprovementScale: ...


class GenerationalTable(RowsOnDemand, MortalityModel):
    """A table with mortality improvement, so that each year of birth has its own rates.

    Each year of age takes the rates of the calendar year in which its midpoint falls.

    Parameters
    ----------
    table
        The ultimate or select table in the base year.
    improvement
        One yearly rate of improvement, an `ImprovementScale`, or a fitted projection.
    year
        The date at which lives have the ages given to `life`. It is a date or a number: 2025 means
        1 January 2025.
    base_year
        The year that the table's rates are for; by default, the table's own `base_year`. A whole
        number is a calendar year. Any other number is a moment, such as 2017.5 for mid-2017.

    Examples
    --------
    >>> import mortalitylab as ml
    >>> table = ml.GenerationalTable(ml.LifeTable([0.1], 70), 0.02, year=2025, base_year=2024)
    >>> table.period(2026).q.round(6).tolist()
    [0.09604]
    """

    table: LifeTable | SelectTable
    scale: ImprovementScale
    year: float
    base_year: float
    _factors: Floats  # by cohort and age
    _select = _improves = True
    _is_dated = False

    def __init__(
        self,
        table: LifeTable | SelectTable,
        improvement: ImprovementScale | Forecast | float,
        *,
        year: float | dt.date,
        base_year: float | None = None,
    ) -> None:
        if not isinstance(table, LifeTable | SelectTable):
            raise InputError(f"table must be an ultimate or a select table, not {table!r}")
        scale = improvement.to_scale() if hasattr(improvement, "to_scale") else improvement
        if isinstance(scale, int | float) and not isinstance(scale, bool):
            scale = ImprovementScale(scale)
        if not isinstance(scale, ImprovementScale):
            raise InputError(
                f"improvement must be a rate, a scale or a forecast, not {improvement!r}"
            )
        if (base := table.base_year if base_year is None else base_year) is None:
            raise InputError(f"{table!r} does not say which year it is for: give base_year")
        if isinstance(year, dt.date):
            days = dt.date(year.year, 12, 31).timetuple().tm_yday
            year = year.year + (year.timetuple().tm_yday - 1) / days
        now, base = number("year", year, above=1000), number("base_year", base, above=1000)
        vars(self).update(table=table, scale=scale, year=now, base_year=base)
        ages = table.start_age + np.arange(table._q.shape[1] - 1.0)
        born = self._born(np.array(0.0)) - np.arange(_COHORTS)[:, None]
        vars(self).update(_factors=self._factor(ages, born + ages))
        super().__init__(None, table.start_age, table.fractional, table.name, table.age_basis, base)
        self._expect(self._row_count())

    @property
    def ages(self) -> np.typing.NDArray[np.int64]:
        """The base table's ages."""
        return self.table.ages

    @property
    def is_closed(self) -> bool:
        """Whether the base table is closed."""
        return self.table.is_closed

    def closed(self) -> "GenerationalTable":
        """This table, with its base table closed."""
        return self._with(self.table.closed())

    def scaled(self, multiple: ArrayLike | Mapping[int, float]) -> "GenerationalTable":
        """Multiply each q of the base table, as `LifeTable.scaled` does.

        Parameters
        ----------
        multiple
            One number, a list with one for each of `ages`, or a dictionary by attained age. An age
            that the dictionary omits keeps its rate.

        Returns
        -------
        GenerationalTable
        """
        return self._with(self.table.scaled(multiple))

    def with_rates(self, rates: Mapping[int, float]) -> "GenerationalTable":
        """Replace the base year's rates at some ages.

        Parameters
        ----------
        rates
            The new q for each attained age, as in `{95: 0.3}`.

        Returns
        -------
        GenerationalTable
        """
        return self._with(self.table.with_rates(rates))

    def joined(self, below: LifeTable, *, at: int | None = None) -> "GenerationalTable":
        """Take the base rates at younger ages from another table.

        Parameters
        ----------
        below
            The `LifeTable` for the younger ages, as in `LifeTable.joined`.
        at
            The first age that takes this table's rate; by default its own first age.

        Returns
        -------
        GenerationalTable
            Improvement applies to both parts.
        """
        return self._with(self.table._described(base_year=self.base_year).joined(below, at=at))

    def on_age_basis(self, age_basis: AgeBasis) -> "GenerationalTable":
        """Convert the base table to another age basis, as `LifeTable.on_age_basis` does.

        Parameters
        ----------
        age_basis : {"exact", "last", "nearest"}
            The age basis to convert to. The table must know its own.

        Returns
        -------
        GenerationalTable
        """
        return self._with(self.table.on_age_basis(age_basis))

    def to_frame(self, *, radix: float = RADIX, born: int | None = None) -> "pl.DataFrame":
        """The columns of the life table for one cohort or for the current year.

        Parameters
        ----------
        radix
            The number of survivors at the first age.
        born
            The cohort's year of birth. By default, the rates are those of the calendar year `year`.

        Returns
        -------
        polars.DataFrame
            The columns of `LifeTable.to_frame`, or of `SelectTable.to_frame` for a select table.
        """
        table = self.period(int(self.year)) if born is None else self.cohort(born)
        return table.to_frame(radix=radix)

    def commutation(
        self, interest: float, *, radix: float = RADIX, born: int | None = None
    ) -> "pl.DataFrame":
        """The commutation columns for one cohort.

        Parameters
        ----------
        interest
            An effective yearly rate, or a `Rate`.
        radix
            The number of survivors at the first age.
        born
            The cohort's year of birth. It is required, since each cohort has its own columns.

        Returns
        -------
        polars.DataFrame
            One row for each `age`, with the columns `D`, `N`, `S`, `C`, `M` and `R`.
        """
        if born is None:
            raise InputError("each cohort has its own commutation columns: give born")
        return self.cohort(born).commutation(interest, radix=radix)

    def period(self, year: int) -> LifeTable | SelectTable:
        """The period table, which has the rates of one calendar year at every age.

        Parameters
        ----------
        year
            The calendar year.

        Returns
        -------
        LifeTable or SelectTable
        """
        return self._tabulated(lambda _: year, whole_number("year", year))

    def cohort(self, born: int) -> LifeTable | SelectTable:
        """The cohort table, which has the rates that one year of birth meets as it ages.

        Parameters
        ----------
        born
            The year of birth. Age x takes the rate of the calendar year `born` + x.

        Returns
        -------
        LifeTable or SelectTable
        """
        return self._tabulated(lambda age: whole_number("born", born) + age, None)

    def first_year_below(self, age: int, q: float) -> int | None:
        """The first calendar year in which the ultimate rate at an age is below a level.

        Parameters
        ----------
        age
            The whole age.
        q
            The level.

        Returns
        -------
        int or None
            None if that does not happen within 1,000 years of the base year.
        """
        table = self.table._ultimate().to_table(age, age)
        years = np.floor(self.base_year) + np.arange(1000)
        below = self._improved(table.q, table.ages, years) < number("q", q)
        return int(years[below][0]) if below.any() else None

    def __repr__(self) -> str:
        return f"GenerationalTable({self.table!r}, {self.scale!r}, year={self.year:g})"

    def _shown(self) -> dict[str, LifeTable]:
        periods = {year: self.period(year) for year in int(self.year) + np.array([0, 20, 40])}
        return {
            str(year): table.ultimate if isinstance(table, SelectTable) else table
            for year, table in periods.items()
        }

    def _with(self, table: LifeTable | SelectTable) -> "GenerationalTable":
        return GenerationalTable(table, self.scale, year=self.year, base_year=self.base_year)

    def _rebased(self, base_year: float) -> LifeTable | SelectTable:
        """The base table that gives the same rates, when improved from another year or moment."""
        year = base_year if float(base_year).is_integer() else base_year - 0.5
        return self._tabulated(lambda _: year, base_year)

    def _improved(self, q: Floats, age: Any, year: Any) -> Floats:
        """Base rates moved to calendar years."""
        return _moved(q, self._factor(age, year))

    def _factor(self, age: Any, year: Any) -> Floats:
        base = self.base_year if self.base_year.is_integer() else self.base_year - 0.5
        return np.asarray(self.scale.factor(age, year, base))

    def _rates_of(self, rows: Indices) -> Floats:
        cohort, row = np.divmod(rows, len(self.table._q))
        return _moved(self.table._rates_of(row), self._factors[cohort])

    def _tabulated(
        self, year_at: Callable[[Any], Any], year: float | None
    ) -> LifeTable | SelectTable:
        table = self.table
        base = table.ultimate if isinstance(table, SelectTable) else table
        facts: dict[str, Any] = {"name": self.name, "age_basis": self.age_basis, "base_year": year}
        q = self._improved(base.q, base.ages, year_at(base.ages))
        ultimate = LifeTable(q, base.start_age, fractional=self.fractional, **facts)
        if isinstance(table, LifeTable):
            return ultimate
        ages = table._attained_ages()
        q = self._improved(table.q, ages, year_at(ages))
        return SelectTable(q, ultimate, table.start_age, **facts)

    def _born(self, age_now: Floats) -> Floats:
        return np.floor(self.year - age_now + 0.5 + SAME_TIME)

    def _track(self, age_now: Floats, selected_at: Floats) -> Floats:
        cohort = np.clip(self._born(np.array(0.0)) - self._born(age_now), 0, _COHORTS - 1)
        return np.asarray(np.rint(selected_at) * self.table._select - _MARK * cohort)

    def _row_count(self) -> int:
        return _COHORTS * len(self.table._q)

    def _highest_rate(self) -> float:
        q = self.table._q[:, :-1]
        return float(_moved(q.max(axis=0, where=q < 1, initial=0), self._factors).max())

    def _row(self, selected_at: Floats) -> Indices:
        return self._place(self._row_number(selected_at))

    def _row_number(self, selected_at: Floats) -> Indices:
        whole = np.rint(selected_at)
        cohort = np.clip(np.rint((whole - selected_at) / _MARK), 0, _COHORTS - 1).astype(np.intp)
        return np.asarray(cohort * len(self.table._q) + self.table._row(whole))

    def _objections(self, age: Floats, selected_at: Floats) -> list[Objection]:
        return self.table._objections(age, selected_at)

    def _selection_age(self, issue_age: Floats) -> Floats:
        if not self._is_dated:
            raise InputError(
                "this calculation cannot follow each policy's own cohort: use the generational "
                "table's cohort(born) or period(year)"
            )
        return np.floor(issue_age)

    def _dated(self) -> MortalityModel:
        twin = copy(self)
        vars(twin).update(_is_dated=True)
        return twin

    def _ultimate(self) -> MortalityModel:
        if isinstance(self.table, LifeTable):
            return self._dated()
        when = {"year": self.year, "base_year": self.base_year}
        return GenerationalTable(self.table.ultimate, self.scale, **when)._dated()
