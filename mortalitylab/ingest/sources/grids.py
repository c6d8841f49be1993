"""Finding the table among the rows of a text file or a sheet: its header, and where it ends."""

import re
import unicodedata
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

from mortalitylab.diagnostics import Diagnostics, Personal

Row = tuple[int, list[str]]  # its line, and its cells

HEAD_ROWS = 100

# Names that tell a header from a title.
_FAMILIAR = (
    "id life_id birth_date issue_date entry_date exit_date issue_age entry_age exit_age status "
    "amount age year deaths exposure sex benefit_type years_in_force term salary pension "
    "policy_year q qx l lx spot forward discount_factor events population"
)
TOTAL_WORDS = r"(grand |sub[- ]?)?(tota+l(s|e|es)?|sum|summe|somme|suma|(ins)?gesamt(summe)?)"
_TOTAL = re.compile(rf"\W*{TOTAL_WORDS}\b", re.IGNORECASE)
_RULE = re.compile(r"([-=_*~])\1\1+")
_NOTE = re.compile(r"\W*(sources?|(foot)?notes?)\b[^:]{0,5}:|[*\u2020\u00a9]", re.IGNORECASE)
_REMARK = re.compile(r"\W*([^\W\d]+[:.]? +\S|\d+ +[^\W\d]{3})")
_DATE = re.compile(r"\d[-/]\w+[-/]\d")
_VALUE = re.compile(r"\W*\d[\d\W]*")


@dataclass(frozen=True)
class Malformed:
    """A line that is not a row of the table."""

    line: int
    cells: list[str]
    code: str
    reason: str


def bare_name(title: str) -> str:
    """A header's letters and digits alone: `Birth-Date`, `BirthDate` and `birth.date` agree."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", title).casefold()))


def filled(cells: Sequence[str]) -> list[str]:
    """The cells that are not blank."""
    return [cell for cell in cells if cell.strip()]


def familiarity(cells: Sequence[str], named: Collection[str]) -> int:
    """How many of a row's cells are column names: ours, or those that the user has `named`."""
    return len(set(map(bare_name, cells)) & set(map(bare_name, [*_FAMILIAR.split(), *named])))


def is_data(cells: Sequence[str]) -> bool:
    """Whether a row has a number or a date in it."""
    return any(_VALUE.fullmatch(cell) for cell in cells)


def are_alike(cells: Sequence[str], row: Sequence[str]) -> bool:
    """Whether some cells could be another row of a table: as many, with numbers in its places."""
    pairs = [(one, other) for one, other in zip(cells, row, strict=False) if one and other]
    return (
        len(cells) == len(row)
        and is_data(cells)
        and len(pairs) > max(len(row) / 2, 1)
        and all(is_data([one]) == is_data([other]) for one, other in pairs)
    )


def header_position(head: Sequence[Row], named: Collection[str]) -> int:
    """Which of the first rows is the header: the most familiar, or else the first wide one."""
    known = [familiarity(cells, named) for _, cells in head]
    if max(known) >= 2:
        return known.index(max(known))
    widths = [len(filled(cells)) for _, cells in head]
    wide = [at for at, width in enumerate(widths) if width > max(widths) / 2] or [0]
    return wide[0]


def is_total(cells: Sequence[str]) -> bool:
    """Whether a row starts with a word such as Total, and is not a record of Total Cover."""
    first = next((cell for cell in cells if cell.strip()), "")
    if not _TOTAL.match(first) or any(map(_DATE.search, cells)):
        return False
    return bool(_TOTAL.fullmatch(first.strip(" :*"))) or "" in cells or len(cells) <= 2


def may_hold_total(text: bytes) -> bool:
    """A quick test, which is false only if no row of some text can be a total."""
    lower = text.lower()
    return any(start in lower for start in (b"tota", b"sum", b"somme", b"gesamt"))


def without_footer(
    rows: Iterator[Row | Malformed], name: str, diagnostics: Diagnostics
) -> Iterator[Row | Malformed]:
    """The rows, less the total and the remarks that end them, of which the user is told."""
    held: list[Row | Malformed] = []
    totals = 0  # with more than one, the word is a label, as in sex = Total
    for row in rows:
        cells = _cells(row)
        total = is_total(cells)
        totals += total
        held.append(row)
        if not ((total and totals == 1) or is_remark(cells) or _is_note(row, len(held) > 1)):
            yield from held
            held.clear()
    warn_of_footer(held, name, diagnostics)


def warn_of_footer(rows: Sequence[Row | Malformed], name: str, diagnostics: Diagnostics) -> None:
    """Tell the user of the rows that are not read."""
    if not rows:
        return
    first, last = (
        row.line if isinstance(row, Malformed) else row[0] for row in (rows[0], rows[-1])
    )
    fact = f"line {first} is taken for a total or a remark, and is not read"
    if last > first:
        fact = f"lines {first} to {last} are taken for a total or remarks, and are not read, from"
    text = " ".join(filled(_cells(rows[0])))[:80]
    diagnostics.warn("footer_not_read", f"{name}, {fact}: <row>.", row=Personal(repr(text)))


def _cells(row: Row | Malformed) -> list[str]:
    return row.cells if isinstance(row, Malformed) else row[1]


def is_remark(cells: Sequence[str]) -> bool:
    """Whether a row is a lone phrase, such as `Source: ...` or `(200 rows affected)`."""
    text = "".join(cells)
    is_phrase = _REMARK.match(text) or _RULE.fullmatch(text)
    return len(cells) - cells.count("") == 1 and bool(is_phrase) and not _is_record(text)


def _is_note(row: Row | Malformed, in_footer: bool) -> bool:
    """Whether a row that is no plain remark goes on with a footer, or is a note with commas."""
    cells = filled(_cells(row))
    if len(cells) == 1:
        return in_footer and not is_data(cells) and not _is_record(cells[0])
    if not cells or any(_DATE.search(cell) and is_data([cell]) for cell in cells):
        return False
    is_prose = isinstance(row, Malformed) and len(cells[0].split()) > 2
    has_words_only = not is_data(cells)
    return (bool(_NOTE.match(cells[0])) and (isinstance(row, Malformed) or has_words_only)) or (
        in_footer and is_prose
    )


def _is_record(text: str) -> bool:
    """Whether one cell is a whole row with another separator, which must not pass for a remark."""
    pieces = re.split(r"[;|\t,](?! )", text)
    return len(pieces) > 2 and is_data(pieces[1:]) and len(text.split()) <= 2 * len(pieces)
