"""Replacing several files of a folder at one instant.

A rename replaces one file. So for a moment each published name becomes a link through one
pointer; a single rename turns the pointer from the old files to the new; and the names become
plain files again. Wherever this is cut short, the names all show the old files or all the new.
"""

import os
import shutil
from collections.abc import Collection
from pathlib import Path

_SWITCH = ".switch"


def switch(folder: Path, staged: Path, names: Collection[str]) -> None:
    """Make `names` in `folder` what they are in `staged`; one that is not there is removed."""
    work = folder / _SWITCH
    work.mkdir()
    for path in staged.iterdir():
        _flush(path)
    staged.rename(work / "new")
    (work / "old").mkdir()
    try:
        for name in names:
            if (folder / name).exists():
                os.link(folder / name, work / "old" / name)
        (work / "now").symlink_to("old")
    except (OSError, NotImplementedError):
        # A file system without links: one rename for each, which `settle` finishes if need be.
        (work / "names").write_text("\n".join(n for n in names if not (work / "new" / n).exists()))
        (work / "names").rename(work / "removed")
    else:
        for name in names:
            _point(folder / name, Path(_SWITCH, "now", name), work)
        _flush(folder)
        _point(work / "now", Path("new"), work)
        _flush(work)
    settle(folder)


def settle(folder: Path) -> None:
    """Finish a switch, leaving plain files that hold what the names show."""
    work = folder / _SWITCH
    if not work.exists():
        return
    if (work / "removed").exists():
        for name in (work / "removed").read_text().splitlines():
            (folder / name).unlink(missing_ok=True)
        for path in sorted((work / "new").iterdir(), reverse=True):
            path.replace(folder / path.name)
    for path in folder.iterdir():
        if path.is_symlink() and path.readlink().parts[0] == _SWITCH:
            if path.exists():
                (work / "plain").unlink(missing_ok=True)
                os.link(path.resolve(), work / "plain")
                (work / "plain").replace(path)
            else:
                path.unlink()
    _flush(folder)
    (work / "removed").unlink(missing_ok=True)
    shutil.rmtree(work)


def _point(link: Path, target: Path, work: Path) -> None:
    (work / "link").symlink_to(target)
    (work / "link").replace(link)


def _flush(path: Path) -> None:
    if os.name == "posix":
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
