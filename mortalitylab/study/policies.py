"""Valuing a policy file, for a study or for the `value` command."""

from dataclasses import dataclass, fields, replace
from typing import Annotated

import polars as pl
from pydantic import BeforeValidator

from mortalitylab.ingest.curves import InterestBasis, read_interest
from mortalitylab.ingest.files import InputFile
from mortalitylab.ingest.holdings import Holdings, HoldingsFile, read_policies
from mortalitylab.ingest.tables import GroupKey, Table, TableSet, read_tables
from mortalitylab.options import Interest, TableChoice, refuse_unknown_keys
from mortalitylab.study.books import (
    BasisOptions,
    Setting,
    Valued,
    lacking_a_table,
    value_by_group,
    warn_of_basis,
)
from mortalitylab.valuation.expenses import Expenses
from mortalitylab.valuation.portfolio import PolicyValues, value_policies

_ExpenseKeys = BeforeValidator(
    lambda given: refuse_unknown_keys(given, [field.name for field in fields(Expenses)])
)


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
    holdings: Holdings
    tables: TableSet | None
    second_tables: TableSet | None
    interest: InterestBasis
    issue_interest: InterestBasis | None

    @property
    def files(self) -> list[InputFile]:
        """Every file read."""
        parts = (self.holdings, self.tables, self.second_tables, self.interest, self.issue_interest)
        return [file for part in parts if part for file in part.files]

    def value(self, validated: TableSet | None) -> Valued:
        """Each policy's values, with totals and cash flows for each group."""
        tables = self.tables or validated
        assert tables is not None  # a study with neither is refused when it is read
        second_tables, holdings = self.second_tables or tables, self.holdings
        first = [holdings.column_of(label) for label in tables.by]
        second = [f"second_{holdings.column_of(label)}" for label in second_tables.by]
        couples = holdings.numbered.filter(
            pl.col("second_issue_age").is_not_null() | pl.col("second_exact_age").is_not_null()
        )
        problems = [
            lacking_a_table(rows, columns, each).with_columns(
                field=pl.lit(", ".join(prefix + label for label in each.by))
            )
            for rows, columns, each, prefix in (
                (holdings.numbered, first, tables, ""),
                (couples, second, second_tables, "second_"),
            )
        ]
        holdings = holdings.rejecting(pl.concat(problems).unique("row", keep="first"))

        def value_group(key: GroupKey, rows: pl.DataFrame) -> PolicyValues:
            table = tables.tables[key[: len(first)]]
            other = second_tables.tables.get(key[len(first) :], table)
            return value_policies(
                rows.with_columns(
                    pl.col("issue_age").fill_null(self._age(table, "exact_age")),
                    pl.col("second_issue_age").fill_null(self._age(other, "second_exact_age")),
                ),
                table,
                self.interest.interest,
                expenses=self.options.expenses,
                second_table=other,
                issue_interest=self.issue_interest.interest if self.issue_interest else None,
            )

        valued, outcomes = value_by_group(holdings, first + second, value_group, self.setting)
        return replace(valued, summaries=_summaries(holdings, outcomes))

    def _age(self, table: Table, exact_age: str) -> pl.Expr:
        """The issue age that dates give, on the basis asked for or else the table's."""
        warn_of_basis(self.holdings.name, self.options.age_basis, table)
        exact = pl.col(exact_age)
        on_basis = {"last": exact.floor(), "nearest": (exact + 0.5).floor()}
        return on_basis.get(self.options.age_basis or table.age_basis or "exact", exact)


def read_policy_book(options: ValuationOptions, setting: Setting) -> PolicyBook:
    """Read and check a policy file and every file of its basis."""
    tables, second_tables = (
        read_tables(choice, setting.folder, setting.by) if choice else None
        for choice in (options.table, options.second_table)
    )
    holdings = read_policies(
        HoldingsFile(
            options.policies,
            setting.folder,
            options.columns,
            options.date,
            labels=tables.by if tables else setting.by,
            optional_labels=setting.by + (second_tables.by if second_tables else ()),
            name_of=setting.name_of,
            format=options,
        )
    )
    holdings.enforce_limit(setting.max_rejected, setting.name_of("max_rejected"))
    at_issue = options.issue_interest
    return PolicyBook(
        options,
        setting,
        holdings,
        tables,
        second_tables,
        read_interest(options.interest, setting.folder),
        None if at_issue is None else read_interest(at_issue, setting.folder),
    )


def _summaries(holdings: Holdings, outcomes: list[PolicyValues]) -> dict[str, pl.DataFrame]:
    labels = holdings.label_columns
    # Policies left out are counted once, in the rejects, with those that never got this far.
    totals = [
        each.totals([*labels, "benefit_type"])
        .with_columns(pl.col("policies") - pl.col("not_valued"))
        .filter(pl.col("policies") > 0)
        .drop("not_valued")
        for each in outcomes
    ]
    flows = [each.cashflows(labels).rename({"year": "projection_year"}) for each in outcomes]
    return {
        "valuation_totals": holdings.named(_added(totals, [*labels, "benefit_type"])),
        "valuation_cashflows": holdings.named(_added(flows, [*labels, "projection_year"])),
    }


def _added(frames: list[pl.DataFrame], keys: list[str]) -> pl.DataFrame:
    """Sums by key. One that would leave out a null is null."""
    each = pl.exclude(keys)
    return (
        pl.concat(frames).group_by(keys).agg(pl.when(~each.has_nulls()).then(each.sum())).sort(keys)
    )
