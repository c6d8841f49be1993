"""The cost of the margins on mortality, in a file's totals."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, cast

import polars as pl

from mortalitylab.diagnostics import Diagnostics
from mortalitylab.groups import describe_group
from mortalitylab.ingest.tables.read import TableSet
from mortalitylab.mortality.margins import margin_rows
from mortalitylab.portfolios.basis import MortalityBasis
from mortalitylab.portfolios.books import Book, Valued
from mortalitylab.portfolios.policies import PolicyBook

_MEASURES = ("benefits", "net_reserve", "gross_reserve", "best_estimate", "liability")


def with_bases(book: Book, change: Callable[[MortalityBasis], MortalityBasis]) -> Book:
    """The same file, with each of its bases changed."""

    def changed(owner: Any) -> Any:
        return replace(owner, bases={key: change(basis) for key, basis in owner.bases.items()})

    if not isinstance(book, PolicyBook):
        return cast(Book, changed(book))
    plans = {name: changed(plan) for name, plan in book.assumptions.plans.items()}
    return replace(book, assumptions=replace(book.assumptions, plans=plans))


def margin_cost(book: Book, valued: Valued, best_estimates: TableSet | None) -> pl.DataFrame:
    """Each total with and without margins, of the rows that both can value.

    `best_estimates` are the study's own tables without theirs.
    """
    bare = with_bases(book, lambda basis: replace(basis, margins=None))
    best, prudent = bare.value(best_estimates, Diagnostics()).values, valued.values
    if best.height != prudent.height:
        best, prudent = (
            a.join(b, on="id", how="semi") for a, b in ((best, prudent), (prudent, best))
        )
    labels = {label.casefold() for label in book.in_force.labels}
    ours = {name: name + "_" * (name in labels) for name in _MEASURES}
    totals = [
        (name, best[column].sum(), prudent[column].sum())
        for name, column in ours.items()
        if column in prudent.columns and not prudent[column].has_nulls()
    ]
    rows = pl.DataFrame(totals, ["measure", "without_margin", "with_margin"], orient="row")
    return rows.with_columns(cost=pl.col("with_margin") - pl.col("without_margin"))


def margined_tables(book: Book, validated: TableSet | None) -> list[pl.DataFrame]:
    """Rows for `margins`: each of the book's tables that its own section gives a margin."""
    frames = []
    for basis in {each.name: each.on(validated) for each in book.bases.values()}.values():
        if not basis.margins:
            continue
        columns = [book.in_force.column_of(label) for label in basis.by]
        keys = book.in_force.rows.select(columns).unique().sort(columns).rows() if columns else [()]
        for key in keys:
            group = dict(zip(basis.by, key, strict=True))
            if all(each.find(each.key_of(group)) is not None for each in basis.choosers):
                best = replace(basis, margins=None).table(
                    group, book.options.age_basis, Diagnostics()
                )
                rows = margin_rows(best, basis.margins.for_group(group, basis.name))
                named = {"basis": basis.name, "group_name": describe_group(basis.by, key)}
                frames.append(rows.with_columns(**{k: pl.lit(v) for k, v in named.items()}))
    return frames
