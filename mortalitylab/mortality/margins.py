"""Margins for prudence: each rate becomes q (1 + margin)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from mortalitylab.mortality.arrays import Floats
from mortalitylab.mortality.select import SelectTable
from mortalitylab.mortality.table import LifeTable, scale_rates

if TYPE_CHECKING:
    import polars as pl


@dataclass(frozen=True, eq=False)
class Margin:
    """A row for each attained age from 0, and a column for each policy year from 1.

    The last row and the last column run on.
    """

    shares: Floats

    @classmethod
    def by_age(cls, steps: Mapping[int, float]) -> "Margin":
        """Each margin holds from its age until the next. The first also serves younger ages."""
        return cls(_stepped(steps, 0)[:, None])

    @classmethod
    def by_policy_year(cls, steps: Mapping[int, float]) -> "Margin":
        """Each margin holds from its policy year until the next."""
        return cls(_stepped(steps, 1)[None, :])

    @property
    def period(self) -> int:
        """The policy years before the margin is the ultimate one."""
        return int(self.shares.shape[1]) - 1

    def at(self, age: Any, policy_year: Any = None) -> Floats:
        """The margin at attained ages; with no policy year, the ultimate one."""
        column = self.period if policy_year is None else np.minimum(policy_year - 1, self.period)
        return np.asarray(self.shares[np.minimum(age, len(self.shares) - 1), column])

    def applied(self, table: LifeTable | SelectTable) -> LifeTable | SelectTable:
        """The prudent table. A margin by policy year makes a select table of an ultimate one."""
        table = selected_for(self.period, table)
        if isinstance(table, LifeTable):
            return table.scaled(1 + self.at(table.ages))
        years = 1 + np.arange(table.q.shape[1])
        select = scale_rates(table.q, 1 + self.at(table._attained_ages(), years))
        return table._with(select, table.ultimate.scaled(1 + self.at(table.ultimate.ages)))


def selected_for(period: int, table: LifeTable | SelectTable) -> LifeTable | SelectTable:
    """The same rates, with a select period of at least so many years."""
    if isinstance(table, SelectTable):
        ultimate, given = table.ultimate, table.q
    else:
        ultimate, given = table, np.empty((len(table.q), 0))
    if period <= given.shape[1]:
        return table
    place = table.start_age - ultimate.start_age + np.indices((len(given), period)).sum(axis=0)
    is_known = (place >= 0) & (place < ultimate.q.size)
    q = np.where(is_known, ultimate.q.take(place, mode="clip"), np.nan)
    q[:, : given.shape[1]] = given
    facts: dict[str, Any] = {"age_basis": table.age_basis, "base_year": table.base_year}
    return SelectTable(q, ultimate, table.start_age, name=table.name, **facts)


def rate_rows(table: LifeTable | SelectTable) -> "pl.DataFrame":
    """`age`, `policy_year` (null: ultimate) and `q` of every rate that a table gives."""
    import polars as pl

    ultimate = table.ultimate if isinstance(table, SelectTable) else table
    rows = pl.DataFrame({"age": ultimate.ages, "policy_year": None, "q": ultimate.q})
    if isinstance(table, SelectTable):
        given = _, years = np.nonzero(~np.isnan(table.q))
        select = {"age": table._attained_ages()[given], "policy_year": years + 1}
        rows = pl.concat([pl.DataFrame({**select, "q": table.q[given]}), rows])
    return rows.cast({"policy_year": pl.Int64})


def margin_rows(best_estimate: LifeTable | SelectTable, margin: Margin) -> "pl.DataFrame":
    """`age`, `policy_year`, `q_best_estimate`, `margin` and `q_prudent`."""
    rows = rate_rows(selected_for(margin.period, best_estimate))
    years = rows["policy_year"].fill_null(margin.period + 1).to_numpy()
    shares = margin.at(rows["age"].to_numpy(), years)
    prudent = scale_rates(rows["q"].to_numpy(), 1 + shares)
    return rows.rename({"q": "q_best_estimate"}).with_columns(margin=shares, q_prudent=prudent)


def _stepped(steps: Mapping[int, float], first: int) -> Floats:
    starts = sorted(steps)
    places = np.searchsorted(starts, np.arange(first, starts[-1] + 1), side="right") - 1
    return np.array([steps[start] for start in starts], dtype=np.float64)[np.maximum(places, 0)]
