"""Valuing a policy file, for a study or for the `value` command."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, Any, Self

import polars as pl
from pydantic import BeforeValidator

from mortalitylab.diagnostics import Diagnostics
from mortalitylab.groups import GroupKey
from mortalitylab.ingest.records.in_force import InForceFile, InForceSource, read_policies
from mortalitylab.ingest.tables.improvement import Scales
from mortalitylab.ingest.tables.interest import read_interest
from mortalitylab.ingest.tables.read import TableSet
from mortalitylab.options import Interest, TableChoice, checked_keywords
from mortalitylab.portfolios.basis import MortalityBasis, sharing_base_year
from mortalitylab.portfolios.books import (
    BasisOptions,
    Setting,
    Valued,
    added,
    issue_age,
    summed_flows,
    value_by_group,
    valued_totals,
    with_forecast,
)
from mortalitylab.portfolios.choices import Choice, grouping, labels_of
from mortalitylab.valuation.expenses import Expenses
from mortalitylab.valuation.interest import Curve
from mortalitylab.valuation.policy_values import PolicyValues, value_policies

_SECOND = "second_"
_LIVES = ("", _SECOND)  # what comes before the names of each life's columns

_ExpenseKeys = BeforeValidator(lambda given: checked_keywords(Expenses, given))


class ValuationOptions(BasisOptions):
    """The [valuation] section."""

    policies: str
    second_table: TableChoice | None = None
    issue_interest: Interest | None = None
    expenses: Annotated[Expenses, _ExpenseKeys] | None = None


@dataclass(frozen=True)
class PolicyBook:
    """A policy file and its basis."""

    options: ValuationOptions
    setting: Setting
    in_force: InForceFile
    bases: dict[str, MortalityBasis]  # `table` and `second_table`
    interest: float | Curve
    issue_interest: float | Curve | None

    def improved_by(self, scales: Scales) -> Self:
        """With other scales of improvement."""
        return replace(self, bases=with_forecast(self.bases, scales))

    def value(self, validated: TableSet | None, diagnostics: Diagnostics) -> Valued:
        """Each policy's values, with totals and cash flows for each group."""
        in_force, choices, rows = self.in_force, self._choices(validated), self.in_force.numbered
        couples = rows.filter(pl.coalesce("second_issue_age", "second_exact_age").is_not_null())
        lacking = [
            each.lacking(couples if name.startswith(_SECOND) else rows)
            for name, each in choices.items()
        ]
        value_part = partial(self.value_part, validated)
        valued = value_by_group(
            in_force, lacking, grouping(choices), value_part, self.setting, diagnostics
        )
        outcomes, keys = [part.outcome for part in valued.parts], in_force.label_columns
        by_type = [*keys, "benefit_type"]
        frames = {
            "valuation_totals": added(valued_totals(outcomes, by_type, "policies"), by_type),
            "valuation_cashflows": summed_flows(outcomes, keys),
        }
        return replace(valued, summaries={name: in_force.named(f) for name, f in frames.items()})

    def models(
        self, validated: TableSet | None, key: GroupKey, diagnostics: Diagnostics
    ) -> list[Any]:
        """The mortality of a part's first and second lives."""
        labels = labels_of(self._choices(validated), key)
        first, second = (basis.on(validated) for basis in self.bases.values())
        own, other = labels.values()
        ages, date = self.options.age_basis or first.age_basis(own), self.options.date
        model = first.model(own, ages, date, diagnostics)
        # A group of single lives chooses no second table.
        is_single = any(each.find(each.key_of(other)) is None for each in second.choosers)
        if is_single or (other == own and not self.options.second_table):
            return [model, model]
        return [model, second.model(other, ages, date, diagnostics)]

    def value_part(
        self,
        validated: TableSet | None,
        key: GroupKey,
        rows: pl.DataFrame,
        diagnostics: Diagnostics,
    ) -> PolicyValues:
        """The values of policies whose lives share their tables."""
        options, models = self.options, self.models(validated, key, diagnostics)
        for prefix, model in zip(_LIVES, models, strict=True):
            from_dates = issue_age(f"{prefix}exact_age", options.age_basis or model.age_basis)
            rows = rows.with_columns(pl.col(f"{prefix}issue_age").fill_null(from_dates))
        return value_policies(
            rows,
            models[0],
            self.interest,
            expenses=options.expenses,
            second_table=models[1],
            issue_interest=self.issue_interest,
            _diagnostics=diagnostics,
        )

    def _choices(self, validated: TableSet | None) -> dict[str, Choice]:
        """What each life chooses from."""
        return {
            name: Choice.of(basis.on(validated).choosers, self.in_force, prefix)
            for prefix, (name, basis) in zip(_LIVES, self.bases.items(), strict=True)
        }


def read_policy_book(options: ValuationOptions, setting: Setting) -> PolicyBook:
    """Read and check a policy file and every file of its basis."""
    first = options.basis(setting)
    second = options.basis(setting, "second_table") if options.second_table else first
    in_force = read_policies(
        InForceSource(
            options.policies,
            setting.sources,
            options.columns,
            options.date,
            labels=first.by if first.tables else setting.by,
            optional_labels=setting.by + second.by,
            name_of=setting.name_of,
            format=options,
        )
    )
    setting.enforce_limit(in_force)
    at_issue = options.issue_interest
    return PolicyBook(
        options,
        setting,
        in_force,
        sharing_base_year({"table": first, "second_table": second}),
        read_interest(options.interest, setting.sources),
        None if at_issue is None else read_interest(at_issue, setting.sources),
    )
