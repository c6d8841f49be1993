"""Tables and scales in XTbML: the Society of Actuaries' by `soa:ID`, or a file."""

import warnings
from pathlib import Path

from mortalitylab.errors import InputError, MortalityLabWarning
from mortalitylab.groups import ByColumns
from mortalitylab.ingest.sources.files import fingerprint
from mortalitylab.ingest.tables.soa import read_soa, soa_file
from mortalitylab.ingest.tables.xtbml import Published, interpret, split_groups
from mortalitylab.ingest.tables.xtbml_document import read_document

# What an export says of a table that the user insisted on.
UNVALIDATED = "NO: this table failed validation"


def warn_if_unvalidated(name: str, provenance: str) -> None:
    """Warn if a file says that its table failed the gate."""
    if UNVALIDATED in provenance:
        message = f"{name} holds a table that failed validation."
        warnings.warn(message, MortalityLabWarning, stacklevel=4)


def is_published(name: str) -> bool:
    """Whether a TABLE is one that `read_published` reads."""
    return name.lower().startswith("soa:") or name.lower().endswith((".xml", ".xtbml"))


def read_published(name: str, folder: Path) -> ByColumns[Published]:
    """What a published file holds, or each group's table in an exported one."""
    if name.lower().startswith("soa:"):
        return ByColumns((), {(): read_soa(name)}, [fingerprint(soa_file(name)[0], name)])
    if not (folder / name).is_file():
        raise InputError(f"No file matches {name!r} (looked in {folder.resolve()}).")
    file = fingerprint(folder / name, name)
    document = read_document(file.path, name)
    warn_if_unvalidated(name, document.comments)
    groups = split_groups(document)
    by = tuple(label for label, _ in next(iter(groups), ()))
    tables = {tuple(value for _, value in key): interpret(own) for key, own in groups.items()}
    return ByColumns(by, tables, [file])
