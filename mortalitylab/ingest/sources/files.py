"""Finding the files that a path stands for, and fingerprinting them."""

import codecs
import glob
import hashlib
import io
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from mortalitylab.errors import InputError

CHUNK_BYTES = 1 << 20
_COARSEST_TICK_NS = 3 * 10**9  # of a file system's clock


@dataclass(frozen=True)
class InputFile:
    """A file, with the name by which messages and `rejects` know it."""

    path: Path
    name: str
    sha256: str
    lines: int  # not counting blank ones at the end
    is_utf8: bool = True
    part: str | None = None  # the sheet or table that follows # in its path
    parquet: bytes | None = field(default=None, repr=False)  # of a frame that stands in for it
    stamp: tuple[int, ...] | None = None  # which any later change to the file would alter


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
    whole, _, part = pattern.rpartition("#")
    if whole and part and (names := _names(whole, folder)):
        return [replace(fingerprint(folder / name, f"{name}#{part}"), part=part) for name in names]
    raise InputError(f"No file matches {pattern!r} (looked in {folder.resolve()}).")


def frame_as_file(frame: object, name: str, folder: Path) -> InputFile:
    """A Polars or pandas frame that stands in for a path."""
    content = _as_parquet(frame, name)
    return InputFile(folder / name, name, hashlib.sha256(content).hexdigest(), 0, parquet=content)


def _names(pattern: str, folder: Path) -> list[str]:
    target = folder / pattern
    if target.is_file():
        return [pattern]
    if target.is_dir():
        # Every visible file: one skipped for its ending would be rows lost in silence.
        names = [
            str(Path(pattern) / path.relative_to(target))
            for path in target.rglob("*")
            if not any(part.startswith((".", "_")) for part in path.relative_to(target).parts)
        ]
    else:
        names = glob.glob(pattern, root_dir=folder, recursive=True)  # noqa: PTH207 (absolute too)
    # Excel keeps a lock file, ~$name, beside a workbook that is open.
    return sorted(n for n in names if (folder / n).is_file() and not Path(n).name.startswith("~$"))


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


def _as_parquet(frame: Any, name: str) -> bytes:
    pandas, content = sys.modules.get("pandas"), io.BytesIO()
    if pandas and isinstance(frame, pandas.DataFrame):
        if any(level not in (None, *frame.columns) for level in frame.index.names):
            frame = frame.reset_index()
        # A column of mixed objects, such as dates and text, has no type but text.
        mixed = frame.select_dtypes(include="object", exclude="string").columns
        frame = frame.astype(dict.fromkeys(mixed, "string")).rename(columns=str)
    elif not isinstance(frame, pl.DataFrame | pl.LazyFrame):
        raise InputError(f"frames[{name!r}] is a {type(frame).__name__}, not a data frame.")
    try:
        ours = frame if isinstance(frame, pl.DataFrame | pl.LazyFrame) else pl.from_pandas(frame)
        ours.lazy().collect().rechunk().write_parquet(content, compression="snappy")
    except (pl.exceptions.PolarsError, ValueError, TypeError) as error:
        raise InputError(f"frames[{name!r}] cannot be read: {error}") from error
    return content.getvalue()
