"""The step that is the gate: each table's checks, with those of the guard."""

from dataclasses import dataclass
from typing import cast

import polars as pl

from mortalitylab.diagnostics import Diagnostic, Diagnostics
from mortalitylab.errors import ConvergenceError
from mortalitylab.graduation.gate import Check, check_rows, run_checks
from mortalitylab.graduation.result import Graduation
from mortalitylab.groups import GroupKey, describe_group
from mortalitylab.ingest.tables.read import TableSet
from mortalitylab.mortality.model import AgeBasis
from mortalitylab.study.analysis.life_expectancy import expectancies
from mortalitylab.study.config.study import Study
from mortalitylab.study.methods.attempts import Graduations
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
    by, basis = study.study.by, cast(AgeBasis, exposure.age_basis)
    checks = [
        (key, Check("projection", None, None, "fail", str(error).rstrip(".")))
        for key, error in analysis.failures.items()
    ]
    rows, tables, graduations = {}, {}, {}
    others: dict[str, list[pl.DataFrame]] = {"fits": [], "rates_by_year": []}
    for attempt in graduated.attempts:
        group, result = attempt.group, attempt.result
        found = run_checks(result, attempt.cells, attempt.ages, study.validation)
        found += attempt.checks
        checks += [(group.key, check) for check in found]
        if isinstance(result, ConvergenceError):
            continue
        failed = {check.name for check in found if check.outcome == "fail"}
        rates = result.rates.with_columns(policy_year=pl.lit(None, pl.Int64))
        if "rates" not in failed:
            name = f"{study.name} {group.name}".strip()
            tables[group.key] = result.to_table(
                name=name, age_basis=basis, base_year=exposure.base_year
            )
            graduations[group.key], rates = result, result.to_frame()
        if not failed:
            schemas.VALIDATED_TABLE.validate(rates)
        year = pl.lit(result.base_year or exposure.base_year, pl.Float64)
        rows[group.key] = group.labelled(
            rates.with_columns(age_basis=pl.lit(basis), base_year=year)
        )
        others["fits"].append(group.labelled(result.parameters))
        if study.graduation.by_year and result.surface is not None:
            surface = result.surface.with_columns(model=pl.lit("whittaker"))
            others["rates_by_year"].append(group.labelled(surface))

    diagnostics = Diagnostics()
    checks += guarded.checks
    for key, check in checks:
        about, code = (
            diagnostics.about(describe_group(by, key) if key else ""),
            f"check_{check.name}",
        )
        if check.outcome == "fail":
            about.extend([Diagnostic.of(code, "error", f"{check.name}: {check.detail}.")])
        elif check.outcome == "warn":
            about.warn(code, f"The {check.name} check warns: {check.detail}.")
    passed = all(check.outcome != "fail" for _, check in checks)
    return Verdict(
        TableSet(by, tables) if tables and passed else None,
        graduations,
        tables={
            "life_table": list(rows.values()),
            "checks": [_check_rows(by, checks)],
            "headline_expectancy": expectancies(study.uncertainty, exposure, graduations),
            **others,
        },
        diagnostics=diagnostics,
    )


def _check_rows(by: tuple[str, ...], checks: list[tuple[GroupKey, Check]]) -> pl.DataFrame:
    keys = [key or (None,) * len(by) for key, _ in checks]  # a check of the whole study has none
    labels = [pl.Series(name, [key[n] for key in keys], pl.String) for n, name in enumerate(by)]
    return pl.DataFrame([*labels, *check_rows(check for _, check in checks)])
