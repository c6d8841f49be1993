"""Prophet's .fac tables: a header such as `!3,sex,age,q`, and then rows that start with `*`."""

import csv
import itertools
import re

from mortalitylab.errors import InputError
from mortalitylab.ingest.sources.files import InputFile
from mortalitylab.ingest.sources.grids import Row, bare_name
from mortalitylab.ingest.sources.relations import Opener, Source

# In our own exports, each line after this one gives a fact that holds for every row.
FACTS_HEADING = "Written by mortalitylab"

_HEADER = re.compile(rb"(?m)^!\d+,.*\n\*,")
_HEAD_BYTES = 1 << 14


def is_prophet(file: InputFile) -> bool:
    """Whether a file has this layout, whatever its name ends in."""
    with file.path.open("rb") as stream:
        return bool(_HEADER.search(stream.read(_HEAD_BYTES)))


def prophet_rows(file: InputFile, encoding: str | None) -> list[Row]:
    """The header and the rows, with any facts as further columns.

    A key cannot be blank, so a table by age and policy year has its ultimate rates in its last
    policy year. They are given a blank one here, as in every other table.
    """
    try:
        text = file.path.read_text(encoding or ("utf-8-sig" if file.is_utf8 else "cp1252"))
    except UnicodeError as error:
        raise InputError(f"{file.name} is in an unknown encoding. Save it as UTF-8.") from error
    lines = [(n, next(csv.reader([line]))) for n, line in enumerate(text.split("\n"), 1)]
    start = next(
        at for at, (_, cells) in enumerate(lines) if re.fullmatch(r"!\d+", "".join(cells[:1]))
    )
    (line, (_, *header)), *rest = lines[start:]
    body = list(itertools.takewhile(lambda row: row[1][:1] == ["*"], rest))
    # A spreadsheet that saves the file pads each line to the width of the table.
    footer = [list(filter(None, cells)) for _, cells in rest[len(body) :]]
    for number, cells in body:
        if len(cells) != len(header) + 1:
            raise InputError(
                f"{file.name}, line {number} has {len(cells) - 1} fields, and the header has "
                f"{len(header)}. Mend or remove the line."
            )
    for number, cells in rest[len(body) :]:
        if cells[:1] == ["*"] and len(cells) == len(header) + 1:
            raise InputError(
                f"{file.name}, line {number} looks like a row, but the table ends on line "
                f"{body[-1][0]}. Remove the lines between them."
            )
    listed = itertools.dropwhile(lambda cells: cells != [FACTS_HEADING], footer)
    facts = {cells[0]: cells[1] for cells in listed if len(cells) == 2}
    rows = [(number, [*cells[1:], *facts.values()]) for number, cells in body]
    if {"age", "policyyear"} <= set(names := list(map(bare_name, header))):
        at = names.index("policyyear")
        last = max((cells[at] for _, cells in rows), key=lambda year: (len(year), year))
        for _, cells in rows:
            cells[at] = "" if cells[at] == last else cells[at]
    return [(line, [*header, *facts]), *rows]


def open_prophet(file: InputFile, opener: Opener) -> Source | None:
    """A source, if the file is a Prophet table."""
    if not is_prophet(file):
        return None
    opener.refuse_parts(file)
    return opener.walk(
        Source(file, [], [], "", None), iter(prophet_rows(file, opener.format.encoding))
    )
