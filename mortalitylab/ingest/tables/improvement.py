"""Reading scales of improvement: one rate, a published scale, or a file by age and year."""

import numpy as np
import polars as pl

from mortalitylab.errors import InputError
from mortalitylab.groups import ByColumns, for_each_value, split
from mortalitylab.ingest.parsing.fields import Field, Layout, label_columns, label_fields
from mortalitylab.ingest.parsing.staging import ReadPlan
from mortalitylab.ingest.sources.lookup import Sources
from mortalitylab.ingest.sources.spreadsheet_text import unguarded
from mortalitylab.ingest.tables.files import plain_or_published, read_rows
from mortalitylab.ingest.tables.layouts.by_age import (
    is_scale,
    read_age,
    rise_with_age,
    series_by_age,
)
from mortalitylab.ingest.tables.layouts.choosing import choose
from mortalitylab.ingest.tables.layouts.rates import stated_unit, title_of
from mortalitylab.ingest.tables.layouts.reference import Reference, how_to_set, parse_reference
from mortalitylab.ingest.tables.layouts.series import COLUMN, YEAR, Series
from mortalitylab.ingest.tables.layouts.sheets import Sheet
from mortalitylab.ingest.tables.published import is_published, published_document, tables_in
from mortalitylab.ingest.tables.soa_csv import as_document
from mortalitylab.ingest.tables.xtbml import Published
from mortalitylab.mortality.improvement import ImprovementScale
from mortalitylab.options import ScaleChoice

# Stands for the forecast of the study's own [projection], which is not known until it is fitted.
FROM_PROJECTION = "projection"
_HIGHEST_USUAL = 0.2

Scales = ByColumns[ImprovementScale]


def read_improvement(choice: ScaleChoice, sources: Sources, by: tuple[str, ...]) -> Scales:
    """Read a scale, split by those of `by` that it has, or one scale for each value of `by`."""
    if isinstance(choice, dict):
        return for_each_value(choice, by, lambda each: read_improvement(each, sources, by))
    if not isinstance(choice, str):
        return Scales((), {(): ImprovementScale(choice)})
    reference = parse_reference(choice, sources)
    reference.confirm_keys_suit("scale")
    if is_published(reference.path):
        document, part = published_document(reference, sources)
        scales = _only_scales(tables_in(document, part, reference, by), reference.path)
    else:
        scales = plain_or_published(
            reference,
            sources,
            lambda attempt: _plain(reference, attempt, by),
            lambda sheet: _published(sheet, reference, by),
        )
    return scales.mapped(lambda scale: _converged(scale, reference))


def _converged(scale: ImprovementScale, reference: Reference) -> ImprovementScale:
    """The scale, or the MP-style one that its keys ask for."""
    if not (keys := reference.mp_keys):
        return scale
    needed = "long_term" if "long_term" not in keys else "last_year" if len(keys) > 1 else None
    if needed and needed not in keys:
        raise InputError(f"To build a scale from {reference.path}, give {needed} too.")
    try:
        return scale.converging(**keys) if "last_year" in keys else scale.with_long_term(**keys)
    except InputError as error:
        raise InputError(f"{reference.path}: {error}.") from error


def _only_scales(found: ByColumns[Published], name: str) -> Scales:
    if not all(isinstance(each, ImprovementScale) for each in found.every):
        raise InputError(f"{name} is a table of mortality, not a scale of improvement.")
    return found.mapped(lambda scale: scale)


def _plain(reference: Reference, sources: Sources, by: tuple[str, ...]) -> Scales:
    asked = tuple(dict.fromkeys((*by, *reference.group)))

    def plan_for(layout: Layout) -> ReadPlan:
        fields = [
            Field("age", "number", required=True, large=False),
            Field("improvement", "number", required=True, large=False),
            Field("improvement", "text", staged_as="written"),
            Field("year", "number", required=layout.has("year")),
        ]
        return ReadPlan([*fields, *label_fields(tuple(filter(layout.has, asked)))], "ingest/by_age")

    rows, layout = read_rows(reference, sources, plan_for, "a scale of age and improvement")
    per = reference.per or stated_unit(title_of(layout, "improvement"))
    per = per or stated_unit(layout.source.title, in_title=True) or 1
    scale = pl.when(pl.col("written").str.contains("[%‰]")).then(1).otherwise(per)
    labels = tuple(filter(layout.has, asked))
    columns = label_columns(len(labels))
    rows = rows.with_columns(pl.col("improvement") / scale, *map(unguarded, map(pl.col, columns)))
    parts = split(rows, columns)
    found = ByColumns(labels, dict(parts))
    if reference.group:
        options = [(dict(zip(labels, key, strict=True)), part) for key, part in parts]
        found = choose(options, reference.group, by, reference.path)
    return found.mapped(lambda part: _scale(part, reference.path))


