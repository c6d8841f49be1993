"""Approved versions: the register of them, and finding the one that `RESULTS@NAME` means.

The register is a file, so that no client of the warehouse can keep a version from being read.
The table `approvals` is a copy of it.
"""

import datetime as dt
import hashlib
import json
import os
import re
from pathlib import Path
from typing import NamedTuple, Self

from pydantic import BaseModel, TypeAdapter

from mortalitylab.errors import InputError
from mortalitylab.warehouse.file_system import sha256
from mortalitylab.warehouse.folder import Folder

LATEST = "approved"  # as a name, stands for the version that was approved last

_NAMED = re.compile(r"(?P<results>.+)@(?P<version>[^@/\\#]+)(?:[/\\](?P<file>[^/\\]+))?")
_REMEDY = "Restore it from a backup, or approve a run under a new name."


class Approval(BaseModel, frozen=True):
    """One entry of the register."""

    version: str
    run_id: int
    approved_by: str
    approved_at: dt.datetime  # in UTC
    note: str | None
    new_from_year: int | None = None  # that of the day after the study's last
    improvement_years: int | None = None  # the most that a regulator's rule allows
    files: dict[str, str] = {}  # the SHA-256 of each
    digest: str = ""

    def sealed(self) -> Self:
        """With the digest of all the rest. Defaults are left out, so that fields can be added."""
        rest = self.model_dump(mode="json", exclude={"digest"}, exclude_defaults=True)
        digest = hashlib.sha256(json.dumps(rest, sort_keys=True).encode()).hexdigest()
        return self.model_copy(update={"digest": digest})


REGISTER = TypeAdapter(list[Approval])


class VersionName(NamedTuple):
    """`RESULTS@NAME`, or `RESULTS@NAME/FILE` for one of the version's files."""

    results: str
    version: str
    file: str | None


def version_name(path: str, folder: Path = Path()) -> VersionName | None:
    """A path's parts, if it names a version of some results. A path that exists names none."""
    found = _NAMED.fullmatch(path)
    if not found or os.path.exists(folder / path):  # noqa: PTH110 (it may be too long)
        return None
    results = folder / found["results"]
    is_study = results.suffix.lower() == ".toml"
    marks = (results,) if is_study else (Folder(results).register, Folder(results).warehouse)
    return VersionName(*found.groups()) if any(map(os.path.isfile, marks)) else None


def read_register(folder: Folder) -> list[Approval]:
    """Every approval, oldest first."""
    try:
        return REGISTER.validate_json(folder.register.read_bytes())
    except FileNotFoundError:
        return []
    except ValueError as error:
        raise InputError(
            f"{folder.register} has been altered or damaged. Restore it from a backup."
        ) from error


def find_approval(folder: Folder, version: str) -> Approval:
    """The approval of a version, whose files must be as they were when it was approved."""
    register = read_register(folder)
    if not register:
        raise InputError(
            f"{folder.path} has no approved version. Approve one with: "
            "mortalitylab approve RESULTS --as NAME --by WHO"
        )
    approval = ({each.version: each for each in register} | {LATEST: register[-1]}).get(version)
    if approval is None:
        raise InputError(
            f"{folder.path} has no approved version {version!r}. "
            f"The versions are: {', '.join(each.version for each in register)}."
        )
    refused = f"The approved version {approval.version!r} is refused"
    if approval != approval.sealed():
        raise InputError(f"{refused}: its entry in {folder.register} has been altered. {_REMEDY}")
    for name, digest in approval.files.items():
        path = folder.version(approval.version) / name
        if not path.is_file() or sha256(path) != digest:
            fault = (
                "has been altered, and does not match its digest"
                if path.is_file()
                else "is missing"
            )
            raise InputError(f"{refused}: {path} {fault}. {_REMEDY}")
    return approval
