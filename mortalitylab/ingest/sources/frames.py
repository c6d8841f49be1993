"""A Polars or pandas frame that stands in for a path."""

import sys

import polars as pl

from mortalitylab.errors import InputError
from mortalitylab.ingest.sources.files import InputFile, Request, copied
from mortalitylab.ingest.sources.parquet import fetched_mark


def find(request: Request) -> list[InputFile] | None:
    """The frame as a Parquet file."""
    frame, name, pandas = request.frame, request.name, sys.modules.get("pandas")
    if frame is None:
        return None
    if pandas and isinstance(frame, pandas.DataFrame):
        if any(level not in (None, *frame.columns) for level in frame.index.names):
            frame = frame.reset_index()
        # A column of mixed objects, such as dates and text, has no type but text.
        mixed = frame.select_dtypes(include="object", exclude="string").columns
        frame = frame.astype(dict.fromkeys(mixed, "string")).rename(columns=str)
    elif not isinstance(frame, pl.DataFrame | pl.LazyFrame):
        raise InputError(f"frames[{name!r}] is a {type(frame).__name__}, not a data frame.")
    path = request.scratch.new_file(".parquet")
    try:
        ours = frame if isinstance(frame, pl.DataFrame | pl.LazyFrame) else pl.from_pandas(frame)
        rows = ours.lazy().collect().rechunk()
        with path.open("wb") as stream:
            rows.write_parquet(stream, compression="snappy", metadata=fetched_mark())
    except (pl.exceptions.PolarsError, ValueError, TypeError) as error:
        raise InputError(f"frames[{name!r}] cannot be read: {error}") from error
    return [copied(path, name)]
