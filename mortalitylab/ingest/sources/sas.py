"""SAS data sets and transport files, whose dates count days or seconds from 1960."""

import datetime as dt
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import polars as pl
import pyarrow.parquet as pq

from mortalitylab.errors import InputError
from mortalitylab.ingest.sources.addresses import needs_extra
from mortalitylab.ingest.sources.files import InputFile
from mortalitylab.ingest.sources.relations import Opener, Source
from mortalitylab.warehouse.statements import parquet_scan

_DATA_SET = bytes(12) + bytes.fromhex("c2ea8160b31411cfbd92080009c7318c181f1011")
_TRANSPORT = b"HEADER RECORD*******LIB"
_TRANSPORT_RECORD = 80
_ORIGIN = dt.date(1960, 1, 1)
_BATCH_CELLS = 4_000_000
_SECONDS = re.compile(
    r"(NL)?DAT(ETIME|EAMPM|M[A-Z]*)|[EB]8601D[NTXZ]|IS8601D[NTZ]|MDYAMPM|DT[A-Z]+"
)
_DAYS = re.compile(
    r"(DDMMYY|MMDDYY|YYMMDD|YYMM|MMYY|YYQR?)[BCDNPS]?|(NL)?DATE|NLDATE[A-Z]+|([EB]|IS)8601DA|MONYY"
    r"|YYMON|(WEEK|WORD)DAT[EX]|JULIAN|EURDF(DD|DE|MY|WDX|WKX)"
)


def open_sas(file: InputFile, opener: Opener) -> Source | None:
    """A column with a date's format is a date. One with none may still be read as a day count."""
    is_transport = file.start.startswith(_TRANSPORT)
    if not (is_transport or file.start.startswith(_DATA_SET)):
        return None
    opener.refuse_parts(file)
    try:
        import pyreadstat
    except ImportError:
        raise needs_extra(file.name, "sas") from None
    if is_transport and file.path.stat().st_size % _TRANSPORT_RECORD:
        raise InputError(f"{file.name} is not a whole SAS transport file: it has been cut short.")
    read, copy = (
        pyreadstat.read_xport if is_transport else pyreadstat.read_sas7bdat,
        opener.new_path(),
    )
    try:
        _convert(read, file.path, opener.format.encoding, copy)
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError) as error:
        remedy = opener.keys.remedy("encoding", '"cp1252"', "another", otherwise="Export it again.")
        raise InputError(
            f"{file.name} is not a readable SAS file: {error}. "
            f"If only its text is at fault: {remedy}"
        ) from error
    return replace(opener.typed(replace(file, path=copy), parquet_scan(copy)), day_origin=_ORIGIN)


def _convert(read: Any, path: Path, encoding: str | None, copy: Path) -> None:
    options = {"encoding": encoding, "disable_datetime_conversion": True, "output_format": "dict"}
    _, facts = read(str(path), metadataonly=True, **options)
    kinds, formats = facts.readstat_variable_types, facts.original_variable_types
    schema = {name: pl.String if kinds[name] == "string" else pl.Float64 for name in kinds}
    dates = [
        _dates(name, units_a_day)
        for name in schema
        for pattern, units_a_day in ((_DAYS, 1), (_SECONDS, 86_400))
        if pattern.fullmatch((formats[name] or "").upper().rstrip("0123456789."))
    ]
    size, done = max(_BATCH_CELLS // max(len(schema), 1), 1), 0
    with pq.ParquetWriter(
        copy, pl.DataFrame(schema=schema).with_columns(dates).to_arrow().schema
    ) as writer:
        while True:
            columns, _ = read(str(path), row_offset=done, row_limit=size, **options)
            rows = pl.DataFrame(columns, schema=schema, strict=False).fill_nan(None)
            writer.write_table(rows.with_columns(dates).to_arrow())
            done += rows.height
            if rows.height < size or done == facts.number_rows:
                return


def _dates(name: str, units_a_day: int) -> pl.Expr:
    # A count too large for a date becomes one that is rejected, and never a blank.
    days = (pl.col(name) / units_a_day).floor().clip(-5e6, 5e6).cast(pl.Int32)
    return (days + (_ORIGIN - dt.date(1970, 1, 1)).days).cast(pl.Date)
