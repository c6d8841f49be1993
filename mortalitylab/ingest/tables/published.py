"""Tables and scales in XTbML: the Society of Actuaries' by `soa:ID`, or a file."""

from mortalitylab.diagnostics import Diagnostics
from mortalitylab.errors import InputError
from mortalitylab.groups import ByColumns
from mortalitylab.ingest.sources.lookup import Sources
from mortalitylab.ingest.tables.soa import read_soa, soa_file
from mortalitylab.ingest.tables.xtbml import Published, interpret, split_groups
from mortalitylab.ingest.tables.xtbml_document import read_document

# What an export says of a table that the user insisted on.
UNVALIDATED = "NO: this table failed validation"


def warn_if_unvalidated(name: str, provenance: str, diagnostics: Diagnostics) -> None:
    """Warn if a file says that its table failed the gate."""
    if UNVALIDATED in provenance:
        message = f"{name} holds a table that failed validation."
        diagnostics.warn("table_unvalidated", message)


def is_published(name: str) -> bool:
    """Whether a TABLE is one that `read_published` reads."""
    return name.lower().startswith("soa:") or name.lower().endswith((".xml", ".xtbml"))


def read_published(name: str, sources: Sources) -> ByColumns[Published]:
    """What a published file holds, or each group's table in an exported one."""
    if name.lower().startswith("soa:"):
        sources.find(str(soa_file(name)[0]), name)
        return ByColumns((), {(): read_soa(name)})
    if not (sources.folder / name).is_file():
        raise InputError(f"No file matches {name!r} (looked in {sources.folder.resolve()}).")
    [file] = sources.find(name)
    document = read_document(file.path, name)
    warn_if_unvalidated(name, document.comments, sources.diagnostics)
    groups = split_groups(document)
    by = tuple(label for label, _ in next(iter(groups), ()))
    tables = {tuple(value for _, value in key): interpret(own) for key, own in groups.items()}
    return ByColumns(by, tables)
