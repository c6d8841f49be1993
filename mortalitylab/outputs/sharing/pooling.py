"""Pooling small cells, so that no row rests on fewer than five lives."""

from collections.abc import Callable, Sequence

import polars as pl

from mortalitylab.outputs.report.stored import BLANK, CLOCKS
from mortalitylab.outputs.report.thin_levels import FEWEST_LIVES

FEWEST_CLAIMS = 3  # whose amounts may be shown as a sum
SMALL_LEVELS = "small levels"

# Gives some keys of some rows, each with the number of `lives` behind it.
Size = Callable[[pl.DataFrame, list[str]], pl.DataFrame]


def lives_in(cells: pl.DataFrame, keys: list[str]) -> pl.DataFrame:
    """The fewest lives that could give each group of cells.

    A life dies once, and spends at most a year at any one age, policy year or calendar year.
    """
    bounds = [cells.group_by(keys).agg(lives=pl.sum("events"))] + [
        cells.group_by(list(dict.fromkeys([*keys, clock])))
        .agg(lives=pl.sum("central_exposure"))
        .select(*keys, "lives")
        for clock in CLOCKS
        if cells[clock].count()
    ]
    return pl.concat(bounds).group_by(keys).agg(pl.max("lives"))


def pooled_keys(rows: pl.DataFrame, keys: Sequence[str], size: Size) -> pl.DataFrame:
    """The keys of each row once it is pooled. A pooled clock is null, and a label is renamed.

    Each key in turn splits the groups of those before it, and the small parts become one pool. A
    pool that is still small takes in the next smallest part, or else subtraction would show it.
    """
    places: list[str] = []
    rows = rows.with_columns(whole=0)
    for key in keys:
        parent = ["whole", *places]
        parts = size(rows, [*parent, key]).sort("lives", key)
        is_small = pl.col("lives") < FEWEST_LIVES
        small = rows.join(parts.filter(is_small), [*parent, key], "semi", nulls_equal=True)
        needy = size(small, parent).filter(is_small)
        covers = (
            parts.filter(~is_small)
            .join(needy, parent, "semi", nulls_equal=True, maintain_order="left")
            .unique(parent, keep="first")
            .select(*parent, key, is_cover=True)
        )
        parts = parts.join(covers, [*parent, key], "left", nulls_equal=True)
        pool = pl.lit(None)
        if key not in CLOCKS:
            cover = pl.when("is_cover").then(pl.col(key).fill_null(BLANK)).max().over(parent)
            pool = (cover + f", with {SMALL_LEVELS}").fill_null(f"({SMALL_LEVELS})")
        places.append(f"pooled_{key}")
        place = pl.when(is_small | pl.col("is_cover")).then(pool).otherwise(key).alias(places[-1])
        parts = parts.select(*parent, key, place)
        rows = rows.join(parts, [*parent, key], "left", nulls_equal=True, maintain_order="left")
    return rows.select(pl.col(place).alias(key) for key, place in zip(keys, places, strict=True))


def with_claims_pooled(cells: pl.DataFrame, keys: Sequence[str]) -> pl.DataFrame:
    """Cells in which no claim's own amount can be read.

    Cells with one or two claims share their claims' total, in proportion to their claims at the
    cell's mean amount. They share within the narrowest group of `keys` that has enough of them.
    """
    is_few = pl.col("events").is_between(0, FEWEST_CLAIMS, closed="none")
    mean = pl.col("central_exposure_amount") / pl.col("central_exposure")
    weight = pl.col("events") * pl.when(mean.is_finite() & (mean > 0)).then(mean).otherwise(1)
    cells, group = cells.with_columns(whole=0), ["whole"]
    for key in keys:  # a group is split only if each of its parts has enough
        claims = (pl.col("events") * is_few).sum().over([*group, key])
        cells = cells.with_columns(claims_fit=(claims == 0) | (claims >= FEWEST_CLAIMS))
        may_split = pl.col("claims_fit").all().over(group)
        cells = cells.with_columns(pl.when(may_split).then(key).alias(f"within_{key}"))
        group.append(f"within_{key}")
    claims, amount, weights = (
        (each * is_few).sum().over(group)
        for each in (pl.col("events"), pl.col("events_amount"), weight)
    )
    # With too few in the whole study, each is taken at its cell's mean amount.
    scale = pl.when(claims >= FEWEST_CLAIMS).then(amount / weights).otherwise(1)
    shared = pl.when(is_few & pl.col("events_amount").is_not_null()).then(weight * scale)
    return cells.with_columns(events_amount=shared.otherwise("events_amount")).drop(
        *group, "claims_fit", strict=False
    )
