"""A scheme's factors, for each of its tables and sets of rules, as the sheets of a workbook."""

from collections.abc import Iterator
from typing import Any

import polars as pl

from mortalitylab.diagnostics import Diagnostics
from mortalitylab.errors import InputError
from mortalitylab.ingest.tables.read import TableSet
from mortalitylab.portfolios.choices import grouping
from mortalitylab.portfolios.members import DATED, MemberBook
from mortalitylab.valuation.pensions.factors import FACTOR_KEYS, factors
from mortalitylab.valuation.pensions.tranches import Tranche

_MOST_SETS = 100  # of rules, in one tranche
_MEANINGS = {
    "All factors": "They are cost-neutral on the basis below, for a member who is exactly that age "
    "on the valuation date. Interpolate between ages.",
    "annuity": "The value of a pension of 1 a year that starts now, with its increases, guarantee "
    "and spouse's pension. single_life has no guarantee and no spouse's pension.",
    "early_retirement": "Multiply a deferred pension, revalued to the date of retirement, by this. "
    "The spouse's pension is reduced alike.",
    "commutation": "The cash for each 1 a year of the member's own pension that is given up. The "
    "spouse's pension is unchanged.",
    "joint_and_survivor": "Multiply a pension for the member alone by this, so that "
    "survivor_share of the result goes on to the spouse.",
}


def factor_sheets(
    book: MemberBook, validated: TableSet | None, diagnostics: Diagnostics
) -> dict[str, pl.DataFrame]:
    """A frame of each kind of factor, and the `basis`. A member's own `multiple` is not used."""
    choices, rows = book._choices(validated), book._marked(own_spouses=False).rows
    columns = grouping(choices)
    labels = [
        name
        for name in book.in_force.label_columns
        if name in columns or f"spouse_{name}" in columns
    ]
    for choice in choices.values():
        numbered = rows.with_columns(row=pl.int_range(pl.len(), dtype=pl.Int64))
        rows = numbered.join(choice.lacking(numbered), "row", "anti")
    groups = (
        rows.select(*dict.fromkeys([*labels, *columns])).unique().sort(pl.all()).to_dicts()
        if columns
        else [{}]
    )
    sets = dict(pair for each in book.options.each_tranche() for pair in _sets_of_rules(each, rows))
    found: dict[str, list[pl.DataFrame]] = {}
    for group in groups:
        key = (*(group[name] for name in columns), DATED, "")
        table, before, _, spouse, _ = book.models(validated, key, diagnostics)
        for name, rules in sets.items():
            frames = factors(
                table,
                book.interest,
                pre_retirement_table=before,
                spouse_table=spouse,
                inflation=book.inflation,
                date=book.options.date,
                **rules,
            )
            own = [pl.lit(group[label]).alias(label) for label in labels]
            for kind, frame in frames.items():
                frame = frame.with_columns(tranche=pl.lit(name)).select(*own, pl.all())
                found.setdefault(kind, []).append(frame)
    meanings = pl.DataFrame({"item": list(_MEANINGS), "description": list(_MEANINGS.values())})
    basis = pl.concat([meanings, book.in_words(validated)])
    return {kind: book._named(pl.concat(each)) for kind, each in found.items()} | {"basis": basis}


def _sets_of_rules(tranche: Tranche, rows: pl.DataFrame) -> Iterator[tuple[str, dict[str, Any]]]:
    """Where rules come from columns, each combination that members have, with a name for it."""
    sources = {
        k: s for k, s in tranche.rules.from_columns.items() if k.split(".")[0] in FACTOR_KEYS
    }
    numbers = {
        key: pl.col(tranche.among(rows.columns, each.column)).fill_null(
            pl.lit(each.default, pl.Float64)
        )
        for key, each in sources.items()
    }
    sets = (
        rows.select(**numbers).drop_nulls().unique().sort(pl.all()).to_dicts() if numbers else [{}]
    )
    if not 0 < len(sets) <= _MOST_SETS:
        raise InputError(
            f"The members' {', '.join(sources)} give {len(sets):,} sets of rules in the tranche "
            f"{tranche.name}. Factors can be made for 1 to {_MOST_SETS}: give the keys as numbers."
        )
    for own in sets:
        name = ", ".join([tranche.name, *(f"{key} {number:g}" for key, number in own.items())])
        yield name, {k: each for k, each in tranche.rules.filled(own).items() if k in FACTOR_KEYS}
