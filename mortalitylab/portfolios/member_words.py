"""A scheme's whole basis in words, for the report, the memo and the workbook of factors."""

import datetime as dt
from collections.abc import Iterator, Mapping
from typing import Any

import polars as pl

from mortalitylab.ingest.sources.addresses import shown
from mortalitylab.portfolios.member_options import PensionOptions
from mortalitylab.valuation.interest import Curve
from mortalitylab.valuation.pensions.rules import FromColumn, Limits, Segments, TrancheRules

_TABLES = {
    "pre_retirement_table": "Mortality before retirement",
    "ill_health_table": "Mortality after ill-health retirement",
    "spouse_table": "Mortality of spouses",
    "dependant_table": "Mortality of dependants",
}
_FREQUENCIES = {1: "yearly", 2: "half-yearly", 4: "quarterly", 12: "monthly", 52: "weekly"}


def basis_in_words(options: PensionOptions, interest: Any, inflation: Any) -> pl.DataFrame:
    """`item` and `description`. Rules that differ by tranche are given for each."""
    tranches = {each.name: dict(_rules(each.rules)) for each in options.each_tranche()}
    rows = list(_assumptions(options, interest, inflation))
    for item in dict.fromkeys(item for each in tranches.values() for item in each):
        said = {name: each.get(item, "none") for name, each in tranches.items()}
        if len(set(said.values())) == 1:
            rows.append((item, next(iter(said.values()))))
        else:
            rows += [(f"{item}: {name}", words) for name, words in said.items()]
    sentences = [(item, f"{words[0].upper()}{words[1:]}.") for item, words in rows]
    return pl.DataFrame(sentences, ["item", "description"], orient="row")


def _assumptions(
    options: PensionOptions, interest: Any, inflation: Any
) -> Iterator[tuple[str, str]]:
    when = f" at {options.date}" if options.date else ""
    yield "Members", f"those in {shown(options.members)} are valued{when}"
    if isinstance(options.interest, Segments):
        first, second, third = map(_per_cent, options.interest.segments)
        yield (
            "Interest",
            f"{first} for payments due before 5 years, {second} before 20, and {third} later",
        )
    else:
        yield "Interest", _curve(options.interest, interest)
    if inflation is not None:
        yield (
            "Inflation",
            f"{_curve(options.inflation, inflation)}. Floors and caps apply to this expected path, "
            "so their value as options is left out",
        )
    times = "" if options.multiple == 1 else f", with every rate times {_named(options.multiple)}"
    own = f"the table {_named(options.table)}" if options.table else "the study's own table"
    yield "Mortality", own + times
    if options.margin is not None:
        yield "Margin on mortality", _named(options.margin, " at ", rates=True)
    for key, item in _TABLES.items():
        if table := getattr(options, key):
            yield item, f"the table {_named(table)}"
    if any(each.rules.spouse_fraction for each in options.each_tranche()):
        swaps = [
            f"{label} {_named(values, ' becoming ', True)}"
            for label, values in options.spouse_by.items()
        ]
        changed = f", with {'; '.join(swaps)}" if swaps else ""
        yield "Spouses' rates", f"those of the member's own group{changed}"
    since = (
        f", from {options.base_year:g}" if options.base_year else ", from each table's base year"
    )
    scale = options.improvement
    yield (
        "Improvement",
        "none" if scale is None else f"by cohort, at {_named(scale, rates=True)}{since}",
    )
    if options.spouse_improvement is not None:
        yield (
            "Improvement of spouses",
            f"by cohort, at {_named(options.spouse_improvement, rates=True)}",
        )
    if options.service_table:
        yield (
            "Leaving service",
            f"the {options.service_rates} rates in {shown(options.service_table)}",
        )
    if shares := options.exact_retirements:
        yield (
            "Early retirement",
            ", ".join(f"{_per_cent(s)} at {age:g}" for age, s in shares.items()),
        )
    if options.salary_scale:
        yield "Salary scale", f"by age, from {_named(options.salary_scale, ' at ')}"


