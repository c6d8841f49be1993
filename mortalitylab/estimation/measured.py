"""From the cells as they were counted to the cells that rates are measured on."""

import polars as pl

PRODUCT_LIMIT = ("product_limit_exposure", "product_limit_exposure_amount")

_EXPOSURES = "^(central|initial)_exposure.*$"


def as_measured(cells: pl.DataFrame) -> pl.DataFrame:
    """Rows of `exposure` with their allowances applied. A column that is null or absent has none.

    Product-limit exposure takes the place of initial. Exposure is scaled by `share_reported`,
    which keeps the deaths a Poisson count, and both it and the events by `year_weight`.
    """

    def has(name: str) -> bool:
        return name in cells.columns and bool(cells[name].count())

    for name in filter(has, PRODUCT_LIMIT):
        cells = cells.with_columns(pl.col(name).alias(name.replace("product_limit", "initial")))
    if has("share_reported"):
        cells = cells.with_columns(pl.col(_EXPOSURES) * pl.col("share_reported"))
    if has("year_weight"):
        cells = cells.with_columns(
            pl.col(_EXPOSURES, "^(events|anniversary_).*$") * pl.col("year_weight")
        )
    return cells.drop(*PRODUCT_LIMIT, "year_weight", strict=False)


def as_reported(experience: pl.DataFrame) -> pl.DataFrame:
    """Cells with expected events, less their allowance for the deaths not yet reported."""
    return experience.with_columns(pl.col("^expected_events.*$") / pl.col("share_reported"))
