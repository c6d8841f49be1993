"""Cells, event tables and the guard's ledger: counted in each part of the data, and added up."""

from dataclasses import replace
from functools import partial, reduce
from typing import NamedTuple

import numpy as np
import polars as pl

from mortalitylab.exposure.cells import CLOCKS, exposure_cells, limit_size
from mortalitylab.exposure.events import event_counts
from mortalitylab.ingest.parsing.fields import label_columns
from mortalitylab.ingest.partitions.parts import Partitions
from mortalitylab.ingest.records.read import Records
from mortalitylab.warehouse.statements import Connection, leading, run_file

_TICKS_A_YEAR = 365 * 366  # so a day is a whole number of them in any year


class Counts(NamedTuple):
    """All that the later steps need of the records. Labels have their staged names."""

    cells: pl.DataFrame
    moves: pl.DataFrame | None
    ledger: pl.DataFrame | None


def count(parts: Partitions, records: Records) -> Counts:
    """The counts of the whole data."""
    limit_size(parts.connection, records)
    portable = replace(records, rejects=records.rejects.clear())
    counts = reduce(_add, parts.each(partial(_count_part, portable)))
    if records.shape.kind != "census":
        return counts
    exposures = (_in_whole_days(column) for column in counts.cells.select("^.*_exposure.*$"))
    return counts._replace(cells=counts.cells.with_columns(exposures))


def _count_part(records: Records, connection: Connection) -> Counts:
    run_file(connection, "ingest/kept")
    return Counts(
        exposure_cells(connection, records),
        event_counts(connection, records),
        _census_ledger(connection, records),
    )


def _census_ledger(connection: Connection, records: Records) -> pl.DataFrame | None:
    """The ledger of a census, to the day. Other data has only its cells."""
    if records.shape.kind != "census":
        return None
    labels = leading(label_columns(len(records.scope.by)))
    return run_file(connection, "guard/census", labels=labels)


def _add(one: Counts, other: Counts) -> Counts:
    return Counts(
        _sum(one.cells, other.cells),
        *(
            a if a is None or b is None else _sum(a, b)
            for a, b in zip(one[1:], other[1:], strict=True)
        ),
    )


def _sum(one: pl.DataFrame, other: pl.DataFrame) -> pl.DataFrame:
    keys = [name for name in one.columns if name in (*CLOCKS, "day") or name.startswith("label_")]
    figures = pl.exclude(keys)
    # Data with no amounts has none in its cells, rather than zeros.
    totals = pl.when(figures.count() > 0).then(figures.sum())
    return pl.concat([one, other]).group_by(keys).agg(totals).sort(keys)


def _in_whole_days(exposure: pl.Series) -> pl.Series:
    """Remove the rounding error from sums of days, which depends on how the data was divided.

    The search for the best smoothing would carry it from the 16th digit to the 7th.
    """
    years = exposure.to_numpy()
    exact = np.round(years * _TICKS_A_YEAR) / _TICKS_A_YEAR
    cleaned = np.where(np.isclose(years, exact, rtol=1e-13, atol=0), exact, years)
    return pl.Series(exposure.name, cleaned, nan_to_null=True)
