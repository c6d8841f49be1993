"""`derive` and `bands`: columns that are worked out from each row, and then read like any other."""

import datetime as dt
import graphlib
import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import duckdb

from mortalitylab.diagnostics import Diagnostics
from mortalitylab.errors import InputError
from mortalitylab.ingest.parsing.expressions import (
    Expression,
    column_types,
    parse_expression,
    position_of,
)
from mortalitylab.ingest.parsing.fields import UNREADABLE, Derived, Field, FieldType, Layout, Style
from mortalitylab.ingest.parsing.format_inference import surveyed
from mortalitylab.ingest.parsing.formats import Format
from mortalitylab.ingest.sources.grids import bare_name
from mortalitylab.ingest.sources.relations import with_computed
from mortalitylab.warehouse.statements import Connection, identifier, leading, literal

_NUMBERS = re.compile(r"DOUBLE|FLOAT|DECIMAL.*|U?(TINY|SMALL|BIG|HUGE)INT|U?INTEGER")
_NOT_A_VALUE = re.compile(r".*\]|(STRUCT|MAP|UNION|INTERVAL|BLOB).*")
_SMALL_INTEGER = 40_000  # DuckDB adds only 32-bit integers to dates, and this one's square fits


@dataclass(frozen=True)
class Formula:
    """How a column is worked out. `aliases` has the file's name for any column that differs."""

    name: str
    key: str
    text: str
    aliases: Mapping[str, str] = field(default_factory=dict)


def band_formula(column: str, starts: Sequence[float]) -> str:
    """SQL for the band that holds a number, with labels such as `0-99999` and `100000+`."""
    texts = [f"{start:.15g}" for start in starts]
    if all(start == int(start) and start >= 0 for start in starts):
        ends = [f"{start - 1:.15g}" for start in starts[1:]]
        labels = [a if a == b else f"{a}-{b}" for a, b in zip(texts, ends, strict=False)]
    else:
        labels = [f"{a} to under {b}" for a, b in itertools.pairwise(texts)]
    value = f"{identifier(column)} + 0"  # which refuses text
    cases = zip(texts, [f"under {texts[0]}", *labels], strict=True)
    below = "".join(f"WHEN {value} < {text} THEN {literal(label)} " for text, label in cases)
    return f"CASE {below}WHEN {value} IS NOT NULL THEN {literal(f'{texts[-1]}+')} END"


def with_derived(
    connection: Connection,
    layouts: Sequence[Layout],
    formulas: Sequence[Formula],
    format: Format,
    as_of: dt.date | None,
    diagnostics: Diagnostics,
) -> list[Layout]:
    """The layouts with a further column for each formula, in whatever order they are given."""
    if not formulas:
        return list(layouts)
    parsed = {
        bare_name(each.name): (
            each,
            parse_expression(connection, each.text, each.key, "expression"),
        )
        for each in formulas
    }
    theirs = {bare_name(ours): bare_name(title) for ours, title in layouts[0].renamed.items()}
    needs = {}
    for name, (formula, expression) in parsed.items():
        _refuse_changing(connection, expression)
        read = {bare_name(formula.aliases.get(each, each)) for each in expression.columns}
        read = {each if each in parsed else theirs.get(each, each) for each in read}
        needs[name] = sorted(read & parsed.keys() - {name})
    try:
        order = list(graphlib.TopologicalSorter(needs).static_order())
    except graphlib.CycleError as error:
        keys = " and ".join(dict.fromkeys(parsed[name][0].key for name in error.args[1]))
        raise InputError(f"{keys} each need the other. Give one a new name.") from None
    as_of, latest = as_of or dt.date.today(), format.latest_birth_year
    style = Style(blanks=format.blanks, as_of=as_of, latest_birth_year=latest)
    layouts = [replace(layout, style=style) for layout in layouts]
    for name in order:
        layouts = _with_column(connection, layouts, *parsed[name], format, diagnostics)
    return list(layouts)


def numeric_roots(layout: Layout, position: int) -> set[int]:
    """The file's own columns of numbers from which a column comes: itself, unless it is derived."""
    step = next((each for each in layout.derived if each.position == position), None)
    if step is None:
        return {position}
    return {root for at in step.numbers.values() for root in numeric_roots(layout, at)}


def staged_input(layout: Layout, position: int) -> str | None:
    """The staged column that holds one of the file's numbers, if some formula reads it."""
    inputs = (
        name for step in layout.derived for name, at in step.numbers.items() if at == position
    )
    return next(inputs, None)


