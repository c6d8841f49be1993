"""Replacing a warehouse: build the next one beside it, then switch it for the old.

Any open connection blocks a writer in place, whereas a switch lets readers carry on.
"""

import shutil
import time
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import duckdb

from mortalitylab.errors import WarehouseBusyError
from mortalitylab.warehouse.connections import attach, reporting_damage, spill_folder
from mortalitylab.warehouse.file_system import empty_folder
from mortalitylab.warehouse.folder import WAREHOUSE_FILE, Folder, log
from mortalitylab.warehouse.migrations import format_of, migrate
from mortalitylab.warehouse.statements import Connection
from mortalitylab.warehouse.switching import switch

# DuckDB 1.x clients cannot open the default format of DuckDB 2.
WRITABLE = "STORAGE_VERSION 'v1.2.0'"
_COPY_BYTES = 1 << 22


@contextmanager
def next_warehouse(
    connection: Connection,
    folder: Folder,
    wait_seconds: float,
    beside: Collection[str] = (),
    *,
    compact: bool = False,
) -> Iterator[Path]:
    """Put in use a migrated copy of the warehouse, which replaces it if the block succeeds.

    The files named in `beside` are replaced with it, by those in the folder given.
    To `compact` is to write the result afresh, which is slow but leaves out all deleted rows.
    """
    staged = empty_folder(folder.draft / "next")
    with reporting_damage(folder.warehouse), ExitStack() as held:
        version = 0
        if folder.warehouse.exists():
            # Stays attached until the switch, so that nobody writes to it after the copy.
            _attach_when_free(connection, folder.warehouse, wait_seconds)
            held.callback(_let_go, connection, "current_warehouse")
            version = format_of(connection, "current_warehouse", folder.warehouse)
        # DuckDB cannot write where a path has a question mark, which it takes to start a query.
        built = (spill_folder(connection) if "?" in str(staged) else staged) / WAREHOUSE_FILE
        working = spill_folder(connection) / "loose.duckdb" if compact else built
        if version:
            # Open until the switch: closing any handle on a file gives up the process's lock on it.
            current = held.enter_context(folder.warehouse.open("rb"))
            with working.open("wb") as copy:
                shutil.copyfileobj(current, copy, _COPY_BYTES)
        attach(connection, working, "next_warehouse", WRITABLE)
        try:
            connection.execute("USE next_warehouse")
            migrate(connection, version)
            folder.match_runs(_run_ids(connection))
            yield staged
            stored = _run_ids(connection)
            # Merging the new records' row groups would write them all a second time.
            connection.execute("SET max_vacuum_tasks = 0")
            connection.execute("CHECKPOINT next_warehouse; RESET max_vacuum_tasks")
            if compact:
                attach(connection, built, "compact", WRITABLE)
                held.callback(_let_go, connection, "compact")
                connection.execute("COPY FROM DATABASE next_warehouse TO compact")
                connection.execute("CHECKPOINT compact; DETACH compact")
            connection.execute("USE memory; DETACH next_warehouse")
        except BaseException:
            _let_go(connection, "next_warehouse")
            raise
        if built.parent != staged:
            shutil.copyfile(built, staged / WAREHOUSE_FILE)
        with suppress(OSError):  # there may be no old one, and many shares have no modes
            shutil.copymode(folder.warehouse, staged / WAREHOUSE_FILE)
        switch(folder, staged, beside, wait_seconds, let_go=held.close)
    folder.match_runs(stored)


def _run_ids(connection: Connection) -> set[int]:
    return {run_id for (run_id,) in connection.sql("SELECT run_id FROM history.runs").fetchall()}


def _let_go(connection: Connection, alias: str) -> None:
    # After a fault any of these can fail too, and would hide the fault.
    for statement in ("ROLLBACK", "USE memory", f"DETACH {alias}"):
        with suppress(duckdb.Error):
            connection.execute(statement)


def _attach_when_free(connection: Connection, current: Path, wait_seconds: float) -> None:
    deadline, waiting = time.monotonic() + wait_seconds, False
    while True:
        try:
            for path in {current, current.resolve()}:
                if path.with_name(f"{path.name}.wal").exists():
                    # A crashed client's log would be replayed into the new file, doubling rows.
                    attach(connection, path, "crashed", "READ_WRITE")
                    connection.execute("CHECKPOINT crashed; DETACH crashed")
            attach(connection, current, "current_warehouse")
        except WarehouseBusyError:
            if time.monotonic() >= deadline:
                raise
            if not waiting:
                log.info("Waiting up to %g s for a writer to close the warehouse", wait_seconds)
            waiting = True
            time.sleep(0.25)
        else:
            return
