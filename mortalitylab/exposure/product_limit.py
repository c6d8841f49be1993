"""Exposure by the product-limit method: one pass finds when exits fall, and a second uses that."""

from functools import partial

import polars as pl

from mortalitylab.estimation.within_year import Spans, product_limit
from mortalitylab.exposure.cells import CLOCKS
from mortalitylab.exposure.distinct_lives import count_lives
from mortalitylab.groups import split
from mortalitylab.ingest.parsing.fields import label_columns
from mortalitylab.ingest.partitions.parts import Partitions
from mortalitylab.ingest.records.read import Records
from mortalitylab.warehouse.statements import Connection, leading, run_file

_WEIGHTS = ("", "_amount")


def product_limit_cells(parts: Partitions, records: Records) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Further columns for the cells, and a row for each group and `rate_year`.

    The cells gain `product_limit_exposure`, by count and amount, and `anniversary_exposure` and
    `anniversary_events` by the study's weight. The years have the figures of a `YearRate`.
    """
    scope = records.scope
    spans = pl.concat(parts.each(partial(_spans, records)))
    by, weight = label_columns(len(scope.by)), int(scope.weight == "amount")
    timings, years = [], []
    for key, rows in split(spans, by):
        labels = {name: pl.lit(value) for name, value in zip(by, key, strict=True)}
        own = rows.sort("rate_year", "opens", "closes").partition_by("rate_year")
        found = [product_limit([_as_spans(year, suffix) for year in own]) for suffix in _WEIGHTS]
        for year, *rates in zip(own, *found, strict=True):
            names = labels | {"rate_year": pl.lit(year["rate_year"][0])}
            timing = {f"to_come{s}": rate.to_come for s, rate in zip(_WEIGHTS, rates, strict=True)}
            timings.append(
                pl.DataFrame({"position": rates[0].positions, **timing}).with_columns(**names)
            )
            figures = rates[weight]._asdict()
            del figures["positions"], figures["to_come"]
            years.append(pl.DataFrame(figures).with_columns(**names))
    keys = [*label_columns(len(scope.labels)), *CLOCKS]
    cells = pl.concat(parts.each(partial(_weights, records, pl.concat(timings))))
    cells = cells.group_by(keys).sum().cast(dict.fromkeys(CLOCKS, pl.Int32))
    if not records.shape.has_amounts:
        cells = cells.with_columns(product_limit_exposure_amount=pl.lit(None, pl.Float64))
    return cells, pl.concat(years)


def _as_spans(rows: pl.DataFrame, suffix: str) -> Spans:
    names = ("opens", "closes", *(name + suffix for name in ("at_risk", "squared", "events")))
    return Spans(*(rows[name].to_numpy() for name in names))


def _cut_into_pieces(records: Records, connection: Connection) -> dict[str, str]:
    """Make the view `pieces`. Returns the fragments that the queries on it take."""
    scope, shape = records.scope, records.shape
    run_file(connection, "ingest/kept")
    count_lives(connection, records)
    fragments = {
        "labels": leading(label_columns(len(scope.labels))),
        "by": leading(label_columns(len(scope.by))),
        "weight": "amount" if scope.weight == "amount" else "lives",
        # A view takes no bound parameters.
        "policy_years": str(shape.policy_years),
        "by_policy_year": str(shape.policy_years and scope.decrement != "death"),
        "thirds": "0, 1, 2" if shape.has_two_clocks else "0, 2",
        "excluded": ", ".join(map(str, scope.exclude_years)),
    }
    run_file(connection, f"exposure/{shape.kind}_pieces", **fragments)
    return fragments


def _spans(records: Records, connection: Connection) -> pl.DataFrame:
    return run_file(connection, "exposure/piece_spans", **_cut_into_pieces(records, connection))


def _weights(records: Records, timing: pl.DataFrame, connection: Connection) -> pl.DataFrame:
    fragments = _cut_into_pieces(records, connection)
    connection.register("timing", timing.to_arrow())
    try:
        return run_file(connection, "exposure/piece_weights", **fragments)
    finally:
        connection.unregister("timing")
