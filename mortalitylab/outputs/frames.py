"""Frames as files: Parquet, or CSV that is safe to open in a spreadsheet."""

import csv
import io
from collections.abc import Callable
from pathlib import Path

import polars as pl

from mortalitylab.errors import InputError
from mortalitylab.ingest.spreadsheet_text import guarded


def csv_text(frame: pl.DataFrame) -> str:
    """A frame as CSV, with numbers to full precision and text that cannot run as a formula."""
    titles = pl.DataFrame({"title": frame.columns}).select(guarded(pl.col("title")))
    header = io.StringIO()
    csv.writer(header, lineterminator="\n").writerow(titles["title"])
    # By position: Polars would take a name such as ^a$ for a pattern.
    body = frame.rename({name: str(position) for position, name in enumerate(frame.columns)})
    if nested := [name for name, type in frame.schema.items() if type.is_nested()]:
        raise InputError(f"CSV cannot hold the lists or structs in {nested[0]!r}; cast it to text.")
    body = body.with_columns(guarded(pl.col(pl.String)))
    return header.getvalue() + body.write_csv(include_header=False)


def frame_writer(path: Path) -> Callable[[pl.DataFrame], None]:
    """What writes a frame to `path`, whole or not at all. A bad ending is refused at once."""
    ending = path.suffix.lower()
    if ending not in (".csv", ".parquet"):
        raise InputError(f"{path} must end in .csv or .parquet.")

    def write(frame: pl.DataFrame) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_name(f".{path.name}.draft")
        try:
            if ending == ".csv":
                draft.write_text(csv_text(frame), "utf-8", newline="")
            else:
                frame.write_parquet(draft)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)

    return write
