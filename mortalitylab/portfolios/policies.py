"""Valuing a policy file, for a study or for the `value` command."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import polars as pl

from mortalitylab.diagnostics import Diagnostics
from mortalitylab.groups import GroupKey
from mortalitylab.ingest.parsing.fields import Field
from mortalitylab.ingest.records.in_force import InForceFile, InForceSource, read_policies
from mortalitylab.ingest.records.policy_columns import DEATHS, keyword
from mortalitylab.ingest.tables.improvement import Scales
from mortalitylab.ingest.tables.read import TableSet
from mortalitylab.portfolios.basis import MortalityBasis
from mortalitylab.portfolios.books import (
    Setting,
    Valued,
    added,
    issue_age,
    value_by_group,
    valued_totals,
    with_forecast,
)
from mortalitylab.portfolios.choices import Choice, grouping, labels_of
from mortalitylab.portfolios.policy_assumptions import (
    PolicyAssumptions,
    PolicyGroup,
    read_policy_assumptions,
)
from mortalitylab.portfolios.policy_options import (
    ProjectionKeys,
    warn_of_no_effect,
    warn_of_spread_shock,
)
from mortalitylab.portfolios.policy_options import ValuationOptions as ValuationOptions
from mortalitylab.valuation.inforce.capital import capital_table
from mortalitylab.valuation.inforce.changes import first_deaths, plans_held
from mortalitylab.valuation.inforce.projected import usual_scenarios
from mortalitylab.valuation.policy_values import (
    PolicyValues,
    value_on,
    warn_of_unused_plans,
    with_plans_spelled,
)
from mortalitylab.valuation.scenarios import Scenario

_LIVES = ("", "second_")  # what comes before the names of each life's columns
_COUPLES = pl.coalesce("second_issue_age", "second_exact_age").is_not_null()
_TIMES = {"year": "projection_year", "month": "projection_month"}


@dataclass(frozen=True)
class PolicyBook:
    """A policy file and its basis."""

    options: ValuationOptions
    setting: Setting
    in_force: InForceFile
    assumptions: PolicyAssumptions
    summarised: bool = True  # a movement needs only the values

    @property
    def bases(self) -> dict[str, MortalityBasis]:
        """By the key that names their tables."""
        return {
            key if name is None else f"plans.{name}.{key}": basis
            for name, plan in self.assumptions.plans.items()
            for key, basis in plan.bases.items()
        }

    def improved_by(self, scales: Scales) -> Self:
        """This book with a projection's scales of improvement."""
        plans = {
            name: replace(plan, bases=with_forecast(plan.bases, scales))
            for name, plan in self.assumptions.plans.items()
        }
        return replace(self, assumptions=replace(self.assumptions, plans=plans))

    def value(self, validated: TableSet | None, diagnostics: Diagnostics) -> Valued:
        """Each policy's values, with totals and cash flows for each group."""
        in_force, rows = self.in_force, self.in_force.numbered
        lacking = []
        for among, some, second in self.assumptions.choosers(validated):
            choosing = rows.filter(_COUPLES) if second else rows
            choosing = choosing if some is None else choosing.filter(some)
            lacking.append(Choice.of(among, in_force, _LIVES[second]).lacking(choosing))
        value_part, columns = (
            partial(self.value_part, validated),
            grouping(self._choices(validated)),
        )
        valued = value_by_group(in_force, lacking, columns, value_part, self.setting, diagnostics)
        if not self.summarised:
            return valued
        outcomes, keys = [part.outcome for part in valued.parts], in_force.label_columns
        by_type, frequency = [*keys, "benefit_type"], self.options.cashflow_frequency
        flows = [
            each.cashflows(keys, frequency=frequency).rename(_TIMES, strict=False)
            for each in outcomes
        ]
        times = [name for name in _TIMES.values() if name in flows[0].columns]
        frames = {
            "valuation_totals": added(valued_totals(outcomes, by_type, "policies"), by_type),
            "valuation_cashflows": added(flows, [*keys, *times]),
        }
        return replace(valued, summaries={name: in_force.named(f) for name, f in frames.items()})

    def models(
        self, validated: TableSet | None, key: GroupKey, diagnostics: Diagnostics
    ) -> list[Any]:
        """The mortality of a part's first and second lives, for their reserves."""
        return list(self._group(validated, key, diagnostics).tables(self.assumptions.usual))

    def value_part(
        self,
        validated: TableSet | None,
        key: GroupKey,
        rows: pl.DataFrame,
        diagnostics: Diagnostics,
    ) -> PolicyValues:
        """The values of policies whose lives share their tables."""
        options = self.options
        basis = self.assumptions.of_group(self._group(validated, key, diagnostics))
        for prefix, model in zip(_LIVES, (basis.table, basis.second_table), strict=True):
            from_dates = issue_age(f"{prefix}exact_age", options.age_basis or model.age_basis)
            rows = rows.with_columns(pl.col(f"{prefix}issue_age").fill_null(from_dates))
        return value_on(rows, basis, diagnostics)

    @property
    def usual_scenarios(self) -> Sequence[Scenario]:
        """The sensitivities to give when the user names none."""
        keys: list[ProjectionKeys] = [self.options, *self.options.plans.values()]
        return usual_scenarios(
            any(each.lapses or each.anniversary_lapses for each in keys),
            any(each.expenses or each.maintenance or each.surrender_cost for each in keys),
        )

    def shocked(self, validated: Any, valued: Valued, scenario: Scenario) -> dict[str, float]:
        """Each measure's total in a scenario."""
        totals: Any = Counter()
        for part in valued.parts:
            totals.update(part.outcome._projected.shocked(scenario))
        return dict(totals)

    def capital(self, valued: Valued) -> pl.DataFrame:
        """Solvency II's life underwriting risks."""
        return capital_table(each for p in valued.parts for each in p.outcome._projected.losses())

    def carried_to(self, closing: Self, years: float) -> Self:
        """The closing book's file and date, on this basis as it should stand `years` later."""
        in_force = closing.in_force
        rows = with_plans_spelled(in_force.rows, self.options.named_plans)
        in_force = replace(in_force, rows=rows)
        held = plans_held(self.in_force.rows, in_force.rows)
        return replace(
            closing,
            setting=replace(closing.setting, max_rejected=1.0),
            in_force=in_force,
            assumptions=self.assumptions.carried(closing.assumptions, years, held),
            summarised=False,
        )

    def assuming(self, assumption: str, closing: Self) -> Self:
        """This book with one assumption from the closing book, or itself if that is the same."""
        changed = self.assumptions.assuming(assumption, closing.assumptions)
        return self if changed is self.assumptions else replace(self, assumptions=changed)

    def rolled_forward(self, validated: Any, valued: Valued, years: float) -> pl.DataFrame:
        """Each policy's expected development over some years, on this basis."""
        outcomes: list[PolicyValues] = [part.outcome for part in valued.parts]
        return pl.concat(each._projected.rolled_forward(years) for each in outcomes)

    def causes(self, closing: Self) -> pl.DataFrame:
        """The first deaths of couples, and what the closing file says of the rows left out."""
        file = closing.in_force
        unread = file.rejects.join(file.rows, on="id", how="anti")
        causes = [
            first_deaths(self.in_force.rows, file.rows),
            unread.select("id", step=pl.lit("other_experience")),
        ]
        if file.ended is not None:
            died = pl.when(keyword("value").is_in(DEATHS)).then(pl.lit("deaths"))
            ended = file.ended.filter(field="status").join(file.rows, on="id", how="anti")
            causes.append(ended.select("id", step=died.otherwise(pl.lit("other_exits"))))
        return pl.concat(causes, how="vertical_relaxed")

    def _group(
        self, validated: TableSet | None, key: GroupKey, diagnostics: Diagnostics
    ) -> PolicyGroup:
        first, second = labels_of(self._choices(validated), key).values()
        ages = self.options.age_basis or self.bases["table"].on(validated).age_basis(first)
        return PolicyGroup(first, second, validated, ages, self.options.date, diagnostics)

    def _choices(self, validated: TableSet | None) -> dict[str, Choice]:
        """The tables, scales and lapses that the first and second lives select by label."""
        found = list(self.assumptions.choosers(validated))
        return {
            prefix: Choice.of(
                [each for among, _, second in found if second == life for each in among],
                self.in_force,
                prefix,
            )
            for life, prefix in enumerate(_LIVES)
        }


