"""Models of mortality, and the life table. They are together since any model gives a table."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, get_args

import numpy as np
from numpy.typing import ArrayLike

from mortalitylab import display
from mortalitylab.errors import InputError, MortalityLabError
from mortalitylab.mortality.age_bases import converted
from mortalitylab.mortality.arrays import (
    FOREVER,
    ZERO,
    Floats,
    Values,
    check_choice,
    common_shape,
    number,
    numbers,
    quietly,
    refuse,
    warn_if_per_cent,
    whole_number,
)
from mortalitylab.mortality.lives import Life
from mortalitylab.mortality.numerics.hazard import AgeBasis, Fractional, Hazard
from mortalitylab.mortality.numerics.joint import Person
from mortalitylab.mortality.numerics.yearly import YearlyRates

if TYPE_CHECKING:
    import polars as pl

RADIX = 100_000
_OLDEST_SHOWN = 110  # of a model with no last age


class MortalityModel(Hazard):
    """The base of every law and table. A model is immutable, and `life` gives a person on it."""

    def life(self, age: ArrayLike, selected_at: ArrayLike | None = None) -> Life:
        """A new person who follows this model, independently of every other.

        Parameters
        ----------
        age
            The exact age now, or an array of ages.
        selected_at
            The age at which the life was selected. By default, the life is selected now. Only a
            select model uses it.

        Returns
        -------
        Life
        """
        return self._life(age, selected_at, ZERO)

    def _life(self, age: ArrayLike, selected_at: ArrayLike | None, years_ago: Floats) -> Life:
        """A person who was `age` so many years ago, which matters if rates change over time."""
        ages = selection = numbers("age", age)
        if selected_at is not None:
            selection = numbers("selected_at", selected_at, at_least=0)
            shape = common_shape([("age", ages.shape), ("selected_at", selection.shape)])
            refuse("selected_at", selection, selection > ages, "is above the life's age")
            ages = np.broadcast_to(ages, shape)
        if not self._select:
            selection = ZERO
        # Without selection the usable ages are one interval, so its two ends stand for them all.
        probe = ages if self._select or ages.size < 3 else np.array([ages.min(), ages.max()])
        with quietly():
            for argument, bad, reason in self._objections(probe, selection):
                refuse(argument, probe if argument == "age" else selection, bad, reason)
        track = self._track(ages + years_ago, selection) if self._select else selection
        if track.shape not in ((), selection.shape):
            ages = np.broadcast_to(ages, np.broadcast_shapes(ages.shape, track.shape))
        return Life(Person(self, ages, track))

    def force(self, age: ArrayLike, selected_at: ArrayLike | None = None) -> Values:
        """The force of mortality at an age.

        Parameters
        ----------
        age
            The exact age, or an array of ages.
        selected_at
            The age at which the life was selected. By default, the life is selected now. Only a
            select model uses it.

        Returns
        -------
        float or numpy.ndarray
        """
        return self.life(age, selected_at).force(0)

    def to_table(
        self, start_age: int, last_age: int, *, fractional: Fractional = "udd"
    ) -> "LifeTable":
        """Tabulate the yearly rates that one life will follow.

        Parameters
        ----------
        start_age
            The life's age now, which is also the age of selection.
        last_age
            The last age in the table.
        fractional : {"udd", "constant_force", "balducci"}
            How deaths fall within each year of age. The default is a uniform distribution of
            deaths.

        Returns
        -------
        LifeTable
        """
        first = whole_number("start_age", start_age)
        ages = np.arange(first, whole_number("last_age", last_age, at_least=first) + 1.0)
        people = self._life(ages, first, first - ages)._joint()
        with quietly():
            people.check_known(np.array(1.0))
            q = -np.expm1(-people.hazard(np.array(1.0)))
        return LifeTable(
            q,
            first,
            fractional=fractional,
            name=self.name,
            age_basis=self.age_basis,
            base_year=None if self._improves else self.base_year,  # a cohort has no one year
        )

    def plot(self) -> Any:
        """The rates of mortality by age on a log scale, as a Plotly figure."""
        lines = (
            display.line(table.ages, table.q, label, colour=place)
            for place, (label, table) in enumerate(self._shown().items())
        )
        return display.figure(display.chart(lines, x="Age", y="q", log=True, title=repr(self)))

    def _repr_html_(self) -> str | None:
        try:
            shown = self._shown()
        except MortalityLabError:  # a user's function need not hold at every age
            return None
        rates = {
            label: dict(zip(table.ages.tolist(), table.q.tolist(), strict=True))
            for label, table in shown.items()
        }
        ages = sorted({age for each in rates.values() for age in each})
        columns = {label: [each.get(age) for age in ages] for label, each in rates.items()}
        return display.html_table({"age": ages, **columns}, repr(self))

    def _shown(self) -> "dict[str, LifeTable]":
        """The rates by which the model shows itself, each under a label."""
        model, first = self._ultimate(), int(np.ceil(self.start_age))
        end = float(np.minimum(model._omega(ZERO), model._known_until(ZERO)))
        last = max(first + 10, _OLDEST_SHOWN) if np.isinf(end) else max(int(end) - 1, first)
        return {"ultimate" if self._select else "q": model.to_table(first, last)}

    def _dated(self) -> "MortalityModel":
        """The model for a caller that tells `_life` how long ago each policy was issued."""
        return self

    def _ultimate(self) -> "MortalityModel":
        """The model for lives who were never selected."""
        return self


class LifeTable(YearlyRates, MortalityModel):
    """A table with one rate of mortality for each year of age.

    The table is closed if it has a q of 1. Otherwise, following a life past its end is an error.

    Parameters
    ----------
    q
        The probability of dying within a year, at consecutive ages.
    start_age
        The age of the first rate.
    fractional : {"udd", "constant_force", "balducci"}
        How deaths fall within each year of age. The default is a uniform distribution of deaths.
    name
        A label for the table in results and reports.
    age_basis : {"exact", "last", "nearest"}, optional
        The definition of age that the rates use, if it is known.
    base_year
        The calendar year that the rates are for, from which any improvement runs.

    Examples
    --------
    >>> import mortalitylab as ml
    >>> round(ml.LifeTable([0.1, 0.2, 1], start_age=90).life(90).survival(2), 6)
    0.72
    """

    q: Floats

    def __init__(
        self,
        q: ArrayLike,
        start_age: int = 0,
        *,
        fractional: Fractional = "udd",
        name: str | None = None,
        age_basis: AgeBasis | None = None,
        base_year: float | None = None,
    ) -> None:
        rates = numbers("q", q, at_least=0, at_most=1)
        if rates.ndim != 1 or not len(rates):
            raise InputError(f"q must be a list of rates, one an age, not of shape {rates.shape}")
        first = whole_number("start_age", start_age)
        super().__init__(rates[None, :], first, fractional, name, age_basis, base_year)
        vars(self).update(q=rates)

    @classmethod
    def from_survivors(
        cls, survivors: ArrayLike, start_age: int = 0, *, fractional: Fractional = "udd"
    ) -> "LifeTable":
        """Build a table from its l column.

        Parameters
        ----------
        survivors
            The number alive at consecutive ages, on any radix. End with 0 for a closed table.
        start_age
            The age of the first number.
        fractional : {"udd", "constant_force", "balducci"}
            How deaths fall within each year of age. The default is a uniform distribution of
            deaths.

        Returns
        -------
        LifeTable
        """
        alive = numbers("survivors", survivors, at_least=0)
        if alive.ndim != 1 or len(alive) < 2 or alive[0] == 0:
            raise InputError(f"survivors must list two ages or more, from above 0, not {alive}")
        refuse("survivors", alive[1:], np.diff(alive) > 0, "is more than at the age before")
        alive = alive[: np.count_nonzero(alive) + 1]
        return cls(-np.diff(alive) / alive[:-1], start_age, fractional=fractional)

    @property
    def ages(self) -> np.typing.NDArray[np.int64]:
        """The age of each rate in `q`."""
        return np.arange(self.start_age, self.start_age + len(self.q), dtype=np.int64)

    @property
    def is_closed(self) -> bool:
        """Whether the table has a q of 1, so that lives can be followed to their deaths."""
        return bool(np.isfinite(self._omegas[0]))

    def closed(self) -> "LifeTable":
        """This table, with one more age at which q is 1 if it has none."""
        return self if self.is_closed else self._with(np.append(self.q, 1.0))

    def scaled(self, multiple: ArrayLike | Mapping[int, float]) -> "LifeTable":
        """Multiply each q, up to a limit of 1. A q of 1 stays 1.

        Parameters
        ----------
        multiple
            One number, a list with one for each of `ages`, or a dictionary by attained age. An age
            that the dictionary omits keeps its rate.

        Returns
        -------
        LifeTable
        """
        return self._with(scale_rates(self.q, multiples_at(self.ages, multiple)))

    def with_rates(self, rates: Mapping[int, float]) -> "LifeTable":
        """Replace the rates at some ages.

        Parameters
        ----------
        rates
            The new q for each age, as in `{95: 0.3}`.

        Returns
        -------
        LifeTable
        """
        q = self.q.copy()
        for age, rate in rates.items():
            if age not in self.ages:
                raise InputError(f"rates has the age {age}, which is not in {self!r}")
            q[int(age) - self.start_age] = number("rates", rate)
        return self._with(q)

    def joined(self, below: "LifeTable", *, at: int | None = None) -> "LifeTable":
        """This table from an age onwards, and another before it, as for employees and retirees.

        Parameters
        ----------
        below
            The table for the younger ages. It must be for the same year, and is put on this
            table's age basis if both know theirs.
        at
            The first age that takes this table's rate; by default its own first age.

        Returns
        -------
        LifeTable
            From the first age of `below`. It has a `base_year` only if both tables do.
        """
        if not isinstance(below, LifeTable):
            raise InputError(f"below must be a LifeTable, such as an ultimate table, not {below!r}")
        age = self.start_age if at is None else whole_number("at", at)
        names = f"{self.name or 'the table'} and {below.name or 'the one below'}"
        if age not in self.ages or age - 1 not in below.ages:
            raise InputError(
                f"{names} cannot be joined at {age}: the first has ages {self.start_age} to "
                f"{self.ages[-1]}, and the second {below.start_age} to {below.ages[-1]}"
            )
        years = [year for year in (self.base_year, below.base_year) if year is not None]
        if len(years) == 2 and abs(years[0] - years[1]) >= 1:
            raise InputError(
                f"{names} cannot be joined: they are for {years[0]:g} and {years[1]:g}"
            )
        if self.age_basis and below.age_basis:
            below = below.on_age_basis(self.age_basis)
        younger = below.q[: age - below.start_age]
        if (younger == 1).any():
            raise InputError(f"{names} cannot be joined at {age}: nobody reaches it on the second")
        return LifeTable(
            np.append(younger, self.q[age - self.start_age :]),
            below.start_age,
            fractional=self.fractional,
            name=f"{self.name}, with {below.name} below {age}" if self.name else None,
            age_basis=self.age_basis,
            base_year=self.base_year if len(years) == 2 else None,
        )

    def on_age_basis(self, age_basis: AgeBasis) -> "LifeTable":
        """This table for ages on another basis.

        Parameters
        ----------
        age_basis : {"exact", "last", "nearest"}
            Exact and nearest ages share their rates. Ages last birthday are half a year older.

        Returns
        -------
        LifeTable
            With the same ages. The table must know its own `age_basis`.
        """
        check_choice("age_basis", age_basis, get_args(AgeBasis))
        if self.age_basis is None:
            raise InputError(f"{self!r} does not say which age basis it is on: give its age_basis")
        q = converted(self.q, self.age_basis, age_basis)
        return self._with(q)._described(age_basis=age_basis)

    def to_frame(self, *, radix: float = RADIX) -> "pl.DataFrame":
        """The columns of the life table.

        Parameters
        ----------
        radix
            The number of survivors at the first age.

        Returns
        -------
        polars.DataFrame
            One row for each `age`, with `q`, the survivors `l`, the deaths `d`, the years lived at
            that age `L` and from that age `T`, the central rate `m` and the complete expectation of
            life `e`. `T` and `e` are null if the table is not closed.
        """
        import polars as pl

        return pl.DataFrame(self._functions(radix), nan_to_null=True)

    def _functions(self, radix: float) -> dict[str, Any]:
        alive = number("radix", radix, above=0) * self._l[0, :-1]
        lived = self._years_lived()
        expectation = np.full(len(self.q), np.nan)
        later = np.nan
        for age in reversed(range(len(self.q))):
            later = lived[age] + ((1 - self.q[age]) * later if self.q[age] < 1 else 0)
            expectation[age] = later
        with quietly():
            central = self.q / lived
        columns = {"age": self.ages, "q": self.q, "l": alive, "d": alive * self.q}
        return columns | {
            "L": alive * lived,
            "T": alive * expectation,
            "m": central,
            "e": expectation,
        }

    def commutation(self, interest: float, *, radix: float = RADIX) -> "pl.DataFrame":
        """The commutation columns. The table must be closed.

        Parameters
        ----------
        interest
            An effective yearly rate, or a `Rate`.
        radix
            The number of survivors at the first age.

        Returns
        -------
        polars.DataFrame
            One row for each `age`, with the columns `D`, `N`, `S`, `C`, `M` and `R`.
        """
        import polars as pl

        self.life(self.start_age)._joint().check_known(FOREVER)
        effective = getattr(interest, "effective", interest)  # a `Rate`, which is a layer above
        rate = number("interest", effective, above=-1)
        if effective is interest:
            warn_if_per_cent("interest", rate)
        v = 1 / (1 + rate)
        columns = {"D": number("radix", radix, above=0) * self._l[0, :-1] * v**self.ages}
        columns["C"] = columns["D"] * v * self.q
        for total, source in ("ND", "SN", "MC", "RM"):
            columns[total] = np.cumsum(columns[source][::-1])[::-1]
        return pl.DataFrame({"age": self.ages, **columns}).select("age", *"DNSCMR")

    def __repr__(self) -> str:
        name = f"{self.name}, " if self.name else ""
        return f"LifeTable({name}ages {self.start_age} to {self.ages[-1]}, {self.fractional})"

    def _repr_html_(self) -> str:
        return display.html_table(self.to_frame()["age", "q", "l", "e"].to_dict(), repr(self))

    def _shown(self) -> "dict[str, LifeTable]":
        return {"q": self}

    def _with(self, q: Floats) -> "LifeTable":
        return LifeTable(
            q,
            self.start_age,
            fractional=self.fractional,
            name=self.name,
            age_basis=self.age_basis,
            base_year=self.base_year,
        )

    def _years_lived(self) -> Floats:
        """The expected part of each year of age lived by someone alive at its start."""
        q = self.q
        if self.fractional == "udd":
            return 1 - q / 2
        with quietly():
            force = -np.log1p(-q)
            lived = q / force if self.fractional == "constant_force" else (1 - q) * force / q
        return np.select([q == 0, q == 1], [1.0, 0.0], lived)


def multiples_at(ages: np.typing.NDArray[np.int64], multiple: Any) -> Floats:
    """One multiple for each of a table's ages, from any form that `scaled` takes."""
    if isinstance(multiple, Mapping):
        if strays := [age for age in multiple if age not in ages]:
            raise InputError(f"multiple has the age {strays[0]!r}, which is not in the table")
        multiple = [multiple.get(age, 1.0) for age in ages.tolist()]
    factors = numbers("multiple", multiple, at_least=0)
    if factors.shape not in ((), (1,), ages.shape):
        raise InputError(
            f"multiple has the shape {factors.shape}. Give one number, one for each of the "
            f"{ages.size} ages from {ages[0]} to {ages[-1]}, or a dictionary by age"
        )
    return np.broadcast_to(factors, ages.shape)


def scale_rates(q: Floats, multiple: Floats | float) -> Floats:
    return np.where(q == 1, 1.0, np.minimum(q * multiple, 1.0))
