"""Replacing a warehouse: build the next one beside it, then rename it over the old.

Any open connection blocks a writer in place, whereas a rename lets readers carry on.
"""

import os
import shutil
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import filelock

from mortalitylab.errors import WarehouseBusyError
from mortalitylab.warehouse.connections import WAREHOUSE_FILE, attach
from mortalitylab.warehouse.migrations import format_of, migrate
from mortalitylab.warehouse.statements import Connection

WAIT_SECONDS = 20.0
# DuckDB 1.x clients cannot open the default format of DuckDB 2.
STORAGE_VERSION = "v1.2.0"


@contextmanager
def exclusive_draft(folder: Path) -> Iterator[Path]:
    """Keep other runs out of a results folder, and give an empty folder in it to build in."""
    folder.mkdir(parents=True, exist_ok=True)
    lock = filelock.FileLock(folder / ".lock")
    try:
        lock.acquire(timeout=WAIT_SECONDS)
    except filelock.Timeout as error:
        raise WarehouseBusyError(f"Another run is publishing to {folder}.") from error
    draft = folder / ".draft"
    try:
        shutil.rmtree(draft, ignore_errors=True)
        draft.mkdir()
        yield draft
    finally:
        shutil.rmtree(draft, ignore_errors=True)
        lock.release()


@contextmanager
def next_warehouse(connection: Connection, folder: Path, draft: Path) -> Iterator[None]:
    """Put in use a migrated copy of the warehouse, which replaces it if the block succeeds."""
    current, upcoming = folder / WAREHOUSE_FILE, draft / WAREHOUSE_FILE
    with ExitStack() as held:
        version = 0
        if current.exists():
            # Stays attached until the rename, so that nobody writes to it after the copy.
            _attach_when_free(connection, current)
            held.callback(connection.execute, "DETACH current_warehouse")
            version = format_of(connection, "current_warehouse", current)
        attach(connection, upcoming, "next_warehouse", f"STORAGE_VERSION '{STORAGE_VERSION}'")
        try:
            if version:
                connection.execute("COPY FROM DATABASE current_warehouse TO next_warehouse")
            connection.execute("USE next_warehouse")
            migrate(connection, version)
            yield
            connection.execute("CHECKPOINT next_warehouse")
        finally:
            connection.execute("USE memory; DETACH next_warehouse")
        if version:
            shutil.copymode(current, upcoming)
        if os.name == "nt":  # Windows cannot replace an open file
            held.close()
        upcoming.replace(current)


def _attach_when_free(connection: Connection, current: Path) -> None:
    deadline = time.monotonic() + WAIT_SECONDS
    while True:
        try:
            if current.with_name(f"{current.name}.wal").exists():
                # A crashed client's log would be replayed into the new file, doubling its rows.
                attach(connection, current, "crashed", "READ_WRITE")
                connection.execute("CHECKPOINT crashed; DETACH crashed")
            attach(connection, current, "current_warehouse")
        except WarehouseBusyError:
            if time.monotonic() >= deadline:
                raise
            time.sleep(0.25)
        else:
            return
