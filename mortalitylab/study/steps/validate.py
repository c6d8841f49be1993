"""The step that is the gate: each table's checks, with those of the guard."""

from dataclasses import dataclass, replace
from typing import Any, cast

import polars as pl

from mortalitylab.diagnostics import Diagnostic, Diagnostics
from mortalitylab.errors import ConvergenceError
from mortalitylab.graduation.gate import Check, check_rows, run_checks
from mortalitylab.graduation.prudence import with_margin
from mortalitylab.graduation.result import Graduation
from mortalitylab.groups import GroupKey, describe_group
from mortalitylab.ingest.tables.read import TableSet
from mortalitylab.mortality.margins import margin_rows
from mortalitylab.mortality.model import AgeBasis
from mortalitylab.study.analysis.life_expectancy import expectancies
from mortalitylab.study.config.study import Study
from mortalitylab.study.methods.attempts import Graduations
from mortalitylab.study.methods.overrides import with_overrides
from mortalitylab.study.steps import schemas
from mortalitylab.study.steps.analyse import Analysis
from mortalitylab.study.steps.exposure import Exposure
from mortalitylab.study.steps.guard import Guarded
from mortalitylab.study.steps.preflight import Inputs
from mortalitylab.study.steps.result import StepResult, log


@dataclass(frozen=True, eq=False)
class Verdict(StepResult):
    """The tables, and what the gate made of them. Each failed check is an error."""

    validated: TableSet | None  # only if there are some, and every check passed
    graduations: dict[GroupKey, Graduation]
    best_estimates: TableSet | None = None  # the validated tables without margins, if they have any

    @property
    def failures(self) -> list[Diagnostic]:
        """Why the run is held back."""
        return [each for each in self.diagnostics if each.severity == "error"]


def validate(
    study: Study,
    inputs: Inputs,
    exposure: Exposure,
    analysis: Analysis,
    graduated: Graduations,
    guarded: Guarded,
) -> Verdict:
    """Check each table, complete those whose rates make one, and give the verdict."""
    log.info("Validating")
    by, basis = study.table_by, cast(AgeBasis, exposure.age_basis)
    checks = [
        (key, Check("projection", None, None, "fail", str(error).rstrip(".")))
        for key, error in analysis.failures.items()
    ]
    if graduated.judge:
        checks += [((), check) for check in graduated.judge(study.validation)]
    rows, tables, graduations = {}, {}, {}
    others: dict[str, list[pl.DataFrame]] = {"fits": [], "rates_by_year": [], "margins": []}
    best_estimates, sound = {}, []
    attempts, others["overrides"] = with_overrides(graduated.attempts, study.override)
    for attempt in attempts:
        group, result = attempt.group, attempt.result
        found = run_checks(
            result, attempt.cells, attempt.ages, study.validation, attempt.overridden
        )
        found = [*_before_valuing(found, study), *attempt.checks]
        checks += [(group.key, check) for check in found]
        if isinstance(result, ConvergenceError):
            continue
        if result.parameters.height:
            others["fits"].append(group.labelled(result.parameters))
        if study.graduation.by_year and result.surface is not None:
            surface = result.surface.with_columns(model=pl.lit("whittaker"))
            others["rates_by_year"].append(group.labelled(surface))
        result = attempt.overridden or result
        failed = {check.name for check in found if check.outcome == "fail"}
        rates = result.rates.with_columns(policy_year=pl.lit(None, pl.Int64))
        if "rates" not in failed:
            name = f"{study.name} {group.name}".strip()
            facts: dict[str, Any] = {"age_basis": basis, "base_year": exposure.base_year}
            given = inputs.standards.margins
            if (
                margin := given.for_group(group.labels, "graduation.margin")
                if given
                else attempt.margin
            ):
                best = best_estimates[group.key] = result.to_table(name=name, **facts)
                about_it = {"basis": pl.lit("graduation"), "group_name": pl.lit(group.name)}
                others["margins"].append(margin_rows(best, margin).with_columns(**about_it))
                result = with_margin(result, margin)
            tables[group.key] = result.to_table(name=name, **facts)
            graduations[group.key], rates = result, result.to_frame()
        if not failed:
            sound.append(rates.select(*schemas.VALIDATED_TABLE.columns))
        year = pl.lit(result.base_year or exposure.base_year, pl.Float64)
        rows[group.key] = group.labelled(
            rates.with_columns(age_basis=pl.lit(basis), base_year=year)
        )
    if sound:
        schemas.VALIDATED_TABLE.validate(pl.concat(sound))

    diagnostics = Diagnostics()
    checks = [(key, _allowing_for_bands(check, exposure)) for key, check in checks]
    checks += guarded.checks
    tests = sum(check.p_value is not None for _, check in checks)
    for key, check in checks:
        about, code = (
            diagnostics.about(describe_group(by[: len(key)], key)),
            f"check_{check.name}",
        )
        if check.outcome == "fail":
            about.extend([Diagnostic.of(code, "error", f"{check.name}: {check.detail}.")])
        elif check.outcome == "warn":
            say = about.warn if check.needs_action(tests) else about.note
            say(code, f"The {check.name} check warns: {check.detail}.")
    groups, rule = [attempt.group for attempt in graduated.attempts], inputs.standards.rule
    passed = all(check.outcome != "fail" for _, check in checks)
    return Verdict(
        TableSet(by, tables) if tables and passed else None,
        graduations,
        TableSet(by, best_estimates) if best_estimates and passed else None,
        tables={
            "life_table": list(rows.values()),
            "checks": [_check_rows(by, checks)],
            "headline_expectancy": expectancies(study.uncertainty, groups, graduations),
            **others,
        },
        manifest={"table_by": by, "improvement_years": rule and rule.future_improvement_years},
        diagnostics=diagnostics,
    )


def _before_valuing(checks: list[Check], study: Study) -> list[Check]:
    """Nothing is valued on a table whose life expectancy is impossible because it lacks deaths.

    Rates that surely fall with age show that. A table that is only used at younger ages warns.
    """
    is_valued = any(each and not each.table for each in (study.valuation, study.pension))
    falls = any(each.name == "rising" and each.is_telling for each in checks)
    return [
        replace(each, outcome="fail")
        if each.name == "life_expectancy" and is_valued and falls
        else each
        for each in checks
    ]


def _allowing_for_bands(check: Check, exposure: Exposure) -> Check:
    """Years that were divided out of one band deviate together, so their order is no test."""
    codes = {each.code for each in exposure.facts.diagnostics}
    is_of_order = check.name in ("signs", "runs", "serial_correlation") and check.outcome == "warn"
    if not (is_of_order and codes & {"ages_ungrouped", "policy_years_spread"}):
        return check
    detail = "This cannot be tested, since the data is in bands"
    return replace(check, statistic=None, p_value=None, detail=detail, is_telling=False)


def _check_rows(by: tuple[str, ...], checks: list[tuple[GroupKey, Check]]) -> pl.DataFrame:
    # A check of the whole study has no labels, and one of the data has only the `by` columns.
    keys = [(*key, *[None] * len(by)) for key, _ in checks]
    labels = [pl.Series(name, [key[n] for key in keys], pl.String) for n, name in enumerate(by)]
    return pl.DataFrame([*labels, *check_rows(check for _, check in checks)])
