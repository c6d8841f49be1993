"""The sections on margins and on the working of a regulator's method."""

from collections.abc import Iterator
from functools import partial

import polars as pl

from mortalitylab.groups import GroupKey
from mortalitylab.outputs.report.blocks import Block, Points, Table, Text, figures, in_words, panels
from mortalitylab.outputs.report.stored import ULTIMATE, StoredRun

_ISSUE_AGE_SHOWN = 45
_MOST_TABLES = 12
_STEPS = {
    "q_standard": ("Standard q", ".6f"),
    "multiple": ("Multiple", ".5f"),
    "q_company": ("Company q", ".6f"),
    "company_margin": ("Its margin", ".1%"),
    "q_industry": ("Industry q", ".6f"),
    "industry_margin": ("Its margin", ".1%"),
    "company_weight": ("Company's weight", ".4f"),
    "q": ("q", ".6f"),
}


def margins(run: StoredRun) -> Iterator[Block]:
    """What the margins cost, and the rates with and without them."""
    costs = run.rows("margin_cost")["measure", "without_margin", "with_margin", "cost"].rows()
    if costs:
        yield Table(
            "What the margins on mortality cost",
            ["Total", "Without margins", "With margins", "Cost", "Share"],
            [
                [
                    in_words(name),
                    *map(figures, (best, prudent, cost)),
                    figures(cost / abs(best) if best else None, "+.1%"),
                ]
                for name, best, prudent, cost in costs
            ],
            "Net premiums are set again on each basis, so a net reserve can fall.",
        )
    shown = run.rows("margins").filter(
        pl.col("age") % 10 == 0, ULTIMATE | (pl.col("policy_year") == 1), pl.col("q_prudent") < 1
    )
    tables = shown.partition_by("basis", "group_name", as_dict=True, include_key=False)
    for (basis, group), rows in list(tables.items())[:_MOST_TABLES]:
        rates = rows["age", "policy_year", "q_best_estimate", "margin", "q_prudent"].rows()
        yield Table(
            ", ".join(
                filter(None, ["The study's table" if basis == "graduation" else basis, group])
            ),
            ["Age", "Policy year", "Best estimate q", "Margin", "Prudent q"],
            [
                [str(age), str(year or "Ultimate"), f"{best:.6f}", figures(m, "+.1%"), f"{q:.6f}"]
                for age, year, best, m, q in rates
            ],
            "An extract: the warehouse's margins has every rate of every table.",
            style="dense narrow",
            folded=bool(costs) or len(tables) > 2,
        )


def working(run: StoredRun) -> Iterator[Block]:
    """A regulator's method, so that a reviewer can follow it with a calculator."""
    if (lines := run.rows("working")).height:
        yield Text(
            f"The table follows {lines['edition'][0]}. Below, b is an amount, f is the share of "
            "a year for which it was exposed, and q is the standard rate."
        )
        yield from panels(run, partial(_working, run))
        left = [each.shareable for each in run.diagnostics if each.code == "left_to_actuary"]
        yield Points("Left to the actuary", left)


def _working(run: StoredRun, key: GroupKey) -> Iterator[Block]:
    lines = run.of(key, "working")["item", "formula", "value"].rows()
    rows = [
        [item, how.replace("*", "\N{MULTIPLICATION SIGN}"), _plain(v)] for item, how, v in lines
    ]
    yield Table("", ["Line", "How", "Value"], rows, words=2, style="dense")
    rates = run.of(key, "working_rates")
    steps = {name: step for name, step in _STEPS.items() if rates[name].count()}
    title, clocks, note = "From the standard to the table", {"age": "Age"}, ""
    if rates["policy_year"].count():
        rates = rates.filter(pl.col("age") - pl.col("policy_year") + 1 == _ISSUE_AGE_SHOWN)
        title, clocks = f"{title}, at issue age {_ISSUE_AGE_SHOWN}", {"policy_year": "Policy year"}
        note = (
            "Each rate is multiplied by 1 plus its margin, and the two are then blended. The "
            "weight is 1 up to policy year E, then (G + 1 - t) / (G + 1 - E) in year t. "
        )
    rows = [
        [str(at), *(figures(v, form) for v, (_, form) in zip(rest, steps.values(), strict=True))]
        for at, *rest in rates[*clocks, *steps].rows()
    ]
    headings = [*clocks.values(), *(heading for heading, _ in steps.values())]
    note += "The warehouse's working_rates has every rate."
    yield Table(title, headings, rows, note, style="dense", folded=True)


def _plain(value: float | None) -> str:
    """Enough digits to check the next line by. Only what cannot be a year is given commas."""
    return figures(value, ",.0f" if value and abs(value) >= 1e6 else ".7g")
