"""The movement of a total between two valuations. It serves policies and members alike.

Every line is worked out on its own, so `unexplained` is a real check on the rest.
"""

from collections.abc import Mapping
from itertools import pairwise

import polars as pl

from mortalitylab.diagnostics import Diagnostics

# In the order in which they change. The step `interest` is the year's unwinding of the discount.
ASSUMPTIONS = (
    *("mortality", "improvement", "lapses", "expenses"),
    *("marriage", "salary_growth", "increase_rates", "inflation", "interest_rate"),
)
OPENING_BASIS, OTHER_ASSUMPTIONS = "opening_basis", "other_assumptions"
_EXPECTED = ("interest", "expected_cashflows", "accrual")
_ROUNDING = 1e-11  # of the values' size; an assumption that moves less has not changed


def by_id(values: pl.DataFrame, measure: str) -> pl.DataFrame:
    """`id` and `value`. A member may have several rows."""
    return values.group_by(pl.col("id").cast(pl.String)).agg(value=pl.sum(measure))


def on_each_basis(rebased: Mapping[str, pl.DataFrame], measure: str) -> dict[str, pl.DataFrame]:
    """The closing file's values on each basis. A row that one cannot value takes the next one's."""
    found: dict[str, pl.DataFrame] = {}
    later = None
    for name in reversed(list(rebased)):
        own = by_id(rebased[name].drop_nulls(measure), measure)
        found[name] = later = own if later is None else later.update(own, on="id")
    return dict(reversed(found.items()))


def assumption_steps(bases: Mapping[str, pl.DataFrame]) -> dict[str, float]:
    """What each assumption adds, on top of those before it, if anything."""
    totals = {name: float(rows["value"].sum()) for name, rows in bases.items()}
    least = _ROUNDING * float(bases[OPENING_BASIS]["value"].abs().sum())
    steps = {name: totals[name] - totals[before] for before, name in pairwise(totals)}
    return {name: amount for name, amount in steps.items() if abs(amount) > least}


def movement_steps(
    measure: str,
    opening: float,
    rolled: pl.DataFrame,
    rebased: Mapping[str, pl.DataFrame],
    causes: pl.DataFrame,
    diagnostics: Diagnostics,
    experience: Mapping[str, float] | None = None,
) -> pl.DataFrame:
    """One measure's rows of the `movement` table.

    `rolled` is the opening file as it was expected to develop (see `Movable.rolled_forward`).
    `rebased` has the closing file's values on the opening basis, then after each assumption; its
    last are the closing values. `causes` has the `step` of each `id` whose cause is known.
    `experience` has any steps that the caller can tell apart from `other_experience`.
    """
    rolled = rolled.filter(measure=measure).with_columns(pl.col("id").cast(pl.String))
    bases = on_each_basis(rebased, measure)
    lives = (
        rolled.group_by("id")
        .agg(pl.sum("if_stays"), pl.any("dies_if_gone"))
        .join(bases[OPENING_BASIS], on="id", how="full", coalesce=True)
        .join(causes.cast(pl.String).unique("id", keep="first"), on="id", how="left")
    )
    gone, known = pl.col("value").is_null(), pl.col("step").is_not_null()
    if guessed := lives.filter(gone, ~known, pl.col("if_stays") != 0).height:
        diagnostics.note(
            "exit_cause_unknown",
            f"Nothing says why {guessed:,} of the opening valuation's policies or members left. "
            "In the movement, an annuitant or pensioner is taken to have died, and any other is "
            "in other_exits.",
        )
    assumed = (
        pl.when(gone)
        .then(pl.when("dies_if_gone").then(pl.lit("deaths")).otherwise(pl.lit("other_exits")))
        .when(pl.col("if_stays").is_null())
        .then(pl.lit("new_business"))
        .otherwise(pl.lit("other_experience"))
    )
    change = pl.col("value").fill_null(0) - pl.col("if_stays").fill_null(0)
    actual = dict(lives.group_by(step=pl.coalesce("step", assumed)).agg(change.sum()).rows())
    steps = {"opening": opening, **{name: float(rolled[name].sum()) for name in _EXPECTED}}
    steps["new_business"] = actual.pop("new_business", 0.0)
    for name, expected in (("deaths", "expected_deaths"), ("other_exits", "expected_exits")):
        steps[name] = actual.pop(name, 0.0) - float(rolled[expected].sum())
    other = actual.pop("other_experience", 0.0) - sum((experience or {}).values())
    actual |= experience or {}
    steps |= {**dict(sorted(actual.items())), "other_experience": other, **assumption_steps(bases)}
    closing = float(list(rebased.values())[-1][measure].sum())
    steps |= {"unexplained": closing - sum(steps.values()), "closing": closing}
    amounts = pl.Series(steps.values(), dtype=pl.Float64)
    return pl.DataFrame({"measure": measure, "step": list(steps), "amount": amounts})
