"""Tables of mortality from a file: rows of age and q, or a publisher's layout."""

import re
from typing import Any

import numpy as np
import polars as pl

from mortalitylab.diagnostics import Diagnostics
from mortalitylab.errors import InputError
from mortalitylab.groups import ByColumns, normal_name, split
from mortalitylab.ingest.parsing.fields import Field, Layout, label_columns, label_fields
from mortalitylab.ingest.parsing.staging import ReadPlan
from mortalitylab.ingest.sources.lookup import Sources
from mortalitylab.ingest.sources.spreadsheet_text import unguarded
from mortalitylab.ingest.tables.files import WrongKindError, plain_or_published, read_rows
from mortalitylab.ingest.tables.layouts.by_age import is_scale, series_by_age
from mortalitylab.ingest.tables.layouts.choosing import choose
from mortalitylab.ingest.tables.layouts.life_tables import is_plain, life_table, select_table
from mortalitylab.ingest.tables.layouts.rates import heading_of, rate_fields, unit_rates
from mortalitylab.ingest.tables.layouts.reference import Reference, how_to_set
from mortalitylab.ingest.tables.layouts.sheets import Sheet
from mortalitylab.ingest.tables.layouts.single_ages import beyond_open_age
from mortalitylab.ingest.tables.origins import ORIGIN_FIELDS, note_rows
from mortalitylab.ingest.tables.published import tables_in
from mortalitylab.ingest.tables.soa_csv import as_document
from mortalitylab.ingest.tables.xtbml import holds_lapses
from mortalitylab.ingest.tables.xtbml_document import Document
from mortalitylab.mortality.select import SelectTable
from mortalitylab.mortality.table import LifeTable
from mortalitylab.warehouse.columns import RESERVED_NAMES

Table = LifeTable | SelectTable

# Columns that only our own layout has. Reading by structure would lose what they say.
_OWN_COLUMNS = {"policy_year", "age_basis", "base_year", "run_id"}


class ScaleError(WrongKindError):
    """What was to be a table of mortality is a scale of improvement."""

    @classmethod
    def of(cls, name: str) -> "ScaleError":
        """The error for a file."""
        return cls(f"{name} is a scale of improvement, not a table of mortality.")


def read_table_file(
    reference: Reference, sources: Sources, by: tuple[str, ...], *, lapses: bool
) -> ByColumns[Table]:
    """The tables that a reference chooses, split by those of `by` that tell them apart."""

    def published(sheet: Sheet) -> ByColumns[Table] | None:
        if document := as_document(sheet):
            return tables_of(document, reference.part, reference, by, lapses=lapses)
        titles = {normal_name(cell.text) for row in sheet.rows[:100] for cell in row}
        if _OWN_COLUMNS & {*titles, *reference.columns}:
            return None
        found = series_by_age(sheet, reference, by)
        is_chosen = reference.rates or sheet.group != reference.group
        if not found or (is_plain(found) and not is_chosen):
            return None
        if is_scale(sheet, found, reference):
            raise ScaleError.of(reference.path)
        if select := select_table(sheet, found, reference, sources.diagnostics):
            return choose([({}, select)], sheet.group, by, sheet.name)
        chosen = choose([(each.labels, each) for each in found], sheet.group, by, sheet.name)
        return chosen.mapped(lambda each: life_table(sheet, each, reference, sources.diagnostics))

    return plain_or_published(reference, sources, lambda s: _plain(reference, s, by), published)


def tables_of(
    document: Document, part: int | None, reference: Reference, by: tuple[str, ...], *, lapses: bool
) -> ByColumns[Table]:
    """The tables of an XTbML document, which may be of `lapses` only if that is allowed."""
    if holds_lapses(document) and not lapses:
        raise InputError(f"{reference.path} holds {document.content} rates, not mortality.")
    found: ByColumns[Any] = tables_in(document, part, reference, by)
    if not all(isinstance(each, Table) for each in found.every):
        raise ScaleError.of(reference.path)
    return found


def _plain(reference: Reference, sources: Sources, by: tuple[str, ...]) -> ByColumns[Table]:
    path, asked = reference.path, tuple(dict.fromkeys((*by, *reference.group)))

    def labels_of(layout: Layout) -> tuple[str, ...]:
        if layout.has("run_id"):  # written by a study, so any other column is a `by` column
            return tuple(name for name in layout.source.header if name not in RESERVED_NAMES)
        return tuple(filter(layout.has, asked))

    def plan_for(layout: Layout) -> ReadPlan:
        if layout.has("improvement") and not any(map(layout.has, ("q", "qx"))):
            raise ScaleError.of(path)
        if asked and (layout.has("qy") or layout.has("ly")):
            raise InputError(f"{path} has a column for each sex.")
        fields = [
            *rate_fields(layout),
            Field("policy_year", "number"),
            Field("age_basis", "text"),
            Field("base_year", "number"),
            *ORIGIN_FIELDS,
        ]
        return ReadPlan([*fields, *label_fields(labels_of(layout))], "ingest/table")

    rows, layout = read_rows(reference, sources, plan_for, "a table of age and q")
    if (layout.has("qy") or layout.has("ly")) and not reference.columns:
        sources.diagnostics.warn(
            "table_for_men",
            f"{path} has a column for each sex, and only the men's is read. To choose, write "
            f"{how_to_set(path, 'sex', 'Male')} or {how_to_set(path, 'sex', 'Female')}.",
        )
    labels, heading = labels_of(layout), heading_of(layout, reference.per)
    columns = label_columns(len(labels))
    parts = split(rows.with_columns(unguarded(pl.col(column)) for column in columns), columns)
    note_rows(path, labels, parts, sources)
    found = ByColumns(labels, dict(parts))
    if reference.group:
        options = [(dict(zip(labels, key, strict=True)), part) for key, part in parts]
        found = choose(options, reference.group, by, path)
    return found.mapped(lambda part: _table(unit_rates(part, heading), path, sources.diagnostics))


def _table(rows: pl.DataFrame, name: str, diagnostics: Diagnostics) -> Table:
    facts: dict[str, Any] = {"name": name}
    for fact in ("age_basis", "base_year"):
        values = rows[fact].drop_nulls().unique()
        if values.len() > 1:
            raise InputError(f"{name} has more than one {fact} in a table.")
        facts[fact] = values.first()
    ultimate = rows.filter(pl.col("policy_year").is_null()).sort("age")
    if ultimate.is_empty():
        raise InputError(f"{name} has no ultimate rates: rows with a blank policy_year.")
    ages = ultimate["age"].to_numpy()
    if (gaps := np.flatnonzero(np.diff(ages) > 1)).size:
        raise InputError(f"{name} has no q at age {ages[gaps[0]] + 1:g}; every age needs one.")
    rates, last = ultimate["q"].to_numpy(), ultimate.row(-1, named=True)
    if last["age_text"].endswith("+"):
        e = (last["e_text"] or "").replace(",", ".")
        expectation = float(e) if re.fullmatch(r"\d+\.?\d*", e) else None
        rates = beyond_open_age(rates, int(ages[-1]), expectation, name, diagnostics)
    table = LifeTable(rates, int(ages[0]), **facts)
    select = rows.filter(pl.col("policy_year").is_not_null())
    if select.is_empty():
        return table
    years = select["policy_year"].to_numpy().astype(int) - 1
    issue_ages = select["age"].to_numpy().astype(int) - years
    q = np.full((np.ptp(issue_ages) + 1, years.max() + 1), np.nan)
    q[issue_ages - issue_ages.min(), years] = select["q"]
    return SelectTable(q, table, int(issue_ages.min()), **facts)
