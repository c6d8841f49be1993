"""Valuing a pension scheme's member file, for a study or for the `pension` command."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import polars as pl

from mortalitylab.diagnostics import Diagnostics
from mortalitylab.errors import InputError
from mortalitylab.groups import ByColumns, GroupKey, folded
from mortalitylab.ingest.records.in_force import InForceFile, InForceSource
from mortalitylab.ingest.records.member_file import read_members
from mortalitylab.ingest.tables.improvement import Scales
from mortalitylab.ingest.tables.interest import read_interest
from mortalitylab.ingest.tables.read import TableSet
from mortalitylab.ingest.tables.service_tables import read_salary_scale, read_service_tables
from mortalitylab.options import suggest
from mortalitylab.portfolios import member_movement
from mortalitylab.portfolios.basis import MortalityBasis, sharing_base_year
from mortalitylab.portfolios.books import Setting, Valued, value_by_group, with_forecast
from mortalitylab.portfolios.choices import Choice, grouping, labels_of
from mortalitylab.portfolios.member_options import SERVICE_KEYS, PensionOptions, tell_of_idle_keys
from mortalitylab.portfolios.member_results import on_demand, summaries
from mortalitylab.portfolios.member_words import basis_in_words
from mortalitylab.valuation.interest import Curve
from mortalitylab.valuation.pensions.defined_benefit import value_members
from mortalitylab.valuation.pensions.members import MemberValues
from mortalitylab.valuation.pensions.membership import TABLE_NAMES
from mortalitylab.valuation.pensions.rules import FromColumn, Segments
from mortalitylab.valuation.pensions.tranches import SchemeRules
from mortalitylab.valuation.scenarios import Scenario, carried, scaled
from mortalitylab.valuation.states.decrements import Decrements
from mortalitylab.valuation.states.intensities import Instant
from mortalitylab.warehouse.declaration import free_name

# A part's key ends with whether its ages come from dates of birth, and its members' own multiple.
DATED, _MULTIPLE = "_dated", "_multiple"
_SPOUSE = "spouse_"


@dataclass(frozen=True)
class MemberBook:
    """A member file and its basis. `bases` is by those of TABLE_NAMES that are in use."""

    options: PensionOptions
    setting: Setting
    in_force: InForceFile
    bases: dict[str, MortalityBasis]
    service_tables: ByColumns[Any] | None
    interest: float | Curve
    inflation: float | Curve | None
    rules: dict[str, Any]

    def improved_by(self, scales: Scales) -> Self:
        """This book with a projection's scales of improvement."""
        return replace(self, bases=with_forecast(self.bases, scales))

    def value(self, validated: TableSet | None, diagnostics: Diagnostics) -> Valued:
        """Each member's values, with totals, cash flows and sensitivities for each group."""
        choices, in_force = self._choices(validated), self._marked()
        lacking = [each.lacking(in_force.numbered) for each in choices.values()]
        lacking.append(self._bad_multiples(in_force.numbered))
        value_part = partial(self.value_part, validated)
        keys = [*grouping(choices), DATED, _MULTIPLE]
        valued = value_by_group(in_force, lacking, keys, value_part, self.setting, diagnostics)
        projections = pl.concat(part.outcome.projections for part in valued.parts)
        projections = valued.values.select("id").join(
            projections, "id", "left", maintain_order="left"
        )
        values = valued.values.hstack(self._named(projections).drop("id").get_columns())

        def summarise() -> dict[str, pl.DataFrame]:
            frames = summaries(self.options, in_force, valued.parts)
            words = self.in_words(validated)
            whole = {"pension_funding": frames.pop("pension_funding"), "pension_basis": words}
            return {name: self._named(frame) for name, frame in frames.items()} | whole

        return replace(valued, values=values, summaries=on_demand(summarise))

    def in_words(self, validated: TableSet | None) -> pl.DataFrame:
        """Each `item` of the basis and the rules, with its `description`."""
        bases = {name: basis.on(validated) for name, basis in self.bases.items()}
        return basis_in_words(self.options, bases, self.interest, self.inflation)

    def models(
        self, validated: TableSet | None, key: GroupKey, diagnostics: Diagnostics
    ) -> list[Any]:
        """A part's mortality, in the order of TABLE_NAMES; None where `table` serves."""
        labels = labels_of(self._choices(validated), key[:-2])
        bases = {name: basis.on(validated) for name, basis in self.bases.items()}
        stated = self.options.age_basis or bases["table"].age_basis(labels["table"])
        ages = "exact" if key[-2] == DATED else stated
        if key[-1]:
            own = ByColumns((), {(): float(key[-1])})
            bases = {name: replace(each, multiples=own) for name, each in bases.items()}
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
        labels = labels_of(self._choices(validated), key[:-2]).get("service_table", {})
        tables = self.service_tables
        exits = tables.for_group(labels, "service_table") if tables else None
        if plan.exact_retirements:
            extra = {"retirement": Instant(plan.exact_retirements)}
            exits = exits.with_extra(extra) if exits else Decrements(extra)
        return value_members(
            rows,
            interest=self.interest,
            inflation=self.inflation,
            date=plan.date,
            service_table=exits,
            _diagnostics=diagnostics,
            **dict(zip(TABLE_NAMES, models, strict=True)) | self.rules,
        )

    @property
    def usual_scenarios(self) -> Sequence[Scenario]:
        """None, since a scheme always has its sensitivities."""
        return ()

    def shocked(self, validated: Any, valued: Valued, scenario: Scenario) -> Mapping[str, float]:
        """The liability in a scenario."""
        total, times = 0.0, scenario.mortality_multiple
        for key, _, outcome in valued.parts:
            models = self.models(validated, key, Diagnostics()) if times != 1 else []
            tables = [model and scaled(model, times) for model in models]
            total += outcome._shocked(scenario.interest_shift, scenario.inflation_shift, *tables)
        return {"liability": total}

    def carried_to(self, closing: Self, years: float) -> Self:
        """The closing book's members, date and rules, on these assumptions some years later."""
        is_stepped = isinstance(self.options.interest, Segments)  # they run from each valuation
        kept = self._keys(*SERVICE_KEYS, "spouse_by")
        if not isinstance(self.options.multiple, FromColumn):  # the closing file may lack a column
            kept |= self._keys("multiple")
        return replace(
            closing,
            options=closing.options.model_copy(update=kept),
            setting=replace(closing.setting, max_rejected=1.0),
            bases=self.bases,
            service_tables=self.service_tables,
            interest=self.interest if is_stepped else carried(self.interest, years),
            inflation=closing.inflation
            if self.inflation is None
            else carried(self.inflation, years),
            rules=member_movement.opening_rules(self.rules, closing.rules),
        )

    def assuming(self, assumption: str, closing: Self) -> Self:
        """This book with one assumption from the closing book, if the scheme makes it."""
        own, changes = self.bases, dict[str, Any]()
        if assumption == "mortality":
            keys_changed = closing._keys("spouse_by", "multiple")
            changes["options"] = self.options.model_copy(update=keys_changed)
            changes["bases"] = {
                name: replace(each, scales=own.get(name, own["table"]).scales)
                for name, each in closing.bases.items()
            }
        elif assumption == "improvement":
            changes["bases"] = closing.bases
        elif assumption == "lapses" and (
            self.service_tables
            or closing.service_tables
            or self.options.exact_retirements != closing.options.exact_retirements
        ):
            changes["options"] = self.options.model_copy(update=closing._keys(*SERVICE_KEYS))
            changes["service_tables"] = closing.service_tables
        elif assumption == "inflation" and closing.inflation not in (None, self.inflation):
            changes["inflation"] = closing.inflation
        elif assumption == "interest_rate" and closing.interest != self.interest:
            changes["interest"] = closing.interest
        elif keys := member_movement.RULES_BY_STEP.get(assumption):
            rules = member_movement.with_keys(self.rules, closing.rules, keys)
            changes = {"rules": rules} if rules != self.rules else {}
        return replace(self, **changes) if changes else self

    def rolled_forward(self, validated: Any, valued: Valued, years: float) -> pl.DataFrame:
        """Each member's expected development over some years, on this basis."""
        return member_movement.rolled_forward(
            valued.parts, self.carried_to(self, years).interest, years
        )

    def causes(self, closing: Self) -> pl.DataFrame:
        """The `step` of each `id` whose change the two member files explain."""
        return member_movement.causes(self.in_force, closing.in_force)

    def experience(self, opening: Valued, closing: Valued, years: float) -> dict[str, float]:
        """The gain or loss from actual against expected pension increases and salary rises."""
        return member_movement.rises(opening.parts, closing.parts, years)

    def _keys(self, *names: str) -> dict[str, Any]:
        return {name: getattr(self.options, name) for name in names}

    def _choices(self, validated: TableSet | None) -> dict[str, Choice]:
        among = {name: basis.on(validated).choosers for name, basis in self.bases.items()}
        if self.service_tables:
            among["service_table"] = [self.service_tables]
        prefixes = {"spouse_table": _SPOUSE} if self.options.spouse_by else {}
        return {
            name: Choice.of(each, self.in_force, prefixes.get(name, ""))
            for name, each in among.items()
        }

    def _marked(self, *, own_spouses: bool = True) -> InForceFile:
        """The file, with the further columns that divide it into parts."""
        rows, options, multiple = self.in_force.rows, self.options, pl.lit(None, pl.Float64)
        if isinstance(source := options.multiple, FromColumn):
            multiple = pl.coalesce(source.column, pl.lit(source.default, pl.Float64))
        # A birth date gives an exact age, whatever basis the file's other ages are on.
        is_dated = pl.col("birth_date").is_not_null() & (options.date is not None)
        marks = {DATED: pl.when(is_dated).then(pl.lit(DATED)), _MULTIPLE: multiple.cast(pl.String)}
        if not options.spouse_by:
            return replace(self.in_force, rows=rows.with_columns(**marks))
        for label, column in zip(self.in_force.labels, self.in_force.label_columns, strict=True):
            swaps = {folded(a): b for a, b in options.spouse_by.get(label, {}).items()}
            values = {
                each: swaps.get(folded(each), each) for each in rows[column].drop_nulls().unique()
            }
            given = [_SPOUSE + column] if own_spouses and _SPOUSE + column in rows.columns else []
            marks[_SPOUSE + column] = pl.coalesce(*given, pl.col(column).replace(values))
        return replace(self.in_force, rows=rows.with_columns(**marks))

    def _bad_multiples(self, rows: pl.DataFrame) -> pl.DataFrame:
        source: Any = self.options.multiple
        is_good = pl.col(_MULTIPLE).cast(pl.Float64).is_between(0, 20, "right").fill_null(False)
        return rows.filter(~is_good & isinstance(source, FromColumn)).select(
            "row",
            field=pl.lit(getattr(source, "column", "")),
            value=_MULTIPLE,
            code=pl.lit("not_a_multiple"),
            reason=pl.lit("is not a multiple of mortality above 0 and up to 20; write 90% as 0.9"),
        )

    def _named(self, frame: pl.DataFrame) -> pl.DataFrame:
        """A frame with the user's names for its labels. Ours gain an underscore on a clash."""
        theirs = dict(zip(self.in_force.label_columns, self.in_force.labels, strict=True))
        return frame.rename(lambda name: theirs.get(name) or free_name(name, theirs.values()))