def _rules(rules: TrancheRules) -> Iterator[tuple[str, str]]:
    if rules.accrual is not None:
        yield "Method", f"{rules.method.replace('_', ' ')} credit"
        pay = (
            "final pay"
            if rules.average_years == 1
            else f"pay in the last {_named(rules.average_years)} years"
        )
        if rules.pay == "career_average":
            pay = f"career-average pay, revalued at {_rise(rules.career_revaluation)}"
        yield (
            "Accrual",
            f"for each year of service, {_named(rules.accrual, ' above ', rates=True)} of {pay}",
        )
        timing = "smoothly" if rules.salary_rises == "smooth" else "in yearly steps"
        yield "Salary growth", f"{_per_cent(rules.salary_growth)} a year, {timing}"
    if rules.retirement_age:
        late = (
            f", and at the latest {_named(rules.latest_retirement)}"
            if rules.latest_retirement
            else ""
        )
        yield "Retirement age", _named(rules.retirement_age) + late
        yield "Revaluation in deferment", _rise(rules.revaluation, " over the whole of deferment")
    when = "each anniversary of the pension's start or, for one in payment, of the valuation"
    if rules.increase_date:
        day = dt.date.fromisoformat(f"2001-{rules.increase_date}")
        when = f"each {day.day} {day:%B}"
    yield "Increases", f"{_rise(rules.increases)}, on {when}" if rules.increases else "none"
    often = f"{_named(rules.frequency)} times a year"
    often = _FREQUENCIES.get(rules.frequency, often) if isinstance(rules.frequency, int) else often
    yield "Payment", f"{often}, in advance"
    spouse = (
        f"{_per_cent(rules.spouse_fraction)} of the member's. Unless the member file says, "
        f"{_per_cent(rules.married)} are married, and the spouse's age less the member's is "
        f"{_named(rules.spouse_age_difference)}"
    )
    yield "Spouse's pension", spouse if rules.spouse_fraction else "none"
    commuted = f"{_per_cent(rules.commutation)}, at {_named(rules.commutation_factor)} for 1 a year"
    for item, given, words in (
        ("Guarantee", rules.guarantee, "{} years"),
        ("Vesting", rules.vesting, "after {} years of service"),
        ("Lump sum", rules.lump_sum, "{} times the pension, in addition"),
        ("Lump sum on death in service", rules.death_lump_sum, "{} times pay"),
        ("Retirement factors", rules.retirement_factors, "by age, {}"),
        ("Annuity factors", rules.annuity_factors, "by age, {}"),
        ("Weights of service", rules.service_weights, "by the years from which they count, {}"),
        ("Steps of service", rules.exits_per_year != 1 and rules.exits_per_year, "{} a year"),
    ):
        if given:
            yield item, words.format(_named(given, " at "))
    if rules.commutation:
        yield "Commutation", commuted


def _rise(rule: float | Limits, span: str = "") -> str:
    if not isinstance(rule, Limits):
        return f"{_per_cent(rule)} a year"
    ends = (("at least", rule.floor), ("at most", rule.cap))
    limits = " and ".join(f"{end} {_per_cent(rate)}" for end, rate in ends if rate is not None)
    margin = f" plus {_per_cent(rule.margin)}" if rule.margin else ""
    return f"inflation{margin}" + (f", but {limits} a year{span}" if limits else "")


def _curve(given: Any, read: Any) -> str:
    if not isinstance(read, Curve):
        return f"{_per_cent(read)} a year"
    spots = ", ".join(f"{read.spot(term):.2%} to year {term}" for term in (1, 10, 30))
    return f"the curve in {shown(given)}, whose spot rates are {spots}"


def _per_cent(rate: Any) -> str:
    return _named(rate, rates=True)


def _named(
    given: Any, joint: str = " for ", key_first: bool = False, *, rates: bool = False
) -> str:
    """A number, a name or a column, or one for each of some keys."""
    if isinstance(given, FromColumn):
        default = "" if given.default is None else f" or else {_named(given.default, rates=rates)}"
        return f"the member's own {given.column}{default}"
    if isinstance(given, Mapping):
        if "table" in given:
            words = {
                "below": "at younger ages",
                "joined_at": "joined at",
                "base_year": "for the year",
            }
            facts = [
                f"{words.get(key, 'age basis')} {each if key == 'base_year' else _named(each)}"
                for key, each in given.items()
                if key != "table"
            ]
            return _named(given["table"]) + (f" ({', '.join(facts)})" if facts else "")
        pairs = [(_named(each, joint, rates=rates), _named(key)) for key, each in given.items()]
        return ", ".join(joint.join(pair[:: -1 if key_first else 1]) for pair in pairs)
    if isinstance(given, str):
        return shown(given)
    return f"{100 * given:.6g}%" if rates else f"{given:,.10g}"
