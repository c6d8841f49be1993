"""What a study allows for in its exposure: the timing of exits, late reports and years' weights."""

from collections.abc import Mapping
from dataclasses import replace

import polars as pl

from mortalitylab.diagnostics import Diagnostics
from mortalitylab.estimation.measured import PRODUCT_LIMIT
from mortalitylab.exposure.cells import CLOCKS
from mortalitylab.exposure.late_reports import late_reports
from mortalitylab.exposure.product_limit import product_limit_cells
from mortalitylab.exposure.seasons import check_seasons
from mortalitylab.ingest.options import Scope
from mortalitylab.ingest.parsing.fields import label_columns
from mortalitylab.ingest.partitions.parts import Partitions
from mortalitylab.ingest.records.read import Records

_LEAST_SHARE = 1e-9  # so that the allowance can always be taken out again


def allowance_frames(
    parts: Partitions, records: Records, diagnostics: Diagnostics
) -> dict[str, pl.DataFrame]:
    """`within_year` and `timing` for the product-limit method, and the frames of `late_reports`."""
    scope, shape, frames = records.scope, records.shape, {}
    # Whatever the method, other decrements are held against the product-limit estimate.
    if shape.kind != "grouped" and (scope.decrement != "death" or scope.method == "product_limit"):
        portable = replace(records, rejects=records.rejects.clear())
        frames["within_year"], frames["timing"] = product_limit_cells(parts, portable)
    if scope.late_reporting:
        frames |= late_reports(parts.connection, records, shape.extract_date, diagnostics)
    if shape.kind == "census" and scope.decrement == "death":
        check_seasons(scope, diagnostics)
    return frames


def with_allowances(
    scope: Scope, frames: Mapping[str, pl.DataFrame], *, anniversaries: bool = False
) -> pl.DataFrame:
    """The cells, with the columns that `as_measured` applies; and if asked, `anniversary_...`."""
    cells = frames["cells"]
    if "within_year" in frames:
        keys = [*label_columns(len(scope.labels)), *CLOCKS]
        wanted = [*PRODUCT_LIMIT] if scope.method == "product_limit" else []
        wanted += ["anniversary_exposure", "anniversary_events"] if anniversaries else []
        own = frames["within_year"]
        cells = cells.join(
            own.select(*keys, *wanted), keys, "left", nulls_equal=True, maintain_order="left"
        ).with_columns(pl.col(name).fill_null(0).clip(0) for name in wanted if own[name].count())
    if "reported_by_year" in frames:
        keys = [*label_columns(len(scope.by)), "year"]
        cells = cells.join(frames["reported_by_year"], keys, "left", maintain_order="left")
        cells = cells.with_columns(pl.col("share_reported").fill_null(1).clip(_LEAST_SHARE))
    if scope.year_weights:
        weight = pl.col("year").replace_strict(
            scope.year_weights, default=1, return_dtype=pl.Float64
        )
        cells = cells.with_columns(year_weight=weight)
    return cells