def recomputed(layout: Layout, rows: str, root: int, value: str, into: Mapping[str, Field]) -> str:
    """SQL for staged rows as they would be if the column at `root` held some value.

    Each column of `into` is read again as its field, if that depends on the root. The rows must
    have been staged with their formulas' inputs.
    """
    changed = {root: f"{value}::DOUBLE"}
    for step in layout.derived:
        if new := [
            f"{changed[at]} AS {name}" for name, at in step.numbers.items() if at in changed
        ]:
            new += [f"{name} COLLATE NOCASE AS {name}" for name in step.texts]
            changed[step.position] = f"c{step.position}"
            inputs = f"SELECT * REPLACE ({', '.join(new)}) FROM ({rows})"
            rows = f"SELECT *, {step.sql} AS c{step.position} FROM ({inputs})"
    rows = f"SELECT *, {changed[root]} AS c{root} FROM ({rows})"
    types = [
        "DOUBLE" if at == root or (at in changed and _NUMBERS.fullmatch(type)) else type
        for at, type in enumerate(layout.source.types)
    ]
    typed = replace(layout, source=replace(layout.source, types=types))
    values = ", ".join(
        f"{typed.read(each)} AS {column}"
        for column, each in into.items()
        if layout.position(each.name) in changed
    )
    added = ", ".join(f"c{at}" for at in changed)
    return f"SELECT * EXCLUDE ({added}) REPLACE ({values}) FROM ({rows})"


def _refuse_changing(connection: Connection, expression: Expression) -> None:
    """Refuse functions such as now(), whose results a later run could not repeat."""
    if not expression.functions:
        return
    changing = connection.execute(
        "SELECT function_name FROM duckdb_functions() WHERE function_name IN ? "
        "GROUP BY ALL HAVING bool_and(stability <> 'CONSISTENT')",
        [expression.functions],
    ).fetchall()
    if changing:
        raise InputError(
            f"{expression.key} calls {changing[0][0]}(), which does not depend on the row alone. "
            "Write the value itself, as in DATE '2024-12-31'."
        )


def _with_column(
    connection: Connection,
    layouts: Sequence[Layout],
    formula: Formula,
    expression: Expression,
    format: Format,
    diagnostics: Diagnostics,
) -> list[Layout]:
    key, prefix = formula.key, f"input_{len(layouts[0].derived)}_"
    names = [formula.aliases.get(name, name) for name in expression.columns]
    positions = [[position_of(layout, name, key) for name in names] for layout in layouts]
    sql = expression.sql(connection, prefix, is_formula=True)
    problem = ""
    for types in _readings(connection, layouts, names, key):
        ours = (_our_name(layouts[0], name) for name in names)
        fields = [
            Field(name, type, staged_as=f"label_{prefix}{at}")
            for at, (name, type) in enumerate(zip(ours, types, strict=True))
        ]
        columns = [
            (_dates_of(layout) if "date" in types else {}) | dict(zip(own, fields, strict=True))
            for layout, own in zip(layouts, positions, strict=True)
        ]
        styled = surveyed(connection, layouts, columns, format, diagnostics)
        casts = [_cast(connection, styled, positions, at, each) for at, each in enumerate(fields)]
        inputs = [
            leading(
                f"({layout.read(each, position)}){cast} AS {prefix}{at}"
                for at, (each, position, cast) in enumerate(zip(fields, own, casts, strict=True))
            )
            for layout, own in zip(styled, positions, strict=True)
        ]
        try:
            # In a WHERE clause too, which refuses an aggregate.
            row = f"SELECT {inputs[0]} 1 FROM {layouts[0].source.relation}"
            [outcome] = connection.sql(f"SELECT {sql} FROM ({row}) WHERE {sql} IS NULL").types
            break
        except (duckdb.BinderException, duckdb.CatalogException) as error:
            read_as = ", ".join(f"{a} as {b}" for a, b in zip(names, types, strict=True))
            problem = problem or f"{read_as and f' with {read_as}'}: {str(error).splitlines()[0]}"
    else:
        raise InputError(f"{key} does not work{problem}")
    if _NOT_A_VALUE.fullmatch(stored := str(outcome)):
        raise InputError(f"{key} must give a number, a date or text, and it gives {outcome}.")
    if stored.startswith(("DATE", "TIMESTAMP")):
        sql, stored = f"{sql}::DATE", "DATE"
    elif not _NUMBERS.fullmatch(stored):
        sql, stored = f'{sql}::VARCHAR COLLATE "binary"', "VARCHAR"
    extended = []
    for layout, reader, own, selected in zip(layouts, styled, positions, inputs, strict=True):
        position, named = len(layout.source.types), [f"{prefix}{at}" for at in range(len(own))]
        source = with_computed(layout.source, f"{selected}*")
        source = with_computed(source, f"*, {sql} AS c{position}", stored)
        each_input = list(zip(named, own, fields, strict=True))
        numbers = {name: at for name, at, each in each_input if each.type == "number"}
        texts = [name for name, _, each in each_input if each.type == "text"]
        faults = "".join(_unreadable(reader, *each) for each in each_input)
        # A cap, or any other formula that replaces one number, is counted where it alters it.
        is_cap = len(named) == len(numbers) == 1 and bool(_NUMBERS.fullmatch(stored))
        altered = f"count_if(c{position} IS DISTINCT FROM {named[0]})" if is_cap else ""
        rows = _count(
            connection, key, source.file.name, altered or f"count(c{position})", source.relation
        )
        step = Derived(
            formula.name, key, position, sql, named, numbers, texts, faults, rows, is_cap
        )
        extended.append(replace(layout, source=source, derived=(*layout.derived, step)))
    return extended


