"""What an XTbML file means: an ultimate table, a select table or a scale, or why it is none."""

import json
import os
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mortalitylab.errors import InputError
from mortalitylab.ingest.tables.xtbml_document import Document, TableElement, read_document
from mortalitylab.mortality.arrays import Floats
from mortalitylab.mortality.improvement import ImprovementScale
from mortalitylab.mortality.select import SelectTable
from mortalitylab.mortality.table import LifeTable

Published = LifeTable | SelectTable | ImprovementScale

# An exported file says this in the description of each Table, and follows it with JSON.
FACTS_MARK = "mortalitylab: "

_OLDEST = 200
_LATEST_YEAR = 3000
_MORTALITY = re.compile(r"(?<!generational )mortality|cso|group life|life table|^$", re.I)
_LAPSES = "termination voluntary"
_ONE_SELECT_YEAR = re.compile(r"Minimum Select Age|one year select")
_AGE_BASES = {
    "nearest": r"\bANB\b|(?i:age nearest)",
    "last": r"\bALB\b|(?i:age last)",
    "exact": r"(?i:age exact)",
    None: r"(?i:age next)",
}
_UNUSABLE = {
    r"factoring out factors|adjustment factors": "factors to apply to another table",
    r"lamb?da trend": "trends for a formula of their own, not yearly rates of improvement",
    r"per thousand": "rates per thousand for groups of ages",
}
# Layout cannot tell these published tables from their neighbours, so they are known by source.
_SELECT_BY_ATTAINED_AGE = re.compile(r"values of q\[x-t\]\+t|1991-94 \(AM92\)")
_ULTIMATE_BY_ISSUE_AGE = re.compile(r"1975-80 Mortality Tables with Manulife Extensions")
_NEGATIVE_IMPROVEMENT = re.compile(r"Australian Mortality Improvement Factors")


def read_xtbml(
    path: str | os.PathLike[str], *, part: int | None = None, group: Mapping[str, str] | None = None
) -> Published:
    """Read a table or a scale of improvement from a file in the Society of Actuaries' XTbML format.

    Parameters
    ----------
    path : str or path
        The file.
    part : int, optional
        Which of the separate tables in the file to read, counting from 1.
    group : mapping, optional
        Which group to read from a file that a study exported, as in ``{"sex": "F"}``.

    Returns
    -------
    LifeTable, SelectTable or ImprovementScale
    """
    document = read_document(Path(path), os.fspath(path))
    groups = split_groups(document)
    chosen = [own for key, own in groups.items() if set((group or {}).items()) <= set(key)]
    if len(chosen) != 1:
        held = "; ".join(", ".join(f"{by} = {value}" for by, value in key) for key in groups)
        raise InputError(f"group must pick one table of {path}, which has: {held or 'no groups'}.")
    return interpret(chosen[0], part)


def split_groups(document: Document) -> dict[tuple[tuple[str, str], ...], Document]:
    """An exported file's tables, by their (column, value) pairs; any other file is under ().

    A generational table is a table for each year.
    """
    if is_generational(document):
        return _by_year(document)
    groups: dict[tuple[tuple[str, str], ...], list[TableElement]] = {}
    for part in document.parts:
        groups.setdefault(
            tuple(exported_facts(document, part).get("group", {}).items()), []
        ).append(part)
    return {key: replace(document, parts=tuple(parts)) for key, parts in groups.items()}


def is_generational(document: Document) -> bool:
    """Whether a document is one table of mortality by age and year."""
    layouts = [sorted(part.axes) for part in document.parts]
    return "generational" in document.content.lower() and layouts == [["age", "year"]]


def holds_lapses(document: Document) -> bool:
    """Whether a document's rates are of lapse or withdrawal, and not of death."""
    return document.content.lower() == _LAPSES


