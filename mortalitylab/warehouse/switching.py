"""Replacing the warehouse and the files beside it, so that they never show two different runs.

A rename replaces one file. So the others are withdrawn first; one rename of the warehouse
publishes the run; and then the new others are put in place. For that moment they are missing. They
are copies of a run's own files, so if it is cut short there, the next run puts them back.
"""

import time
from collections.abc import Callable, Collection
from contextlib import suppress
from pathlib import Path

from mortalitylab.errors import WarehouseBusyError
from mortalitylab.warehouse.file_system import PAUSE_SECONDS, empty_folder, flush, move
from mortalitylab.warehouse.folder import WAREHOUSE_FILE, Folder, log


def switch(
    folder: Folder,
    staged: Path,
    beside: Collection[str],
    wait_seconds: float,
    let_go: Callable[[], None],
) -> None:
    """Put the warehouse in `staged`, and the files named `beside` it, in place of the folder's.

    A name that is not in `staged` is removed. `let_go` closes our own hold on the old warehouse,
    which keeps writers out, and is called only if a file cannot be replaced.
    """
    for path in staged.iterdir():
        flush(path)
    withdrawn, copied = empty_folder(folder.draft / "withdrawn"), _stamp(folder)
    deadline, attempts = time.monotonic() + wait_seconds, 0
    while True:
        try:
            _replace_warehouse(folder, staged, beside, withdrawn)
            break
        except WarehouseBusyError as error:
            if not attempts:
                let_go()
            elif time.monotonic() >= deadline:
                raise
            else:
                if attempts == 1:
                    log.info("Waiting up to %g s: %s", wait_seconds, str(error).split(", or ")[0])
                time.sleep(PAUSE_SECONDS)
            attempts += 1
        if _stamp(folder) != copied:
            raise WarehouseBusyError(f"Another program wrote to {folder.warehouse} during the run.")
    for name in beside:
        if (staged / name).exists():
            move(staged / name, folder.path / name)
    flush(folder.path)


def _replace_warehouse(
    folder: Folder, staged: Path, beside: Collection[str], withdrawn: Path
) -> None:
    """One attempt, which leaves all as it was if it fails."""
    present = [name for name in (*beside, WAREHOUSE_FILE) if (folder.path / name).exists()]
    for name in present:
        # Changes nothing, but fails if the file is held, so that none comes and goes meanwhile.
        move(folder.path / name, folder.path / name, 0)
    try:
        for name in beside:
            if name in present:
                move(folder.path / name, withdrawn / name, 0)
        move(staged / WAREHOUSE_FILE, folder.warehouse, 0)
    except BaseException:
        with suppress(OSError, WarehouseBusyError):
            for path in withdrawn.iterdir() if (staged / WAREHOUSE_FILE).exists() else ():
                move(path, folder.path / path.name)
        raise


def _stamp(folder: Folder) -> list[tuple[int, int]]:
    """What a write to the warehouse would change."""
    paths = (folder.warehouse, folder.warehouse.with_name(f"{WAREHOUSE_FILE}.wal"))
    return [(path.stat().st_mtime_ns, path.stat().st_size) for path in paths if path.exists()]
