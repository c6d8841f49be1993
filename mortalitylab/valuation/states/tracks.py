"""Following a life forward: Kolmogorov's equations, widened to carry the value of payments."""

from dataclasses import dataclass

import numpy as np

from mortalitylab.errors import ConvergenceError
from mortalitylab.mortality.arrays import SAME_TIME, Floats, Indices, Mask, quietly
from mortalitylab.mortality.numerics.quadrature import cut
from mortalitylab.valuation.states.legs import Ledger
from mortalitylab.valuation.states.process import Process
from mortalitylab.valuation.states.product_integral import carried, propagators

_NEGLIGIBLE = 1e-16
_OCCUPIED = 1e-10
_LONGEST = 20_000


@dataclass(frozen=True, eq=False)
class Track:
    """The row vectors at each of `edges`, and the matrices that carry them from each to the next.

    An edge is read after the arrears and exits that close a period, and before those that open one.
    """

    edges: Floats
    rows: Floats
    steps: Floats

    def place(self, t: Floats) -> Indices:
        """The nearest edge. Times beyond the last, after which nothing matters, read the last."""
        return np.searchsorted((self.edges[:-1] + self.edges[1:]) / 2, t)

    def at(self, t: Floats) -> Floats:
        return self.rows[self.place(t)]

    def between(self, t: Floats) -> Floats:
        """The matrix from each time to the next."""
        size = self.rows.shape[-1]
        places = np.repeat(self.place(t)[:, None], size, axis=1)
        return carried(
            np.tile(np.eye(size), (len(t) - 1, 1, 1)), self.steps, places[:-1], places[1:]
        )


def follow(
    process: Process,
    start: Floats,
    times: Floats,
    ledger: Ledger | None = None,
    *,
    unsettled: Mask | None = None,
    exact_from: Mask | None = None,
) -> Track:
    """Carry distributions over states, the rows of `start`, from the first of `times` to the last.

    An infinite time is reached when nobody who matters is left: nobody who may yet be paid or, if
    `unsettled` is given, who may yet enter or leave those states. Steps are accurate for the states
    that can be reached, and for those in `exact_from`.
    """
    ledger, size = ledger or Ledger(process.size), process.size
    now, end = float(times.min()), float(times.max())
    finite = times[np.isfinite(times)]
    settles_after = max([finite.max(), *(_last_change(ledger))])
    edges, steps = [np.array([now])], [np.empty((0, *[size * (ledger.order + 1)] * 2))]
    rows = [np.pad(start, ((0, 0), (0, size * ledger.order)))]
    peak = -np.inf
    with quietly():
        while now < end - SAME_TIME:
            mass, reach = np.abs(rows[-1][:, :size]).max(axis=0), process.reach(now)
            if np.isinf(end):
                matter = mass[_mattering(reach, ledger, unsettled, now)].sum()
                left = np.log(matter) + ledger.log_size(now)
                peak = max(peak, left)
                if now >= settles_after and left <= peak + np.log(_NEGLIGIBLE):
                    break
                if now > _LONGEST or not left < 600:
                    raise ConvergenceError(
                        f"after {now:g} years the result has still not settled: give a term"
                    )
            live = (mass > _NEGLIGIBLE / 100) @ reach
            stop = now + max(10.0, np.floor(now / 8))
            stop = end if stop > end - 1 else stop
            coarse = cut(now, stop, finite, process.breaks(now, stop), ledger.breaks(now, stop))
            live = live if exact_from is None else live | exact_from
            fine, opening, others = _steps(process, ledger, coarse, live)
            # Rounding must not bring anyone back from a state that is never left.
            block = (opening @ others) * np.tile(reach, (ledger.order + 1,) * 2)
            first = len(rows) - 1
            for step in block:
                rows.append(rows[-1] @ step)
            opened = np.array(rows[first:-1]) @ opening
            occupied = np.abs(opened[..., :size]).max(axis=1) > _OCCUPIED
            process.check_known((fine[:-1] + fine[1:]) / 2, occupied)
            edges.append(fine[1:])
            steps.append(block)
            now = stop
    return Track(np.concatenate(edges), np.array(rows), np.concatenate(steps))


def moments(process: Process, start: Floats, ledger: Ledger) -> Floats:
    """For each row of `start`, each power's expectation of all payments from `ledger.at` on."""
    end = max([ledger.at, *(float(leg.stop) for leg in ledger.legs)])
    track = follow(process, start, np.array([ledger.at, end]), ledger)
    with quietly():
        last = track.rows[-1] @ ledger.pay(track.edges[-1:], opening=True)[0]
    return np.asarray(last.reshape(len(start), -1, process.size).sum(axis=-1))


def _last_change(ledger: Ledger) -> list[float]:
    return [float(leg.defer if np.isinf(leg.stop) else leg.stop) + 1e-6 for leg in ledger.legs]


def _mattering(reach: Mask, ledger: Ledger, unsettled: Mask | None, now: float) -> Mask:
    if unsettled is not None:
        return np.asarray((reach @ unsettled) & (reach @ ~unsettled))
    paying = np.zeros(len(reach), dtype=np.bool_)
    for leg in ledger.legs:
        if leg.stop >= now:
            paying |= (leg.where & reach).any(axis=1) if leg.kind == "death" else leg.where
    return np.asarray(reach @ paying)


def _steps(
    process: Process, ledger: Ledger, coarse: Floats, live: Mask
) -> tuple[Floats, Floats, Floats]:
    """Finer edges; and for each panel, the step that opens it and the step across the rest."""
    start, stop, middle = coarse[:-1], coarse[1:], (coarse[:-1] + coarse[1:]) / 2
    sizes = [
        np.abs(leg.running(middle, middle, ledger.interest)).max() * ledger.accumulation
        for leg in ledger.legs
        if leg.continuous or leg.kind == "death"
    ]
    units = np.repeat(max(sum(sizes), 1e-30) ** np.arange(ledger.order + 1.0), process.size)
    fine, steps = propagators(
        lambda t: ledger.flow(process.generator(t), t),
        coarse,
        np.tile(live, ledger.order + 1),
        units,
    )
    places = np.searchsorted(fine, coarse)
    opening = np.tile(np.eye(len(units)), (len(steps), 1, 1))
    opening[places[:-1]] = ledger.pay(start, opening=True) @ ledger.jump(
        process.jumps(start, opening=True), start, middle
    )
    closing = ledger.jump(process.jumps(stop, opening=False), stop, middle)
    steps[places[1:] - 1] @= closing @ ledger.pay(stop, opening=False)
    return fine, opening, steps
