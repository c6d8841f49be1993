"""From a fit's estimates to the rates of a whole table."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from mortalitylab.graduation.curve import ForceCurve, rate, with_interval
from mortalitylab.mortality.arrays import Floats
from mortalitylab.mortality.select import SelectTable
from mortalitylab.mortality.table import LifeTable

Table = LifeTable | SelectTable


class TableLayout(NamedTuple):
    """A whole table: the ultimate curve and, by issue age and policy year, any select rates."""

    ultimate: ForceCurve
    first_issue_age: int = 0
    log_mu: Floats | None = None
    std_error: Floats | None = None
    source: Any = None  # of each select rate, where that is not the ultimate's at its age

    def table(self, **facts: Any) -> Table:
        ultimate = LifeTable(rate(self.ultimate.log_mu), self.ultimate.first_age, **facts)
        if self.log_mu is None:
            return ultimate
        return SelectTable(rate(self.log_mu), ultimate, self.first_issue_age, **facts)

    def select_sources(self) -> Any:
        if self.source is not None or self.log_mu is None:
            return self.source
        ages = self.first_issue_age + np.indices(self.log_mu.shape).sum(axis=0)
        return np.take(self.ultimate.source, ages - self.ultimate.first_age, mode="clip")

    def select_rates(self) -> pl.DataFrame | None:
        if self.log_mu is None or self.std_error is None:
            return None
        given = rows, years = np.nonzero(~np.isnan(self.log_mu))
        return pl.DataFrame(
            {
                "age": self.first_issue_age + rows + years,
                "policy_year": years + 1,
                **with_interval(self.log_mu[given], self.std_error[given]),
                "source": self.select_sources()[given],
            }
        )


@dataclass(frozen=True, eq=False)
class Sampler:
    """Normal estimates, and what makes a whole table of them and their standard errors."""

    mean: Floats
    root: Floats  # times its transpose, their covariance
    lay_out: Callable[[Floats, Floats], TableLayout]

    def std_error(self) -> Floats:
        return np.asarray(np.linalg.norm(self.root, axis=1))

    def layout(self) -> TableLayout:
        return self.lay_out(self.mean, self.std_error())
