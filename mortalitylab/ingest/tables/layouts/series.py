"""Finding the series in a sheet by its structure: side by side, one under another, or in a grid.

A series is the values of one table, scale or curve down an axis, which is of ages or of terms.
"""

import itertools
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from mortalitylab.errors import InputError
from mortalitylab.groups import normal_name
from mortalitylab.ingest.sources.grids import bare_name, is_total
from mortalitylab.ingest.tables.layouts.sheets import Cell, Sheet, is_number

COLUMN = "column"  # the label that tells apart series that stand side by side
YEAR = re.compile(r"(1[6-9]|2[0-2])\d\d(?:\.0)? ?(\+|and later)?")
_LABEL_TITLE = re.compile(
    r"(calendar|birth)?year(ofbirth)?|cohort|(time)?period|time|born|sex|gender|(ref)?date"
)

Rows = list[list[Cell]]


class Axis(NamedTuple):
    """What a kind of file has down its side, and across its top."""

    name: str
    position: Callable[[str], float | None]  # of an age or a term, as it is written
    is_title: Callable[[str], object]
    # What a column's title says that it holds, and the rest of the title: "q" and "Male".
    measure: Callable[[str, Sequence[str]], tuple[str, str]]
    rates: Collection[str]  # the measures from which a series can be made


class SheetColumn(NamedTuple):
    """A column's title and cells."""

    title: str
    cells: list[Cell]


@dataclass
class Series:
    """`columns` is by measure, which is "" if the title does not say what the values are."""

    labels: dict[str, str]
    axis: SheetColumn
    context: str  # all that stands above it and belongs to no other series
    columns: dict[str, SheetColumn] = field(default_factory=dict)


def find_series(sheet: Sheet, axis: Axis, labels: Collection[str]) -> list[Series]:
    """Every series of a sheet. `labels` are the names of columns that the user chooses by."""
    if (key := _axis_column(sheet.rows, axis)) is None:
        return []
    if key and not any(is_number(cell.text) for row in sheet.rows for cell in row[key + 1 :]):
        rows = [[row[key], *row[:key], *row[key + 1 :]] for row in sheet.rows]
        sheet, key = replace(sheet, rows=rows), 0  # the values stood to its left
    blocks = list(_blocks(sheet, axis, key))
    titles = [{row[0] for row in map(_texts, above) if len(row) == 1} for above, _ in blocks]
    shared = set.intersection(*titles) if len(blocks) > 1 else set()
    found: list[Series] = []
    header: Rows = []
    for above, body in blocks:
        lone = [row for row in above if len(_texts(row)) == 1]
        # A later block may have a title alone, and go on under the same header.
        header = above if len(lone) < len(above) or not header else header
        own = [text for row in lone if (text := _texts(row)[0]) not in shared]
        first = " ".join(_texts(row)[0] for row in blocks[0][0] if len(_texts(row)) == 1)
        for series in _in_block(header, body, axis, key, labels):
            series.context += f" {first} {sheet.title}"
            if len(blocks) > 1 and own:
                series.labels["table"] = own[-1]
            found.append(series)
    return _by_measure(found, axis, labels)


def _by_measure(found: list[Series], axis: Axis, asked: Collection[str]) -> list[Series]:
    """Series whose rows have a label such as `Element = qx` become the columns of one series."""
    if not found or any(list(each.columns) != [""] for each in found):
        return found
    for key in (key for key in found[0].labels if key not in (COLUMN, "table")):
        titles = list(dict.fromkeys(each.labels.get(key, "") for each in found))
        measures = {title: axis.measure(title, titles)[0] for title in titles}
        named = [measure for measure in measures.values() if measure in axis.rates]
        are_measures = 2 * sum(map(bool, measures.values())) > len(titles)
        if not (named and are_measures) or len(set(named)) < len(named):
            continue
        merged: dict[object, Series] = {}
        for each in found:
            title, labels = each.labels.get(key, ""), dict(each.labels)
            if key not in map(normal_name, asked):
                labels.pop(key, None)
            same = (*labels.items(), *_texts(each.axis.cells))
            series = merged.setdefault(same, Series(labels, each.axis, each.context))
            if measures[title]:
                series.columns[measures[title]] = SheetColumn(title, each.columns[""].cells)
        return [each for each in merged.values() if each.columns.keys() & set(axis.rates)]
    return found


def _texts(row: Sequence[Cell]) -> list[str]:
    return [cell.text for cell in row if cell.text]


