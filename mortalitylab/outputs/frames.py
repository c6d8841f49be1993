"""Frames as files: Parquet, or CSV that is safe to open in a spreadsheet."""

import csv
import io
import itertools
from collections.abc import Callable, Iterator
from pathlib import Path

import polars as pl

from mortalitylab.errors import InputError
from mortalitylab.ingest.sources.spreadsheet_text import guarded
from mortalitylab.outputs.drafts import drafting

_ROW_GROUP = 125_000


def csv_text(frame: pl.DataFrame, *, headed: bool = True) -> str:
    """A frame as CSV, with numbers to full precision and text that cannot run as a formula."""
    titles = pl.DataFrame({"title": frame.columns}).select(guarded(pl.col("title")))
    header = io.StringIO()
    csv.writer(header, lineterminator="\n").writerow(titles["title"])
    # By position: Polars would take a name such as ^a$ for a pattern.
    body = frame.rename({name: str(position) for position, name in enumerate(frame.columns)})
    if nested := [name for name, type in frame.schema.items() if type.is_nested()]:
        raise InputError(f"CSV cannot hold the lists or structs in {nested[0]!r}; cast it to text.")
    body = body.with_columns(guarded(pl.col(pl.String)))
    return (header.getvalue() if headed else "") + body.write_csv(include_header=False)


def frame_writer(
    path: Path, *, excel: bool = False, ending: str | None = None
) -> Callable[[pl.DataFrame | Iterator[pl.DataFrame]], None]:
    """What writes a frame, or its batches, to `path`, whole or not at all.

    A bad ending is refused at once. With `excel`, CSV starts with a byte-order mark.
    """
    ending = ending or path.suffix.lower()
    if ending not in (".csv", ".parquet"):
        raise InputError(f"{path} must end in .csv or .parquet.")

    def write(rows: pl.DataFrame | Iterator[pl.DataFrame]) -> None:
        batches = iter([rows]) if isinstance(rows, pl.DataFrame) else rows
        with drafting(path) as draft:
            if ending == ".csv":
                _write_csv(batches, draft, csv_encoding(excel))
            else:
                _write_parquet(batches, draft)

    return write


def csv_encoding(excel: bool) -> str:
    """Excel reads CSV as UTF-8 only if it has a byte-order mark, which trips other readers."""
    return "utf-8-sig" if excel else "utf-8"


def _write_csv(batches: Iterator[pl.DataFrame], path: Path, encoding: str) -> None:
    with path.open("w", encoding=encoding, newline="") as stream:
        for number, batch in enumerate(batches):
            stream.write(csv_text(batch, headed=not number))


def _write_parquet(batches: Iterator[pl.DataFrame], path: Path) -> None:
    from pyarrow.parquet import ParquetWriter

    first, second = next(batches), next(batches, None)
    if second is None:
        first.write_parquet(path)  # Polars can write a few types that Arrow cannot
        return
    with ParquetWriter(path, first.to_arrow().schema, compression="zstd") as writer:
        for batch in itertools.chain([first, second], batches):
            writer.write_table(batch.to_arrow(), row_group_size=_ROW_GROUP)
