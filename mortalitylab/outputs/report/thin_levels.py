"""Levels with so few lives that their deaths would say what became of one person."""

import polars as pl

FEWEST_LIVES = 5
HIDDEN = f"Levels with under {FEWEST_LIVES} lives are not shown apart."


def fewest_lives(cells: pl.DataFrame) -> float:
    """The fewest lives that could give some cells: each dies once, and lives a year in a year."""
    clock = "year" if cells["year"].count() else "age"
    years = cells.group_by(clock).agg(pl.sum("central_exposure"))["central_exposure"]
    return max(float(cells["events"].sum()), *years)


def thin_levels(cells: pl.DataFrame, column: str) -> tuple[list[str | None], list[str | None]]:
    """A label's levels with too few lives, and any other that is needed to cover for them.

    Without that other, the total less the levels shown would give the thin ones away.
    """
    sizes = {level: fewest_lives(own) for (level,), own in cells.group_by(column)}
    ordered = sorted(sizes, key=lambda level: (sizes[level], level or ""))
    thin = [level for level in ordered if sizes[level] < FEWEST_LIVES]
    is_exposed = thin and fewest_lives(cells.filter(among(column, thin))) < FEWEST_LIVES
    return thin, ordered[len(thin) : len(thin) + 1] if is_exposed else []


def among(column: str, levels: list[str | None]) -> pl.Expr:
    """Whether a row has one of some levels, of which blank may be one."""
    return pl.col(column).is_in(pl.Series(levels, dtype=pl.String).implode(), nulls_equal=True)
