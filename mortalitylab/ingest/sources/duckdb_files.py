"""A table or query of another DuckDB file, which can reach nothing but that file."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import duckdb
import pyarrow.parquet as pq

from mortalitylab.errors import InputError
from mortalitylab.ingest.parsing.formats import Keys
from mortalitylab.ingest.sources.files import InputFile
from mortalitylab.ingest.sources.parquet import fetched_mark
from mortalitylab.ingest.sources.relations import Opener, Source
from mortalitylab.warehouse.connections import attach, spill_folder, workspace
from mortalitylab.warehouse.statements import Connection, identifier, literal


def is_duckdb(file: InputFile) -> bool:
    """Whether a file is a DuckDB database."""
    return file.start[8:12] == b"DUCK"


def open_table(file: InputFile, opener: Opener) -> Source | None:
    """The chosen rows, copied into a table of the opener's connection."""
    if not is_duckdb(file):
        return None
    connection, table = opener.connection, opener.new_table()
    with _chosen_rows(file, opener.format.query, opener.keys, connection) as rows:
        header = rows.columns
        numbered = ", ".join(f"#{at + 1} AS c{at}" for at in range(len(header)))
        connection.register("incoming_rows", rows.select(numbered).to_arrow_reader())
        try:
            connection.execute(f"CREATE TABLE {table} AS FROM incoming_rows")
        finally:
            connection.unregister("incoming_rows")
    return opener.in_local_time(replace(opener.typed(file, table, header), is_held=True), {})


def write_rows(file: InputFile, query: str | None, target: Path) -> None:
    """Write the chosen rows as Parquet, since the database may hold far more than they."""
    with _chosen_rows(file, query, Keys("")) as rows:
        reader = rows.to_arrow_reader()
        with pq.ParquetWriter(target, reader.schema) as writer:
            for batch in reader:
                writer.write_batch(batch)
            writer.add_key_value_metadata(fetched_mark())


@contextmanager
def _chosen_rows(
    file: InputFile, query: str | None, keys: Keys, limited_as: Connection | None = None
) -> Iterator[duckdb.DuckDBPyRelation]:
    with workspace(None, spill_folder(limited_as) / "source" if limited_as else None) as other:
        if limited_as:
            for name in ("memory_limit", "threads"):
                [(limit,)] = limited_as.execute("SELECT current_setting(?)", [name]).fetchall()
                other.execute(f"SET {name} = {literal(str(limit))}")
        attach(other, file.path, "source")
        other.execute(
            "USE source; SET enable_external_access = false; SET lock_configuration = true"
        )
        try:
            yield other.sql(_statement(other, file, query, keys))
        except (duckdb.Error, OSError) as error:
            raise InputError(f"{file.name} cannot be queried: {error}") from error


def _statement(other: Connection, file: InputFile, query: str | None, keys: Keys) -> str:
    found = other.execute(
        "SELECT table_schema, table_name FROM information_schema.tables "
        "WHERE table_catalog = 'source' ORDER BY ALL"
    ).fetchall()
    tables = {
        f"{schema}.{name}".removeprefix("main."): f"FROM {identifier(schema)}.{identifier(name)}"
        for schema, name in found
    }
    asked = file.part or query
    chosen = [name for name in tables if asked is None or name.casefold() == asked.casefold()]
    if len(chosen) == 1:
        return tables[chosen[0]]
    if file.part or query is None or len(query.split()) == 1:
        first = next(iter(tables), "name")
        remedy = keys.remedy("query", f'"{first}"', "a SELECT", otherwise=f"Add #{first} to it.")
        raise InputError(f"{file.name} has the tables {list(tables)}. {remedy}")
    statements = other.extract_statements(query)
    if [statement.type for statement in statements] != [duckdb.StatementType.SELECT]:
        raise InputError(f"The query of {file.name} must be a table's name or one SELECT.")
    return query
