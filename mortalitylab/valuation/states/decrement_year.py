"""Converting between dependent and independent rates of decrement within a year of age."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
from numpy.polynomial.legendre import leggauss

from mortalitylab.errors import ConvergenceError
from mortalitylab.mortality.arrays import Floats, check_choice, numbers, quietly, refuse

Fractional = Literal["udd", "constant_force", "single_udd"]


@dataclass(frozen=True, eq=False)
class Year:
    """How the causes share a year of age.

    Its methods take each cause's `own` rates, a row an age. For a cause at an instant, or under
    "single_udd", those are independent rates. For the others they are the dependent rates that
    would hold with no instants, which still tell the causes apart when everyone leaves.
    """

    causes: tuple[str, ...]
    fractional: Fractional
    instants: dict[int, float]  # from a cause to its point in the year, in the order that they act

    @classmethod
    def of(
        cls, causes: tuple[str, ...], fractional: Fractional, instants: Mapping[str, float] | None
    ) -> "Year":
        check_choice("fractional", fractional, get_args(Fractional))
        points = {}
        for cause, point in (instants or {}).items():
            check_choice("each cause in instants", cause, causes)
            checked = numbers(f"instants for {cause!r}:", point, at_least=0, at_most=1)
            points[causes.index(cause)] = float(checked)
        return cls(causes, fractional, dict(sorted(points.items(), key=lambda p: (p[1], p[0]))))

    @property
    def pooled(self) -> list[int]:
        """The causes whose own rates are dependent on each other."""
        spread = [k for k in range(len(self.causes)) if k not in self.instants]
        return [] if self.fractional == "single_udd" else spread

    def dependent_per_own(self, own: Floats) -> Floats:
        ratios, left, start = np.zeros(own.shape), np.ones(len(own)), 0.0
        spread = [k for k in range(len(self.causes)) if k not in self.instants]
        for cause, point in [*self.instants.items(), (None, 1.0)]:
            ratios[:, spread] += left[:, None] * self._leaving(own[:, spread], start, point)
            if cause is not None:
                ratios[:, cause] = left * self._staying(own[:, spread], point)
                left, start = left * (1 - own[:, cause]), point
        return ratios

    def own_from_dependent(self, dependent: Floats) -> Floats:
        own = dependent.copy()
        if self.pooled and self.instants:
            own = self._bisected(dependent)
        elif not self.pooled:
            # Each rate is its dependent one over the chance of escaping the rest: iterate.
            for _ in range(2000):
                before, own = own, self._implied(dependent, own)
                if np.abs(own - before).max() <= 1e-15:
                    break
        if np.abs(own * self.dependent_per_own(own) - dependent).max() > 1e-9:
            raise ConvergenceError(
                f"no independent rates were found that give these under {self.fractional!r}: "
                "where everyone leaves in a year, let one cause be an instant at its end"
            )
        return own

    def _implied(self, dependent: Floats, own: Floats) -> Floats:
        return np.minimum(dependent / np.maximum(self.dependent_per_own(own), 1e-300), 1)

    def _bisected(self, dependent: Floats) -> Floats:
        """The pooled causes keep their proportions, so only their total is unknown."""
        own, pool, instants = dependent.copy(), self.pooled, list(self.instants)
        wanted = dependent[:, pool].sum(axis=1, keepdims=True)
        low, high = wanted, np.ones(wanted.shape)
        for _ in range(55):
            middle = (low + high) / 2
            own[:, pool] = dependent[:, pool] / np.maximum(wanted, 1e-300) * middle
            for _ in instants:
                own[:, instants] = self._implied(dependent, own)[:, instants]
            short = middle * self.dependent_per_own(own)[:, pool[:1]] < wanted
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        return own

    def independent(self, own: Floats) -> Floats:
        rates, pool = own.copy(), own[:, self.pooled]
        total = pool.sum(axis=1, keepdims=True)
        with quietly():
            alone = -np.expm1(np.log1p(-np.minimum(total, 1)) * pool / total)
        rates[:, self.pooled] = np.where(pool > 0, alone, 0.0)
        return rates

    def own_from_independent(self, independent: Floats, ages: Floats) -> Floats:
        own, pool = independent.copy(), independent[:, self.pooled]
        certain = pool == 1
        reason = "has several independent rates of 1, which leaves their shares open"
        refuse("age", ages, certain.sum(axis=1) > 1, reason)
        with quietly():
            forces = -np.log1p(-pool)
            total = forces.sum(axis=1, keepdims=True)
            shares = np.where(np.isinf(total), certain, np.where(total > 0, forces / total, 0.0))
        own[:, self.pooled] = shares * -np.expm1(-total)
        return own

    def _staying(self, rates: Floats, point: float) -> Floats:
        if self.fractional == "single_udd":
            return np.asarray((1 - point * rates).prod(axis=1))
        total = np.minimum(rates.sum(axis=1), 1)
        return np.asarray(1 - point * total if self.fractional == "udd" else (1 - total) ** point)

    def _leaving(self, rates: Floats, start: float, stop: float) -> Floats:
        """The exits between two points by causes that are not instants, for each unit of rate."""
        if self.fractional == "single_udd":
            nodes, weights = leggauss(rates.shape[1] + 1)
            staying = 1 - rates[..., None] * (start + (stop - start) * (nodes + 1) / 2)
            others = [np.delete(staying, k, axis=1).prod(axis=1) for k in range(rates.shape[1])]
            means: Floats = np.reshape(others, (-1, len(rates), len(nodes))) @ weights / 2
            return means.T * (stop - start)
        total = np.minimum(rates.sum(axis=1, keepdims=True), 1)
        if self.fractional == "udd":
            return np.full(total.shape, stop - start)
        with quietly():
            gone = -np.expm1(np.log1p(-total) * (stop - start)) if stop > start else 0.0
            return np.where(total > 0, (1 - total) ** start * gone / total, stop - start)
