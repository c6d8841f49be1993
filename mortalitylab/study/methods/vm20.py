"""A prudent estimate table for United States life insurance: section 9.C of VM-20."""

import datetime as dt
import math
from dataclasses import dataclass, replace
from functools import partial
from typing import cast

import numpy as np
import polars as pl

from mortalitylab.diagnostics import Diagnostics
from mortalitylab.errors import InputError
from mortalitylab.estimation.expected import table_rates
from mortalitylab.exposure.cells import moment_of
from mortalitylab.graduation.options import CLOSING_AGE, GraduationOptions
from mortalitylab.ingest.options import Scope
from mortalitylab.ingest.sources.lookup import Sources
from mortalitylab.mortality.margins import Margin, rate_rows, selected_for
from mortalitylab.mortality.select import SelectTable
from mortalitylab.mortality.table import scale_rates
from mortalitylab.portfolios.basis import Labels, MortalityBasis
from mortalitylab.study.config.standards import Standards
from mortalitylab.study.methods import prescribed
from mortalitylab.study.methods.attempts import Graduations
from mortalitylab.study.methods.prescribed import WorkingLine
from mortalitylab.study.methods.vm20_rule import Sums, Vm20, read_vm20
from mortalitylab.study.steps.exposure import Exposure

_LEFT_TO_ACTUARY = (
    "Confirm that each mortality segment and its industry table meet the manual, and that amounts "
    "are not capped.",
    "Confirm that the improvement scales are those prescribed for the valuation date.",
    "Judge whether the margins, which are the manual's minimums, should be higher, and whether "
    "grading should start or end sooner.",
    "Make any adjustments for impaired lives, changes in underwriting and policyholder behaviour, "
    "such as deterioration after a level term.",
)


@dataclass(frozen=True)
class Vm20Rule:
    """The edition, and the date that the table is for."""

    edition: Vm20
    date: dt.date | None

    @property
    def future_improvement_years(self) -> int:
        """The most that a valuation may project."""
        return self.edition.figures.future_improvement_years


@dataclass(frozen=True, eq=False)
class _Blend:
    """The inputs of a table, besides the ratio. With E and G at 0, it is the industry's."""

    edition: Vm20
    industry: SelectTable  # at the table's date
    company_basis: SelectTable  # what the ratio multiplies, with the same layout
    company_margin: Margin
    e: int
    g: int
    is_credible: bool

    def working(self, ratio: float) -> pl.DataFrame:
        """Every rate, with the steps to it."""
        rows = rate_rows(self.industry).rename({"q": "q_standard"})
        age, standard = rows["age"].to_numpy(), rows["q_standard"].to_numpy()
        year = rows["policy_year"].fill_null(self.g + 1).to_numpy()
        weight = self.edition.company_weight(age - year + 1, year, self.e, self.g)
        company = scale_rates(rate_rows(self.company_basis)["q"].to_numpy(), ratio)
        industry = np.maximum(standard, company) if self.is_credible else standard
        own, other = self.company_margin.at(age), self.edition.industry_margin().at(age)
        return rows.with_columns(
            q_company=company,
            company_margin=own,
            q_industry=industry,
            industry_margin=other,
            company_weight=weight,
            q=weight * scale_rates(company, 1 + own)
            + (1 - weight) * scale_rates(industry, 1 + other),
        )

    def best_estimate(self, ratio: float) -> SelectTable:
        """The same blend, without margins."""
        industry, basis = self.industry, self.company_basis.scaled(ratio)
        raised, ultimate = industry.q, industry.ultimate
        if self.is_credible:
            raised = np.maximum(raised, basis.q)
            ultimate = ultimate._with(np.maximum(ultimate.q, basis.ultimate.q))
        rows, years = np.indices(industry.q.shape)
        weight = self.edition.company_weight(industry.start_age + rows, years + 1, self.e, self.g)
        return industry._with(weight * basis.q + (1 - weight) * raised, ultimate)

    def margin(self, ratio: float) -> Margin:
        """The margin that turns the best estimate into the prudent table."""
        rows, period = self.working(ratio), self.industry.q.shape[1]
        best = rate_rows(self.best_estimate(ratio))["q"].to_numpy()
        ages = np.arange(max(CLOSING_AGE, self.industry.ages[-1]) + 1)
        shares = np.tile(self.edition.industry_margin().at(ages)[:, None], period + 1)
        place = rows["age"].to_numpy(), rows["policy_year"].fill_null(period + 1).to_numpy() - 1
        shares[place] = (
            np.divide(rows["q"].to_numpy(), best, out=1 + shares[place], where=best > 0) - 1
        )
        return Margin(shares)


