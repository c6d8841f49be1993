"""Running sums, and adaptive integrals that can be read between any two points.

SciPy's integrators give one definite integral a call. A reserve needs the same integrand between a
million pairs of times, so the panels are found once and kept.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre

from mortalitylab.errors import ConvergenceError
from mortalitylab.mortality.arrays import SAME_TIME, ArrayMap, Floats, Indices

# A rule gives the integral over each of many panels, and the rounding noise in it.
Rule = Callable[[Floats, Floats], tuple[Floats, Floats]]

_TOLERANCE = 1e-11
_EPSILON = float(np.finfo(float).eps)
_MAX_PANELS = 2_000_000
_BATCH = 8192


def inner_lobatto_nodes(points: int) -> Floats:
    """Those of a rule of so many points from -1 to 1, without the two ends."""
    return np.sort(legendre.legroots(legendre.legder(np.eye(points)[-1])))


def _lobatto(points: int) -> tuple[Floats, Floats, Floats]:
    # Nodes at the ends notice a jump that Gauss's would step over. They sit just inside, so that a
    # jump at an edge is seen from the correct side.
    nodes = np.concatenate([[-1 + 2e-9], inner_lobatto_nodes(points), [1 - 2e-9]])
    primitives = legendre.legint(np.linalg.inv(legendre.legvander(nodes, points - 1)), lbnd=1)
    to_end = -legendre.legval(np.append(-1, nodes), primitives).T / 2
    return (nodes + 1) / 2, to_end[0], to_end[1:]


# On the unit interval. Row i of TO_END integrates from node i to 1.
NODES, WEIGHTS, TO_END = _lobatto(11)


def nodes(start: Floats, stop: Floats) -> Floats:
    return start[:, None] + (stop - start)[:, None] * NODES


def over_time(function: ArrayMap) -> Rule:
    """The rule for the integral of function(t) dt."""

    def rule(start: Floats, stop: Floats) -> tuple[Floats, Floats]:
        values = function(nodes(start, stop))
        noise = 8 * _EPSILON * np.abs(stop) * np.abs(values[:, -1] - values[:, 0])
        return (values @ WEIGHTS) * (stop - start), noise

    return rule


def death_shares(survival: ArrayMap, force: ArrayMap, times: Floats) -> Floats:
    """The density of death at each panel's nodes, scaled to integrate to 1 over the panel."""
    density = survival(times) * force(times)
    density = np.where(np.isfinite(density) & (density > 0), density, 0.0)
    total = (density @ WEIGHTS)[:, None]
    return np.where(total > 1e-290, density / total, 1.0)


def over_deaths(function: ArrayMap, survival: ArrayMap, force: ArrayMap) -> Rule:
    """The rule for the expectation of function(time of death).

    A panel's probability comes from survival itself, so no death is lost where the force is
    infinite.
    """

    def rule(start: Floats, stop: Floats) -> tuple[Floats, Floats]:
        times = nodes(start, stop)
        mean = (function(times) * death_shares(survival, force, times)) @ WEIGHTS
        alive = survival(start)
        return mean * (alive - survival(stop)), 8 * _EPSILON * alive * np.abs(mean)

    return rule


def yearly(origin: float, start: float, stop: float) -> Floats:
    """Whole years from `origin` that lie in a span, thinning out after five centuries."""
    first = np.ceil(start - origin)
    count = stop - origin - first
    years = np.arange(min(count, 500.0))
    if count > 500:
        years = np.append(years, np.floor(np.geomspace(500, count, int(8 * np.log(count / 400)))))
    return np.asarray(origin + first + years)


def cut(start: float, stop: float, *breaks: Floats) -> Floats:
    """The edges of a span cut at every break inside it."""
    inside = np.sort(np.concatenate([np.empty(0), *breaks]))
    inside = inside[(inside > start + SAME_TIME) & (inside < stop - SAME_TIME)]
    inside = inside[np.diff(inside, prepend=-np.inf) > SAME_TIME]
    return np.concatenate([[start], inside, [stop]])


