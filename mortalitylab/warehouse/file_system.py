"""Changing files where others hold them open, as Excel, sync clients and virus scanners do.

Nothing here needs links, or the right to change a file's mode, which many shares refuse.
"""

import errno
import hashlib
import itertools
import os
import shutil
import time
from contextlib import suppress
from pathlib import Path

from mortalitylab.errors import WarehouseBusyError

SCANNER_SECONDS = 5.0  # for a program that is only passing over a file to let it go
PAUSE_SECONDS = 0.1

# Windows gives the first for a file that is open, and a share mounted on Linux the others.
_HELD = (errno.EACCES, errno.EPERM, errno.EBUSY, errno.ETXTBSY)
_UNSUPPORTED = (errno.EACCES, errno.EPERM, errno.EINVAL, errno.ENOTSUP, errno.ENOSYS, errno.EBADF)


def move(source: Path, target: Path, wait_seconds: float | None = None) -> None:
    """Rename a file or folder, over any file that is there, trying again while either is held."""
    deadline = time.monotonic() + (SCANNER_SECONDS if wait_seconds is None else wait_seconds)
    while True:
        try:
            source.replace(target)
            return
        except OSError as error:
            if error.errno not in _HELD:
                raise
            if time.monotonic() >= deadline:
                raise WarehouseBusyError(
                    f"{target if target.exists() else source} is open in another program, or may "
                    "not be changed. Close it, and run again."
                ) from error
        time.sleep(PAUSE_SECONDS)


def empty_folder(path: Path, mode: int = 0o777) -> Path:
    """A new folder at `path` or, while a file left there is held, under a numbered name."""
    path.parent.mkdir(parents=True, exist_ok=True)
    for number in itertools.count():
        folder = path.with_name(f"{path.name}-{number}") if number else path
        shutil.rmtree(folder, ignore_errors=True)
        with suppress(FileExistsError):
            folder.mkdir(mode)
            break
    return folder


def copy_folder(source: Path, target: Path) -> None:
    """Copy what a folder's files hold, but not their modes or times."""
    target.mkdir(exist_ok=True)
    for path in source.iterdir():
        (copy_folder if path.is_dir() else shutil.copyfile)(path, target / path.name)


def sha256(file: Path) -> str:
    """The digest of a file's bytes."""
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def flush(path: Path) -> None:
    """Have a file or folder reach the disk, where the file system offers that."""
    try:
        descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        if error.errno not in _UNSUPPORTED:
            raise
