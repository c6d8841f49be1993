"""Finding the files that a path stands for, and fingerprinting them."""

import codecs
import glob
import hashlib
import itertools
import shutil
import tempfile
import time
import uuid
import weakref
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path, PurePath
from typing import Any
from urllib.parse import unquote

import numpy as np

from mortalitylab.errors import InputError
from mortalitylab.ingest.sources import addresses
from mortalitylab.warehouse.approvals import VersionName, find_approval, version_name
from mortalitylab.warehouse.file_system import sha256
from mortalitylab.warehouse.folder import TABLE_FILE, Folder

CHUNK_BYTES = 1 << 20
BACKSLASH_HINT = (
    "Within double quotes a backslash is an escape. Put a Windows path in single quotes, "
    "as in 'C:\\Users\\me\\census.csv'."
)
_COARSEST_TICK_NS = 3 * 10**9  # of a file system's clock
_LITTER = ("desktop.ini", "thumbs.db", "ehthumbs.db", "icon\r", "_success")


@dataclass(frozen=True)
class InputFile:
    """A file, with the name by which messages and `rejects` know it."""

    path: Path
    name: str
    sha256: str
    lines: int  # not counting blank ones at the end
    is_utf8: bool = True
    part: str | None = None  # the sheet or table that follows # in its path
    is_copy: bool = False  # of what lives elsewhere, and so safe from change while it is read
    stamp: tuple[int, ...] | None = None  # which any later change to the file would alter

    @property
    def start(self) -> bytes:
        """The first bytes, which show what the file holds whatever its name ends in."""
        with self.path.open("rb") as stream:
            return stream.read(32)

    @property
    def hive_folders(self) -> list[str]:
        """The folders in its name, such as `sex=F`, that give each of its rows a value."""
        is_query = self.is_copy and not self.name.startswith("s3://")
        folders = () if is_query else PurePath(self.name).parts[:-1]
        return [folder for folder in folders if "=" in folder[1:]]

    @property
    def hive_values(self) -> dict[str, str]:
        """What those folders say, by column. A missing value is blank."""
        pairs = (map(unquote, folder.split("=", 1)) for folder in self.hive_folders)
        return {name: value.replace("__HIVE_DEFAULT_PARTITION__", "") for name, value in pairs}


class Scratch:
    """A private folder for copies of inputs. It is made when needed, and goes with this object."""

    def __init__(self, path: Path | None = None) -> None:
        self._path = path or Path(tempfile.gettempdir(), f"mortalitylab-{uuid.uuid4().hex}")
        self._numbers = itertools.count()
        shutil.rmtree(self._path, ignore_errors=True)  # as a crash left it
        self.close = weakref.finalize(self, shutil.rmtree, self._path, ignore_errors=True)

    def new_file(self, suffix: str) -> Path:
        """A path that no other copy has."""
        self._path.mkdir(mode=0o700, parents=True, exist_ok=True)
        return self._path / f"{next(self._numbers)}{suffix}"


@dataclass(frozen=True, repr=False)
class Request:
    """An input, as a study or a command names it."""

    path: str  # which may hold a password: a message gives `name`
    query: str | None
    folder: Path  # to which a path is relative
    scratch: Scratch
    frame: Any = None  # that stands in for the path

    @property
    def name(self) -> str:
        """The path, without any secret."""
        return addresses.shown(self.path)

    @property
    def is_url(self) -> bool:
        """Whether the path leads off the file system."""
        return addresses.is_url(self.path)


def find_files(pattern: str, folder: Path, known: Sequence[InputFile] = ()) -> list[InputFile]:
    """The files of a path, folder or glob that is relative to `folder`, in order of name.

    Those that are `known` are not read again unless they may have changed.
    """
    earlier = {file.name: file for file in known}
    if names := _names(pattern, folder):
        return [
            as_now(earlier[name]) if name in earlier else fingerprint(folder / name, name)
            for name in names
        ]
    if Path(pattern).name == TABLE_FILE and (
        crude := Folder((folder / pattern).parent).crude_lapses()
    ):
        return [fingerprint(crude, pattern)]
    if named := version_name(pattern, folder):
        return [_approved_file(named, folder)]
    whole, _, part = pattern.rpartition("#")
    if whole and part and (names := _names(whole, folder)):
        return [replace(fingerprint(folder / name, f"{name}#{part}"), part=part) for name in names]
    hint = "" if pattern.isprintable() else f" {BACKSLASH_HINT}"
    raise InputError(f"No file matches {pattern!r} (looked in {folder.resolve()}).{hint}")


