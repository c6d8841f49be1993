"""Data in the one form that a likelihood needs.

Under truncation and censoring, log L = sum of log mu at the deaths, less the integral of mu times
the number at risk. Both are weighted sums over ages, for individual lives and grouped data alike.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.polynomial import legendre

from mortalitylab.estimation.arrays import Floats
from mortalitylab.estimation.events import TIE_TOLERANCE, EventTable

_PANELS = 128
_NODES = 8


@dataclass(frozen=True, eq=False)
class HazardData:
    """log L = sum(deaths * log mu(death_ages)) - sum(weights * mu(nodes))."""

    death_ages: Floats
    deaths: Floats
    nodes: Floats
    weights: Floats

    @classmethod
    def from_cells(cls, age: Floats, deaths: Floats, exposure: Floats) -> Self:
        """Cells of one year of age, each taken at its middle."""
        return cls(age[deaths > 0] + 0.5, deaths[deaths > 0], age + 0.5, exposure)

    @classmethod
    def from_events(cls, table: EventTable, lowest: float = 0, highest: float = np.inf) -> Self:
        """Individual lives, as observed between two exact ages.

        The range is cut into panels. In each, the weights integrate the number at risk against
        any polynomial of degree 7 exactly, which for a smooth law is exact to rounding. So the
        cost of a fit does not grow with the number of survivors.
        """
        lowest, highest = max(lowest, table.age[0]), min(highest, table.age[-1])
        dying = (table.events > 0) & (table.age > lowest) & (table.age <= highest + TIE_TOLERANCE)
        if highest <= lowest:
            return cls(*(np.empty(0),) * 4)
        width = (highest - lowest) / _PANELS
        position = (np.clip(table.age, lowest, highest) - lowest) / width
        panel = np.minimum(position.astype(np.int64), _PANELS - 1)
        within = 2 * (position - panel) - 1
        change = table.entries - table.exits

        # Legendre moments of the number at risk: each change holds from its age to the panel's end.
        moments = np.empty((_PANELS, _NODES))
        for degree in range(_NODES):
            since_end = legendre.Legendre.basis(degree).integ(lbnd=1)(within)
            moments[:, degree] = -np.bincount(panel, change * since_end, _PANELS)
        by_panel = np.bincount(panel, change, _PANELS)
        moments[:, 0] += 2 * (np.cumsum(by_panel) - by_panel)

        points, gauss = legendre.leggauss(_NODES)
        projected = (moments * (np.arange(_NODES) + 0.5)) @ legendre.legvander(points, _NODES - 1).T
        nodes = lowest + width * (np.arange(_PANELS)[:, None] + (points + 1) / 2)
        weights = projected * gauss * width / 2
        return cls(table.age[dying], table.events[dying], nodes.ravel(), weights.ravel())
