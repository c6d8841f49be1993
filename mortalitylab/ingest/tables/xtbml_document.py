"""An XTbML file as it stands: its labels, and the numbers of each of its parts."""

import math
from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from mortalitylab.errors import InputError

_MOST_BYTES = 20_000_000  # many times the largest published table
_MOST_ELEMENTS = 500_000
_DEEPEST = 12
_MISSPELT = {"duation": "duration", "years": "year"}


@dataclass(frozen=True)
class TableElement:
    """One Table element. Empty cells are left out."""

    description: str
    axes: tuple[str, ...]  # in lower case, one for each number in a cell's key
    cells: dict[tuple[int, ...], float]


@dataclass(frozen=True)
class Document:
    """A whole file. `label` is how messages name it."""

    label: str
    name: str
    content: str
    description: str
    reference: str
    parts: tuple[TableElement, ...]
    comments: str = ""


def read_document(path: Path, label: str) -> Document:
    """Parse a file, refusing entities and anything too large or too deep to be a table."""
    root = _parse(path, label)
    head = root.find("ContentClassification")
    if root.tag != "XTbML" or head is None or root.find("Table") is None:
        raise InputError(f"{label} is not XTbML: it needs ContentClassification and a Table.")
    try:
        parts = tuple(map(_part, root.findall("Table")))
    except ValueError as error:
        raise InputError(f"{label} cannot be read: {error}.") from error
    tags = ("TableName", "ContentType", "TableDescription", "TableReference")
    name, content, description, reference = (_text(head, tag) for tag in tags)
    return Document(label, name, content, description, reference, parts, _text(head, "Comments"))


def _parse(path: Path, label: str) -> Element:
    try:
        if not path.is_file() or path.stat().st_size > _MOST_BYTES:
            raise InputError(f"{label} must be a file of at most {_MOST_BYTES / 1e6:g} MB.")
        depth = 0
        with path.open("rb") as file:
            events = iterparse(file, ("start", "end"), forbid_dtd=True)
            for count, (event, element) in enumerate(events):
                depth += 1 if event == "start" else -1
                if depth > _DEEPEST or count > 2 * _MOST_ELEMENTS:
                    raise InputError(f"{label} has too many elements, or nests them too deeply.")
                if not depth:
                    root: Element = element
    except DefusedXmlException as error:
        raise InputError(f"{label} has a DOCTYPE or entities; remove them.") from error
    except InputError:
        raise
    except (ParseError, LookupError, ValueError, OSError) as error:
        raise InputError(f"{label} cannot be read as XML: {error}.") from error
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root


def _text(parent: Element, tag: str) -> str:
    return (parent.findtext(tag) or "").strip()


def _part(table: Element) -> TableElement:
    if float(_text(table, "MetaData/ScalingFactor") or 0) != 0:
        raise ValueError("its ScalingFactor is not 0; give the rates unscaled")
    cells: dict[tuple[int, ...], float] = {}

    def gather(axis: Element, outer: tuple[int, ...]) -> None:
        for child in axis:
            key = (*outer, int(child.attrib["t"])) if "t" in child.attrib else outer
            if child.tag != "Y":
                gather(child, key)
            elif text := (child.text or "").strip():
                if key in cells or key == outer or not math.isfinite(float(text)):
                    raise ValueError(f"the cell {key} is repeated, unlabelled or not a number")
                cells[key] = float(text)

    for values in table.findall("Values"):
        gather(values, ())
    declared = [_text(axis, "AxisName").lower() for axis in table.findall("MetaData/AxisDef")]
    depths = {len(key) for key in cells}
    if len(depths) != 1 or max(depths) > len(declared):
        raise ValueError("a Table has no values, or they do not follow its axes")
    # Some files declare a last axis of one value, and do not nest it.
    axes = tuple(_MISSPELT.get(name, name) for name in declared[: max(depths)])
    return TableElement(_text(table, "MetaData/TableDescription"), axes, cells)
