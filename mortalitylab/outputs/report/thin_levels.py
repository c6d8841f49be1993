"""Levels with so few lives that their deaths would say what became of one person."""

import polars as pl

FEWEST_LIVES = 5
HIDDEN = f"Levels with under {FEWEST_LIVES} lives are not shown apart."


def fewest_lives(cells: pl.DataFrame) -> float:
    """The fewest lives that could give some cells: each dies once, and lives a year in a year."""
    return max(_fewest_lives_by(cells, pl.lit(None)).values(), default=0.0)


def _fewest_lives_by(cells: pl.DataFrame, level: pl.Expr) -> dict[str | None, float]:
    clock = "year" if cells["year"].count() else "age"
    years = cells.lazy().group_by(clock, level=level).agg(pl.sum("events", "central_exposure"))
    lives = pl.max_horizontal(pl.sum("events"), pl.max("central_exposure"))
    return dict(years.group_by("level").agg(lives).collect().rows())


def thin_levels(cells: pl.DataFrame, column: str) -> tuple[list[str | None], list[str | None]]:
    """A label's levels with too few lives, and any other that is needed to cover for them.

    Without that other, the total less the levels shown would give the thin ones away.
    """
    sizes = _fewest_lives_by(cells, pl.col(column))
    ordered = sorted(sizes, key=lambda level: (sizes[level], level or ""))
    thin = [level for level in ordered if sizes[level] < FEWEST_LIVES]
    is_exposed = thin and fewest_lives(cells.filter(among(column, thin))) < FEWEST_LIVES
    return thin, ordered[len(thin) : len(thin) + 1] if is_exposed else []


def among(column: str, levels: list[str | None]) -> pl.Expr:
    """Whether a row has one of some levels, of which blank may be one."""
    return pl.col(column).is_in(pl.Series(levels, dtype=pl.String).implode(), nulls_equal=True)
