"""A table or query of a database, by URL: PostgreSQL through ADBC, any other through SQLAlchemy.

The rows are streamed to a Parquet file, in a transaction that only reads.
"""

import hashlib
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing, suppress
from decimal import Decimal
from pathlib import Path
from typing import Any
from urllib.parse import quote

import pyarrow as pa
import pyarrow.parquet as pq

from mortalitylab.errors import InputError, SourceUnavailableError
from mortalitylab.ingest import limits
from mortalitylab.ingest.parsing.fields import listing
from mortalitylab.ingest.sources.addresses import Address, needs_extra, resolved
from mortalitylab.ingest.sources.files import InputFile, Request, copied
from mortalitylab.ingest.sources.parquet import fetched_mark
from mortalitylab.warehouse.statements import identifier

_POSTGRESQL = re.compile(r"postgres(ql)?(\+\w+)?://", re.IGNORECASE)
_BATCH_CELLS = 500_000
_READ_ONLY = {
    "sqlite": "PRAGMA query_only = ON",
    **dict.fromkeys(("mysql", "mariadb", "oracle"), "SET TRANSACTION READ ONLY"),
}
_COMMENT = r"--[^\n]*|/\*.*?\*/"
_QUOTED_OR_COMMENT = re.compile(rf"""'[^']*'|"[^"]*"|{_COMMENT}""", re.DOTALL)
_SELECT = re.compile(r"[\s(]*(select|with|values|table)\b", re.IGNORECASE)
# SQLSTATE classes: connection, rollback, resources, and an operator's intervention.
_PASSING_STATES = ("08", "40", "53", "57")
# libpq gives no SQLSTATE for a failure to connect.
_REFUSED_LOGIN = re.compile("authentication failed|no password|does not exist|pg_hba|invalid ")


def find(request: Request) -> list[InputFile] | None:
    """The rows that the query gives now, as a file."""
    if not request.is_url:
        return None
    address, path = resolved(request.path), request.scratch.new_file(".parquet")
    fetch = _fetch_by_adbc if _POSTGRESQL.match(address.url) else _fetch_by_sqlalchemy
    fetch(address, request, path)
    if not request.query or _is_name(request.query):
        return [copied(path, "#".join(filter(None, (request.name, request.query))))]
    # Two queries of one database need two names, and the SQL itself may single out people.
    digest = hashlib.sha256(request.query.encode()).hexdigest()
    return [copied(path, f"{request.name}#query-{digest[:6]}")]


def _is_name(query: str) -> bool:
    return len(query.split()) == 1 and not _SELECT.match(query)


def _statement(request: Request, tables: Callable[[], Mapping[str, str]]) -> str:
    """One SELECT. `tables` gives the quoted name of each table and view."""
    query = request.query
    if not query or _is_name(query):
        known = tables()
        alike = [name for name in known if not query or name.casefold() == query.casefold()]
        if len(chosen := [query] if query and query in known else alike) == 1:
            return f"SELECT * FROM {known[chosen[0]]}"
        first = next(iter(known), "name")
        raise InputError(
            f"{request.name} has {f'the tables {listing(known)}' if known else 'no tables'}. "
            f'Beside its path, set query = "{first}" or a SELECT; for a command, add '
            f"--read query={first}."
        )
    bare = _QUOTED_OR_COMMENT.sub(lambda match: " " * len(match[0]), query)
    first, _, rest = bare.partition(";")
    if not _SELECT.match(first) or rest.strip():
        raise InputError(f"The query of {request.name} must be a table's name or one SELECT.")
    return query[: len(first)]


