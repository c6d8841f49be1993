"""Reading a pension scheme's service table and salary scale."""

from typing import Literal

import numpy as np
import polars as pl

from mortalitylab.errors import InputError
from mortalitylab.groups import ByColumns, ByGroup, describe_group, normal_name, split
from mortalitylab.ingest.parsing.fields import (
    Field,
    Layout,
    label_columns,
    label_fields,
)
from mortalitylab.ingest.parsing.staging import ReadPlan, read_whole
from mortalitylab.ingest.sources.lookup import Sources
from mortalitylab.options import suggest
from mortalitylab.valuation.pensions.exits import CAUSES
from mortalitylab.valuation.states.decrements import Decrements, DecrementTable

ServiceRates = Literal["dependent", "independent", "force"]

_AGE = Field("age", "number", required=True)


def read_service_tables(
    path: str, sources: Sources, by: tuple[str, ...], rates: ServiceRates
) -> ByColumns[Decrements]:
    """A file of `age` and a column for each cause, split by those of `by` that it has."""

    def plan_for(layout: Layout) -> ReadPlan:
        known = ["age", *CAUSES, *by]
        # A misspelt cause would otherwise leave its exits out without a word.
        for column in layout.source.header:
            if normal_name(column) not in map(normal_name, known):
                raise InputError(f"{path} has the column {column!r}. {suggest(column, known)}")
        causes = [Field(c, "number", required=True, large=False) for c in CAUSES if layout.has(c)]
        return ReadPlan(
            [_AGE, *causes, *label_fields(tuple(filter(layout.has, by)))], "ingest/by_age"
        )

    rows, layout = read_whole(path, sources, plan_for, "a service table")
    labels, causes = tuple(filter(layout.has, by)), list(filter(layout.has, CAUSES))
    tables = {}
    for key, group in split(rows, label_columns(len(labels))):
        try:
            tables[key] = _service_table(group.sort("age"), causes, rates)
        except InputError as error:
            place = f"{path} ({describe_group(labels, key)})" if labels else path
            raise InputError(f"{place} is not a service table: {error}") from error
    return ByColumns(labels, ByGroup(tables))


def read_salary_scale(path: str, sources: Sources) -> dict[float, float]:
    """A file of `age` and `scale`."""
    plan = ReadPlan([_AGE, Field("scale", "number", required=True, large=False)], "ingest/by_age")
    rows, _ = read_whole(path, sources, lambda _: plan, "a salary scale")
    if (bad := rows.filter(pl.col("age").is_duplicated() | (pl.col("scale") <= 0))).height:
        age = bad["age"][0]
        raise InputError(f"{path} is not a salary scale: age {age:g} needs one scale, above 0.")
    return dict(rows.select("age", "scale").rows())


def _service_table(rows: pl.DataFrame, causes: list[str], rates: ServiceRates) -> Decrements:
    if not causes:
        raise InputError(f"it has none of the columns {', '.join(CAUSES)}")
    ages = rows["age"].to_numpy()
    if (gaps := ages[:-1][np.diff(ages) != 1]).size:
        age = gaps[0]
        raise InputError(
            f"it needs one row for each age, and the row after {age:g} is not {age + 1:g}"
        )
    if rates == "force":
        return Decrements({cause: rows.select("age", mu=cause) for cause in causes})
    build = DecrementTable if rates == "dependent" else DecrementTable.from_independent
    return build({cause: rows[cause].to_numpy() for cause in causes}, ages[0])
