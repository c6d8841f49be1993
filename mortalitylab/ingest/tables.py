"""Reading a TABLE: a standard one by name, a file of rates, or a results folder."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from mortalitylab.errors import InputError
from mortalitylab.ingest.fields import Field, Layout, label_columns, label_fields, normal_name
from mortalitylab.ingest.files import InputFile
from mortalitylab.ingest.labels import ByGroup
from mortalitylab.ingest.labels import GroupKey as GroupKey
from mortalitylab.ingest.rates import rate_fields, unit_rates
from mortalitylab.ingest.spreadsheet_text import unguarded
from mortalitylab.ingest.staging import Plan, read_whole
from mortalitylab.mortality.select import SelectTable
from mortalitylab.mortality.standard import ilt, sult
from mortalitylab.mortality.table import LifeTable
from mortalitylab.options import TableChoice
from mortalitylab.warehouse.columns import RESERVED_NAMES

TABLE_FILE = "table.csv"

Table = LifeTable | SelectTable

_STANDARD = {"sult": sult, "ilt": ilt}


@dataclass(frozen=True)
class TableSet:
    """One table for each combination of the `by` columns; with none, one table for everybody."""

    by: tuple[str, ...]
    tables: Mapping[GroupKey, Table]
    files: Sequence[InputFile] = field(default=())

    def __post_init__(self) -> None:
        object.__setattr__(self, "tables", ByGroup(self.tables))

    def for_group(self, group: Mapping[str, str], name: str) -> Table:
        """The table for some values of the `by` columns; `name` is for the error."""
        values = {normal_name(label): str(value) for label, value in group.items()}
        key = tuple(values.get(normal_name(label), "") for label in self.by)
        if key not in self.tables:
            held = "; ".join(describe_group(self.by, key) for key in self.tables)
            asked = describe_group(tuple(group), tuple(group.values())) or "everybody"
            raise InputError(f"{name} has no table for {asked}. It has: {held}.")
        return self.tables[key]


def describe_group(by: Sequence[str], key: Sequence[str]) -> str:
    """As in `sex = F, smoker = N`."""
    return ", ".join(f"{label} = {value}" for label, value in zip(by, key, strict=True))


def read_table(table: str | os.PathLike[str], *, group: Mapping[str, str] | None = None) -> Table:
    """Read `"sult"`, `"ilt"`, a results folder, or a file of `age` and `q` or `l`.

    Rows with a `policy_year` are select rates. Where there are several tables, `group` picks
    one, as in `group={"sex": "F"}`.
    """
    tables = read_tables(os.fspath(table), Path(), tuple(group or ()))
    for label in set(map(normal_name, group or ())) - set(map(normal_name, tables.by)):
        raise InputError(f"{table} has no column {label!r} to choose a table by.")
    if not group and len(tables.tables) == 1:
        return next(iter(tables.tables.values()))
    return tables.for_group(group or {}, f"{table} (choose with group=)")


def read_tables(choice: TableChoice, folder: Path, by: tuple[str, ...]) -> TableSet:
    """Read a TABLE, split by those of `by` that it has, or one TABLE for each value of `by`."""
    if isinstance(choice, dict):
        if len(by) != 1:
            raise InputError("A table for each value needs exactly one column in study.by.")
        sets = {value: read_tables(name, folder, by) for value, name in choice.items()}
        return TableSet(
            by,
            {(value,): sets[value].for_group({by[0]: value}, choice[value]) for value in sets},
            [file for each in sets.values() for file in each.files],
        )
    if choice.lower() in _STANDARD:
        return TableSet((), {(): _STANDARD[choice.lower()]()})
    if choice.startswith("soa:") or choice.lower().endswith(".xml"):
        raise InputError(
            f"{choice} cannot be read in this version. A table is sult, ilt, a results folder, "
            "or a CSV or Parquet file of age and q."
        )
    path = str(Path(choice) / TABLE_FILE) if (folder / choice).is_dir() else choice
    return _read_file(path, folder, by)


def _read_file(path: str, folder: Path, by: tuple[str, ...]) -> TableSet:
    def labels_of(layout: Layout) -> tuple[str, ...]:
        if layout.has("run_id"):  # written by a study, so any other column is a `by` column
            return tuple(name for name in layout.source.header if name not in RESERVED_NAMES)
        return tuple(filter(layout.has, by))

    def plan_for(layout: Layout) -> Plan:
        fields = [
            *rate_fields(layout),
            Field("policy_year", "number"),
            Field("age_basis", "text"),
            Field("base_year", "number"),
        ]
        return Plan([*fields, *label_fields(labels_of(layout))], "ingest/table")

    rows, files, layout = read_whole(path, folder, plan_for, "a table of age and q")
    labels = labels_of(layout)
    columns = label_columns(len(labels))
    rows = rows.with_columns(unguarded(pl.col(column)) for column in columns)
    tables = {key: _table(unit_rates(part, layout), path) for key, part in split(rows, columns)}
    return TableSet(labels, tables, files)


def split(frame: pl.DataFrame, columns: Sequence[str]) -> list[tuple[GroupKey, pl.DataFrame]]:
    """The rows of each group, in order of key; with no columns, one group."""
    if not columns:
        return [((), frame)]
    # By position, since Polars would take a name such as ^a$ for a pattern.
    keys = [frame.columns.index(column) for column in columns]
    parts = frame.partition_by(pl.selectors.by_index(keys))
    groups = [(tuple(part.row(0)[key] or "" for key in keys), part) for part in parts]
    return sorted(groups, key=lambda group: group[0])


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
