"""The assumptions of [valuation] and its plans and treaties, in sentences."""

import itertools
from collections.abc import Iterator, Mapping
from typing import Any

from mortalitylab.outputs.report.blocks import in_words
from mortalitylab.outputs.report.method import shown

_PROJECTED = ("lapses", "anniversary_lapses", "inflation", "maintenance", "surrender_cost")
_PERCENTAGES = ("lapses", "inflation", "improvement", "share", "margin")  # as a key's last word
_NAMES = {
    "premiums": "premium multiple",
    "benefits": "benefit multiple",
    "reserve_share": "surrender value as a share of the reserve",
    "rates": "premium rates",
}
_EXPENSES = {
    "initial": "{} at issue",
    "initial_per_amount": "{} of the amount at issue",
    "initial_premium_share": "{} of the first year's premiums",
    "renewal": "{} a year",
    "renewal_per_amount": "{} of the amount a year",
    "renewal_premium_share": "{} of renewal premiums",
    "claim": "{} a claim",
    "claim_per_amount": "{} of each claim",
}


def expenses(options: Mapping[str, Any]) -> Iterator[str]:
    """A sentence, if there are any."""
    if options["expenses"]:
        yield f"Expenses: {_value('expenses', options['expenses'])}."


def best_estimate_basis(options: Mapping[str, Any]) -> Iterator[str]:
    """A sentence for the lapses and costs of all policies, for each plan, and for each treaty."""
    if usual := _listed({key: options.get(key) for key in _PROJECTED}):
        yield f"For all policies: {usual}."
    for name, plan in options.get("plans", {}).items():
        yield f"For the plan {name}: {_listed(plan) or 'the same'}."
    for treaty in options.get("reinsurance", ()):
        kind = "yearly renewable term" if treaty["kind"] == "yrt" else "quota share"
        yield f"Reinsurance by {kind}: {_listed(treaty | {'kind': None})}."


def _listed(keys: Mapping[str, Any]) -> str:
    return "; ".join(
        f"{_NAMES.get(key, in_words(key).lower())} {_value(key, each)}"
        for key, each in keys.items()
        if each is not None and each is not False and not (key.endswith("multiple") and each == 1)
    )


def _value(key: str, value: Any) -> str:
    if key == "expenses":
        given = (words.format(_value(k, value[k])) for k, words in _EXPENSES.items() if value[k])
        return ", ".join(given) or "none"
    if key == "anniversary_lapses":
        return ", ".join(f"{100 * q:g}% at the end of policy year {n}" for n, q in value.items())
    if isinstance(value, list) and key != "plans":
        return _by_policy_year([_value(key, each) for each in value])
    if type(value) in (int, float):
        is_share = key.endswith((*_PERCENTAGES, "per_amount"))
        return f"{100 * value:g}%" if is_share else f"{value:,.12g}"
    return shown(value)


def _by_policy_year(values: list[str]) -> str:
    """As in `8% in policy year 1, 6% in policy years 2 to 5, then 4%`."""
    *runs, (last, _) = ((value, len(list(run))) for value, run in itertools.groupby(values))
    parts, year = [], 1
    for value, years in runs:
        span = f"year {year}" if years == 1 else f"years {year} to {year + years - 1}"
        parts.append(f"{value} in {'policy ' * (year == 1)}{span}")
        year += years
    return ", ".join([*parts, f"then {last}"]) if parts else last
