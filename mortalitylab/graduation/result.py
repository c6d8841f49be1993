"""A graduation: a closed table, and the fit that it came from."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from mortalitylab import display
from mortalitylab.estimation.arrays import require
from mortalitylab.estimation.crude import crude_rates
from mortalitylab.graduation.layout import Sampler, Table, TableLayout
from mortalitylab.graduation.options import CLOSING_AGE, Method
from mortalitylab.mortality.arrays import Floats, whole_number
from mortalitylab.mortality.model import AgeBasis


@dataclass(frozen=True, eq=False, repr=False)
class Graduation:
    """A graduated, closed table and the fit that it came from, as `graduate` returns it.

    Attributes
    ----------
    rates
        The ultimate rates: `age`, `q`, `q_low` and `q_high` at 95%, and `source`.
    parameters
        The fit's estimates, as in a study's `fits`.
    degrees_of_freedom
        The effective number of parameters.
    dispersion
        The variance of the deaths over that of a Poisson count.
    ages
        The first and last age fitted.
    surface
        The select rates, or with `by_year` the rates of every calendar year; otherwise None.
    base_year
        With `by_year`, the middle of the last year; otherwise None.
    """

    rates: pl.DataFrame
    parameters: pl.DataFrame
    degrees_of_freedom: float
    dispersion: float
    ages: tuple[int, int]
    surface: pl.DataFrame | None
    base_year: float | None
    _sampler: Sampler
    _cells: pl.DataFrame  # at the fitted ages
    _method: Method

    def to_table(
        self,
        *,
        name: str | None = None,
        age_basis: AgeBasis | None = None,
        base_year: float | None = None,
    ) -> Table:
        """The graduated table, to value on.

        Parameters
        ----------
        name, age_basis, base_year
            What the table records about itself. A graduation by calendar year keeps its own base
            year.

        Returns
        -------
        LifeTable or SelectTable
            The table, closed at age 120.
        """
        year = self.base_year or base_year
        return self._sampler.layout().table(name=name, age_basis=age_basis, base_year=year)

    def to_frame(self) -> pl.DataFrame:
        """The whole table as rows, as in a study's `life_table`.

        Returns
        -------
        polars.DataFrame
            `age`, `policy_year` (null for ultimate rates), `q`, `q_low`, `q_high`, the survivors
            `l`, the expectation of life `e`, and `source`.
        """
        rows, lives = self.rates, self.to_table().to_frame()
        keys = [key for key in ("age", "policy_year") if key in lives.columns]
        if "policy_year" in keys and self.surface is not None:
            rows = pl.concat([self.surface, rows], how="diagonal")
        rows = rows.join(
            lives[*keys, "l", "e"], keys, "left", nulls_equal=True, maintain_order="left"
        )
        if "policy_year" not in keys:
            rows = rows.with_columns(policy_year=pl.lit(None, pl.Int64))
        return rows.select("age", "policy_year", "q", "q_low", "q_high", "l", "e", "source")

    def draw(
        self,
        count: int,
        *,
        seed: int,
        age_basis: AgeBasis | None = None,
        base_year: float | None = None,
    ) -> Iterator[Table]:
        """Draw tables from the fit's covariance, to measure the sampling error of any value.

        The tables come in antithetic pairs, and the pairs are uncorrelated. With as many pairs as
        the fit has estimates, the draws have exactly its covariance.

        Parameters
        ----------
        count
            The number of tables.
        seed
            The seed of the random numbers. The same seed gives the same result.
        age_basis, base_year
            As in `to_table`.

        Returns
        -------
        iterator of LifeTable or SelectTable
            Each is closed and extended by the same rules as the graduated table.
        """
        year = self.base_year or base_year
        drawn = self._drawn(count, seed)
        return (each.table(age_basis=age_basis, base_year=year) for each in drawn)

    def _drawn(self, count: int, seed: int) -> Iterator[TableLayout]:
        random, sampler = np.random.default_rng(whole_number("seed", seed)), self._sampler
        size = whole_number("count", count, at_least=1)
        shape = (size + 1) // 2, sampler.root.shape[1]
        left, _, right = np.linalg.svd(random.normal(size=shape), full_matrices=False)
        shocks = np.sqrt(max(shape)) * left @ right @ sampler.root.T
        errors = np.zeros(sampler.mean.size)
        return (
            sampler.lay_out(sampler.mean + (-1) ** n * shocks[n // 2], errors) for n in range(size)
        )

    def plot(self) -> Any:
        """Draw the ultimate q and its 95% interval, over the crude rates.

        A graduation by calendar year shows its last year, and a select one its ultimate cells.

        Returns
        -------
        plotly.graph_objects.Figure
            The chart.
        """
        cells, (first, last) = self._cells, self.ages
        if self.surface is not None:
            clock = self.surface.columns[1]
            cells = cells.filter(pl.col(clock) >= self.surface[clock][-1] + (clock != "year"))
        age, deaths, exposure = cells.group_by("age").agg(pl.sum("deaths", "exposure")).sort("age")
        crude = crude_rates(deaths, exposure).with_columns(pl.when(pl.col("q") > 0).then("q"))
        rates = self.rates.filter(pl.col("age") < CLOSING_AGE)
        fitted = rates.filter(pl.col("age").is_between(first, last))
        traces = [
            display.band(*rates["age", "q_low", "q_high"]),
            display.line(rates["age"], rates["q"], "Extended", dash="dot"),
            display.line(fitted["age"], fitted["q"], "Fitted"),
            display.points(
                age, crude["q"], "Crude", low=crude["q_low"], high=crude["q_high"], colour=1
            ),
        ]
        return display.figure(display.chart(traces, x="Age", y="q", log=True))

    def __repr__(self) -> str:
        return "Graduation({}, fitted at ages {} to {})".format(
            self.parameters["model"][0], *self.ages
        )

    def _repr_html_(self) -> str:
        return display.html_table(self.rates.to_dict(), repr(self))

    def _rates_for(self, cells: pl.DataFrame) -> Floats:
        """Each cell's q; NaN if it has none."""

        def from_rows(rows: pl.DataFrame, *keys: str) -> Floats:
            wanted = cells.select(pl.col(keys).cast(pl.Int64))
            return wanted.join(rows, keys, "left", maintain_order="left")["q"].to_numpy()

        q = from_rows(self.rates, "age")
        if self.surface is None:
            return q
        clock = self.surface.columns[1]
        on_surface = (cells[clock] <= self.surface[clock].max()).fill_null(False)
        return np.where(on_surface, from_rows(self.surface, "age", clock), q)

    def _actual_and_expected(self, cells: pl.DataFrame) -> tuple[Floats, Floats]:
        """Deaths in each cell of the fit: by age, within each year of a surface."""
        keys = [pl.col("age")]
        if self.surface is not None:
            clock = self.surface.columns[1]
            require("the cells", cells, clock)
            keys.insert(0, pl.col(clock).clip(None, self.surface[clock].to_numpy().max() + 1))
        totals = cells.group_by(keys).agg(pl.col("deaths", "exposure").sum()).sort(keys)
        q, exposure = self._rates_for(totals), totals["exposure"].to_numpy()
        with np.errstate(divide="ignore", invalid="ignore"):
            expected = np.where(exposure > 0, exposure * -np.log1p(-q), 0)
        kept = ~(np.isnan(q) & bool(self._method.scaled_by))
        return totals["deaths"].to_numpy()[kept], expected[kept]
