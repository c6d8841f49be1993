"""The first two steps: from files to records, and from records to cells."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import polars as pl

from mortalitylab.errors import InputError
from mortalitylab.exposure.cells import base_year
from mortalitylab.ingest.records.read import Records, read_records
from mortalitylab.ingest.sources.files import InputFile, standing_in
from mortalitylab.options import suggest
from mortalitylab.portfolios.books import Book, Setting, valuation_date
from mortalitylab.portfolios.members import read_member_book
from mortalitylab.portfolios.policies import read_policy_book
from mortalitylab.study.config.standards import Standards, read_standards
from mortalitylab.study.config.study import Study
from mortalitylab.study.group_data import Group, split_groups
from mortalitylab.study.history.change_guard import Volume, volume_of
from mortalitylab.study.job import Job, log, noting
from mortalitylab.study.steps import schemas
from mortalitylab.study.steps.exposure import count


@dataclass(frozen=True)
class Inputs:
    """Everything that a run reads."""

    records: Records
    standards: Standards
    books: dict[str, Book]  # by the warehouse table that their values go to

    @property
    def files(self) -> list[InputFile]:
        """Every file read."""
        files = [*self.records.files, *self.standards.files]
        return files + [file for book in self.books.values() for file in book.files]


@dataclass(frozen=True)
class Exposure:
    """The cells as users see them, and the same divided among the groups."""

    cells: pl.DataFrame
    groups: list[Group]
    age_basis: str
    base_year: float | None
    volume: Volume


def ingest(job: Job) -> Inputs:
    """Read and check every input, so that a bad one stops the run before any long work."""
    study = job.study
    log.info("Reading %s", study.data.path)
    with noting(job.notes), standing_in(job.frames):
        records = read_records(job.connection, study.data, study.study, job.folder, parts=job.parts)
        standards = standards_of(study, job.folder)
        books = {table: read() for table, read in book_readers(study, job.folder).items()}
    inputs = Inputs(records, standards, books)
    if unused := job.frames.keys() - {file.name for file in inputs.files}:
        name = min(unused)
        hint = suggest(name, (file.name for file in inputs.files))
        raise InputError(f"frames has {name!r}, which is no path that the study reads. {hint}")
    return inputs


def standards_of(study: Study, folder: Path) -> Standards:
    """The tables that the study compares with and builds on."""
    graduation = study.graduation if study.builds_table else None
    return read_standards(study.study, graduation, study.expected, folder)


def book_readers(study: Study, folder: Path) -> dict[str, Callable[[], Book]]:
    """What reads each file to be valued, by the warehouse table that its values go to."""

    def setting(section: str) -> Setting:
        def key(option: str) -> str:
            return f"{'data' if option == 'max_rejected' else section}.{option}"

        return Setting(
            folder, study.study.by, study.data.max_rejected, key, study.projection is not None
        )

    readers: dict[str, Callable[[], Book]] = {}
    if study.valuation:
        readers["valuation"] = partial(read_policy_book, study.valuation, setting("valuation"))
    if plan := study.pension:
        plan = plan.model_copy(update={"date": valuation_date(dict(study), "pension")})
        readers["pension_liability"] = partial(read_member_book, plan, setting("pension"))
    return readers


def exposure(job: Job, inputs: Inputs) -> Exposure:
    """Turn the records into cells and event tables."""
    records, scope = inputs.records, job.study.study
    log.info("Counting exposure in %s rows", f"{records.counts.kept:,}")
    cells, moves, ledger = count(job.parts, records)
    schemas.CELLS.validate(cells)
    return Exposure(
        cells.rename(scope.label_names),
        split_groups(scope, cells, moves),
        records.age_basis,
        base_year(cells, scope),
        volume_of(records, cells, ledger),
    )
