"""Opening DuckDB, within the memory, threads and disk that a study allows."""

import errno
import hashlib
import os
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import duckdb
from pydantic import ByteSize, Field

from mortalitylab.errors import InputError, ResourceError, WarehouseBusyError
from mortalitylab.options import Options
from mortalitylab.warehouse.file_system import empty_folder
from mortalitylab.warehouse.folder import Folder
from mortalitylab.warehouse.statements import Connection, literal, run_file

_THREAD_BYTES = 256 << 20  # about what one of DuckDB's threads needs


class Resources(Options):
    """The [resources] section. None of it changes a result."""

    memory: ByteSize | None = Field(default=None, ge=64 << 20)
    threads: int | None = Field(default=None, ge=1)
    spill_folder: str | None = None
    wait_seconds: float = Field(default=30, ge=0)

    def limits(self) -> dict[str, Any]:
        """DuckDB's settings. A process may have two databases open, and Python needs as much."""
        if self.memory is None:
            return {"threads": self.threads} if self.threads else {}
        share = max(self.memory // 3, min(self.memory, _THREAD_BYTES))
        affordable = min(max(share // _THREAD_BYTES, 1), os.cpu_count() or 1)
        return {"memory_limit": f"{int(share)}B", "threads": self.threads or affordable}

    def spill_path(self, study_folder: Path, results: Folder, *, shared: bool = False) -> Path:
        """Where a run spills. It is the same for each run, so the next clears up after a crash.

        The results may be on a synced drive, so they are used only if a cluster has to share it.
        """
        if self.spill_folder is None and shared:
            return results.draft / "spill"
        name = hashlib.sha256(bytes(results.path)).hexdigest()[:16]
        parent = study_folder / (
            tempfile.gettempdir() if self.spill_folder is None else self.spill_folder
        )
        return parent.resolve() / f"mortalitylab-{name}"


@contextmanager
def workspace(
    resources: Resources | None = None, spill: Path | None = None
) -> Iterator[Connection]:
    """A private database that spills to disk when it must, and leaves nothing behind."""
    if spill:
        # The system's folder is open to all its users, and these are people's records.
        is_public = spill.parent == Path(tempfile.gettempdir()).resolve()
        spill = empty_folder(spill, 0o700 if is_public else 0o777)
    else:  # DuckDB makes it if it is needed
        spill = Path(tempfile.gettempdir(), f"mortalitylab-{uuid.uuid4().hex}")
    config: dict[str, Any] = {
        "temp_directory": str(spill),
        "autoinstall_known_extensions": False,
        "python_enable_replacements": False,
    } | (resources.limits() if resources else {})
    try:
        with duckdb.connect(config=config) as connection:
            connection.execute("SET enable_progress_bar = false; SET TimeZone = 'UTC'")
            run_file(connection, "calendar")
            yield connection
    finally:
        shutil.rmtree(spill, ignore_errors=True)


def spill_folder(connection: Connection) -> Path:
    """A workspace's folder for passing files, which goes when the workspace does."""
    [(spill,)] = connection.execute("SELECT current_setting('temp_directory')").fetchall()
    Path(spill).mkdir(0o700, parents=True, exist_ok=True)
    return Path(spill)


@contextmanager
def reporting_faults() -> Iterator[None]:
    """Turn running out of memory or disk into an error for the user."""
    try:
        yield
    except (duckdb.OutOfMemoryException, MemoryError) as error:
        raise ResourceError(
            "The run ran out of memory. Raise resources.memory, or lower resources.threads. "
            f"Your previous results are unaffected. ({str(error).partition(chr(10))[0]})"
        ) from error
    except (
        OSError,
        duckdb.IOException,
        duckdb.FatalException,
        duckdb.TransactionException,
    ) as error:
        if isinstance(error, OSError) and error.errno in _USERS_MISTAKES:
            raise
        raise ResourceError(
            f"A file could not be read or written: {error}\nIf the disk is full, free some space "
            "and run again. Your previous results are unaffected."
        ) from error


# DuckDB has one kind of error for all of these. The last three are from Windows.
_HELD = (
    "Could not set lock",
    "Unique file handle conflict",
    "already open in",
    "used by another process",
    "Sharing violation",
)
_DAMAGED = ("Corrupt database file", "Could not read enough bytes")
_USERS_MISTAKES = (errno.EACCES, errno.ENOENT, errno.EEXIST, errno.ENOTDIR, errno.EISDIR)


def attach(connection: Connection, path: Path, alias: str, options: str = "READ_ONLY") -> None:
    """Attach a warehouse file, telling a held one from a damaged one."""
    try:
        connection.execute(f"ATTACH {literal(str(path))} AS {alias} (TYPE duckdb, {options})")
    except duckdb.Error as error:
        if any(words in str(error) for words in _HELD):
            raise WarehouseBusyError(
                f"{path} is held by another connection. Close it, and open the warehouse "
                f"read-only in future. DuckDB says: {error}"
            ) from error
        if options.startswith("STORAGE"):  # being created
            raise
        if "Permission denied" in str(error) or "newer version" in str(error):
            raise InputError(f"{path} cannot be opened as a warehouse: {error}") from error
        raise _damaged(path, str(error)) from error
    [(used,)] = connection.execute(
        "SELECT used_blocks * block_size FROM pragma_database_size() WHERE database_name = ?",
        [alias],
    ).fetchall()
    if path.stat().st_size < used:
        connection.execute(f"DETACH {alias}")
        raise _damaged(path, "it has been cut short")


@contextmanager
def reporting_damage(path: Path) -> Iterator[None]:
    """Explain damage that shows only when the rows of a warehouse, or of its copy, are read."""
    try:
        yield
    except duckdb.Error as error:
        if any(words in str(error) for words in _DAMAGED):
            raise _damaged(path, str(error)) from error
        raise


def _damaged(path: Path, reason: str) -> InputError:
    return InputError(
        f"{path} is damaged, and cannot be opened ({reason.partition(chr(10))[0]}).\n"
        "Restore it from a backup. Or move it out of the folder and run the study, which starts a "
        f"new history in SQL. Each earlier run keeps its report, table and values in "
        f"{path.with_name('runs')}, and the change guard still compares with the last of them."
    )
