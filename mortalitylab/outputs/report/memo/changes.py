"""The part of a memo on what has changed since an earlier run, and what that costs."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from mortalitylab.outputs.report import verdict
from mortalitylab.outputs.report.blocks import Block, Grid, Table, Text, figures, in_words, rounded
from mortalitylab.outputs.report.headlines import change_in_words, measures
from mortalitylab.outputs.report.memo.evidence import abridged
from mortalitylab.outputs.report.stored import StoredRun
from mortalitylab.outputs.report.valuation import changes, values

_MOST_KEYS = 5
_CAUSES = {
    "before": "Before",
    "business": "Business and date",
    "mortality": "Mortality",
    "assumptions": "Other assumptions",
    "after": "After",
}


def blocks(
    run: StoredRun,
    earlier: StoredRun | None,
    version: str | None,
    causes: Sequence[Mapping[str, Any]],
) -> Iterator[Block]:
    """The changes in words; then the movement or the causes of change, and the sensitivities."""
    tables: list[Table] = []
    if earlier:
        then = f"version {version} (run {earlier.run_id})" if version else f"run {earlier.run_id}"
        changed = verdict.changed_inputs(run, earlier, _MOST_KEYS)
        yield Text(f"This run is compared with {then}. {' '.join(changed)}")
        tables += _then_and_now(run.by_table, earlier.by_table)
    else:
        yield Text("No earlier run was published, so there is none to compare with.")
    if causes:
        tables.append(_causes(causes))
    for measure, amount in values.leading_totals(run).items():
        form = rounded(amount)
        tables[:0] = [replace(each, note="") for each in changes.movement(run, [measure], form)]
        if (stressed := run.rows("pension_sensitivities")).height and measure == "liability":
            tables.append(_brief(values.sensitivities(stressed, amount, form)))
        if run.study.get("scenario") or measure != "liability":
            tables += map(_brief, changes.scenarios(run, measure, form))
    if tables:
        yield Grid(tables, 0)
    for measure, cost in run.rows("margin_cost")["measure", "cost"].rows():
        words = figures(cost, f"+{rounded(cost)}")
        yield Text(f"The margins on mortality change the {in_words(measure).lower()} by {words}.")


def _brief(table: Table) -> Table:
    """Each scenario's change alone."""
    rows = [[row[0], *row[2:4]] for row in table.rows]
    headings = ["", f"Change in {table.headings[1].lower()}", ""]
    return abridged(replace(table, headings=headings, rows=rows, note=""))


def _then_and_now(run: StoredRun, earlier: StoredRun) -> Iterator[Table]:
    before, rows = measures(earlier), []
    for (label, subject), now in measures(run).items():
        if old := before.get((label, subject)):
            now = now._replace(form=rounded(now.value)) if now.is_money else now
            figures_of = (figures(each.value, now.form) for each in (old, now))
            name = ", ".join(filter(None, (label.replace("Life exp", "Period life exp"), subject)))
            rows.append([name, *figures_of, change_in_words(old, now)])
    if rows:
        yield abridged(Table("The main figures", ["", "Before", "Now", "Change"], rows), 10)


def _causes(causes: Sequence[Mapping[str, Any]]) -> Table:
    form = rounded(max(abs(each["after"]) for each in causes))
    rows = [
        [
            title,
            *(
                figures(each[key], form if key in ("before", "after") else f"+{form}")
                for each in causes
            ),
        ]
        for key, title in _CAUSES.items()
    ]
    headings = ["", *(in_words(each["measure"]) for each in causes)]
    return Table("Why the totals changed", headings, rows, style="summed")
