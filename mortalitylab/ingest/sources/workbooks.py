"""The rows of a workbook's sheet, as text, under the row numbers that a spreadsheet shows."""

import datetime as dt
import errno
import re
import zipfile
import zlib
from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import IO, TYPE_CHECKING, cast

import numpy as np
import polars as pl

from mortalitylab.errors import InputError
from mortalitylab.ingest import limits
from mortalitylab.ingest.parsing.formats import Keys
from mortalitylab.ingest.sources import grids, workbook_xml
from mortalitylab.ingest.sources.files import CHUNK_BYTES, InputFile
from mortalitylab.ingest.sources.grids import Row
from mortalitylab.ingest.sources.relations import Opener, Source, headed

if TYPE_CHECKING:
    import fastexcel

_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
# A date formula that points at an empty cell gives 0, which is shown as one of these.
_DAY_ZERO = ["1899-12-30 00:00:00", "1899-12-31 00:00:00", "1904-01-01 00:00:00"]
_ORIGIN_1904 = dt.date(1904, 1, 1)
_REMEDY = "Save the sheet as CSV."
_CELL = re.compile(rb"""\sr\s*=\s*["']([A-Za-z]+)(\d{1,18})[^>/]*>""")  # unless it is empty


def open_workbook(file: InputFile, opener: Opener) -> Source | None:
    """The table on the chosen sheet."""
    if not file.start.startswith(_STARTS):
        return None
    cells = read_sheet(file, file.part or opener.format.sheet, opener.named, opener.keys)
    head = list(sheet_rows(cells.head(grids.HEAD_ROWS)))
    at = grids.header_position(head, opener.named)
    cells, values = cells[at:], pl.exclude("line")
    if zeros := sum(cells.select(values.is_in(_DAY_ZERO).sum()).row(0)):
        opener.diagnostics.warn(
            "zero_dates",
            f"Dates in {file.name} that are 0, as a formula gives for an empty cell, and are read "
            f"as blanks: {zeros:,}. If a program wrote the file, open it in Excel and save it.",
        )
        cells = cells.with_columns(values.replace(_DAY_ZERO, ""))
    source = opener.walk(headed(file, head, at), sheet_rows(cells))
    is_1904 = zipfile.is_zipfile(file.path) and workbook_xml.has_setting(file.path, "date1904")
    origin = _ORIGIN_1904 if is_1904 else None
    return replace(source, day_origin=origin, refusals=dict(_uncalculated(cells, file.name)))


def _uncalculated(cells: pl.DataFrame, name: str) -> Iterator[tuple[int, str]]:
    for position, column in enumerate(cells.drop("line")):
        marked = column.filter(column.str.starts_with(workbook_xml.UNCALCULATED))
        if places := marked.str.strip_prefix(workbook_xml.UNCALCULATED).to_list():
            more = f" and {len(places) - 10:,} more" if places[10:] else ""
            refusal = (
                f"{name} has formulas with no stored value under {column[0]!r}, in "
                f"{', '.join(places[:10])}{more}. Open it in Excel and save it, which stores them."
            )
            yield position, refusal


def read_sheet(
    file: InputFile, sheet: str | None, named: Collection[str], keys: Keys
) -> pl.DataFrame:
    """A `line` column, then the cells. With no `sheet`, that of the one sheet with a table."""
    import fastexcel

    try:
        if is_zip := zipfile.is_zipfile(file.path):
            _inspect(file)
        content = workbook_xml.mended(file.path) if is_zip else file.path.read_bytes()
        book = fastexcel.read_excel(content)
        names = [name for name in book.sheet_names if _same(name, sheet)]
        if sheet is not None and not names:
            raise InputError(f"{file.name} has no sheet {sheet!r}. It has: {book.sheet_names}.")
        sheets = {name: _cells(book, name, file) for name in names}
    except (
        fastexcel.FastExcelError,
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        OSError,
        RuntimeError,
        UnicodeError,
        pl.exceptions.PanicException,
    ) as error:
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
            raise  # the disk's fault or the network's, which may pass
        raise InputError(
            f"{file.name} is not a readable workbook (is it damaged, or under a password?): "
            f"{str(error).partition(chr(10))[0]}"
        ) from error
    sheets = {name: cells for name, cells in sheets.items() if cells.height}
    if not sheets:
        raise InputError(f"{file.name} is empty.")
    if list(sheets)[:2] == ["table", "provenance"]:  # our own export, whose other sheets repeat it
        return sheets["table"]
    tables = [name for name, cells in sheets.items() if _has_header(cells, named)] or list(sheets)
    if len(tables) > 1:
        remedy = keys.remedy(
            "sheet", f'"{tables[0]}"', "another", otherwise=f"Name one: {file.name}#{tables[0]}"
        )
        raise InputError(f"{file.name} has several sheets: {tables}. {remedy}")
    return sheets[tables[0]]


