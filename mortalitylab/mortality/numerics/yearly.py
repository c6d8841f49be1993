"""Survival from one rate for each year of age: the arithmetic that all tables share."""

from copy import copy
from typing import Any, Self, get_args

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from mortalitylab.mortality.arrays import Floats, Indices, Mask, check_choice, number
from mortalitylab.mortality.numerics.hazard import AgeBasis, Fractional, Hazard, Interpolation

# Rounding must not push a birthday into a year in which everyone dies at once.
_BIRTHDAY = 1e-12

# Through these 18 points, a polynomial is within 2 (z/4)^18 / 18! of exp(-z lag): 3e-16 at z = 4.
_POINTS, _STEEPEST = chebpts1(18), 4.0
_TO_SHARES = np.linalg.inv(chebvander(_POINTS, len(_POINTS) - 1))


def tabulated(rows: Floats, start_age: int) -> dict[str, Floats]:
    """The arrays that YearlyRates works from."""
    q = np.full((len(rows), rows.shape[1] + 1), np.nan)
    q[:, :-1] = rows
    missing = np.logical_or.accumulate(np.isnan(q), axis=1)
    q[missing] = 0
    survivors = np.ones(q.shape)
    np.cumprod(1 - q[:, :-1], axis=1, out=survivors[:, 1:])
    closed = survivors[:, -1] == 0
    return {
        "_q": q,
        "_l": survivors,
        "_omegas": np.where(closed, start_age + (survivors == 0).argmax(axis=1), np.inf),
        "_ends": np.where(closed, np.inf, start_age + missing.argmax(axis=1)),
    }


class YearlyRates(Hazard):
    """Rows of rates by attained age from `start_age`; `_row` says which one a life follows.

    A row ends at its first q of 1, or at its first missing rate.
    """

    start_age: int
    fractional: Fractional
    _q: Floats
    _l: Floats
    _omegas: Floats
    _ends: Floats

    def __init__(
        self,
        rows: Floats | None,
        start_age: int,
        fractional: Fractional,
        name: str | None,
        age_basis: AgeBasis | None,
        base_year: float | None,
    ) -> None:
        check_choice("fractional", fractional, get_args(Fractional))
        check_choice("age_basis", age_basis, (*get_args(AgeBasis), None))
        if base_year is not None:
            number("base_year", base_year)
        facts = {"name": name, "age_basis": age_basis, "base_year": base_year}
        vars(self).update(facts, start_age=start_age, fractional=fractional)
        if rows is not None:  # otherwise the subclass tabulates them when they are needed
            vars(self).update(tabulated(rows, start_age))

    def _rates_of(self, rows: Indices) -> Floats:
        """Some rows, with NaN from where each is not known."""
        ages = self.start_age + np.arange(self._q.shape[1] - 1)
        return np.where(ages < self._ends[rows, None], self._q[rows, :-1], np.nan)

    def _row_count(self) -> int:
        return len(self._q)

    def _row_number(self, selected_at: Floats) -> Indices:
        """As `_rates_of` counts the rows, which may not be where they are held."""
        return self._row(selected_at)

    def _highest_rate(self) -> float:
        """No q below 1 is above this."""
        return float(self._q.max(where=self._q < 1, initial=0))

    def _row(self, selected_at: Floats) -> Indices:
        return np.array(0)

    def _locate(self, age: Floats, selected_at: Floats) -> tuple[Indices, Floats]:
        """The cell that holds an age, and how far into its year the age is."""
        width = self._q.shape[1]
        years = np.clip(age - self.start_age, 0.0, width - 1.0)
        cell = years.astype(np.intp)
        part = years - cell
        return (cell + self._row(selected_at) * width if self._select else cell), part

    def _survivors(self, age: Floats, selected_at: Floats) -> Floats:
        cell, part = self._locate(age, selected_at)
        q = self._q.take(cell)
        if self.fractional == "udd":
            return self._l.take(cell) * (1 - part * q)
        if self.fractional == "balducci":
            share = (1 - q) / (1 - q + part * q)
        else:
            share = np.exp(part * np.log1p(-q))  # twice as fast as a power
        return self._l.take(cell) * np.where(part < _BIRTHDAY, 1.0, share)

    def _survival(self, age: Floats, t: Floats, selected_at: Floats) -> Floats:
        return self._survivors(age + t, selected_at) / self._survivors(age, selected_at)

    def _hazard(self, age: Floats, t: Floats, selected_at: Floats) -> Floats:
        return -np.log(self._survival(age, t, selected_at))

    def _force(self, age: Floats, selected_at: Floats) -> Floats:
        cell, part = self._locate(age + _BIRTHDAY / 10, selected_at)
        q, part = self._q.take(cell), np.where(part < _BIRTHDAY, 0, age - np.floor(age))
        if self.fractional == "constant_force":
            return -np.log1p(-q)
        return q / (1 - (part if self.fractional == "udd" else 1 - part) * q)

    def _interpolation(self, lag: Floats, frequency: float) -> Interpolation | None:
        if self.fractional == "udd":
            return [(0.0, 1 - lag), (1.0, lag)]
        steepest = -np.log1p(-self._highest_rate()) / frequency
        if self.fractional == "balducci" or steepest > _STEEPEST:
            return None
        # A q of 1 kills just after the birthday, so a lag of 0 is not the limit of the others.
        later = lag >= _BIRTHDAY * frequency
        shares = _TO_SHARES.T @ chebvander(2 * lag - 1, len(_POINTS) - 1).T * later
        return [(0.0, np.where(later, 0.0, 1.0)), *zip((_POINTS + 1) / 2, shares, strict=True)]

    def _described(self, **facts: Any) -> Self:
        """The same rates with another `name`, `age_basis` or `base_year`."""
        twin = copy(self)
        vars(twin).update(facts)
        return twin

    def _omega(self, selected_at: Floats) -> Floats:
        row = self._row(selected_at)  # which may tabulate it
        return np.asarray(self._omegas[row])

    def _known_until(self, selected_at: Floats) -> Floats:
        row = self._row(selected_at)
        return np.asarray(self._ends[row])

    def _unreached(self, age: Floats, selected_at: Floats) -> Mask:
        return np.equal(self._survivors(age, selected_at), 0)
