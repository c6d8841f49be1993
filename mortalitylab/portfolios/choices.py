"""The basis or service table that each row of a file chooses by its labels."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import polars as pl

from mortalitylab.groups import ByColumns, GroupKey
from mortalitylab.ingest.records.in_force import InForceFile
from mortalitylab.ingest.tables.lapses import LapseRates


class Choice(NamedTuple):
    """Tables or scales by group, and the columns of a file that select among them."""

    among: Sequence[ByColumns[Any]]
    columns: dict[str, str]  # ours, by the user's name
    prefix: str

    @classmethod
    def of(
        cls, among: Sequence[ByColumns[Any]], in_force: InForceFile, prefix: str = ""
    ) -> "Choice":
        """`prefix` comes before the names of the columns, as for a second life."""
        labels = [label for each in among for label in each.by]
        return cls(among, {label: prefix + in_force.column_of(label) for label in labels}, prefix)

    def lacking(self, rows: pl.DataFrame) -> pl.DataFrame:
        """The problems of those numbered rows that choose nothing."""
        return pl.concat([self._lacking(each, rows) for each in self.among])

    def _lacking(self, among: ByColumns[Any], rows: pl.DataFrame) -> pl.DataFrame:
        columns = [self.columns[label] for label in among.by]
        keys = rows.select(columns).unique().rows() if columns else []
        lost = [key for key in keys if among.find(key) is None]
        if lost:
            unknown = pl.DataFrame(lost, dict.fromkeys(columns, pl.String), orient="row")
            rows = rows.join(unknown, on=columns, how="semi", nulls_equal=True)
        are_lapses = any(isinstance(each, LapseRates) for each in among.every)
        missing = "lapse rates; there are rates" if are_lapses else "table; there is one"
        return (rows if lost else rows.clear()).select(
            "row",
            field=pl.lit(", ".join(self.prefix + label for label in among.by)),
            value=pl.concat_str(columns or pl.lit(""), separator=", "),
            code=pl.lit("no_table"),
            reason=pl.lit(f"has no {missing} for {among.held}"),
        )


def grouping(choices: Mapping[str, Choice]) -> list[str]:
    """The columns whose values make a part's key."""
    names = (name for each in choices.values() for name in each.columns.values())
    return list(dict.fromkeys(names))


def labels_of(choices: Mapping[str, Choice], key: GroupKey) -> dict[str, dict[str, str]]:
    """For each choice, a part's labels as a basis takes them."""
    values = dict(zip(grouping(choices), key, strict=True))
    return {
        name: {label: values[column] for label, column in each.columns.items()}
        for name, each in choices.items()
    }
