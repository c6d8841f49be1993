"""The distribution of the present value of one policy on a model of states."""

from dataclasses import replace

import numpy as np

from mortalitylab.mortality.arrays import ZERO, Floats, quietly
from mortalitylab.valuation.distributions.paths import Move, PathDistribution, short_steps
from mortalitylab.valuation.states.legs import Ledger, StateLeg
from mortalitylab.valuation.states.process import Process
from mortalitylab.valuation.states.tracks import follow

# Lives who make no move in a step, or just one, are told from the rest. Their amounts are often
# fixed, and would otherwise be blurred by those of the few who move twice.
_COUNTS = 3


def distribution(process: Process, state: int, ledger: Ledger) -> PathDistribution:
    """Looking forward from one state."""
    size, each = process.size, np.arange(process.size)
    end = max([ledger.at, *(float(leg.stop) for leg in ledger.legs)])
    end = follow(process, np.eye(size)[[state]], np.array([ledger.at, end]), ledger).edges[-1]
    times = np.array([ledger.at, end])
    if any(leg.continuous for leg in ledger.legs):
        times = np.append(times, short_steps(ledger.at, end))

    count, copies = np.divmod(np.arange(_COUNTS * size), size)
    after = np.minimum(count[:, None] + (copies[:, None] != each), _COUNTS - 1)
    counting = replace(process, copies=copies, routes=after * size + each)

    # Large amounts, squared, would drown the probabilities in rounding.
    unit = sum(map(_size, ledger.legs)) or 1.0

    def copied(leg: StateLeg) -> StateLeg:
        leg = replace(leg, scale=leg.scale / unit)
        if leg.kind == "death":
            return replace(leg, where=leg.where[np.ix_(copies, copies)])
        levels = np.broadcast_to(leg.levels, size)[copies]
        return replace(leg, where=leg.where[copies], levels=levels)

    ledger = replace(ledger, size=len(copies), legs=tuple(map(copied, ledger.legs)), order=2)
    reached = process.reach(ledger.at)[state]
    start = np.eye(len(copies))[[state]]
    track = follow(counting, start, times, ledger, exact_from=reached[copies])
    with quietly():
        steps = np.concatenate([track.steps, ledger.pay(track.edges[-1:], opening=True)])
    # By the state at a step's start, the copy at its end, the power of the amount and the step.
    moments = steps[:, :size].reshape(len(steps), size, 3, len(copies)).transpose(1, 3, 2, 0)
    moments = moments * unit ** np.arange(3.0)[:, None]
    for source in each:
        _narrow(moments[source, (_COUNTS - 1) * size + source], moments[source, source])
    moves = [
        Move(source, int(target), moments[source, copy])
        for source in map(int, each[reached])
        for copy, target in enumerate(copies)
        if moments[source, copy, 0].any()
    ]
    return PathDistribution(state, moves)


def _size(leg: StateLeg) -> float:
    """Roughly how large its first payment is."""
    first = leg.amounts.before_growth(np.minimum(leg.defer + 0.5, leg.stop), ZERO)
    return float(np.abs(leg.scale * leg.levels).max() * np.maximum(np.abs(first), 1))


def _narrow(returning: Floats, staying: Floats) -> None:
    """Keep the spread of a short spell elsewhere to one side of the amount for never leaving."""
    with quietly():
        mean = returning[1] / returning[0]
        widest = returning[0] * (mean**2 + (mean - staying[1] / staying[0]) ** 2 / 3)
    returning[2] = np.fmin(returning[2], widest)
