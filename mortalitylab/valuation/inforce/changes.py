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
    rebased = {
        name: value_on(new.book.policies, basis, quiet).values
        for name, basis in _bases(old.basis, new.basis, years)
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
            return replace(own, **{k: improved(getattr(own, k), getattr(like, k)) for k in _TABLES})

        plans = {name: tables(p, old.plans.get(name, Plan())) for name, p in basis.plans.items()}
        return replace(tables(basis, old), plans=plans)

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