def sheet_rows(cells: pl.DataFrame) -> Iterator[Row]:
    """Each row of `read_sheet`."""
    return ((line, rest) for line, *rest in cells.iter_rows())


def _same(name: str, sheet: str | None) -> bool:
    return sheet is None or name.strip().casefold() == sheet.strip().casefold()


def _has_header(cells: pl.DataFrame, named: Collection[str]) -> bool:
    head = sheet_rows(cells.head(grids.HEAD_ROWS))
    return any(grids.familiarity(row, named) >= 2 for _, row in head)


def _cells(book: "fastexcel.ExcelReader", name: str, file: InputFile) -> pl.DataFrame:
    sheet = book.load_sheet(name, header_row=None, skip_rows=0, dtypes="string")
    limits.within(limits.COLUMNS, sheet.width, file.name, "columns")
    if not sheet.width:
        return pl.DataFrame()
    batch, errors = sheet.to_arrow_with_errors()
    texts = cast(pl.DataFrame, pl.from_arrow(batch))
    numbers = book.load_sheet(name, header_row=None, skip_rows=0, dtypes="float").to_polars()
    failed: dict[int, list[int]] = {}
    for error in errors.errors if errors else ():
        failed.setdefault(error.position[1], []).append(error.position[0])
    columns = []
    for position, (text, number) in enumerate(zip(texts, numbers, strict=True)):
        # As text, a number comes rounded to nine places, and a cell such as #REF! as a blank.
        rounded = (text.cast(pl.Float64, strict=False) != number).fill_null(False)
        exact = number.cast(pl.String).zip_with(rounded, text).alias(str(position))
        columns.append(exact.scatter(failed.get(position, []), "#ERROR").fill_null(""))
    cells = pl.DataFrame(columns).with_row_index("line", offset=1)
    return cells.filter(pl.any_horizontal(pl.exclude("line").str.strip_chars() != ""))


def _inspect(file: InputFile) -> None:
    """Refuse what would exhaust memory, since the reader holds a sheet's whole rectangle."""
    with zipfile.ZipFile(file.path) as archive:
        most = min(limits.WORKBOOK_BYTES, limits.unpacked_limit(file.path.stat().st_size))
        size = sum(member.file_size for member in archive.infolist())
        limits.within(most, size, file.name, "bytes unpacked", _REMEDY)
        parts = [name for name in archive.namelist() if name.lower().endswith((".xml", ".rels"))]
        if not parts:
            raise InputError(f"{file.name} is a zip archive, not a workbook. Unpack it first.")
        for name in parts:
            with archive.open(name) as part:
                _inspect_xml(part, file.name)


def _inspect_xml(part: IO[bytes], name: str) -> None:
    depth, rows, columns, filled, rest = 0, 0, 0, 0, b""
    while chunk := part.read(CHUNK_BYTES):
        whole, end, rest = (rest + chunk).rpartition(b">")
        limits.within(limits.LINE_BYTES, len(rest), name, "characters in a cell")
        if b"<!ENTITY" in whole:
            raise InputError(f"{name} declares XML entities, which are not expanded. {_REMEDY}")
        text = np.frombuffer(whole + end, np.uint8)
        after = text[1:][text[:-1] == ord("<")]
        steps = np.zeros(text.size, np.int8)
        steps[:-1][text[:-1] == ord("<")] = np.select(
            [after == ord("/"), np.isin(after, list(b"?!"))], [-1, 0], 1
        )
        steps[1:][(text[:-1] == ord("/")) & (text[1:] == ord(">"))] = -1
        depths = depth + np.cumsum(np.append(0, steps[steps != 0]))
        limits.within(limits.XML_DEPTH, depths.max(), name, "levels of XML", _REMEDY)
        depth = depths[-1]
        if cells := _CELL.findall(whole):
            letters, numbers = map(set, zip(*cells, strict=True))
            filled += len(cells)
            rows = max(rows, *map(int, numbers))
            columns = max(columns, *map(_column_number, letters))
            limits.within(limits.SHEET_CELLS, rows * columns, name, "cells in a sheet", _REMEDY)
    if rows * columns > 10 * filled:
        remedy = "Clear the stray cells far below or to the right of the table."
        empty = rows * columns - filled
        limits.within(limits.EMPTY_SHEET_CELLS, empty, name, "empty cells in a sheet", remedy)


def _column_number(letters: bytes) -> int:
    places = enumerate(reversed(letters[:8].upper()))
    return int(sum((letter - ord("A") + 1) * 26**place for place, letter in places))
