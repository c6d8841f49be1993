"""Many tables of one layout, valued together."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mortalitylab.mortality.arrays import ZERO, Floats, Indices
from mortalitylab.mortality.model import MortalityModel, Objection
from mortalitylab.mortality.yearly import YearlyRates

_ALL_BUT_CERTAIN = 1 - 1e-12


class Stack(YearlyRates, MortalityModel):
    """Tables that differ only in their rates. A life gains a first axis, with one for each table.

    A person's `selected_at` is minus their row among the rows of all the tables.
    """

    tables: tuple[Any, ...]  # each both YearlyRates and a MortalityModel
    _select = True

    def __init__(self, tables: Sequence[YearlyRates]) -> None:
        first, q = tables[0], np.array([table._q[:, :-1] for table in tables])
        # A table that closes before the rest must still follow the lives that they can.
        q[(q == 1) & (q < 1).any(axis=0)] = _ALL_BUT_CERTAIN
        q[:, first.start_age + np.arange(q.shape[-1]) >= first._ends[:, None]] = np.nan
        facts = first.fractional, first.name, first.age_basis, first.base_year
        super().__init__(q.reshape(-1, q.shape[-1]), first.start_age, *facts)
        vars(self).update(tables=tuple(tables), _axes=(len(tables),))

    def _track(self, age_now: Floats, selected_at: Floats) -> Floats:
        first = self.tables[0]
        row = first._row(first._track(age_now, selected_at) if first._select else ZERO)
        starts = np.arange(0.0, len(self._q), len(first._q))
        return -(starts.reshape(-1, *[1] * max(np.ndim(age_now), 1)) + row)

    def _row(self, selected_at: Floats) -> Indices:
        return np.asarray(-selected_at).astype(np.intp)

    def _objections(self, age: Floats, selected_at: Floats) -> list[Objection]:
        return []  # the lives have been checked on the table that these stand in for

    def _selection_age(self, issue_age: Floats) -> Floats:
        return self.tables[0]._dated()._selection_age(issue_age)

    def _ultimate(self) -> MortalityModel:
        if not self.tables[0]._select:
            return self
        return Stack([table._ultimate() for table in self.tables])
