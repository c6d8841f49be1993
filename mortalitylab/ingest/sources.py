"""A file as a SQL relation with columns c0, c1, ... and the line of each row.

A CSV file has two paths. DuckDB scans it directly if it is one well-formed row to a line.
Any other is walked row by row, which finds each row's line and each malformed one.
"""

import csv
import glob
import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field

import duckdb
import polars as pl

from mortalitylab.errors import InputError
from mortalitylab.ingest.files import InputFile
from mortalitylab.warehouse.statements import Connection, insert_frame, literal

_BATCH_ROWS = 50_000


@dataclass(frozen=True)
class Malformed:
    """A line that is not a row of the table."""

    line: int
    text: str
    reason: str


@dataclass(frozen=True)
class Source:
    """One file, ready to be selected from."""

    file: InputFile
    header: list[str]
    types: list[str]
    relation: str
    # Rows follow one another from this line; None where the relation has a `line` column.
    first_line: int | None
    # The number of rows that a direct scan must find, or else be repeated by a walk.
    promised_rows: int | None = None
    malformed: list[Malformed] = field(default_factory=list)


def open_source(connection: Connection, file: InputFile, *, walk: bool = False) -> Source:
    """Open a CSV or Parquet file; `walk` takes the general path through a CSV file."""
    with file.path.open("rb") as stream:
        signature = stream.read(4)
    if signature == b"PAR1" or file.path.suffix.lower() == ".parquet":
        return _open_parquet(connection, file)
    rows = _rows(file)
    first = next(rows, None)
    if first is None:
        raise InputError(f"{file.name} is empty.")
    if isinstance(first, Malformed):
        raise InputError(f"{file.name}, line {first.line}: the header has {first.reason}.")
    line, header = first
    if len(header) == 1 and any(mark in header[0] for mark in ";\t|"):
        raise InputError(f"{file.name} is not separated by commas. Save it as CSV with commas.")
    types = ["VARCHAR"] * len(header)
    if walk or line != 1:
        relation, malformed = _walk(connection, rows, len(header))
        return Source(file, header, types, relation, None, malformed=malformed)
    columns = ", ".join(f"c{position}: 'VARCHAR'" for position in range(len(header)))
    relation = (
        f"read_csv({_path(file)}, header = true, auto_detect = false, delim = ',', quote = '\"', "
        f"escape = '\"', hive_partitioning = false, compression = 'none', columns = {{{columns}}})"
    )
    return Source(file, header, types, relation, 2, promised_rows=file.lines - 1)


def _path(file: InputFile) -> str:
    return literal(glob.escape(str(file.path.resolve())))


def _open_parquet(connection: Connection, file: InputFile) -> Source:
    scan = f"read_parquet({_path(file)}, hive_partitioning = false)"
    try:
        table = connection.sql(f"FROM {scan}")
    except duckdb.Error as error:
        raise InputError(f"{file.name} is not a readable Parquet file: {error}") from error
    columns = ", ".join(f"c{position}" for position in range(len(table.columns)))
    return Source(file, table.columns, list(map(str, table.types)), f"{scan} AS t({columns})", 1)


def _rows(file: InputFile) -> Iterator[tuple[int, list[str]] | Malformed]:
    """Each row that is not blank, header first, with the line on which it starts."""
    with file.path.open(encoding="utf-8-sig", newline="") as stream:
        reader = csv.reader(stream, strict=True, skipinitialspace=True)
        width = None
        while True:
            line, row, fault = reader.line_num + 1, [], None
            try:
                row = next(reader)
            except StopIteration:
                return
            except csv.Error as error:
                fault = f"a misplaced quote or an overlong field ({error})"
            except UnicodeDecodeError as error:
                raise InputError(
                    f"{file.name} is neither Parquet nor UTF-8 text. Save it as CSV in UTF-8."
                ) from error
            if not fault and not "".join(row).strip():
                continue
            width = width or len(row)
            if not fault and (len(row) < width or any(row[width:])):
                fault = f"{len(row)} fields where the header has {width}"
            if fault and reader.line_num > line:
                # An open quote may have swallowed any number of good rows.
                raise InputError(
                    f"{file.name}, line {line}: a quote opened here runs on to line "
                    f"{reader.line_num}, leaving {fault}. Close or remove the quote."
                )
            yield Malformed(line, ",".join(row), fault) if fault else (line, row[:width])


def _walk(
    connection: Connection, rows: Iterator[tuple[int, list[str]] | Malformed], width: int
) -> tuple[str, list[Malformed]]:
    names = [f"c{position}" for position in range(width)]
    columns = ", ".join(f"{name} VARCHAR" for name in names)
    table = f"walked_{next(_table_numbers)}"
    connection.execute(f"CREATE TABLE {table} (line BIGINT, {columns})")
    schema = pl.Schema({"line": pl.Int64()} | dict.fromkeys(names, pl.String()))
    malformed: list[Malformed] = []
    while batch := list(itertools.islice(rows, _BATCH_ROWS)):
        malformed += [row for row in batch if isinstance(row, Malformed)]
        good = [(row[0], *row[1]) for row in batch if not isinstance(row, Malformed)]
        insert_frame(connection, table, pl.DataFrame(good, schema=schema, orient="row"))
    return table, malformed


_table_numbers = itertools.count()
