"""Storing the records, which are most of a large warehouse and of the time that it takes to write.

Text is several times slower to store than numbers. So `internal.records` holds each column in the
plainest form that loses nothing, and the view `records` gives it back its usual type.
"""

import shutil

import duckdb

from mortalitylab.errors import MortalityLabError
from mortalitylab.warehouse.connections import attach, spill_folder
from mortalitylab.warehouse.folder import Folder
from mortalitylab.warehouse.statements import MOST_LEVELS, Connection, enum_type, identifier

HIDDEN = "__"  # starts the names of columns that are kept for macros, and not shown in `records`
EVERY_COLUMN = "internal.every_column"
_HIDDEN_NAMES = {
    HIDDEN + name for name in ("observed_from", "observed_until", "event_day", "origin_age")
}
_IDS = ("id", "life_id")
_METHODS = {"VARCHAR": "fsst", "DOUBLE": "alp", "ENUM": "uncompressed"}


def store_records(connection: Connection, query: str) -> None:
    """Replace the records with the rows of a query."""
    connection.execute(
        "CREATE SCHEMA IF NOT EXISTS internal; DROP TABLE IF EXISTS internal.records"
    )
    # Only now is the old rows' space free for the new.
    connection.execute("CHECKPOINT")
    rows = connection.sql(query)
    declared, stored = [], []
    shown: list[str] = []
    for name, given in zip(rows.columns, map(str, rows.types), strict=True):
        column = identifier(name)
        is_text = name in _IDS or given.startswith(("VARCHAR", "ENUM"))
        usual = "VARCHAR" if is_text else given
        if shown and not _has_any(connection, query, f"{column} IS NOT NULL"):
            shown.append(f"NULL::{usual} AS {column}")
            continue
        kind = _form_of_text(connection, query, name) if given == "VARCHAR" else given
        # Naming the method spares DuckDB a trial of each.
        method = _METHODS.get(kind.partition("(")[0], "bitpacking")
        declared.append(f"{column} {kind} USING COMPRESSION {method}")
        stored.append(column)
        shown.append(f"{column}::{usual} AS {column}")
    connection.execute(f"CREATE TABLE internal.records ({', '.join(declared)})")
    connection.execute(f"INSERT INTO internal.records SELECT {', '.join(stored)} FROM ({query})")
    public = [
        sql for name, sql in zip(rows.columns, shown, strict=True) if name not in _HIDDEN_NAMES
    ]
    for view, columns in {EVERY_COLUMN: shown, "main.records": public}.items():
        connection.execute(
            f"CREATE OR REPLACE VIEW {view} AS SELECT {', '.join(columns)} FROM internal.records"
        )


def stored_records(connection: Connection, folder: Folder, digest: str) -> str | None:
    """A query for the records, if a folder's warehouse has those whose comment ends in a digest.

    It reads a private copy, so that the warehouse is not held while the run goes on.
    """
    copy = spill_folder(connection) / "stored.duckdb"
    try:
        shutil.copyfile(folder.warehouse, copy)
        attach(connection, copy, "stored")
        found = connection.execute(
            "FROM duckdb_tables() WHERE database_name = 'stored' AND schema_name = 'internal' "
            "AND table_name = 'records' AND suffix(comment, ?)",
            [digest],
        ).fetchall()
        connection.execute(f"FROM stored.{EVERY_COLUMN} LIMIT 0")
    except (OSError, MortalityLabError, duckdb.Error):
        return None
    return f"FROM stored.{EVERY_COLUMN}" if found else None


def _form_of_text(connection: Connection, query: str, name: str) -> str:
    column = identifier(name)
    if name in _IDS:
        changed = f"try_cast({column} AS BIGINT)::VARCHAR IS DISTINCT FROM {column}"
        return "VARCHAR" if _has_any(connection, query, changed) else "BIGINT"
    found = connection.execute(
        f"SELECT DISTINCT {column} FROM ({query}) WHERE {column} IS NOT NULL "
        f"ORDER BY 1 LIMIT {MOST_LEVELS + 1}"
    ).fetchall()
    return enum_type([level for (level,) in found]) or "VARCHAR"


def _has_any(connection: Connection, query: str, condition: str) -> bool:
    return bool(connection.execute(f"SELECT 1 FROM ({query}) WHERE {condition} LIMIT 1").fetchall())
