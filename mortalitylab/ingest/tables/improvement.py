"""Reading scales of improvement: one rate, a published scale, or a file by age and year."""

import numpy as np
import polars as pl

from mortalitylab.errors import InputError
from mortalitylab.groups import ByColumns, for_each_value, split
from mortalitylab.ingest.parsing.fields import Field, Layout, label_columns, label_fields
from mortalitylab.ingest.parsing.staging import Plan, read_whole
from mortalitylab.ingest.sources.lookup import Sources
from mortalitylab.ingest.sources.spreadsheet_text import unguarded
from mortalitylab.ingest.tables.published import is_published, read_published
from mortalitylab.mortality.improvement import ImprovementScale
from mortalitylab.options import ScaleChoice

# Stands for the forecast of the study's own [projection], which is not known until it is fitted.
FROM_PROJECTION = "projection"

Scales = ByColumns[ImprovementScale]


def read_improvement(choice: ScaleChoice, sources: Sources, by: tuple[str, ...]) -> Scales:
    """Read a scale, split by those of `by` that it has, or one scale for each value of `by`."""
    if isinstance(choice, dict):
        return for_each_value(choice, by, lambda each: read_improvement(each, sources, by))
    if not isinstance(choice, str):
        return Scales((), {(): ImprovementScale(choice)})
    if not is_published(choice):
        return _read_file(choice, sources, by)
    scales = read_published(choice, sources)
    found = {k: scale for k, scale in scales.tables.items() if isinstance(scale, ImprovementScale)}
    if not found:
        raise InputError(f"{choice} is a table of mortality, not a scale of improvement.")
    return Scales(scales.by, found)


def _read_file(path: str, sources: Sources, by: tuple[str, ...]) -> Scales:
    def plan_for(layout: Layout) -> Plan:
        fields = [
            Field("age", "number", required=True, large=False),
            Field("improvement", "number", required=True, large=False),
            Field("year", "number", required=layout.has("year")),
        ]
        return Plan([*fields, *label_fields(tuple(filter(layout.has, by)))], "ingest/by_age")

    rows, layout = read_whole(path, sources, plan_for, "a scale of age and improvement")
    labels = tuple(filter(layout.has, by))
    columns = label_columns(len(labels))
    rows = rows.with_columns(unguarded(pl.col(column)) for column in columns)
    return Scales(labels, {key: _scale(part, path) for key, part in split(rows, columns)})


def _scale(rows: pl.DataFrame, name: str) -> ImprovementScale:
    rows = rows.sort("age", "year")
    ages, years = (rows[axis].drop_nulls().unique().sort() for axis in ("age", "year"))
    in_steps = all((np.diff(axis) == 1).all() and (axis % 1 == 0).all() for axis in (ages, years))
    complete = rows.height == len(ages) * max(len(years), 1)
    if not in_steps or not complete or rows["age", "year"].is_duplicated().any():
        raise InputError(f"{name} needs one rate for each age, or for each age and year.")
    rates = rows["improvement"].to_numpy()
    try:
        if years.is_empty():
            return ImprovementScale(rates, int(ages[0]), name=name)
        return ImprovementScale(
            rates.reshape(len(ages), -1), int(ages[0]), int(years[0]), name=name
        )
    except InputError as error:
        raise InputError(f"{name}: {error}") from error
