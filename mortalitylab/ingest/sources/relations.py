"""A file of any form as a SQL relation with columns c0, c1, ... and the line of each row.

A text file has two paths. DuckDB scans it directly if it is one well-formed row to a line.
Any other is walked row by row, which finds each row's line and each malformed one.
"""

import glob
import itertools
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import duckdb
import polars as pl

from mortalitylab.diagnostics import Diagnostics
from mortalitylab.errors import InputError
from mortalitylab.ingest import limits
from mortalitylab.ingest.parsing.formats import Format, Keys
from mortalitylab.ingest.sources import delimited, grids
from mortalitylab.ingest.sources.duckdb_files import copy_rows
from mortalitylab.ingest.sources.encodings import as_utf8
from mortalitylab.ingest.sources.files import InputFile
from mortalitylab.ingest.sources.footers import cut_footer
from mortalitylab.ingest.sources.grids import Malformed, Row
from mortalitylab.warehouse.statements import Connection, insert_frame, literal, parquet_scan

_BATCH_CELLS = 500_000
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")

_numbers = itertools.count()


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
    title: str = ""  # whatever stands above the header
    separator: str | None = None  # of a text file
    is_held: bool = False  # whether the relation is a table of the connection, and not the file


@dataclass(frozen=True)
class Opener:
    """Opens the files of one input."""

    connection: Connection
    format: Format
    keys: Keys
    named: Collection[str]  # columns that the user has named, which help to find the header
    scratch: Path  # a folder for copies, which lasts as long as the sources are used
    diagnostics: Diagnostics

    def open(self, file: InputFile) -> Source:
        """Open a file by what it holds, whatever its name ends in."""
        if file.parquet is not None:
            copy = self._new_path()
            copy.write_bytes(file.parquet)
            file = replace(file, path=copy)
        with file.path.open("rb") as stream:
            start = stream.read(12)
        if start.startswith(_WORKBOOKS):
            return self._workbook(file)
        if start[8:] == b"DUCK":
            table = f"copied_{next(_numbers)}"
            header = copy_rows(self.connection, file, self.format.query, self.keys, table)
            return replace(self._typed(file, table, header), is_held=True)
        if file.part or (file.parquet is None and (self.format.sheet or self.format.query)):
            raise InputError(
                f"{file.name} is no workbook or DuckDB file: it has no sheet or table."
            )
        if start.startswith(b"PAR1") or file.path.suffix.lower() == ".parquet":
            try:
                return self._typed(file, parquet_scan(file.path.resolve()))
            except (duckdb.Error, UnicodeError) as error:
                raise InputError(f"{file.name} is not a readable Parquet file: {error}") from error
        return self._text(
            as_utf8(file, self.format.encoding, self.keys, self._new_path(), self.diagnostics)
        )

    def walked(self, source: Source) -> Source:
        """A directly scanned source by the general path; any other as it is."""
        if source.separator is None or source.first_line is None:
            return source
        rows = delimited.read_rows(source.file, source.separator, source.first_line - 1)
        return self._walk(source, rows)

    def _new_path(self) -> Path:
        return self.scratch / str(next(_numbers))

    def _typed(self, file: InputFile, scan: str, header: list[str] | None = None) -> Source:
        table = self.connection.sql(f"FROM {scan}")
        limits.within(limits.COLUMNS, len(table.columns), file.name, "columns")
        columns = ", ".join(f"c{position}" for position in range(len(table.columns)))
        types = list(map(str, table.types))
        return Source(file, header or table.columns, types, f"{scan} AS t({columns})", 1)

    def _workbook(self, file: InputFile) -> Source:
        from mortalitylab.ingest.sources.workbooks import read_sheet, sheet_rows

        cells = read_sheet(file, file.part or self.format.sheet, self.named, self.keys)
        head = list(sheet_rows(cells.head(grids.HEAD_ROWS)))
        at = grids.header_position(head, self.named)
        return self._walk(_headed(file, head, at), sheet_rows(cells[at:]))

    def _text(self, file: InputFile) -> Source:
        separator, head, at = delimited.find_header(file, self.named)
        line, headed = head[at][0], _headed(file, head, at)
        # DuckDB counts the lines that it skips in its own way where they are blank or quoted.
        plain_title = line == at + 1 and '"' not in headed.title and file.lines > line
        direct = separator != delimited.ALIGNED and plain_title
        last = delimited.last_row(file, separator)
        if direct and (grids.is_total(last) or len(grids.filled(last)) < 2):
            body = cut_footer(file, separator, head[at], self._new_path(), self.diagnostics)
            file, direct = body or file, body is not None
        source = replace(
            headed,
            file=file,
            first_line=line + 1,
            promised_rows=file.lines - line,
            separator=separator,
        )
        source = replace(source, relation=text_scan(file.path, source, line))
        return source if direct else self.walked(source)

    def _walk(self, source: Source, rows: Iterator[Row | Malformed]) -> Source:
        name, first = source.file.name, next(rows, None)
        if not isinstance(first, tuple):
            raise InputError(f"{name} has no readable header: {first.reason if first else 'none'}.")
        header = first[1]
        limits.within(limits.COLUMNS, len(header), name, "columns")
        names = [f"c{position}" for position in range(len(header))]
        table = f"walked_{next(_numbers)}"
        columns = ", ".join(f"{column} VARCHAR" for column in names)
        self.connection.execute(f"CREATE TABLE {table} (line BIGINT, {columns})")
        schema = pl.Schema({"line": pl.Int64()} | dict.fromkeys(names, pl.String()))
        malformed: list[Malformed] = []
        # Files that were joined end to end repeat their header.
        rows = (row for row in rows if isinstance(row, Malformed) or row[1] != header)
        rows = grids.without_footer(rows, name, self.diagnostics)
        while batch := list(itertools.islice(rows, _BATCH_CELLS // len(header))):
            malformed += [row for row in batch if isinstance(row, Malformed)]
            if malformed:
                remedy = f"The first, line {malformed[0].line}, has {malformed[0].reason}."
                limits.within(limits.MALFORMED_LINES, len(malformed), name, "bad lines", remedy)
            good = [(row[0], *row[1]) for row in batch if not isinstance(row, Malformed)]
            insert_frame(self.connection, table, pl.DataFrame(good, schema=schema, orient="row"))
        return replace(
            source,
            header=header,
            types=["VARCHAR"] * len(header),
            relation=table,
            first_line=None,
            promised_rows=None,
            malformed=malformed,
            is_held=True,
        )


def text_scan(path: Path, source: Source, header_line: int) -> str:
    """SQL that scans a text file laid out as a source is."""
    columns = ", ".join(f"c{position}: 'VARCHAR'" for position in range(len(source.header)))
    return (
        f"read_csv({literal(glob.escape(str(path.resolve())))}, skip = {header_line - 1}, "
        f"header = true, auto_detect = false, delim = {literal(source.separator or ',')}, "
        "quote = '\"', escape = '\"', compression = 'none', hive_partitioning = false, "
        f"columns = {{{columns}}})"
    )


def _headed(file: InputFile, head: Sequence[Row], at: int) -> Source:
    """A source with a header and title, and as yet no rows."""
    line, header = head[at]
    for above, cells in head[:at]:
        if any(grids.are_alike(cells, below) for _, below in head[at + 1 : at + 2]):
            raise InputError(
                f"{file.name}, line {above} looks like data, but is above the header on line "
                f"{line}. Move or remove it."
            )
    title = " ".join(cell for _, cells in head[:at] for cell in cells)
    return Source(file, header, ["VARCHAR"] * len(header), "", None, title=title)
