"""Reading lapse rates from a lapse study's results."""

from pathlib import Path

import polars as pl

from mortalitylab.errors import InputError
from mortalitylab.groups import describe_group, split
from mortalitylab.ingest.tables.read import TableSet
from mortalitylab.mortality.table import LifeTable
from mortalitylab.valuation.pricing.basis import studied_lapses
from mortalitylab.warehouse.columns import RESERVED_NAMES
from mortalitylab.warehouse.reading import query


def read_lapses(folder: Path) -> TableSet:
    """For each group of the study, a table whose `q` are its crude rates by policy year."""
    rates = query(folder, "FROM crude_rates")
    if rates.is_empty() or rates["policy_year"].has_nulls() or rates["age"].count():
        raise InputError(
            f'{folder} has no rates by policy year: it must be a study with decrement = "lapse".'
        )
    by = tuple(name for name in rates.columns if name not in RESERVED_NAMES)

    def table(key: tuple[str, ...], rows: pl.DataFrame) -> LifeTable:
        try:
            return LifeTable(studied_lapses(rows))
        except InputError as error:
            raise InputError(f"{folder} {describe_group(by, key)}: {error}") from error

    return TableSet(by, {key: table(key, rows) for key, rows in split(rates, by)})
