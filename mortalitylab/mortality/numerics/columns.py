"""The expected total of a stream, from cumulative columns that its rows share.

One column is built for each distinct entry age, deferment and weight; rows index into it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np

from mortalitylab.errors import ConvergenceError, InputError
from mortalitylab.mortality.arrays import (
    SAME_TIME,
    ZERO,
    Floats,
    Indices,
    distinct,
    picker,
    rows_at,
)
from mortalitylab.mortality.numerics.joint import Joint
from mortalitylab.mortality.numerics.quadrature import Integral, RunningSums, over_deaths, over_time
from mortalitylab.mortality.numerics.streams import Stream, check_length

_BLOCK_CELLS = 50_000  # small enough to stay in the processor's cache
_MANY_ROWS = 200  # below this, sharing columns between ages saves nothing
_BAND = 32  # the years of age that share a column; more could underflow at high interest


class Block(Protocol):
    """Some of a stream's rows, ready to be totalled over any part of their spans."""

    rows: Indices

    def between(self, which: Indices, start: Floats, stop: Floats) -> Floats:
        """The expected totals of `rows[which]`, where `which` broadcasts to the times."""


def expected(stream: Stream) -> Floats:
    """Each row's expected total, for lives who are alive at time 0."""
    stream = stream.settled()
    totals = np.zeros(len(stream.start))
    for block in blocks(stream):
        rows = block.rows
        totals[rows] = block.between(np.arange(len(rows)), stream.start[rows], stream.stop[rows])
    if not np.isfinite(totals).all():
        raise ConvergenceError("the result is too large to compute")
    return totals


def blocks(stream: Stream) -> Iterator[Block]:
    """Blocks that hold every row of a settled stream whose span is not empty."""
    rows = np.flatnonzero(stream.stop > stream.start)
    if len(rows):
        if len(rows) < len(stream.start):
            stream = stream.map(picker(rows))
        integrated = stream.continuous or stream.witnesses.people
        yield from _integrals(stream, rows) if integrated else _sums(stream, rows)


def _keys(stream: Stream) -> list[Floats]:
    return [*(stream.lives + stream.witnesses).arrays(), *stream.weight.arrays(), stream.defer]


def _sums(stream: Stream, rows: Indices) -> Iterator[Block]:
    shared, move = _shared(stream)
    leaders, column = distinct(_keys(shared), len(rows))
    if len(leaders) * len(move.shares) > len(rows):  # too few share to pay for the lags
        shared, move = stream, _Move()
        leaders, column = distinct(_keys(stream), len(rows))
    first, last = (ends + move.ahead for ends in stream.periods(stream.start, stream.stop))
    lowest, highest = np.full(len(leaders), np.inf), np.zeros(len(leaders))
    np.minimum.at(lowest, column, first)
    np.maximum.at(highest, column, last)
    lengths = np.maximum(highest - lowest, 1)
    check_length(lengths.max())

    def block(columns: Indices, which: Indices, place: Indices) -> Block:
        heads = shared.map(picker(leaders[columns, None]))
        periods = lowest[columns, None] + np.arange(lengths[columns].max() + 1)
        periods = np.minimum(periods, highest[columns, None])
        own = stream.map(picker(which))
        return _Sums(rows[which], own, heads, periods, place, move.of(which))

    if len(leaders) == 1 or len(leaders) * lengths.max() * len(move.shares) <= 40 * _BLOCK_CELLS:
        yield block(np.arange(len(leaders)), np.arange(len(rows)), column)
        return
    # Longest first, so that each block is a matrix with little padding.
    order = np.argsort(-lengths, kind="stable")
    rank = np.argsort(order)[column]
    by_rank = np.argsort(rank, kind="stable")
    bounds = np.append(0, np.cumsum(np.bincount(rank)))
    low = 0
    while low < len(order):
        high = min(low + max(1, int(_BLOCK_CELLS / lengths[order[low]])), len(order))
        which = by_rank[bounds[low] : bounds[high]]
        yield block(order[low:high], which, rank[which] - low)
        low = high


class _Move(NamedTuple):
    """How each row stands to the column that it shares."""

    back: Floats = ZERO  # the periods by which its age was moved back
    ahead: Floats = ZERO  # the column's period that is the row's first
    shares: Sequence[tuple[float, Floats]] = ((0.0, np.array(1.0)),)  # of the column at each lag

    def of(self, rows: Indices) -> "_Move":
        pick = picker(rows)
        return _Move(pick(self.back), pick(self.ahead), [(lag, pick(s)) for lag, s in self.shares])


def _shared(stream: Stream) -> tuple[Stream, _Move]:
    """Move ages back to a multiple of the period, where many rows can share a column.

    On most tables, the column at a few lags gives every age up to the next multiple. A level weight
    at flat interest has no clock of its own, so many of those multiples share a column too.
    """
    unmoved = stream, _Move()
    if len(stream.lives.people) != 1 or len(stream.start) < _MANY_ROWS:
        return unmoved
    (person,), frequency = stream.lives.people, stream.frequency
    deferred = np.rint(stream.defer * frequency)
    on_grid = frequency.is_integer() and np.abs(deferred - stream.defer * frequency).max() <= 1e-12
    if not (on_grid and person.age.ndim):
        return unmoved
    steps = np.floor(person.age * frequency)
    lag = person.age * frequency - steps
    shares = person.model._interpolation(lag, frequency)
    if shares is None:
        return unmoved
    move = _Move(lag, ZERO, shares) if lag.any() else _Move()
    many_cells = frequency > 1 or person.model._axes  # else the columns cost less than the move
    if many_cells and stream.weight.decay() is not None:
        first = np.maximum(np.floor(person.age / _BAND) * _BAND, person.model.start_age)
        first = np.maximum(first, np.rint(person.selected_at)) * frequency
        move = move._replace(back=steps - first + lag, ahead=steps - first + deferred)
        stream, steps = replace(stream, defer=ZERO), first
    return replace(stream, lives=Joint((person._replace(age=steps / frequency),))), move


