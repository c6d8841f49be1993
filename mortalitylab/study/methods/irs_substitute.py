"""A substitute mortality table for a United States pension plan: 26 CFR 1.430(h)(3)-2."""

import datetime as dt
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from mortalitylab.diagnostics import Diagnostics
from mortalitylab.errors import InputError
from mortalitylab.estimation.expected import table_rates
from mortalitylab.graduation.gate import Check
from mortalitylab.graduation.options import GraduationOptions
from mortalitylab.ingest.options import Scope
from mortalitylab.ingest.sources.lookup import Sources
from mortalitylab.mortality.arrays import Floats
from mortalitylab.mortality.table import LifeTable
from mortalitylab.portfolios.basis import Labels, MortalityBasis
from mortalitylab.study.config.standards import Standards
from mortalitylab.study.methods import prescribed
from mortalitylab.study.methods.attempts import Graduations
from mortalitylab.study.methods.editions import Edition, Positive, read_edition
from mortalitylab.study.methods.prescribed import WorkingLine
from mortalitylab.study.steps.exposure import Exposure

_LEFT_TO_ACTUARY = (
    "Confirm that the standard is the regulation's base table, and the scale that of the year of "
    "application.",
    "Confirm that each table is for one sex, and covers the populations and plans that the "
    "regulation asks for.",
    "Confirm that each amount is the yearly benefit, in payment or accrued. A record's one amount "
    "serves for all of its years.",
    "Show the IRS that the study is recent enough and the population stable, when you apply.",
)


class IrsFigures(Edition):
    """The keys of figures/irs_substitute.toml."""

    least_deaths: Positive
    full_credibility: Positive
    simplified_ages: tuple[int, int]
    grading_ages: tuple[int, int]
    pandemic_factors: dict[int, Positive]


@dataclass(frozen=True)
class IrsRule:
    """The figures, and the base year that they give a study."""

    figures: IrsFigures
    base_year: int
    future_improvement_years = None


def read_rule(
    options: GraduationOptions,
    scope: Scope,
    standard: MortalityBasis,
    sources: Sources,
    _valuation_date: dt.date | None,
) -> IrsRule:
    """Read the figures, and refuse a study that does not meet the rule's conditions."""
    figures, _ = read_edition(IrsFigures, options.method, options.figures, sources)
    first, after = prescribed.check_study(options, scope, standard)
    (least, most), years = figures.study_years, after.year - first.year
    has_gap = scope.windows() != [(first, after)]
    is_whole = (first.month, first.day) == (after.month, after.day) and not has_gap
    if not is_whole or not least <= years <= most:
        raise InputError(
            f"A substitute table needs a study of {least:g} to {most:g} whole, consecutive years "
            f"({figures.edition}). This one runs from {first} to {scope.end}"
            f"{', with a gap' if has_gap else ''}: change the dates in [study]."
        )
    if options.ages not in (None, figures.simplified_ages):
        raise InputError(
            "A substitute table's ratio is measured at all ages, or with graduation.ages = "
            f"{list(figures.simplified_ages)}."
        )
    # The midpoint is counted in months, so that a leap day cannot move it into another year.
    months = first.month - 1 + 6 * years
    base_year = first.year + months // 12 - (months % 12 == 0 and first.day == 1)
    if not standard.scales:
        sources.diagnostics.warn(
            "standard_not_improved",
            f"{standard.name} has no improvement, so its rates are taken as those of the base "
            f"year, {base_year}. Give it the IRS's scale, or improvement = 0 if they already are.",
        )
    return IrsRule(figures, base_year)


def fit(options: GraduationOptions, standards: Standards, exposure: Exposure) -> Graduations:
    """Each group's table: the standard in the base year, times the credible part of its ratio."""
    rule: IrsRule = standards.rule
    result, figures, year = Graduations([]), rule.figures, float(rule.base_year)
    with_rates = partial(_with_rates, standards.for_graduation["standard"], rule, options.ages)
    for group, labels, cells in prescribed.pools(options, exposure, with_rates, result.diagnostics):
        tables = standards.tables_for(labels, exposure.age_basis, year, result.diagnostics)
        standard = _ultimate(tables["standard"])._described(base_year=year)
        lines, deaths, ratio, dispersion, z = _working(cells, rule)

        def table_at(ratio: float, standard: LifeTable = standard, z: float = z) -> LifeTable:
            return standard.scaled(multiples(standard.ages, ratio, z, figures))

        error = (dispersion / max(deaths, 1)) ** 0.5
        made = prescribed.attempt(
            options,
            group,
            table_at,
            tables.get("below"),
            ratio=ratio,
            relative_error=error,
            credibility=z,
        )
        check = Check(
            "credible_experience",
            deaths,
            None,
            "pass" if deaths >= figures.least_deaths else "fail",
            f"{deaths:,.0f} deaths count; a substitute table needs {figures.least_deaths:g}. "
            "With fewer, pool the sexes (graduation.pool) or use the standard table",
        )
        result.attempts.append(replace(made, checks=(check,)))
        rates = {"age": standard.ages, "q_standard": standard.q, "q": table_at(ratio).q}
        rates["multiple"] = multiples(standard.ages, ratio, z, figures)
        working = prescribed.working_rows(figures.edition, lines)
        result.tables["working"].append(group.labelled(working))
        result.tables["working_rates"].append(group.labelled(pl.DataFrame(rates)))
    for text in _LEFT_TO_ACTUARY:
        result.diagnostics.note("left_to_actuary", text)
    return result


