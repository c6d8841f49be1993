"""Profit-testing a policy file on a file of assumptions."""

import datetime as dt
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import polars as pl

from mortalitylab.diagnostics import Diagnostics
from mortalitylab.errors import InputError
from mortalitylab.groups import ByColumns, GroupKey
from mortalitylab.ingest.records.in_force import InForceFile, InForceSource, read_policies
from mortalitylab.ingest.sources.lookup import Sources
from mortalitylab.ingest.tables.interest import read_interest
from mortalitylab.ingest.tables.lapses import read_lapse_rates
from mortalitylab.ingest.tables.read import TableSet
from mortalitylab.portfolios.assumptions import Assumptions, BasisSection, read_assumptions
from mortalitylab.portfolios.basis import Labels, MortalityBasis, read_basis
from mortalitylab.portfolios.books import (
    Setting,
    Valued,
    issue_age,
    value_by_group,
)
from mortalitylab.portfolios.choices import Choice
from mortalitylab.portfolios.policy_options import warn_of_no_effect, warn_of_spread_shock
from mortalitylab.valuation.interest import Curve
from mortalitylab.valuation.pricing.basis import COSTS, Basis
from mortalitylab.valuation.pricing.engine import LINES
from mortalitylab.valuation.pricing.profits import Profits
from mortalitylab.valuation.pricing.projection import project

Read = TypeVar("Read")

_RESULTS = ("id", "period", "time", "premium", "net_cashflow", "npv", "margin", "problem")


class _Bases(NamedTuple):
    """A section of the assumptions, with the files that it names."""

    section: BasisSection
    mortality: MortalityBasis
    interest: float | Curve

    def of(
        self, group: Labels, ages: str | None, date: dt.date | None, diagnostics: Diagnostics
    ) -> Basis:
        section, study = self.section, self.mortality.lapses
        lapses: Any = {"lapses": section.lapses, "anniversary_lapses": section.anniversary_lapses}
        if study:
            lapses["lapses"] = study.for_group(group, "lapses").frame
        return Basis(
            self.mortality.model(group, ages, date, diagnostics),
            self.interest,
            **lapses,
            **{
                key: getattr(section, key) for key in ("dependent", "expenses", "inflation", *COSTS)
            },
        )


@dataclass(frozen=True)
class _Tested:
    values: pl.DataFrame
    _problems: pl.DataFrame
    cashflows: pl.DataFrame


@dataclass(frozen=True)
class ProfitBook:
    """A policy file and its assumptions."""

    assumptions: Assumptions
    setting: Setting
    in_force: InForceFile
    bases: dict[str, _Bases]
    rate: float | Curve

    def value(self, validated: TableSet | None, diagnostics: Diagnostics) -> Valued:
        """Each policy's present values, with the `cashflows` of each group."""
        in_force, labels = self.in_force, self.in_force.label_columns
        choices = [Choice.of(each.mortality.choosers, in_force) for each in self.bases.values()]
        lacking = [each.lacking(in_force.numbered) for each in choices]
        valued = value_by_group(in_force, lacking, labels, self._test, self.setting, diagnostics)
        cashflows = pl.concat(part.outcome.cashflows for part in valued.parts)
        return replace(valued, summaries={"cashflows": in_force.named(cashflows)})

    def profits(self, valued: Valued) -> Profits:
        """Those of all the groups together."""
        lines = valued.summaries["cashflows"].group_by("period").agg(pl.sum("profit", "premiums"))
        lines = lines.sort("period")
        return Profits(
            lines["profit"],
            premiums=lines["premiums"][1:],
            frequency=self.assumptions.product.frequency,
        )

    def _test(self, key: GroupKey, rows: pl.DataFrame, diagnostics: Diagnostics) -> _Tested:
        assumptions, group = self.assumptions, dict(zip(self.in_force.labels, key, strict=True))
        ages = assumptions.age_basis or self.bases["experience"].mortality.age_basis(group)
        age = issue_age("exact_age", ages)
        second = pl.coalesce("second_issue_age", "second_exact_age")
        bases = {
            name: each.of(group, ages, assumptions.date, diagnostics)
            for name, each in self.bases.items()
        }
        test = project(
            rows.with_columns(pl.col("issue_age").fill_null(age), second),
            bases.pop("experience"),
            assumptions.product,
            reserves=assumptions.reserves,
            _diagnostics=diagnostics,
            **bases,
        )
        values = test.present_values(self.rate)
        if assumptions.target_margin is not None:
            target = test.premiums_for(self.rate, margin=assumptions.target_margin)
            values = values.with_columns(target_premium=target["premium"])
        labels = map(pl.lit, key)
        named = dict(zip(self.in_force.label_columns, labels, strict=True))
        return _Tested(
            values,
            test._problems,
            test.cashflows.with_columns(**named).select(*named, pl.exclude(named)),
        )


def read_profit_book(policies: str, assumptions_file: Path, sources: Sources) -> ProfitBook:
    """Read and check a policy file, its assumptions, and every file that they name."""
    assumptions, folder = read_assumptions(assumptions_file), assumptions_file.parent
    beside = sources.within(folder)

    def keyed(key: str, read: Callable[[], Read]) -> Read:
        try:
            return read()
        except InputError as error:
            raise InputError(f"{assumptions_file}, {key}: {error}") from error

    def read_bases(name: str, section: BasisSection) -> _Bases:
        study = section.lapses if isinstance(section.lapses, str) else None
        key, by = f"{name}.table", assumptions.by
        mortality = keyed(
            key,
            lambda: read_basis(
                key, section.table, section, beside, by, base_year_key=f"{name}.base_year"
            ),
        )
        if section.mortality_multiple != 1:
            mortality = replace(
                mortality, multiples=ByColumns((), {(): section.mortality_multiple})
            )
        lapses = keyed(
            f"{name}.lapses", lambda: read_lapse_rates(beside, study, by) if study else None
        )
        return _Bases(
            section,
            replace(mortality, lapses=lapses),
            keyed(f"{name}.interest", lambda: read_interest(section.interest, beside)),
        )

    bases = {name: read_bases(name, s) for name, s in assumptions if isinstance(s, BasisSection)}
    rate = keyed(
        "risk_discount_rate", lambda: read_interest(assumptions.risk_discount_rate, beside)
    )
    by = tuple(
        dict.fromkeys([*assumptions.by, *(b for t in bases.values() for b in t.mortality.by)])
    )
    setting = Setting(
        sources, by, assumptions.max_rejected, lambda key: f"{key} in {assumptions_file}"
    )
    source = InForceSource(
        policies,
        sources,
        assumptions.columns,
        assumptions.date,
        by,
        (),
        setting.name_of,
        assumptions,
    )
    if clashes := {*by} & {*_RESULTS, *LINES}:
        label = min(clashes)
        raise InputError(f"{assumptions_file}, by: {label!r} names a result; rename that column.")
    in_force = read_policies(source)
    idle = assumptions.without_effect()
    if assumptions.pricing and not in_force.rows["premium"].has_nulls():
        idle["[pricing]"] = "every policy has its own premium"
    warn_of_no_effect({setting.name_of(key): why for key, why in idle.items()}, sources.diagnostics)
    for name, each in bases.items():
        if assumptions.product.frequency > 1:
            key = setting.name_of(f"{name}.lapses")
            warn_of_spread_shock(key, each.section.lapses, sources.diagnostics)
    return ProfitBook(assumptions, setting, in_force, bases, rate)
