"""Cutting the total or remarks off a large text file, so that DuckDB can scan the rest directly."""

from pathlib import Path

from mortalitylab.diagnostics import Diagnostics
from mortalitylab.ingest.sources import delimited, grids
from mortalitylab.ingest.sources.files import CHUNK_BYTES, InputFile, fingerprint

_TAIL_BYTES = 1 << 14


def cut_footer(
    file: InputFile, separator: str, header: grids.Row, scratch: Path, diagnostics: Diagnostics
) -> InputFile | None:
    """A copy less what `grids.without_footer` would drop; None if it takes a walk to tell."""
    header_line, width = header[0], len(header[1])
    end = file.path.stat().st_size
    with file.path.open("rb") as stream:
        for _ in range(header_line):
            stream.readline()
        if (body_start := stream.tell()) > end - _TAIL_BYTES:
            return None
        stream.seek(end - _TAIL_BYTES)
        tail = stream.read()
        content = tail.rstrip(b"\r\n")
        end -= len(tail) - len(content)
        footer: list[grids.Row] = []
        for back, line in enumerate(reversed(content.split(b"\n")[1:])):
            text = line.decode().removesuffix("\r")
            cells = delimited.cells_of(text, separator)
            if text.count('"') % 2 or "\r" in text or len(cells) > width:
                return None
            if grids.filled(cells):
                if not (grids.is_total(cells) or grids.is_remark(cells)):
                    if len(cells) < width or len(grids.filled(cells)) < 2:
                        return None  # it may be more of the footer
                    break
                footer.insert(0, (file.lines - back, cells))
            end -= len(line) + 1
        else:
            return None
        if sum(grids.is_total(c) for _, c in footer) > 1:
            return None

        stream.seek(0)
        with scratch.open("wb") as copy:
            copy.write(stream.read(body_start))
            while stream.tell() < end:
                chunk = stream.read(min(CHUNK_BYTES, end - stream.tell())) + stream.readline()
                if not chunk or grids.may_hold_total(chunk):
                    return None
                copy.write(chunk)
    grids.warn_of_footer(footer, file.name, diagnostics)
    return fingerprint(scratch, file.name)
