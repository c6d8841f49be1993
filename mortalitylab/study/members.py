"""Valuing a pension scheme's member file."""

from dataclasses import dataclass

import polars as pl
from pydantic import Field

from mortalitylab.ingest.curves import InterestBasis, read_interest
from mortalitylab.ingest.files import InputFile
from mortalitylab.ingest.holdings import Holdings, HoldingsFile, read_members
from mortalitylab.ingest.tables import GroupKey, TableSet, read_tables
from mortalitylab.options import Rate
from mortalitylab.study.books import (
    BasisOptions,
    Setting,
    Valued,
    lacking_a_table,
    value_by_group,
    warn_of_basis,
)
from mortalitylab.valuation.pensions import MemberValues, value_members
from mortalitylab.valuation.scheme_rules import FundingMethod


class PensionOptions(BasisOptions):
    """The [pension] section."""

    members: str
    accrual: float = Field(gt=0, lt=1)
    retirement_age: float = Field(gt=0, lt=120)
    salary_growth: Rate = 0.0
    increases: Rate = 0.0
    method: FundingMethod = "projected_unit"


@dataclass(frozen=True)
class MemberBook:
    """A member file and its basis."""

    options: PensionOptions
    setting: Setting
    holdings: Holdings
    tables: TableSet | None
    interest: InterestBasis

    @property
    def files(self) -> list[InputFile]:
        """Every file read."""
        parts = (self.holdings, self.tables, self.interest)
        return [file for part in parts if part for file in part.files]

    def value(self, validated: TableSet | None) -> Valued:
        """Each member's liability and normal cost."""
        tables, plan = self.tables or validated, self.options
        assert tables is not None  # a study with neither is refused when it is read
        columns = [self.holdings.column_of(label) for label in tables.by]
        problems = lacking_a_table(self.holdings.numbered, columns, tables)
        holdings = self.holdings.rejecting(
            problems.with_columns(field=pl.lit(", ".join(tables.by)))
        )

        def value_group(key: GroupKey, rows: pl.DataFrame) -> MemberValues:
            dated = plan.date is not None and rows["birth_date"].is_not_null().any()
            ages = "exact" if dated else plan.age_basis
            warn_of_basis(holdings.name, ages, tables.tables[key])
            return value_members(
                rows,
                tables.tables[key],
                self.interest.interest,
                accrual=plan.accrual,
                retirement_age=plan.retirement_age,
                salary_growth=plan.salary_growth,
                increases=plan.increases,
                method=plan.method,
            )

        return value_by_group(holdings, columns, value_group, self.setting)[0]


def read_member_book(options: PensionOptions, setting: Setting) -> MemberBook:
    """Read and check a member file and every file of its basis."""
    tables = read_tables(options.table, setting.folder, setting.by) if options.table else None
    holdings = read_members(
        HoldingsFile(
            options.members,
            setting.folder,
            options.columns,
            options.date,
            labels=tables.by if tables else setting.by,
            optional_labels=setting.by,
            name_of=setting.name_of,
        )
    )
    holdings.enforce_limit(setting.max_rejected, setting.name_of("max_rejected"))
    interest = read_interest(options.interest, setting.folder)
    return MemberBook(options, setting, holdings, tables, interest)
