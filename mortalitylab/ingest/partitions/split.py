"""Cutting a file into runs of rows that can be read apart, each knowing its first line."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from mortalitylab.errors import ResourceError
from mortalitylab.ingest.sources.files import CHUNK_BYTES
from mortalitylab.ingest.sources.relations import Source, text_scan
from mortalitylab.warehouse.statements import Connection


@dataclass(frozen=True)
class RowRange:
    """Some of the rows of a source."""

    source: Source
    rows: int
    # Of a text file: the bytes of its heading, and those of these rows.
    spans: tuple[range, ...] = ()
    header_line: int = 1

    @contextmanager
    def opened(self, scratch: Path) -> Iterator[Source]:
        """The rows as a source. DuckDB scans only whole files, so text is copied to `scratch`."""
        source = self.source
        if not source.is_held and not source.file.path.is_file():
            raise ResourceError(
                f"A worker cannot see {source.file.path}. Keep the data on storage that every "
                "machine has at the same path."
            )
        if not self.spans:
            yield source
            return
        with source.file.path.open("rb") as whole, scratch.open("wb") as copy:
            for span in self.spans:
                whole.seek(span.start)
                for start in span[::CHUNK_BYTES]:
                    copy.write(whole.read(min(CHUNK_BYTES, span.stop - start)))
        try:
            yield replace(source, relation=text_scan(scratch, source, self.header_line))
        finally:
            scratch.unlink(missing_ok=True)


def count_rows(connection: Connection, source: Source) -> int:
    """The rows that a source has, or promises."""
    if source.promised_rows is not None:
        return source.promised_rows
    [(rows,)] = connection.execute(f"SELECT count(*) FROM {source.relation}").fetchall()
    return int(rows)


def cut(source: Source, rows: int, size: int) -> Iterator[RowRange]:
    """A source of `rows` rows in pieces of about `size`."""
    file = replace(source.file, path=source.file.path.resolve())
    source = replace(source, file=file, malformed=[])
    if rows <= size:
        yield RowRange(source, rows)
    elif source.promised_rows is None:
        number = source.row_number
        for start in range(0, rows, size):
            chosen = f"{number} >= {start} AND {number} < {start + size}"
            relation = f"(FROM {source.relation} WHERE {chosen})"
            first = source.first_line and source.first_line + start
            piece = replace(source, relation=relation, first_line=first)
            yield RowRange(piece, min(size, rows - start))
    else:
        yield from _cut_text(source, rows, size)


def _cut_text(source: Source, rows: int, size: int) -> Iterator[RowRange]:
    """A cut inside a quoted value leaves a piece short of its rows, and the file is then walked."""
    header_line, length = (source.first_line or 2) - 1, source.file.path.stat().st_size
    block, done = min(CHUNK_BYTES, length * size // rows // 16 + 1), 0
    with source.file.path.open("rb") as stream:
        heading = range(sum(len(stream.readline()) for _ in range(header_line)))
        while done < rows:
            start, lines = stream.tell(), 0
            while lines < size and (text := stream.read(block) + stream.readline()):
                lines += text.count(b"\n")
            if lines < size or done + lines >= rows:
                lines = rows - done
            piece = replace(source, first_line=header_line + 1 + done, promised_rows=lines)
            done += lines
            span = range(start, stream.tell() if done < rows else length)
            yield RowRange(piece, lines, (heading, span), header_line)
