"""The first section: the verdict, the headline figures, and what has changed."""

import json
from collections.abc import Iterator
from typing import Any, NamedTuple

import polars as pl

from mortalitylab.outputs.report import privacy
from mortalitylab.outputs.report.blocks import FEW, Block, Points, Text
from mortalitylab.outputs.report.headlines import headlines
from mortalitylab.outputs.report.method import shown
from mortalitylab.outputs.report.stored import StoredRun
from mortalitylab.outputs.report.thin_levels import HIDDEN

ACCEPTED = "A change beyond validation.max_change was accepted by whoever ran the study."

_MOST_POINTS = 12


class Banner(NamedTuple):
    """What a reader sees first."""

    outcome: str
    title: str
    text: str
    reasons: list[str]


def banner(run: StoredRun) -> Banner:
    """Whether the run passed and, if not, why."""
    if failure := run.facts["failure"]:
        kept = f" Run {run.previous.run_id} stayed as the latest." if run.previous else ""
        text = f"Nothing was valued or published: these results are for diagnosis only.{kept}"
        return Banner("fail", "Failed validation", text, shortened(failure.splitlines()))
    text, warned = gate_in_words(run), run.rows("checks").filter(outcome="warn")
    if notes := len(privacy.messages_of(run, "warning")):
        text += f" The summary has {notes:,} warning{'s' * (notes > 1)} to read."
    if run.facts["accepted_change"]:
        text += f" {ACCEPTED}"
    title = "Passed validation" if run.rows(run.own_table).height else "Completed"
    if warned.height and not _is_chance(run):
        return Banner("warn", f"{title}, with warnings", text, [])
    return Banner("pass", title, text, [])


def _is_chance(run: StoredRun) -> bool:
    """Whether no check missed by enough for the run to warn of it."""
    return bool(run.diagnostics) and not any(
        each.code.startswith("check_") and each.severity == "warning" for each in run.diagnostics
    )


def gate_in_words(run: StoredRun) -> str:
    """What the checks found of a run that passed."""
    checks, tables = run.rows("checks"), len(run.by_table.groups("life_table"))
    tables, warned = tables or min(run.rows("lapse_table").height, 1), checks.filter(outcome="warn")
    text = "This study builds no life table."
    if tables:
        subject = "The table" if tables == 1 else f"All {tables:,} tables"
        text = f"{'Both tables' if tables == 2 else subject} passed the gate."
    if warned.height:
        names = ", ".join(warned["name"].unique(maintain_order=True)).replace("_", " ")
        text += f" Checks: {checks.height - warned.height:,} pass, {warned.height:,} warn"
        text += f" ({names})."
        if _is_chance(run):
            text += " None of those checks is beyond what a sound table may show."
    elif checks.height:
        text += " Every check passed."
    return text


def blocks(run: StoredRun) -> Iterator[Block]:
    """The headline figures, each group's, the changes and the warnings."""
    if approvals := run.rows("approvals").to_dicts():
        yield Points("Approval", list(map(_approval, approvals)))
    yield from headlines(run)
    if thin := len(run.thin_groups):
        yield Text(
            f"{HIDDEN} Groups left out for that reason, but in the totals: {thin:,}.", "note"
        )
    if run.previous:
        yield Points(f"Since run {run.previous.run_id}", list(_changes(run, run.previous)))
    else:
        yield Text("No earlier run was published, so there is none to compare with.", "note")
    if notes := privacy.messages_of(run, "warning"):
        yield Points("Warnings", shortened(notes))
    if notes := privacy.messages_of(run, "note"):
        yield Points("Notes", shortened(notes))


def _approval(row: dict[str, Any]) -> str:
    text = f"Approved as {row['version']} by {row['approved_by']} on {row['approved_at']:%Y-%m-%d}."
    return f"{text} {row['note'] or ''}".strip()


def changed_inputs(run: StoredRun, previous: StoredRun, most: int = _MOST_POINTS) -> Iterator[str]:
    """A sentence on the files that have changed, and one on the study's keys."""
    old, new = (json.loads(each.facts["input_hashes"]) for each in (previous, run))
    files = [
        f"{name} ({'added' if name not in old else 'changed' if name in new else 'removed'})"
        for name in old | new
        if old.get(name) != new.get(name)
    ]
    yield f"Inputs: {'; '.join(shortened(files, most)) or 'no file has changed'}."
    old, new = (
        privacy.settings_of(each) | json.loads(each.facts["versions"]) for each in (previous, run)
    )
    keys = list(dict.fromkeys(_changed_keys(old, new)))
    if keys or previous.study | {"resources": 0} == run.study | {"resources": 0}:
        yield f"Study and software: {'; '.join(shortened(keys, most)) or 'unchanged'}."
    else:
        yield "Study and software: a condition that names records has changed."


def _changed_keys(old: dict[str, Any], new: dict[str, Any]) -> Iterator[str]:
    """A section that has come or gone is one change, and not one for each of its keys."""
    before, now = ({key.rpartition(".")[0] for key in each} for each in (old, new))
    for key in old | new:
        section = key.rpartition(".")[0]
        if old.get(key) == new.get(key) or section == "resources":
            continue
        if section in before and section in now:
            yield f"{key} from {shown(old.get(key))} to {shown(new.get(key))}"
        else:
            yield f"{section} {'added' if section in now else 'removed'}"


def _changes(run: StoredRun, previous: StoredRun) -> Iterator[str]:
    yield from changed_inputs(run, previous)
    guard = run.rows("checks").filter(name="max_change")
    for row in guard.sort(pl.col("statistic"), descending=True).head(FEW).to_dicts():
        moves = row["detail"].partition(", ")[2].partition(";")[0]  # the rest is under Checks
        yield f"{run.name_in(row)}, {moves}." if moves else f"{row['detail']}."
    if guard.height > FEW:
        yield f"The other {guard.height - FEW:,} groups moved no more than these."


def shortened(lines: list[str], most: int = _MOST_POINTS) -> list[str]:
    """The first lines, and a count of the rest."""
    hidden = len(lines) - most
    return lines if hidden <= 1 else [*lines[:most], f"and {hidden:,} more, in the warehouse"]
