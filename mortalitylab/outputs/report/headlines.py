"""The headline figures, each with its interval and its change since the last published run."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mortalitylab.estimation.crude import poisson_limits
from mortalitylab.estimation.expected import actual_to_expected
from mortalitylab.groups import GroupKey
from mortalitylab.outputs.report.blocks import (
    FEW,
    Block,
    Card,
    Cell,
    Grid,
    Number,
    Table,
    between,
    figures,
    in_words,
    spans,
)
from mortalitylab.outputs.report.graduation.checks import worst
from mortalitylab.outputs.report.graduation.residuals import fitted_ages, scaled_by, second_clock
from mortalitylab.outputs.report.stored import StoredRun
from mortalitylab.outputs.report.valuation.values import (
    leading_totals,
    money_form,
    not_valued,
    total,
)

_Column = tuple[str, Sequence[Cell]]

_MOST_GROUPS = 200
_RATIO, _YEARS = ".1%", ".2f"
_TOTALS = {
    "valuation": ("policies", "net_reserve", "gross_reserve"),
    "pension": ("members", "liability", "normal_cost"),
}
_LABELS = {"liability": "Pension liability", "normal_cost": "Pension normal cost"}


class Measure(NamedTuple):
    """A headline figure, with its format and its 95% interval."""

    value: Number
    form: str = ",.0f"
    low: Number = None
    high: Number = None
    remark: str = ""
    is_money: bool = False


def headlines(run: StoredRun) -> Iterator[Block]:
    """Cards and, unless every group has one of its own, a table of the groups."""
    run = run.by_table
    before = measures(run.previous) if run.previous else {}
    cards = [
        card(
            label,
            now,
            f"{change_in_words(before[label], now)} since run {run.previous.run_id}"
            if run.previous and label in before
            else "",
        )
        for label, now in measures(run).items()
    ]
    yield Grid(cards, 3 if len(cards) in (3, 5, 6, 9) else min(len(cards), 4))
    if run.by and len(run.groups("exposure")) > min(len(run.groups("headline_expectancy")), FEW):
        yield _by_group(run)


def card(label: tuple[str, str], measure: Measure, change: str = "") -> Card:
    """A figure under its label and subject."""
    lines = [line for line in (_interval(measure), measure.remark) if line]
    return Card(*label, figures(measure.value, measure.form), lines, change)


def measures(run: StoredRun) -> dict[tuple[str, str], Measure]:
    """The headline figures, by label and subject."""
    found, cells = {}, run.rows("exposure")
    if len(run.groups("exposure")) <= FEW:
        for key in run.groups("headline_expectancy"):
            age, measure = _expectancy(run, key)
            found[f"Life expectancy at {age}", run.name(key)] = measure
    events, years = (float(cells[name].sum()) for name in ("events", "central_exposure"))
    rate = ""
    if years:
        low, high = (1000 * float(end) / years for end in poisson_limits(np.array(events), 0.95))
        rate = f"{1000 * events / years:,.1f} per 1,000 years ({between(low, high, ',.1f')})"
    found[run.events, ""] = Measure(events, remark=rate)
    found["Years of exposure", ""] = Measure(years, remark=f"{run.facts['rows_kept']:,} rows used")
    if run.study["expected"]:
        for row in actual_to_expected(run.rows("experience"), by="basis").to_dicts():
            for name, weight in (("ratio", "count"), ("ratio_amount", "amount")):
                if row.get(name) is not None:
                    unrated = row["events_left_out"]
                    remark = f"Leaves out {unrated:,.0f} at ages with no rate" if unrated else ""
                    found[f"A/E by {weight}", row["basis"]] = Measure(
                        row[name], _RATIO, row[f"{name}_low"], row[f"{name}_high"], remark
                    )
    totals = dict(_totals(run))
    # A scheme's readers look first for its liability.
    leading = {label: each for label, each in totals.items() if label[0] in _LABELS.values()}
    for level in run.rows("pension_funding")["funding_level"].drop_nulls():
        leading["Funding level", ""] = Measure(level, _RATIO)
    return leading | found | totals


def _totals(run: StoredRun) -> Iterator[tuple[tuple[str, str], Measure]]:
    ends = run.rows("intervals")["measure", "estimate_low", "estimate_high"].rows()
    intervals = {measure: (low, high) for measure, low, high in ends}
    for section, (count, *names) in _TOTALS.items():
        if not (rows := run.rows(f"{section}_totals")).height:
            continue
        remark = f"{count.capitalize()} valued: {rows[count].sum():,}"
        if left_out := not_valued(run, section):
            remark += f"; NOT valued: {left_out:,}"
        if "best_estimate" in leading_totals(run) and section == "valuation":
            names.insert(0, "best_estimate")
        values = rows.select(map(total, names)).row(0, named=True)
        form = money_form(values[names[0]] or 0)
        for name, value in values.items():
            if value is not None and (value or name != "normal_cost"):
                measure = Measure(value, form, *intervals.get(name, (None, None)), remark, True)
                yield (_LABELS.get(name, in_words(name)), ""), measure


def _expectancy(run: StoredRun, key: GroupKey) -> tuple[int, Measure]:
    age, e, low, high = run.of(key, "headline_expectancy")["age", "e", "e_low", "e_high"].row(0)
    remark = ""
    if ages := fitted_ages(run, key):
        remark = f"Fitted at ages {ages[0]} to {ages[1]}"
        remark += ", so wholly by extension" if age > ages[1] else ""
        if scaled_by(run):
            remark = f"A standard, scaled to ages {ages[0]} to {ages[1]}"
    if clock := second_clock(run, key):
        remark += "; ultimate rates" if clock == "policy_year" else "; the last year's rates"
    remark = f"{remark}. A period figure".lstrip(".; ")
    return age, Measure(e, _YEARS, low, high, remark)


def _interval(measure: Measure) -> str:
    ends = between(measure.low, measure.high, measure.form)
    return ends and f"95%: {ends}"


def change_in_words(before: Measure, now: Measure) -> str:
    """As in `+1,200 (+3.5%)`."""
    old, new = before.value or 0, now.value or 0
    if figures(old, now.form) == figures(new, now.form):
        return "No change"
    if now.form == _RATIO:
        return f"{figures(100 * (new - old), '+.1f')} points"
    share = f" ({figures(new / old - 1, '+.1%')})" if old > 0 and now.form != _YEARS else ""
    return figures(new - old, f"+{now.form}") + share


def _by_group(run: StoredRun) -> Table:
    keys = list(run.groups("exposure"))[:_MOST_GROUPS]
    sums = [run.of(key, "exposure")["events", "central_exposure"].sum().row(0) for key in keys]
    columns: list[_Column] = [
        *((label, [key[place] for key in keys]) for place, label in enumerate(run.by)),
        (run.events, [figures(events) for events, _ in sums]),
        ("Years", [figures(years) for _, years in sums]),
        ("Per 1,000", [figures(1000 * n / years if years else None, ",.1f") for n, years in sums]),
    ]
    if run.groups("headline_expectancy"):
        columns += _expectancy_columns(run, keys)
    if run.groups("checks"):
        columns.append(("Checks", [worst(run.of(key, "checks")) for key in keys]))
    left_out = len(run.groups("exposure")) - len(keys)
    return Table(
        "Each group",
        [heading for heading, _ in columns],
        list(zip(*(cells for _, cells in columns), strict=True)),
        f"The other {left_out:,} groups are in the warehouse." if left_out else "",
        words=len(run.by),
        style="dense",
    )


def _expectancy_columns(run: StoredRun, keys: list[GroupKey]) -> list[_Column]:
    def found(each: StoredRun) -> dict[GroupKey, tuple[int, Measure]]:
        return {
            key: _expectancy(each, key) for key in keys if key in each.groups("headline_expectancy")
        }

    now = found(run)
    rows = [now.get(key, (None, Measure(None))) for key in keys]
    columns: list[_Column] = [
        ("At age", [figures(age) for age, _ in rows]),
        ("Life expectancy (period)", [figures(each.value, _YEARS) for _, each in rows]),
    ]
    if any(each.low is not None for _, each in rows):
        columns += [
            ("95% interval", [between(each.low, each.high, _YEARS) for _, each in rows]),
            ("", spans([(each.value, each.low, each.high) for _, each in rows])),
        ]
    if run.previous and run.previous.by == run.by:
        before = found(run.previous)
        changes = [
            change_in_words(before[key][1], each) if key in before and before[key][0] == age else ""
            for key, (age, each) in zip(keys, rows, strict=True)
        ]
        columns.append((f"Since run {run.previous.run_id}", changes))
    return columns
