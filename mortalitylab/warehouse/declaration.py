"""What a result table is: our own typed columns, and the user's labels.

A label is a `by` column or a factor. It may have the name of one of our columns, so inside the
program a frame is *staged*: its labels are `label_0`, `label_1`, ... in the study's order, and our
columns have their declared names. In a *public* frame the labels have the user's names, and a
column of ours whose name is taken gains an underscore.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal

import polars as pl

_POLARS_TYPES: dict[str, type[pl.DataType]] = {
    "VARCHAR": pl.String,
    "DOUBLE": pl.Float64,
    "INTEGER": pl.Int32,
    "BIGINT": pl.Int64,
    "BOOLEAN": pl.Boolean,
    "DATE": pl.Date,
    "TIMESTAMP": pl.Datetime,
}
_EMPTY = {dtype: pl.Series(dtype=dtype) for dtype in _POLARS_TYPES.values()}


@dataclass(frozen=True)
class Column:
    """One of our own columns."""

    sql_type: str
    name: str
    comment: str

    @property
    def dtype(self) -> type[pl.DataType]:
        """Its type in a frame."""
        return _POLARS_TYPES[self.sql_type]


text = partial(Column, "VARCHAR")
number = partial(Column, "DOUBLE")
integer = partial(Column, "INTEGER")
count = partial(Column, "BIGINT")
flag = partial(Column, "BOOLEAN")
date = partial(Column, "DATE")
timestamp = partial(Column, "TIMESTAMP")


def sql_folded(name: str) -> bytes:
    """A name as DuckDB matches it, which ignores the case of ASCII letters only."""
    return name.encode().lower()


def free_name(name: str, taken: Iterable[str]) -> str:
    """Our name for a column, with an underscore added for as long as the name is taken."""
    folded = set(map(sql_folded, taken))
    while sql_folded(name) in folded:
        name += "_"
    return name


@dataclass(frozen=True)
class Labels:
    """A study's own columns."""

    by: Sequence[str] = ()
    factors: Sequence[str] = ()

    @property
    def staged(self) -> dict[str, str]:
        """The staged name of each."""
        return {name: f"label_{n}" for n, name in enumerate((*self.by, *self.factors))}


@dataclass(frozen=True, eq=False)
class ResultTable:
    """A table of the warehouse, and an attribute of `Results`."""

    name: str
    comment: str
    columns: Sequence[Column]
    # "by" is the `by` columns, with any factors that the run's rows have. "all" has every factor.
    labels: Literal["none", "by", "all"] = "by"
    # For a table that grows with the data. Each run's rows are a Parquet file in its folder.
    latest_only: bool = False
    every_run: bool = False  # whether its view has the rows of all runs, with their run_id

    @property
    def labels_at(self) -> int:
        """Labels come first, but after an identifier."""
        return int(self.columns[0].name == "id")

    def labels_in(self, study: Labels, staged_rows: pl.DataFrame | None = None) -> list[str]:
        """The user's columns in one run's rows of this table."""
        if self.labels == "none":
            return []
        held = [] if staged_rows is None else staged_rows.columns
        factors = (f for f in study.factors if self.labels == "all" or study.staged[f] in held)
        return [*study.by, *factors]

    def public_names(self, labels: Sequence[str]) -> dict[str, str]:
        """What each of our columns is called beside some labels."""
        return {column.name: free_name(column.name, labels) for column in self.columns}

    def staged(self, rows: pl.DataFrame, study: Labels) -> pl.DataFrame:
        """A step's rows, staged or public, as staged. An undeclared column is a fault."""
        labels = {} if self.labels == "none" else study.staged
        names = {column.name: column.name for column in self.columns}
        if (set(labels.values()) - labels.keys()).intersection(rows.columns):
            names |= {name: name for name in labels.values()}
        else:
            spelt = {label.casefold(): name for label, name in labels.items()}
            held = {n: spelt[n.casefold()] for n in rows.columns if n.casefold() in spelt}
            names = {public: name for name, public in self.public_names(list(held)).items()} | held
        if unknown := [name for name in rows.columns if name not in names]:
            raise ValueError(f"The result table {self.name!r} has no declared column {unknown}.")
        return pl.DataFrame([column.alias(names[column.name]) for column in rows])

    def complete(self, rows: pl.DataFrame, study: Labels, labels: Sequence[str]) -> pl.DataFrame:
        """Staged rows with every column, in its place and of its type. A missing one is null."""
        types = [(column.name, column.dtype) for column in self.columns]
        types[self.labels_at : self.labels_at] = [
            (study.staged[label], pl.String) for label in labels
        ]
        held = rows.to_dict()
        blanks = {dtype: _EMPTY[dtype].clear(rows.height) for dtype in {each for _, each in types}}
        return pl.DataFrame(
            [
                held[name].cast(dtype) if name in held else blanks[dtype].alias(name)
                for name, dtype in types
            ]
        )

    def public(self, staged_rows: pl.DataFrame, study: Labels) -> pl.DataFrame:
        """Staged rows as the user sees them."""
        labels = {name: label for label, name in study.staged.items() if name in staged_rows}
        names = self.public_names(list(labels.values())) | labels
        return pl.DataFrame([column.alias(names[column.name]) for column in staged_rows])
