"""The one way in for every input: files become a table `staged` of typed rows and their faults."""

import datetime as dt
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import duckdb
import polars as pl

from mortalitylab.diagnostics import Diagnostics
from mortalitylab.errors import InputError
from mortalitylab.groups import normal_name
from mortalitylab.ingest.parsing.doubts import refuse_shifted_midnights, warn_if_cut_off
from mortalitylab.ingest.parsing.fields import (
    TOO_LARGE,
    TWO_CENTURIES,
    UNREADABLE,
    Field,
    Layout,
    Style,
)
from mortalitylab.ingest.parsing.format_inference import surveyed, with_date_pattern
from mortalitylab.ingest.parsing.formats import DETECTED, Format, Keys
from mortalitylab.ingest.parsing.labels import unify_labels
from mortalitylab.ingest.parsing.levels import read_as_levels
from mortalitylab.ingest.parsing.rejects import describe, staged_rejects
from mortalitylab.ingest.parsing.where import Condition, read_condition
from mortalitylab.ingest.partitions.parts import Partitions
from mortalitylab.ingest.partitions.shuffle import keep_order, partition_by_life
from mortalitylab.ingest.sources import hmd
from mortalitylab.ingest.sources.addresses import shown
from mortalitylab.ingest.sources.catalogue import SOURCE_KINDS
from mortalitylab.ingest.sources.lookup import Sources
from mortalitylab.ingest.sources.relations import Opener, Source
from mortalitylab.options import suggest
from mortalitylab.warehouse.connections import spill_folder, workspace
from mortalitylab.warehouse.statements import (
    Connection,
    fetch_frame,
    insert_frame,
    leading,
    run_file,
)

_NO_FAULT = "WHEN false THEN NULL::VARCHAR"
_MACHINE_FAULTS = (
    duckdb.OutOfMemoryException,
    duckdb.FatalException,
    duckdb.TransactionException,
    duckdb.IOException,
)


@dataclass(frozen=True)
class ReadPlan:
    """What to read from an input, decided from its first file."""

    fields: Sequence[Field]
    rules: str  # the .sql file that adds `fault` to the rows of `parsed`
    parameters: Mapping[str, object] = field(default_factory=dict)
    fragments: Mapping[str, str] = field(default_factory=dict)
    where: str | None = None
    as_of: dt.date | None = None  # about when the data was taken, which places two-digit years
    # Whether `id` serves only to find duplicates. It can then stay a number, and in its piece.
    rows_stand_alone: bool = False
    keeps_inputs: bool = False  # of the derived columns, so that those can be worked out again


class Staged(NamedTuple):
    """An input that has been staged."""

    layout: Layout  # of the first
    label_combinations: int  # at most
    others: Sequence[Layout] = ()


class _ScanFellShortError(Exception):
    """A direct scan did not find one full row on each line."""


def stage(
    connection: Connection,
    pattern: str,
    sources: Sources,
    renamed: Mapping[str, str],
    key: str,
    plan_for: Callable[[Layout], ReadPlan],
    format: Format = DETECTED,
    hmd_deaths: str | None = None,
    parts: Partitions | None = None,
    derive: Callable[[list[Layout]], list[Layout]] = list,
) -> Staged:
    """Stage an input.

    `staged` has a column for each field, `selected` (by `where`) and `fault`. `staged_lines`
    adds each row's file and line, and `malformed` holds the lines that are not rows.
    With `parts`, it may be a view of them. `derive` adds columns to the files' own.
    """
    parts = parts or Partitions(connection)
    files, pattern = sources.find(pattern, query=format.query), shown(pattern)
    with opening(connection, format, key, sources.diagnostics, list(renamed.values())) as opener:
        opened = list(map(opener.open, files))
        if hmd.is_hmd(opened[0]):
            others = sources.find(hmd_deaths) if hmd_deaths else []
            opened = [hmd.paired(connection, [*opened, *map(opener.open, others)])]

        def read(files: Sequence[Source]) -> tuple[ReadPlan, list[Layout]]:
            plain = derive([Layout(source, renamed, key) for source in files])
            plan = plan_for(plain[0])
            style = Style(
                blanks=format.blanks,
                as_of=plan.as_of or dt.date.today(),
                latest_birth_year=format.latest_birth_year,
                whole_ids=plan.rows_stand_alone
                and format.blanks is None
                and all(layout.has_whole_ids() for layout in plain),
            )
            layouts = [replace(layout, style=style) for layout in plain]
            _read(parts, layouts, plan, format, sources.diagnostics)
            return plan, layouts

        try:
            try:
                plan, layouts = read(opened)
            except (_ScanFellShortError, duckdb.InvalidInputException, duckdb.ConversionException):
                plan, layouts = read([opener.walked(source) for source in opened])
        except (duckdb.Error, UnicodeError) as error:
            if isinstance(error, _MACHINE_FAULTS):
                raise
            where = (
                " (or data.where cannot be applied to it)" if getattr(format, "where", None) else ""
            )
            raise InputError(
                f"{pattern} cannot be read{where}: {str(error).splitlines()[0]}"
            ) from error
        for layout in layouts:
            warn_if_cut_off(connection, layout.source, sources.diagnostics)
    return Staged(layouts[0], unify_labels(parts, plan.fields, pattern), layouts[1:])


