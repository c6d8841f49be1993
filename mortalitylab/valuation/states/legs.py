"""Streams of payments in a state or on a move, and their discounted amounts."""

from dataclasses import dataclass, replace
from math import comb
from typing import Any, NamedTuple

import numpy as np

from mortalitylab.mortality.arrays import SAME_TIME, ArrayMap, Floats, Mask
from mortalitylab.mortality.numerics.quadrature import yearly
from mortalitylab.valuation.amounts import Amounts, Discounted
from mortalitylab.valuation.interest import Discounting
from mortalitylab.valuation.legs import Kind


class Periods(NamedTuple):
    """The limits on a claim, which depend on the time spent in the paying states."""

    waiting: float
    benefit: float
    off: float
    run_off: bool


@dataclass(frozen=True, eq=False)
class StateLeg:
    """`where` marks the states that pay or, for the kind "death", the moves that do."""

    kind: Kind
    where: Mask
    scale: Floats
    frequency: Floats
    amounts: Amounts
    defer: Floats
    stop: Floats
    periods: Periods | None = None
    levels: Floats | float = 1.0  # an annuity's multiple in each state

    def map(self, change: ArrayMap) -> "StateLeg":
        arrays: dict[str, Any] = {
            name: change(getattr(self, name)) for name in ("scale", "frequency", "defer", "stop")
        }
        return replace(self, amounts=self.amounts.map(change), **arrays)

    @property
    def continuous(self) -> bool:
        return bool(np.isinf(self.frequency))

    @property
    def pattern(self) -> Floats:
        return np.asarray(self.where * self.levels)

    def dates(self, start: float, stop: float) -> Floats:
        """The ends of its periods, or if it is continuous of its years, that lie in a span."""
        defer, per_year = float(self.defer), float(self.frequency)
        start, stop = max(start, defer), min(stop, float(self.stop))
        if self.continuous:
            return yearly(defer, start, stop + SAME_TIME)
        first, last = (np.array([start - SAME_TIME, stop + SAME_TIME]) - defer) * per_year
        return defer + np.arange(np.ceil(first), np.floor(last) + 1) / per_year

    def running(self, t: Floats, within: Floats, interest: Discounting) -> Floats:
        """The worth of the yearly rate, or of a claim, at `t` in the panels that hold `within`."""
        since = within - self.defer
        if not self.continuous:
            t = self.defer + np.ceil(since * self.frequency) / self.frequency
        return self._worth(t, since, (since > 0) & (within < self.stop), interest)

    def dated(self, t: Floats, interest: Discounting) -> Floats:
        """The worth of the instalment due at each time, which is 0 at most times."""
        since, arrears = t - self.defer, self.kind == "arrears"
        due = np.abs(since - np.round(since * self.frequency) / self.frequency) <= SAME_TIME
        since = since + (-2 if arrears else 2) * SAME_TIME
        if self.kind == "maturity":
            return self._worth(t, since, np.abs(t - self.defer) <= SAME_TIME, interest)
        due &= (since > 0) & (since < self.stop - self.defer)
        return self._worth(t, since, due, interest) / self.frequency

    def _worth(self, t: Floats, since: Floats, paid: Mask, interest: Discounting) -> Floats:
        t, since, paid = np.broadcast_arrays(t, since, paid)
        worth = np.zeros(t.shape)
        if paid.any():
            worth[paid] = Discounted(self.amounts, interest)(t[paid], np.floor(since[paid]))
        return self.scale * worth