def _axis_column(rows: Rows, axis: Axis) -> int | None:
    """The first column that rises as an axis does, and for choice one that is titled as such."""
    rising = []
    for at, cells in enumerate(zip(*rows, strict=True)):
        places = [place for cell in cells if (place := axis.position(cell.text)) is not None]
        steps = [later > earlier for earlier, later in itertools.pairwise(places)]
        if len(set(places)) > 1 and any(axis.is_title(cell.text) for cell in cells[:100]):
            return at
        if steps and sum(steps) >= 0.9 * len(steps) and at < 3:
            rising.append(at)
    # With no title, nothing but labels may stand before it.
    before = (cell.text for row in rows[-3:] for cell in row[: rising[0] if rising else 0])
    return rising[0] if rising and not any(map(_is_value, before)) else None


def _is_value(text: str) -> bool:
    return is_number(text) and not YEAR.fullmatch(text)


def _blocks(sheet: Sheet, axis: Axis, key: int) -> Iterator[tuple[Rows, Rows]]:
    """Each run of values, with the rows above it. A run ends where the axis starts again."""
    above: Rows = []
    between: Rows = []
    body: Rows = []
    last = 0.0
    for row in sheet.rows:
        place, texts = axis.position(row[key].text), _texts(row)
        if len(texts) > 2 and texts == [str(n + 1) for n in range(len(texts))]:
            continue  # the columns are numbered
        if place is None:
            values = sum(map(_is_value, _texts(row[key + 1 :])))
            is_stray = body and not between and not is_total([cell.text for cell in row])
            if is_stray and 2 * values > sum(map(_is_value, _texts(body[-1][key + 1 :]))):
                raise InputError(
                    f"{sheet.name}, line {row[key].line}: {axis.name} {row[key].text!r} cannot be "
                    "read. Correct it, or remove the line."
                )
            between.append(row)
            continue
        if between and (not body or place <= last):
            if body:
                yield above, body
            above, body = between, []
        body, between, last = body or [], [], place
        body.append(row)
    if body:
        yield above, body


def _in_block(
    header: Rows, body: Rows, axis: Axis, key: int, asked: Collection[str]
) -> Iterator[Series]:
    columns = [list(cells) for cells in zip(*body, strict=True)]
    heads = [[row[at].text for row in header] for at in range(len(columns))]
    axes = [
        at
        for at, cells in enumerate(columns)
        if at == key
        or (
            at > key
            and any(map(axis.is_title, heads[at]))
            and axis.position(cells[0].text) is not None
        )
    ]
    labels = _label_columns(columns, heads, axes, asked)
    values = [
        at
        for at, cells in enumerate(columns)
        if at > key and at not in axes and at not in labels and any(map(is_number, _texts(cells)))
    ]
    if not values:
        return
    titles = _titles(header, values, axis, key)
    if _runs_on(columns, heads, axes, axis):
        width = axes[1] - key
        stacked = [[*row[:key], *row[at : at + width]] for at in axes for row in body]
        stacked = [row + [Cell(row[0].line, "")] * (key + width - len(row)) for row in stacked]
        narrow = [row[: key + width] for row in header]
        yield from _in_block(narrow, [row for row in stacked if row[key].text], axis, key, asked)
        return
    groups = _side_by_side(header, titles, axis)
    parts: dict[tuple[str, ...], list[int]] = {}
    for number in range(len(body)):
        parts.setdefault(tuple(texts[number] for _, texts in labels.values()), []).append(number)
    places = [axis.position(cell.text) or 0 for cell in columns[key]]
    for rows in parts.values():
        if len({places[number] for number in rows}) == len(rows):
            rows.sort(key=places.__getitem__)
    for (name, measures), (part, rows) in itertools.product(groups, parts.items()):
        own = max(at for at in axes if at < min(measures.values()))
        named = dict(zip((title for title, _ in labels.values()), part, strict=True))
        above = [text for at in (own, *measures.values()) for text in heads[at] if text]
        series = Series(
            named | ({COLUMN: name} if name else {}),
            SheetColumn(
                next(filter(axis.is_title, heads[own]), ""), [columns[own][n] for n in rows]
            ),
            " ".join(above),
        )
        for measure, at in measures.items():
            series.columns[measure] = SheetColumn(titles[at], [columns[at][n] for n in rows])
        yield series


