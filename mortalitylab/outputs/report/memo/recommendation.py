"""The top of a memo: what the run supports, and the few figures that matter most."""

from mortalitylab.estimation.expected import actual_to_expected
from mortalitylab.outputs.report import verdict
from mortalitylab.outputs.report.blocks import Card, Grid, figures, rounded
from mortalitylab.outputs.report.headlines import Measure, card, measures
from mortalitylab.outputs.report.method import shown
from mortalitylab.outputs.report.stored import StoredRun

_MOST_CARDS = 4


def recommend(run: StoredRun) -> verdict.Banner:
    """It follows from the gate and the experience alone. Judgement belongs in the commentary."""
    banner = verdict.banner(run)
    if run.facts["failure"]:
        return banner._replace(title="Recommendation: do not use this run, which failed validation")
    totals = [(label, each) for (label, _), each in measures(run).items() if each.is_money]
    words = [_against_expected(run)]
    if run.rows(run.own_table).height:
        kind = "mortality" if run.is_of_deaths else run.scope["decrement"]
        title = f"adopt the {kind} basis of run {run.run_id}"
        words.append(verdict.gate_in_words(run))
    else:
        title = "note the experience; no new table is proposed"
    if totals:
        label, first = totals[0]
        at = f" at {run.valuation_date}" if run.valuation_date else ""
        value = f"{label.lower()} of {figures(first.value, rounded(first.value))}{at}"
        if run.rows("pension_totals").height or not run.rows(run.own_table).height:
            title = f"accept a {value}"
        elif table := run.study["valuation"]["table"]:
            words.append(f"The {value} is on {shown(table)}, and not on this run's table.")
        else:
            title += f", with a {value}"
    if run.facts["accepted_change"]:
        words.append(verdict.ACCEPTED)
    drifts = [
        f"{each.group}: {each.shareable}" if each.group else each.shareable
        for each in run.diagnostics
        if each.code == "drift"
    ]
    if drifts and not run.rows(run.own_table).height:
        title = "review the basis, since the experience has drifted from it"
    outcome = "warn" if drifts else banner.outcome
    return verdict.Banner(
        outcome, f"Recommendation: {title}", " ".join(words).strip(), verdict.shortened(drifts, 2)
    )


def _against_expected(run: StoredRun) -> str:
    if not run.study["expected"]:
        return ""
    name, ratio = run.study["expected"][0]["name"], f"ratio{run.weight}"
    [row] = actual_to_expected(run.rows("experience").filter(basis=name)).to_dicts()
    if row[ratio] is None:
        return ""
    is_chance = row[f"{ratio}_low"] <= 1 <= row[f"{ratio}_high"]
    return (
        f"Over the whole study, {run.events.lower()} were {row[ratio]:.0%} of those expected on "
        f"{name}, by {run.scope['weight']}. Chance {'could' if is_chance else 'is unlikely to'} "
        "explain that difference."
    )


def cards(run: StoredRun) -> Grid:
    """Money first, rounded; then A/E by the study's weight, and the size of the data."""

    def rank(label: str, measure: Measure) -> int:
        if measure.is_money or label == "Funding level":
            return 0
        return 1 if label == f"A/E by {run.scope['weight']}" else 2 if label == run.events else 3

    found = list(measures(run.by_table).items())
    found.sort(key=lambda item: rank(item[0][0], item[1]))
    money = [item for item in found if not rank(item[0][0], item[1])]
    chosen: list[Card] = []
    for label, each in [*money[: _MOST_CARDS - 1], *found[len(money) :]][:_MOST_CARDS]:
        if each.is_money:
            each = each._replace(form=rounded(each.value), remark="")
        chosen.append(card(label, each))
    return Grid(chosen, len(chosen))
