"""Exposure by the product-limit method: one pass finds when exits fall, and a second uses that."""

from functools import partial

import polars as pl

from mortalitylab.estimation.within_year import AtRisk, product_limit
from mortalitylab.exposure.cells import CLOCKS
from mortalitylab.exposure.distinct_lives import count_lives
from mortalitylab.exposure.windows import within_windows
from mortalitylab.groups import split
from mortalitylab.ingest.parsing.fields import label_columns
from mortalitylab.ingest.partitions.parts import Partitions
from mortalitylab.ingest.records.read import Records
from mortalitylab.warehouse.statements import Connection, leading, run_file

_WEIGHTS = ("", "_amount")
_ENOUGH_EXITS = 20  # expected in a year, for their timing to be estimated apart


def product_limit_cells(parts: Partitions, records: Records) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Measure exposure by when in the year the exits fall.

    Parameters
    ----------
    parts
        The records, whole or in parts that each hold whole lives.
    records
        The study's records, as `read_records` gives them.

    Returns
    -------
    tuple of polars.DataFrame
        First, for each cell, `product_limit_exposure` by count and by amount, and
        `anniversary_exposure` and `anniversary_events` by the study's weight. Second, for each
        group and `rate_year`, the figures of a `YearRate`.
    """
    scope = records.scope
    spans = pl.concat(parts.each(partial(_spans, records)))
    by, weight = label_columns(len(scope.by)), int(scope.weight == "amount")
    timings, years = [], []
    for key, rows in split(spans, by):
        timing, figures = _estimates(rows, weight)
        timings.append(_by_stratum(rows, timing, figures))
        years.append(figures.with_columns(**dict(zip(by, map(pl.lit, key), strict=True))))
    keys = [*label_columns(len(scope.labels)), *CLOCKS]
    cells = pl.concat(parts.each(partial(_weights, records, pl.concat(timings))))
    cells = cells.group_by(keys).sum().cast(dict.fromkeys(CLOCKS, pl.Int32))
    if not records.shape.has_amounts:
        cells = cells.with_columns(product_limit_exposure_amount=pl.lit(None, pl.Float64))
    return cells, pl.concat(years)


def _estimates(spans: pl.DataFrame, weight: int = 0) -> tuple[pl.DataFrame, pl.DataFrame]:
    """`to_come` by year and position, and each year's figures by count (0) or amount (1)."""
    own = spans.sort("rate_year", "opens", "closes").partition_by("rate_year")
    found = [product_limit([_as_spans(year, suffix) for year in own]) for suffix in _WEIGHTS]
    timings, years = [], []
    for year, *rates in zip(own, *found, strict=True):
        named = {"rate_year": year["rate_year"][0]}
        timing = {f"to_come{s}": rate.to_come for s, rate in zip(_WEIGHTS, rates, strict=True)}
        timings.append(pl.DataFrame({**named, "position": rates[0].positions, **timing}))
        figures = rates[weight]._asdict()
        del figures["positions"], figures["to_come"]
        years.append(named | figures)
    return pl.concat(timings).cast({"rate_year": pl.Int64}), pl.DataFrame(years)


def _by_stratum(spans: pl.DataFrame, pooled: pl.DataFrame, years: pl.DataFrame) -> pl.DataFrame:
    """The timing of each combination of factors: its own where it is large, or else its group's."""
    keys = ["stratum", "rate_year"]
    spans = spans.cast({"rate_year": pl.Int64})
    ends = spans.unpivot(["opens", "closes"], index=keys, value_name="position")
    timing = ends.select(*keys, "position").unique().join(pooled, ["rate_year", "position"])
    if spans["stratum"].n_unique() == 1:
        return timing
    observed = (pl.col("at_risk") * (pl.col("closes") - pl.col("opens"))).sum()
    large = (
        spans.group_by(keys)
        .agg(observed=observed)
        .join(years, "rate_year")
        .filter(pl.col("observed") * pl.col("q") >= _ENOUGH_EXITS)
    )
    own = [
        _estimates(rows)[0].with_columns(stratum=pl.lit(rows["stratum"][0], pl.UInt64))
        for rows in spans.join(large, "stratum", "semi").partition_by("stratum")
    ]
    if not own:
        return timing
    chosen = pl.concat(own).join(large, keys, "semi")
    return pl.concat([timing.join(large, keys, "anti"), chosen], how="diagonal")


def _as_spans(rows: pl.DataFrame, suffix: str) -> AtRisk:
    names = ("opens", "closes", *(name + suffix for name in ("at_risk", "squared", "events")))
    return AtRisk(*(rows[name].to_numpy() for name in names))


def _cut_into_pieces(records: Records, connection: Connection) -> dict[str, str]:
    """Make the view `pieces`. Returns the fragments that the queries on it take."""
    scope, shape = records.scope, records.shape
    run_file(connection, "ingest/kept")
    count_lives(connection, records)
    texts = leading(f"{label}::VARCHAR" for label in label_columns(len(scope.labels)))
    fragments = {
        "stratum": f"hash({texts} 0)",
        "labels": leading(label_columns(len(scope.labels))),
        "by": leading(label_columns(len(scope.by))),
        "weight": "amount" if scope.weight == "amount" else "lives",
        # A view takes no bound parameters.
        "policy_years": str(shape.policy_years),
        "by_policy_year": str(shape.policy_years and scope.decrement != "death"),
        "thirds": "0, 1, 2" if shape.has_two_clocks else "0, 2",
        "studied": within_windows("counted", scope),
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
