"""Parquet files: users' own, and those that hold the rows of a frame, a query or a SAS file."""

import json
from collections.abc import Iterable
from dataclasses import replace

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq

from mortalitylab.errors import InputError
from mortalitylab.ingest.sources.files import InputFile
from mortalitylab.ingest.sources.relations import Opener, Source
from mortalitylab.warehouse.statements import parquet_scan

_FETCHED = "mortalitylab.exact_numbers"


def fetched_mark(exact_numbers: Iterable[int] = ()) -> dict[str, str]:
    """The metadata of a file whose rows a sheet or a query has already chosen.

    It lists the columns that are numbers, held as text so that they keep every digit.
    """
    return {_FETCHED: json.dumps(sorted(exact_numbers))}


def open_parquet(file: InputFile, opener: Opener) -> Source | None:
    """The file's rows, with each timestamp in the zone that the file gives it."""
    if not (file.start.startswith(b"PAR1") or file.path.suffix.lower() == ".parquet"):
        return None
    try:
        source = opener.typed(file, parquet_scan(file.path.resolve()))
    except duckdb.IOException:
        raise
    except (duckdb.Error, UnicodeError) as error:
        raise InputError(f"{file.name} is not a readable Parquet file: {error}") from error
    marks, zones = _metadata(file)
    if _FETCHED.encode() not in marks:
        opener.refuse_parts(file)
    exact = json.loads(marks.get(_FETCHED.encode(), "[]"))
    types = ["DECIMAL" if at in exact else type for at, type in enumerate(source.types)]
    return opener.in_local_time(replace(source, types=types), zones)


def _metadata(file: InputFile) -> tuple[dict[bytes, bytes], dict[int, str]]:
    """DuckDB drops a timestamp's zone, which only Arrow's own schema holds."""
    try:
        with file.path.open("rb") as stream:
            read = pq.ParquetFile(stream)
            marks, types = read.metadata.metadata or {}, read.schema_arrow.types
    except (pa.ArrowException, UnicodeError):  # DuckDB reads some files that Arrow does not
        return {}, {}
    return marks, {at: type.tz for at, type in enumerate(types) if getattr(type, "tz", None)}
