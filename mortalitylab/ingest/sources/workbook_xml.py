"""The cells of an .xlsx file that its reader would fail on, or take for something else.

Each is rewritten as text in a copy of the file: an error as itself, so that #N/A is a blank and
#SPILL! is no date; and a formula that has never been calculated as a mark that names its cell.
"""

import io
import re
import zipfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from mortalitylab.ingest.sources.files import CHUNK_BYTES

UNCALCULATED = "#UNCALCULATED "

_ANY = rb"(?:\w+:)?"  # a namespace's prefix
_SUSPECT = re.compile(rb"""<%bf[\s>/]|\st=["']e["']""" % _ANY)
_CELL = re.compile(rb"<(%b)c(\s[^>]*)?(?<!/)>(.*?)</\1c>" % _ANY, re.DOTALL)
_FORMULA = re.compile(rb"<%bf(?:\s[^>]*)?(?:/>|>([^<]*))" % _ANY)
_VALUE = re.compile(rb"<%bv(?:\s[^>]*)?(?<!/)>([^<]+)" % _ANY)
_TYPE = re.compile(rb"""\st=["'](\w+)["']""")
_PLACE = re.compile(rb"""\sr=["'](\w+)["']""")
_REFERENCE = re.compile(rb"(.+!)?\$?[A-Z]+\$?\d+")
_ROW_END = re.compile(rb".*</%brow>" % _ANY, re.DOTALL)


def has_setting(path: Path, name: str) -> bool:
    """Whether a switch of the whole workbook, such as date1904, is on."""
    with zipfile.ZipFile(path) as archive:
        parts = (part for part in archive.namelist() if part.lower().endswith("workbook.xml"))
        switch = re.compile(rf"""\b{name}\s*=\s*["'](1|true)["']""".encode())
        return any(switch.search(archive.read(part)) for part in parts)


def mended(path: Path) -> bytes:
    """The workbook, with those cells rewritten."""
    awaits_calculation = has_setting(path, "fullCalcOnLoad")
    with zipfile.ZipFile(path) as archive:
        sheets = (part for part in archive.namelist() if re.search(r"worksheets/[^/]+$", part))
        faulty = {}
        for part in sheets:
            has_faults, only_zeros = _survey(archive, part)
            # Some programs store 0 for every formula, and leave Excel to work them out.
            if has_faults or (only_zeros and awaits_calculation):
                faulty[part] = only_zeros and awaits_calculation
        if not faulty:
            return path.read_bytes()
        content = io.BytesIO()
        with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as copy:
            for part in dict.fromkeys(archive.namelist()):
                if part not in faulty:
                    copy.writestr(part, archive.read(part))
                    continue
                with copy.open(part, "w", force_zip64=True) as target:
                    for rows in _rows(archive, part):
                        target.write(_CELL.sub(partial(_rewritten, faulty[part]), rows))
        return content.getvalue()


def _rows(archive: zipfile.ZipFile, part: str) -> Iterator[bytes]:
    """A sheet's XML, in pieces that end with a row."""
    held: list[bytes] = []
    with archive.open(part) as stream:
        while chunk := stream.read(CHUNK_BYTES):
            if whole := _ROW_END.match(chunk):
                yield b"".join([*held, whole[0]])
                held, chunk = [], chunk[whole.end() :]
            held.append(chunk)
    yield b"".join(held)


def _survey(archive: zipfile.ZipFile, part: str) -> tuple[bool, bool]:
    """Whether any cell needs rewriting, and whether the sheet works out values that are all 0."""
    has_faults = works_out = has_results = False
    for rows in filter(_SUSPECT.search, _rows(archive, part)):
        for cell in _CELL.finditer(rows):
            has_faults = has_faults or _as_text(cell, zero_is_none=False) is not None
            if formula := _FORMULA.search(cell[3]):
                value = _VALUE.search(cell[3])
                has_results = has_results or bool(value and value[1] != b"0")
                works_out = works_out or not _REFERENCE.fullmatch(formula[1] or b"")
    return has_faults, works_out and not has_results


def _as_text(cell: re.Match[bytes], *, zero_is_none: bool) -> bytes | None:
    attributes, value = cell[2] or b"", _VALUE.search(cell[3])
    type = found[1] if (found := _TYPE.search(attributes)) else b"n"
    if type == b"e" and value:
        return value[1]
    # A formula whose result is empty text rightly stores nothing.
    is_missing = zero_is_none if value else type not in (b"str", b"inlineStr")
    if is_missing and _FORMULA.search(cell[3]):
        return UNCALCULATED.encode() + (place[1] if (place := _PLACE.search(attributes)) else b"?")
    return None


def _rewritten(zero_is_none: bool, cell: re.Match[bytes]) -> bytes:
    if (text := _as_text(cell, zero_is_none=zero_is_none)) is None:
        return cell[0]
    prefix, attributes = cell[1], _TYPE.sub(b"", cell[2] or b"")
    return b'<%bc%b t="str"><%bv>%b</%bv></%bc>' % (
        prefix,
        attributes,
        prefix,
        text,
        prefix,
        prefix,
    )