def _by_year(document: Document) -> dict[tuple[tuple[str, str], ...], Document]:
    [part] = document.parts
    years: dict[int, dict[tuple[int, ...], float]] = {}
    for key, q in part.cells.items():
        age, year = sorted(key)  # one file declares its axes in the wrong order
        years.setdefault(year, {})[(age,)] = q
    return {
        (("year", str(year)),): replace(
            document,
            name=f"{document.name}, {year}",
            content="Life Table",  # which may hold q or survivors
            parts=(TableElement(part.description, ("age",), cells),),
        )
        for year, cells in sorted(years.items())
    }


def interpret(document: Document, part: int | None = None) -> Published:
    """The table or scale that a document holds, or an error that says what it holds instead."""
    parts, title = document.parts, f" ({document.name})" if document.name else ""
    try:
        if part is not None:
            if not 1 <= part <= len(parts):
                raise InputError(f"has no part {part}: its parts are 1 to {len(parts)}")
            parts = (parts[part - 1],)
        return _interpret(document, parts)
    except InputError as error:
        raise InputError(f"{document.label}{title} {error}.") from error


def _interpret(document: Document, parts: tuple[TableElement, ...]) -> Published:
    layouts = [part.axes for part in parts]
    shape = " and ".join(dict.fromkeys(" by ".join(axes) for axes in layouts))
    exported = exported_facts(document, parts[0])
    words = "" if exported else f"{document.name} {parts[0].description}"
    is_scale = document.content.lower() == "projection scale" and len(parts) == 1
    if is_generational(document):
        raise InputError("holds a table for each year, so choose one, as in #year=2000")
    if not (is_scale or holds_lapses(document) or _MORTALITY.search(document.content)):
        raise InputError(f"holds {document.content} by {shape}, not one table of mortality by age")
    for pattern, what in _UNUSABLE.items():
        if re.search(pattern, words, re.I):
            raise InputError(f"holds {what}")
    if is_scale:
        return _scale(document, parts[0])

    name = document.name if len(parts) == len(document.parts) else parts[0].description
    facts: dict[str, Any] = {"name": name or None, "base_year": exported.get("base_year")}
    bases = [
        b for b, found in _AGE_BASES.items() if re.search(found, f"{words} {document.description}")
    ]
    facts["age_basis"] = (
        exported.get("age_basis") if exported else bases[0] if len(bases) == 1 else None
    )
    if holds_lapses(document) and set(layouts) == {("duration",)}:
        if len(parts) > 1:
            raise _several(parts)
        first_year = min(parts[0].cells)[0]
        if first_year > 1:
            raise InputError(f"has no lapse rates before policy year {first_year}")
        # By completed policy years, whether the file counts them from 0 or from 1.
        return LifeTable(_probabilities(_grid(parts[0].cells)[1]), name=name or None)
    *select, ultimate = parts
    if layouts == [("age",)] * 2 and _ONE_SELECT_YEAR.search(parts[0].description):
        select = [
            TableElement("", ("age", "duration"), {(*k, 1): q for k, q in parts[0].cells.items()})
        ]
    if ultimate.axes == ("age",) and all(part.axes == ("age", "duration") for part in select):
        if select:
            return _select(select, ultimate, facts)
        return _ultimate(ultimate, facts, survivors=document.content.lower() == "life table")
    if set(layouts) != {("age",)}:
        raise InputError(f"holds {document.content} by {shape}, with no ultimate table by age")
    if any(max(part.cells)[0] - min(part.cells)[0] >= len(part.cells) for part in parts):
        raise InputError("is an abridged table, with rates for groups of ages")
    raise _several(parts)


def _several(parts: tuple[TableElement, ...]) -> InputError:
    listed = "; ".join(f"{n}: {part.description}" for n, part in enumerate(parts, start=1))
    return InputError(
        f"holds {len(parts)} separate tables, so choose a part. They are {listed}. "
        "Add #part=1 to the name for the first"
    )


