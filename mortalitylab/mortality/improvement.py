"""Scales of mortality improvement."""

from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from mortalitylab import display
from mortalitylab.errors import InputError
from mortalitylab.mortality import convergence
from mortalitylab.mortality.arrays import (
    Floats,
    Indices,
    Values,
    check_choice,
    common_shape,
    number,
    numbers,
    plain,
    refuse,
    whole_number,
)

if TYPE_CHECKING:
    import polars as pl


class ImprovementScale:
    """Yearly rates of mortality improvement: q(x, t) = q(x, t - 1) * (1 - rate(x, t)).

    An age or year outside the scale takes the nearest rate given.

    Parameters
    ----------
    rates
        One rate for each age. With `start_year`, a row for each age and a column for each year.
    start_age
        The age of the first rate or row.
    start_year
        The calendar year of the first column.
    labelled : {"end", "start"}
        Whether the column for year t is the change from t - 1 to t ("end"), or from t to t + 1
        ("start"). The second kind is stored under t + 1.
    name
        A label for the scale in results and reports.
    """

    rates: Floats
    start_age: int
    start_year: int | None
    name: str | None

    def __init__(
        self,
        rates: ArrayLike,
        start_age: int = 0,
        start_year: int | None = None,
        *,
        labelled: Literal["end", "start"] = "end",
        name: str | None = None,
    ) -> None:
        check_choice("labelled", labelled, ("end", "start"))
        given = numbers("rates", np.atleast_1d(rates))
        refuse("rates", given, np.abs(given) >= 1, "is not between -1 and 1: write 2% as 0.02")
        if not given.size or given.ndim != (1 if start_year is None else 2):
            raise InputError("rates must be one for each age, or ages by years with a start_year")
        if start_year is not None:
            start_year = whole_number("start_year", start_year) + (labelled == "start")
        first = whole_number("start_age", start_age)
        vars(self).update(rates=given, start_age=first, start_year=start_year, name=name)

    @classmethod
    def from_rates(cls, q: ArrayLike, start_age: int, start_year: int) -> "ImprovementScale":
        """The scale implied by rates of mortality in successive years.

        Parameters
        ----------
        q
            The rates, with a row for each age and a column for each calendar year.
        start_age, start_year
            The age of the first row, and the year of the first column.

        Returns
        -------
        ImprovementScale
        """
        rates = numbers("q", q, above=0, at_most=1)
        if rates.ndim != 2 or rates.shape[1] < 2:
            raise InputError("q must have a row for each age, and two years or more")
        return cls(1 - rates[:, 1:] / rates[:, :-1], start_age, start_year, labelled="start")

    def rate(self, age: ArrayLike, year: ArrayLike) -> Values:
        """The proportion by which mortality at an age falls in one year.

        Parameters
        ----------
        age
            The attained age.
        year
            The calendar year. The fall is from the year before to this one.

        Returns
        -------
        float or numpy.ndarray
        """
        rows, years = self._locate(age, year)
        columns = np.clip(years, 0, self._grid.shape[1] - 1).astype(np.intp)
        return plain(self._grid[rows, columns])

    def factor(self, age: ArrayLike, year: ArrayLike, base_year: float) -> Values:
        """The cumulative improvement factor, q(age, year) / q(age, base_year).

        Parameters
        ----------
        age
            The attained age.
        year
            The calendar year wanted, which may be before or after the base year.
        base_year
            The calendar year of the base rates.

        Returns
        -------
        float or numpy.ndarray
        """
        logs = np.log1p(-self._grid)
        running = np.cumsum(logs, axis=1)

        def since_start(when: ArrayLike) -> Floats:
            rows, years = self._locate(age, when)
            column = np.clip(np.ceil(years), 0, logs.shape[1] - 1).astype(np.intp)
            return np.asarray(running[rows, column] + (years - column) * logs[rows, column])

        return plain(np.exp(since_start(year) - since_start(number("base_year", base_year))))

    def extended(
        self, long_term: ArrayLike, year: int, *, cohort_weight: float = 0.5
    ) -> "ImprovementScale":
        """Extend the scale smoothly from its last year to long-term rates.

        A cubic in time starts with the last year's level and slope, and is flat when it reaches the
        long-term rate. One cubic is drawn at each age and one along each cohort, and the two are
        averaged.

        Parameters
        ----------
        long_term
            The long-term rate, or a list with one for each age.
        year
            The calendar year in which the long-term rates are reached.
        cohort_weight
            The weight of the cubic along the cohort.

        Returns
        -------
        ImprovementScale
        """
        if self.start_year is None or self._grid.shape[1] < 2:
            raise InputError("extending a scale needs rates by age for two years or more")
        last = self.start_year + self._grid.shape[1] - 1
        span = whole_number("year", year, at_least=last + 1) - last
        share = numbers("cohort_weight", cohort_weight, at_least=0, at_most=1)
        target = numbers("long_term", long_term)
        common_shape([("ages", self._grid.shape[:1]), ("long_term", target.shape)])
        final = ImprovementScale(np.broadcast_to(target, len(self._grid)), self.start_age)
        ages, ahead = self.start_age + np.arange(len(self._grid))[:, None], np.arange(1, span + 1)
        along = ahead / span

        def cubic(ageing: int) -> Floats:
            then = np.maximum(ages - ageing * ahead, ageing)
            level, goal = self.rate(then, last), final.rate(ages + ageing * (span - ahead), year)
            slope = level - self.rate(then - ageing, last - 1)
            bend = slope * span * along * (1 - along) ** 2
            return np.asarray(level + (goal - level) * along**2 * (3 - 2 * along) + bend)

        later = (1 - share) * cubic(0) + share * cubic(1)
        return ImprovementScale(np.hstack([self._grid, later]), self.start_age, self.start_year)

    def converging(
        self,
        long_term: convergence.LongTerm,
        *,
        last_year: int | None = None,
        period_years: int = convergence.PERIOD_YEARS,
        cohort_years: int = convergence.COHORT_YEARS,
        cohort_weight: float = 0.5,
        taper: tuple[int, int] | None = None,
    ) -> "ImprovementScale":
        """Build a scale from this history, as the Society of Actuaries builds its MP scales.

        Parameters
        ----------
        long_term
            One rate, which holds to age 95 and falls to 0 at 115; or rates at some ages, such as
            `{85: 0.01, 95: 0.0085, 115: 0}`, which are joined by straight lines.
        last_year
            The last year of the history; by default, this scale's last. Later rates are replaced.
        period_years, cohort_years
            How long the rates take to reach the long-term ones, at each age and along each cohort.
        cohort_weight
            The weight of the path along the cohort.
        taper
            Two ages. In each future year, the rate at the first falls in a line to 0 at the second.

        Returns
        -------
        ImprovementScale
            The history and then the future, from this scale's first age to 120 or more.
        """
        if self.start_year is None:
            raise InputError("a history of improvement needs rates by age and year")
        final = self.start_year + self._grid.shape[1] - 1
        last = whole_number("last_year", final if last_year is None else last_year)
        if not self.start_year <= last <= final:
            raise InputError(
                f"last_year is {last}; the history is for {self.start_year} to {final}"
            )
        ages = self._ages_to_120
        history = np.asarray(self.rate(ages[:, None], np.arange(self.start_year, last + 1)))
        future = convergence.converging(
            history[:, -1],
            convergence.long_term_rates(long_term, ages),
            ages,
            taper,
            whole_number("period_years", period_years, at_least=1),
            whole_number("cohort_years", cohort_years, at_least=1),
            float(numbers("cohort_weight", cohort_weight, at_least=0, at_most=1)),
        )
        return ImprovementScale(np.hstack([history, future]), self.start_age, self.start_year)

    def with_long_term(self, long_term: convergence.LongTerm) -> "ImprovementScale":
        """Give a published MP scale other long-term rates, and keep its history.

        Parameters
        ----------
        long_term
            One rate, or rates at some ages, as in `converging`.

        Returns
        -------
        ImprovementScale
            This scale, with each future rate moved by its share of the change.
        """
        ages = self._ages_to_120
        grid = self._grid[np.minimum(np.arange(ages.size), len(self._grid) - 1)]
        end = convergence.end_of_history(grid, ages)
        if end is None:
            raise InputError(
                f"{self.name or 'this scale'} does not converge as MP-2016 and its successors do, "
                "so its history cannot be told from its future. Build a scale from it as a "
                "history, giving the last_year that was observed"
            )
        change = convergence.long_term_rates(long_term, ages) - grid[:, -1]
        grid[:, end + 1 :] += convergence.for_years(
            convergence.converging(0 * ages, change, ages, None), grid.shape[1] - end - 1
        )
        name = f"{self.name}, with another long-term rate" if self.name else None
        return ImprovementScale(grid, self.start_age, self.start_year, name=name)

    def to_frame(self) -> "pl.DataFrame":
        """The rates of the scale.

        Returns
        -------
        polars.DataFrame
            The columns `age`, `year` (null in a scale by age alone) and `rate`.
        """
        import polars as pl

        rows, columns = np.indices(self._grid.shape).reshape(2, -1)
        years = pl.Series(columns + (self.start_year or np.nan)).fill_nan(None).cast(pl.Int64)
        return pl.DataFrame(
            {"age": rows + self.start_age, "year": years, "rate": self._grid.ravel()}
        )

    def plot(self) -> Any:
        """The rates by age, and by year if they vary with it, as a Plotly figure."""
        ages, label = self.start_age + np.arange(len(self.rates)), "Yearly fall in q"
        if self.start_year is None:
            draw = display.line if len(ages) > 1 else display.points
            trace = draw(ages, self.rates)
        else:
            years = self.start_year + np.arange(self._grid.shape[1])
            trace, label = display.heat_map(ages, years, self._grid.T, label), "Year"
        return display.figure(display.chart([trace], x="Age", y=label, title=repr(self)))

    def _repr_html_(self) -> str:
        places = np.unique(np.linspace(0, self._grid.shape[1] - 1, 8).astype(int))
        labels = ["rate"] if self.start_year is None else map(str, self.start_year + places)
        columns = dict(zip(labels, self._grid.T[places], strict=True))
        ages = range(self.start_age, self.start_age + len(self.rates))
        return display.html_table({"age": ages, **columns}, repr(self))

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("an ImprovementScale cannot be changed: build another")

    def __repr__(self) -> str:
        name = f"{self.name}, " if self.name else ""
        years = f", years from {self.start_year}" if self.start_year else ""
        last = self.start_age + len(self.rates) - 1
        return f"ImprovementScale({name}ages {self.start_age} to {last}{years})"

    @property
    def _grid(self) -> Floats:
        return self.rates.reshape(len(self.rates), -1)

    @property
    def _ages_to_120(self) -> Floats:
        return np.arange(self.start_age, max(self.start_age + len(self.rates), 121), dtype=float)

    def _locate(self, age: ArrayLike, year: ArrayLike) -> tuple[Indices, Floats]:
        ages, years = numbers("age", age, at_least=0), numbers("year", year)
        common_shape([("age", ages.shape), ("year", years.shape)])
        rows = np.clip(ages - self.start_age, 0, len(self.rates) - 1).astype(np.intp)
        return rows, years - (self.start_year or 0)