def read_member_book(options: PensionOptions, setting: Setting) -> MemberBook:
    """Read and check a member file and every file of its basis."""
    sources, by = setting.sources, setting.by
    bases, service_tables = _read_bases(options, setting), None
    if options.service_table and options.service_rates:
        service_tables = read_service_tables(
            options.service_table, sources, by, options.service_rates
        )
    if options.date is None and any(each.rules.increase_date for each in options.each_tranche()):
        raise InputError(f"increase_date needs a valuation date. Set {setting.name_of('date')}.")
    rules = {k: each for k, each in options.filled({}).items() if k in SchemeRules.model_fields}
    if isinstance(options.salary_scale, str):
        rules["salary_scale"] = read_salary_scale(options.salary_scale, sources)
    choosing = [label for each in (*bases.values(), service_tables) if each for label in each.by]
    labels = tuple(dict.fromkeys([*(() if options.table else by), *choosing]))
    source = InForceSource(
        options.members,
        sources,
        options.columns,
        options.date,
        labels=labels,
        optional_labels=by,
        name_of=setting.name_of,
        format=options,
    )
    in_force = read_members(source, options, tuple(options.spouse_by))
    setting.enforce_limit(in_force)
    _check_spouses(options, in_force, labels, sources.diagnostics)
    causes = {c for each in (service_tables.every if service_tables else ()) for c in each.causes}
    causes |= {"retirement"} if options.exact_retirements else set()
    tell_of_idle_keys(options, in_force.rows, causes, sources.diagnostics)
    given, prices = options.interest, options.inflation
    interest = given.curve() if isinstance(given, Segments) else read_interest(given, sources)
    inflation = None if prices is None else read_interest(prices, sources)
    return MemberBook(options, setting, in_force, bases, service_tables, interest, inflation, rules)


