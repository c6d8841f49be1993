"""Many tables of one layout, valued together."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mortalitylab.mortality.arrays import ZERO, Floats, Indices
from mortalitylab.mortality.model import MortalityModel, Objection
from mortalitylab.mortality.numerics.on_demand import RowsOnDemand
from mortalitylab.mortality.numerics.yearly import YearlyRates

_ALL_BUT_CERTAIN = 1 - 1e-12


class Stack(RowsOnDemand, MortalityModel):
    """Tables that differ only in their rates. A life gains a first axis, with one for each table.

    A person's `selected_at` is minus their row among those held, of all the tables.
    """

    tables: tuple[Any, ...]  # each both YearlyRates and a MortalityModel
    _select = True

    def __init__(self, tables: Sequence[YearlyRates]) -> None:
        first = tables[0]
        facts = first.fractional, first.name, first.age_basis, first.base_year
        super().__init__(None, first.start_age, *facts)
        vars(self).update(tables=tuple(tables), _axes=(len(tables),))
        self._expect(first._row_count())

    def _track(self, age_now: Floats, selected_at: Floats) -> Floats:
        first, count = self.tables[0], len(self.tables)
        row = first._row_number(first._track(age_now, selected_at) if first._select else ZERO)
        table = np.arange(float(count)).reshape(-1, *[1] * max(np.ndim(age_now), 1))
        return np.asarray(-(table + count * self._place(row)))

    def _rates_of(self, rows: Indices) -> Floats:
        """Each row of every table in turn."""
        q = np.stack([table._rates_of(rows) for table in self.tables], axis=1)
        # A table that closes before the rest must still follow the lives that they can.
        q[(q == 1) & (q < 1).any(axis=1, keepdims=True)] = _ALL_BUT_CERTAIN
        return np.where(np.isnan(q[:, :1]), np.nan, np.nan_to_num(q)).reshape(-1, q.shape[-1])

    def _highest_rate(self) -> float:
        held = super()._highest_rate()
        return max(held, *(table._highest_rate() for table in self.tables))

    def _row(self, selected_at: Floats) -> Indices:
        return np.asarray(-selected_at).astype(np.intp)

    def _objections(self, age: Floats, selected_at: Floats) -> list[Objection]:
        return []  # the lives have been checked on the table that these stand in for

    def _selection_age(self, issue_age: Floats) -> Floats:
        return np.asarray(self.tables[0]._dated()._selection_age(issue_age))

    def _ultimate(self) -> MortalityModel:
        if not self.tables[0]._select:
            return self
        return Stack([table._ultimate() for table in self.tables])
