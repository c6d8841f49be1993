"""Data in the one form that a likelihood needs: a function of the force at fixed ages.

log L is the sum of log mu at the exact deaths, less the integral of mu times the number known to
be alive, plus a multiple of log P(death) over each span that holds deaths or truncates them.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.polynomial import legendre

from mortalitylab.estimation.events import TIE_TOLERANCE, EventTable
from mortalitylab.estimation.parametric.lifetimes import Lifetimes
from mortalitylab.mortality.arrays import Floats, Indices

_NODES = 8
_BLOCK = 1 << 15  # ages that fit in the processor's cache
_MOST_BIRTHDAYS = 200
_POINTS, _GAUSS = legendre.leggauss(_NODES)
# From Legendre moments on a panel to weights at its nodes.
_TO_WEIGHTS = (legendre.legvander(_POINTS, _NODES - 1) * (np.arange(_NODES) + 0.5)).T * _GAUSS
_INTEGRALS = legendre.legint(np.eye(_NODES), lbnd=1)
# Column n holds the coefficients of the Legendre polynomial of degree n.
_FROM_POWERS = np.transpose(
    [np.pad(legendre.leg2poly(row), (0, _NODES - n)) for n, row in enumerate(np.eye(_NODES + 1))]
)


class Spans:
    """Spans of age, and the power to which the chance of dying in each enters the likelihood."""

    def __init__(self, start: Floats, stop: Floats, power: Floats) -> None:
        ends, place = np.unique(np.stack([start, stop]), axis=1, return_inverse=True)
        self.power = np.bincount(place, power)
        ages = np.unique(ends)
        edges = np.union1d(ages, _panel_edges(ages[0], ages[-1], ages))
        self._first, self._last = np.searchsorted(edges, ends)
        self.nodes = _nodes(edges).ravel()
        self._weights = np.diff(edges)[:, None] * _GAUSS / 2

    def integrate(self, values: Floats) -> Floats:
        """Integrals over each span, of functions given at the nodes along their last axis."""
        pieces = (values.reshape(*values.shape[:-1], -1, _NODES) * self._weights).sum(axis=-1)
        running = np.insert(np.cumsum(pieces, axis=-1), 0, 0, axis=-1)
        return np.asarray(running[..., self._last] - running[..., self._first])


@dataclass(frozen=True, eq=False)
class HazardData:
    """log L = sum(deaths * log mu(death_ages)) - sum(weights * mu(nodes)) + the spans' terms."""

    death_ages: Floats
    deaths: Floats
    nodes: Floats
    weights: Floats
    spans: Spans | None = None

    @classmethod
    def from_cells(cls, age: Floats, deaths: Floats, exposure: Floats) -> Self:
        """Cells of one year of age, each taken at its middle."""
        distinct, place = np.unique(age + 0.5, return_inverse=True)
        died, lived = (np.bincount(place, each).astype(np.float64) for each in (deaths, exposure))
        return cls(distinct[died > 0], died[died > 0], distinct[lived > 0], lived[lived > 0])

    @classmethod
    def from_events(cls, table: EventTable, lowest: float = 0, highest: float = np.inf) -> Self:
        """Individual lives, as observed between two exact ages."""
        lowest, highest = max(lowest, table.age[0]), min(highest, table.age[-1])
        if highest <= lowest:
            return cls(np.empty(0), np.empty(0), np.empty(0), np.empty(0))
        first, last = np.searchsorted(table.age, [lowest, highest + TIE_TOLERANCE], side="right")
        dying = first + np.flatnonzero(table.events[first:last] > 0)
        ages = np.clip(table.age, lowest, highest)
        edges = _panel_edges(lowest, highest, ages)
        return cls(
            *_condensed(edges, ages[dying], table.events[dying]),
            *_at_risk(edges, ages, table.entries - table.exits),
        )

    @classmethod
    def from_lifetimes(cls, lives: Lifetimes) -> Self:
        """Each life is known to be alive from its entry to `lower`."""
        exact = lives.upper - lives.lower <= TIE_TOLERANCE
        within, cut = ~exact & np.isfinite(lives.upper), np.isfinite(lives.limit)
        spans = None
        if within.any() or cut.any():
            spans = Spans(
                np.concatenate([lives.lower[within], lives.entry[cut]]),
                np.concatenate([lives.upper[within], lives.limit[cut]]),
                np.concatenate([lives.count[within], -lives.count[cut]]),
            )
        ages = np.concatenate([lives.entry, lives.lower])
        edges = _panel_edges(ages.min(), max(ages.max(), ages.min() + 1e-6), ages)
        order, dying = np.argsort(ages), np.flatnonzero(exact)[np.argsort(lives.lower[exact])]
        return cls(
            *_condensed(edges, lives.lower[dying], lives.count[dying]),
            *_at_risk(edges, ages[order], np.concatenate([lives.count, -lives.count])[order]),
            spans,
        )

    @property
    def ages(self) -> Floats:
        """Every age at which the likelihood needs the force."""
        spanned = self.spans.nodes if self.spans else np.empty(0)
        return np.concatenate([self.death_ages, self.nodes, spanned])

    def split(self, values: Floats) -> list[Floats]:
        """Values at `ages`, as those at the deaths, at the nodes and in the spans."""
        first, second = self.deaths.size, self.deaths.size + self.nodes.size
        return [values[..., :first], values[..., first:second], values[..., second:]]

    def by_year_of_age(self) -> tuple[Floats, Floats, Floats] | None:
        """The middle of each year, its deaths and its exposure; None where those are not known."""
        if self.spans or np.ptp(self.nodes) > _MOST_BIRTHDAYS - 1:
            return None
        ages = np.concatenate([self.death_ages, self.nodes])
        years, place = np.unique(np.ceil(ages), return_inverse=True)
        deaths = np.bincount(place[: self.deaths.size], self.deaths, years.size)
        exposure = np.bincount(place[self.deaths.size :], self.weights, years.size)
        lived = exposure > TIE_TOLERANCE
        return years[lived] - 0.5, deaths[lived].astype(float), exposure[lived].astype(float)

    def log_likelihood(self, force: Floats) -> float:
        """Given the force at `ages`; minus infinity if that is not a force of mortality."""
        if not (np.isfinite(force).all() and (force >= 0).all()):
            return -np.inf
        dying, living, spanned = self.split(force)
        with np.errstate(all="ignore"):
            value = self.deaths @ np.log(dying) - self.weights @ living
            if self.spans:
                value += self.spans.power @ np.log(-np.expm1(-self.spans.integrate(spanned)))
        return float(value) if np.isfinite(value) else -np.inf


