"""From the sums of grouped data, which may be in bands, to single ages and policy years."""

import numpy as np
import polars as pl

from mortalitylab.errors import ConvergenceError, InputError
from mortalitylab.estimation.ungrouping import composite_link
from mortalitylab.ingest import limits
from mortalitylab.ingest.parsing.fields import label_columns
from mortalitylab.ingest.records.grouped import is_by_policy_year
from mortalitylab.ingest.records.read import OLDEST_AGE, Records
from mortalitylab.mortality.arrays import Floats, Indices

_ENDS = {"age": "age_to", "policy_year": "policy_year_to"}
_EXPOSURES, _EVENTS = pl.col("^central_exposure.*$"), pl.col("^(events|time_left).*$")
_ADULT_SLOPE = 0.09  # the usual yearly rise in the log of the force of mortality
_MOST_SHAPES = 300  # of exposure, each of which takes a fit
# Exposure is fitted as a count of one size, so that its shape does not depend on its units.
_AS_COUNT, _SMOOTHING = 1e5, 1e6


def single_years(sums: pl.DataFrame, records: Records) -> pl.DataFrame:
    """The same totals, with a row for each label, attained age, policy year and calendar year.

    `age` in the sums is the issue age if that is what the data gives. An open band that the study
    has kept counts at its first year.
    """
    shape, scope = records.shape, records.scope
    labels = label_columns(len(scope.labels))
    by, keys = labels[: len(scope.by)], [*labels, "age", "policy_year", "year"]
    by_policy_year = is_by_policy_year(shape, scope)
    rows = _closed(sums.sort(*keys, *_ENDS.values()), by_policy_year, shape.has_issue_ages)
    try:
        for clock, other in (("age", "policy_year"), ("policy_year", "age")):
            choices = [[*labels, other, "year"], [*labels, other], labels, by]
            rows = _each_year(rows, clock, [] if by_policy_year else choices)
        if shape.has_issue_ages:
            rows = rows.with_columns(age=pl.col("age") + pl.col("policy_year") - 1)
        rows = rows.with_columns(
            youngest=pl.min("age").over("row"), oldest=pl.max("age").over("row"), force=1.0
        )
        if not by_policy_year and (rows["youngest"] < rows["oldest"]).any():
            slope = _ADULT_SLOPE if scope.decrement == "death" else 0.0
            rows = pl.concat(_with_force(part, slope) for part in _parts(rows, by))
    except ConvergenceError as error:
        raise InputError(f"The bands cannot be divided into single years. {error}") from error
    dying = pl.col("share") * pl.col("force")
    spread = rows.select(
        *keys, _EXPOSURES * pl.col("share"), _EVENTS * (dying / dying.sum().over("row"))
    )
    return spread.group_by(keys, maintain_order=True).sum()


def _closed(sums: pl.DataFrame, by_policy_year: bool, from_issue: bool) -> pl.DataFrame:
    """With a `row` number and whole ends. Each band still has the whole `share` of its row."""
    for clock, end in _ENDS.items():
        is_open = pl.col(end).is_infinite().fill_null(False)
        last = pl.when(is_open).then(clock).otherwise(end).cast(pl.Int32)
        sums = sums.with_columns(
            pl.col(clock).cast(pl.Int32), last.alias(end), is_open.alias(f"{clock}_is_open")
        )
    if by_policy_year:
        middle = (pl.col("age") + pl.col("age_to")) // 2
        sums = sums.with_columns(age=middle, age_to=middle)
    # No policy is older than its holder, and no holder is older than the oldest age.
    latest = (OLDEST_AGE - pl.col("age") if from_issue else pl.col("age_to")) + 1
    last = pl.col("policy_year_to").clip(upper_bound=latest.fill_null(OLDEST_AGE))
    sums = sums.with_columns(policy_year_to=last.clip(pl.col("policy_year")), share=1.0)
    ages, years = ((pl.col(end) - pl.col(clock) + 1).fill_null(1) for clock, end in _ENDS.items())
    size = sums.select(ages.cast(pl.Int64).dot(years)).item()
    limits.within(limits.CELLS, size, "The study", "cells", "Take a column out of study.factors.")
    return sums.with_row_index("row")


def _parts(rows: pl.DataFrame, keys: list[str]) -> list[pl.DataFrame]:
    return rows.partition_by(keys) if keys else [rows]


def _each_year(rows: pl.DataFrame, clock: str, choices: list[list[str]]) -> pl.DataFrame:
    """A row for each year of each band of a clock, with its `share` of the exposure.

    The exposure has a smooth shape for each value of the first of some choices of keys that does
    not take too many fits. With no choice, it is level.
    """
    end = _ENDS[clock]
    if not (rows[clock] < rows[end]).any():
        return rows
    few = (keys for keys in choices if not keys or rows.n_unique(keys) <= _MOST_SHAPES)
    parts = []
    for part in _parts(rows.with_row_index("band"), next(few, choices[-1] if choices else [])):
        years = np.arange(min(part[clock]), max(part[end]) + 1)
        curve = _exposure_curve(part, clock, years) if choices else np.ones(years.size)
        each = pl.int_ranges(clock, pl.col(end) + 1, dtype=pl.Int32)
        part = part.with_columns(each.alias(clock)).explode(clock)
        parts.append(part.with_columns(curve=curve[part[clock].to_numpy() - years[0]]))
    share = pl.col("share") * pl.col("curve") / pl.sum("curve").over("band")
    return pl.concat(parts).with_columns(share=share).drop("band", "curve")


def _exposure_curve(rows: pl.DataFrame, clock: str, years: Indices) -> Floats:
    """The shape of the exposure over some years of a clock."""
    totals = rows.filter(~pl.col(f"{clock}_is_open"), pl.col("central_exposure") > 0)
    bands = totals.group_by(clock, _ENDS[clock]).agg(pl.col("central_exposure").dot("share"))
    first, last, exposure = bands.sort(pl.all()).to_numpy().T
    inside = (years >= first[:, None]) & (years <= last[:, None])
    if exposure.size < 2 or (first == last).all():
        return np.ones(years.size)
    counts = _AS_COUNT * exposure / exposure.sum()
    if inside.sum(axis=0).max() > 1:  # other lives in other bands, so only their sum has a shape
        density = counts / inside.sum(axis=1) @ inside
        counts, inside = density[density > 0], np.eye(years.size)[density > 0]
    return composite_link(counts, 1.0 * inside, order=3, smoothing=_SMOOTHING)


def _with_force(rows: pl.DataFrame, slope: float) -> pl.DataFrame:
    """One group's rows, with the smooth `force` at each age that best gives its bands' events."""
    # Infants' mortality is far off any smooth curve.
    fitted = rows.filter(pl.col("central_exposure") > 0, pl.col("oldest") > 0)
    if not fitted["events"].sum():
        return rows
    band = fitted.select(pl.struct("youngest", "oldest").rank("dense") - 1).to_series().to_numpy()
    youngest, share = min(rows["age"]), fitted["share"].to_numpy()
    weights = np.zeros((band.max() + 1, max(rows["age"]) - youngest + 1))
    years = share * fitted["central_exposure"].to_numpy()
    np.add.at(weights, (band, fitted["age"].to_numpy() - youngest), years)
    events = np.bincount(band, share * fitted["events"].to_numpy())
    force = composite_link(events.astype(float), weights, slope=slope)
    return rows.with_columns(force=force[rows["age"].to_numpy() - youngest])
