"""Blocks on how some totals moved, how they would in each scenario, and the capital.

`measures` chooses a section's totals. The report and the memo both use these.
"""

from collections.abc import Iterator, Sequence

import polars as pl

from mortalitylab.outputs.report.blocks import Cell, Span, Table, figures, in_words
from mortalitylab.outputs.report.stored import StoredRun

_STEPS = {
    "interest": "Interest on the opening value",
    "expected_cashflows": "Expected cash flows",
    "deaths": "Deaths, actual less expected",
    "other_exits": "Other exits, actual less expected",
    "increases": "Pension increases, actual less expected",
    "salaries": "Salary rises, actual less expected",
    "marriage": "Change in the assumed spouses",
    "salary_growth": "Change in salary growth",
    "increase_rates": "Change in the rates of increase",
    "mortality": "Change in mortality",
    "improvement": "Change in improvement",
    "lapses": "Change in lapses",
    "expenses": "Change in expenses",
    "inflation": "Change in inflation",
    "interest_rate": "Change in interest",
    "other_assumptions": "Other changes in the basis",
}
_LAPSE_SHOCKS = {
    "lapse_up": "more lapses",
    "lapse_down": "fewer lapses",
    "mass_lapse": "mass lapse",
}


def movement(run: StoredRun, measures: Sequence[str], form: str) -> Iterator[Table]:
    """From opening to closing, with a column for each measure."""
    rows = run.rows("movement").filter(pl.col("measure").is_in(measures))
    if rows.is_empty():
        return
    amounts = {(m, step): amount for m, step, amount in rows["measure", "step", "amount"].rows()}
    shown = rows["measure"].unique(maintain_order=True).to_list()
    steps = [step for step, _ in _in_order(rows) if step != "accrual" or amounts[shown[0], step]]

    def cell(measure: str, step: str) -> str:
        sign = "" if step in ("opening", "closing") else "+"
        return figures(amounts.get((measure, step)), sign + form)

    yield Table(
        f"Movement since run {rows['opening_run'][0]}",
        ["Step", *map(in_words, shown)],
        [[_STEPS.get(step, in_words(step)), *(cell(m, step) for m in shown)] for step in steps],
        "Each step is a change in the liability, on top of those before it. Interest and expected "
        "cash flows are on the opening basis.",
        style="summed narrow",
    )


def _in_order(rows: pl.DataFrame) -> list[tuple[str, str]]:
    """The steps of every measure, in the order of the one that has most."""
    longest = rows.sort(pl.len().over("measure"), descending=True, maintain_order=True)
    steps = longest.unique("step", keep="first", maintain_order=True)
    last = pl.col("step").is_in(["unexplained", "closing"])
    return steps.sort(last, maintain_order=True)["step", "measure"].rows()


def scenarios(run: StoredRun, measure: str, form: str) -> Iterator[Table]:
    """One measure in each scenario, with its duration and the value of a basis point."""
    rows = run.rows("scenarios").filter(measure=measure).to_dicts()
    if not rows:
        return
    base, reach = rows[0], max(abs(row["change"]) for row in rows) or 1
    cells: list[list[Cell]] = []
    for row in rows[1:]:
        end = round(50 + 50 * row["change"] / reach, 1)
        share = row["change"] / abs(base["total"]) if base["total"] else None
        cells.append(
            [
                row["scenario"][:1].upper() + row["scenario"][1:],
                figures(row["total"], form),
                figures(row["change"], f"+{form}"),
                figures(share, "+.1%"),
                Span(min(end, 50), max(end, 50), line=50),
            ]
        )
    name, years = in_words(measure), base["modified_duration"]
    note = (
        f"A basis point less interest changes the {name.lower()} by "
        f"{figures(base['basis_point_value'], f'+{form}')}."
    )
    note += "" if years is None else f" Its modified duration is {years:.1f} years."
    title = "Scenarios" if run.study.get("scenario") else "Sensitivities, one assumption at a time"
    yield Table(title, ["Scenario", name, "Change", "", ""], cells, note)


def capital(run: StoredRun, form: str) -> Iterator[Table]:
    """Solvency II's life underwriting risks, and what combining them saves."""
    if (rows := run.rows("capital")).is_empty():
        return
    *risks, (_, total, _) = rows["risk", "amount", "lapse_shock"].rows()
    cells: list[list[Cell]] = [
        [in_words(risk) + (f" ({_LAPSE_SHOCKS[shock]})" if shock else ""), figures(amount, form)]
        for risk, amount, shock in risks
    ]
    saved = total - sum(amount for _, amount, _ in risks)
    cells += [["Diversification", figures(saved, form)], ["Total", figures(total, form)]]
    yield Table(
        "Capital for life underwriting risk, on Solvency II's standard formula",
        ["Risk", "Capital"],
        cells,
        "It is net of reinsurance. Disability and revision risk are left out, as are market, "
        "counterparty and operational risk.",
        style="summed narrow",
    )
