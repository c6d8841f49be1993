"""The movement between two valuations that were made in Python."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import polars as pl

from mortalitylab.diagnostics import Diagnostics
from mortalitylab.mortality.arrays import number
from mortalitylab.mortality.generational import GenerationalTable
from mortalitylab.valuation.inforce.basis import PolicyBasis
from mortalitylab.valuation.inforce.plans import Plan
from mortalitylab.valuation.movement import OPENING_BASIS, OTHER_ASSUMPTIONS, movement_steps
from mortalitylab.valuation.scenarios import carried

MEASURES = ("net_reserve", "best_estimate")
_TABLES = ("table", "second_table")


def policy_movement(
    opening: Any,
    closing: Any,
    years: float,
    deaths: Sequence[object] | None,
    value_on: Callable[[pl.DataFrame, PolicyBasis, Diagnostics], Any],
) -> pl.DataFrame:
    """The `movement` table, from two PolicyValues and what values a frame on a basis."""
    years, quiet = number("years", years, above=0), Diagnostics()
    old, new = opening._projected, closing._projected
    held = plans_held(old.book.policies, new.book.policies)
    launched = {name: plan for name, plan in new.basis.plans.items() if name not in held}
    before = replace(old.basis, plans={**launched, **old.basis.plans}, reinsurance=())
    policies = new.book.policies
    if "plan" not in policies.columns:
        policies = policies.with_columns(plan=pl.lit(None, pl.String))
    rebased = {
        name: value_on(policies, basis, quiet).values
        for name, basis in _bases(before, new.basis, years)
    }
    rebased[OTHER_ASSUMPTIONS] = closing.values.drop_nulls("net_reserve")
    causes = [first_deaths(old.book.policies, new.book.policies)]
    if deaths is not None:
        gone = old.book.policies.select("id").join(new.book.policies, on="id", how="anti")
        died = pl.col("id").cast(pl.String).is_in([str(each) for each in deaths])
        step = pl.when(died).then(pl.lit("deaths")).otherwise(pl.lit("other_exits"))
        causes.append(gone.select(pl.col("id").cast(pl.String), step=step))
    rolled = old.rolled_forward(years)
    return pl.concat(
        movement_steps(each, opening.values[each].sum(), rolled, rebased, pl.concat(causes), quiet)
        for each in MEASURES
    )


def plans_held(opening: pl.DataFrame, closing: pl.DataFrame) -> set[str]:
    """The plans of the closing policies that were in force at the opening."""
    if "plan" not in closing.columns:
        return set()
    stayed = closing.select("id", "plan").join(opening.select("id"), on="id", how="semi")
    return set(stayed["plan"].cast(pl.String).unique().drop_nulls())


def first_deaths(opening: pl.DataFrame, closing: pl.DataFrame) -> pl.DataFrame:
    """The `id` and `step` of the policies on two lives that have lost one between two files."""

    def bereaved(policies: pl.DataFrame) -> pl.DataFrame:
        if "alive" in policies.columns:
            return policies.filter(pl.col("alive").cast(pl.String).is_in(["first", "second"]))
        return policies.clear()

    since = bereaved(closing).select("id").join(bereaved(opening), on="id", how="anti")
    since = since.join(opening, on="id", how="semi")
    return since.select(pl.col("id").cast(pl.String), step=pl.lit("deaths"))


def _bases(old: PolicyBasis, new: PolicyBasis, years: float) -> Iterator[tuple[str, PolicyBasis]]:
    """The opening basis as it should stand some years later, then each change to it in turn."""

    def improved(table: Any, like: Any) -> Any:
        """A table, improved as another one was, and seen from the closing date."""
        base = table.table if isinstance(table, GenerationalTable) else table
        if not isinstance(like, GenerationalTable) or base is None:
            return base
        year = table.base_year or like.base_year
        return GenerationalTable(base, like.scale, year=like.year + years, base_year=year)

    def on_old_scales(basis: PolicyBasis) -> PolicyBasis:
        def tables(own: Any, like: Any) -> Any:
            found = {
                k: improved(getattr(own, k), getattr(like, k) or getattr(old, k)) for k in _TABLES
            }
            return replace(own, **found)

        plans = {name: tables(p, old.plans.get(name, Plan())) for name, p in basis.plans.items()}
        usual: PolicyBasis = tables(basis, old)
        return replace(usual, plans=plans)

    at_issue = old.interest if old.issue_interest is None else old.issue_interest
    basis = replace(
        old, interest=carried(old.interest, years), issue_interest=at_issue, years_inflated=years
    )
    yield OPENING_BASIS, on_old_scales(basis)
    basis = replace(
        basis.assuming("mortality", new), table=new.table, second_table=new.second_table
    )
    yield "mortality", on_old_scales(basis)
    yield "improvement", basis
    yield "lapses", (basis := basis.assuming("lapses", new))
    yield "expenses", (basis := replace(basis.assuming("expenses", new), years_inflated=0.0))
    yield "inflation", (basis := basis.assuming("inflation", new))
    yield "interest_rate", replace(basis, interest=new.interest, issue_interest=new.issue_interest)