@contextmanager
def opening(
    connection: Connection,
    format: Format,
    key: str,
    diagnostics: Diagnostics,
    named: Sequence[str] = (),
) -> Iterator[Opener]:
    """What opens the files of an input, whose sources last until the block ends."""
    run_file(connection, "ingest/values")
    run_file(connection, "ingest/bands")
    keep_order(connection)
    with tempfile.TemporaryDirectory(dir=spill_folder(connection)) as scratch:
        opens = [kind.open for kind in SOURCE_KINDS]
        yield Opener(connection, format, Keys(key), named, Path(scratch), diagnostics, opens)
    connection.execute("RESET disabled_optimizers")


def read_whole(
    pattern: str,
    sources: Sources,
    plan_for: Callable[[Layout], ReadPlan],
    what: str,
    renamed: Mapping[str, str] | None = None,
    key: str = "",
    format: Format = DETECTED,
) -> tuple[pl.DataFrame, Layout]:
    """The rows of a small input that is of no use if any row is bad."""
    with workspace() as connection:
        layout = stage(connection, pattern, sources, renamed or {}, key, plan_for, format).layout
        rejects = staged_rejects(connection)
        rows = fetch_frame(connection, "FROM staged_lines ORDER BY file_number, line")
    if rejects.height or rows.is_empty():
        raise InputError(f"{pattern} is not {what}:\n{describe(rejects) or '  no rows'}")
    return rows, layout


def _read(
    parts: Partitions,
    layouts: Sequence[Layout],
    plan: ReadPlan,
    format: Format,
    diagnostics: Diagnostics,
) -> None:
    """Load the values as if they were plain and, if any is not, again as a survey finds them."""
    connection = parts.connection
    _check_columns(layouts, plan)
    for layout in layouts:
        refuse_shifted_midnights(connection, layout, plan.fields)
    condition = read_condition(connection, plan.where, layouts, plan.fields) if plan.where else None
    if not (format.decimal == "," or (condition and condition.has_written_values)):
        quick = [with_date_pattern(connection, each, plan.fields, format) for each in layouts]
        _load(parts, quick, plan, condition, diagnostics)
        if not _first_fault(connection, "true", TOO_LARGE, *UNREADABLE.values()):
            return
    columns = [
        (condition.by_position(layout) if condition else {})
        | {
            at: field
            for field in plan.fields
            if field.type in UNREADABLE and (at := layout.position(field.name)) is not None
        }
        for layout in layouts
    ]
    _load(
        parts,
        surveyed(connection, layouts, columns, format, diagnostics),
        plan,
        condition,
        diagnostics,
    )
    if first := _first_fault(connection, "selected IS NOT false", TWO_CENTURIES):
        remedy = layouts[0].keys.remedy(
            "latest_birth_year", "1999", "another", otherwise="Write years in full."
        )
        raise InputError(f"{first} fits two centuries. {remedy}")
    if first := _first_fault(connection, "selected IS NOT false", TOO_LARGE):
        raise InputError(f"{first} is too large to be true. Correct it.")


def _first_fault(connection: Connection, among: str, *codes: str) -> str | None:
    """The file, line, field and value of the first row, if any, with one of some codes."""
    rows = connection.execute(
        "SELECT file, line, fault ->> 'field', fault ->> 'value' FROM staged_lines "
        f"WHERE fault IS NOT NULL AND {among} AND (fault ->> 'code') IN ? "
        "ORDER BY file_number, line LIMIT 1",
        [codes],
    ).fetchall()
    return "{}, line {}: {} {!r}".format(*rows[0]) if rows else None


