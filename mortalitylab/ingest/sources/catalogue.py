"""Every kind of source. To add one, write its module and give it a line here.

A source is fingerprinted by `find`, which gives hashed files on this machine, and read by `open`,
which gives a DuckDB relation. What lives elsewhere is first copied to a file, so that the rows
that are read, hashed and kept with a run are the very same.
"""

from collections.abc import Callable
from dataclasses import dataclass

from mortalitylab.ingest.sources import (
    buckets,
    databases,
    duckdb_files,
    frames,
    parquet,
    prophet,
    sas,
    workbooks,
)
from mortalitylab.ingest.sources.files import InputFile, Request, find_files
from mortalitylab.ingest.sources.relations import Open, open_text


@dataclass(frozen=True)
class SourceKind:
    """A place that rows come from, a form that they take, or both.

    Each function gives None for what is not of its kind, and the first that gives more is used.
    """

    find: Callable[[Request], list[InputFile] | None] = lambda request: None
    open: Open = lambda file, opener: None


SOURCE_KINDS = (
    SourceKind(find=frames.find),
    SourceKind(find=buckets.find),
    SourceKind(find=databases.find),
    SourceKind(open=workbooks.open_workbook),
    SourceKind(open=duckdb_files.open_table),
    SourceKind(open=sas.open_sas),
    SourceKind(open=parquet.open_parquet),
    SourceKind(open=prophet.open_prophet),
    # Any other path is a file's, and any other file is text.
    SourceKind(find=lambda request: find_files(request.path, request.folder), open=open_text),
)


def find(request: Request) -> list[InputFile]:
    """The fingerprinted files of whatever a path names."""
    return next(files for kind in SOURCE_KINDS if (files := kind.find(request)))
