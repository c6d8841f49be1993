"""Mortality that depends on the time since selection."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from mortalitylab import display
from mortalitylab.errors import InputError
from mortalitylab.mortality.age_bases import converted
from mortalitylab.mortality.arrays import (
    ZERO,
    Floats,
    Indices,
    distinct,
    number,
    numbers,
    on_arrays,
    refuse,
    rows_at,
    whole_number,
)
from mortalitylab.mortality.model import AgeBasis, MortalityModel, Objection
from mortalitylab.mortality.numerics.quadrature import Integral, cut, over_time, yearly
from mortalitylab.mortality.numerics.yearly import YearlyRates
from mortalitylab.mortality.table import RADIX, LifeTable, multiples_at, scale_rates

if TYPE_CHECKING:
    import polars as pl

_YEARS_SHOWN = 10
_COLUMNS = ("age", "policy_year", "q", "l", "e")


class SelectTable(YearlyRates, MortalityModel):
    """A table of select rates by issue age and policy year, followed by an ultimate table.

    Parameters
    ----------
    q
        One row for each issue age: `q[i][k]` is the rate in policy year k + 1 of a life selected at
        `start_age + i`. NaN marks a missing rate, and a calculation that needs one is an error.
    ultimate
        The `LifeTable` that applies after the select period. Its fractional-age assumption also
        applies to the select rates.
    start_age
        The issue age of the first row.
    name
        A label for the table in results and reports.
    age_basis : {"exact", "last", "nearest"}, optional
        The definition of age that the rates use, if it is known.
    base_year
        The calendar year that the rates are for, from which any improvement runs.
    """

    q: Floats
    ultimate: LifeTable
    _first_ages: Floats
    _select = True

    def __init__(
        self,
        q: ArrayLike,
        ultimate: LifeTable,
        start_age: int = 0,
        *,
        name: str | None = None,
        age_basis: AgeBasis | None = None,
        base_year: float | None = None,
    ) -> None:
        if not isinstance(ultimate, LifeTable):
            raise InputError(f"ultimate must be a LifeTable, not {ultimate!r}")
        try:
            rates = np.array(q, dtype=np.float64)
        except (TypeError, ValueError):
            rates = np.empty(0)
        if rates.ndim != 2 or not rates.size:
            raise InputError("q must be rows of equal length: one an issue age, by policy year")
        numbers("q", rates[~np.isnan(rates)], at_least=0, at_most=1)
        rates.flags.writeable = False
        first = whole_number("start_age", start_age)
        count, period = rates.shape
        width = max(count + period - 1, ultimate.ages[-1] + 1 - first)
        rows = np.full((count, width), np.nan)
        shared = ultimate.ages >= first
        rows[:, ultimate.ages[shared] - first] = ultimate.q[shared]
        # Some published tables give no rates for the first years of the youngest issue ages.
        skipped = np.arange(count) + (~np.isnan(rates)).argmax(axis=1)
        for row in range(count):
            rows[row, row : row + period] = rates[row]
            rows[row, : skipped[row]] = 0
        super().__init__(rows, first, ultimate.fractional, name, age_basis, base_year)
        vars(self).update(q=rates, ultimate=ultimate, _first_ages=first + skipped)

    @property
    def ages(self) -> np.typing.NDArray[np.int64]:
        """Every attained age from the first that has a rate, select or ultimate, to the last."""
        first = min(self.start_age, self.ultimate.start_age)
        last = self._attained_ages()[~np.isnan(self.q)].max(initial=self.ultimate.ages[-1])
        return np.arange(first, last + 1, dtype=np.int64)

    @property
    def is_closed(self) -> bool:
        """Whether the ultimate table has a q of 1."""
        return self.ultimate.is_closed

    def closed(self) -> "SelectTable":
        """This table, with its ultimate table closed."""
        return self._with(self.q, self.ultimate.closed())

    def scaled(self, multiple: ArrayLike | Mapping[int, float]) -> "SelectTable":
        """Multiply each select and ultimate q, up to a limit of 1. A q of 1 stays 1.

        Parameters
        ----------
        multiple
            One number, a list with one for each of `ages`, or a dictionary by attained age. An age
            that the dictionary omits keeps its rate.

        Returns
        -------
        SelectTable
        """
        factors, first = multiples_at(self.ages, multiple), self.ages[0]
        select = scale_rates(self.q, factors.take(self._attained_ages() - first, mode="clip"))
        return self._with(select, self.ultimate.scaled(factors[self.ultimate.ages - first]))

    def with_rates(self, rates: Mapping[int, float]) -> "SelectTable":
        """Replace the rates at some attained ages, in every policy year.

        Parameters
        ----------
        rates
            The new q for each attained age, as in `{95: 0.3}`.

        Returns
        -------
        SelectTable
        """
        q = self.q.copy()
        for age, rate in rates.items():
            if age not in self.ages:
                raise InputError(f"rates has the age {age}, which is not in {self!r}")
            q[(self._attained_ages() == age) & ~np.isnan(q)] = number("rates", rate)
        later = {age: rate for age, rate in rates.items() if age in self.ultimate.ages}
        return self._with(q, self.ultimate.with_rates(later))

    def joined(self, below: LifeTable, *, at: int | None = None) -> "SelectTable":
        """Take the ultimate rates at younger ages from another table.

        Parameters
        ----------
        below
            The `LifeTable` for the younger ages, as in `LifeTable.joined`.
        at
            The first age that takes this table's rate; by default its own first age.

        Returns
        -------
        SelectTable
            Its select rates are unchanged.
        """
        ultimate = self.ultimate._described(age_basis=self.age_basis, base_year=self.base_year)
        return self._with(self.q, ultimate.joined(below, at=at))

    def on_age_basis(self, age_basis: AgeBasis) -> "SelectTable":
        """Convert the table to another age basis, each policy year along its issue ages.

        Parameters
        ----------
        age_basis : {"exact", "last", "nearest"}
            The age basis to convert to. The table must know its own.

        Returns
        -------
        SelectTable
        """
        ultimate = self.ultimate._described(age_basis=self.age_basis).on_age_basis(age_basis)
        q = converted(self.q, self.age_basis, age_basis)
        return self._with(q, ultimate)._described(age_basis=age_basis)

    def selected(self, issue_age: int) -> LifeTable:
        """The rates that one issue age follows: its select rates, and then the ultimate ones.

        Parameters
        ----------
        issue_age
            The whole age at selection.

        Returns
        -------
        LifeTable
            The rates by attained age.
        """
        row = whole_number("issue_age", issue_age) - self.start_age
        if not 0 <= row < len(self.q):
            raise InputError(f"issue_age = {issue_age} is not one of those of {self!r}")
        first, end = int(self._first_ages[row]), int(min(self._omegas[row], self._ends[row]))
        q = self._q[row, first - self.start_age : end - self.start_age]
        facts: dict[str, Any] = {"age_basis": self.age_basis, "base_year": self.base_year}
        return LifeTable(q, first, fractional=self.fractional, name=self.name, **facts)

    def commutation(
        self, interest: float, *, radix: float = RADIX, issue_age: int | None = None
    ) -> "pl.DataFrame":
        """The commutation columns for one issue age.

        Parameters
        ----------
        interest
            An effective yearly rate, or a `Rate`.
        radix
            The number of survivors at the first age.
        issue_age
            The whole age at selection. By default, the columns are those of the ultimate table.

        Returns
        -------
        polars.DataFrame
            One row for each `age`, with the columns `D`, `N`, `S`, `C`, `M` and `R`.
        """
        table = self.ultimate if issue_age is None else self.selected(issue_age)
        return table.commutation(interest, radix=radix)

    def to_frame(self, *, radix: float = RADIX) -> "pl.DataFrame":
        """The columns of the select and ultimate life table.

        Parameters
        ----------
        radix
            The number of survivors at the first ultimate age.

        Returns
        -------
        polars.DataFrame
            The attained `age`, `policy_year` (null for ultimate rates), `q`, the survivors `l` and
            the complete expectation of life `e`. Select survivors are worked back from the ultimate
            table's, and are null for a row that never joins it.
        """
        import polars as pl

        ultimate = self.ultimate.to_frame(radix=radix).select("age", "q", "l", "e")
        survivors = dict(ultimate.select("age", "l").iter_rows())
        period, parts = self.q.shape[1], []
        for row, first in enumerate(self._first_ages.astype(int).tolist()):
            joins = self.start_age + row + period
            end = min(self._omegas[row], self._ends[row])
            rates = self._q[row, first - self.start_age : int(end) - self.start_age]
            if len(rates):
                path = LifeTable(rates, first, fractional=self.fractional)._functions(1)
                # A select period that outlasts a closed table meets it at its last age.
                meets = min(joins, max(survivors)) if self.is_closed else joins
                reaching = np.prod(1 - rates[: meets - first]) if first <= meets <= end else 0
                first_l = survivors[meets] / reaching if reaching and meets in survivors else np.nan
                path |= {"policy_year": path["age"] - joins + period + 1, "l": path["l"] * first_l}
                parts.append({name: path[name][: joins - first] for name in _COLUMNS})
        columns = {
            name: np.concatenate([part[name] for part in parts]) for name in _COLUMNS if parts
        }
        return pl.concat([pl.DataFrame(columns, nan_to_null=True), ultimate], how="diagonal")

    def __repr__(self) -> str:
        name = f"{self.name}, " if self.name else ""
        ages = f"issue ages {self.start_age} to {self.start_age + len(self.q) - 1}"
        return f"SelectTable({name}{ages}, {self.q.shape[1]} select years, {self.fractional})"

    def _repr_html_(self) -> str:
        years = {f"year {k}": q for k, q in enumerate(self.q.T[:_YEARS_SHOWN], start=1)}
        columns = {label: display.listed(q) for label, q in years.items()}
        ages = range(self.start_age, self.start_age + len(self.q))
        return display.html_table({"issue age": ages, **columns}, repr(self))

    def _shown(self) -> dict[str, LifeTable]:
        shown = {"ultimate": self.ultimate}
        for row in np.unique(np.linspace(0, len(self.q) - 1, 5).astype(int)):
            rates = self.q[row, self._first_ages[row] - self.start_age - row :]
            if len(rates := rates[np.logical_and.accumulate(~np.isnan(rates))]):
                label = f"selected at {self.start_age + row}"
                shown[label] = LifeTable(rates, int(self._first_ages[row]))
        return shown

    def _attained_ages(self) -> Indices:
        """The attained age of each rate in `q`."""
        return np.asarray(self.start_age + np.indices(self.q.shape).sum(axis=0))

    def _with(self, q: Floats, ultimate: LifeTable) -> "SelectTable":
        return SelectTable(
            q,
            ultimate,
            self.start_age,
            name=self.name,
            age_basis=self.age_basis,
            base_year=self.base_year,
        )

    def _row(self, selected_at: Floats) -> Indices:
        return np.clip(selected_at - self.start_age, 0, len(self.q) - 1).astype(np.intp)

    def _objections(self, age: Floats, selected_at: Floats) -> list[Objection]:
        last = self.start_age + len(self.q) - 1
        return [
            Objection(
                "selected_at",
                (selected_at < self.start_age) | (selected_at > last),
                f"is outside the select ages, {self.start_age} to {last}",
            ),
            Objection(
                "selected_at",
                selected_at != np.floor(selected_at),
                "is not a whole age: give selected_at, to say which row of the table applies",
            ),
            Objection("age", age < self._first_ages[self._row(selected_at)], "has no select rate"),
            *super()._objections(age, selected_at),
        ]

    def _selection_age(self, issue_age: Floats) -> Floats:
        return np.floor(issue_age)

    def _ultimate(self) -> MortalityModel:
        return self.ultimate


class SelectForce(MortalityModel):
    """A select model in which the ultimate force is multiplied by a factor after selection.

    Parameters
    ----------
    ultimate
        The law or ultimate table.
    factor
        A function of the years since selection that gives the multiple of the ultimate force.
    period
        The length of the select period in years. The factor is 1 after it.
    """

    ultimate: MortalityModel
    period: float
    _factor: Callable[[Any], Any]
    _select = True

    def __init__(
        self, ultimate: MortalityModel, factor: Callable[[Any], Any], period: float
    ) -> None:
        if not isinstance(ultimate, MortalityModel) or ultimate._select:
            raise InputError(f"ultimate must be a law or an ultimate table, not {ultimate!r}")
        if not callable(factor):
            raise InputError(f"factor must be a function of the time selected, not {factor!r}")
        vars(self).update(
            ultimate=ultimate,
            period=number("period", period, above=0),
            start_age=ultimate.start_age,
            age_basis=ultimate.age_basis,
            base_year=ultimate.base_year,
            _factor=factor,
        )

    def __repr__(self) -> str:
        return f"SelectForce({self.period:g} select years, then {self.ultimate!r})"

    def _force(self, age: Floats, selected_at: Floats) -> Floats:
        since = age - selected_at
        factor = on_arrays("factor", self._factor, np.clip(since, 0, self.period))
        refuse("factor", factor, factor < 0, "must be at least 0")
        return self.ultimate._force(age, ZERO) * np.where(since < self.period, factor, 1.0)

    def _hazard(self, age: Floats, t: Floats, selected_at: Floats) -> Floats:
        shape = np.broadcast_shapes(np.shape(age), np.shape(t), np.shape(selected_at))
        start, stop, selected = (
            np.broadcast_to(a, shape).ravel() for a in (age, age + t, selected_at)
        )
        joins = np.maximum(start, selected + self.period)
        hazard = np.where(stop > joins, self.ultimate._hazard(joins, stop - joins, ZERO), 0.0)
        early = np.flatnonzero(start < joins)
        if len(early):
            leaders, places = distinct([selected[early]], len(early))
            for leader, group in zip(leaders, rows_at(places), strict=True):
                rows = early[group]
                integral = self._select_hazard(np.asarray(selected[early[leader]]))
                hazard[rows] += integral.between(start[rows], stop[rows])
        return hazard.reshape(shape)

    def _select_hazard(self, selected_at: Floats) -> Integral:
        start, stop = float(selected_at), float(selected_at) + self.period
        edges = cut(start, stop, self._breaks(selected_at, start, stop))
        return Integral(over_time(lambda age: self._force(age, selected_at)), edges)

    def _omega(self, selected_at: Floats) -> Floats:
        return self.ultimate._omega(ZERO)

    def _known_until(self, selected_at: Floats) -> Floats:
        return self.ultimate._known_until(ZERO)

    def _breaks(self, selected_at: Floats, start: float, stop: float) -> Floats:
        joins = float(selected_at) + self.period
        years = yearly(float(selected_at), float(selected_at), joins)
        return np.concatenate([years, [joins], self.ultimate._breaks(ZERO, start, stop)])

    def _objections(self, age: Floats, selected_at: Floats) -> list[Objection]:
        outside = (selected_at < self.start_age) | (selected_at + self.period >= self._omega(ZERO))
        reason = "puts the select period outside the ultimate ages"
        return [*self.ultimate._objections(age, ZERO), Objection("selected_at", outside, reason)]

    def _ultimate(self) -> MortalityModel:
        return self.ultimate
