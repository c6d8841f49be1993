"""Values of `by` columns and factors: `f` and `F ` are one, within a file and between files."""

import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from typing import TypeVar

import polars as pl

from mortalitylab.ingest import limits
from mortalitylab.ingest.fields import Field
from mortalitylab.warehouse.statements import Connection

GroupKey = tuple[str, ...]
Value = TypeVar("Value")


def folded(label: str) -> str:
    """A label as it is matched."""
    return " ".join(unicodedata.normalize("NFC", label).casefold().split())


class ByGroup(Mapping[GroupKey, Value]):
    """A mapping whose keys keep their spelling, and are found by any other."""

    def __init__(self, values: Mapping[GroupKey, Value]) -> None:
        self._items = {tuple(map(folded, key)): (key, value) for key, value in values.items()}

    def __getitem__(self, key: GroupKey) -> Value:
        return self._items[tuple(folded(label or "") for label in key)][1]

    def __iter__(self) -> Iterator[GroupKey]:
        return (key for key, _ in self._items.values())

    def __len__(self) -> int:
        return len(self._items)


def unify_labels(connection: Connection, fields: Sequence[Field], name: str) -> None:
    """Give each label in `staged` its commonest spelling."""
    for field in (field for field in fields if field.is_label):
        column = field.column
        found = connection.execute(
            f"SELECT {column} FROM staged WHERE {column} IS NOT NULL GROUP BY ALL "
            f"ORDER BY count(*) DESC, 1 LIMIT {limits.LABEL_COMBINATIONS + 1}"
        ).fetchall()
        what = f"values of {field.name!r}"
        limits.within(limits.LABEL_COMBINATIONS, len(found), name, what, "Put them into bands.")
        usual: dict[str, str] = {}
        pairs = [(label, usual.setdefault(folded(label), label)) for (label,) in found]
        if changes := [pair for pair in pairs if pair[0] != pair[1]]:
            frame = pl.DataFrame(changes, schema=["given", "usual"], orient="row")
            connection.register("spellings", frame.to_arrow())
            connection.execute(
                f"UPDATE staged SET {column} = usual FROM spellings WHERE {column} = given"
            )
            connection.unregister("spellings")
