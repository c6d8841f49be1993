"""Groups, as `by` columns and factors make them: `f` and `F ` are one, in any file."""

import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, pairwise
from typing import Any, Generic, TypeVar

import polars as pl

from mortalitylab.errors import InputError
from mortalitylab.options import MARGIN_CLOCKS, is_one_table

GroupKey = tuple[str, ...]
Value = TypeVar("Value")

_LEAST_RUN = 100  # rows in the average group, below which copying them is as quick as slicing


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

    @property
    def every(self) -> list[Value]:
        """All the tables."""
        return list(self.tables.values())

    @property
    def held(self) -> str:
        """The groups that have one, for a message."""
        return "; ".join(describe_group(self.by, key) for key in self.tables)

    def find(self, key: GroupKey) -> Value | None:
        """The one for a value of each `by` column, if there is one."""
        return self.tables.get(key)

    def mapped(self, change: Callable[[Value], Any]) -> "ByColumns[Any]":
        """With each table changed."""
        return ByColumns(self.by, {key: change(each) for key, each in self.tables.items()})

    def key_of(self, group: Mapping[str, str]) -> GroupKey:
        """A group's values of the `by` columns."""
        values = {normal_name(label): str(value) for label, value in group.items()}
        return tuple(values.get(normal_name(label), "") for label in self.by)

    def for_group(self, group: Mapping[str, str], name: str) -> Value:
        """The one for some values of the `by` columns; `name` is for the error."""
        found = self.find(self.key_of(group))
        if found is None:
            if not group:
                raise InputError(f"{name} has a table for each of: {self.held}.")
            asked = describe_group(tuple(group), tuple(group.values()))
            raise InputError(f"{name} has no table for {asked}. It has: {self.held}.")
        return found


class _ByFewerColumns(ByColumns[Any]):
    """Keyed by the values of only some `by` columns. Each entry is a ByColumns of its own."""

    @property
    def every(self) -> list[Any]:
        return [table for entry in self.tables.values() for table in entry.every]

    @property
    def held(self) -> str:
        return "; ".join(".".join(key) for key in self.tables)

    def mapped(self, change: Callable[[Any], Any]) -> ByColumns[Any]:
        return _ByFewerColumns(self.by, {k: each.mapped(change) for k, each in self.tables.items()})

    def find(self, key: GroupKey) -> Any:
        fitting = {
            tuple(folded(value or "") for value in values): values
            for size in set(map(len, self.tables))
            for values in combinations(key, size)
            if values in self.tables
        }
        if len(fitting) > 1:
            readings = " and ".join(".".join(values) for values in fitting.values())
            raise InputError(
                f"Both {readings} fit {describe_group(self.by, key)}. Say which column chooses, "
                f"as in {{ {self.by[0]} = {{ {key[0]} = ... }} }}, or nest by every column."
            )
        if not fitting:
            return None
        entry = self.tables[next(iter(fitting))]
        return entry.find(entry.key_of(dict(zip(self.by, key, strict=True))))


def for_each_value(
    choice: Mapping[str, Any], by: tuple[str, ...], read: Callable[[Any], ByColumns[Value]]
) -> ByColumns[Value]:
    """Read what is named for each group, nested in the order of `by`, or by fewer of its columns.

    The values say which columns those are, unless the first key is a column's name.
    """
    if not choice:
        raise InputError(
            "A table, scale or multiple for each group is given as {}, which is empty."
        )
    first, inner = next(iter(choice.items()))
    named = [label for label in by if normal_name(label) == normal_name(first)]
    if len(choice) == 1 and named and _is_by_group(inner):
        choice, depth = inner, max(len(key) for key, _ in _nested(inner))
        by = (*named, *(label for label in by if label not in named))[:depth]
    entries = {}
    for key, given in _nested(choice):
        if len(key) > len(by):
            raise InputError(
                f"A table or scale is named for {'.'.join(key)}, and the columns that choose one "
                f"are: {', '.join(by) or 'none'}. Name one for each value of `by`, as in "
                '{ F = "f.csv", M = "m.csv" }; with two columns, { F.N = "fn.csv", F.Y = ... }.'
            )
        entries[key] = given, read(given)
    if any(len(key) < len(by) for key in entries):
        return _ByFewerColumns(by, {key: found for key, (_, found) in entries.items()})
    tables = {
        key: found.for_group(dict(zip(by, key, strict=True)), str(given))
        for key, (given, found) in entries.items()
    }
    return ByColumns(by, tables)


def _is_by_group(given: Any) -> bool:
    """Whether some keys are groups' labels, and not one table's facts or one margin's steps."""
    return isinstance(given, Mapping) and not (is_one_table(given) or given.keys() & MARGIN_CLOCKS)


def _nested(choice: Mapping[str, Any]) -> Iterator[tuple[GroupKey, Any]]:
    for value, given in choice.items():
        if _is_by_group(given):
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
    parts = _consecutive(frame, keys) or frame.partition_by(pl.selectors.by_index(keys))
    groups = [(tuple(part.row(0)[key] or "" for key in keys), part) for part in parts]
    return sorted(groups, key=lambda group: group[0])


def _consecutive(frame: pl.DataFrame, keys: Sequence[int]) -> list[pl.DataFrame]:
    """The groups as slices, which copy nothing, if each group's rows are together as cells' are."""
    if frame.height < _LEAST_RUN**2:
        return []
    labels = pl.DataFrame({str(key): frame.to_series(key) for key in keys})
    is_first = pl.any_horizontal(pl.all().ne_missing(pl.all().shift()), pl.row_index() == 0)
    starts = labels.select(is_first.arg_true()).to_series()
    if len(starts) > frame.height // _LEAST_RUN or labels[starts].is_duplicated().any():
        return []
    return [frame[start:stop].rechunk() for start, stop in pairwise([*starts, frame.height])]
