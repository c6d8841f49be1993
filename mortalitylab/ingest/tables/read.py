"""Reading a TABLE: a standard one by name, a file of rates, or a results folder."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from mortalitylab.diagnostics import AS_WARNINGS, Diagnostics
from mortalitylab.errors import InputError
from mortalitylab.groups import ByColumns, for_each_value, normal_name, split
from mortalitylab.ingest.parsing.fields import (
    Field,
    Layout,
    label_columns,
    label_fields,
)
from mortalitylab.ingest.parsing.staging import Plan, read_whole
from mortalitylab.ingest.sources.lookup import Sources
from mortalitylab.ingest.sources.spreadsheet_text import unguarded
from mortalitylab.ingest.tables.improvement import read_improvement
from mortalitylab.ingest.tables.published import is_published, read_published, warn_if_unvalidated
from mortalitylab.ingest.tables.rates import rate_fields, unit_rates
from mortalitylab.mortality.improvement import ImprovementScale
from mortalitylab.mortality.select import SelectTable
from mortalitylab.mortality.standard import ilt, sult
from mortalitylab.mortality.table import LifeTable
from mortalitylab.options import TableChoice, is_one_table
from mortalitylab.warehouse.columns import RESERVED_NAMES
from mortalitylab.warehouse.folder import Folder

TABLE_FILE = "table.csv"

Table = LifeTable | SelectTable
TableSet = ByColumns[Table]

_STANDARD = {"sult": sult, "ilt": ilt}


class Origin(NamedTuple):
    """Where a table came from: its name as the user wrote it, and any run or approved version."""

    name: str
    run_id: int | None = None
    version: str | None = None


class _ScaleError(InputError):
    """What was to be a table of mortality is a scale of improvement."""


def read_table(
    table: str | os.PathLike[str], *, group: Mapping[str, str] | None = None
) -> Table | ImprovementScale:
    """Read `"soa:3252"`, `"sult"`, `"ilt"`, a results folder, XTbML, or `age` and `q` or `l`.

    Rows with a `policy_year` are select rates. A published scale, or a file of `age` and
    `improvement`, gives an ImprovementScale. Of several, `group={"sex": "F"}` picks one.
    """
    name, by = os.fspath(table), tuple(group or ())
    sources = Sources(diagnostics=AS_WARNINGS)
    tables: ByColumns[Any]
    try:
        tables = read_tables(name, sources, by)
    except _ScaleError:
        tables = read_improvement(name, sources, by)
    for label in set(map(normal_name, group or ())) - set(map(normal_name, tables.by)):
        raise InputError(f"{table} has no column {label!r} to choose a table by.")
    if not group and len(tables.tables) == 1:
        group = dict(zip(tables.by, next(iter(tables.tables)), strict=True))
    found: Table | ImprovementScale = tables.for_group(group or {}, f"{table} (choose with group=)")
    return found


def read_tables(choice: TableChoice, sources: Sources, by: tuple[str, ...]) -> TableSet:
    """Read a TABLE, split by those of `by` that it has, or one TABLE for each value of `by`."""
    if isinstance(choice, dict) and is_one_table(choice):
        facts = {key: value for key, value in choice.items() if key != "table"}
        return read_tables(choice["table"], sources, by).mapped(lambda t: t._described(**facts))
    if isinstance(choice, dict):
        return for_each_value(choice, by, lambda each: read_tables(each, sources, by))
    if choice.lower() in _STANDARD:
        return TableSet((), {(): _STANDARD[choice.lower()]()})
    if is_published(choice):
        published = read_published(choice, sources)
        tables = {k: t for k, t in published.tables.items() if isinstance(t, Table)}
        if not tables:
            raise _ScaleError(f"{choice} is a scale of improvement, not a table of mortality.")
        return TableSet(published.by, tables)
    if choice.lower().endswith(".toml"):
        raise InputError(f"{choice} is a study. For its table give its folder, results/NAME.")
    if not (sources.folder / choice).is_dir():
        return _read_file(choice, sources, by)
    _warn_if_stale(Folder(sources.folder / choice), choice, sources.diagnostics)
    return _read_file(str(Path(choice) / TABLE_FILE), sources, by)


def _warn_if_stale(results: Folder, name: str, diagnostics: Diagnostics) -> None:
    published, last = results.latest_id(), max(results.run_ids(), default=0)
    if published is not None and last > published:
        message = f"The table of {name} is from run {published}; run {last} was not published."
        diagnostics.warn("table_stale", message)


def origins_of(choice: TableChoice, sources: Sources) -> tuple[Origin, ...]:
    """Where each table that a key names came from."""
    if isinstance(choice, dict):
        named = [choice["table"]] if is_one_table(choice) else choice.values()
        return tuple(dict.fromkeys(each for name in named for each in origins_of(name, sources)))
    folder = sources.folder / choice
    is_results = not is_published(choice) and folder.is_dir()
    return (Origin(choice, Folder(folder).latest_id() if is_results else None),)


def _read_file(path: str, sources: Sources, by: tuple[str, ...]) -> TableSet:
    def labels_of(layout: Layout) -> tuple[str, ...]:
        if layout.has("run_id"):  # written by a study, so any other column is a `by` column
            return tuple(name for name in layout.source.header if name not in RESERVED_NAMES)
        return tuple(filter(layout.has, by))

    def plan_for(layout: Layout) -> Plan:
        if layout.has("improvement"):
            raise _ScaleError(f"{path} is a scale of improvement, not a table of mortality.")
        fields = [
            *rate_fields(layout),
            Field("policy_year", "number"),
            Field("age_basis", "text"),
            Field("base_year", "number"),
            Field("validated", "text"),
        ]
        return Plan([*fields, *label_fields(labels_of(layout))], "ingest/table")

    rows, layout = read_whole(path, sources, plan_for, "a table of age and q")
    warn_if_unvalidated(path, rows["validated"][0] or "", sources.diagnostics)
    labels = labels_of(layout)
    columns = label_columns(len(labels))
    rows = rows.with_columns(unguarded(pl.col(column)) for column in columns)
    tables = {key: _table(unit_rates(part, layout), path) for key, part in split(rows, columns)}
    return TableSet(labels, tables)


def _table(rows: pl.DataFrame, name: str) -> Table:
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
    for gap in np.flatnonzero(np.diff(ages) > 1)[:1]:
        raise InputError(f"{name} has no q at age {ages[gap] + 1:g}; every age needs one.")
    table = LifeTable(ultimate["q"], int(ages[0]), **facts)
    select = rows.filter(pl.col("policy_year").is_not_null())
    if select.is_empty():
        return table
    years = select["policy_year"].to_numpy().astype(int) - 1
    issue_ages = select["age"].to_numpy().astype(int) - years
    q = np.full((np.ptp(issue_ages) + 1, years.max() + 1), np.nan)
    q[issue_ages - issue_ages.min(), years] = select["q"]
    return SelectTable(q, table, int(issue_ages.min()), **facts)
