"""An XTbML document that was saved as CSV: lines of `Name:,value`, then each table as a grid."""

import re

from mortalitylab.errors import InputError
from mortalitylab.ingest.tables.layouts.sheets import Sheet
from mortalitylab.ingest.tables.xtbml_document import Document, TableElement

_GRID = "row\\column"
# The kinds of content that are known not to be one table of mortality.
_KNOWN = re.compile(
    r"scale|termination|claim|factor|persistency|recovery|marriage|ADB|generational", re.I
)


def as_document(sheet: Sheet) -> Document | None:
    """None if the sheet is not laid out in this way."""
    if not any(row[0].text.lower() == _GRID for row in sheet.rows):
        return None
    head: dict[str, list[str]] = {}
    facts, parts, columns = head, list[TableElement](), list[int]()
    for row in sheet.rows:
        first, rest = row[0].text.lower(), [cell.text for cell in row[1:] if cell.text]
        if first.startswith("table #"):
            facts, columns = {}, []
        elif first == _GRID:
            if any(text.strip("0.") for text in facts.get("scaling factor", [])):
                raise InputError(f"{sheet.name} has a Scaling Factor that is not 0.")
            columns = [int(sheet.number(cell, "column")) for cell in row[1:] if cell.text]
            usual = (
                ["age"] + ["year" if columns[0] > 1000 else "duration"] * (len(columns) > 1)
                if columns
                else ["age"]
            )
            axes = tuple(name.lower() for name in facts.get("axisname", usual))[: len(usual)]
            parts.append(TableElement(" ".join(facts.get("table description", [])), axes, {}))
        elif columns:
            place, part = sheet.number(row[0], "row"), parts[-1]
            for column, cell in zip(columns, row[1:], strict=False):
                key = (int(place), column)[: len(part.axes)]
                if cell.text and (key in part.cells or place % 1):
                    raise InputError(
                        f"{sheet.name}, line {cell.line}: the row is repeated or not whole."
                    )
                if cell.text:
                    part.cells[key] = sheet.number(cell, "rate")
        else:
            facts[first.rpartition("->")[2].rstrip(":")] = rest
    if not all(part.cells for part in parts):
        raise InputError(f"{sheet.name} has a table with no rates.")
    keys = ("table name", "content type", "table description", "table reference")
    name, content, description, source = (" ".join(head.get(key, [])) for key in keys)
    content = content if _KNOWN.search(content) else ""
    return Document(sheet.name, name, content, description, source, tuple(parts))
