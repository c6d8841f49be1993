"""The gate for a model: the fit as a whole, and actual against expected on each margin."""

from collections.abc import Collection, Iterator, Mapping

import numpy as np
import polars as pl
from scipy.special import gammainc, gammaincc

from mortalitylab.estimation.crude import poisson_limits
from mortalitylab.graduation import gate, statistics
from mortalitylab.graduation.gate import Check
from mortalitylab.graduation.options import ValidationOptions

_AGE_BAND = 10
_WARNS, _FAILS = 0.01, 0.001  # the chance of so large a miss anywhere on a margin that is right
_SUMS = pl.sum("actual", "expected", "variance")


def segments(cells: pl.DataFrame, labels: Mapping[str, str]) -> pl.DataFrame:
    """Actual against expected in all, and by each label and clock in turn.

    The cells have `events`, and `actual`, `expected` and its `variance` by the study's weight.
    `labels` gives the user's name for each of their label columns.
    """
    views = {"all": pl.lit(""), **{name: pl.col(column) for column, name in labels.items()}}
    views["age"] = pl.col("age") // _AGE_BAND * _AGE_BAND
    views |= {name: pl.col(name) for name in ("policy_year", "year") if cells[name].count()}
    parts = []
    for number, (name, view) in enumerate(views.items()):
        level = pl.col("level")
        words = pl.format("{}-{}", level, level + _AGE_BAND - 1) if name == "age" else level
        totals = cells.group_by(level=view).agg(pl.sum("events"), _SUMS).sort("level")
        parts.append(
            totals.filter(pl.col("expected") > 0).select(
                pl.lit(name).alias("factor_name"),
                (words if number else pl.lit(None)).cast(pl.String).alias("factor_level"),
                pl.exclude("level"),
            )
        )
    rows = pl.concat(parts)
    unit = (rows["variance"] / rows["expected"]).to_numpy()
    actual, expected = rows["actual"].to_numpy() / unit, rows["expected"].to_numpy() / unit
    low, high = poisson_limits(actual, 0.95)
    above = np.where(actual > 0, gammainc(np.maximum(actual, 1e-300), expected), 1)
    return rows.drop("variance").with_columns(
        ae=actual / expected,
        ae_low=low / expected,
        ae_high=high / expected,
        p_value=np.minimum(2 * np.minimum(above, gammaincc(actual + 1, expected)), 1),
    )


def check_model(
    cells: pl.DataFrame,
    margins: pl.DataFrame,
    table_by: Mapping[str, str],
    freedom: float,
    options: ValidationOptions,
) -> list[Check]:
    """Judge a fit on its cells, as `segments` takes them, and on the rows that it gives."""
    ages = cells["age"].to_numpy()
    whole = margins.row(0, named=True)
    # By amount, a few large claims can move the total by more than the limit.
    excuse = "" if whole["p_value"] < 0.05 else "; that is within chance"
    by_age = cells.group_by("age").agg(_SUMS).filter(pl.col("expected") > 0).sort("age")
    _, actual, expected, variance = (each.to_numpy() for each in by_age)
    unit = variance / expected
    found = {each[0]: each for each in gate.tests_of_fit(actual / unit, expected / unit, freedom)}
    # The size of the deviations is judged within each table, and their order over them all.
    keys = [*table_by, "age"]
    totals = cells.group_by(keys).agg(_SUMS).sort(keys).drop(keys)
    deviations = statistics.standardised_deviations(*(each.to_numpy() for each in totals))
    found |= {each[0]: each for each in gate.tests_of_size(deviations, freedom)}
    return [
        gate.enough_events(whole["events"], (ages.min(), ages.max()), options),
        gate.CONVERGED,
        gate.gives_back_events(whole["ae"], excuse),
        *_margins(margins, table_by.values(), options),
        *gate.judged(found.values(), options),
    ]


def _margins(
    margins: pl.DataFrame, table_by: Collection[str], options: ValidationOptions
) -> Iterator[Check]:
    """A miss must be both large and significant. On a column of the table, it can fail the run."""
    # No term can follow the calendar year, so that margin is only shown.
    for (name,), rows in margins.slice(1).group_by("factor_name", maintain_order=True):
        if name == "year" or rows.height < 2:
            continue
        is_large = (pl.col("ae") - 1).abs() > gate.EVENTS_TOLERANCE
        worst = (
            rows.with_columns(large=is_large).sort(~pl.col("large"), "p_value").row(0, named=True)
        )
        p_value = min(worst["p_value"] * rows.height, 1.0)
        detail = (
            f"Actual events are {worst['ae']:.1%} of the model's where {name} is "
            f"{worst['factor_level'] or 'blank'}, the furthest out of {rows.height}; "
            f"p = {p_value:.2g}"
        )
        if not worst["large"] or p_value >= _WARNS:
            yield Check(f"margin_{name}", worst["ae"], p_value, "pass", detail)
            continue
        fails = "margins" in options.fail_on or (name in table_by and p_value < _FAILS)
        detail += f". The model may need {name} in graduation.terms"
        yield Check(f"margin_{name}", worst["ae"], p_value, "fail" if fails else "warn", detail)
