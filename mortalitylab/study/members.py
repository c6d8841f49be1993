"""Valuing a pension scheme's member file, for a study or for the `pension` command."""

from dataclasses import dataclass, replace
from typing import Any, Self

import polars as pl
from pydantic import model_validator

from mortalitylab.ingest.curves import InterestBasis, read_interest
from mortalitylab.ingest.fields import Field
from mortalitylab.ingest.files import InputFile
from mortalitylab.ingest.holdings import Holdings, HoldingsFile, read_members
from mortalitylab.ingest.labels import ByColumns, GroupKey
from mortalitylab.ingest.scales import Scales
from mortalitylab.ingest.scheme_basis import (
    ServiceRates,
    read_salary_scale,
    read_service_tables,
)
from mortalitylab.ingest.tables import TableSet
from mortalitylab.mortality.generational import GenerationalTable
from mortalitylab.options import Interest, TableChoice
from mortalitylab.study.books import (
    BasisOptions,
    Setting,
    Valued,
    Valuer,
    added,
    lacking_a_table,
    value_by_group,
    warn_of_basis,
)
from mortalitylab.valuation.pensions.defined_benefit import (
    OPTIONAL_COLUMNS,
    value_members,
)
from mortalitylab.valuation.pensions.members import MemberValues
from mortalitylab.valuation.pensions.rules import Age, ByNumber, PensionRules, Share
from mortalitylab.valuation.states.decrements import Decrements
from mortalitylab.valuation.states.intensities import Instant

_TABLE_KEYS = ("table", "pre_retirement_table", "ill_health_table", "spouse_table")
_SCALE_KEYS = ("improvement", "spouse_improvement")
FILE_KEYS = (*_TABLE_KEYS, *_SCALE_KEYS, "service_table", "salary_scale")


class PensionOptions(BasisOptions, PensionRules):
    """The [pension] section."""

    members: str
    service_table: str | None = None
    service_rates: ServiceRates | None = None
    exact_retirements: dict[Age, Share] | None = None
    salary_scale: str | ByNumber | None = None  # type: ignore[assignment]
    pre_retirement_table: TableChoice | None = None
    ill_health_table: TableChoice | None = None
    spouse_table: TableChoice | None = None
    spouse_improvement: Interest | dict[str, Interest] | None = None

    @model_validator(mode="after")
    def _check_basis(self) -> Self:
        if (self.service_table is None) != (self.service_rates is None):
            raise ValueError(
                "service_table goes with service_rates, which says what its columns hold: "
                "'dependent' or 'independent' rates, or each cause's 'force'"
            )
        if max(self.exact_retirements or [0]) > self.last_age:
            raise ValueError("exact_retirements runs past retirement_age: set latest_retirement")
        if self.improvement is None and self.spouse_improvement is not None:
            raise ValueError("spouse_improvement goes with improvement")
        return self


@dataclass(frozen=True)
class MemberBook:
    """A member file and its basis. `sets` holds the tables by the key that names them."""

    options: PensionOptions
    setting: Setting
    holdings: Holdings
    sets: dict[str, ByColumns[Any]]
    interest: InterestBasis
    rules: dict[str, Any]
    other_files: list[InputFile]

    @property
    def files(self) -> list[InputFile]:
        """Every file read."""
        in_sets = [file for each in self.sets.values() for file in each.files]
        return [*self.holdings.files, *in_sets, *self.interest.files, *self.other_files]

    def improved_by(self, scales: Scales) -> Self:
        """With other scales of improvement."""
        return replace(self, sets={**self.sets, "improvement": scales})

    def value(self, validated: TableSet | None) -> Valued:
        """Each member's values, with totals, cash flows and sensitivities for each group."""
        holdings = self.holdings
        sets, columns = self._choices(validated)
        for name, each in sets.items():
            problems = lacking_a_table(holdings.numbered, columns[name], each)
            holdings = holdings.rejecting(problems.with_columns(field=pl.lit(", ".join(each.by))))
        valued, outcomes = value_by_group(holdings, *self.valuer(validated), self.setting)
        return replace(valued, summaries=_summaries(holdings, outcomes))

    def _choices(self, validated: TableSet | None) -> tuple[dict[str, Any], dict[str, list[str]]]:
        """Each set of tables or scales, and the columns that choose among it."""
        sets: dict[str, Any] = {"table": validated, **self.sets}
        assert sets["table"] is not None  # a study with neither is refused when it is read
        return sets, {name: list(map(self.holdings.column_of, sets[name].by)) for name in sets}

    def valuer(self, validated: TableSet | None) -> Valuer[MemberValues]:
        """What values the members who share their tables."""
        plan, holdings = self.options, self.holdings
        sets, columns = self._choices(validated)
        grouping = list(dict.fromkeys(column for own in columns.values() for column in own))

        def value_group(key: GroupKey, rows: pl.DataFrame) -> MemberValues:
            labels = dict(zip(grouping, key, strict=True))
            tables = {
                name: each.tables[tuple(map(labels.get, columns[name]))]
                for name, each in sets.items()
            }
            dated = plan.date is not None and rows["birth_date"].is_not_null().any()
            for name in filter(tables.get, _TABLE_KEYS):
                warn_of_basis(holdings.name, "exact" if dated else plan.age_basis, tables[name])
            if "improvement" in tables:
                tables = _improved(tables, plan)
            if plan.exact_retirements:
                extra = {"retirement": Instant(plan.exact_retirements)}
                others = tables.get("service_table")
                tables["service_table"] = others.with_extra(extra) if others else Decrements(extra)
            return value_members(rows, interest=self.interest.interest, **tables, **self.rules)

        return Valuer(grouping, value_group)