def read_rule(
    options: GraduationOptions,
    scope: Scope,
    standard: MortalityBasis,
    sources: Sources,
    valuation_date: dt.date | None,
) -> Vm20Rule:
    """Read the figures, and refuse a study that does not meet the rule's conditions."""
    edition = read_vm20(options.figures, sources)
    figures = edition.figures
    prescribed.check_study(options, scope, standard)
    years = sum((after - first).days for first, after in scope.windows()) / 365.25
    least, most = figures.study_years
    if not least <= round(years, 2) <= most:
        raise InputError(
            f"VM-20 needs a study of {least:g} to {most:g} years ({figures.edition}), and this "
            f"one has {years:.2f}. Change study.start or study.end."
        )
    if scope.weight != "amount":
        raise InputError('VM-20 needs a study by amount: set study.weight = "amount".')
    if options.ages or options.margin is not None:
        raise InputError(
            "VM-20 uses every age, and sets its own margins: remove graduation.ages and "
            "graduation.margin. A further margin goes in valuation.margin."
        )
    tables = standard.tables.every if standard.tables else []
    for table in tables:
        fault = f"VM-20's margins are for the {figures.industry_table}, and {table.name} is not"
        if not isinstance(table, SelectTable):
            raise InputError(f"{fault} a select table.")
        if figures.industry_table not in (table.name or ""):
            if all(each.name.lower().startswith("soa:") for each in standard.origins):
                raise InputError(f"{fault} part of it. Use one that is, or graduation.figures.")
            text = f"{fault} named as part of it. Make sure that it is."
            sources.diagnostics.warn("industry_table_unknown", text)
    if not standard.scales:
        sources.diagnostics.warn(
            "standard_not_improved",
            f"VM-20 has the industry table improved to the valuation date. {standard.name} has "
            "no improvement: give it the prescribed scale, and base_year = 2015.",
        )
    return Vm20Rule(edition, options.date or valuation_date)


def fit(options: GraduationOptions, standards: Standards, exposure: Exposure) -> Graduations:
    """Each group's best estimate, and the margin that makes it the prudent table."""
    if exposure.age_basis == "exact":
        raise InputError(
            'VM-20 works by issue age and policy year: set study.age = "policy", with the '
            "study.age_basis of the industry table."
        )
    rule: Vm20Rule = standards.rule
    result, ages, middle = Graduations([]), exposure.age_basis, exposure.base_year
    basis, moment = standards.for_graduation["standard"], middle
    if rule.date:
        moment = moment_of(rule.date)
    else:
        text = "With no valuation date, the table is for the middle of the study."
        result.diagnostics.note("table_date", f"{text} graduation.date sets another.")
    with_rates = partial(_with_rates, basis, ages)
    for group, labels, cells in prescribed.pools(options, exposure, with_rates, result.diagnostics):
        tables = standards.tables_for(labels, ages, moment, result.diagnostics)
        industry = tables["standard"]._described(base_year=moment)
        own = basis.table_at(labels, ages, middle, Diagnostics())
        sums, lines = _sums(cells), list[WorkingLine]()
        z, company_margin = _credibility(rule.edition, sums, options, lines)
        e = g = 0
        if z is not None:
            about = result.diagnostics.about(group.name)
            e, g = _grading(rule.edition, z, cells, options, lines, about)
        company = industry if options.improve_company else own
        industry, company = (cast(SelectTable, selected_for(g, t)) for t in (industry, company))
        blend = _Blend(rule.edition, industry, company, company_margin, e, g, z is not None)
        made = prescribed.attempt(
            options,
            group,
            blend.best_estimate,
            tables.get("below"),
            ratio=sums.ratio,
            relative_error=sums.std_error / sums.ratio if sums.ratio else 0,
            credibility=(z or 0) / 100,
        )
        result.attempts.append(replace(made, margin=blend.margin(sums.ratio)))
        lines.append(
            WorkingLine("Date of the table", "As a year and its fraction", moment or math.nan)
        )
        working = prescribed.working_rows(rule.edition.figures.edition, lines)
        rates = blend.working(sums.ratio).filter(pl.col("age") < CLOSING_AGE)
        result.tables["working"].append(group.labelled(working))
        result.tables["working_rates"].append(group.labelled(rates))
    for text in _LEFT_TO_ACTUARY:
        result.diagnostics.note("left_to_actuary", text)
    return result


def _with_rates(
    basis: MortalityBasis, ages: str, cells: pl.DataFrame, labels: Labels
) -> pl.DataFrame:
    """With the industry's rates in the first calendar year of each policy year, and the second."""
    model = basis.model(labels, ages, cells["year"][0], Diagnostics())
    later = cells.with_columns(pl.col("year") + 1)
    return cells.with_columns(q=table_rates(cells, model), q2=table_rates(later, model))


