"""Reading a file of a table, scale or curve: by our column names, or else by its structure."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import polars as pl

from mortalitylab.diagnostics import Diagnostics
from mortalitylab.errors import InputChangedError, InputError
from mortalitylab.ingest.parsing.fields import Layout
from mortalitylab.ingest.parsing.staging import ReadPlan, read_whole
from mortalitylab.ingest.sources.lookup import Sources
from mortalitylab.ingest.tables.layouts.reference import COLUMNS_KEY, Reference
from mortalitylab.ingest.tables.layouts.sheets import Sheet, read_cells

Value = TypeVar("Value")


class WrongKindError(InputError):
    """A file was understood, and holds something other than what was wanted."""


def read_rows(
    reference: Reference, sources: Sources, plan_for: Callable[[Layout], ReadPlan], what: str
) -> tuple[pl.DataFrame, Layout]:
    """The rows of a file with a header of our names, or of those that `columns` gives."""
    if reference.rates:
        raise InputError(f"{reference.path} is not {what}.")
    return read_whole(
        reference.path, sources, plan_for, what, reference.columns, COLUMNS_KEY, reference
    )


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