def _read_bases(options: PensionOptions, setting: Setting) -> dict[str, MortalityBasis]:
    if isinstance(options.multiple, FromColumn):
        options = options.model_copy(update={"multiple": 1.0})
    bases = {
        name: options.basis(setting, name)
        for name in TABLE_NAMES
        if name == "table" or getattr(options, name)
    }
    if options.spouse_improvement is not None:
        key = "spouse_table" if options.spouse_table else "table"
        bases["spouse_table"] = options.basis(setting, key, "spouse_improvement")
    if options.spouse_by:
        bases.setdefault("spouse_table", bases["table"])
    if working := bases.get("pre_retirement_table"):
        until = (options.last_retirement or 65) - 1
        bases["pre_retirement_table"] = replace(working, used_until=until)
    if any(each.period for b in bases.values() if b.margins for each in b.margins.every):
        raise InputError("Members have no policy years, so give the margin by age.")
    return sharing_base_year(bases)


def _check_spouses(
    options: PensionOptions,
    in_force: InForceFile,
    labels: tuple[str, ...],
    diagnostics: Diagnostics,
) -> None:
    """Tell where spouses or dependants may be on other rates than the user supposes."""
    for label, swaps in options.spouse_by.items():
        if label not in labels:
            known = suggest(label, labels) if labels else "No column does."
            raise InputError(f"spouse_by has {label!r}, which does not choose a table. {known}")
        values = in_force.rows[in_force.column_of(label)].unique().sort()
        if swaps and set(map(folded, swaps)).isdisjoint(map(folded, values)):
            raise InputError(f"spouse_by.{label} changes none of the values {', '.join(values)}.")
    has_spouses = any(each.rules.spouse_fraction for each in options.each_tranche())
    if has_spouses and labels and not (options.spouse_table or options.spouse_by):
        diagnostics.note(
            "spouses_on_members_rates",
            f"Each spouse has the rates of the member's own {', '.join(labels)}. For the other "
            'sex, set spouse_by = { sex = { M = "F", F = "M" } }.',
        )
    if (
        options.spouse_table
        and not options.dependant_table
        and "dependant" in in_force.rows["status"]
    ):
        diagnostics.warn(
            "dependants_on_members_rates",
            "Dependants are valued on the members' table, and not on spouse_table, which is chosen "
            "by the member. Set dependant_table, which is chosen by their own rows.",
        )
