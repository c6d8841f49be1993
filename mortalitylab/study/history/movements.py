"""The movement of each total between any two runs."""

from pathlib import Path

import polars as pl

from mortalitylab.diagnostics import Diagnostics
from mortalitylab.errors import InputError
from mortalitylab.portfolios.movement import movement_table
from mortalitylab.study.history.kept_books import EXITS_FILE, NO_EXITS, SECTIONS, kept_valuation

_COLUMNS = ("measure", "step", "amount")


def movement_between(
    before: Path, after: Path, stored: pl.DataFrame
) -> tuple[pl.DataFrame, list[str]]:
    """From two runs' folders, the `movement` of each file that both valued, and any warnings.

    `stored` has the rows that the later run has already worked out from the earlier.
    """
    frames, diagnostics = [stored.select(_COLUMNS)], Diagnostics()
    for section in SECTIONS:
        is_pension = section.name == "pension"
        if ((stored["measure"] == "liability") == is_pension).any():
            continue
        if not all(section.values_file(run).exists() for run in (before, after)):
            continue
        try:
            start, end = section.date(before), section.date(after)
            # On one date, the three steps of a liability's attribution say all that there is.
            if not start or not end or end < start or (end == start and is_pension):
                continue
            exits = after / EXITS_FILE
            frames.append(
                movement_table(
                    kept_valuation(before, section),
                    kept_valuation(after, section),
                    pl.read_parquet(exits, glob=False) if exits.exists() else NO_EXITS,
                    diagnostics,
                ).select(_COLUMNS)
            )
        except (InputError, OSError) as error:
            diagnostics.warn(
                "movement_not_found", f"The movement in [{section.name}] cannot be found: {error}"
            )
    return pl.concat(frames), [each.message for each in diagnostics if each.severity == "warning"]