def _sums(cells: pl.DataFrame) -> Sums:
    q1, q2, total = pl.col("q"), pl.col("q2"), pl.col
    sums = cells.select(
        a=total("b_f1") * q1 + total("b_f2") * q2,
        b=total("bb_f1") * q1 + total("bb_f2") * q2,
        c=total("bb_f1_f1") * q1**2 + 2 * total("bb_f1_f2") * q1 * q2 + total("bb_f2_f2") * q2**2,
        claims="deaths_amount",
    )
    return Sums(*sums.sum().row(0))


def _credibility(
    edition: Vm20, sums: Sums, options: GraduationOptions, lines: list[WorkingLine]
) -> tuple[int | None, Margin]:
    """Z as a whole percentage, or None if it is too low to use, and the company's margin."""
    figures = edition.figures
    both = {
        "limited_fluctuation": edition.limited_fluctuation(sums),
        "buhlmann": edition.buhlmann(sums),
    }
    method = options.credibility.removesuffix("_straub")
    words = "Bühlmann" if method == "buhlmann" else "limited fluctuation"
    is_credible = both[method] >= figures.least_credibility
    percent = math.floor(100 * both[method] + 0.5)
    lines += [
        WorkingLine("Expected claims, A", "Σ b f q", sums.a),
        WorkingLine("B", "Σ b² f q", sums.b),
        WorkingLine("C", "Σ (b f q)²", sums.c),
        WorkingLine("Actual claims", "Σ b, for the deaths", sums.claims),
        WorkingLine("Actual to expected, m", "Actual claims / A", sums.ratio),
        WorkingLine("Standard error of m", "√(m B - m² C) / A", sums.std_error),
        WorkingLine(
            "Z by limited fluctuation",
            f"min(1, {figures.error_margin:g} m / ({figures.normal_score:g} * standard error))",
            both["limited_fluctuation"],
        ),
        WorkingLine(
            "Z by Bühlmann",
            f"A / (A + ({figures.buhlmann_b:g} B - {figures.buhlmann_c:g} C) / "
            f"({figures.buhlmann_variance:g} A))",
            both["buhlmann"],
        ),
    ]
    if not is_credible:
        low = f"Z by {words} is under {figures.least_credibility:.0%}: the industry table is used"
        lines.append(WorkingLine("Z used", low, 0))
        return None, edition.industry_margin()
    lines.append(WorkingLine("Z used", f"By {words}, to a whole percentage", percent / 100))
    return percent, edition.company_margin(method, percent)


def _grading(
    edition: Vm20,
    percent: int,
    cells: pl.DataFrame,
    options: GraduationOptions,
    lines: list[WorkingLine],
    diagnostics: Diagnostics,
) -> tuple[int, int]:
    """E and G: the last policy years with all of the company's rates, and with any."""
    enough, last_age = edition.figures.sufficient_claims, edition.figures.last_grading_age
    claims = cells.group_by("policy_year").agg(pl.sum("deaths")).filter(pl.col("deaths") >= enough)
    d, count = max(claims.rows(), default=(0, 0))
    if not d:
        diagnostics.warn(
            "no_sufficient_data",
            f"No policy year has {enough:g} claims, which VM-20 does not provide for. The "
            "sufficient data period is taken as 0 years: confirm that, or pool more groups.",
        )
    a, b, c = edition.limits(percent)
    s = min(a, d)
    for key, limit in (("grading_after", s + b), ("grading_until", s + c)):
        if (getattr(options, key) or 0) > limit:
            raise InputError(
                f"graduation.{key} = {getattr(options, key)} is past VM-20's limit, which at a "
                f"credibility of {percent}% and with {s} years of sufficient data is {limit}."
            )
    g = s + c if options.grading_until is None else options.grading_until
    e = min(s + b, g) if options.grading_after is None else options.grading_after
    cap = f"for issue age x, at most {last_age} - x"
    lines += [
        WorkingLine("D", f"The last policy year with {enough:g} claims; it has {count:,.0f}", d),
        WorkingLine("Most years of sufficient data", "The manual's A, for Z", a),
        WorkingLine("Most further years before grading", "The manual's B, for Z", b),
        WorkingLine("Most further years until grading ends", "The manual's C, for Z", c),
        WorkingLine("Sufficient data period, S", "The lesser of D and the manual's A", s),
        WorkingLine("Last year on company rates, E", f"Up to S + the manual's B; {cap}", e),
        WorkingLine("Last year of grading, G", f"Up to S + the manual's C; {cap}", g),
    ]
    return e, g
