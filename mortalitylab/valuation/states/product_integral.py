"""Solving Y' = Y M(t) over many spans at once, each halved until its answer settles.

SciPy's solvers take one span a call, and monthly payments cut a life into a thousand. The scheme is
Lobatto IIIC of order 10. It is L-stable, so an infinite force empties a state and does no harm.
"""

from collections.abc import Callable

import numpy as np

from mortalitylab.errors import ConvergenceError
from mortalitylab.mortality.arrays import Floats, Indices, Mask
from mortalitylab.mortality.numerics.quadrature import inner_lobatto_nodes

# From the times of each panel's nodes to a matrix at each.
Coefficients = Callable[[Floats], Floats]

_STAGES = 6
_TOLERANCE = 1e-11
_INSIDE = 1e-11  # end nodes sit this far in, to see a jump at an edge from the correct side
_NARROWEST = 1e-8
_MAX_PANELS = 200_000
_BATCH_CELLS = 4_000_000


def _tableau() -> tuple[Floats, Floats]:
    nodes = (np.concatenate([[-1], inner_lobatto_nodes(_STAGES), [1]]) + 1) / 2
    first, powers = 1 / (_STAGES * (_STAGES - 1)), np.arange(1, _STAGES)[:, None]
    integrals = nodes**powers / powers - first * (powers == 1)
    others = np.linalg.solve(nodes[1:] ** (powers - 1), integrals).T
    return nodes, np.column_stack([np.full(_STAGES, first), others])


_NODES, _MATRIX = _tableau()


def propagators(
    coefficients: Coefficients, edges: Floats, live: Mask, units: Floats
) -> tuple[Floats, Floats]:
    """Finer edges, and the matrix that carries a row vector from each to the next.

    Only the rows `live` need be accurate; `units` is the natural size of each component.
    """
    start, stop = edges[:-1], edges[1:]
    weights = live[:, None] * units[:, None] / units
    whole, _ = _solve(coefficients, start, stop, live)
    starts, steps = [], []
    while len(start):
        if len(start) > _MAX_PANELS:
            raise ConvergenceError(
                f"the state probabilities between times {start.min():g} and {stop.max():g} did "
                "not converge: an intensity or an amount is too large or too irregular there"
            )
        middle = (start + stop) / 2
        (left, noise), (right, _) = (
            _solve(coefficients, *half, live) for half in ((start, middle), (middle, stop))
        )
        both = left @ right
        error = (np.abs(both - whole) * weights).max(axis=(1, 2))
        done = (error <= _TOLERANCE + noise) | (stop - start < _NARROWEST)
        starts.append(start[done])
        steps.append(both[done])
        start = np.append(start[~done], middle[~done])
        stop = np.append(middle[~done], stop[~done])
        whole = np.concatenate([left[~done], right[~done]])
    found = np.concatenate(starts)
    order = np.argsort(found)
    return np.append(found[order], edges[-1]), np.concatenate(steps)[order]


def _solve(
    coefficients: Coefficients, start: Floats, stop: Floats, live: Mask
) -> tuple[Floats, Floats]:
    """Each panel's matrix, and the error that comes of moving its end nodes inside."""
    size, width = len(live), stop - start
    inside = np.minimum(_INSIDE, width / 100)[:, None]
    times = start[:, None] + inside + (width[:, None] - 2 * inside) * _NODES
    identities = np.tile(np.eye(size), (_STAGES, 1))
    steps, noise = [], []
    count = len(start) * (size * _STAGES) ** 2 // _BATCH_CELLS + 1
    for batch in np.array_split(np.arange(len(start)), min(count, len(start))):
        matrices = coefficients(times[batch])
        scaled = matrices.transpose(0, 3, 1, 2) * width[batch, None, None, None]
        system = (_MATRIX[:, None, :, None] * scaled[:, None]).reshape(
            len(batch), -1, len(identities)
        )
        stages = np.linalg.solve(np.eye(len(identities)) - system, identities)
        steps.append(stages[:, -size:].transpose(0, 2, 1))
        change = np.diagonal(matrices[:, -1] - matrices[:, 0], axis1=1, axis2=2)
        noise.append(10 * _INSIDE * (np.abs(change) * live).max(axis=1))
    return np.concatenate(steps), np.concatenate(noise)


def carried(rows: Floats, steps: Floats, first: Indices, last: Indices) -> Floats:
    """Each row times the steps from its `first` up to its `last`, in runs of 1, 2, 4, ... steps."""
    rows, place, count = rows.copy(), first.copy(), last - first
    for bit in range(int(count.max()).bit_length()):
        run = 1 << bit
        taking = count & run > 0
        rows[taking] = (rows[taking][:, None] @ steps[place[taking]])[:, 0]
        place[taking] += run
        steps = steps[:-run] @ steps[run:]
    return rows
