"""Euler's method for Kolmogorov's and Thiele's equations, as the textbooks work them by hand."""

from dataclasses import replace

import numpy as np

from mortalitylab.errors import InputError
from mortalitylab.mortality.arrays import SAME_TIME, Floats, Indices, number, quietly, refuse
from mortalitylab.valuation.states.legs import Ledger
from mortalitylab.valuation.states.process import Process

_INSIDE = 1e-10


def euler_probabilities(process: Process, start: Floats, t: Floats, step: float) -> Floats:
    """The distribution at each time, with the derivative taken at the start of each step."""
    grid, places = _grid(process, 0.0, t, step)
    rows = [start]
    with quietly():
        for generator in _stable(process.generator(grid[:-1] + _INSIDE), step):
            rows.append(rows[-1] + step * rows[-1] @ generator)
    return np.array(rows)[places]


def euler_reserves(process: Process, ledger: Ledger, t: Floats, step: float, late: bool) -> Floats:
    """Each state's reserve at each time; the derivative is from each step's end if `late`."""
    ends = np.array([leg.stop for leg in ledger.legs])
    refuse("a term of", ends, np.isinf(ends), "is too long for Euler's method: give a term")
    first, last = float(t.min()), max(t.max(), ends.max())
    dates = [
        np.append(leg.dates(first, last), leg.stop) for leg in ledger.legs if not leg.continuous
    ]
    needed = np.concatenate([t, ends, *dates])
    grid, places = _grid(process, first, needed[needed >= first], step)
    nodes = grid[1:] - _INSIDE if late else grid[:-1] + _INSIDE
    with quietly():
        generators = _stable(process.generator(nodes), step)
        reserves = [replace(ledger, at=grid[-1]).dated(grid[-1], opening=True)]
        for k in reversed(range(len(nodes))):
            rates, claims = replace(ledger, at=nodes[k]).running(nodes[k], grid[k] + step / 2)
            nearby = nodes[k] + np.array([0, -1e-5 if late else 1e-5])
            force = -np.diff(ledger.interest.log_discount(nearby))[0] / np.diff(nearby)[0]
            drift = step * (generators[k] - force * np.eye(process.size))
            outgo = step * (rates + (generators[k] * claims).sum(axis=1))
            later = reserves[-1] + replace(ledger, at=grid[k + 1]).dated(grid[k + 1], opening=False)
            if late:
                earlier = later + drift @ later + outgo
            else:
                earlier = np.linalg.solve(np.eye(process.size) - drift, later + outgo)
            reserves.append(earlier + replace(ledger, at=grid[k]).dated(grid[k], opening=True))
    return np.array(reserves[::-1])[places[: len(t)]]


def _grid(process: Process, first: float, t: Floats, step: float) -> tuple[Floats, Indices]:
    counts = (t - first) / number("step", step, above=0)
    off_grid = ~(np.abs(counts - counts.round()) * step <= SAME_TIME)
    refuse("time", t, off_grid, f"is not a whole number of steps of {step:g} from {first:g}")
    grid = first + step * np.arange(counts.max().round() + 1)
    breaks = process.breaks(first, grid[-1] + 1)
    breaks = breaks[(breaks >= first) & (breaks <= grid[-1])]
    if any((process.jumps(breaks, side) != np.eye(process.size)).any() for side in (True, False)):
        raise InputError("Euler's method is for intensities, and this model moves at exact ages")
    process.check_known(grid[1:] - step / 2, np.ones((len(grid) - 1, process.size), np.bool_))
    return grid, counts.round().astype(np.intp)


def _stable(generators: Floats, step: float) -> Floats:
    if step * -generators.min(initial=0) > 1:
        raise InputError(
            f"step {step:g} is too long: more lives would leave a state than are in it"
        )
    return generators
