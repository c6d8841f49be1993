"""Giving each value of a `by` column or factor one spelling within an input."""

from collections.abc import Mapping, Sequence
from functools import partial

import polars as pl

from mortalitylab.groups import folded
from mortalitylab.ingest import limits
from mortalitylab.ingest.parsing.fields import Field
from mortalitylab.ingest.partitions.parts import Partitions
from mortalitylab.warehouse.statements import Connection


def unify_labels(parts: Partitions, fields: Sequence[Field], name: str) -> int:
    """Give each label in `staged` its commonest spelling. Returns the most combinations of them."""
    respellings, combinations = {}, 1
    for field in (field for field in fields if field.is_label):
        column = field.column
        found = parts.connection.execute(
            f"SELECT {column} FROM staged WHERE {column} IS NOT NULL GROUP BY ALL "
            f"ORDER BY count(*) DESC, 1 LIMIT {limits.LABEL_COMBINATIONS + 1}"
        ).fetchall()
        what = f"values of {field.name!r}"
        limits.within(limits.LABEL_COMBINATIONS, len(found), name, what, "Put them into bands.")
        usual: dict[str, str] = {}
        pairs = [(label, usual.setdefault(folded(label), label)) for (label,) in found]
        combinations *= len(usual) + (not field.required)
        if changes := [pair for pair in pairs if pair[0] != pair[1]]:
            respellings[column] = pl.DataFrame(changes, schema=["given", "usual"], orient="row")
    if respellings:
        parts.rewrite(partial(_respell, respellings))
    return combinations


def _respell(respellings: Mapping[str, pl.DataFrame], connection: Connection) -> None:
    for column, changes in respellings.items():
        connection.register("spellings", changes.to_arrow())
        connection.execute(
            f"UPDATE staged SET {column} = usual FROM spellings WHERE {column} = given"
        )
        connection.unregister("spellings")
