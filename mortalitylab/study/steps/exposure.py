"""The step that turns records into cells. It is the last whose work grows with the records."""

from dataclasses import dataclass, replace
from functools import cached_property

import polars as pl

from mortalitylab.diagnostics import Diagnostic, Diagnostics
from mortalitylab.estimation.events import EventTable
from mortalitylab.estimation.measured import as_measured
from mortalitylab.exposure.cells import base_year
from mortalitylab.exposure.prescribed_cells import prescribed_cells
from mortalitylab.exposure.stays import individual_stays
from mortalitylab.groups import GroupKey
from mortalitylab.ingest.options import Kind, Scope
from mortalitylab.ingest.records.read import RowCounts
from mortalitylab.ingest.sources.lookup import Fingerprints
from mortalitylab.study.analysis.allowances import allowance_frames, with_allowances
from mortalitylab.study.analysis.counting import count
from mortalitylab.study.analysis.data_quality import birth_counts, doubts
from mortalitylab.study.group_data import Group, split_groups
from mortalitylab.study.steps.ingest import Ingested
from mortalitylab.study.steps.result import StepResult, log
from mortalitylab.study.steps.schemas import CELLS


@dataclass(frozen=True)
class DataFacts:
    """What reading the data found, besides frames. The cache keeps it as JSON."""

    kind: Kind
    age_basis: str
    counts: RowCounts
    notes: tuple[str, ...]  # lines for the summary
    diagnostics: tuple[Diagnostic, ...]
    fingerprints: Fingerprints
    input_hashes: dict[str, str]


@dataclass(frozen=True, eq=False)
class Exposure:
    """All that the later steps know of the data, and so all that the cache has to keep.

    `frames` has `cells` and `rejects` and, where the data or the study calls for them, `moves`
    (the event table), `ledger` and `births` (the guard's), `stays`, `prescribed` and those of
    `allowance_frames`. Labels have their staged names.
    """

    scope: Scope
    facts: DataFacts
    frames: dict[str, pl.DataFrame]

    def __post_init__(self) -> None:
        # Grouped data does not say when in the year its exits fall.
        if self.facts.kind == "grouped" and self.scope.method == "product_limit":
            object.__setattr__(self, "scope", self.scope.model_copy(update={"method": "exact"}))

    @property
    def cells(self) -> pl.DataFrame:
        """Events and exposure by label, age, policy year and calendar year, as counted."""
        return self.frames["cells"]

    @property
    def age_basis(self) -> str:
        """The basis of the cells' ages, and so of the table's."""
        return self.facts.age_basis

    @cached_property
    def measured(self) -> pl.DataFrame:
        """The cells with the study's allowances, on which every rate and ratio is measured."""
        return as_measured(with_allowances(self.scope, self.frames))

    @cached_property
    def groups(self) -> list[Group]:
        """The data of each table. Lives take no allowances, so with any the cells are fitted."""
        if self.scope.late_reporting or self.scope.year_weights:
            return [replace(group, lives=None) for group in self._groups]
        return self._groups

    @cached_property
    def lives(self) -> dict[GroupKey, EventTable | None]:
        """Each group's event table, as counted."""
        return {group.key: group.lives for group in self._groups}

    @cached_property
    def _groups(self) -> list[Group]:
        return split_groups(self.scope, self.measured, self.frames.get("moves"))

    @cached_property
    def base_year(self) -> float | None:
        """The exposure-weighted middle of the study."""
        return base_year(self.measured, self.scope)

    @property
    def result(self) -> StepResult:
        """What ingest and exposure add to the run."""
        cells = with_allowances(self.scope, self.frames)
        rejects = self.frames["rejects"].with_columns(section=pl.lit("data"))
        tables = {"rejects": [rejects], "exposure": [cells]}
        for name in self.frames.keys() & {"reconciliation", "unreconciled"}:
            tables[name] = [self.frames[name]]
        if "delays" in self.frames:
            tables["reporting_delays"] = [self.frames["delays"]]
        return StepResult(tables=tables, diagnostics=Diagnostics(self.facts.diagnostics))


def exposure(ingested: Ingested, *, with_stays: bool = False, prescribed: str = "") -> Exposure:
    """Count the records, and look for the signs of a bad extract."""
    records, connection = ingested.records, ingested.partitions.connection
    log.info("Counting exposure in %s rows", f"{records.counts.kept:,}")
    counts = count(ingested.partitions, records)
    CELLS.validate(counts.cells)
    frames = {name: frame for name, frame in counts._asdict().items() if frame is not None}
    frames["rejects"], found = records.rejects, Diagnostics()
    frames |= records.reconciliation.frames
    frames |= allowance_frames(ingested.partitions, records, found)
    if (births := birth_counts(connection, records)) is not None:
        frames["births"] = births
    if prescribed:
        frames["prescribed"] = prescribed_cells(ingested.partitions, records, prescribed)
    if with_stays:
        frames["stays"] = individual_stays(connection, records)
    facts = DataFacts(
        records.shape.kind,
        records.age_basis,
        records.counts,
        records.notes,
        (
            *ingested.diagnostics,
            *found,
            *doubts(
                connection, records, as_measured(with_allowances(records.scope, frames)), births
            ),
        ),
        ingested.sources.fingerprints,
        ingested.sources.hashes,
    )
    return Exposure(records.scope, facts, frames)
