"""Reading lapse rates: a lapse study's results, or a file of rates by policy year."""

from typing import Any, NamedTuple

import numpy as np
import polars as pl

from mortalitylab.errors import InputError
from mortalitylab.groups import ByColumns, describe_group, split
from mortalitylab.ingest.parsing.fields import Field, Layout, label_columns, label_fields
from mortalitylab.ingest.parsing.staging import ReadPlan, read_whole
from mortalitylab.ingest.sources.lookup import Origin, Sources
from mortalitylab.ingest.sources.spreadsheet_text import unguarded
from mortalitylab.ingest.tables.layouts.reference import parse_reference
from mortalitylab.ingest.tables.origins import ORIGIN_FIELDS, note_rows, table_path
from mortalitylab.ingest.tables.published import (
    is_published,
    published_document,
    tables_in,
)
from mortalitylab.ingest.tables.xtbml import FACTS_MARK, holds_lapses
from mortalitylab.mortality.arrays import Floats
from mortalitylab.valuation.pricing.basis import studied_lapses
from mortalitylab.warehouse.approvals import version_name
from mortalitylab.warehouse.columns import RESERVED_NAMES
from mortalitylab.warehouse.folder import TABLE_FILE, Folder
from mortalitylab.warehouse.reading import query

_SHARE = "anniversary_share"


class LapseRates(NamedTuple):
    """Rates from the first policy year on. The last of each carries on."""

    total: Floats
    anniversary_share: Floats  # of the year's lapses

    @property
    def frame(self) -> pl.DataFrame:
        """As a valuation or a profit test takes a lapse study."""
        columns = {"q": self.total, _SHARE: self.anniversary_share}
        return pl.DataFrame(columns).with_row_index("policy_year", 1)


def read_lapse_rates(
    sources: Sources, name: str, by: tuple[str, ...] = ()
) -> ByColumns[LapseRates]:
    """Each group's rates: a study's table or, if it has none, its crude rates; or a file's.

    A file has `policy_year`, `q` and perhaps `anniversary_share`, and is split by those of `by`
    that it has. A published table of lapses by policy year is named as in `soa:750`.
    """
    if is_published((reference := parse_reference(name, sources)).path):
        document, part = published_document(reference, sources)
        if not holds_lapses(document) or any(each.axes != ("duration",) for each in document.parts):
            raise InputError(f"{name} ({document.name}) is not a table of lapses by policy year.")
        if FACTS_MARK in document.parts[0].description:  # an export: the rates, then the shares
            totals: ByColumns[Any] = tables_in(document, 1, reference, by)
            shares: ByColumns[Any] = tables_in(document, 2, reference, by)
            both = {key: LapseRates(t.q, shares.tables[key].q) for key, t in totals.tables.items()}
            return ByColumns(totals.by, both)
        tables: ByColumns[Any] = tables_in(document, part, reference, by)
        return tables.mapped(lambda table: LapseRates(table.q, 0 * table.q))
    path, place = table_path(name, sources), sources.folder / name
    is_file = path == name and (place.suffix or version_name(name, sources.folder))
    is_given = path in (*sources.frames, *sources.kept)
    if is_file or is_given or (place / TABLE_FILE).exists() or Folder(place).crude_lapses():
        labels, rows = _from_file(sources, path, by)
    else:
        labels, rows = _from_crude_rates(sources, name)
    if rows.is_empty() or rows["policy_year"].has_nulls() or rows["age"].count():
        raise InputError(
            f'{name} has no rates by policy year: it must be a study with decrement = "lapse".'
        )

    def rates(key: tuple[str, ...], own: pl.DataFrame) -> LapseRates:
        own = own.drop_nulls("q").sort("policy_year")
        try:
            found = LapseRates(studied_lapses(own), own[_SHARE].fill_null(0).to_numpy())
            for column, values in zip(("q", _SHARE), found, strict=True):
                if (bad := np.flatnonzero((values < 0) | (values > 1))).size:
                    raise InputError(
                        f"{column} is {values[bad[0]]:g} in policy year {bad[0] + 1}; "
                        "it must be from 0 to 1"
                    )
        except InputError as error:
            where = f"{name} {describe_group(labels, key)}".strip()
            raise InputError(f"{where}: {error}") from error
        return found

    groups = split(rows, label_columns(len(labels)))
    return ByColumns(labels, {key: rates(key, own) for key, own in groups})


def _from_file(
    sources: Sources, path: str, by: tuple[str, ...]
) -> tuple[tuple[str, ...], pl.DataFrame]:
    def labels_of(layout: Layout) -> tuple[str, ...]:
        if layout.has("run_id"):  # written by a study, so any other column is a `by` column
            ours = {*RESERVED_NAMES, _SHARE}
            return tuple(name for name in layout.source.header if name not in ours)
        return tuple(filter(layout.has, by))

    def plan_for(layout: Layout) -> ReadPlan:
        fields = [
            Field("q", "number", required=True),
            *(Field(name, "number") for name in ("policy_year", "age", _SHARE)),
            *ORIGIN_FIELDS,
            *label_fields(labels_of(layout)),
        ]
        return ReadPlan(fields, "ingest/unjudged", fragments={"statuses": "FROM parsed"})

    rows, layout = read_whole(path, sources, plan_for, "a table of policy_year and q")
    labels = labels_of(layout)
    note_rows(path, labels, split(rows, label_columns(len(labels))), sources)
    return labels, rows.with_columns(unguarded(pl.col(each)) for each in label_columns(len(labels)))


def _from_crude_rates(sources: Sources, name: str) -> tuple[tuple[str, ...], pl.DataFrame]:
    """Release 0.1.0 kept them only in the warehouse."""
    results = Folder(sources.folder / name)
    rows = query(results.path, "FROM crude_rates")
    sources.origins[name] = Origin(name, results.latest_id())
    labels = tuple(each for each in rows.columns if each not in {*RESERVED_NAMES, _SHARE})
    staged = dict(zip(labels, label_columns(len(labels)), strict=True))
    shares = rows.get_column(_SHARE, default=pl.Series([0.0] * rows.height))
    return labels, rows.rename(staged).with_columns(shares.alias(_SHARE))
