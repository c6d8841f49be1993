"""A life table: one rate of mortality for each whole age."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, get_args

import numpy as np
from numpy.typing import ArrayLike

from mortalitylab import display
from mortalitylab.errors import InputError
from mortalitylab.mortality.age_bases import converted
from mortalitylab.mortality.arrays import (
    FOREVER,
    Floats,
    check_choice,
    number,
    numbers,
    quietly,
    refuse,
    whole_number,
)
from mortalitylab.mortality.model import AgeBasis, Fractional
from mortalitylab.mortality.yearly import YearlyRates

if TYPE_CHECKING:
    import polars as pl

RADIX = 100_000


class LifeTable(YearlyRates):
    """The rates `q` at consecutive ages from `start_age`.

    `fractional` says how deaths fall within a year of age. The table is closed if it has a q of 1;
    otherwise a life cannot be followed past its end.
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
        """The table whose l column, on any radix, is `survivors`."""
        alive = numbers("survivors", survivors, at_least=0)
        if alive.ndim != 1 or len(alive) < 2 or alive[0] == 0:
            raise InputError(f"survivors must list two ages or more, from above 0, not {alive}")
        refuse("survivors", alive[1:], np.diff(alive) > 0, "is more than at the age before")
        alive = alive[: np.count_nonzero(alive) + 1]
        return cls(-np.diff(alive) / alive[:-1], start_age, fractional=fractional)

    @property
    def ages(self) -> np.typing.NDArray[np.int64]:
        """The age of each of `q`."""
        return np.arange(self.start_age, self.start_age + len(self.q), dtype=np.int64)

    @property
    def is_closed(self) -> bool:
        """Whether some q is 1."""
        return bool(np.isfinite(self._omegas[0]))

    def closed(self) -> "LifeTable":
        """This table, with one more age at which q is 1 if it has none."""
        return self if self.is_closed else self._with(np.append(self.q, 1.0))

    def scaled(self, multiple: ArrayLike | Mapping[int, float]) -> "LifeTable":
        """Each q times `multiple`, up to 1. A q of 1 stays.

        `multiple` is one number, one for each of `ages`, or some ages' in a dictionary.
        """
        return self._with(scale_rates(self.q, multiples_at(self.ages, multiple)))

    def with_rates(self, rates: Mapping[int, float]) -> "LifeTable":
        """This table with the q of some ages replaced."""
        q = self.q.copy()
        for age, rate in rates.items():
            if age not in self.ages:
                raise InputError(f"rates has the age {age}, which is not in {self!r}")
            q[int(age) - self.start_age] = number("rates", rate)
        return self._with(q)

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
        """age, q, survivors l, deaths d, years lived L and T, central rate m, and expectation e.

        T and e are complete, and null if the table is not closed.
        """
        import polars as pl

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
        columns |= {"L": alive * lived, "T": alive * expectation, "m": central, "e": expectation}
        return pl.DataFrame(columns, nan_to_null=True)

    def commutation(self, interest: float, *, radix: float = RADIX) -> "pl.DataFrame":
        """age, D, N, S, C, M and R at an effective rate of interest."""
        import polars as pl

        self.life(self.start_age)._joint().check_known(FOREVER)
        v = 1 / (1 + number("interest", interest, above=-1))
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
