"""A scheme's whole basis in words, for the report, the memo and the workbook of factors."""

import datetime as dt
from collections.abc import Iterator, Mapping
from typing import Any

import polars as pl

from mortalitylab.diagnostics import Diagnostics
from mortalitylab.ingest.sources.addresses import shown
from mortalitylab.portfolios.basis import MortalityBasis
from mortalitylab.portfolios.member_options import PensionOptions
from mortalitylab.valuation.interest import Curve
from mortalitylab.valuation.pensions.rules import FromColumn, Limits, Segments, TrancheRules

_TABLES = {
    "table": "Mortality",
    "pre_retirement_table": "Mortality before retirement",
    "ill_health_table": "Mortality after ill-health retirement",
    "spouse_table": "Mortality of spouses",
    "dependant_table": "Mortality of dependants",
}
_FREQUENCIES = {1: "yearly", 2: "half-yearly", 4: "quarterly", 12: "monthly", 52: "weekly"}


def basis_in_words(
    options: PensionOptions, bases: Mapping[str, MortalityBasis], interest: Any, inflation: Any
) -> pl.DataFrame:
    """`item` and `description`. A rule that differs by tranche has a row for each of its forms."""
    tranches = {each.name: dict(_rules(each.rules)) for each in options.each_tranche()}
    rows = [
        *_economic(options, interest, inflation),
        *_mortality(options, bases),
        *_service(options),
    ]
    for item in dict.fromkeys(item for each in tranches.values() for item in each):
        forms: dict[str, list[str]] = {}
        for name, each in tranches.items():
            forms.setdefault(each.get(item, "none"), []).append(name)
        for words, names in forms.items():
            rows.append((item if len(forms) == 1 else f"{item}: {', '.join(names)}", words))
    sentences = [(item, f"{words[0].upper()}{words[1:]}.") for item, words in rows]
    return pl.DataFrame(sentences, ["item", "description"], orient="row")


def _economic(options: PensionOptions, interest: Any, inflation: Any) -> Iterator[tuple[str, str]]:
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


def _mortality(
    options: PensionOptions, bases: Mapping[str, MortalityBasis]
) -> Iterator[tuple[str, str]]:
    for key, item in _TABLES.items():
        if (given := getattr(options, key)) or key == "table":
            yield item, _tables(given, bases[key])
    if options.multiple != 1:
        yield (
            "Multiple of mortality",
            f"every table's rates are multiplied by {_named(options.multiple)}",
        )
    if options.margin is not None:
        yield "Margin on mortality", _named(options.margin, " at ", rates=True)
    if options.close_table:
        yield "End of the tables", "everyone who outlives a table dies in the following year"
    if any(each.rules.spouse_fraction for each in options.each_tranche()):
        swaps = [
            f"{label} {_named(values, ' becoming ', True)}"
            for label, values in options.spouse_by.items()
            if values
        ]
        if swaps or not options.spouse_table:
            changed = f", with {'; '.join(swaps)}" if swaps else ""
            yield "Spouses' rates", f"those of the member's own group{changed}"
    words = "none"
    if options.improvement is not None:
        words = f"by cohort from each table's year, at {_named(options.improvement, rates=True)}"
    yield "Improvement", words
    if options.spouse_improvement is not None:
        yield (
            "Improvement of spouses",
            f"by cohort, at {_named(options.spouse_improvement, rates=True)}",
        )


def _tables(given: Any, basis: MortalityBasis) -> str:
    """The tables as the study names them, with their own titles and the year of their rates."""
    tables = basis.tables.every if basis.tables else []
    words = f"the table {_named(given)}" if given else "the study's own table"
    titles = dict.fromkeys(each.name for each in tables if given and each.name)
    if titles and "soa:" in words:
        words += f" ({'; '.join(titles)})"
    years = {basis._year_of(each, Diagnostics()) or each.base_year for each in tables} - {None}
    if years and basis.scales:
        ends = dict.fromkeys(f"{round(end(filter(None, years)), 1):g}" for end in (min, max))
        words += f", whose rates are for {' to '.join(ends)}"
    return words


def _service(options: PensionOptions) -> Iterator[tuple[str, str]]:
    tranches = options.each_tranche()
    serving = [each for each in tranches if each.rules.accrual and each.column("service")]
    if options.tranches and serving:
        named = ", ".join(each.name for each in serving if each.rules.accruing)
        others = ", ".join(each.name for each in serving if each.rules.accruing is None)
        places = [named] * bool(named)
        places += [f"the last of {others} in which the member has service"] * bool(others)
        words = ", or else in ".join(places)
        yield "Future service", f"it counts in {words}" if places else "none"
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
        share = f"{_per_cent(rules.accrual)} of {pay}"
        if isinstance(rules.accrual, dict):
            share = f"a share of {pay}: {_named(rules.accrual, ' of the part above ', rates=True)}"
        yield "Accrual", f"for each year of service, {share}"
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
        f"{_per_cent(rules.spouse_fraction)} of the member's. Unless the member file gives them, "
        f"the share who are married is {_per_cent(rules.married)}, and spouses are "
        f"{_older(rules.spouse_age_difference)}"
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


def _older(years: Any) -> str:
    if isinstance(years, FromColumn):
        return f"older by the years in {_named(years)}"
    side = "older" if years > 0 else "younger"
    return f"{abs(years):g} year{'s' * (abs(years) != 1)} {side}" if years else "of the same age"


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
        default = (
            "" if given.default is None else f" ({_named(given.default, rates=rates)} if blank)"
        )
        return f"the column {given.column}{default}"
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
