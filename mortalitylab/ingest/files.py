"""Finding the files that a path stands for, and fingerprinting them."""

import glob
import hashlib
from dataclasses import dataclass
from pathlib import Path

from mortalitylab.errors import InputError

_CHUNK_BYTES = 1 << 22


@dataclass(frozen=True)
class InputFile:
    """A file, with the name by which messages and `rejects` know it."""

    path: Path
    name: str
    sha256: str
    lines: int  # not counting blank ones at the end


def find_files(pattern: str, folder: Path) -> list[InputFile]:
    """The files of a path, folder or glob that is relative to `folder`, in order of name."""
    target = folder / pattern
    if target.is_file():
        names = [pattern]
    elif target.is_dir():
        # Every visible file: one skipped for its ending would be rows lost in silence.
        names = [
            str(Path(pattern) / path.relative_to(target))
            for path in target.rglob("*")
            if not any(part.startswith((".", "_")) for part in path.relative_to(target).parts)
        ]
    else:
        names = glob.glob(pattern, root_dir=folder, recursive=True)  # noqa: PTH207 (absolute too)
    files = [
        _fingerprint(folder / name, name) for name in sorted(names) if (folder / name).is_file()
    ]
    if not files:
        raise InputError(f"No file matches {pattern!r} (looked in {folder.resolve()}).")
    return files


def _fingerprint(path: Path, name: str) -> InputFile:
    digest, line_ends, trailing = hashlib.sha256(), 0, 0
    try:
        with path.open("rb") as stream:
            while chunk := stream.read(_CHUNK_BYTES):
                digest.update(chunk)
                line_ends += chunk.count(b"\n")
                content = len(chunk.rstrip(b"\r\n"))
                trailing = chunk.count(b"\n", content) + (0 if content else trailing)
    except PermissionError as error:
        raise InputError(f"{name} cannot be read: {error.strerror}.") from error
    return InputFile(path, name, digest.hexdigest(), line_ends - trailing + 1)
