"""Finding the peak of a law's likelihood.

The likelihood's derivatives in the force are exact. The force's derivatives in the parameters are
differences of the fourth order, so a law needs to supply nothing but its force.
"""

from collections.abc import Callable
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mortalitylab.estimation.parametric.hazard_data import HazardData
from mortalitylab.estimation.parametric.laws import Form
from mortalitylab.mortality.arrays import Floats, Mask

_STEP = 2e-3
_RUNAWAY = 100.0  # a coordinate this large is a likelihood running off to infinity
_SETTLED = 1e-6  # after a Newton step this short, the error is about its square


class Peak(NamedTuple):
    """A strict local maximum. Coordinates that are not `free` are held at 0."""

    theta: Floats
    value: float
    information: Floats
    free: Mask


def jacobian(function: Callable[[Floats], Any], theta: Floats, free: Mask) -> Floats:
    """The derivatives of a function's values (rows) in the free coordinates (columns)."""
    slopes = []
    for step in np.eye(theta.size)[free] * _STEP / 8:
        at = [np.ravel(function(theta + size * step)) for size in (1, -1, 2, -2)]
        slopes.append((8 * (at[0] - at[1]) - (at[2] - at[3])) / (12 * step.sum()))
    return np.transpose(slopes)


class Likelihood:
    """Of one law on one set of data."""

    def __init__(self, data: HazardData, form: Form) -> None:
        self.data, self.form, self._ages = data, form, data.ages
        axes = np.eye(len(form.names))
        self._pairs = list(combinations(range(len(axes)), 2))
        directions = np.array([*axes, *(axes[i] + axes[j] for i, j in self._pairs)])
        self._probes = np.concatenate([directions * size * _STEP for size in (1, -1, 2, -2)])

    def force(self, theta: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return np.asarray(self.form.force(theta, self._ages))

    def __call__(self, theta: Floats) -> float:
        return self.data.log_likelihood(self.force(theta))

    def derivatives(self, theta: Floats) -> tuple[Floats, Floats, Floats]:
        """The gradient, the observed information, and the part of it that is never negative."""
        size, data, force = theta.size, self.data, self.force(theta)
        moved = self.force((theta + self._probes).T[:, :, None]) - force
        up, down, far_up, far_down = moved.reshape(4, -1, force.size)
        slopes = (8 * (up - down) - (far_up - far_down))[:size] / (12 * _STEP)
        bends = (16 * (up + down) - (far_up + far_down)) / (12 * _STEP**2)

        dying, _, spanned = data.split(force)
        at_deaths, at_nodes, in_spans = data.split(np.concatenate([slopes, bends]))
        effects = at_deaths @ (data.deaths / dying) - at_nodes @ data.weights
        relative = at_deaths[:size] / dying
        outer = steady = (relative * data.deaths) @ relative.T
        if data.spans:
            odds = 1 / np.expm1(data.spans.integrate(spanned))
            changes = data.spans.integrate(in_spans)
            effects += changes @ (data.spans.power * odds)
            curve = data.spans.power * odds * (1 + odds)
            outer = outer + (changes[:size] * curve) @ changes[:size].T
            steady = steady + (changes[:size] * np.abs(curve)) @ changes[:size].T
        gradient, along = effects[:size], effects[size:]
        second = np.diag(along[:size])
        for (i, j), both in zip(self._pairs, along[size:], strict=True):
            second[i, j] = second[j, i] = (both - along[i] - along[j]) / 2
        return gradient, outer - second, steady

    def best(self) -> Peak | None:
        """The highest peak that is found from the law's starting points."""
        with np.errstate(all="ignore"):
            peaks = [peak for start in self.form.starts if (peak := self._climb(start))]
        return max(peaks, key=lambda peak: peak.value, default=None)

    def _climb(self, start: ArrayLike) -> Peak | None:
        """Newton's method, damped wherever its step would not gain.

        SciPy's exact trust region takes no bounds, and without them misses some peaks of gm(1,3).
        """
        theta = np.array(start, dtype=np.float64)
        floored = np.isin(np.arange(theta.size), self.form.floored)
        value, damping, settled = self(theta), 0.0, False
        for _ in range(300):
            if not np.isfinite(value) or np.abs(theta).max() > _RUNAWAY:
                return None
            gradient, information, steady = self.derivatives(theta)
            free = ~(floored & (theta <= 0) & (gradient <= 0))
            block = np.ix_(free, free)
            if settled:
                return Peak(theta, value, information[block], free)
            newton = _solve(information[block], gradient[free])
            settled = newton is not None and bool(np.abs(newton).max() < _SETTLED)
            brake = steady[block] + np.eye(free.sum()) * 1e-7 * np.trace(steady)
            while True:
                step = _solve(information[block] + damping * brake, gradient[free])
                if (step := newton if settled else step) is not None:
                    trial = theta.copy()
                    trial[free] += step
                    trial[floored] = np.maximum(trial[floored], 0)
                    reached = self(trial)
                    if settled or reached >= value - 1e-14 * abs(value):
                        break
                damping = max(4 * damping, 1e-3)
                if damping > 1e12:
                    return None
            theta, value, damping = trial, reached, damping / 8 if damping > 1e-6 else 0
        return None


def _solve(matrix: Floats, vector: Floats) -> Floats | None:
    """Solve a linear system, or give None unless the matrix is clearly positive definite."""
    sizes = np.sqrt(np.diag(matrix))
    scaled = matrix / np.outer(sizes, sizes)
    if not np.isfinite(scaled).all() or np.linalg.eigvalsh(scaled)[0] < 1e-10:
        return None
    return np.asarray(np.linalg.solve(scaled, vector / sizes) / sizes)