def _approved_file(named: VersionName, folder: Path) -> InputFile:
    """A file of an approved version, by default its table. Its name says which version that is."""
    results, version, name = named
    if (folder / results).is_file():
        raise InputError(f"{results} is a study. Give its folder, as in results/NAME@{version}.")
    approval, name = find_approval(Folder(folder / results), version), name or TABLE_FILE
    if name not in approval.files:
        raise InputError(f"{results}@{version} has no {name}. It has: {', '.join(approval.files)}.")
    path = Folder(folder / results).version(approval.version) / name
    return fingerprint(path, f"{results}@{approval.version}/{name}")


def copied(path: Path, name: str) -> InputFile:
    """A Parquet file that holds rows from elsewhere."""
    return InputFile(path, name, sha256(path), 0, is_copy=True)


def is_data_file(path: PurePath, folder: PurePath | None = None) -> bool:
    """Whether a file that a glob matches, or that is in a `folder`, is to be read.

    Only what systems leave about is skipped: a file skipped for its ending would be rows lost.
    """
    within = path.relative_to(folder).parts if folder else ()
    # Excel keeps a lock file, ~$name, beside a workbook that is open.
    is_litter = path.name.startswith("~$") or path.name.lower() in _LITTER
    return not is_litter and not any(part.startswith((".", "_")) for part in within)


def _names(pattern: str, folder: Path) -> list[str]:
    target = folder / pattern
    if target.is_file():
        return [pattern]
    if target.is_dir():
        paths = (path for path in target.rglob("*") if is_data_file(path, target))
        names = [(Path(pattern) / path.relative_to(target)).as_posix() for path in paths]
    else:
        names = glob.glob(pattern, root_dir=folder, recursive=True)  # noqa: PTH207 (absolute too)
    return sorted(n for n in names if (folder / n).is_file() and is_data_file(Path(n)))


def fingerprint(path: Path, name: str) -> InputFile:
    """Hash a file, and in the same pass count its lines and see whether it is UTF-8."""
    digest, line_ends, trailing = hashlib.sha256(), 0, 0
    decoder, is_utf8 = codecs.getincrementaldecoder("utf-8")(), True
    try:
        stamp = _stamp(path)
        with path.open("rb") as stream:
            while chunk := stream.read(CHUNK_BYTES):
                digest.update(chunk)
                line_ends += int(np.count_nonzero(np.frombuffer(chunk, np.uint8) == ord("\n")))
                content = len(chunk.rstrip(b"\r\n"))
                trailing = chunk.count(b"\n", content) + (0 if content else trailing)
                if is_utf8 and (decoder.getstate()[0] or not chunk.isascii()):
                    is_utf8 = _decodes(decoder, chunk)
        # A DuckDB file's latest changes may still be in its log.
        if _log_of(path).is_file():
            digest.update(_log_of(path).read_bytes())
    except PermissionError as error:
        raise InputError(f"{name} cannot be read: {error.strerror}.") from error
    is_utf8 = is_utf8 and not decoder.getstate()[0]
    return InputFile(path, name, digest.hexdigest(), line_ends - trailing + 1, is_utf8, stamp=stamp)


def as_now(file: InputFile) -> InputFile:
    """A file's fingerprint, taken again unless the file system vouches for it."""
    is_same = file.stamp is not None and file.stamp == _stamp(file.path)
    return file if is_same else fingerprint(file.path, file.name)


def _stamp(path: Path) -> tuple[int, ...] | None:
    status = path.stat()
    times = (status.st_mtime_ns, status.st_ctime_ns)
    # A file that has only just been written could change again within the same tick.
    if time.time_ns() - max(times) < _COARSEST_TICK_NS or _log_of(path).exists():
        return None
    return (status.st_dev, status.st_ino, status.st_size, *times)


def _log_of(path: Path) -> Path:
    return path.with_name(f"{path.name[:250]}.wal")


def _decodes(decoder: codecs.IncrementalDecoder, chunk: bytes) -> bool:
    try:
        decoder.decode(chunk)
    except UnicodeDecodeError:
        return False
    return True
