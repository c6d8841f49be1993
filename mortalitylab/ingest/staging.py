"""The one way in for every input: files become a table `staged` of typed rows and their faults."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import duckdb
import polars as pl

from mortalitylab.errors import InputError
from mortalitylab.ingest.condition import read_condition
from mortalitylab.ingest.fields import Field, Layout, normal_name
from mortalitylab.ingest.files import InputFile, find_files
from mortalitylab.ingest.rejects import describe, staged_rejects
from mortalitylab.ingest.sources import Source, open_source
from mortalitylab.options import suggest
from mortalitylab.warehouse.connections import workspace
from mortalitylab.warehouse.statements import (
    Connection,
    fetch_frame,
    insert_frame,
    leading,
    run_file,
)


@dataclass(frozen=True)
class Plan:
    """What to read from an input, decided from its first file."""

    fields: Sequence[Field]
    rules: str  # the .sql file that adds `fault` to the rows of `parsed`
    parameters: Mapping[str, object] = field(default_factory=dict)
    fragments: Mapping[str, str] = field(default_factory=dict)
    where: str | None = None


class _ScanFellShortError(Exception):
    """A direct scan did not find one full row on each line."""


def stage(
    connection: Connection,
    pattern: str,
    folder: Path,
    renamed: Mapping[str, str],
    key: str,
    plan_for: Callable[[Layout], Plan],
) -> tuple[list[InputFile], Layout]:
    """Stage an input, returning its files and the layout of the first.

    `staged` has a column for each field, `selected` (by `where`) and `fault`. `staged_lines`
    adds each row's file and line, and `malformed` holds the lines that are not rows.
    """
    run_file(connection, "ingest/values")
    files = find_files(pattern, folder)
    try:
        layouts = [Layout(open_source(connection, file), renamed, key) for file in files]
        _load(connection, layouts, plan_for)
    except (_ScanFellShortError, duckdb.InvalidInputException, duckdb.ConversionException):
        layouts = [Layout(open_source(connection, file, walk=True), renamed, key) for file in files]
        try:
            _load(connection, layouts, plan_for)
        except (duckdb.InvalidInputException, duckdb.ConversionException) as error:
            where = " (or data.where cannot be applied to it)" if plan_for(layouts[0]).where else ""
            raise InputError(
                f"{pattern} cannot be read{where}: {str(error).splitlines()[0]}"
            ) from error
    return files, layouts[0]


def read_whole(
    pattern: str, folder: Path, plan_for: Callable[[Layout], Plan], what: str
) -> tuple[pl.DataFrame, list[InputFile], Layout]:
    """The rows of a small input that is of no use if any row is bad."""
    with workspace() as connection:
        files, layout = stage(connection, pattern, folder, {}, "", plan_for)
        rejects = staged_rejects(connection)
        rows = fetch_frame(connection, "FROM staged_lines ORDER BY file_number, line")
    if rejects.height or rows.is_empty():
        raise InputError(f"{pattern} is not {what}:\n{describe(rejects) or '  no rows'}")
    return rows, files, layout


def _load(
    connection: Connection, layouts: Sequence[Layout], plan_for: Callable[[Layout], Plan]
) -> None:
    plan = plan_for(layouts[0])
    _check_columns(layouts, plan)
    types = {field.name: field.type for field in plan.fields}
    condition = read_condition(connection, plan.where, layouts, types) if plan.where else None
    run_file(connection, "ingest/staging_tables")
    rows_before = 0
    for number, layout in enumerate(layouts):
        source = layout.source
        values = (
            f"{layout.value(layout.position(field.name), field.type)} AS {field.column}"
            for field in plan.fields
        )
        run_file(
            connection,
            "ingest/parsed",
            file_number=str(number),
            line="line" if source.first_line is None else "NULL::BIGINT",
            selected=condition.sql if condition else "true",
            values=leading([*values, *(condition.columns(layout) if condition else ())]),
            columns=leading(field.column for field in plan.fields),
            fault_cases="".join(map(layout.fault_cases, plan.fields)),
            relation=source.relation,
        )
        into = "INSERT INTO staged" if number else "CREATE OR REPLACE TABLE staged AS"
        rows = run_file(connection, plan.rules, plan.parameters, into=into, **plan.fragments).item()
        if source.promised_rows not in (None, rows):
            raise _ScanFellShortError
        _note_lines(connection, number, source, rows_before)
        rows_before += rows
    if any(layout.source.promised_rows is not None for layout in layouts):
        # Only a walk can tell a row of bare commas from one with something in another column.
        blank = " AND ".join(f"{field.column} IS NULL" for field in plan.fields)
        if connection.execute(f"FROM staged WHERE {blank} LIMIT 1").fetchall():
            raise _ScanFellShortError
    run_file(connection, "ingest/staged_lines")


def _check_columns(layouts: Sequence[Layout], plan: Plan) -> None:
    first, names = layouts[0], [field.name for field in plan.fields]
    for ours in first.renamed:
        if normal_name(ours) not in map(normal_name, names):
            raise InputError(
                f"{first.key} renames a column to {ours!r}, which is not one that is read here. "
                f'It goes our name = "the file\'s name". {suggest(ours, names)}'
            )
    for field_ in plan.fields:
        if field_.required or field_.needed or any(each.has(field_.name) for each in layouts):
            for layout in layouts:
                layout.require(field_.name)


def _note_lines(connection: Connection, number: int, source: Source, rows_before: int) -> None:
    offset = None if source.first_line is None else source.first_line - rows_before
    connection.execute(
        "INSERT INTO staged_files VALUES (?, ?, ?)", [number, source.file.name, offset]
    )
    if source.malformed:
        rows = [
            (source.file.name, row.line, row.text[:200], row.reason) for row in source.malformed
        ]
        frame = pl.DataFrame(rows, schema=["file", "line", "value", "reason"], orient="row")
        insert_frame(connection, "malformed", frame)
