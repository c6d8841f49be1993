"""A published file as plain cells, before anything is known of its layout."""

import csv
import io
import re
import tempfile
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import polars as pl

from mortalitylab.diagnostics import Diagnostics
from mortalitylab.errors import InputError
from mortalitylab.groups import folded
from mortalitylab.ingest import limits
from mortalitylab.ingest.parsing.fields import BLANKS, DOUBTFUL_BLANKS
from mortalitylab.ingest.parsing.formats import Keys
from mortalitylab.ingest.sources.encodings import as_utf8
from mortalitylab.ingest.sources.files import InputFile
from mortalitylab.ingest.sources.grids import Row
from mortalitylab.ingest.sources.lookup import Sources
from mortalitylab.ingest.sources.prophet import is_prophet, prophet_rows
from mortalitylab.ingest.tables.layouts.reference import COLUMNS_KEY, Reference

_MOST_BYTES = 30_000_000  # many times the largest published table
_NUMBER = re.compile(r"\(?[-+\u2212]?(\d[\d.,' \xa0\u202f]*|[.,]\d+)([eE][-+]?\d+)?\)? ?[%‰]?")
_DASHES = ("-", "\u2013", "\u2014", "..", "...", ":")
# A mark that cannot be one of thousands: it follows a lone 0, or is not followed by three digits.
_DECIMAL = {
    mark: re.compile(rf"\W?(0[{mark}]\d+|\d+[{mark}](\d\d?|\d{{4,}})) ?%?") for mark in ",."
}


class Cell(NamedTuple):
    """Some text, and the line of the file that it is on."""

    line: int
    text: str


@dataclass(frozen=True)
class Sheet:
    """Rows of one width, none of them empty. A cell that stands for a blank is empty."""

    name: str
    rows: list[list[Cell]]
    decimal: str
    group: dict[str, str]  # what is still to be chosen, now that the sheet has been
    title: str = ""  # of a sheet that has been turned, whose title is no longer above

    def turned(self) -> "Sheet":
        """With rows for columns."""
        rows = [list(row) for row in zip(*self.rows, strict=True) if any(c.text for c in row)]
        texts = ([cell.text for cell in row if cell.text] for row in self.rows[:10])
        title = " ".join(row[0] for row in texts if len(row) == 1)
        return Sheet(self.name, rows, self.decimal, self.group, title)

    def number(self, cell: Cell, field: str) -> float:
        """A cell's value. One with its own sign, such as 1.2%, is scaled."""
        text = re.sub(r"[' \xa0\u202f]", "", cell.text).replace("\u2212", "-")
        scale = {"%": 100, "‰": 1000}.get(text[-1:], 1)
        text = re.sub(r"^\((.*)\)$", r"-\1", text.rstrip("%‰"))
        thousands = "," if self.decimal == "." else "."
        if re.match(rf"[1-9]\d{{0,2}}([{thousands}]\d{{3}})+(?!\d)", text):
            text = text.replace(thousands, "")
        try:
            if is_number(cell.text) and thousands not in text:
                return float(text.replace(",", ".")) / scale
        except ValueError:
            pass
        raise InputError(f"{self.name}, line {cell.line}: {field} {cell.text!r}: not a number.")


def is_number(text: str) -> bool:
    """Whether some text is a number in any spelling."""
    return bool(_NUMBER.fullmatch(text))


def read_cells(reference: Reference, sources: Sources) -> Sheet | None:
    """The cells of one text file, workbook or Parquet file; None for any other source."""
    if reference.query:
        return None
    file, *others = sources.find(reference.path)
    if others or not file.path.is_file() or file.path.stat().st_size > _MOST_BYTES:
        return None
    content, name, group = file.path.read_bytes(), file.name, dict(reference.group)
    if content.startswith(b"PAR1"):
        try:
            frame = pl.read_parquet(content).cast(pl.String).fill_null("")
        except (pl.exceptions.PolarsError, OSError):
            return None
        rows: Iterable[Row] = enumerate([frame.columns, *map(list, frame.rows())])
    elif content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        name, rows = _workbook(file, reference, group)
    elif is_prophet(file):
        rows = prophet_rows(file, reference.encoding)
    elif b"\0\0\0\0" in content[:1024] or file.part or reference.sheet:  # it is not text
        return None
    else:
        rows = _text(file, reference)
    blanks = {*(reference.blanks or (*BLANKS, *DOUBTFUL_BLANKS, *_DASHES))}
    cells = [
        [Cell(line, "" if (tidy := " ".join(text.split())) in blanks else tidy) for text in row]
        for line, row in rows
    ]
    cells = [row for row in cells if any(cell.text for cell in row)]
    width = max(map(len, cells), default=0)
    limits.within(limits.SHEET_CELLS, width * len(cells), name, "cells")
    cells = [row + [Cell(row[0].line, "")] * (width - len(row)) for row in cells]
    texts = {cell.text for row in cells[:500] for cell in row}
    votes = {mark: sum(map(bool, map(form.fullmatch, texts))) for mark, form in _DECIMAL.items()}
    return Sheet(name, cells, reference.decimal or ("," if votes[","] > votes["."] else "."), group)


def _workbook(
    file: InputFile, reference: Reference, group: dict[str, str]
) -> tuple[str, Iterable[Row]]:
    """The sheet that is named, or that has the name of a group, as when each year has a sheet."""
    import fastexcel

    from mortalitylab.ingest.sources.workbooks import read_sheet, sheet_rows

    sheet = file.part or reference.sheet
    if sheet is None and group:
        try:
            names = set(map(folded, fastexcel.read_excel(file.path).sheet_names))
        except fastexcel.FastExcelError:
            names = set()  # reading the sheet will say what is wrong
        if key := next((key for key, value in group.items() if folded(value) in names), None):
            sheet = group.pop(key)
    cells = read_sheet(file, sheet, list(reference.columns.values()), Keys(COLUMNS_KEY))
    return file.name if file.part or not sheet else f"{file.name}#{sheet}", sheet_rows(cells)


def _text(file: InputFile, reference: Reference) -> list[Row]:
    with tempfile.TemporaryDirectory() as scratch:
        # Digits are the same in every code page, so a guess at one needs no warning.
        copy = Path(scratch) / "copy"
        file = as_utf8(file, reference.encoding, Keys(COLUMNS_KEY), copy, Diagnostics())
        text = file.path.read_text("utf-8-sig")
    head = "\n".join(text.split("\n", 200)[:200])
    counts = {
        separator: sum(
            is_number(cell.strip()) for _, row in _split(head, separator) for cell in row
        )
        for separator in ";\t|, "
    }
    counts[" "] //= 2  # spaces are in every file
    return _split(text, max(counts, key=counts.__getitem__))


def _split(text: str, separator: str) -> list[Row]:
    if separator == " ":
        lines = re.sub(r"(?<=\d) (and|or) (over|older|more)\b", "+", text).split("\n")
        rows = [(number, line.split()) for number, line in enumerate(lines, 1)]
        widths = [len(row) for _, row in rows if any(map(is_number, row))]
        width = max(set(widths), key=widths.count, default=0)
        # A title is one cell, and not a cell for each word.
        return [
            (number, row if len(row) == width or "".join(row)[:1].isdigit() else [" ".join(row)])
            for number, row in rows
        ]
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        return [(reader.line_num, row) for row in reader]
    except csv.Error:
        return []