class _Sums:
    def __init__(
        self,
        rows: Indices,
        stream: Stream,
        heads: Stream,
        periods: Floats,
        column: Indices,
        move: _Move,
    ) -> None:
        self.rows, self._stream, self._column = rows, stream, column
        self._lowest = periods[:, 0].take(column) - move.ahead
        weights = heads.period_weight(periods[:, :-1])
        padding = periods[:, :-1] == periods[:, 1:]

        def column_sums(lag: float) -> RunningSums:
            alive = heads.lives.survival(heads.date(periods + lag if lag else periods))
            if stream.timing == "death":
                chances = alive[:, :-1] - alive[:, 1:]
            else:
                chances = alive[:, :-1] if stream.timing == "advance" else alive[:, 1:]
            return RunningSums(np.where(padding | (chances == 0), 0.0, weights * chances))

        scale = np.array(1.0)
        if move.back.ndim:
            scale = 1 / heads.lives.map(picker(column)).survival(move.back / stream.frequency)
        if move.ahead.ndim and (decay := stream.weight.decay()) is not None:
            scale = scale * np.exp(decay * (move.ahead / stream.frequency - stream.defer))
        self._parts = [(column_sums(lag), share * scale) for lag, share in move.shares]

    def between(self, which: Indices, start: Floats, stop: Floats) -> Floats:
        clock = replace(self._stream, defer=picker(which)(self._stream.defer))
        first, last = clock.periods(start, stop)
        column, lowest = self._column[which], self._lowest[which]
        low, high = (first - lowest).astype(np.intp), (last - lowest).astype(np.intp)
        totals = np.zeros(start.shape)
        for sums, share in self._parts:
            totals += sums.between(column, low, high) * picker(which)(share)
        counts = stop > start
        if clock.timing == "death":
            # The end periods may stick out of the span: take off the deaths in those parts.
            counts &= last > first
            for period, early, late in (
                (first, clock.date(first), start),
                (last - 1, stop, clock.date(last)),
            ):
                out = np.nonzero((late - early > SAME_TIME) & counts)
                if len(out[0]):
                    own = self._stream.map(picker(np.broadcast_to(which, start.shape)[out]))
                    deaths = own.lives.survival(early[out]) - own.lives.survival(late[out])
                    totals[out] -= own.period_weight(period[out]) * deaths
        return totals * counts


def _integrals(stream: Stream, rows: Indices) -> Iterator[Block]:
    shift, scale = np.zeros(len(rows)), np.ones(len(rows))
    decay = stream.weight.decay()
    alone = len(stream.lives.people) == 1 and not stream.witnesses.people
    if alone and decay is not None and len(rows) >= _MANY_ROWS:
        # A level weight at flat interest has no clock of its own, so ages within a year can share
        # the integral of the youngest.
        (person,) = stream.lives.people
        age = np.maximum(np.floor(person.age), person.model.start_age)
        age = np.maximum(age, person.selected_at)
        younger = Joint((person._replace(age=age),))
        shift = shift + (person.age - age)
        scale = np.exp(decay * shift) / younger.survival(shift)
        stream = replace(stream, lives=younger, defer=np.array(0.0))
    leaders, column = distinct(_keys(stream), len(rows))
    for leader, which in zip(leaders, rows_at(column), strict=True):
        start = float((stream.start[which] + shift[which]).min())
        stop = float((stream.stop[which] + shift[which]).max())
        integral = _integrate(stream.map(picker(leader)), start, stop)
        yield _Integrals(rows[which], integral, shift[which], scale[which])


def _integrate(stream: Stream, start: float, stop: float) -> Integral:
    edges = stream.edges(start, stop)
    if stream.witnesses.people:
        _refuse_ties(stream, edges)
    if stream.timing == "death":
        rule = over_deaths(
            lambda t: stream.weight_at(t) * stream.witnesses.survival(t),
            stream.lives.survival,
            stream.lives.force,
        )
    else:
        rule = over_time(lambda t: stream.weight_at(t) * stream.lives.survival(t))
    return Integral(rule, edges)


def _refuse_ties(stream: Stream, edges: Floats) -> None:
    """A q of 1 kills at once unless deaths are uniform, and two such deaths have no order."""
    before, after = np.maximum(edges - SAME_TIME, 0), edges + SAME_TIME
    dying, others = (
        lives.survival(before) - lives.survival(after) for lives in (stream.lives, stream.witnesses)
    )
    if (dying * others).sum() > 1e-10:
        raise InputError(
            f"the lives can die at the same instant, time {edges[(dying * others).argmax()]:g}, so "
            "their deaths have no order: use the udd assumption, or a shorter term"
        )


class _Integrals:
    def __init__(self, rows: Indices, integral: Integral, shift: Floats, scale: Floats) -> None:
        self.rows, self._integral, self._shift, self._scale = rows, integral, shift, scale

    def between(self, which: Indices, start: Floats, stop: Floats) -> Floats:
        shift = self._shift[which]
        return self._scale[which] * self._integral.between(start + shift, stop + shift)
