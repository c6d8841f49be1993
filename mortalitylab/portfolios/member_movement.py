"""The parts of the analysis of movement that are particular to a pension scheme."""

from collections.abc import Iterable, Sequence
from typing import Any

import polars as pl

from mortalitylab.ingest.records.in_force import InForceFile
from mortalitylab.portfolios.books import ValuedGroup
from mortalitylab.valuation.pensions import roll_forward
from mortalitylab.valuation.pensions.membership import ACTIVE, STATUSES
from mortalitylab.valuation.pensions.rules import PensionRules

# The rules that are assumptions, by their steps. Any other change is one of benefits.
RULES_BY_STEP = {
    "salary_growth": ("salary_growth", "salary_scale", "salary_rises"),
    "increase_rates": ("increases", "revaluation", "career_revaluation"),
    "marriage": ("married", "spouse_age_difference"),
}


def opening_rules(opening: dict[str, Any], closing: dict[str, Any]) -> dict[str, Any]:
    """The opening rules, for the tranches and columns of the closing file."""
    keys = list(PensionRules.model_fields)
    lacking = {key: closing[key] for key in ("accrual", "retirement_age") if key in closing}
    return lacking | with_keys(closing, opening, keys)


def with_keys(rules: dict[str, Any], source: dict[str, Any], keys: Sequence[str]) -> dict[str, Any]:
    """Some rules, with some keys as `source` has them, in the scheme and in each tranche."""
    kept = {key: each for key, each in rules.items() if key not in keys}
    found = kept | {key: each for key, each in source.items() if key in keys}
    if tranches := rules.get("tranches"):
        theirs = source.get("tranches", {})
        found["tranches"] = {
            name: with_keys(own, theirs.get(name, own), keys) for name, own in tranches.items()
        }
    return found


def rolled_forward(parts: Sequence[ValuedGroup], interest: Any, years: float) -> pl.DataFrame:
    """Each member's expected development. `interest` is as it should stand at the end."""
    frames: list[pl.DataFrame] = [
        part.rows[each.rows]
        .select(
            "id", measure=pl.lit("liability"), dies_if_gone=pl.col("status").is_in(STATUSES[2:])
        )
        .hstack(pl.DataFrame(roll_forward.expected(each.scheme, interest, years)))
        for part in parts
        for each in part.outcome._slices
    ]
    return pl.concat(frames)


def causes(opening: InForceFile, closing: InForceFile) -> pl.DataFrame:
    """A new dependant comes of a death, and a change of status of an exit."""
    before, now = pl.col("before"), pl.col("status")
    both = closing.rows.select("id", "status").join(
        opening.rows.select("id", before="status"), "id", "left"
    )
    changed = both.filter(now.ne_missing(before), before.is_not_null() | now.eq("dependant"))
    step = pl.when(status="dependant").then(pl.lit("deaths")).otherwise(pl.lit("other_exits"))
    # A member who is merely rejected has not left.
    rejected = pl.when(code="dead").then(pl.lit("deaths")).otherwise(pl.lit("other_experience"))
    return pl.concat([changed.select("id", step=step), closing.rejects.select("id", step=rejected)])


def rises(
    opening: Sequence[ValuedGroup], closing: Sequence[ValuedGroup], years: float
) -> dict[str, float]:
    """For members whose status is unchanged, the liability for actual less expected amounts."""
    keys = ["id", "tranche", "status"]

    def held(parts: Sequence[ValuedGroup], later: float) -> pl.DataFrame:
        frames: Iterable[pl.DataFrame] = (
            part.rows[each.rows].select(
                "id",
                "status",
                tranche=pl.lit(each.tranche),
                is_pay=each.scheme.people.status[:, 0] == ACTIVE,
                amount=roll_forward.amounts(each.scheme, later),
                liability=values[0],
            )
            for part in parts
            for each, values in zip(part.outcome._slices, part.outcome._base, strict=True)
        )
        return pl.concat(frames)

    expected = held(opening, years).select(*keys, "is_pay", expected="amount")
    both = held(closing, 0).join(expected, [*keys, "is_pay"]).filter(pl.col("amount") > 0)
    effect = pl.col("liability") * (1 - pl.col("expected") / pl.col("amount"))
    step = pl.when("is_pay").then(pl.lit("salaries")).otherwise(pl.lit("increases"))
    return dict(both.group_by(step=step).agg(effect.sum()).sort("step").rows())
