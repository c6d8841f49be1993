"""The section on the gate: each check, what it means, and what it found."""

from collections.abc import Iterator

import polars as pl

from mortalitylab.outputs.report.blocks import Block, Cell, Noted, Table, Text, in_words
from mortalitylab.outputs.report.stored import StoredRun

MEANINGS = {
    "min_events": "There are enough deaths for the table to rest on.",
    "converged": "The fit reached its best answer.",
    "rates": "Every age has a rate, and it is between 0 and 1.",
    "closed": "Nobody outlives the table, so no death is lost from a valuation.",
    "actual_to_expected": "In total, the table gives back the deaths that were seen.",
    "chi_square": "Over all ages, the data is as near the table as chance would leave it.",
    "standardised_deviations": "No more ages lie far from the table than chance would give.",
    "signs": "The data is above the table about as often as below it.",
    "runs": "The data does not stay on one side of the table for long stretches of age.",
    "serial_correlation": "Neighbouring ages do not miss alike, as they would if oversmoothed.",
    "cumulative_deviations": "The table is not too high or low over its younger or older half.",
    "smoothness": "Rates move smoothly from age to age, so premiums will too.",
    "rising": "Adult rates never fall with age.",
    "max_change": "The data is close to that of the last published run.",
    "valuation_file": "The policy file has not been cut off or rescaled.",
    "pension_liability_file": "The member file has not been cut off or rescaled.",
    "birth_dates": "No date of birth stands in for those that are not known.",
    "missing_events": "No year has lost its deaths.",
    "data_end": "The data runs to the end of the window.",
    "projection": "The projection model could be fitted.",
}

_SIDE_BY_SIDE = 3
_MOST_FINDINGS = 100
_OUTCOMES = ("fail", "warn", "pass")


def blocks(run: StoredRun) -> Iterator[Block]:
    """A column for each of a few groups; for many, a tally and then whatever did not pass."""
    run = run.by_table
    groups, checks = run.groups("checks"), run.rows("checks")
    if not groups:
        return
    yield Text(
        "A check that fails stops the run. The statistical tests only warn, unless the study says "
        "otherwise, because a good table misses each about one time in twenty. The run itself "
        "warns only of a miss that chance would give once in a hundred runs."
    )
    found = checks["name"].unique(maintain_order=True).to_list()
    names = [name for name in MEANINGS if name in found] + sorted(set(found) - set(MEANINGS))
    rows: list[list[Cell]] = [[Noted(in_words(name), _meaning(name))] for name in names]
    headings = ["Check, and what a pass means"]
    if len(groups) <= _SIDE_BY_SIDE:
        for key, own in groups.items():
            headings.append(run.name(key) or ("The whole study" if run.by else "Result"))
            cells = {
                name: Noted(outcome, detail, outcome)
                for name, outcome, detail in own["name", "outcome", "detail"].rows()
            }
            for name, row in zip(names, rows, strict=True):
                row.append(cells.get(name, ""))
        yield Table("", headings, rows, words=len(headings), style="checks")
        return
    for name, row in zip(names, rows, strict=True):
        outcomes = checks.filter(name=name)["outcome"].to_list()
        counts = {outcome: outcomes.count(outcome) for outcome in reversed(_OUTCOMES)}
        row += [Noted(f"{n:,} {kind}", outcome=kind) if n else "" for kind, n in counts.items()]
    yield Table("", [*headings, "", "", ""], rows, words=4)
    findings: list[list[Cell]] = [
        [
            run.name_in(row),
            in_words(row["name"]),
            Noted(outcome, outcome=outcome),
            row["detail"],
        ]
        for outcome in ("fail", "warn")
        for row in checks.filter(outcome=outcome).to_dicts()
    ]
    if findings:
        hidden = len(findings) - _MOST_FINDINGS
        yield Table(
            "Those that did not pass",
            ["Table", "Check", "", "Finding"],
            findings[:_MOST_FINDINGS],
            f"The other {hidden:,} are in the warehouse's checks." if hidden > 0 else "",
            words=4,
            style="dense",
        )


def _meaning(name: str) -> str:
    if name.startswith("margin_"):
        return "At no value of this column is the model both far and surely from the data."
    return MEANINGS.get(name, "")


def worst(checks: pl.DataFrame) -> Cell:
    """The worst outcome among some checks, as a badge."""
    outcomes = checks["outcome"].to_list()
    for outcome in _OUTCOMES:
        if count := outcomes.count(outcome):
            return Noted(outcome if outcome == "pass" else f"{count} {outcome}", outcome=outcome)
    return ""
