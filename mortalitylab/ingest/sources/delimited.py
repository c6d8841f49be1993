"""Text with a row to a line: its separator, and its rows with the lines that an editor shows."""

import csv
import itertools
import re
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from typing import TYPE_CHECKING

from mortalitylab.errors import InputError
from mortalitylab.ingest import limits
from mortalitylab.ingest.sources import grids
from mortalitylab.ingest.sources.files import InputFile
from mortalitylab.ingest.sources.grids import Malformed, Row

if TYPE_CHECKING:
    from _csv import Reader

ALIGNED = " "  # columns lined up with spaces, as the Human Mortality Database has them

_SEPARATORS = (",", ";", "\t", "|", ALIGNED)
_TAIL_BYTES = 1 << 16
_WRAPPED_LINES = 20
_END_OF_FILE = "\x1a"  # which old Windows programs write


def find_header(file: InputFile, named: Collection[str]) -> tuple[str, list[Row], int]:
    """The separator, the first rows, and the position of the header among them."""
    filled = ((line, text) for line, text in enumerate(_lines(file), 1) if text.strip())
    lines = _rejoined(list(itertools.islice(filled, grids.HEAD_ROWS)))
    readings: list[tuple[tuple[bool, int, int], tuple[str, list[Row], int]]] = []
    for separator in _SEPARATORS:
        if separator == ALIGNED and any(score[0] for score, _ in readings):
            break
        head = [(line, cells_of(text, separator)) for line, text in lines]
        if not (head := [row for row in head if grids.filled(row[1])]):
            continue
        if separator != ALIGNED:
            widest = max(len(cells) for _, cells in head)
            limits.within(limits.COLUMNS, widest, file.name, "columns")
        at = grids.header_position(head, named)
        header, below = head[at][1], head[at + 1 :]
        known = grids.familiarity(header, named)
        agreeing = sum(len(cells) == len(header) for _, cells in below)
        tabular = len(header) > 1 and not grids.is_data(header) and 2 * agreeing >= len(below) > 0
        score = (known >= 2 or tabular, known, len(header) if separator != ALIGNED else 0)
        readings.append((score, (separator, head, at)))
    if not readings:
        raise InputError(f"{file.name} is empty.")
    return max(readings, key=lambda reading: reading[0])[1]


def read_rows(file: InputFile, separator: str, first_line: int) -> Iterator[Row | Malformed]:
    """The header on `first_line`, and then each row that is not blank."""
    lines = itertools.islice(_lines(file), first_line - 1, None)
    reader = _reader(lines, separator)
    width = least = 0
    while True:
        line, row, fault = first_line + reader.line_num, [], None
        code = "wrong_number_of_fields"
        try:
            row = next(reader)
        except StopIteration:
            return
        except csv.Error as error:
            code, fault = "misplaced_quote", f"a misplaced quote ({error})"
        if not fault and not "".join(row).strip():
            continue
        if not width:
            width = len(row)
            least = max((at + 1 for at, title in enumerate(row) if title.strip()), default=0)
        if not fault and (len(row) < least or grids.filled(row[width:])):
            fault = f"{len(row)} fields where the header has {width}"
        if fault and first_line + reader.line_num - 1 > line:
            # An open quote may have swallowed any number of good rows.
            raise InputError(
                f"{file.name}, line {line}: a quote opened here runs on to line "
                f"{first_line + reader.line_num - 1}, leaving {fault}. Close or remove the quote."
            )
        if fault:
            yield Malformed(line, row[:30], code, fault)
        else:
            yield line, row if len(row) == width else (row + [""] * width)[:width]


def last_row(file: InputFile, separator: str) -> list[str]:
    """The cells of the last line that is not blank."""
    with file.path.open("rb") as stream:
        stream.seek(max(file.path.stat().st_size - _TAIL_BYTES, 0))
        lines = stream.read().decode("utf-8", "ignore").strip().splitlines()
    return cells_of(lines[-1], separator) if lines else []


def _lines(file: InputFile) -> Iterator[str]:
    with file.path.open(encoding="utf-8-sig", newline="") as stream:
        for number, line in enumerate(iter(lambda: stream.readline(limits.LINE_BYTES + 1), ""), 1):
            if len(line) > limits.LINE_BYTES:
                where = f"{file.name}, line {number}"
                limits.within(limits.LINE_BYTES, len(line), where, "characters in a line")
            yield line.rstrip(_END_OF_FILE)


def _rejoined(lines: list[tuple[int, str]]) -> list[tuple[int, str]]:
    """Numbered lines, with those of a quoted cell put together, as when a header wraps."""
    rows, at = [], 0
    while at < len(lines):
        texts = itertools.accumulate(text for _, text in lines[at : at + _WRAPPED_LINES])
        closed = ((count, text) for count, text in enumerate(texts, 1) if text.count('"') % 2 == 0)
        count, text = next(closed, (1, lines[at][1]))
        rows.append((lines[at][0], text))
        at += count
    return rows


def _reader(lines: Iterable[str], separator: str) -> "Reader":
    csv.field_size_limit(max(csv.field_size_limit(), limits.LINE_BYTES))
    if separator == ALIGNED:
        lines = (line.replace("\t", " ").strip() for line in lines)
    else:
        # Python's reader would refuse the spaces in `"F" ,`.
        padding = re.compile(rf'(?<!")" +(?=[{separator}\r\n]|$)')
        lines = (padding.sub('"', line) if '" ' in line else line for line in lines)
    return csv.reader(lines, delimiter=separator, strict=True, skipinitialspace=True)


def cells_of(line: str, separator: str) -> list[str]:
    """The cells of one line."""
    with suppress(csv.Error):
        return next(_reader([line], separator), [])
    return line.split(separator)
