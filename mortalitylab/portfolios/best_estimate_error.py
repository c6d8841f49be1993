"""How a best estimate moves with tables drawn from a fit.

A projection with lapses takes one table at a time, and a hundred would be slow. But the drawn
tables differ in only a few ways. So the policies are valued once for each principal component of
the draws, and each draw's total is the sum of its components' effects. Premiums stay as they are.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from mortalitylab.diagnostics import Diagnostics
from mortalitylab.graduation.curve import log_force, rate
from mortalitylab.groups import GroupKey
from mortalitylab.ingest.tables.read import Table, TableSet
from mortalitylab.mortality.arrays import Floats
from mortalitylab.mortality.select import SelectTable

_LEFT_OUT = 1e-3  # of the draws' variance, with every rate counting alike
_NUDGE = 0.01  # of a standard deviation, which is little enough for the effect to be linear


def is_projected(outcome: Any) -> bool:
    """Whether some policies' best estimate is more than a copy of their reserve."""
    return hasattr(outcome, "_projected") and not outcome._projected.basis.is_plain


def best_estimates(book: Any, tables: TableSet, key: GroupKey, outcome: Any) -> Floats:
    """Each row's best estimate on other tables, with the premiums of its valuation."""
    projected, values = outcome._projected, np.zeros(outcome.values.height)
    basis = book.assumptions.of_group(book._group(tables, key, Diagnostics()))
    others = basis.by_plan(projected.book.policies, np.flatnonzero(projected.valued))
    for plan, (assumptions, rows) in zip(projected.plans, others, strict=True):
        values[rows] = plan.on(assumptions).values(projected.book.now).gross
    return values


def movements(fitted: Table, drawn: Sequence[Table], total: Callable[[Table], float]) -> Floats:
    """How far each drawn table would move a total."""
    q, others = _rates(fitted), np.array([_rates(each) for each in drawn])
    free = (q > 0) & (q < 1) & ((others > 0) & (others < 1)).all(axis=0)
    shifts = log_force(others[:, free]) - log_force(q[free])
    spread = np.sqrt(np.mean(shifts**2, axis=0))
    scaled = shifts / np.where(spread > 1e-12, spread, np.inf)
    variances, scores = np.linalg.eigh(scaled @ scaled.T)
    found, before = np.zeros(len(drawn)), total(fitted)
    for score in scores.T[np.cumsum(variances) > _LEFT_OUT * variances.sum()]:
        step, nudged = _NUDGE / np.sqrt(len(drawn)), q.copy()
        nudged[free] = rate(log_force(q[free]) + step * score @ shifts)
        found += score * (total(_with_rates(fitted, nudged)) - before) / step
    return found


def _rates(table: Table) -> Floats:
    if isinstance(table, SelectTable):
        return np.concatenate([table.ultimate.q, table.q.ravel()])
    return table.q


def _with_rates(table: Table, q: Floats) -> Table:
    if not isinstance(table, SelectTable):
        return table._with(q)
    ultimate, select = np.split(q, [table.ultimate.q.size])
    return table._with(select.reshape(table.q.shape), table.ultimate._with(ultimate))
