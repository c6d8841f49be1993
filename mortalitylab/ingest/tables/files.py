"""Reading a file of a table, scale or curve: by our column names, or else by its structure."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import polars as pl

from mortalitylab.diagnostics import Diagnostics
from mortalitylab.errors import InputChangedError, InputError
from mortalitylab.ingest.parsing.fields import Layout
from mortalitylab.ingest.parsing.rejects import describe, staged_rejects
from mortalitylab.ingest.parsing.staging import ReadPlan, stage
from mortalitylab.ingest.sources.lookup import Sources
from mortalitylab.ingest.tables.layouts.reference import COLUMNS_KEY, Reference
from mortalitylab.ingest.tables.layouts.sheets import Sheet, read_cells
from mortalitylab.warehouse.connections import workspace
from mortalitylab.warehouse.statements import fetch_frame

Value = TypeVar("Value")


class WrongKindError(InputError):
    """A file was understood, and holds something other than what was wanted."""


def read_rows(
    reference: Reference, sources: Sources, plan_for: Callable[[Layout], ReadPlan], what: str
) -> tuple[pl.DataFrame, Layout]:
    """The rows of a file with a header of our names, or of those that `columns` gives."""
    path, renamed = reference.path, reference.columns
    if reference.rates:
        raise InputError(f"{path} is not {what}.")
    with workspace() as connection:
        layout = stage(connection, path, sources, renamed, COLUMNS_KEY, plan_for, reference).layout
        rejects = staged_rejects(connection)
        rows = fetch_frame(connection, "FROM staged_lines ORDER BY file_number, line")
    if rejects.height or rows.is_empty():
        raise InputError(f"{path} is not {what}:\n{describe(rejects) or '  no rows'}")
    return rows, layout


def plain_or_published(
    reference: Reference,
    sources: Sources,
    plain: Callable[[Sources], Value],
    published: Callable[[Sheet], Value | None],
) -> Value:
    """Read a file as `plain` rows if it can be. Their error stands unless a layout is found."""
    attempt = replace(sources, diagnostics=Diagnostics())
    try:
        found = plain(attempt)
    except (WrongKindError, InputChangedError):
        raise
    except InputError:
        sheet = read_cells(reference, sources)
        if sheet is None or not sheet.rows or (laid_out := published(sheet)) is None:
            raise
        return laid_out
    sources.diagnostics.extend(attempt.diagnostics)
    return found
