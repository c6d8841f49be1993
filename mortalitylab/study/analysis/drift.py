"""Watching A/E for drift, by repeated confidence intervals (Jennison and Turnbull, 1989).

The chance of a false alarm is spent equally over five years of monthly looks, and shared among
the tests of each look. That bound holds however the looks overlap, and so for a rolling window as
well as for a growing one, and it needs no memory of earlier runs.
"""

from collections.abc import Sequence

import numpy as np
import polars as pl

from mortalitylab.diagnostics import Diagnostics
from mortalitylab.estimation.crude import poisson_limits
from mortalitylab.estimation.expected import actual_to_expected
from mortalitylab.groups import describe_group
from mortalitylab.ingest.options import Scope
from mortalitylab.ingest.parsing.fields import label_columns
from mortalitylab.study.config.standards import ExpectedBasis

DRIFT = "drift"  # the code of an alert
LOOKS = 60
_SPENT = 0.04  # of the 5%, which leaves room for the approximations by amount


def judge(
    cells: pl.DataFrame, by: Sequence[str], tolerance: float, tests: int, weight: str = "count"
) -> pl.DataFrame:
    """For each `by`, A/E and whether it has drifted, as one of so many `tests` at each look."""
    level = 1 - _SPENT / LOOKS / tests
    rows, ratio = actual_to_expected(cells, by=by, level=level), "ratio"
    if weight == "amount" and "ratio_amount" in rows:
        rows, ratio = _allowing_for_large_claims(rows, level), "ratio_amount"
    ae, low, high = (pl.col(ratio + end) for end in ("", "_low", "_high"))
    drifted = ((ae - 1).abs() > tolerance) & ((low > 1) | (high < 1))
    return rows.select(
        *by,
        "events",
        "expected_events",
        ae=ae,
        ae_low=low,
        ae_high=high,
        tolerance=pl.lit(tolerance),
        drifted=drifted.fill_null(False),
    )


def _allowing_for_large_claims(rows: pl.DataFrame, level: float) -> pl.DataFrame:
    """Widen the lower limit for the skewness of claims, taking amounts as lognormal.

    So far into the tail, one large claim would otherwise pass for a drift. The claims are matched
    to a shifted Poisson count with the same first three moments.
    """
    ratio, effective, expected = (
        rows[name].to_numpy() for name in ("ratio_amount", "effective_events", "expected_events")
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        skew = np.maximum(expected * ratio / effective, 1)  # E[amount^2] / E[amount]^2
        shift, scale = 1 - 1 / skew, expected / skew**2
        count = np.nan_to_num(np.maximum(ratio - shift, 0) * scale)
        low = np.fmin(rows["ratio_amount_low"], shift + poisson_limits(count, level)[0] / scale)
    return rows.with_columns(ratio_amount_low=low)


def monitor(
    cells: pl.DataFrame, basis: ExpectedBasis, bases: int, scope: Scope, diagnostics: Diagnostics
) -> pl.DataFrame:
    """Rows for `monitoring`, from cells with expected events on one of so many watched `bases`."""
    tolerance, origins = basis.options.tolerance, basis.mortality.origins
    assert tolerance is not None
    periods: dict[int | None, pl.DataFrame] = {None: cells}
    # The experience that a version was fitted to would hide a drift that began after it.
    if since := max((each.new_from_year or 0 for each in origins), default=0):
        new = cells.filter(pl.col("year") >= since)
        periods |= {since: new} if 0 < new.height < cells.height else {}
    keys = label_columns(len(scope.by))
    groups = cells.select(keys).n_unique() if keys else 1
    # The whole study has half of the chance, and its groups share the other half.
    views = [([], 2), (keys, 2 * groups)] if groups > 1 else [([], 1)]
    parts = [
        judge(own, by, tolerance, bases * len(periods) * share, scope.weight).with_columns(
            *(pl.lit(None, pl.String).alias(key) for key in keys if not by),
            from_year=pl.lit(year, pl.Int32),
        )
        for by, share in views
        for year, own in periods.items()
    ]
    versions = ", ".join(dict.fromkeys(each.version for each in origins if each.version))
    rows = pl.concat(parts, how="diagonal_relaxed").with_columns(
        basis=pl.lit(basis.options.name), version=pl.lit(versions or None, pl.String)
    )
    if not rows["ae"].count():
        text = f"{basis.mortality.name} expects no events, so it cannot be watched for drift."
        diagnostics.warn("drift_unknown", text)
    for row in (
        rows.filter("drifted").unique(keys or "basis", keep="last", maintain_order=True).to_dicts()
    ):
        key = tuple(row[column] for column in keys)
        period = f" since the start of {row['from_year']}" if row["from_year"] else ""
        diagnostics.about(describe_group(scope.by, key) if any(key) else "").warn(
            DRIFT,
            f"Experience has drifted from the basis {row['basis']!r}: A/E by {scope.weight}"
            f"{period} is {row['ae']:.1%}, beyond both chance and the tolerance of "
            f"{100 * tolerance:g}%.",
        )
    return rows