def _runs_on(columns: Rows, heads: list[list[str]], axes: list[int], axis: Axis) -> bool:
    """Whether one long table is printed in panels, each going on from the one on its left."""
    ends = [[axis.position(text) or 0 for text in _texts(columns[at])] for at in axes]
    titles = {
        (heads[at][-1], heads[at + 1][-1]) for at in axes if heads[at] and at + 1 < len(heads)
    }
    return (
        len({later - earlier for earlier, later in itertools.pairwise(axes)}) == 1
        and len(titles) == 1
        and all(max(left) < min(right) for left, right in itertools.pairwise(ends))
    )


def _label_columns(
    columns: Rows, heads: list[list[str]], axes: list[int], asked: Collection[str]
) -> dict[int, tuple[str, list[str]]]:
    """The title and values of each column that says which series a row belongs to."""
    places = [cell.text for cell in columns[axes[0]]]
    repeats, found = max(Counter(places).values()), {}
    for at, cells in enumerate(columns):
        title = next((text for text in reversed(heads[at]) if text), f"column {at + 1}")
        # A label may be written only on the first of its rows.
        written = [cell.text for cell in cells]
        texts = list(itertools.accumulate(written, _or_above))
        is_named = normal_name(title) in map(normal_name, asked)
        is_label = at < axes[0] or bool(_LABEL_TITLE.fullmatch(bare_name(title)))
        # A few words to the right of the values are flags, such as `provisional`.
        is_label = is_label or (all(written) and not any(map(is_number, set(texts))))
        if (
            at not in axes
            and any(texts)
            and (is_named or (is_label and len(set(texts)) <= repeats))
        ):
            found[at] = (normal_name(title), [text.removesuffix(".0") for text in texts])
    return found


def _or_above(above: str, text: str) -> str:
    return text or above


def _titles(header: Rows, values: list[int], axis: Axis, key: int) -> dict[int, str]:
    """The row that says best what each column is: by symbols, or else by differing most."""

    def score(row: list[Cell]) -> tuple[int, int, bool]:
        texts = [row[at].text for at in values]
        known = sum(bool(axis.measure(text, texts)[0]) for text in texts)
        differing = {text for text in texts if text and not _is_value(text)}
        return known, len(differing), bool(axis.is_title(row[key].text))

    best = max(header if len(values) > 1 else header[::-1], key=score, default=None)
    return {at: best[at].text if best else "" for at in values}


def _side_by_side(
    header: Rows, titles: dict[int, str], axis: Axis
) -> list[tuple[str, dict[str, int]]]:
    """The name of each series that stands beside others, and the column of each of its measures."""
    siblings = list(titles.values())
    read = {at: axis.measure(title, siblings) for at, title in titles.items()}
    groups: list[tuple[str, dict[str, int]]] = []
    if any(measure in axis.rates for measure, _ in read.values()):
        # Words that differ only from one measure to another describe the measure, not the series.
        pairs = {pair for pair in read.values() if pair[0]}
        if (
            len({measure for measure, _ in pairs})
            == len({rest for _, rest in pairs})
            == len(pairs)
            > 1
        ):
            read = {at: (measure, "") for at, (measure, _) in read.items()}
        for at, (measure, rest) in read.items():
            same = [group for name, group in groups if name == rest]
            if measure and same and measure not in same[-1]:
                same[-1][measure] = at
            elif measure:
                groups.append((rest, {measure: at}))
        groups = [each for each in groups if any(measure in axis.rates for measure in each[1])]
    elif not any(
        measure == "other" for measure, _ in read.values()
    ):  # deaths are data, not a table
        groups = [(titles[at], {"": at}) for at, (measure, _) in read.items() if not measure]
    # Titles that span several columns are added until every name differs.
    names = [[name] for name, _ in groups]
    ends = [-1, *(max(group.values()) for _, group in groups)]
    for row in header:
        if len(set(map(tuple, names))) == len(names):
            break
        spans: list[str] = []
        for (_, group), before, last in zip(groups, ends, ends[1:], strict=False):
            over = _texts(row[min(group.values()) : last + 1])
            over = over or _texts(row[before + 1 : last + 1])[::-1]
            spans.append(over[0] if over else spans[-1] if spans else "")
        if len(set(spans)) > 1 and spans != [name[-1] for name in names]:
            names = [[*name[:-1], span, name[-1]] for name, span in zip(names, spans, strict=True)]
    joined = [" ".join(name).strip() for name in names]
    if len(set(joined)) < len(joined):
        joined = [f"{name} {number}".strip() for number, name in enumerate(joined, 1)]
    return [(name, group) for name, (_, group) in zip(joined, groups, strict=True)]