def refine(rule: Rule, edges: Floats) -> tuple[Floats, Floats]:
    """Halve panels until the rule has settled on each. Gives the edges and each integral."""
    start, stop = edges[:-1], edges[1:]
    whole, _ = rule(start, stop)
    root = np.arange(len(start))
    settled = np.zeros(len(start))
    starts, values = [], []
    for _ in range(200):
        middle = (start + stop) / 2
        start, stop = np.append(start, middle), np.append(middle, stop)
        halves, noise = rule(start, stop)
        if not np.isfinite(halves).all():
            break
        error = np.abs(halves.reshape(2, -1).sum(axis=0) - whole)
        both = np.tile(root, 2)
        size = settled + np.bincount(both, np.abs(halves), len(settled))
        allowed = _TOLERANCE * size[root] + noise.reshape(2, -1).sum(axis=0) + 1e-290
        done = np.tile(error <= allowed, 2)
        starts.append(start[done])
        values.append(halves[done])
        if done.all():
            found = np.concatenate(starts)
            order = np.argsort(found, kind="stable")
            return np.append(found[order], edges[-1]), np.concatenate(values)[order]
        settled += np.bincount(both[done], np.abs(halves[done]), len(settled))
        start, stop, whole, root = start[~done], stop[~done], halves[~done], both[~done]
        if len(start) > _MAX_PANELS:
            break
    raise ConvergenceError(
        f"an integral between {start.min():g} and {stop.max():g} did not converge: "
        "a force or an amount is infinite or too irregular there"
    )


class RunningSums:
    """Sums of consecutive terms in each row of a matrix."""

    def __init__(self, terms: Floats) -> None:
        self._terms, self._width = terms, terms.shape[1] + 1
        self._tails = np.zeros((len(terms), self._width))
        np.cumsum(terms[:, ::-1], axis=1, out=self._tails[:, -2::-1])

    @cached_property
    def _heads(self) -> Floats:
        return np.pad(np.cumsum(self._terms, axis=1), ((0, 0), (1, 0)))

    def between(self, row: Indices | int, first: Indices, last: Indices) -> Floats:
        """From term `first` up to but not including term `last`."""
        first, last = first + row * self._width, last + row * self._width
        after = self._tails.take(last)
        sums: Floats = self._tails.take(first) - after
        # Where later terms dwarf these, as at negative interest, count from the other end.
        drowned = (np.abs(after) > 1e4 * np.abs(sums)) & (last > first)
        if not drowned.any():
            return sums
        before = self._heads.take(first)
        drowned &= np.abs(before) < np.abs(after)
        return np.where(drowned, self._heads.take(last) - before, sums)


class Integral:
    """A rule's integral between any two points within `edges`."""

    def __init__(self, rule: Rule, edges: Floats) -> None:
        self._rule = rule
        self.edges, values = refine(rule, edges)
        self._sums = RunningSums(values[None, :])

    def between(self, start: Floats, stop: Floats) -> Floats:
        first, before_start = self._locate(start)
        last, before_stop = self._locate(stop)
        return self._sums.between(0, first, last) + (before_stop - before_start)

    def until(self, stop: Floats) -> Floats:
        return self.between(np.asarray(self.edges[0]), stop)

    def _locate(self, points: Floats) -> tuple[Indices, Floats]:
        flat = np.clip(np.ravel(points), self.edges[0], self.edges[-1])
        panel = np.searchsorted(self.edges, flat, side="right") - 1
        part = np.zeros(len(flat))
        inside = np.flatnonzero(flat > self.edges[panel])
        for offset in range(0, len(inside), _BATCH):
            batch = inside[offset : offset + _BATCH]
            part[batch], _ = self._rule(self.edges[panel[batch]], flat[batch])
        return panel.reshape(np.shape(points)), part.reshape(np.shape(points))


class OpenIntegral:
    """The integral of a user's function from `start` on, extended only as far as it is read.

    The stretches are fixed in advance, so a value never depends on what was asked before it.
    Once the integral passes `enough` it counts as infinite.
    """

    def __init__(
        self, function: ArrayMap, start: float, stop: float, breaks: Floats, enough: float
    ) -> None:
        self._function, self._breaks = function, breaks
        self._start, self._stop, self._enough = start, stop, enough
        self._stretches: dict[float, Integral] = {}

    def until(self, points: Floats) -> Floats:
        result = np.zeros(np.shape(points))
        start, total = self._start, 0.0
        while (beyond := points > start).any():
            if total > self._enough or start >= self._stop:
                result[beyond] = np.inf
                break
            stop = min(start + max(10.0, np.floor(start / 8)), self._stop)
            if start not in self._stretches:
                edges = cut(start, stop, yearly(0, start, stop), self._breaks)
                self._stretches[start] = Integral(over_time(self._function), edges)
            stretch = self._stretches[start]
            within = beyond & (points <= stop)
            if within.any():
                result[within] = total + stretch.until(np.asarray(points)[within])
            start, total = stop, total + float(stretch.until(np.asarray(stop)))
        return result

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_stretches": {}}
