"""How a table fits its data: the ages fitted, the deaths that it expects, and the residuals."""

import numpy as np
import polars as pl

from mortalitylab import display
from mortalitylab.estimation.expected import typical_amount
from mortalitylab.estimation.measured import as_measured
from mortalitylab.graduation.options import CLOSING_AGE, method_named
from mortalitylab.groups import GroupKey
from mortalitylab.outputs.report.blocks import level_line
from mortalitylab.outputs.report.stored import ULTIMATE, StoredRun


def scaled_by(run: StoredRun) -> str:
    """What scales the standard table, if every rate is the standard's."""
    return method_named(run.study["graduation"]["method"]).scaled_by


def fitted_ages(run: StoredRun, key: GroupKey) -> tuple[int, int] | None:
    """The first and last age at which a group's table rests on its data."""
    table, options = run.of(key, "life_table"), run.study["graduation"]
    if scaled_by(run):
        observed = run.of(key, "exposure").filter(pl.col("central_exposure") > 0)["age"]
        used = pl.col("age").is_between(*options["ages"] or (0, CLOSING_AGE - 1))
        table = table.filter(used, pl.col("age").is_in(observed.implode()), source="standard")
    else:
        table = table.filter(source="fitted")
    ages = table.filter(ULTIMATE)["age"]
    return (ages[0], ages[-1]) if ages.len() else None


def second_clock(run: StoredRun, key: GroupKey) -> str | None:
    """What a two-way table runs by, besides age."""
    if run.study["graduation"]["by_year"]:
        return "year"
    return "policy_year" if run.of(key, "life_table")["policy_year"].count() else None


def against_table(run: StoredRun, key: GroupKey) -> pl.DataFrame:
    """`actual`, `expected` and `exposure` at each fitted age, each cell on its own rate."""
    table, cells = run.of(key, "life_table"), as_measured(run.of(key, "exposure"))
    if not (ages := fitted_ages(run, key)):
        return pl.DataFrame()
    unit = typical_amount(cells) if run.weight else pl.lit(1.0)
    cells = cells.with_columns(unit=unit).filter(pl.col("age").is_between(*ages))
    # The residuals are of the fit, so a rate that is overridden has none.
    table = table.with_columns(
        q=pl.when(pl.col("source") != "override").then("q").otherwise(np.nan)
    )
    cells = cells.join(table.filter(ULTIMATE)["age", "q"], on="age")
    if clock := second_clock(run, key):
        surface = (
            table
            if clock == "policy_year"
            else run.of(key, "rates_by_year").filter(model="whittaker")
        )
        cells = cells.join(surface.select("age", clock, own="q"), on=["age", clock], how="left")
        cells = cells.with_columns(q=pl.coalesce("own", "q"))
    exposure = pl.col(f"central_exposure{run.weight}")
    expected = exposure * -(-pl.col("q")).log1p()
    totals = cells.group_by("age").agg(
        actual=pl.sum(f"events{run.weight}"),
        expected=expected.sum(),
        exposure=exposure.sum(),
        unit=(expected * pl.col("unit")).sum() / expected.sum(),
    )
    return totals.filter(pl.col("expected") > 0, pl.col("expected").is_finite()).sort("age")


def _dispersion(run: StoredRun, key: GroupKey) -> float:
    is_shared = method_named(run.study["graduation"]["method"]).one_fit
    fits = run.rows("fits") if is_shared else run.of(key, "fits")
    return next(iter(fits.filter(parameter="dispersion")["estimate"]), 1.0)


def residual_chart(
    run: StoredRun, key: GroupKey, fitted: pl.DataFrame, above: display.Chart
) -> display.Chart:
    """Deviance residuals, which stay near normal at ages with few deaths."""
    actual, expected = pl.col("actual"), pl.col("expected")
    gain = pl.when(actual > 0).then(actual * (actual / expected).log()).otherwise(0)
    dispersion = _dispersion(run, key)
    deviance = 2 * (gain - actual + expected).clip(0) / pl.col("unit") / dispersion
    residuals = fitted.select((actual - expected).sign() * deviance.sqrt()).to_series().round(3)
    chart = display.chart([display.bars(fitted["age"], residuals)], x="Age", y="Deviance residual")
    layout, reach = chart["layout"], max(3.0, *residuals.abs().fill_nan(0) * 1.1)
    layout["margin"] |= {"l": above["layout"]["margin"]["l"], "t": 6}
    layout["xaxis"]["range"] = above["layout"]["xaxis"]["range"]
    layout["yaxis"] |= {"range": [-reach, reach], "zeroline": True, "zerolinecolor": display.GREY}
    layout["shapes"] = [level_line(-2, "dot"), level_line(2, "dot")]
    return chart