def read_policy_book(options: ValuationOptions, setting: Setting) -> PolicyBook:
    """Read and check a policy file and every file of its basis."""
    assumptions, diagnostics = (
        read_policy_assumptions(options, setting),
        setting.sources.diagnostics,
    )
    first, named = assumptions.usual.bases["table"], options.named_plans
    choosers = list(assumptions.choosers(None))
    optional = [label for chooser in choosers for each in chooser.among for label in each.by]
    needed = [
        label
        for among, rows, second in choosers
        for each in among
        for label in each.by
        if rows is None and not second
    ]
    in_force = read_policies(
        InForceSource(
            options.policies,
            setting.sources,
            options.columns,
            options.date,
            labels=tuple(dict.fromkeys([*(first.by if first.tables else setting.by), *needed])),
            optional_labels=(*setting.by, *optional),
            name_of=setting.name_of,
            format=options,
        ),
        extra=[Field("plan", "text", needed=bool(named))],  # a movement's opening basis may need it
    )
    in_force = replace(in_force, rows=with_plans_spelled(in_force.rows, named))
    setting.enforce_limit(in_force)
    warn_of_unused_plans(named, in_force.rows, diagnostics)
    idle = options.without_effect()
    if options.second_table and in_force.rows.filter(_COUPLES).is_empty():
        idle["second_table"] = "no policy has a second life"
    warn_of_no_effect({setting.name_of(key): why for key, why in idle.items()}, diagnostics)
    if (in_force.rows["premium_frequency"] > 1).any():
        warn_of_spread_shock(setting.name_of("lapses"), options.lapses, diagnostics)
        for name, plan in options.plans.items():
            warn_of_spread_shock(setting.name_of(f"plans.{name}.lapses"), plan.lapses, diagnostics)
    return PolicyBook(options, setting, in_force, assumptions)