def _fetch_by_adbc(address: Address, request: Request, path: Path) -> None:
    try:
        from adbc_driver_postgresql import dbapi
    except ImportError:
        raise needs_extra(request.name, "databases") from None

    def tables() -> dict[str, str]:
        cursor.execute(
            "SELECT nspname::text, relname::text, pg_table_is_visible(pg_class.oid) FROM pg_class "
            "JOIN pg_namespace ON pg_namespace.oid = relnamespace WHERE relkind IN "
            "('r', 'p', 'v', 'm', 'f') AND nspname !~ '^(pg_|information_schema$)' ORDER BY 1, 2"
        )
        is_qualified = "." in (request.query or "")
        return {
            name if is_visible and not is_qualified else f"{schema}.{name}": (
                f"{identifier(schema)}.{identifier(name)}"
            )
            for schema, name, is_visible in cursor.fetchall()
        }

    is_connected = False
    try:
        url = _POSTGRESQL.sub("postgresql://", address.url, 1)
        with dbapi.connect(url) as connection, connection.cursor() as cursor:
            is_connected = True
            cursor.execute("SET TRANSACTION READ ONLY")
            # Otherwise a large table's rows start from a different place each time.
            cursor.execute("SET synchronize_seqscans = off")
            cursor.execute("SELECT current_setting('TimeZone')")
            [(zone,)] = cursor.fetchall()
            cursor.execute(f"SELECT * FROM (\n{_statement(request, tables)}\n) AS chosen")
            reader = cursor.fetch_record_batch()
            schema = pa.schema(_plain(field, zone) for field in reader.schema)
            numbers = [at for at, field in enumerate(reader.schema) if _is_numeric(field)]
            try:
                _write(path, schema, (_relabelled(batch, schema) for batch in reader), numbers)
            except OSError as error:
                if error.errno:
                    raise
                # A stream's error has no SQLSTATE, so see whether the connection still works.
                reader.close()
                has_gone = True
                with suppress(dbapi.Error):
                    connection.rollback()
                    has_gone = False
                raise _failure(request, address.scrubbed(error), has_gone) from None
    except (dbapi.Error, pa.ArrowException, OSError) as error:
        if isinstance(error, OSError) and error.errno:  # our own disk's
            raise
        said, state = address.scrubbed(error), getattr(error, "sqlstate", None)
        if not is_connected:
            may_pass = not _REFUSED_LOGIN.search(str(error))
        elif state:
            may_pass = state.startswith(_PASSING_STATES)
        else:
            may_pass = isinstance(error, OSError | dbapi.Error)
        raise _failure(request, said, may_pass) from None


def _failure(request: Request, said: str, may_pass: bool) -> Exception:
    if may_pass:
        return SourceUnavailableError(request.name, said)
    return InputError(f"{request.name} cannot be queried: {said}")


def _is_numeric(field: pa.Field) -> bool:
    """Whether a column is PostgreSQL's NUMERIC, which ADBC gives as text."""
    return (field.metadata or {}).get(b"POSTGRESQL:type") == b"numeric"


def _plain(field: pa.Field, zone: str) -> pa.Field:
    """A column as Parquet can hold it, with its times in the zone that the server shows them in."""
    type = getattr(field.type, "storage_type", field.type)
    if pa.types.is_timestamp(type) and type.tz:
        type = pa.timestamp(type.unit, zone)
    return pa.field(field.name, pa.null() if pa.types.is_interval(type) else type)


def _relabelled(batch: pa.RecordBatch, schema: pa.Schema) -> pa.RecordBatch:
    columns = [
        pa.nulls(len(column))
        if type == pa.null()
        else getattr(column, "storage", column).cast(type)
        for column, type in zip(batch.columns, schema.types, strict=True)
    ]
    return pa.RecordBatch.from_arrays(columns, schema=schema)


