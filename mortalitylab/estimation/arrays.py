"""Checks that the estimators share."""

from collections.abc import Sequence
from statistics import NormalDist

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from mortalitylab.errors import InputError
from mortalitylab.mortality.arrays import Floats, Mask


def non_negative(**arguments: ArrayLike) -> list[Floats]:
    """Each argument as a vector of finite numbers from 0 up, all of one length."""
    vectors = []
    for name, given in arguments.items():
        try:
            vector = np.atleast_1d(np.asarray(given, dtype=np.float64))
        except (TypeError, ValueError) as error:
            raise InputError(f"{name} must be numbers: {error}") from error
        if vector.ndim != 1:
            raise InputError(f"{name} must be a vector, but has shape {vector.shape}.")
        if not 0 <= vector.min(initial=0) <= vector.max(initial=0) < np.inf:
            bad = np.argmin(np.isfinite(vector) & (vector >= 0))
            raise InputError(f"{name}[{bad}] is {vector[bad]}; it must be 0 or more.")
        vectors.append(vector)
    if len({vector.size for vector in vectors}) > 1:
        sizes = ", ".join(f"{name} {v.size}" for name, v in zip(arguments, vectors, strict=True))
        raise InputError(f"The lengths differ: {sizes}.")
    return vectors


def tail_probability(level: float) -> float:
    """The probability in each tail of a two-sided interval."""
    if not 0 < level < 1:
        raise InputError(f"level is {level}; it must be between 0 and 1, as in 0.95.")
    return (1 - level) / 2


def normal_score(level: float) -> float:
    """The half-width of a two-sided normal interval, in standard errors."""
    return -NormalDist().inv_cdf(tail_probability(level))


def columns(name: str, frame: pl.DataFrame, *wanted: str) -> list[Floats]:
    """Columns of a frame, each checked as in `non_negative`."""
    require(name, frame, *wanted)
    return non_negative(**{column: frame[column] for column in wanted})


def with_deaths(cells: pl.DataFrame) -> pl.DataFrame:
    """Cells with `deaths` and `exposure`, which a study calls `events` and `central_exposure`."""
    require("the cells", cells)
    refuse_several_bases(cells)
    if "deaths" in cells.columns or not {"events", "central_exposure"} <= set(cells.columns):
        return cells
    return cells.with_columns(deaths="events", exposure="central_exposure")


def refuse_several_bases(cells: pl.DataFrame, by: Sequence[str | pl.Expr] = ()) -> None:
    """A study's `experience` repeats each cell for each basis, so a sum would repeat its events."""
    if {"basis", "expected_events"} <= set(cells.columns) and cells["basis"].n_unique() > 1:
        bases = pl.col("basis").n_unique()
        if cells.select((bases.over(by) if by else bases).gt(1).any()).item():
            raise InputError(
                "The cells are repeated for each basis, so their events would count more than "
                "once. Filter them to one basis."
            )


def require(name: str, frame: pl.DataFrame, *wanted: str) -> None:
    """Refuse anything but a frame that has these columns."""
    if not isinstance(frame, pl.DataFrame):
        raise InputError(f"{name} must be a Polars DataFrame, not {type(frame)}.")
    for column in wanted:
        if column not in frame.columns:
            raise InputError(f"There is no column {column!r} in {name}.")


def refuse_rows(bad: Mask, reason: str) -> None:
    """Raise for the first bad row, if there is one."""
    if np.any(bad):
        raise InputError(f"Row {np.argmax(bad)} (counting from 0) {reason}.")


def names(given: str | Sequence[str]) -> list[str]:
    """One column's name, or several, as a list."""
    return [given] if isinstance(given, str) else list(given)
