"""A file of any form as a SQL relation with columns c0, c1, ... and the line of each row.

A text file has two paths. DuckDB scans it directly if it is one well-formed row to a line.
Any other is walked row by row, which finds each row's line and each malformed one.
"""

import datetime as dt
import glob
import itertools
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import polars as pl

from mortalitylab.diagnostics import Diagnostics
from mortalitylab.errors import InputError
from mortalitylab.ingest import limits
from mortalitylab.ingest.parsing.formats import Format, Keys, is_zone
from mortalitylab.ingest.sources import delimited, grids
from mortalitylab.ingest.sources.encodings import as_utf8
from mortalitylab.ingest.sources.files import InputFile
from mortalitylab.ingest.sources.footers import cut_footer
from mortalitylab.ingest.sources.grids import Malformed, Row
from mortalitylab.warehouse.statements import Connection, insert_frame, literal

ZONED = "TIMESTAMP WITH TIME ZONE"

_BATCH_CELLS = 500_000
_UTC = re.compile("(Etc/)?(UTC|GMT|Z|Zulu|Universal)")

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
    hive: Mapping[str, str] = field(default_factory=dict)  # the last columns, from its folders
    day_origin: dt.date | None = None  # from which its numbers count days, if the file says
    # By position, why a column cannot be read. That matters only if it is asked for.
    refusals: Mapping[int, str] = field(default_factory=dict)
    computed: tuple[str, ...] = ()  # select lists, each laid over the one before

    @property
    def own_header(self) -> list[str]:
        """The columns that are in the file itself."""
        return self.header[: len(self.header) - len(self.hive)]

    @property
    def row_number(self) -> str:
        """The column that counts its rows from 0, unless it is scanned as text."""
        return "rowid" if self.is_held else "file_row_number"


Open = Callable[[InputFile, "Opener"], Source | None]


@dataclass(frozen=True)
class Opener:
    """Opens the files of one input."""

    connection: Connection
    format: Format
    keys: Keys
    named: Collection[str]  # columns that the user has named, which help to find the header
    scratch: Path  # a folder for copies, which lasts as long as the sources are used
    diagnostics: Diagnostics
    opens: Sequence[Open]  # one for each kind of source

    def open(self, file: InputFile) -> Source:
        """Open a file by what it holds, whatever its name ends in."""
        source = next(opened for each in self.opens if (opened := each(file, self)))
        own = set(map(grids.bare_name, source.header))
        hive = {k: v for k, v in file.hive_values.items() if grids.bare_name(k) not in own}
        return _with_hive(source, hive)

    def walked(self, source: Source) -> Source:
        """A directly scanned source by the general path; any other as it is."""
        if source.separator is None or source.first_line is None:
            return source
        rows = delimited.read_rows(source.file, source.separator, source.first_line - 1)
        return _with_hive(self.walk(source, rows), source.hive)

    def new_path(self) -> Path:
        """Where to put a copy."""
        return self.scratch / str(next(_numbers))

    def new_table(self) -> str:
        """A name for a table of the connection that holds a source's rows."""
        return f"held_{next(_numbers)}"

    def refuse_parts(self, file: InputFile) -> None:
        """Stop if a sheet or a table is asked of a file that has none."""
        if file.part or self.format.sheet or self.format.query:
            raise InputError(f"{file.name} is no workbook or database: it has no sheet or table.")

    def typed(self, file: InputFile, scan: str, header: list[str] | None = None) -> Source:
        """A source from a Parquet scan or a table, whose columns have their own types."""
        table = self.connection.sql(f"FROM {scan}")
        limits.within(limits.COLUMNS, len(table.columns), file.name, "columns")
        columns = ", ".join(f"c{position}" for position in range(len(table.columns)))
        types = list(map(str, table.types))
        return Source(file, header or table.columns, types, f"{scan} AS t({columns})", 1)

    def in_local_time(self, source: Source, zones: Mapping[int, str]) -> Source:
        """With each instant as a clock showed it, in `time_zone` or else its column's own zone.

        Many programs turn every time into UTC, so that zone says nothing of the place.
        """
        types, local = list(source.types), []
        for at in (at for at, type in enumerate(types) if type == ZONED):
            zone = self.format.time_zone or zones.get(at, "UTC")
            if re.fullmatch(r"[-+]\d\d:\d\d", zone):
                local.append(f"c{at}::TIMESTAMP + INTERVAL '{zone.lstrip('+')}:00' AS c{at}")
            elif self.format.time_zone or (is_zone(zone) and not _UTC.fullmatch(zone)):
                local.append(f"timezone({literal(zone)}, c{at}) AS c{at}")
            else:
                continue
            types[at] = "TIMESTAMP"
        if not local:
            return source
        return _projected(replace(source, types=types), f"* REPLACE ({', '.join(local)})")

    def text(self, file: InputFile) -> Source:
        """A source from UTF-8 text."""
        separator, head, at = delimited.find_header(file, self.named)
        line, above = head[at][0], headed(file, head, at)
        # DuckDB counts the lines that it skips in its own way where they are blank or quoted.
        plain_title = line == at + 1 and '"' not in above.title and file.lines > line
        direct = separator != delimited.ALIGNED and plain_title
        last = delimited.last_row(file, separator)
        if direct and (grids.is_total(last) or len(grids.filled(last)) < 2):
            body = cut_footer(file, separator, head[at], self.new_path(), self.diagnostics)
            file, direct = body or file, body is not None
        source = replace(
            above,
            file=file,
            first_line=line + 1,
            promised_rows=file.lines - line,
            separator=separator,
        )
        source = replace(source, relation=text_scan(file.path, source, line))
        return source if direct else self.walked(source)

    def walk(self, source: Source, rows: Iterator[Row | Malformed]) -> Source:
        """A source that holds some rows of text, the first of which is their header."""
        name, first = source.file.name, next(rows, None)
        if not isinstance(first, tuple):
            raise InputError(f"{name} has no readable header: {first.reason if first else 'none'}.")
        header = first[1]
        limits.within(limits.COLUMNS, len(header), name, "columns")
        names = [f"c{position}" for position in range(len(header))]
        table = self.new_table()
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


