"""Groups, as `by` columns and factors make them: `f` and `F ` are one, in any file."""

import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import polars as pl

from mortalitylab.errors import InputError

GroupKey = tuple[str, ...]
Value = TypeVar("Value")


def normal_name(name: str) -> str:
    """A header as it is matched: `Birth Date` is `birth_date`."""
    return "_".join(unicodedata.normalize("NFC", name).casefold().split())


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


@dataclass(frozen=True)
class ByColumns(Generic[Value]):
    """One table or scale for each combination of the `by` columns; with none, one for everybody."""

    by: tuple[str, ...]
    tables: Mapping[GroupKey, Value]

    def __post_init__(self) -> None:
        object.__setattr__(self, "tables", ByGroup(self.tables))

    def for_group(self, group: Mapping[str, str], name: str) -> Value:
        """The one for some values of the `by` columns; `name` is for the error."""
        values = {normal_name(label): str(value) for label, value in group.items()}
        key = tuple(values.get(normal_name(label), "") for label in self.by)
        if key not in self.tables:
            held = "; ".join(describe_group(self.by, key) for key in self.tables)
            if not group:
                raise InputError(f"{name} has a table for each of: {held}.")
            asked = describe_group(tuple(group), tuple(group.values()))
            raise InputError(f"{name} has no table for {asked}. It has: {held}.")
        return self.tables[key]


def for_each_value(
    choice: Mapping[str, Any], by: tuple[str, ...], read: Callable[[Any], ByColumns[Value]]
) -> ByColumns[Value]:
    """Read the table or scale that is named for each group, nested in the order of `by`."""
    tables: dict[GroupKey, Value] = {}
    for key, given in _nested(choice):
        if len(key) != len(by):
            raise InputError(
                f"A table or scale is named for {'.'.join(key)}, and the columns that choose one "
                f"are: {', '.join(by) or 'none'}. Name one for each value of `by`, as in "
                '{ F = "f.csv", M = "m.csv" }; with two columns, { F.N = "fn.csv", F.Y = ... }.'
            )
        found = read(given)
        tables[key] = found.for_group(dict(zip(by, key, strict=True)), str(given))
    return ByColumns(by, tables)


def _nested(choice: Mapping[str, Any]) -> Iterator[tuple[GroupKey, Any]]:
    for value, given in choice.items():
        if isinstance(given, Mapping):
            yield from (((value, *key), each) for key, each in _nested(given))
        else:
            yield (value,), given


def describe_group(by: Sequence[str], key: Sequence[str]) -> str:
    """As in `sex = F, smoker = N`."""
    return ", ".join(f"{label} = {value}" for label, value in zip(by, key, strict=True))


def split(frame: pl.DataFrame, columns: Sequence[str]) -> list[tuple[GroupKey, pl.DataFrame]]:
    """The rows of each group, in order of key; with no columns, one group."""
    if not columns:
        return [((), frame)]
    # By position, since Polars would take a name such as ^a$ for a pattern.
    keys = [frame.columns.index(column) for column in columns]
    parts = frame.partition_by(pl.selectors.by_index(keys))
    groups = [(tuple(part.row(0)[key] or "" for key in keys), part) for part in parts]
    return sorted(groups, key=lambda group: group[0])
