"""Events and exposure by age, policy year and calendar year."""

import datetime as dt
from typing import Any

import numpy as np
import polars as pl

from mortalitylab.exposure.bands import single_years
from mortalitylab.exposure.distinct_lives import count_lives
from mortalitylab.exposure.windows import within_windows
from mortalitylab.ingest import limits
from mortalitylab.ingest.options import Scope
from mortalitylab.ingest.parsing.fields import label_columns
from mortalitylab.ingest.records.read import Records, sql_parameters
from mortalitylab.warehouse.statements import Connection, leading, run_file

CLOCKS = ("age", "policy_year", "year")
_FEW_COMBINATIONS = 100  # of labels: with no more, sizing the study is not worth a pass over it

# For each kind of record: where it begins and ends in years, and the cohort that it belongs to.
_EXTENTS = {
    "census": {
        "begins": "year(observed_from)",
        "ends": "year(observed_until)",
        "cohort": "origin_age - year(age_origin), if($policy_years, year(policy_origin), 0)",
    },
    "spells": {"begins": "floor(entry_age)", "ends": "floor(exit_age)", "cohort": "0"},
    "grouped": {"begins": "0", "ends": "0", "cohort": "age, issue_age, year, policy_year"},
}

# Where a census's two anniversaries are one, naming one twice spares DuckDB the other's work.
_ONE_CLOCK = {"policy_day": "age_day", "policy_join": "", "late": "early", "has_days": "piece <> 1"}
_TWO_CLOCKS = {
    "policy_day": "policy_day",
    "policy_join": "INNER JOIN days AS policy_day ON policy_day.day = policy_origin",
    "late": "late",
    "has_days": "true",
}


def exposure_cells(connection: Connection, records: Records) -> pl.DataFrame:
    """Count the events and exposure of the kept records in each cell.

    Parameters
    ----------
    connection
        The workspace that holds the records.
    records
        The study's records, as `read_records` gives them.

    Returns
    -------
    polars.DataFrame
        The labels under their staged names, `age`, `policy_year` and `year`; `events`,
        `central_exposure` and `initial_exposure`; the same three ending in `_amount`; and
        `central_exposure_amount_squared`. Amounts are null if the data has none.
    """
    labels = label_columns(len(records.scope.labels))
    count_lives(connection, records)
    sums = run_file(
        connection,
        f"exposure/{records.shape.kind}_cells",
        sql_parameters(records.shape, records.scope),
        labels=leading(labels),
        claim=records.claim,
        studied=within_windows("counted", records.scope),
        **(_TWO_CLOCKS if records.shape.has_two_clocks else _ONE_CLOCK),
    )
    if records.shape.kind == "grouped":
        sums = single_years(sums, records)
    if records.shape.kind == "census" and records.scope.method == "distributed":
        parameters = sql_parameters(records.shape, records.scope)
        tails = run_file(connection, "exposure/census_tails", parameters, labels=leading(labels))
        both = pl.concat(
            [sums.drop("time_left", "time_left_amount"), tails], how="diagonal_relaxed"
        )
        sums = both.group_by(*labels, *CLOCKS).agg(pl.all().sum())

    def total(name: str) -> pl.Expr:
        if "amount" in name and not records.shape.has_amounts:
            return pl.lit(None, pl.Float64).alias(name)
        # A difference of sums can leave a rounding error below zero.
        return pl.col(name).cast(pl.Float64).fill_null(0).clip(lower_bound=0)

    cells = sums.select(
        *labels,
        pl.col(CLOCKS).cast(pl.Int32),
        total("events"),
        total("central_exposure"),
        (total("central_exposure") + total("time_left")).alias("initial_exposure"),
        total("events_amount"),
        total("central_exposure_amount"),
        (total("central_exposure_amount") + total("time_left_amount")).alias(
            "initial_exposure_amount"
        ),
        total("central_exposure_amount_squared"),
    )
    return cells[np.lexsort([_sort_key(cells[name]) for name in reversed([*labels, *CLOCKS])])]


def _sort_key(column: pl.Series) -> Any:
    """A label or clock as small integers in the same order, which are far quicker to sort."""
    if column.dtype != pl.Int32:
        text = column.cast(pl.String)
        column = text.cast(pl.Enum(text.drop_nulls().unique().sort())).to_physical()
    return column.cast(pl.Int32).fill_null(-1).shrink_dtype().to_numpy()


def limit_size(connection: Connection, records: Records) -> None:
    """Refuse labels, such as an id, that would make more groups or cells than can be held.

    Parameters
    ----------
    connection
        The workspace that holds the records.
    records
        The study's records, as `read_records` gives them.
    """
    scope = records.scope
    if records.label_combinations <= _FEW_COMBINATIONS:
        return
    labels = label_columns(len(scope.labels))
    size = run_file(
        connection,
        "exposure/size",
        sql_parameters(records.shape, scope),
        labels=leading(labels),
        by=leading(labels[: len(scope.by)]),
        **_EXTENTS[records.shape.kind],
        clocks="3" if records.shape.has_two_clocks else "2",
    ).row(0, named=True)
    remedy = "Take a column out of study.by or study.factors, or put its values into bands."
    limits.within(limits.GROUPS, size["groups"], "The study", "groups", remedy)
    limits.within(limits.CELLS, size["cells"], "The study", "possible cells", remedy)


def base_year(cells: pl.DataFrame, scope: Scope) -> float | None:
    """Find the date at which a study's rates apply.

    Parameters
    ----------
    cells
        The cells, with `year` and `central_exposure`.
    scope
        The [study] section.

    Returns
    -------
    float or None
        The middle of the days observed in each calendar year, averaged by exposure, as a decimal
        year. None if the cells have no years.
    """
    exposure = cells["central_exposure"]
    if cells["year"].has_nulls() or not exposure.sum():
        return None
    windows = [(_decimal_year(a), _decimal_year(b)) for a, b in scope.windows()]
    middles = {}
    for year in cells["year"].unique():
        parts = [(max(a, year), min(b, year + 1)) for a, b in windows if a < year + 1 and b > year]
        parts = parts or [(year, year + 1)]
        weighted = sum((b - a) * (a + b) / 2 for a, b in parts)
        middles[year] = weighted / sum(b - a for a, b in parts)
    middle = cells["year"].replace_strict(middles, return_dtype=pl.Float64)
    return _as_moment(float((middle * exposure).sum()) / float(exposure.sum()))


def moment_of(day: dt.date) -> float:
    """Write the start of a day as a table's base year.

    Parameters
    ----------
    day
        The date.

    Returns
    -------
    float
        A decimal year. It is never whole, since a whole number stands for a calendar year's middle.
    """
    return _as_moment(_decimal_year(day))


def _as_moment(moment: float) -> float:
    # A whole number would be read as the calendar year, whose middle is six months later.
    return moment + 1e-6 if abs(moment - round(moment)) < 1e-9 else moment


def _decimal_year(day: dt.date) -> float:
    new_year = dt.date(day.year, 1, 1)
    return day.year + (day - new_year) / (dt.date(day.year + 1, 1, 1) - new_year)