def _panel_edges(lowest: float, highest: float, ages: Floats) -> Floats:
    """Panels on each of which a law is a polynomial of degree 7, to rounding."""
    width = (highest - lowest) / 24
    edges = [np.linspace(lowest, highest, 25)]
    if highest - lowest <= _MOST_BIRTHDAYS:  # a law may step at birthdays
        edges.append(np.arange(np.ceil(lowest), highest))
    if lowest < 4 * width:  # and may be infinite at 0
        first = min(ages[ages > 0].min(initial=width), width)
        steps = int(np.log(4 * width / first) / np.log(1.2)) + 2
        edges += [np.geomspace(first, 4 * width, steps), first / 3.0 ** np.arange(1, 70)]
    merged = np.unique(np.concatenate(edges))
    return merged[(merged >= lowest) & (merged <= highest)]


def _nodes(edges: Floats) -> Floats:
    return np.asarray(edges[:-1, None] + np.diff(edges)[:, None] * (_POINTS + 1) / 2)


def _moments(edges: Floats, ages: Floats, sizes: Floats, count: int) -> tuple[Floats, Indices]:
    """Each panel's sums of size times Legendre polynomial, and its count of the sorted ages."""
    powers, counts = np.zeros((edges.size - 1, count)), np.zeros(edges.size - 1, np.intp)
    for start in range(0, ages.size, _BLOCK):
        block, terms = ages[start : start + _BLOCK], sizes[start : start + _BLOCK].copy()
        firsts = np.append(0, np.searchsorted(block, edges[1:-1], side="right"))
        held = np.diff(firsts, append=block.size)
        within = (block - np.repeat(edges[:-1], held)) * np.repeat(2 / np.diff(edges), held) - 1
        used = np.flatnonzero(held)
        for power in powers.T:
            power[used] += np.add.reduceat(terms, firsts[used])
            terms *= within
        counts += held
    return powers @ _FROM_POWERS[:count, :count], counts


def _at_risk(edges: Floats, ages: Floats, change: Floats) -> tuple[Floats, Floats]:
    """Nodes and weights that integrate a law against the number alive, however many there are."""
    sums, _ = _moments(edges, ages, change, _NODES + 1)
    # Each change holds from its age to the end of its panel, and throughout the later ones.
    moments = -sums @ _INTEGRALS
    moments[:, 0] += 2 * (np.cumsum(sums[:, 0]) - sums[:, 0])
    weights = moments @ _TO_WEIGHTS * np.diff(edges)[:, None] / 2
    return _nodes(edges).ravel(), weights.ravel()


def _condensed(edges: Floats, ages: Floats, deaths: Floats) -> tuple[Floats, Floats]:
    """The deaths, with those of a crowded panel moved to its nodes so as to keep their moments."""
    sums, held = _moments(edges, ages, deaths, _NODES)
    weights = sums @ _TO_WEIGHTS
    crowded = (held > _NODES) & (weights > 0).all(axis=1)
    kept = np.repeat(~crowded, held) & (deaths > 0)
    return (
        np.concatenate([ages[kept], _nodes(edges)[crowded].ravel()]),
        np.concatenate([deaths[kept], weights[crowded].ravel()]),
    )
