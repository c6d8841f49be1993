"""A table or query of another DuckDB file, which can reach nothing but that file."""

import duckdb

from mortalitylab.errors import InputError
from mortalitylab.ingest.parsing.formats import Keys
from mortalitylab.ingest.sources.files import InputFile
from mortalitylab.warehouse.connections import attach, workspace
from mortalitylab.warehouse.statements import Connection, identifier


def copy_rows(
    connection: Connection, file: InputFile, query: str | None, keys: Keys, table: str
) -> list[str]:
    """Copy the rows into `table`, as columns c0, c1, ..., and return their own names."""
    with workspace() as other:
        attach(other, file.path, "source")
        other.execute(
            "USE source; SET enable_external_access = false; SET lock_configuration = true"
        )
        try:
            rows = other.sql(_statement(other, file, query, keys))
            header = rows.columns
            numbered = ", ".join(f"#{at + 1} AS c{at}" for at in range(len(header)))
            connection.register("incoming_rows", rows.select(numbered).to_arrow_reader())
            connection.execute(f"CREATE TABLE {table} AS FROM incoming_rows")
        except (duckdb.Error, OSError) as error:
            raise InputError(f"{file.name} cannot be queried: {error}") from error
        finally:
            connection.unregister("incoming_rows")
    return header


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
