"""What the study's rules did to its records, for the summary and the report."""

from dataclasses import dataclass, field
from typing import NamedTuple

import polars as pl

MERGED = ("repeats_merged", "periods_joined")


class RuleCount(NamedTuple):
    """One line of the reconciliation: a code that never changes, its words, and a number."""

    code: str
    description: str
    number: int


@dataclass
class Reconciliation:
    """The counts of the rules, lines for the summary, and the rows that two files disagree on."""

    counts: list[RuleCount] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    unreconciled: list[pl.DataFrame] = field(default_factory=list)

    def add(self, code: str, description: str, number: float, *, noted: bool = True) -> None:
        """Count something. The summary shows it if it is `noted` and is not zero."""
        self.counts.append(RuleCount(code, description, round(number)))
        if noted and number:
            self.notes.append(f"{description}: {number:,.0f}")

    @property
    def merged_rows(self) -> int:
        """The rows that were merged into another row of their id."""
        return sum(each.number for each in self.counts if each.code in MERGED)

    @property
    def frames(self) -> dict[str, pl.DataFrame]:
        """The rows of the tables `reconciliation` and `unreconciled`, where they have any."""
        frames = {}
        if self.counts:
            frames["reconciliation"] = pl.DataFrame(self.counts, RuleCount._fields, orient="row")
        if any(rows.height for rows in self.unreconciled):
            frames["unreconciled"] = pl.concat(self.unreconciled)
        return frames
