"""What a method of graduation is given, and how it hands back its estimates."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import polars as pl

from mortalitylab.estimation.events import EventTable
from mortalitylab.graduation.curve import ForceCurve
from mortalitylab.graduation.layout import Sampler, Table
from mortalitylab.graduation.options import Closing, GraduationOptions
from mortalitylab.graduation.result import Graduation
from mortalitylab.mortality.select import SelectTable
from mortalitylab.mortality.table import LifeTable


@dataclass(frozen=True, eq=False)
class GraduationTask:
    """The cells of the ages to fit, and how to treat them."""

    cells: pl.DataFrame
    lives: EventTable | None
    options: GraduationOptions
    ages: tuple[int, int]
    observed: tuple[int, int]
    below: Table | None
    standard: Table | None
    dispersion: float = 1.0

    def completer(self) -> Callable[[ForceCurve], ForceCurve]:
        """A function that closes a curve and adds its younger ages. It holds no data."""
        return completer(self.options.closing, self.standard, self.below)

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
        exact = self.lives is not None and self.options.definition.fits_lives
        fitted_to = f"{'lives' if exact else 'cells'} at ages {self.ages[0]} to {self.ages[1]}"
        layout = sampler.layout()
        return Graduation(
            layout.ultimate.to_frame(),
            parameters.with_columns(fitted_to=pl.lit(fitted_to)),
            freedom,
            self.dispersion,
            self.ages,
            layout.select_rates() if by_year is None else by_year,
            None if by_year is None else by_year["year"][-1] + 0.5,
            sampler,
            self.cells,
            self.options.definition,
        )


def rows_for_fits(model: str, **estimates: float) -> pl.DataFrame:
    """Estimates that have no likelihood."""
    values = pl.Series(list(estimates.values()), dtype=pl.Float64)
    return pl.DataFrame({"model": model, "parameter": list(estimates), "estimate": values})


def completer(
    rule: Closing, standard: Table | None, below: Table | None
) -> Callable[[ForceCurve], ForceCurve]:
    """A function that closes a curve by a rule, and adds the younger ages of `below`."""
    above, younger = (t.ultimate if isinstance(t, SelectTable) else t for t in (standard, below))
    return partial(_completed, rule, above, younger)


def _completed(
    rule: Closing, standard: LifeTable | None, below: LifeTable | None, curve: ForceCurve
) -> ForceCurve:
    closed = curve.closed(rule, standard)
    return closed.above(below) if below else closed