def _fetch_by_sqlalchemy(address: Address, request: Request, path: Path) -> None:
    try:
        import sqlalchemy
        from sqlalchemy import exc
    except ImportError:
        raise needs_extra(request.name, "databases") from None

    def tables() -> dict[str, str]:
        schema = (request.query or "").rpartition(".")[0] or None
        found, quoted = sqlalchemy.inspect(connection), engine.dialect.identifier_preparer.quote
        names = sorted([*found.get_table_names(schema), *found.get_view_names(schema)])
        paths = [[schema, name] if schema else [name] for name in names]
        return {".".join(parts): ".".join(map(quoted, parts)) for parts in paths}

    try:
        url = _beside(sqlalchemy.make_url(address.url), request)
        engine = sqlalchemy.create_engine(url, poolclass=sqlalchemy.NullPool)
    except ImportError as error:
        raise InputError(
            f"{request.name} needs its database's driver, {error.name}. Install that with pip."
        ) from None
    except InputError:
        raise
    except (exc.ArgumentError, ValueError):
        raise InputError(
            f"{request.name} is not a URL that can be read: s3://, postgresql://, or one of "
            "SQLAlchemy's whose dialect is installed."
        ) from None
    is_connected = False
    try:
        with engine.connect() as connection:  # which rolls back as it closes
            is_connected = True
            if read_only := _READ_ONLY.get(engine.dialect.name):
                connection.exec_driver_sql(read_only)
            statement = _statement(request, tables)
            connection.execution_options(stream_results=True, no_parameters=True)
            with closing(connection.exec_driver_sql(statement)) as rows:
                schema = pa.schema((name, pa.string()) for name in list(rows.keys()))
                numbers = set(range(len(schema)))
                batches = rows.partitions(max(_BATCH_CELLS // len(schema), 1))
                _write(path, schema, _as_text(batches, schema, numbers), numbers)
    except exc.SQLAlchemyError as error:
        cause = getattr(error, "orig", None) or error
        may_pass = getattr(error, "connection_invalidated", False) or (
            isinstance(error, exc.OperationalError) and not is_connected
        )
        is_locked = getattr(cause, "sqlite_errorname", "").startswith("SQLITE_BUSY")
        raise _failure(request, address.scrubbed(cause), may_pass or is_locked) from None


def _beside(url: Any, request: Request) -> Any:
    """An SQLite file is relative to the study, and is opened read-only, never created."""
    if url.get_backend_name() != "sqlite" or "uri" in url.query:
        return url
    if not (file := request.folder / (url.database or "")).is_file():
        raise InputError(f"No file matches {request.name!r} (looked for {file.resolve()}).")
    name = f"file:{quote(file.resolve().as_posix())}"
    return url.set(database=name).update_query_dict({"mode": "ro", "uri": "true"})


def _as_text(
    batches: Iterable[Any], schema: pa.Schema, numbers: set[int]
) -> Iterator[pa.RecordBatch]:
    """Text holds any driver's values exactly. A column leaves `numbers` once it has any other."""
    for rows in batches:
        columns = []
        for at, values in enumerate(zip(*rows, strict=True)):
            if not set(map(type, values)) <= {int, float, Decimal, type(None)}:
                numbers.discard(at)
            columns.append([None if value is None else _text(value) for value in values])
        yield pa.record_batch(columns, schema=schema)


def _text(value: object) -> str:
    if isinstance(value, Decimal):
        return f"{value:f}"
    return str(value).lower() if isinstance(value, bool) else str(value)


def _write(
    path: Path, schema: pa.Schema, batches: Iterable[pa.RecordBatch], numbers: Iterable[int]
) -> None:
    """Parquet cannot hold two columns of one name, and a reader would take the first in silence."""
    limits.within(limits.COLUMNS, len(schema), "The query", "columns")
    names = [name.casefold() for name in schema.names]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"The query gives two columns named {repeated[0]!r}. Rename one with AS.")
    texts = [field.name for field in schema if field.type == pa.string()]  # others gain nothing
    with pq.ParquetWriter(path, schema, use_dictionary=texts, write_statistics=False) as writer:
        for batch in batches:
            writer.write_batch(batch)
        writer.add_key_value_metadata(fetched_mark(numbers))
