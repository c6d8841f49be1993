"""When and why active members leave service."""

from collections.abc import Mapping

import numpy as np

from mortalitylab.errors import InputError
from mortalitylab.mortality.arrays import SAME_TIME, Floats, quietly
from mortalitylab.mortality.numerics.quadrature import cut
from mortalitylab.options import suggest
from mortalitylab.valuation.pensions.membership import Mortality
from mortalitylab.valuation.pensions.rules import ServiceRules
from mortalitylab.valuation.states.decrements import Decrements
from mortalitylab.valuation.states.process import Process
from mortalitylab.valuation.states.product_integral import carried, propagators

CAUSES = ("retirement", "ill_health", "withdrawal", "death")
_RETIREMENT, _DEATH = 0, 3
_EVERYONE = 700.0  # a cumulative force that leaves nobody


def service_ages(table: Decrements | None) -> tuple[float, float]:
    """The span of ages that a service table covers, once it is known to be one."""
    if table is None:
        return 0, np.inf
    if not isinstance(table, Decrements):
        raise InputError(f"service_table must be Decrements or a DecrementTable, not {table!r}")
    for cause in table.causes:
        if cause not in CAUSES:
            raise InputError(f"service_table has the cause {cause!r}. {suggest(cause, CAUSES)}")
    for name, _, _, intensity in table._forces:
        if not intensity.by_age_alone():
            raise InputError(
                f"in service_table, {name} must depend on age alone; "
                "give a select or generational table as pre_retirement_table"
            )
    known = table._known(0)
    return max([0, *(k.first for k in known)]), min([np.inf, *(k.last for k in known)])


class Exits:
    """Service, cut into steps of age. Members leave at `ages`: each step's ends and its middle."""

    def __init__(self, table: Decrements | None, rules: ServiceRules, youngest: float) -> None:
        self._has_deaths = table is not None and "death" in table.causes
        table = table or Decrements({"retirement": 0})
        process, per_year = Process(table, 0.0), rules.exits_per_year
        first, known = service_ages(table)
        first, last = max(first, np.floor(youngest)), min(known, rules.last_age)
        even = np.arange(np.floor(first) * per_year, last * per_year) / per_year
        edges = cut(first, last, even, process.breaks(first, last), np.array([rules.due_age]))
        self._start, self._stop = edges[:-1], edges[1:]
        self.ages = np.sort(np.append(edges, (self._start + self._stop) / 2))

        active = np.eye(process.size)[0]
        by_cause = np.array([[state == cause for cause in CAUSES] for state in table.states], float)
        with quietly():
            fine, steps = propagators(process.generator, edges, active > 0, np.ones(process.size))
            places = np.searchsorted(fine, edges)
            rows = carried(np.tile(active, (len(edges) - 1, 1)), steps, places[:-1], places[1:])
            leaving = (rows @ by_cause).clip(0)
            total = leaving.sum(axis=1, keepdims=True)
            force = np.where(rows[:, :1] > 1e-9, -np.log1p(-total), _EVERYONE)
            self._forces = np.where(total > 0, force * leaving / total, 0.0)
        self._opening = process.jumps(edges, opening=True)[:, 0] @ by_cause
        self._closing = process.jumps(edges[1:], opening=False)[:, 0] @ by_cause
        remain = 1 - self._opening[-1].sum()
        outlast = (
            remain * rows[-1, 0] * (1 - self._opening[-2].sum()) * (1 - self._closing[-1].sum())
        )
        if last < rules.last_age and outlast > 1e-9:
            raise InputError(
                f"service_table ends at age {last:g} with members still in service: "
                f"extend it to {rules.last_age:g}, where all who remain retire"
            )
        self._opening[-1, _RETIREMENT] += remain

    def probabilities(
        self, age: Floats, mortality: Mortality, spared: Mapping[str, float]
    ) -> Floats:
        """For each of CAUSES, each age now (a column) and each of `ages`, the chance of leaving.

        A cause that is `spared` does not act for so many years, but everyone retires in the end.
        """
        years = np.array([spared.get(cause, 0.0) for cause in CAUSES])[:, None, None]
        since = np.minimum(age + years, self.ages[-1]) if spared else age
        ahead = ((self._stop - since) / (self._stop - self._start)).clip(0, 1)
        forces = self._forces.T[:, None] * ahead
        if not self._has_deaths:
            alive = mortality.survival(age, np.maximum(self._start, age), self._stop)
            forces = np.tile(forces, (*alive.shape[:-2], 1, 1, 1))
            forces[..., _DEATH, :, :] = np.minimum(-np.log(alive), _EVERYONE)
        total = forces.sum(axis=-3, keepdims=True)
        opening = self._opening.T[:, None] * (self.ages[::2] >= since - SAME_TIME)
        closing = self._closing.T[:, None] * (self._stop > since + SAME_TIME)

        # In each step: exits at its start, through it, and at its end. Then those at the last age.
        staying = np.ones((*total.shape[:-1], 3 * len(self._start) + 1))
        staying[..., 1::3], staying[..., 2::3] = 1 - opening[..., :-1].sum(axis=0), np.exp(-total)
        staying[..., 3::3] = 1 - closing.sum(axis=0)
        present = staying.cumprod(axis=-1)
        share = np.where(total > 0, -np.expm1(-total) / total, 0.0)
        during, passed = forces * (present[..., 1::3] * share), self.ages[1::2] < since - SAME_TIME
        chances = np.zeros((*forces.shape[:-1], len(self.ages)))
        chances[..., ::2], chances[..., 1::2] = opening * present[..., ::3], during * ~passed
        chances[..., 2::2] += closing * present[..., 2::3] + during * passed
        return chances