def open_text(file: InputFile, opener: Opener) -> Source:
    """Open a file as delimited text, in any encoding, and perhaps compressed."""
    opener.refuse_parts(file)
    encoding, copy = opener.format.encoding, opener.new_path()
    return opener.text(as_utf8(file, encoding, opener.keys, copy, opener.diagnostics))


def text_scan(path: Path, source: Source, header_line: int) -> str:
    """SQL that scans a text file laid out as a source is."""
    width = len(source.own_header)
    columns = ", ".join(f"c{position}: 'VARCHAR'" for position in range(width))
    scan = (
        f"read_csv({literal(glob.escape(str(path.resolve())))}, skip = {header_line - 1}, "
        f"header = true, auto_detect = false, delim = {literal(source.separator or ',')}, "
        "quote = '\"', escape = '\"', compression = 'none', hive_partitioning = false, "
        f"columns = {{{columns}}})"
    )
    for columns in [_hive_columns(source)] * bool(source.hive) + list(source.computed):
        scan = f"(SELECT {columns} FROM {scan})"
    return scan


def with_computed(source: Source, columns: str, *types: str) -> Source:
    """A source under a select list, which adds a column beyond the header for each of `types`."""
    computed = (*source.computed, columns)
    return _projected(replace(source, types=[*source.types, *types], computed=computed), columns)


def _with_hive(source: Source, hive: Mapping[str, str]) -> Source:
    if not hive:
        return source
    header, types = [*source.header, *hive], source.types + ["VARCHAR"] * len(hive)
    source = replace(source, header=header, types=types, hive=hive)
    return _projected(source, _hive_columns(source))


def _hive_columns(source: Source) -> str:
    values = enumerate(source.hive.values(), len(source.own_header))
    return "*" + "".join(f", nullif({literal(value)}, '') AS c{at}" for at, value in values)


def _projected(source: Source, columns: str) -> Source:
    """A subquery would hide the row's number, by which a large source is cut into pieces."""
    is_hidden = source.promised_rows is None and not source.relation.startswith("(")
    number = f", {source.row_number}" if is_hidden else ""
    return replace(source, relation=f"(SELECT {columns}{number} FROM {source.relation})")


def headed(file: InputFile, head: Sequence[Row], at: int) -> Source:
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
