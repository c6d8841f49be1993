"""From the sums of grouped data, which may be in bands, to single ages and policy years."""

import numpy as np
import polars as pl

from mortalitylab.errors import ConvergenceError, InputError
from mortalitylab.estimation.ungrouping import composite_link
from mortalitylab.ingest import limits
from mortalitylab.ingest.parsing.fields import label_columns
from mortalitylab.ingest.records.grouped import is_by_policy_year
from mortalitylab.ingest.records.read import OLDEST_AGE, Records
from mortalitylab.mortality.arrays import Floats

_BAND = ("age", "age_to")
_YEARS = ("policy_year", "policy_year_to")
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
    keys = [*labels, "age", "policy_year", "year"]
    sums = sums.with_columns(
        pl.when(pl.col(last).is_finite()).then(last).otherwise(first).alias(last)
        for first, last in (_BAND, _YEARS)
    ).cast(dict.fromkeys((*_BAND, *_YEARS), pl.Int32))
    if is_by_policy_year(shape, scope):
        sums = sums.with_columns(**dict.fromkeys(_BAND, (pl.col("age") + pl.col("age_to")) // 2))
    sums = sums.sort(*keys, "age_to", "policy_year_to").with_row_index("row")
    widths = ((pl.col(last) - pl.col(first) + 1).fill_null(1) for first, last in (_BAND, _YEARS))
    size = sums.select(next(widths).cast(pl.Int64).dot(next(widths))).item()
    limits.within(limits.CELLS, size, "The study", "cells", "Take a column out of study.factors.")
    is_banded = (sums["age"] < sums["age_to"]).any()
    try:
        rows = _each_age(sums, labels, len(scope.by)) if is_banded else sums.with_columns(share=1.0)
        rows = _each_policy_year(rows, shape.has_issue_ages).with_columns(force=1.0)
        has_spread = rows.select((pl.min("age") < pl.max("age")).over("row").any()).item()
        if has_spread and not is_by_policy_year(shape, scope):
            slope = _ADULT_SLOPE if scope.decrement == "death" else 0.0
            rows = pl.concat(
                _with_force(part, slope) for part in _parts(rows, labels[: len(scope.by)])
            )
    except ConvergenceError as error:
        raise InputError(f"The bands of age cannot be ungrouped. {error}") from error
    dying = pl.col("share") * pl.col("force")
    spread = rows.select(
        *keys, _EXPOSURES * pl.col("share"), _EVENTS * (dying / dying.sum().over("row"))
    )
    return spread.group_by(keys, maintain_order=True).sum()


def _parts(rows: pl.DataFrame, keys: list[str]) -> list[pl.DataFrame]:
    return rows.partition_by(keys) if keys else [rows]


def _each_age(sums: pl.DataFrame, labels: list[str], by: int) -> pl.DataFrame:
    """A row for each age of each band, with its `share` of the band's exposure."""
    choices = [[*labels, *_YEARS, "year"], [*labels, *_YEARS], labels, labels[:by]]
    few = (keys for keys in choices if not keys or sums.n_unique(keys) <= _MOST_SHAPES)
    parts = []
    for part in _parts(sums, next(few, choices[-1])):
        youngest, curve = min(part["age"]), _exposure_curve(part)
        ages = pl.int_ranges("age", pl.col("age_to") + 1, dtype=pl.Int32)
        part = part.with_columns(age=ages).explode("age")
        parts.append(part.with_columns(share=curve[part["age"].to_numpy() - youngest]))
    return pl.concat(parts).with_columns(pl.col("share") / pl.sum("share").over("row"))


def _exposure_curve(sums: pl.DataFrame) -> Floats:
    """The shape of the exposure at each age from the youngest to the oldest."""
    ages = np.arange(min(sums["age"]), max(sums["age_to"]) + 1)
    bands = sums.group_by(_BAND).agg(pl.sum("central_exposure")).sort(_BAND)
    first, last, years = bands.filter(pl.col("central_exposure") > 0).to_numpy().T
    if years.size < 2:
        return np.ones(ages.size)
    inside = (ages >= first[:, None]) & (ages <= last[:, None])
    counts = _AS_COUNT * years / years.sum()
    return composite_link(counts, 1.0 * inside, order=3, smoothing=_SMOOTHING)


def _each_policy_year(rows: pl.DataFrame, from_issue: bool) -> pl.DataFrame:
    """A row for each policy year of each band, with equal shares, at its attained age."""
    first, age = pl.col("policy_year"), pl.col("age")
    if rows["policy_year"].has_nulls():
        return rows
    # No policy is older than its holder, and no holder is older than the oldest age.
    latest = (OLDEST_AGE - age if from_issue else age) + 1
    last = pl.max_horizontal(first, pl.min_horizontal("policy_year_to", latest))
    rows = rows.with_columns(
        policy_year=pl.int_ranges(first, last + 1, dtype=pl.Int32),
        share=pl.col("share") / (last - first + 1),
    ).explode("policy_year")
    return rows.with_columns(age=age + first - 1) if from_issue else rows


def _with_force(rows: pl.DataFrame, slope: float) -> pl.DataFrame:
    """One group's rows, with the smooth `force` at each age that best gives its bands' events."""
    ends = [pl.min("age").over("row").alias("youngest"), pl.max("age").over("row").alias("oldest")]
    # Infants' mortality is far off any smooth curve.
    fitted = rows.with_columns(ends).filter(pl.col("central_exposure") > 0, pl.col("oldest") > 0)
    if not fitted["events"].sum():
        return rows
    band = fitted.select(pl.struct("youngest", "oldest").rank("dense") - 1).to_series().to_numpy()
    youngest, share = min(rows["age"]), fitted["share"].to_numpy()
    weights = np.zeros((band.max() + 1, max(rows["age"]) - youngest + 1))
    years = share * fitted["central_exposure"].to_numpy()
    np.add.at(weights, (band, fitted["age"].to_numpy() - youngest), years)
    events = np.bincount(band, share * fitted["events"].to_numpy())
    force = composite_link(events, weights, slope=slope)
    return rows.with_columns(force=force[rows["age"].to_numpy() - youngest])
