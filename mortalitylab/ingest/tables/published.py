"""Tables and scales in XTbML: the Society of Actuaries' by `soa:ID`, or a file."""

import re
from collections.abc import Sequence

from mortalitylab.errors import InputError
from mortalitylab.groups import ByColumns
from mortalitylab.ingest.sources.lookup import Sources
from mortalitylab.ingest.tables.checksum import identity_of, is_edited
from mortalitylab.ingest.tables.layouts.choosing import choose
from mortalitylab.ingest.tables.layouts.reference import Reference
from mortalitylab.ingest.tables.origins import note_origin
from mortalitylab.ingest.tables.soa import soa_document, soa_file
from mortalitylab.ingest.tables.xtbml import (
    Published,
    exported_facts,
    interpret,
    is_generational,
    split_groups,
)
from mortalitylab.ingest.tables.xtbml_document import Document, read_document


def is_published(name: str) -> bool:
    """Whether a TABLE is one that `published_document` reads."""
    return name.lower().startswith("soa:") or name.lower().endswith((".xml", ".xtbml"))


def published_document(reference: Reference, sources: Sources) -> tuple[Document, int | None]:
    """A published or exported file as it stands, and the part that is asked for."""
    name = reference.path
    if name.lower().startswith("soa:"):
        sources.find(str(soa_file(name)[0]), name)
        document, part = soa_document(name)
        return document, part if reference.part is None else reference.part
    if name not in sources.kept and not (sources.folder / name).is_file():
        raise InputError(f"No file matches {name!r} (looked in {sources.folder.resolve()}).")
    [file] = sources.find(name)
    document = read_document(file.path, name)
    facts = dict(re.findall(r"(?m)^(\w+): (.*)", document.comments))
    edited = False
    for each in document.parts:
        own = exported_facts(document, each)
        edited |= is_edited(each.cells, each.description, identity_of(own.get("group", {}), own))
    note_origin(name, facts, edited, sources)
    return document, reference.part


def tables_in(
    document: Document, part: int | None, reference: Reference, by: Sequence[str]
) -> ByColumns[Published]:
    """What a document holds: one table or scale, or one for each group or year."""
    groups = split_groups(document)
    if reference.group or is_generational(document):
        options = [(dict(key), own) for key, own in groups.items()]
        found = choose(options, reference.group, by, reference.path)
    else:
        labels = tuple(label for label, _ in next(iter(groups), ()))
        found = ByColumns(labels, {tuple(v for _, v in key): own for key, own in groups.items()})
    return found.mapped(lambda own: interpret(own, part))
