"""Bringing a warehouse up to this release's format."""

from importlib import resources
from pathlib import Path

import duckdb

from mortalitylab.errors import InputError
from mortalitylab.warehouse.statements import Connection

_FILES = resources.files("mortalitylab.sql").joinpath("migrations").iterdir()
MIGRATIONS = sorted((file for file in _FILES if file.name.endswith(".sql")), key=str)


def format_of(connection: Connection, alias: str, path: Path) -> int:
    """The format of an attached warehouse, which must be one that this release knows."""
    try:
        [(version,)] = connection.execute(f"FROM {alias}.history.format").fetchall()
    except duckdb.CatalogException as error:
        raise InputError(
            f"{path} is not a mortalitylab warehouse. Move it, or choose another folder."
        ) from error
    if version > len(MIGRATIONS):
        raise InputError(
            f"{path} has format {version}, from a newer mortalitylab; this one writes format "
            f"{len(MIGRATIONS)}. Upgrade mortalitylab. The warehouse is untouched."
        )
    return int(version)


def migrate(connection: Connection, version: int) -> None:
    """Run the migrations after `version` on the database in use."""
    for migration in MIGRATIONS[version:]:
        connection.execute(migration.read_text("utf-8"))
    connection.execute("UPDATE history.format SET format_version = ?", [len(MIGRATIONS)])