def _load(
    parts: Partitions,
    layouts: Sequence[Layout],
    plan: ReadPlan,
    condition: Condition | None,
    diagnostics: Diagnostics,
) -> None:
    load = partial(_load_whole, plan, condition)
    if not partition_by_life(parts, layouts, plan.fields, load, plan.rows_stand_alone, diagnostics):
        load(parts.connection, layouts)
        return
    run_file(parts.connection, "ingest/staging_tables")
    for number, layout in enumerate(layouts):
        _note_lines(parts.connection, number, layout.source, 0)
    run_file(parts.connection, "ingest/staged_lines")


def _load_whole(
    plan: ReadPlan, condition: Condition | None, connection: Connection, layouts: Sequence[Layout]
) -> None:
    def read(layout: Layout, field: Field) -> str:
        is_alone = plan.rows_stand_alone and len(layouts) == 1
        return (is_alone and read_as_levels(connection, layout, field)) or layout.read(field)

    run_file(connection, "ingest/staging_tables")
    rows_before = 0
    for number, layout in enumerate(layouts):
        source = layout.source
        values = (f"{read(layout, field)} AS {field.column}" for field in plan.fields)
        inputs = [name for each in layout.derived for name in each.inputs] * plan.keeps_inputs
        faults = [each.fault_cases for each in layout.derived]
        run_file(
            connection,
            "ingest/parsed",
            file_number=str(number),
            line="line" if source.first_line is None else "NULL::BIGINT",
            selected=condition.sql if condition else "true",
            values=leading([*values, *(condition.columns(layout) if condition else ())]),
            columns=leading([*(field.column for field in plan.fields), *inputs]),
            fault_cases="".join([*faults, *map(layout.fault_cases, plan.fields)]) or _NO_FAULT,
            relation=source.relation,
        )
        into = "INSERT INTO staged" if number else "CREATE OR REPLACE TABLE staged AS"
        rows = run_file(connection, plan.rules, plan.parameters, into=into, **plan.fragments).item()
        if source.promised_rows not in (None, rows):
            raise _ScanFellShortError
        _note_lines(connection, number, source, rows_before)
        rows_before += rows
    if any(layout.source.promised_rows is not None for layout in layouts):
        # Only a walk can tell bare commas, or a repeated header, from a row with other columns.
        blank = " AND ".join(f"{field.column} IS NULL" for field in plan.fields)
        heading = "fault IS NOT NULL AND list_contains(?, (fault ->> 'value'))"
        odd = " UNION ALL ".join(f"SELECT 1 FROM staged WHERE {each}" for each in (blank, heading))
        if connection.execute(f"{odd} LIMIT 1", [layouts[0].source.own_header]).fetchall():
            raise _ScanFellShortError
    run_file(connection, "ingest/staged_lines")


def _check_columns(layouts: Sequence[Layout], plan: ReadPlan) -> None:
    first, names = layouts[0], [field.name for field in plan.fields]
    for ours in first.renamed:
        if normal_name(ours) not in map(normal_name, names):
            raise InputError(
                f"{first.key} renames a column to {ours!r}, which is not one that is read here. "
                f'It goes our name = "the file\'s name". {suggest(ours, names)}'
            )
    needs = [
        (field.name,)
        for field in plan.fields
        if field.required or field.needed or any(each.has(field.name) for each in layouts)
    ]
    for layout in layouts:
        layout.require_each(needs)


def _note_lines(connection: Connection, number: int, source: Source, rows_before: int) -> None:
    offset = None if source.first_line is None else source.first_line - rows_before
    connection.execute(
        "INSERT INTO staged_files VALUES (?, ?, ?)", [number, source.file.name, offset]
    )
    if source.malformed:
        rows = [
            (
                source.file.name,
                row.line,
                (source.separator or ",").join(row.cells)[:200],
                row.code,
                row.reason,
            )
            for row in source.malformed
        ]
        frame = pl.DataFrame(rows, schema=["file", "line", "value", "code", "reason"], orient="row")
        insert_frame(connection, "malformed", frame)