@dataclass(frozen=True, eq=False)
class Ledger:
    """Scalar legs as matrices that carry the moments of their value at time `at`.

    A row vector holds, for each power up to `order`, the expectation of the value so far to that
    power, split by the present state. With `forces`, interest depends on the state. `returned`
    is, for each state, the share of the policy value that is paid on entering it.
    """

    size: int
    legs: tuple[StateLeg, ...] = ()
    interest: Discounting = Discounting(np.array(0.0))  # noqa: RUF009
    at: float = 0.0
    order: int = 0
    forces: Floats | None = None
    returned: Floats | None = None

    def only(self, *legs: StateLeg) -> "Ledger":
        return replace(self, legs=legs)

    @property
    def accumulation(self) -> float:
        return float(np.exp(-self.interest.log_discount(np.array(self.at))))

    def breaks(self, start: float, stop: float) -> Floats:
        times = [
            Discounted(leg.amounts, self.interest).breaks(start, stop) for leg in self.legs[:1]
        ]
        for leg in self.legs:
            times += [np.array([leg.defer, leg.stop]), leg.dates(start, stop)]
        return np.concatenate([np.empty(0), *times])

    def running(self, t: Floats, within: Floats) -> tuple[Floats, Floats]:
        """The yearly rate in each state and the claim on each move."""
        rates, claims = np.zeros((*t.shape, self.size)), np.zeros((*t.shape, self.size, self.size))
        for leg in self.legs:
            if leg.kind == "death" or leg.continuous:
                total = claims if leg.kind == "death" else rates
                total += np.multiply.outer(leg.running(t, within, self.interest), leg.pattern)
        return rates * self.accumulation, claims * self.accumulation

    def dated(self, t: Floats, opening: bool) -> Floats:
        """The amount in each state that is due in advance if `opening`, and else in arrears."""
        total = np.zeros((*t.shape, self.size))
        for leg in self.legs:
            if leg.kind != "death" and not leg.continuous and (leg.kind != "arrears") == opening:
                total += np.multiply.outer(leg.dated(t, self.interest), leg.pattern)
        return total * self.accumulation

    def flow(self, generator: Floats, t: Floats) -> Floats:
        """The coefficients of the forward equations, at the nodes `t` of each panel."""
        rates, claims = self.running(t, t.mean(axis=-1, keepdims=True))
        matrices, each = self._lifted(generator, claims), np.arange(self.size)
        for power in range(self.order):
            rows = power * self.size + each
            matrices[..., rows, rows + self.size] += (power + 1) * rates
            if self.forces is not None:
                matrices[..., rows, rows] -= (self.order - power) * self.forces
        return matrices

    def pay(self, t: Floats, opening: bool) -> Floats:
        """The step across the instalments due at each time."""
        stay = np.broadcast_to(np.eye(self.size), (*t.shape, self.size, self.size))
        return self._lifted(stay, self.dated(t, opening)[..., None] * stay)

    def jump(self, jumps: Floats, t: Floats, within: Floats) -> Floats:
        """The step across the moves at exact times."""
        return self._lifted(jumps, self.running(t, within)[1])

    def log_size(self, t: float) -> float:
        """How large the payments are near a time, to tell when the rest no longer matter."""
        sizes = [
            Discounted(leg.amounts, self.interest).log_size(np.array(t), np.floor(t - leg.defer))
            for leg in self.legs
            if leg.defer <= t < leg.stop
        ]
        size = float(max(sizes)) + np.log(self.accumulation) if sizes else 0.0
        return float(max(size, self.order * size))

    def _lifted(self, moves: Floats, amounts: Floats) -> Floats:
        """Adding `amounts` on `moves` changes each power by the binomial theorem."""
        size, count = self.size, self.order + 1
        blocks = np.zeros((*moves.shape[:-2], count, size, count, size))
        for low in range(count):
            for high in range(low, count):
                blocks[..., low, :, high, :] = comb(high, low) * moves * amounts ** (high - low)
        if self.returned is not None:
            # Paying out a share of the policy value costs the same as keeping that share in force.
            kept = (moves * (1 - np.eye(size))) @ self.returned
            blocks[..., 0, :, 0, :] += np.eye(size) * kept[..., None]
        return blocks.reshape(*moves.shape[:-2], count * size, count * size)
