"""Cash flows payable on survival or on death, from which every expected value is made.

A stream holds many rows at once. Its arrays are scalars or have one element for each row.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from mortalitylab.errors import ConvergenceError
from mortalitylab.mortality.arrays import SAME_TIME, ArrayMap, Floats, picker
from mortalitylab.mortality.numerics.joint import Joint
from mortalitylab.mortality.numerics.quadrature import cut

Timing = Literal["advance", "arrears", "death"]

MAX_PERIODS = 5_000_000
_NEGLIGIBLE = 40.0  # in logarithms: a share of 4e-18
_UNDERFLOW = 700.0


class Weight:
    """What one unit at each time counts for. This one counts for 1, as in a life expectancy."""

    def __call__(self, t: Floats, year: Floats) -> Floats:
        """The weight at time `t`, which belongs to `year`, counted from 0 at the end of `defer`."""
        return np.ones(np.shape(t))

    def log_size(self, t: Floats, year: Floats) -> Floats:
        """The logarithm of the weight's order of magnitude, which cannot overflow."""
        return np.zeros(np.shape(t))

    def decay(self) -> Floats | None:
        """The force d if the weight is exp(-d t), and otherwise None."""
        return np.array(0.0)

    def steps_yearly(self) -> bool:
        return False

    def breaks(self, start: float, stop: float) -> Floats:
        return np.empty(0)

    def arrays(self) -> list[Floats]:
        return []

    def map(self, change: ArrayMap) -> "Weight":
        return self


@dataclass(frozen=True, eq=False)
class Stream:
    """Periods of 1/frequency run from `defer`; only what falls from `start` to `stop` counts.

    "advance" counts the weight at each period's start in [start, stop), and "arrears" at each end
    in (start, stop], if the lives are all alive. "death" counts it at the end of the period of a
    first death in (start, stop], if the `witnesses` are alive at that death. With an infinite
    frequency, sums become integrals.
    """

    timing: Timing
    frequency: float
    lives: Joint
    witnesses: Joint
    weight: Weight
    defer: Floats
    start: Floats
    stop: Floats

    @property
    def continuous(self) -> bool:
        return self.frequency == np.inf

    def map(self, change: ArrayMap) -> "Stream":
        return Stream(
            self.timing,
            self.frequency,
            self.lives.map(change),
            self.witnesses.map(change),
            self.weight.map(change),
            change(self.defer),
            change(self.start),
            change(self.stop),
        )

    def date(self, period: Floats) -> Floats:
        """When a period starts."""
        return self.defer + period / self.frequency

    def period_at(self, t: Floats) -> Floats:
        """The last period that starts at or before `t`."""
        return np.floor((t - self.defer + SAME_TIME) * self.frequency)

    def period_from(self, t: Floats) -> Floats:
        """The first period that starts at or after `t`."""
        return np.ceil((t - self.defer - SAME_TIME) * self.frequency)

    def periods(self, start: Floats, stop: Floats) -> tuple[Floats, Floats]:
        """The first period that counts in a span, and the one after the last."""
        first = self.period_from(start) if self.timing == "advance" else self.period_at(start)
        last = self.period_at(stop) if self.timing == "arrears" else self.period_from(stop)
        return first, np.maximum(first, last)

    def due(self, period: Floats) -> Floats:
        """When a period's weight is counted."""
        return self.date(period if self.timing == "advance" else period + 1)

    def period_weight(self, period: Floats) -> Floats:
        stepped = self.weight.steps_yearly()
        year = np.floor(period / self.frequency + SAME_TIME) if stepped else period
        return self.weight(self.due(period), year)

    def weight_at(self, t: Floats) -> Floats:
        """The weight for being alive, or dying, at the instant `t`."""
        if self.continuous:
            return self.weight(t, np.maximum(np.floor(t - self.defer), 0))
        return self.period_weight(np.floor((t - self.defer) * self.frequency))

    def edges(self, start: float, stop: float) -> Floats:
        """Cuts a span into pieces on which a scalar stream is smooth."""
        steps = np.empty(0)
        if not self.continuous or self.weight.steps_yearly():
            clock = replace(self, frequency=1.0) if self.continuous else self
            first, last = clock.period_at(np.array([start, stop]))
            check_length(last - first)
            steps = clock.date(np.arange(first, last + 1))
        lives = (self.lives + self.witnesses).breaks(start, stop)
        return cut(start, stop, steps, lives, self.weight.breaks(start, stop))

    def settled(self, power: int = 1) -> "Stream":
        """The same stream with a finite `stop`, past which its `power`th moment gains nothing."""
        everyone = self.lives + self.witnesses
        limit = everyone.limit()
        stop = np.maximum(self.start, np.minimum(self.stop, limit))
        needed, counts = stop, stop > self.start
        if self.timing != "death" and not self.continuous:
            if np.isinf(everyone.known_for()).all():
                needed = np.array(0.0)
            else:
                first, last = self.periods(self.start, stop)
                needed, counts = self.due(last - 1), last > first
        everyone.check_known(np.where(counts, needed, 0.0))
        endless = np.flatnonzero(np.isinf(limit) & (stop - self.start > 150))
        if len(endless):
            stop[endless] = self.map(picker(endless))._horizon(power)
        return replace(self, stop=stop)

    def _horizon(self, power: int) -> Floats:
        horizon = np.array(np.broadcast_to(self.stop, self.start.shape))
        rows = np.arange(len(horizon))
        peak = np.full(len(rows), -np.inf)
        span = 0.0
        while len(rows) and span < 1e30:
            live = self.map(picker(rows))
            t = np.minimum(live.start + span, live.stop)
            hazard = (live.lives + live.witnesses).hazard(t)
            weight = power * live.weight.log_size(t, np.floor(t - live.defer))
            size = np.where(np.isinf(hazard), -np.inf, weight - hazard + np.log1p(span))
            peak = np.maximum(peak, size)
            matters = size > peak - _NEGLIGIBLE
            if span and (matters & (hazard > _UNDERFLOW) & (weight > _NEGLIGIBLE)).any():
                break
            done = ~matters | (t >= live.stop)
            horizon[rows[done]] = t[done]
            rows, peak = rows[~done], peak[~done]
            span = np.ceil(span * 1.2) + 4
        if len(rows):
            raise ConvergenceError(
                "the result is infinite, or converges too slowly to compute: mortality and "
                "interest do not outweigh what is paid. Give a term"
            )
        return horizon


def check_length(periods: float) -> None:
    if periods > MAX_PERIODS:
        raise ConvergenceError(
            f"the sum needs {periods:.3g} periods, more than the limit of {MAX_PERIODS:,}: "
            "give a shorter term or a lower frequency"
        )