def _published(sheet: Sheet, reference: Reference, by: tuple[str, ...]) -> Scales | None:
    """Series by age, of which those that differ only in their year make one scale."""
    if document := as_document(sheet):
        return _only_scales(tables_in(document, reference.part, reference, by), reference.path)
    if not (found := series_by_age(sheet, reference, by)):
        return None
    could_be = "" in found[0].columns and 0 <= rise_with_age(sheet, found[0]) <= 3
    if not could_be and not is_scale(sheet, found, reference):
        raise InputError(
            f"{sheet.name} looks like a table of mortality, not a scale of improvement. If it "
            f"is a scale, write {how_to_set(reference.path, 'rates', 'improvement')}."
        )
    scales: dict[tuple[tuple[str, str], ...], list[pl.DataFrame]] = {}
    for series in found:
        labels = dict(series.labels)
        years = [key for key in ("year", COLUMN) if YEAR.fullmatch(labels.get(key, ""))]
        year = float(labels.pop(years[0])[:4]) if years else None
        rows = _rows(sheet, series, reference).with_columns(year=pl.lit(year, pl.Float64))
        scales.setdefault(tuple(labels.items()), []).append(rows)
    options = [(dict(key), pl.concat(parts)) for key, parts in scales.items()]
    return choose(options, sheet.group, by, sheet.name).mapped(lambda own: _scale(own, sheet.name))


def _rows(sheet: Sheet, series: Series, reference: Reference) -> pl.DataFrame:
    """A rate that is for a band of ages holds at each of them."""
    title, cells = series.columns.get("improvement") or next(iter(series.columns.values()))
    per = reference.per or stated_unit(title) or stated_unit(series.context, in_title=True) or 1
    ages = [read_age(cell.text) for cell in series.axis.cells]
    firsts, rows = {age.first for age in ages if age}, []
    for age, cell in zip(ages, cells, strict=True):
        if age and not cell.text:
            raise InputError(f"{sheet.name}, line {cell.line}: age {age.first} has no rate.")
        if age:
            rate = sheet.number(cell, "improvement") / (1 if cell.text[-1] in "%‰" else per)
            later = set(range(age.first + 1, (age.last or 0) + 1)) - firsts
            rows += [(each, rate) for each in (age.first, *later)]
    return pl.DataFrame(rows, {"age": pl.Float64, "improvement": pl.Float64}, orient="row")


def _scale(rows: pl.DataFrame, name: str) -> ImprovementScale:
    rows = rows.sort("age", "year")
    ages, years = (rows[axis].drop_nulls().unique().sort() for axis in ("age", "year"))
    in_steps = all((np.diff(axis) == 1).all() and (axis % 1 == 0).all() for axis in (ages, years))
    complete = rows.height == len(ages) * max(len(years), 1)
    if not in_steps or not complete or rows["age", "year"].is_duplicated().any():
        raise InputError(f"{name} needs one rate for each age, or for each age and year.")
    rates = rows["improvement"].to_numpy()
    if np.median(np.abs(rates)) > _HIGHEST_USUAL:
        raise InputError(
            f"{name} has improvement of about {np.median(rates):.0%} a year. If the rates are per "
            f"cent, write {how_to_set(name, 'per', '100')}. If they are factors that multiply q, "
            "give each year's fall in q instead."
        )
    try:
        if years.is_empty():
            return ImprovementScale(rates, int(ages[0]), name=name)
        return ImprovementScale(
            rates.reshape(len(ages), -1), int(ages[0]), int(years[0]), name=name
        )
    except InputError as error:
        raise InputError(f"{name}: {error}") from error
