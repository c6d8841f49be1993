"""Values, reserves and expected cash flows of one policy on a model of states."""

from dataclasses import replace

import numpy as np
import polars as pl

from mortalitylab.errors import InputError
from mortalitylab.mortality.arrays import FOREVER, SAME_TIME, Floats
from mortalitylab.mortality.numerics.quadrature import cut
from mortalitylab.valuation.cashflows import added_by_date
from mortalitylab.valuation.states.claim_periods import claim_payments
from mortalitylab.valuation.states.legs import Ledger, StateLeg
from mortalitylab.valuation.states.process import Process
from mortalitylab.valuation.states.tracks import follow, moments


def mean(process: Process, state: int, elapsed: float, ledger: Ledger) -> float:
    """The expected present value, looking forward from one state."""
    total = moments(process, np.eye(process.size)[[state]], _markov(ledger))[0, 1]
    return float(total + _with_periods(process, state, elapsed, ledger))


def thiele(process: Process, ledger: Ledger, times: Floats) -> Floats:
    """Each state's reserve at each time, by solving Thiele's equations back from the end."""
    size, (dates, places) = process.size, np.unique(times, return_inverse=True)
    markov, each = _markov(ledger), np.eye(process.size)
    end = max([0.0, *(float(leg.stop) for leg in markov.legs)])
    reserves = [moments(process, each, replace(markov, at=dates[-1]))[:, 1]]
    for start, stop in zip(dates[-2::-1], dates[:0:-1], strict=True):
        from_start = replace(markov, at=start)
        if stop > end + SAME_TIME:
            reserves.append(moments(process, each, from_start)[:, 1])
            continue
        rows = follow(process, each, np.array([start, stop]), from_start).rows[-1]
        discount = from_start.accumulation / replace(markov, at=stop).accumulation
        reserves.append(rows[:, size:].sum(axis=1) + discount * rows[:, :size] @ reserves[-1])
    # A claim's history is no part of the state, so these are for a claim that has just begun.
    claims = [
        [_with_periods(process, state, 0, replace(ledger, at=date)) for state in range(size)]
        for date in dates
    ]
    return np.asarray((np.array(reserves[::-1]) + claims)[places])


def expected_flows(process: Process, state: int, elapsed: float, ledger: Ledger) -> pl.DataFrame:
    """The legs of a ledger at no interest, added up by date."""
    flows = [_flows(process, state, elapsed, leg, ledger) for leg in ledger.legs]
    return added_by_date(np.hstack(flows))


def woolhouse(ledger: Ledger) -> Ledger:
    """Each level annuity as a continuous one, corrected by half an instalment at each end."""
    legs = []
    for leg in ledger.legs:
        if leg.kind in ("death", "maturity") or leg.continuous or leg.stop <= ledger.at:
            legs.append(leg)
            continue
        if leg.periods or not leg.amounts.level:
            raise InputError("Woolhouse's formula is for level annuities with no claim periods")
        if ledger.at > leg.defer and not len(leg.dates(ledger.at, ledger.at)):
            raise InputError(f"Woolhouse's formula is for payment dates, and at is {ledger.at:g}")
        legs.append(replace(leg, frequency=FOREVER))
        half = leg.scale / (2 * leg.frequency) * (1 if leg.kind == "advance" else -1)
        for date, amount in ((np.maximum(leg.defer, ledger.at), half), (leg.stop, -half)):
            if np.isfinite(date):
                legs.append(replace(leg, kind="maturity", scale=amount, defer=date, stop=date))
    return ledger.only(*legs)


def _markov(ledger: Ledger) -> Ledger:
    return ledger.only(*(leg for leg in ledger.legs if not leg.periods))


def _with_periods(process: Process, state: int, elapsed: float, ledger: Ledger) -> float:
    limited = [leg for leg in ledger.legs if leg.periods]
    return float(
        sum(claim_payments(process, state, elapsed, leg, ledger)[1].sum() for leg in limited)
    )


def _flows(process: Process, state: int, elapsed: float, leg: StateLeg, ledger: Ledger) -> Floats:
    if leg.periods:
        times, amounts = claim_payments(process, state, elapsed, leg, ledger)
        if not leg.continuous or not len(times):
            return np.array([times, times, amounts])
        last = (
            np.ceil(times[-1]) if leg.periods.run_off else min(np.ceil(times[-1]), float(leg.stop))
        )
        edges = cut(max(ledger.at, float(leg.defer)), last, np.arange(last))
        return np.array([edges[:-1], edges[1:], np.histogram(times, edges, weights=amounts)[0]])
    if leg.kind == "maturity":
        return np.array([[leg.defer], [leg.defer], [mean(process, state, 0, ledger.only(leg))]])
    first = max(ledger.at, float(leg.defer))
    if leg.stop <= first:
        return np.empty((3, 0))
    start = np.eye(process.size)[[state]]
    track = follow(process, start, np.array([ledger.at, leg.stop]), ledger.only(leg))
    last = track.edges[-1]
    edges = cut(first, last, np.arange(last) if leg.continuous else leg.dates(first, last))
    amounts = np.diff(track.at(edges)[:, 0, process.size :].sum(axis=1))
    if leg.continuous:
        return np.array([edges[:-1], edges[1:], amounts])
    periods = np.floor(((edges[:-1] + edges[1:]) / 2 - leg.defer) * leg.frequency)
    due = leg.defer + (periods + (leg.kind != "advance")) / leg.frequency
    return np.array([due, due, amounts])