def credibility(deaths: float, dispersion: float, figures: IrsFigures) -> float:
    """The weight of the plan's own experience."""
    if deaths < figures.least_deaths:
        return 0.0
    return float(min(1, (deaths / (figures.full_credibility * dispersion)) ** 0.5))


def multiples(ages: Any, ratio: float, z: float, figures: IrsFigures) -> Floats:
    """Of the standard q. The ratio moves evenly to 1 over the grading ages."""
    return np.asarray(1 + z * (np.interp(ages, figures.grading_ages, [ratio, 1]) - 1))


def _ultimate(table: Any) -> LifeTable:
    return getattr(table, "ultimate", table)  # type: ignore[no-any-return]


def _with_rates(
    basis: MortalityBasis,
    rule: IrsRule,
    ages: tuple[int, int] | None,
    cells: pl.DataFrame,
    labels: Labels,
) -> pl.DataFrame:
    """Ages at the start of a year are taken on the table's own basis, so nothing is converted."""
    table = _ultimate(basis.table_at(labels, None, rule.base_year, Diagnostics()))
    if table.age_basis != "last":
        cells = cells.with_columns(age="age_nearest")
    if ages:
        cells = cells.filter(pl.col("age").is_between(*ages))
    q = table_rates(cells, table) if cells.height else np.empty(0)
    return cells.with_columns(q=pl.Series(q, dtype=pl.Float64))


def _working(
    cells: pl.DataFrame, rule: IrsRule
) -> tuple[list[WorkingLine], float, float, float, float]:
    """The lines, and from them the deaths, ratio, dispersion factor and Z."""
    figures, q = rule.figures, pl.col("q")
    sums = pl.col("deaths", "deaths_amount"), pl.col("f", "b_f", "bb_f") * q
    years = cells.select("year", *sums).group_by("year").sum().sort("year")
    deaths, actual, expected, by_amount, squared = years.drop("year").sum().row(0)
    lines = [WorkingLine("Base year", "Holds the day before the study's midpoint", rule.base_year)]
    adjusted = 0.0
    for year, amount in years["year", "b_f"].rows():
        adjusted += amount * (factor := figures.pandemic_factors.get(year, 1.0))
        lines += [
            WorkingLine(f"Expected benefits, year from {year}", "Σ f q b", amount),
            WorkingLine(f"Pandemic factor, year from {year}", "From the regulation", factor),
        ]
    ratio = actual / adjusted if adjusted else 0.0
    dispersion = expected * squared / by_amount**2 if by_amount else 1.0
    z, full = credibility(deaths, dispersion, figures), figures.full_credibility
    lines += [
        WorkingLine(
            "Adjusted expected benefits", "Σ expected benefits * pandemic factor", adjusted
        ),
        WorkingLine("Benefits of those who died", "Σ b", actual),
        WorkingLine(
            "Mortality ratio", "Benefits of those who died / adjusted expected benefits", ratio
        ),
        WorkingLine("Expected deaths", "Σ f q", expected),
        WorkingLine("Expected benefits", "Σ f q b", by_amount),
        WorkingLine("Expected squared benefits", "Σ f q b²", squared),
        WorkingLine("Dispersion factor", "Σ f q * Σ f q b² / (Σ f q b)²", dispersion),
        WorkingLine("Deaths", "By count", deaths),
        WorkingLine(
            "Deaths for full credibility", f"{full:g} * dispersion factor", full * dispersion
        ),
        WorkingLine("Z", "min(1, √(deaths / deaths for full credibility))", z),
        WorkingLine(
            "Multiple of the standard",
            "Z * ratio + 1 - Z, up to age {}; it moves evenly to 1 at {}".format(
                *figures.grading_ages
            ),
            1 + z * (ratio - 1),
        ),
    ]
    return lines, deaths, ratio, dispersion, z
