"""Valuing a pension scheme's member file, for a study or for the `pension` command."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import polars as pl
from pydantic import model_validator

from mortalitylab.diagnostics import Diagnostics
from mortalitylab.groups import ByColumns, GroupKey
from mortalitylab.ingest.parsing.fields import Field
from mortalitylab.ingest.records.in_force import InForceFile, InForceSource, read_members
from mortalitylab.ingest.tables.improvement import Scales
from mortalitylab.ingest.tables.interest import read_interest
from mortalitylab.ingest.tables.read import TableSet
from mortalitylab.ingest.tables.service_tables import (
    ServiceRates,
    read_salary_scale,
    read_service_tables,
)
from mortalitylab.options import ScaleChoice, TableChoice
from mortalitylab.portfolios.basis import MortalityBasis, sharing_base_year
from mortalitylab.portfolios.books import (
    BasisOptions,
    Setting,
    Valued,
    added,
    summed_flows,
    value_by_group,
    valued_totals,
    with_forecast,
)
from mortalitylab.portfolios.choices import Choice, grouping, labels_of
from mortalitylab.valuation.interest import Curve
from mortalitylab.valuation.pensions.defined_benefit import (
    OPTIONAL_COLUMNS,
    value_members,
)
from mortalitylab.valuation.pensions.members import MemberValues
from mortalitylab.valuation.pensions.membership import TABLE_NAMES
from mortalitylab.valuation.pensions.rules import Age, ByNumber, PensionRules, Share
from mortalitylab.valuation.states.decrements import Decrements
from mortalitylab.valuation.states.intensities import Instant

_DATED = "_dated"  # ends the key of a part whose ages come from dates of birth
_SCALE_KEYS = ("improvement", "spouse_improvement")
FILE_KEYS = (*TABLE_NAMES, *_SCALE_KEYS, "service_table", "salary_scale")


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
    spouse_improvement: ScaleChoice | None = None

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
    """A member file and its basis. `bases` is by those of TABLE_NAMES that are in use."""

    options: PensionOptions
    setting: Setting
    in_force: InForceFile
    bases: dict[str, MortalityBasis]
    service_tables: ByColumns[Any] | None
    interest: float | Curve
    rules: dict[str, Any]

    def improved_by(self, scales: Scales) -> Self:
        """With other scales of improvement."""
        return replace(self, bases=with_forecast(self.bases, scales))

    def value(self, validated: TableSet | None, diagnostics: Diagnostics) -> Valued:
        """Each member's values, with totals, cash flows and sensitivities for each group."""
        in_force, choices = self.in_force, self._choices(validated)
        lacking = [each.lacking(in_force.numbered) for each in choices.values()]
        value_part = partial(self.value_part, validated)
        # A birth date gives an exact age, whatever basis the file's other ages are on.
        is_dated = pl.col("birth_date").is_not_null() & (self.options.date is not None)
        marked = in_force.rows.with_columns(pl.when(is_dated).then(pl.lit(_DATED)).alias(_DATED))
        valued = value_by_group(
            replace(in_force, rows=marked),
            lacking,
            [*grouping(choices), _DATED],
            value_part,
            self.setting,
            diagnostics,
        )
        return replace(valued, summaries=_summaries(in_force, [p.outcome for p in valued.parts]))

    def models(
        self, validated: TableSet | None, key: GroupKey, diagnostics: Diagnostics
    ) -> list[Any]:
        """A part's mortality, in the order of TABLE_NAMES; None where `table` serves."""
        labels = labels_of(self._choices(validated), key[:-1])
        bases = {name: basis.on(validated) for name, basis in self.bases.items()}
        stated = self.options.age_basis or bases["table"].age_basis(labels["table"])
        ages = "exact" if key[-1] == _DATED else stated
        return [
            bases[name].model(labels[name], ages, self.options.date, diagnostics)
            if name in bases
            else None
            for name in TABLE_NAMES
        ]

    def value_part(
        self,
        validated: TableSet | None,
        key: GroupKey,
        rows: pl.DataFrame,
        diagnostics: Diagnostics,
    ) -> MemberValues:
        """The values of members who share their tables."""
        plan, models = self.options, self.models(validated, key, diagnostics)
        labels = labels_of(self._choices(validated), key[:-1]).get("service_table", {})
        tables = self.service_tables
        exits = tables.for_group(labels, "service_table") if tables else None
        if plan.exact_retirements:
            extra = {"retirement": Instant(plan.exact_retirements)}
            exits = exits.with_extra(extra) if exits else Decrements(extra)
        keywords = dict(zip(TABLE_NAMES, models, strict=True)) | self.rules
        return value_members(
            rows, interest=self.interest, service_table=exits, _diagnostics=diagnostics, **keywords
        )

    def _choices(self, validated: TableSet | None) -> dict[str, Choice]:
        among = {name: basis.on(validated).choosers for name, basis in self.bases.items()}
        if self.service_tables:
            among["service_table"] = [self.service_tables]
        return {name: Choice.of(each, self.in_force) for name, each in among.items()}


