"""The summaries of a valued member file, by the names of their tables."""

from collections import UserDict
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, cast

import numpy as np
import polars as pl

from mortalitylab.ingest.records.in_force import InForceFile
from mortalitylab.mortality.arrays import quietly
from mortalitylab.portfolios.books import ValuedGroup, added, valued_totals
from mortalitylab.portfolios.member_options import PensionOptions
from mortalitylab.valuation.pensions.members import MemberValues
from mortalitylab.valuation.pensions.membership import Mortality
from mortalitylab.valuation.pensions.tranches import TRANCHE

_EXPECTANCY_AT, _AGES_NOW = 65, (65, 45)  # those that accounts usually disclose


Frames = dict[str, pl.DataFrame]


class _OnDemand(UserDict[str, pl.DataFrame]):
    def __init__(self, make: Callable[[], Frames]) -> None:
        self._make = make

    @cached_property
    def data(self) -> Frames:  # type: ignore[override]
        return self._make()


def on_demand(make: Callable[[], Frames]) -> Frames:
    """Summaries cost ten valuations, and a movement or a candidate never looks at them."""
    return cast(Frames, _OnDemand(make))


def summaries(
    options: PensionOptions, in_force: InForceFile, parts: Sequence[ValuedGroup]
) -> dict[str, pl.DataFrame]:
    """Each has the file's labels under their staged names."""
    outcomes: list[MemberValues] = [part.outcome for part in parts]
    labels, tranche = in_force.label_columns, [TRANCHE] * bool(options.tranches)
    times = {"year": "projection_year"}
    if options.cashflow_frequency > 1:
        times["month"] = "projection_month"
    flows = [
        each.cashflows([*labels, *tranche], frequency=options.cashflow_frequency).rename(times)
        for each in outcomes
    ]
    changes = [each.sensitivities(labels) for each in outcomes]
    frames = {
        "pension_totals": _totals(outcomes, [*labels, "status"]),
        "pension_cashflows": added(flows, [*labels, *tranche, *times.values()]),
        "pension_sensitivities": added(changes, [*labels, "assumption"]),
        "pension_funding": _funding(outcomes, options),
        "pension_expectancies": _expectancies(parts, labels),
    }
    if tranche:
        frames["pension_tranches"] = _totals(outcomes, [*labels, TRANCHE, "status"])
    return frames


def _totals(outcomes: list[MemberValues], keys: list[str]) -> pl.DataFrame:
    """Durations add up only when weighted by their liabilities."""
    liability, duration = pl.col("liability"), pl.col("liability_duration")
    totals = [
        each.with_columns(duration.fill_null(0) * liability)
        for each in valued_totals(outcomes, keys, "members")
    ]
    return added(totals, keys).with_columns(pl.when(liability != 0).then(duration / liability))


def _funding(outcomes: list[MemberValues], options: PensionOptions) -> pl.DataFrame:
    liability, assets = pl.col("liability"), pl.lit(options.assets, pl.Float64)
    timed = (liability * pl.col("liability_duration")).sum()
    whole = _totals(outcomes, ["status"]).select(
        pl.sum("members", "liability", "normal_cost"),
        liability_duration=pl.when(liability.sum() != 0).then(timed / liability.sum()),
    )
    # A given price for a pension does not move with the basis.
    if not any(each.rules.annuity_factors for each in options.each_tranche()):
        whole = whole.hstack(pl.concat(each.basis_points() for each in outcomes).sum())
    level = pl.when(liability != 0).then(assets / liability)
    return whole.with_columns(assets=assets, surplus=assets - liability, funding_level=level)


def _expectancies(parts: Sequence[ValuedGroup], labels: list[str]) -> pl.DataFrame:
    """On the tables of each group that was valued, improved by cohort if the basis is."""
    frames = [pl.DataFrame(schema=dict.fromkeys(labels, pl.String))]
    for _, rows, outcome in parts:
        schemes = [each.scheme for each in outcome._slices]
        lives = {"member": schemes[0].tables.retired} if schemes else {}
        if any(each.people.spouse_share.any() for each in schemes):
            lives["spouse"] = schemes[0].tables.spouse
        groups = rows.select(labels).unique() if labels else pl.DataFrame()
        for life, table in lives.items():
            for now in _AGES_NOW:
                row: dict[str, Any] = {"life": life, "age_now": now, "age": _EXPECTANCY_AT}
                found = pl.DataFrame([row | {"expectancy": _expectancy(table, now)}])
                frames.append(groups.join(found, how="cross") if labels else found)
    keys = [*labels, "life", "age_now"]
    found = pl.concat(frames, how="diagonal_relaxed").drop_nulls("expectancy")
    return found.unique(keys, keep="first").sort(keys)


def _expectancy(table: Mortality, age_now: float) -> float | None:
    now, start = np.full((1, 1), float(age_now)), np.full((1, 1), float(_EXPECTANCY_AT))
    model = table.model
    if model.start_age > _EXPECTANCY_AT or np.isfinite(model._known_until(table.cohort(now))).any():
        return None
    with quietly():
        alive = table.survival(now, start, start + np.arange(100 * 12) / 12)
    return float(np.trapezoid(alive[0], dx=1 / 12))
