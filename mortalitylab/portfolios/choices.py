"""The table, scale or service table that each row of a file chooses by its labels."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import polars as pl

from mortalitylab.groups import ByColumns, GroupKey, describe_group
from mortalitylab.ingest.records.in_force import InForceFile


class Choice(NamedTuple):
    """Tables or scales, and the columns that choose among them, as the user and we name them."""

    among: ByColumns[Any]
    names: list[str]
    columns: list[str]

    @classmethod
    def of(cls, among: ByColumns[Any], in_force: InForceFile, prefix: str = "") -> "Choice":
        """`prefix` comes before the names of the columns, as for a second life."""
        columns = [prefix + in_force.column_of(label) for label in among.by]
        return cls(among, [prefix + label for label in among.by], columns)

    def lacking(self, rows: pl.DataFrame) -> pl.DataFrame:
        """The problems of those numbered rows that choose none."""
        among, columns = self.among, self.columns
        known = "; ".join(describe_group(among.by, key) for key in among.tables)
        keys = rows.select(columns).unique().rows() if columns else []
        lost = [key for key in keys if key not in among.tables]
        if lost:
            unknown = pl.DataFrame(lost, dict.fromkeys(columns, pl.String), orient="row")
            rows = rows.join(unknown, on=columns, how="semi", nulls_equal=True)
        return (rows if lost else rows.clear()).select(
            "row",
            field=pl.lit(", ".join(self.names)),
            value=pl.concat_str(columns or pl.lit(""), separator=", "),
            reason=pl.lit(f"has no table; there is one for {known}"),
        )


def grouping(choices: Mapping[str, Choice]) -> list[str]:
    """The columns whose values make a part's key."""
    return list(dict.fromkeys(name for each in choices.values() for name in each.columns))


def chosen(choices: Mapping[str, Choice], key: GroupKey) -> dict[str, Any]:
    """What a part's key chooses from each; None where it chooses nothing."""
    labels = dict(zip(grouping(choices), key, strict=True))
    return {
        name: each.among.tables.get(tuple(labels[column] for column in each.columns))
        for name, each in choices.items()
    }
