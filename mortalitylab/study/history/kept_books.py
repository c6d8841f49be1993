"""A published run's valuations, read again from the copies that it kept of their inputs."""

import datetime as dt
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import polars as pl

from mortalitylab.ingest.sources.lookup import Sources
from mortalitylab.ingest.tables.improvement import FROM_PROJECTION
from mortalitylab.ingest.tables.read import TableSet, read_tables
from mortalitylab.portfolios.books import Book, Setting, valuation_date
from mortalitylab.portfolios.margin_cost import with_bases
from mortalitylab.portfolios.member_options import PensionOptions
from mortalitylab.portfolios.members import read_member_book
from mortalitylab.portfolios.movement import Valuation
from mortalitylab.portfolios.policies import read_policy_book
from mortalitylab.portfolios.policy_options import ValuationOptions
from mortalitylab.portfolios.scenarios import own_columns
from mortalitylab.study.history.provenance import TABLE_ROWS_FILE, damaged_file, read_manifest
from mortalitylab.warehouse.folder import IMPROVEMENT_FILE, Folder

EXITS_FILE = "exits.parquet"
NO_EXITS = pl.DataFrame(schema={"id": pl.String, "status": pl.String})
_Options = TypeVar("_Options", ValuationOptions, PensionOptions)


class Section(NamedTuple):
    """A section of a study that values a file."""

    name: str
    table: str
    measures: tuple[str, ...]  # the totals that `diff` splits
    read: Callable[[dict[str, Any], Setting], Book]

    def values_file(self, run: Path) -> Path:
        """Only a run that was published has one."""
        return run / f"{self.table}.parquet"

    def values(self, run: Path) -> pl.DataFrame:
        """What the run gave each row."""
        try:
            return pl.read_parquet(self.values_file(run), glob=False)
        except (OSError, pl.exceptions.PolarsError) as error:
            raise damaged_file(self.values_file(run)) from error

    def date(self, run: Path) -> dt.date | None:
        """The run's valuation date."""
        given = valuation_date(read_manifest(run)["sections"], self.name)
        return dt.date.fromisoformat(given) if given else None

    def keys(self, run: Path) -> dict[str, Any]:
        """The run's section, with paths that lead to its copies from any run's folder."""

        def located(value: Any) -> Any:
            if isinstance(value, dict):
                return {key: located(each) for key, each in value.items()}
            if isinstance(value, list):
                return [located(each) for each in value]
            if value == FROM_PROJECTION:
                return f"../{run.name}/{IMPROVEMENT_FILE}"
            is_copy = isinstance(value, str) and value.startswith("inputs/")
            return f"../{run.name}/{value}" if is_copy else value

        return {**located(read_manifest(run)["sections"][self.name]), "date": self.date(run)}


def _options(kind: type[_Options], keys: dict[str, Any]) -> _Options:
    """A kept section, whose `inherited` holds the census's formulas and is no key of a study."""
    own = {key: value for key, value in keys.items() if key != "inherited"}
    return kind(**own).inherit(keys.get("inherited", {}))


SECTIONS = (
    Section(
        "valuation",
        "valuation",
        ("net_reserve", "gross_reserve"),
        lambda keys, setting: read_policy_book(_options(ValuationOptions, keys), setting),
    ),
    Section(
        "pension",
        "pension_liability",
        ("liability",),
        lambda keys, setting: read_member_book(_options(PensionOptions, keys), setting),
    ),
)


def opening_run(folder: Folder, section: Section, date: dt.date) -> int | None:
    """The latest published run that valued a section at an earlier date."""
    for run_id in sorted(folder.run_ids(), reverse=True):
        run = folder.run(run_id)
        if section.values_file(run).exists() and (section.date(run) or date) < date:
            return run_id
    return None


def kept_book(run: Path, section: Section, keys: dict[str, Any]) -> tuple[Book, TableSet | None]:
    """The book that some keys describe, and a run's own tables unless the keys name others."""
    manifest, sources = read_manifest(run), Sources(run)
    by = tuple(manifest.get("table_by", manifest["by"]))
    book = section.read(keys, Setting(sources, by, 1.0, str))
    if years := manifest.get("improvement_years"):  # the limit of the rule that made the table
        book = with_bases(book, lambda b: b if b.tables else replace(b, improvement_years=years))
    names_tables = all(basis.tables for basis in book.bases.values())
    return book, None if names_tables else read_tables(TABLE_ROWS_FILE, sources, by)


def kept_valuation(run: Path, section: Section) -> Valuation:
    """A run's book, tables and values."""
    book, tables = kept_book(run, section, section.keys(run))
    return Valuation(book, tables, own_columns(section.values(run), book.in_force.labels))