def _readings(
    connection: Connection, layouts: Sequence[Layout], names: Sequence[str], key: str
) -> Iterator[tuple[FieldType, ...]]:
    """Types to try: what all of each column's values can be, then most of them, then text."""
    strict, usual = list[FieldType](), list[FieldType]()
    for name in names:
        kinds: list[FieldType] = ["number", "date"]
        typed = [
            kind
            for kind in kinds
            if all(each.is_typed(position_of(each, name, key), kind) for each in layouts)
        ]
        every, most = (typed[0],) * 2 if typed else column_types(connection, name, layouts, key)
        strict.append(every)
        usual.append("date" if _our_name(layouts[0], name).endswith("date") else most)
    as_text: list[FieldType] = ["text"] * len(names)
    yield from dict.fromkeys(map(tuple, (strict, usual, as_text)))


def _dates_of(layout: Layout) -> dict[int, Field]:
    """The file's standard dates, which help to settle the order of day and month in the others."""
    names = ("birth_date", "issue_date", "entry_date", "exit_date")
    found = {layout.own_position(layout.renamed.get(name, name)): name for name in names}
    return {at: Field(name, "date") for at, name in found.items() if at is not None}


def _our_name(layout: Layout, name: str) -> str:
    """A column's standard name, which decides a birth's century and whether 1.234 is thousands."""
    renamed = (
        ours for ours, title in layout.renamed.items() if bare_name(title) == bare_name(name)
    )
    return next(renamed, "birth_date" if bare_name(name) == "birthdate" else name)


def _cast(
    connection: Connection,
    layouts: Sequence[Layout],
    positions: Sequence[Sequence[int]],
    at: int,
    each: Field,
) -> str:
    """SQL to follow an input, so that text compares in any case and whole numbers are integers."""
    if each.type != "number":
        return " COLLATE NOCASE" if each.type == "text" else ""
    values = " UNION ALL ".join(
        f"SELECT {layout.read(each, own[at])} AS value FROM {layout.source.relation}"
        for layout, own in zip(layouts, positions, strict=True)
    )
    [(is_whole, largest)] = connection.execute(
        f"SELECT bool_and(value = round(value)), max(abs(value)) FROM ({values})"
    ).fetchall()
    if not is_whole or largest > 2**53:
        return ""
    return "::INTEGER" if largest <= _SMALL_INTEGER else "::BIGINT"


def _unreadable(layout: Layout, column: str, position: int, each: Field) -> str:
    """A CASE branch for an input that is given and cannot be read, which is not a blank."""
    if each.type not in UNREADABLE:
        return ""
    text, code = layout.text(position), UNREADABLE[each.type]
    return (
        f"WHEN {column} IS NULL AND {text} IS NOT NULL "
        f"THEN fault({literal(each.name)}, {text}, '{code}', 'not a {each.type}') "
    )


def _count(connection: Connection, key: str, file: str, aggregate: str, relation: str) -> int:
    try:
        return int(connection.execute(f"SELECT {aggregate} FROM {relation}").fetchall()[0][0] or 0)
    except (duckdb.DataError, duckdb.InvalidInputException) as error:
        if "CSV" in str(error):  # the file is then read row by row
            raise
        raise InputError(
            f"{key} fails on a row of {file}: {str(error).splitlines()[0]}. To leave such rows "
            "blank, put the expression inside try(...)."
        ) from error