def read_member_book(options: PensionOptions, setting: Setting) -> MemberBook:
    """Read and check a member file and every file of its basis."""
    folder, by = setting.folder, setting.by
    sets: dict[str, ByColumns[Any]] = {
        name: tables for name in _TABLE_KEYS if (tables := options.tables(setting, name))
    }
    if options.service_table and options.service_rates:
        sets["service_table"] = read_service_tables(
            options.service_table, folder, by, options.service_rates
        )
    for name in _SCALE_KEYS:
        if scales := options.scales(setting, name):
            sets[name] = scales
    rules = {name: getattr(options, name) for name in PensionRules.model_fields}
    files: list[InputFile] = []
    if isinstance(options.salary_scale, str):
        rules["salary_scale"], files = read_salary_scale(options.salary_scale, folder)
    choosing = [label for each in sets.values() for label in each.by]
    holdings = read_members(
        HoldingsFile(
            options.members,
            folder,
            options.columns,
            options.date,
            labels=tuple(dict.fromkeys(choosing)) if options.table else by,
            optional_labels=by,
            name_of=setting.name_of,
            format=options,
        ),
        extra=_further_columns(options),
    )
    holdings.enforce_limit(setting.max_rejected, setting.name_of("max_rejected"))
    interest = read_interest(options.interest, folder)
    return MemberBook(options, setting, holdings, sets, interest, rules, files)


def _improved(tables: dict[str, Any], options: PensionOptions) -> dict[str, Any]:
    """The tables, with each one of mortality made generational by the scales among them."""
    assert options.date is not None
    tables = {"spouse_table": tables["table"], **tables}
    own = tables.pop("improvement")
    scales = {"spouse_table": tables.pop("spouse_improvement", own)}
    for name in filter(tables.get, _TABLE_KEYS):
        tables[name] = GenerationalTable(
            tables[name], scales.get(name, own), year=options.date, base_year=options.base_year
        )
    return tables


def _further_columns(options: PensionOptions) -> list[Field]:
    """Only those that the scheme uses, so that a stray column of the same name does no harm."""
    spouses = options.spouse_fraction > 0
    used = (options.pay == "career_average", True, spouses, spouses)
    return [Field(name, "number") for name, use in zip(OPTIONAL_COLUMNS, used, strict=True) if use]


def _summaries(holdings: Holdings, outcomes: list[MemberValues]) -> dict[str, pl.DataFrame]:
    labels, liability = holdings.label_columns, pl.col("liability")
    # Members left out are counted once, in the rejects, with those that never got this far.
    totals = [
        each.totals([*labels, "status"])
        .with_columns(
            pl.col("members") - pl.col("not_valued"),
            pl.col("liability_duration").fill_null(0) * liability,
        )
        .filter(pl.col("members") > 0)
        .drop("not_valued")
        for each in outcomes
    ]
    duration = (
        pl.when(liability != 0)
        .then(pl.col("liability_duration") / liability)
        .alias("liability_duration")
    )
    flows = [each.cashflows(labels).rename({"year": "projection_year"}) for each in outcomes]
    changes = [each.sensitivities(labels) for each in outcomes]
    frames = {
        "pension_totals": added(totals, [*labels, "status"]).with_columns(duration),
        "pension_cashflows": added(flows, [*labels, "projection_year"]),
        "pension_sensitivities": added(changes, [*labels, "assumption"]),
    }
    return {name: holdings.named(frame) for name, frame in frames.items()}
