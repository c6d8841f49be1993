"""Annuities with waiting, benefit and off periods, which depend on how long a claim has run."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial.legendre import leggauss

from mortalitylab.errors import InputError
from mortalitylab.mortality.arrays import SAME_TIME, Floats, Mask, quietly
from mortalitylab.mortality.numerics.quadrature import cut
from mortalitylab.valuation.states.legs import Ledger, Periods, StateLeg
from mortalitylab.valuation.states.process import Process
from mortalitylab.valuation.states.product_integral import carried
from mortalitylab.valuation.states.tracks import Track, follow

_NODES, _WEIGHTS = leggauss(6)
_LONGEST_STEP = 1 / 96
_MAX_CELLS = 2e9


def claim_payments(
    process: Process, state: int, elapsed: float, leg: StateLeg, ledger: Ledger
) -> tuple[Floats, Floats]:
    """Times from `ledger.at` on, and the expected discounted payment that each stands for.

    The life is then in `state` and, if that is a paying one, has been for `elapsed` years.
    """
    assert leg.periods is not None
    waiting, benefit, _, run_off = leg.periods
    claims = _Claims(
        process,
        state,
        elapsed,
        leg.where,
        leg.pattern[leg.where],
        leg.periods,
        ledger.at,
        float(leg.stop),
    )
    if run_off:
        leg = replace(leg, stop=leg.stop + waiting + benefit)
    if leg.stop <= ledger.at:
        return np.empty(0), np.empty(0)
    # The same annuity without periods shows how far to look, and where the integrand is rough.
    rough = follow(process, claims.start, np.array([ledger.at, leg.stop]), ledger.only(leg)).edges
    with quietly():
        if leg.continuous:
            span = rough[0], rough[-1]
            rough = _thinned(rough, np.append(process.breaks(*span), ledger.breaks(*span)))
            lags = np.array([0, waiting, waiting + benefit])
            corners = np.add.outer(np.append(rough, [ledger.at - elapsed, claims.last_start]), lags)
            edges = cut(rough[0], rough[-1], corners.ravel())
            half = np.diff(edges)[:, None] / 2
            times = (edges[:-1, None] + half * (1 + _NODES)).ravel()
            worth = leg.running(times, times, ledger.interest) * (half * _WEIGHTS).ravel()
        else:
            times = leg.dates(rough[0], rough[-1])
            if leg.kind == "arrears":
                times = times[times > ledger.at + SAME_TIME]
            worth = leg.dated(times, ledger.interest)
    times, worth = times[worth != 0], worth[worth != 0] * ledger.accumulation
    if not len(times):
        return times, worth
    return times, worth * claims.in_payment(times, leg.kind == "arrears" and not leg.continuous)


@dataclass(frozen=True, eq=False)
class _Claims:
    process: Process
    state: int
    elapsed: float
    paying: Mask
    levels: Floats  # the amount in each paying state
    periods: Periods
    at: float
    last_start: float  # a spell that starts later is not covered

    @property
    def start(self) -> Floats:
        return np.eye(self.process.size)[[self.state]]

    def in_payment(self, t: Floats, arrears: bool) -> Floats:
        """The expected level of the claim being paid at each time."""
        waiting, benefit, off, _ = self.periods
        shortest = np.maximum(waiting, t - self.last_start)
        lengths = np.array([shortest, np.maximum(shortest, waiting + benefit)])
        lasted = self._lasted(np.array([t, t]), lengths, arrears)
        return np.asarray(lasted[0] - lasted[1] + (self._linking(t) if off else 0))

    def _lasted(self, t: Floats, length: Floats, arrears: bool) -> Floats:
        """The expected level at t of a spell that has lasted for `length` or more."""
        since = np.maximum(t - length, self.at)
        times = np.concatenate([[self.at], since.ravel(), t.ravel()])
        rows = follow(self.process, self.start, times).at(since)[..., 0, :]
        stays = self._staying(times)
        inside = stays.steps[:, self.paying][:, :, self.paying]
        rows = carried(rows[..., self.paying], inside, stays.place(since), stays.place(t))
        # Only the spell now running can have started before the valuation.
        began = self.at - self.elapsed + (SAME_TIME if arrears else -SAME_TIME)
        return np.where(t - length >= began, rows @ self.levels, 0.0)

    def _linking(self, t: Floats) -> Floats:
        """What linking spells across the off period adds to the expected level.

        This alone is found on a grid, as the difference of two runs that share their errors.
        """
        waiting, benefit, off, _ = self.periods
        span = t.max() - self.at
        with quietly():
            forces = -np.diagonal(self.process.generator(np.array(self.at + 1e-9)))
        longest = min(_LONGEST_STEP, off / 8, 0.05 / max(forces[self.paying].max(), 1e-9))
        count = max(int(np.ceil(span / longest)), 1)
        step = max(span / count, longest / 2)
        tracked = min(waiting + benefit if np.isfinite(benefit) else waiting, span + self.elapsed)
        bins = int(tracked / step) + 3
        if count * bins * min(off / step, count) > _MAX_CELLS:
            raise InputError(
                "the off and benefit periods are too long for such quick recoveries: the grid of "
                "claim durations would be too large. Shorten off_period or benefit_period"
            )
        grid = self.at + step * np.arange(count + 1)
        times = np.minimum(grid, t.max())
        matrices = follow(self.process, self.start, times).between(times)
        # A lull too short to be seen on the grid is bridged by an off period, but not without one.
        unbroken = self._staying(times).between(times)
        linked = self._on_grid(matrices, matrices, grid, bins, off)
        return np.asarray(
            np.interp(t, grid, linked - self._on_grid(matrices, unbroken, grid, bins, 0))
        )

    def _staying(self, times: Floats) -> Track:
        held = self.process.absorbing(~self.paying)
        return follow(held, 0 * self.start, times, exact_from=self.paying)

    def _on_grid(
        self, matrices: Floats, staying: Floats, grid: Floats, bins: int, off: float
    ) -> Floats:
        """Counts claims by the steps for which they have run, and lulls by the steps since."""
        (waiting, benefit, *_), step = self.periods, grid[1] - grid[0]
        sick, well = self.paying, ~self.paying
        ends = np.arange(1.0, bins + 1)
        paid = (ends - waiting / step).clip(0, 1) - (ends - (waiting + benefit) / step).clip(0, 1)
        lulls = min(int(off / step + 0.5), len(grid))
        links = (off / step + 0.5 - np.arange(1, lulls + 1)).clip(0, 1)
        covered = ((self.last_start - grid[:-1]) / step).clip(0, 1)

        claims, resting = np.zeros((sick.sum(), bins)), np.zeros((lulls, well.sum(), bins))
        # A running claim is shared between two counts, so that its mean length is right.
        place = min(self.elapsed / step - 0.5, bins - 1)
        low = min(int(place), bins - 2)
        claims[:, low : low + 2] = np.outer(self.start[0, sick], [low + 1 - place, place - low])
        everyone, result = self.start[0], [self.levels @ claims @ paid]
        for matrix, stay, cover in zip(matrices, staying[:, sick][..., sick], covered, strict=True):
            falls, leaves = matrix[well][:, sick], matrix[sick][:, well]
            returning = cover * falls.T @ np.tensordot(links, resting, 1)
            running = stay.T @ claims + returning
            if lulls:
                resting[1:] = np.einsum(
                    "ij,lib->ljb", matrix[well][:, well], resting[:-1], optimize=True
                )
                resting[0] = leaves.T @ claims
            arriving = everyone @ matrix[:, sick] - everyone[sick] @ stay
            new = cover * arriving - returning.sum(axis=1)
            claims = np.column_stack([new, running[:, :-1]])
            claims[:, -1] += running[:, -1]
            everyone = everyone @ matrix
            result.append(self.levels @ claims @ paid)
        return np.array(result)


def _thinned(edges: Floats, breaks: Floats) -> Floats:
    """Of a run of equal panels after a break, keep edges 1, 2, 4, ...: the ripple from it fades."""
    breaks, widths = cut(edges[0], edges[-1], breaks), np.diff(edges)
    anchors = np.append(True, ~np.isclose(widths[1:], widths[:-1], rtol=1e-3, atol=0))
    anchors[np.searchsorted(edges, breaks[:-1] - SAME_TIME)] = True
    places = np.arange(len(widths))
    since = places - np.maximum.accumulate(places * anchors)
    return np.append(edges[:-1][since & (since - 1) == 0], edges[-1])
