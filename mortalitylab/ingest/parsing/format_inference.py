"""Deciding from all of an input's values how its dates and numbers are written, or else asking."""

import datetime as dt
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from mortalitylab.diagnostics import Diagnostics
from mortalitylab.errors import InputError
from mortalitylab.ingest.parsing.fields import DOUBTFUL_BLANKS, Field, Layout, Spelling
from mortalitylab.ingest.parsing.formats import Format
from mortalitylab.warehouse.statements import Connection, literal, run_file

_EXCEL_ORIGIN = dt.date(1899, 12, 30)
# 1973 to Excel, and 2033 to SAS, which counts from 1960.
_SURELY_EXCEL = 27_000
# Values that go against so many times as many others are mistakes, and are rejected.
_OVERWHELMING = 100
_RIVALS = {"date": ("dmy", "mdy"), "number": (".", ",")}
_MONEY = re.compile("amount|premium|salary|pension|benefit|sum|face")
_HEAD_ROWS = 2048
# The commonest ways to write a date in full, each with its order if it could have another.
_PATTERNS = {
    **{f"%d{mark}%m{mark}%Y": "dmy" for mark in "/.-"},
    **{f"%m{mark}%d{mark}%Y": "mdy" for mark in "/.-"},
    **dict.fromkeys(["%d%b%Y", "%d-%b-%Y"]),
}
_ISO = "Write its dates as YYYY-MM-DD."
_PLAIN = "Write its numbers with no separator of thousands."


@dataclass(frozen=True)
class _Column:
    """A column of dates or numbers in one file, and what its values show."""

    layout: Layout
    position: int
    field: Field
    evidence: Mapping[str, Any]

    @property
    def shows(self) -> set[str]:
        """The orders or decimal marks that its values insist on."""
        counts = {rival: self.evidence[rival] for rival in _RIVALS[self.field.type]}
        most = max(counts.values())
        return {rival for rival, count in counts.items() if count and count * _OVERWHELMING > most}


def with_date_pattern(
    connection: Connection, layout: Layout, fields: Iterable[Field], format: Format
) -> Layout:
    """The layout with the one common pattern, if there is one, that its first dates all fit.

    That spares a survey. Any later date that does not fit is unreadable, and brings one about.
    """
    positions = (layout.position(field.name) for field in fields if field.type == "date")
    texts = [
        layout.text(at) for at in positions if at is not None and not layout.is_typed(at, "date")
    ]
    patterns = [
        pattern
        for pattern, order in _PATTERNS.items()
        if None in (order, format.date_order) or order == format.date_order
    ]
    if not texts:
        return layout
    fit = (f"bool_and(read_date(try_strptime(day, '{each}')) IS NOT NULL)" for each in patterns)
    [fits] = connection.execute(
        f"SELECT {', '.join(fit)} FROM (SELECT unnest([{', '.join(texts)}]) AS day "
        f"FROM (FROM {layout.source.relation} LIMIT {_HEAD_ROWS})) WHERE day IS NOT NULL"
    ).fetchall()
    if fits.count(True) != 1:
        return layout
    return replace(layout, style=replace(layout.style, date_pattern=patterns[fits.index(True)]))


def surveyed(
    connection: Connection,
    layouts: Sequence[Layout],
    columns: Sequence[Mapping[int, Field]],
    format: Format,
    diagnostics: Diagnostics,
) -> list[Layout]:
    """The layouts with their styles, given the fields that are read from each by position."""
    found = [_survey(connection, *pair) for pair in zip(layouts, columns, strict=True)]
    everywhere = [column for own, _ in found for column in own]
    styled = []
    for layout, (own, writes_na) in zip(layouts, found, strict=True):
        spellings = {}
        for column in own:
            circles = [[column], own, everywhere]
            if column.evidence.get("years_alone") and not format.date_origin:
                spellings[column.position] = Spelling(years_alone=True)
                diagnostics.note(
                    "years_alone",
                    f"{layout.source.file.name} gives {column.field.name} as a year alone, which "
                    "is taken to be the middle of that year.",
                )
            elif column.field.type == "date" and column.evidence["written"]:
                order = format.date_order or _order(connection, column, circles)
                origin = format.date_origin or _origin(connection, column, own)
                spellings[column.position] = Spelling(order=order, origin=origin)
            elif column.field.type == "number":
                decimal = format.decimal or _decimal(connection, column, circles)
                if decimal == "," or column.evidence["written"]:
                    spellings[column.position] = Spelling(decimal=decimal)
                _warn_of_currencies(column, diagnostics)
        style = replace(layout.style, spellings=spellings, writes_na=writes_na, surveyed=True)
        styled.append(replace(layout, style=style))
    return styled


def _survey(
    connection: Connection, layout: Layout, fields: Mapping[int, Field]
) -> tuple[list[_Column], bool]:
    """A file's columns of written dates and numbers, and whether any has NA for a blank."""
    fields = {
        at: field
        for at, field in fields.items()
        if field.type in _RIVALS and not layout.is_typed(at, field.type)
    }
    if not fields:
        return [], False
    texts = ", ".join(layout.text(position, na_is_blank=False) for position in fields)
    connection.execute(
        f"CREATE OR REPLACE TABLE surveyed AS SELECT DISTINCT unnest({list(fields)}) AS position, "
        f"unnest([{texts}]) AS value FROM {layout.source.relation}"
    )
    columns = []
    for position, field in fields.items():
        parameters = {"position": position, "large": field.may_be_thousands}
        evidence = run_file(connection, f"ingest/{field.type}_evidence", parameters)
        columns.append(_Column(layout, position, field, evidence.row(0, named=True)))
    blanks = connection.execute("FROM surveyed WHERE value IN ?", [DOUBTFUL_BLANKS]).fetchall()
    return columns, bool(blanks)


