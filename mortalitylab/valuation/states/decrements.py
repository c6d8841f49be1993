"""Several causes of exit from one state, given as forces or as a table."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from mortalitylab import display
from mortalitylab.errors import InputError
from mortalitylab.mortality.arrays import (
    Floats,
    number,
    numbers,
    refuse,
    whole_number,
)
from mortalitylab.mortality.table import RADIX
from mortalitylab.valuation.states.decrement_year import Fractional, Year
from mortalitylab.valuation.states.intensities import AT_ONCE, Instant, Intensity, Rates, read_rates
from mortalitylab.valuation.states.models import MultiState

Columns = Mapping[str, ArrayLike]


class Decrements(MultiState):
    """A multiple-decrement model: lives leave the state "active" by one of several causes.

    Parameters
    ----------
    causes
        The intensity of each cause, in any form that `MultiState` takes. Each cause is also the
        name of the state that it leads to.

    Examples
    --------
    >>> import mortalitylab as ml
    >>> x = ml.states.Decrements({"death": 0.01, "lapse": 0.04}).life(40)
    >>> round(x.reaches("lapse"), 6)
    0.8
    """

    _causes: dict[str, Rates]

    def __init__(self, causes: Mapping[str, Rates]) -> None:
        if not isinstance(causes, Mapping) or not causes:
            raise InputError(f"causes must be as in {{'lapse': 0.05}}, not {causes!r}")
        super().__init__({("active", cause): rates for cause, rates in causes.items()})
        vars(self).update(_causes=dict(causes))

    @property
    def causes(self) -> tuple[str, ...]:
        """The names of the causes of exit."""
        return self.states[1:]

    def with_extra(self, causes: Mapping[str, Rates]) -> "Decrements":
        """Add more exits to the model.

        Parameters
        ----------
        causes
            A further intensity for each cause named, which may be an existing cause or a new one.

        Returns
        -------
        Decrements
        """
        both = {cause: read_rates(cause, rates) for cause, rates in self._causes.items()}
        for cause, rates in causes.items():
            both[cause] = [*both.get(cause, ()), *read_rates(cause, rates)]
        return Decrements(both)

    def to_table(
        self, start_age: int, last_age: int, *, fractional: Fractional = "udd"
    ) -> "DecrementTable":
        """Tabulate the dependent rates that one life will follow.

        Parameters
        ----------
        start_age, last_age
            The life's age now, and the last age in the table.
        fractional
            How exits fall within each year of age in the new table, as for `DecrementTable`.

        Returns
        -------
        DecrementTable
        """
        first = whole_number("start_age", start_age)
        years = range(whole_number("last_age", last_age, at_least=first) - first + 1)
        rates = np.array([self.matrix(first, defer=year)[0, 1:] for year in years])
        return DecrementTable(
            dict(zip(self.causes, rates.T, strict=True)), first, fractional=fractional
        )


@dataclass(frozen=True, eq=False)
class _Tabled(Intensity):
    """One cause's force, where it has the `rates` out of `totals` that follow one assumption."""

    rates: Floats
    totals: Floats
    start_age: int
    uniform: bool

    def force(self, age: float, t: Floats) -> Floats:
        years = np.clip(age - self.start_age + t, 0, len(self.rates) - 1e-12)
        rate, total = self.rates[years.astype(np.intp)], self.totals[years.astype(np.intp)]
        if self.uniform:
            return np.asarray(rate / (1 - years % 1 * total))
        return np.where(rate > 0, rate / total * np.minimum(-np.log1p(-total), AT_ONCE), 0.0)

    def known(self, age: float) -> tuple[float, float]:
        return self.start_age - age, self.start_age + len(self.rates) - age


