"""The data of each table: one group for each combination of the `by` columns."""

from dataclasses import dataclass

import polars as pl

from mortalitylab.estimation.events import EventTable
from mortalitylab.groups import GroupKey, describe_group, split
from mortalitylab.ingest.options import Scope
from mortalitylab.ingest.parsing.fields import label_columns


@dataclass(frozen=True, eq=False)
class Group:
    """One group's cells and, where the data is individual, its event table."""

    scope: Scope
    key: GroupKey
    cells: pl.DataFrame
    lives: EventTable | None
    factors: tuple[str, ...] = ()  # those whose values follow the `by` columns' in the key

    @property
    def labels(self) -> dict[str, str]:
        """The group's value of each of its columns."""
        return dict(zip(self.scope.by + self.factors, self.key, strict=True))

    @property
    def name(self) -> str:
        """As in `sex = F`; empty in a study of one group."""
        return describe_group(list(self.labels), self.key)

    def labelled(self, frame: pl.DataFrame) -> pl.DataFrame:
        """A frame of this group's results, with the `by` columns in front.

        They are staged if the frame has a column by the name of a `by` column or a factor.
        """
        clashes = {label.casefold() for label in self.scope.labels}.intersection(frame.columns)
        staged = {label: column for column, label in self.scope.label_names.items()}
        names = [staged[label] if clashes else label for label in self.labels]
        labels = zip(names, self.key, strict=True)
        columns = [pl.repeat(value, frame.height, eager=True).alias(by) for by, value in labels]
        return pl.DataFrame([*columns, *frame])

    def totals_by(self, *clocks: str) -> pl.DataFrame:
        """`events` by count, and `deaths`, `exposure` and `initial` by the study's weight.

        Amounts are divided by E[amount^2] / E[amount] over the exposure. That leaves the rates
        as they are, and gives the weighted deaths the variance of a Poisson count.
        """
        sums = (
            self.cells.group_by(clocks).agg(pl.col("^(events|.*_exposure).*$").sum()).sort(clocks)
        )
        suffix, unit = "", pl.lit(1.0)
        if self.scope.weight == "amount":
            plain = pl.col("central_exposure_amount")
            squared = pl.col("central_exposure_amount_squared")
            overall = pl.when(squared.sum() > 0).then(squared.sum() / plain.sum()).otherwise(1.0)
            suffix = "_amount"
            unit = pl.when((plain > 0) & (squared > 0)).then(squared / plain).otherwise(overall)
        return sums.select(
            *clocks,
            "events",
            deaths=pl.col(f"events{suffix}") / unit,
            exposure=pl.col(f"central_exposure{suffix}") / unit,
            initial=pl.col(f"initial_exposure{suffix}") / unit,
        )


def split_groups(scope: Scope, cells: pl.DataFrame, counts: pl.DataFrame | None) -> list[Group]:
    """Divide the cells and event counts among the groups."""
    by = label_columns(len(scope.by))
    lives = {
        key: EventTable.from_counts(part["age"], part["entries"], part["exits"], part["events"])
        for key, part in (split(counts, by) if counts is not None else ())
    }
    return [Group(scope, key, part, lives.get(key)) for key, part in split(cells, by)]
