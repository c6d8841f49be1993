"""What a method of graduation is given, and what it gives back."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from mortalitylab.estimation.arrays import Floats, require
from mortalitylab.estimation.events import EventTable
from mortalitylab.graduation.curve import Curve, rate, with_interval
from mortalitylab.graduation.options import Closing, GraduationOptions
from mortalitylab.mortality.arrays import whole_number
from mortalitylab.mortality.model import AgeBasis
from mortalitylab.mortality.select import SelectTable
from mortalitylab.mortality.table import LifeTable

Table = LifeTable | SelectTable


class Layout(NamedTuple):
    """A whole table: the ultimate curve and, by issue age and policy year, any select rates."""

    ultimate: Curve
    first_issue_age: int = 0
    log_mu: Floats | None = None
    std_error: Floats | None = None

    def table(self, **facts: Any) -> Table:
        ultimate = LifeTable(rate(self.ultimate.log_mu), self.ultimate.first_age, **facts)
        if self.log_mu is None:
            return ultimate
        return SelectTable(rate(self.log_mu), ultimate, self.first_issue_age, **facts)

    def select_rates(self) -> pl.DataFrame | None:
        if self.log_mu is None or self.std_error is None:
            return None
        given = rows, years = np.nonzero(~np.isnan(self.log_mu))
        ages, curve = self.first_issue_age + rows + years, self.ultimate
        return pl.DataFrame(
            {
                "age": ages,
                "policy_year": years + 1,
                **with_interval(self.log_mu[given], self.std_error[given]),
                "source": np.take(curve.source, ages - curve.first_age, mode="clip"),
            }
        )


@dataclass(frozen=True, eq=False)
class Sampler:
    """Normal estimates, and what makes a whole table of them and their standard errors."""

    mean: Floats
    root: Floats  # times its transpose, their covariance
    lay_out: Callable[[Floats, Floats], Layout]

    def layout(self) -> Layout:
        return self.lay_out(self.mean, np.linalg.norm(self.root, axis=1))


@dataclass(frozen=True, eq=False)
class Graduation:
    """A closed table, and the fit that it came from."""

    rates: pl.DataFrame  # the ultimate age, q, q_low, q_high, source
    parameters: pl.DataFrame  # rows for `fits`
    degrees_of_freedom: float  # used up by the fit
    dispersion: float  # the deaths' variance over a Poisson count's
    leans_on_standard: bool
    surface: pl.DataFrame | None  # the select rates, or every calendar year's
    base_year: float | None  # the middle of the last year, if smoothed by calendar year
    _sampler: Sampler = field(repr=False)

    def table(
        self,
        *,
        name: str | None = None,
        age_basis: AgeBasis | None = None,
        base_year: float | None = None,
    ) -> Table:
        """The table, to value on. A graduation by calendar year keeps its own base year."""
        year = self.base_year or base_year
        return self._sampler.layout().table(name=name, age_basis=age_basis, base_year=year)

    def to_frame(self) -> pl.DataFrame:
        """`age`, `policy_year` (null: ultimate), `q`, `q_low`, `q_high`, `l`, `e` and `source`."""
        rows, lives = self.rates, self.table().to_frame()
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
        """Tables drawn from the fit's covariance, each closed and extended by the same rules.

        They come in pairs on opposite sides of the estimate, and the pairs are uncorrelated. With
        as many pairs as the fit has estimates, the draws have exactly its covariance.
        """
        random, sampler = np.random.default_rng(whole_number("seed", seed)), self._sampler
        size = whole_number("count", count, at_least=1)
        shape = (size + 1) // 2, sampler.root.shape[1]
        left, _, right = np.linalg.svd(random.normal(size=shape), full_matrices=False)
        shocks = np.sqrt(max(shape)) * left @ right @ sampler.root.T
        errors, year = np.zeros(sampler.mean.size), self.base_year or base_year
        return (
            sampler.lay_out(sampler.mean + (-1) ** n * shocks[n // 2], errors).table(
                age_basis=age_basis, base_year=year
            )
            for n in range(size)
        )

    def _rates_for(self, cells: pl.DataFrame) -> Floats:
        """Each cell's q; NaN if it has none."""

        def from_rows(rows: pl.DataFrame, *keys: str) -> Floats:
            wanted = cells.select(pl.col(keys).cast(pl.Int64))
            return wanted.join(rows, keys, "left", maintain_order="left")["q"].to_numpy()

        q = from_rows(self.rates, "age")
        if self.surface is None:
            return q
        clock = self.surface.columns[1]
        on_surface = cells[clock] <= self.surface[clock].max()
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
        kept = ~(np.isnan(q) & self.leans_on_standard)
        return totals["deaths"].to_numpy()[kept], expected[kept]


@dataclass(frozen=True, eq=False)
class Task:
    """The cells of the ages to fit, and how to treat them."""

    cells: pl.DataFrame
    lives: EventTable | None
    options: GraduationOptions
    ages: tuple[int, int]
    observed: tuple[int, int]
    below: LifeTable | None
    standard: Table | None
    dispersion: float = 1.0

    def completer(self) -> Callable[[Curve], Curve]:
        """What closes a curve and gives it younger ages. It holds none of the data."""
        standard = (
            self.standard.ultimate if isinstance(self.standard, SelectTable) else self.standard
        )
        return partial(_completed, self.options.closing, standard, self.below)

    def result(
        self,
        sampler: Sampler,
        parameters: pl.DataFrame,
        freedom: float,
        by_year: pl.DataFrame | None = None,
    ) -> Graduation:
        """The graduation that a method's estimates make."""
        if self.options.overdispersion:
            row = rows_for_fits(parameters["model"][0], dispersion=self.dispersion)
            parameters = pl.concat([parameters, row], how="diagonal")
        exact = self.lives is not None and self.options.method not in ("whittaker", "credibility")
        fitted_to = f"{'lives' if exact else 'cells'} at ages {self.ages[0]} to {self.ages[1]}"
        layout = sampler.layout()
        return Graduation(
            layout.ultimate.to_frame(),
            parameters.with_columns(fitted_to=pl.lit(fitted_to)),
            freedom,
            self.dispersion,
            self.options.method == "credibility",
            layout.select_rates() if by_year is None else by_year,
            None if by_year is None else by_year["year"][-1] + 0.5,
            sampler,
        )


def rows_for_fits(model: str, **estimates: float) -> pl.DataFrame:
    """Estimates that have no likelihood."""
    values = pl.Series(list(estimates.values()), dtype=pl.Float64)
    return pl.DataFrame({"model": model, "parameter": list(estimates), "estimate": values})


def _completed(
    rule: Closing, standard: LifeTable | None, below: LifeTable | None, curve: Curve
) -> Curve:
    closed = curve.closed(rule, standard)
    return closed.above(below) if below else closed