def _agreed(column: _Column, circles: Iterable[Sequence[_Column]]) -> Any:
    """What the column shows, or else its file, or else the input; None if that is not one thing."""
    for circle in circles:
        alike = (each for each in circle if each.field.type == column.field.type)
        if shown := set().union(*(each.shows for each in alike)):
            return shown.pop() if len(shown) == 1 else None
    return None


def _order(connection: Connection, column: _Column, circles: Sequence[Sequence[_Column]]) -> Any:
    def ask(doubt: str, *orders: str) -> InputError:
        remedy = column.layout.keys.remedy("date_order", *map(_quoted, orders), otherwise=_ISO)
        return InputError(f"{doubt}. {remedy}")

    fits = all(each.evidence.get("fits_ymd", True) for each in circles[1])
    if fits and (value := column.evidence["year_first"]):
        raise ask(
            f"{_cite(connection, column, value)} may have its year first", "ymd", "dmy", "mdy"
        )
    if len(column.shows) > 1:
        raise ask(_clash(connection, column, "puts the day first", "the month"), "dmy", "mdy")
    order = _agreed(column, circles)
    if order is None and (value := column.evidence["doubtful"]):
        doubt = "could be day first or month first, and no other date settles it"
        raise ask(f"{_cite(connection, column, value)} {doubt}", "dmy", "mdy")
    return order or "dmy"


def _origin(connection: Connection, column: _Column, own: Sequence[_Column]) -> dt.date | None:
    if not column.evidence["day_counts"]:
        return None
    if column.layout.source.day_origin:
        return column.layout.source.day_origin
    dates = [each for each in own if each.field.type == "date" and not each.evidence["years_alone"]]
    counted = [each for each in dates if each.evidence["day_counts"]] or [column]
    most = max(each.evidence["most_days"] for each in counted)
    only_births = all(each.field.name.endswith("birth_date") for each in counted)
    negative = min(each.evidence["fewest_days"] for each in counted) < 0
    if most >= _SURELY_EXCEL or (only_births and not negative):
        return _EXCEL_ORIGIN
    remedy = column.layout.keys.remedy(
        "date_origin", str(_EXCEL_ORIGIN), "1960-01-01", otherwise=_ISO
    )
    raise InputError(
        f"{_cite(connection, column, column.evidence['day_example'])} could count days as Excel "
        f"does, from 1899, or as SAS does, from 1960. {remedy}"
    )


def _decimal(connection: Connection, column: _Column, circles: Sequence[Sequence[_Column]]) -> Any:
    remedy = column.layout.keys.remedy("decimal", '"."', '","', otherwise=_PLAIN)
    if len(column.shows) > 1:
        raise InputError(
            f"{_clash(connection, column, 'has a decimal point', 'a comma')}. {remedy}"
        )
    value, source = column.evidence["doubtful"], column.layout.source
    if column.shows or not value:
        return _agreed(column, [[column]]) or "."
    if source.separator is None and "." in value:
        return "."  # a workbook's own number
    if decimal := _agreed(column, circles):
        return decimal
    # Commas between fields go with a decimal point, but money seldom has three decimal places.
    is_money = bool(_MONEY.search(column.field.name))
    if (source.separator in (",", " ") and ("," in value or not is_money)) or (
        "," in value and set(column.evidence["currencies"] or ()) & set("$£")
    ):
        return "."
    raise InputError(
        f"{_cite(connection, column, value)} could have a decimal mark or a separator of "
        f"thousands, and no other number settles it. {remedy}"
    )


def _warn_of_currencies(column: _Column, diagnostics: Diagnostics) -> None:
    if len(signs := sorted(column.evidence["currencies"] or ())) > 1:
        diagnostics.warn(
            "mixed_currencies",
            f"{column.layout.source.file.name} has {column.field.name} in {' and '.join(signs)}, "
            "which are added up as they stand.",
        )


def _clash(connection: Connection, column: _Column, first: str, second: str) -> str:
    one, other = (column.evidence[f"{rival}_example"] for rival in _RIVALS[column.field.type])
    line = _line_of(connection, column, other)
    return f"{_cite(connection, column, one)} {first}, but {other!r} on line {line} {second}"


def _cite(connection: Connection, column: _Column, value: str) -> str:
    line = _line_of(connection, column, value)
    return f"{column.layout.source.file.name}, line {line}: {column.field.name} {value!r}"


def _line_of(connection: Connection, column: _Column, value: str) -> int:
    source = column.layout.source
    line = (
        "line" if source.first_line is None else f"row_number() OVER () + {source.first_line - 1}"
    )
    [(found,)] = connection.execute(
        f"SELECT min(at_line) FROM (SELECT {line} AS at_line, "
        f"{column.layout.text(column.position)} AS value FROM {source.relation}) "
        f"WHERE value = {literal(value)}"
    ).fetchall()
    return int(found)


def _quoted(text: str) -> str:
    return f'"{text}"'
