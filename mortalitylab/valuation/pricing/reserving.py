"""Reserves by backward recursion over a policy's flows."""

from collections.abc import Iterable

import numpy as np

from mortalitylab.mortality.arrays import Floats, Indices, rows_at
from mortalitylab.valuation.pricing.flows import BEFORE, END, START, Clock, PeriodFlow, Size

_BLOCK = 4096  # policies; small enough to stay in the processor's cache


class Recursion:
    """For policies that are `start` periods old at time 0.

    `needing` is the share of those who start a period for whom the next reserve must be found.
    """

    def __init__(self, needing: Floats, clock: Clock, start: Indices | int = 0) -> None:
        self._clock, self._time = clock, np.arange(needing.shape[1]) - start
        self.carried = needing * clock.discount(END, to=START).take(self._time, mode="clip")

    def outgo(self, flows: Iterable[PeriodFlow]) -> Floats:
        """Each period's outgo less its income, valued at its start."""
        total = np.zeros(self.carried.shape)
        for flow in flows:
            if flow.sign and flow.when != BEFORE and flow.unit.any():
                worth = self._clock.prices(flow) * self._clock.discount(flow.when, to=START)
                total -= flow.sign * flow.unit * worth.take(self._time, mode="clip")
        return total

    def value(self, flows: Iterable[PeriodFlow], floor: float = -np.inf) -> Floats:
        return backwards(self.outgo(flows), self.carried, floor)


def backwards(outgo: Floats, carried: Floats, floor: float = -np.inf) -> Floats:
    """The value of the outgo to come at the start of each period, and never below `floor`."""
    reserves, later = outgo.T.copy(), np.zeros(len(outgo))
    for period, share in zip(reserves[::-1], carried.T[::-1], strict=True):
        later = np.maximum(period + share * later, floor, out=period)
    return np.ascontiguousarray(reserves.T)


def zeroizing_patterns(
    outgo: Floats, carried: Floats, kind: Indices, amount: Floats, premium: Floats
) -> Indices:
    """A number for each policy, shared by those of a kind whose reserves are 0 in the same periods.

    `outgo` is by size, kind and period. Within a pattern, a reserve is linear in the three sizes.
    """
    terms, patterns = np.concatenate([outgo, carried[None]]).T, np.zeros(len(kind), dtype=np.intp)
    blocks = np.cumsum(np.bincount(kind)) // _BLOCK
    for rows in filter(len, rows_at(blocks[kind])):
        own, sizes = kind[rows], np.array([np.ones(len(rows)), amount[rows], premium[rows]])
        own = own[:1] if own.min() == own.max() else own
        last = np.flatnonzero(terms[:, np.unique(own), :3].any(axis=(1, 2))).max(initial=-1)
        reserve, seen = np.zeros(len(rows)), np.zeros(len(rows), dtype=np.intp)
        bits = np.zeros(len(rows), dtype=np.uint8)  # whether each of the last 8 reserves is held
        for period in range(last, -1, -1):
            now = terms[period].take(own, axis=0).T
            reserve *= now[3]
            reserve += now[:3, 0] @ sizes if len(own) == 1 else (now[:3] * sizes).sum(axis=0)
            bits += bits + (reserve > 0).view(np.uint8)
            np.maximum(reserve, 0, out=reserve)
            if period % 8 == 0:
                seen = seen * 256 + bits
            if period % 32 == 0:  # renumbered before it can overflow
                seen = np.unique(seen, return_inverse=True)[1]
        patterns[rows] = seen
    return patterns


def reserve_flows(size: Size, held: Floats, staying: Floats, shared: Floats) -> list[PeriodFlow]:
    """Setting up and releasing the reserves `held`, with the share paid out on surrenders."""
    closing = np.zeros(held.shape)
    closing[..., :-1] = held[..., 1:]
    return [
        PeriodFlow("closing_reserve", size, held * (np.arange(held.shape[-1]) == 0), BEFORE),
        PeriodFlow("opening_reserve", size, held),
        PeriodFlow("surrenders", size, shared * closing, END),
        PeriodFlow("closing_reserve", size, staying * closing, END),
    ]