def read_member_book(options: PensionOptions, setting: Setting) -> MemberBook:
    """Read and check a member file and every file of its basis."""
    sources, by = setting.sources, setting.by
    bases, service_tables = _read_bases(options, setting), None
    if options.service_table and options.service_rates:
        service_tables = read_service_tables(
            options.service_table, sources, by, options.service_rates
        )
    rules = {name: getattr(options, name) for name in PensionRules.model_fields}
    if isinstance(options.salary_scale, str):
        rules["salary_scale"] = read_salary_scale(options.salary_scale, sources)
    choosing = [label for each in (*bases.values(), service_tables) if each for label in each.by]
    in_force = read_members(
        InForceSource(
            options.members,
            sources,
            options.columns,
            options.date,
            labels=tuple(dict.fromkeys(choosing)) if options.table else by,
            optional_labels=by,
            name_of=setting.name_of,
            format=options,
        ),
        extra=_further_columns(options),
    )
    setting.enforce_limit(in_force)
    interest = read_interest(options.interest, sources)
    return MemberBook(options, setting, in_force, bases, service_tables, interest, rules)


def _read_bases(options: PensionOptions, setting: Setting) -> dict[str, MortalityBasis]:
    bases = {
        name: options.basis(setting, name)
        for name in TABLE_NAMES
        if name == "table" or getattr(options, name)
    }
    if options.spouse_improvement is not None:
        key = "spouse_table" if options.spouse_table else "table"
        bases["spouse_table"] = options.basis(setting, key, "spouse_improvement")
    if working := bases.get("pre_retirement_table"):
        bases["pre_retirement_table"] = replace(working, used_until=options.last_age - 1)
    return sharing_base_year(bases)


def _further_columns(options: PensionOptions) -> list[Field]:
    """Only those that the scheme uses, so that a stray column of the same name does no harm."""
    spouses = options.spouse_fraction > 0
    used = (options.pay == "career_average", True, spouses, spouses)
    return [Field(name, "number") for name, use in zip(OPTIONAL_COLUMNS, used, strict=True) if use]


def _summaries(in_force: InForceFile, outcomes: list[MemberValues]) -> dict[str, pl.DataFrame]:
    labels, liability = in_force.label_columns, pl.col("liability")
    by_status, duration = [*labels, "status"], pl.col("liability_duration")
    # Durations add up only when weighted by their liabilities.
    totals = [
        each.with_columns(duration.fill_null(0) * liability)
        for each in valued_totals(outcomes, by_status, "members")
    ]
    mean = pl.when(liability != 0).then(duration / liability)
    changes = [each.sensitivities(labels) for each in outcomes]
    frames = {
        "pension_totals": added(totals, by_status).with_columns(mean),
        "pension_cashflows": summed_flows(outcomes, labels),
        "pension_sensitivities": added(changes, [*labels, "assumption"]),
    }
    return {name: in_force.named(frame) for name, frame in frames.items()}
