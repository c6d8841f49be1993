"""Expected cash flows: by date for one contract, and by year for a portfolio."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from mortalitylab.mortality.arrays import SAME_TIME, Floats, Indices, picker
from mortalitylab.mortality.columns import blocks
from mortalitylab.mortality.quadrature import cut
from mortalitylab.mortality.streams import Stream, check_length
from mortalitylab.valuation.legs import Piece

if TYPE_CHECKING:
    import polars as pl

_BATCH = 1024


def dated_cashflows(pieces: list[Piece]) -> "pl.DataFrame":
    """Scalar pieces at no interest, added up by date."""
    import polars as pl

    flows = np.hstack([np.empty((3, 0)), *map(_dated, pieces)])
    frame = pl.DataFrame(flows, schema=["time", "until", "expected"], orient="col")
    return (
        frame.filter(pl.col("expected") != 0)
        .group_by(pl.col("time", "until").round(9).name.prefix("same_"))
        .agg(pl.col("time", "until").first(), pl.col("expected").sum())
        .sort("same_time", "same_until")
        .select("time", "until", "expected")
    )


def _dated(piece: Piece) -> Floats:
    if piece.kind == "maturity":
        return np.array([[piece.defer], [piece.defer], [piece.value()]])
    ((_, stream),) = piece.streams(1)
    stream = stream.settled().map(picker(0))
    if stream.stop <= stream.start:
        return np.empty((3, 0))
    if stream.continuous:
        check_length(float(stream.stop - stream.start))
        years = np.arange(np.floor(float(stream.start)), float(stream.stop))
        edges = cut(float(stream.start), float(stream.stop), years)
        time, until = edges[:-1], edges[1:]
    else:
        first, last = map(float, stream.periods(stream.start, stream.stop))
        check_length(last - first)
        periods = np.arange(first, last + 1)
        edges = np.clip(stream.date(periods), stream.start, stream.stop)
        time = until = stream.due(periods[:-1])
    return np.array([time, until, replace(piece, start=edges[:-1], stop=edges[1:]).value()])


def yearly_totals(piece: Piece, weights: Floats) -> Floats:
    """Weighted totals of a flat piece at no interest, by year from each row's own `at`.

    `weights` has a line for each total wanted and a column for each row. A payment in advance
    belongs to the year that it starts, and any other to the year that it ends.
    """
    size = weights.shape[1]
    weights = weights * (piece.scale * piece.factor())
    at = np.broadcast_to(piece.at, size)
    if piece.kind == "maturity":
        years = np.maximum(np.ceil(piece.defer - at - SAME_TIME) - 1, 0).astype(np.intp)
        return _by_year(years, weights)
    totals = np.zeros((len(weights), 0))
    for rows, unsettled in piece.streams(size):
        stream = unsettled.settled()
        for block in blocks(stream):
            for offset in range(0, len(block.rows), _BATCH):
                batch = np.arange(offset, min(offset + _BATCH, len(block.rows)))
                own = block.rows[batch]
                which, years, start, stop = _years(stream.map(picker(own)), at[rows[own]])
                flows = block.between(batch[which], start, stop)
                totals = add(totals, _by_year(years, weights[:, rows[own]][:, which] * flows))
    return totals


def add(left: Floats, right: Floats) -> Floats:
    """The sum of two sets of yearly totals, which may run for different numbers of years."""
    longer, shorter = (left, right) if left.shape[-1] >= right.shape[-1] else (right, left)
    total = longer.copy()
    total[..., : shorter.shape[-1]] += shorter
    return total


def _by_year(years: Indices, flows: Floats) -> Floats:
    return np.array([np.bincount(years, line) for line in flows], dtype=np.float64)


def _years(stream: Stream, at: Floats) -> tuple[Indices, Indices, Floats, Floats]:
    """Each row's span cut into years: the row, the year, and where that part starts and stops."""
    counts = np.ceil(stream.stop - at + 1 / stream.frequency + SAME_TIME).astype(np.intp)
    which = np.repeat(np.arange(len(at)), counts)
    years = np.arange(len(which)) - np.repeat(np.cumsum(counts) - counts, counts)
    origin = at
    if stream.timing == "death" and not stream.continuous:
        # A claim belongs to the year in which it is paid, so cut at the ends of periods.
        origin = stream.date(stream.period_at(at))
    begins, first, last = origin[which] + years, stream.start[which], stream.stop[which]
    return which, years, np.clip(begins, first, last), np.clip(begins + 1, first, last)
