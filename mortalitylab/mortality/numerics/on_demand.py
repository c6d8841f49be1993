"""Tables with too many rows to tabulate them all. Each is tabulated when a life first needs it."""

from threading import Lock
from typing import TYPE_CHECKING

import numpy as np

from mortalitylab.mortality.arrays import Floats, Indices
from mortalitylab.mortality.numerics.yearly import YearlyRates, tabulated

_GROWING = Lock()


class RowsOnDemand(YearlyRates):
    """The arrays only ever grow, and copies of the table share them."""

    _held: dict[str, Floats]
    _places: Indices  # of each row among those held, or -1

    def _expect(self, rows: int) -> None:
        held = tabulated(self._rates_of(np.arange(0)), self.start_age)
        vars(self).update(_held=held, _places=np.full(rows, -1))

    def _place(self, rows: Indices) -> Indices:
        """Where some rows are held."""
        places = self._places[rows]
        if places.min(initial=0) >= 0:
            return np.asarray(places)
        with _GROWING:
            wanted = np.unique(rows)
            new, count = wanted[self._places[wanted] < 0], self._places.max() + 1
            for name, more in tabulated(self._rates_of(new), self.start_age).items():
                self._held[name] = np.concatenate([self._held[name], more])
            self._places[new] = count + np.arange(new.size)
        return np.asarray(self._places[rows])

    if not TYPE_CHECKING:
        _q, _l, _omegas, _ends = (
            property(lambda self, name=name: self._held[name])
            for name in ("_q", "_l", "_omegas", "_ends")
        )
