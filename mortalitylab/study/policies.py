"""Valuing a policy file, for a study or for the `value` command."""

from dataclasses import dataclass, fields, replace
from typing import Annotated, Any, Self

import polars as pl
from pydantic import BeforeValidator

from mortalitylab.ingest.curves import InterestBasis, read_interest
from mortalitylab.ingest.files import InputFile
from mortalitylab.ingest.holdings import Holdings, HoldingsFile, read_policies
from mortalitylab.ingest.labels import ByColumns, GroupKey
from mortalitylab.ingest.scales import Scales
from mortalitylab.ingest.tables import TableSet
from mortalitylab.mortality.generational import GenerationalTable
from mortalitylab.options import Interest, TableChoice, refuse_unknown_keys
from mortalitylab.study.books import (
    BasisOptions,
    Setting,
    Valued,
    Valuer,
    added,
    issue_age,
    lacking_a_table,
    value_by_group,
    warn_of_basis,
)
from mortalitylab.valuation.expenses import Expenses
from mortalitylab.valuation.portfolio import PolicyValues, value_policies

_LIVES = ("", "second_")  # what comes before the names of each life's columns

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
    scales: Scales | None
    interest: InterestBasis
    issue_interest: InterestBasis | None

    @property
    def files(self) -> list[InputFile]:
        """Every file read."""
        tables = (self.tables, self.second_tables, self.scales)
        parts = (self.holdings, *tables, self.interest, self.issue_interest)
        return [file for part in parts if part for file in part.files]

    def improved_by(self, scales: Scales) -> Self:
        """With other scales of improvement."""
        return replace(self, scales=scales)

    def value(self, validated: TableSet | None) -> Valued:
        """Each policy's values, with totals and cash flows for each group."""
        rows = self.holdings.numbered
        couples = rows.filter(
            pl.col("second_issue_age").is_not_null() | pl.col("second_exact_age").is_not_null()
        )
        problems = [
            lacking_a_table(couples if prefix else rows, columns, each).with_columns(
                field=pl.lit(", ".join(prefix + label for label in each.by))
            )
            for (prefix, _), (each, columns) in self._choices(validated).items()
        ]
        holdings = self.holdings.rejecting(pl.concat(problems).unique("row", keep="first"))
        valued, outcomes = value_by_group(holdings, *self.valuer(validated), self.setting)
        return replace(valued, summaries=_summaries(holdings, outcomes))

    def valuer(self, validated: TableSet | None) -> Valuer[PolicyValues]:
        """What values the policies whose lives share their tables."""
        choices, options = self._choices(validated), self.options
        grouping = list(dict.fromkeys(name for _, columns in choices.values() for name in columns))

        def value_group(key: GroupKey, rows: pl.DataFrame) -> PolicyValues:
            labels = dict(zip(grouping, key, strict=True))
            chosen = {
                choice: each.tables.get(tuple(labels[name] for name in columns))
                for choice, (each, columns) in choices.items()
            }
            models, ages = [], []
            for prefix in _LIVES:
                # A group of single lives chooses no second table.
                table, scale = (
                    chosen.get((prefix, what)) or chosen.get(("", what))
                    for what in ("table", "scale")
                )
                assert table is not None
                warn_of_basis(self.holdings.name, options.age_basis, table)
                from_dates = issue_age(f"{prefix}exact_age", options.age_basis or table.age_basis)
                ages.append(pl.col(f"{prefix}issue_age").fill_null(from_dates))
                if scale and options.date:
                    table = GenerationalTable(
                        table, scale, year=options.date, base_year=options.base_year
                    )
                models.append(table)
            return value_policies(
                rows.with_columns(ages),
                models[0],
                self.interest.interest,
                expenses=options.expenses,
                second_table=models[1],
                issue_interest=self.issue_interest.interest if self.issue_interest else None,
            )

        return Valuer(grouping, value_group)

    def _choices(
        self, validated: TableSet | None
    ) -> dict[tuple[str, str], tuple[ByColumns[Any], list[str]]]:
        """For each life, its tables and any scales, with the columns that choose among them."""
        tables = self.tables or validated
        assert tables is not None  # a study with neither is refused when it is read
        sets: dict[tuple[str, str], ByColumns[Any]] = {
            ("", "table"): tables,
            ("second_", "table"): self.second_tables or tables,
        }
        if self.scales:
            sets |= {(prefix, "scale"): self.scales for prefix in _LIVES}
        return {
            (prefix, what): (each, [prefix + self.holdings.column_of(label) for label in each.by])
            for (prefix, what), each in sets.items()
        }


def read_policy_book(options: ValuationOptions, setting: Setting) -> PolicyBook:
    """Read and check a policy file and every file of its basis."""
    tables, second_tables = options.tables(setting), options.tables(setting, "second_table")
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
        options.scales(setting),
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
        "valuation_totals": holdings.named(added(totals, [*labels, "benefit_type"])),
        "valuation_cashflows": holdings.named(added(flows, [*labels, "projection_year"])),
    }
