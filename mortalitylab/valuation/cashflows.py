"""Expected cash flows: by date for one contract."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from mortalitylab.mortality.arrays import Floats, picker
from mortalitylab.mortality.numerics.quadrature import cut
from mortalitylab.mortality.numerics.streams import check_length
from mortalitylab.valuation.legs import Piece

if TYPE_CHECKING:
    import polars as pl


def dated_cashflows(pieces: list[Piece]) -> "pl.DataFrame":
    """Scalar pieces at no interest, added up by date."""
    return added_by_date(np.hstack([np.empty((3, 0)), *map(_dated, pieces)]))


def added_by_date(flows: Floats) -> "pl.DataFrame":
    """From the rows `time`, `until` and `expected`."""
    import polars as pl

    frame = pl.DataFrame(dict(zip(("time", "until", "expected"), flows, strict=True)))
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


def add(left: Floats, right: Floats) -> Floats:
    """The sum of two sets of yearly totals, which may run for different numbers of years."""
    longer, shorter = (left, right) if left.shape[-1] >= right.shape[-1] else (right, left)
    total = longer.copy()
    total[..., : shorter.shape[-1]] += shorter
    return total