class DecrementTable(Decrements):
    """A multiple-decrement table, built from its dependent rates.

    Parameters
    ----------
    dependent
        For each cause, its probability at consecutive ages with all the causes acting.
    start_age
        The age of the first rate.
    fractional : {"udd", "single_udd", "constant_force"}
        Within each year of age, exits are uniform in the multiple-decrement table ("udd"), or
        uniform in each cause's own table ("single_udd"), or have constant forces.
    instants
        For any cause that acts at just one point of the year, that point, from 0 to 1. Causes at
        the same point act in the order of `dependent`.
    """

    start_age: int
    _year: Year
    _own: Floats

    def __init__(
        self,
        dependent: Columns,
        start_age: int = 0,
        *,
        fractional: Fractional = "udd",
        instants: Mapping[str, float] | None = None,
    ) -> None:
        rates, ages = _columns("the dependent rate", dependent, start_age, at_most=1)
        refuse("the dependent rates at age", ages, rates.sum(axis=1) > 1 + 1e-9, "sum to over 1")
        year = Year.of(tuple(dependent), fractional, instants)
        self._build(year, year.own_from_dependent(rates), int(start_age))

    @classmethod
    def from_independent(
        cls,
        independent: Columns,
        start_age: int = 0,
        *,
        fractional: Fractional = "udd",
        instants: Mapping[str, float] | None = None,
    ) -> "DecrementTable":
        """Build a table from independent rates.

        Parameters
        ----------
        independent
            For each cause, its probability at consecutive ages if it acted alone.
        start_age
            The age of the first rate.
        fractional, instants
            How exits fall within each year of age, as for `DecrementTable`.

        Returns
        -------
        DecrementTable
        """
        rates, ages = _columns("the independent rate", independent, start_age, at_most=1)
        year, table = Year.of(tuple(independent), fractional, instants), cls.__new__(cls)
        table._build(year, year.own_from_independent(rates, ages), int(start_age))
        return table

    @classmethod
    def from_counts(
        cls,
        active: float,
        exits: Columns,
        start_age: int = 0,
        *,
        fractional: Fractional = "udd",
        instants: Mapping[str, float] | None = None,
    ) -> "DecrementTable":
        """Build a table from the numbers who leave, as in a service table.

        Parameters
        ----------
        active
            The number active at `start_age`.
        exits
            For each cause, the number who leave at consecutive ages.
        start_age
            The age of the first rate.
        fractional, instants
            How exits fall within each year of age, as for `DecrementTable`.

        Returns
        -------
        DecrementTable
        """
        counts, ages = _columns("the exits", exits, start_age, at_most=np.inf)
        radix = number("active", active, above=0)
        left = radix - counts.sum(axis=1).cumsum()
        refuse("the exits at age", ages, left < -1e-9 * radix, "are more than the lives left")
        lives = np.append(radix, left[:-1])
        rates = (counts / np.maximum(lives, counts.sum(axis=1)).clip(1e-300)[:, None]).T
        return cls(
            dict(zip(exits, rates, strict=True)),
            start_age,
            fractional=fractional,
            instants=instants,
        )

    @property
    def dependent(self) -> dict[str, Floats]:
        """Each cause's probability at each age, with all causes acting."""
        rates = self._own * self._year.dependent_per_own(self._own)
        return dict(zip(self.causes, rates.T, strict=True))

    @property
    def independent(self) -> dict[str, Floats]:
        """Each cause's probability at each age, if it acted alone."""
        return dict(zip(self.causes, self._year.independent(self._own).T, strict=True))

    def with_independent(self, independent: Columns) -> "DecrementTable":
        """Replace the independent rates of some causes, or add causes, and keep the others.

        Parameters
        ----------
        independent
            For each cause named, its probability at each age if it acted alone.

        Returns
        -------
        DecrementTable
        """
        instants = {self.causes[cause]: point for cause, point in self._year.instants.items()}
        rates = {**self.independent, **independent}
        return self.from_independent(
            rates, self.start_age, fractional=self._year.fractional, instants=instants
        )

    def to_frame(self, *, radix: float = RADIX) -> pl.DataFrame:
        """The table as numbers of lives.

        Parameters
        ----------
        radix
            The number active at the first age.

        Returns
        -------
        polars.DataFrame
            One row for each `age`, with the number `active` at its start and a column for the
            number who leave by each cause.
        """
        rates = self.dependent
        staying = (1 - np.sum(list(rates.values()), axis=0)).clip(0).cumprod()
        active = number("radix", radix, above=0) * np.append(1, staying[:-1])
        ages = self.start_age + np.arange(len(active))
        exits = {cause: active * rate for cause, rate in rates.items()}
        return pl.DataFrame({"age": ages, "active": active, **exits})

    def plot(self) -> Any:
        """Each cause's dependent rate by age, as a Plotly figure."""
        ages = self.start_age + np.arange(len(self._own))
        lines = (
            display.line(ages, rates, cause, colour=place)
            for place, (cause, rates) in enumerate(self.dependent.items())
        )
        return display.figure(display.chart(lines, x="Age", y="Dependent rate", title=repr(self)))

    def _repr_html_(self) -> str:
        return display.html_table(self.to_frame().to_dict(), repr(self))

    def _build(self, year: Year, own: Floats, start_age: int) -> None:
        causes: dict[str, Rates] = {}
        pooled = np.minimum(own[:, year.pooled].sum(axis=1), 1)
        for k, cause in enumerate(year.causes):
            totals = pooled if k in year.pooled else own[:, k]
            force = _Tabled(own[:, k], totals, start_age, year.fractional != "constant_force")
            causes[cause] = force
            if k in year.instants:
                ages = start_age + year.instants[k] + np.arange(len(own))
                shares = dict(zip(ages.tolist(), own[:, k].tolist(), strict=True))
                instant = Instant(shares, timing="end" if year.instants[k] == 1 else "start")
                causes[cause] = [instant, replace(force, rates=0 * totals, totals=0 * totals)]
        Decrements.__init__(self, causes)
        vars(self).update(start_age=start_age, _year=year, _own=own)


def _columns(name: str, given: Columns, start_age: int, at_most: float) -> tuple[Floats, Floats]:
    """A column for each cause and a row for each age; and those ages."""
    if not isinstance(given, Mapping) or not given:
        raise InputError(f"give a list by age for each cause, as {{'lapse': [0.1]}}, not {given!r}")
    columns = [np.atleast_1d(numbers(f"{name} of {cause!r}:", given[cause])) for cause in given]
    length = max(map(len, columns))
    ages = whole_number("start_age", start_age) + np.arange(float(length))
    for cause, column in zip(given, columns, strict=True):
        if not length or (column.shape != (length,) and np.ndim(given[cause])):
            raise InputError(f"{cause!r} must have one number, or one for each of {length} ages")
        refuse(f"{name} of {cause!r} at age", ages, column < 0, "is negative")
        refuse(f"{name} of {cause!r} at age", ages, column > at_most, "is above 1")
    return np.column_stack(np.broadcast_arrays(*columns)), ages