def exported_facts(document: Document, part: TableElement) -> dict[str, Any]:
    """The `group`, `age_basis` and `base_year` that a table of our own export states."""
    _, mark, text = part.description.partition(FACTS_MARK)
    if not mark:
        return {}
    try:
        facts: dict[str, Any] = json.loads(text)
        facts["group"] = {str(by): str(value) for by, value in facts["group"].items()}
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError) as error:
        raise InputError(f"{document.label} has a damaged TableDescription.") from error
    return facts


def _grid(
    cells: Mapping[tuple[int, ...], float], second: int = _OLDEST
) -> tuple[list[int], Floats]:
    """The first value on each axis, and the cells from there, with NaN for any not given."""
    keys = np.array(list(cells), dtype=object)
    if keys.min() < 0 or (keys.max(axis=0) > [_OLDEST, second][: keys.shape[1]]).any():
        raise InputError("has an age or a year out of range")
    first = keys.min(axis=0)
    grid = np.full(tuple(keys.max(axis=0) - first + 1), np.nan)
    grid[*(keys - first).astype(np.intp).T] = list(cells.values())
    if (empty := np.flatnonzero(np.isnan(grid).reshape(len(grid), -1).all(axis=1))).size:
        raise InputError(
            f"has rates for groups of ages or some ages only: none at {first[0] + empty[0]}"
        )
    return list(first), grid


def _probabilities(values: Floats) -> Floats:
    if (bad := values[(values < 0) | (values > 1)]).size:
        raise InputError(f"holds values such as {bad[0]:g}, which are not probabilities")
    return values


def _ultimate(part: TableElement, facts: dict[str, Any], *, survivors: bool = False) -> LifeTable:
    (first,), values = _grid(part.cells)
    if _ULTIMATE_BY_ISSUE_AGE.search(part.description):
        first += 15  # its select period
    if survivors and values.size > 1 and values[0] >= 1:
        if (rises := first + np.flatnonzero(np.diff(values) > 0)).size:
            raise InputError(f"holds numbers of survivors, which rise after age {rises[0]}")
        values = LifeTable.from_survivors(values).q
    given = np.trim_zeros(values, "b")
    if given.size and given[-1] > 0.999:  # zeros after the last age are padding
        values = given
    return LifeTable(_probabilities(values), first, **facts)


def _select(
    parts: list[TableElement], ultimate: TableElement, facts: dict[str, Any]
) -> SelectTable:
    cells = {key: q for part in parts for key, q in part.cells.items()}
    if len(cells) < sum(len(part.cells) for part in parts):
        raise InputError("holds several select tables for the same ages")
    origin = 0 if any(year == 0 for _, year in cells) else 1
    cells = {(age, year - origin): q for (age, year), q in cells.items()}
    if _SELECT_BY_ATTAINED_AGE.search(parts[0].description):
        youngest = min(age for age, _ in cells)
        cells = {
            (age - year, year): q for (age, year), q in cells.items() if age - year >= youngest
        }
    (first, skipped), q = _grid(cells)
    q = np.pad(_probabilities(q), ((0, 0), (skipped, 0)), constant_values=np.nan)
    return SelectTable(q, _ultimate(ultimate, facts), first, **facts)


def _scale(document: Document, part: TableElement) -> ImprovementScale:
    if part.axes not in (("age",), ("age", "year")):
        raise InputError(f"is a scale by {' and '.join(part.axes)}, not by age or age and year")
    (first, *year), rates = _grid(part.cells, _LATEST_YEAR)
    if year and year[0] < 1000:
        raise InputError("is a scale whose years are not calendar years")
    if not (np.abs(rates) < 1).all():
        raise InputError("is a scale with gaps, or with values that are not yearly rates")
    sign = -1 if _NEGATIVE_IMPROVEMENT.search(document.name) else 1
    return ImprovementScale(sign * rates + 0, first, year[0] if year else None, name=document.name)
