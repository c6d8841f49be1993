"""The Society of Actuaries' published tables, from the files that pymort installs."""

import html
import re
from importlib.util import find_spec
from pathlib import Path

import polars as pl

from mortalitylab.errors import InputError
from mortalitylab.ingest.tables.xtbml import Published, interpret
from mortalitylab.ingest.tables.xtbml_document import Document, read_document

_HEAD_BYTES = 16_384  # enough to reach every file's name


def read_soa(table: int | str) -> Published:
    """Read one of the tables that the Society of Actuaries publishes at mort.soa.org.

    Parameters
    ----------
    table : int or str
        The table's number, as ``3252`` or ``"soa:3252"``. ``"soa:3123:2"`` is the second of the
        separate tables in one file. `search_soa` finds the number.

    Returns
    -------
    LifeTable, SelectTable or ImprovementScale
        The rates as published. A table of lapses has its first policy year at age 0.
    """
    return interpret(*soa_document(table))


def soa_document(table: int | str) -> tuple[Document, int | None]:
    """The file as it stands, and the part asked for."""
    path, part = soa_file(table)
    return read_document(path, f"soa:{path.stem[1:]}"), part


def soa_file(table: int | str) -> tuple[Path, int | None]:
    """Where a table's file is, and the part asked for."""
    found = re.fullmatch(r"(?:soa:)?([0-9]{1,9})(?::([0-9]{1,3}))?", str(table).strip().lower())
    if not found or not (path := _folder() / f"t{int(found[1])}.xml").is_file():
        raise InputError(
            f"There is no published table {table}. Search with `mortalitylab tables WORDS`, and "
            "name one as in soa:3252."
        )
    return path, int(found[2]) if found[2] else None


def search_soa(words: str = "") -> pl.DataFrame:
    """Search the names of the tables that the Society of Actuaries publishes.

    Parameters
    ----------
    words : str
        Each must begin a word of the name, in any case and order. With none, every table is listed.

    Returns
    -------
    polars.DataFrame
        A row for each table: `table`, such as "soa:2585", which `read_table` takes; its `name`; and
        its `content`, such as "Annuitant Mortality".

    Examples
    --------
    >>> from mortalitylab.experience import search_soa
    >>> search_soa("am92")["table"].to_list()
    ['soa:2360', 'soa:2513']
    """
    wanted = [
        re.compile(rf"(?<![^\W\d_]){word}" if word.isalpha() else word) for word in _words(words)
    ]
    rows = []
    for path in sorted(_folder().glob("t*.xml"), key=lambda path: int(path.stem[1:])):
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES).decode(errors="ignore")
        name, content = (_tag(head, tag) for tag in ("TableName", "ContentType"))
        # Some series give every file one name, and tell them apart in the description.
        short = re.findall(r"\(([A-Z]{2,4}\d\d)\)", _tag(head, "TableDescription"))
        name += "".join(f" ({code})" for code in short[:1] if code not in name)
        if all(word.search(name.casefold()) for word in wanted):
            rows.append((f"soa:{path.stem[1:]}", name, content))
    return pl.DataFrame(rows, {"table": str, "name": str, "content": str}, orient="row")


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", text.casefold())


def _tag(head: str, tag: str) -> str:
    """Parsing all the files would take a hundred times as long."""
    found = re.search(f"<{tag}[^>]*>([^<]*)", head)
    return " ".join(html.unescape(found[1]).split()) if found else ""


def _folder() -> Path:
    """Found without importing pymort, which would load pandas."""
    package = find_spec("pymort")
    if package is None or package.origin is None:
        raise InputError("The published tables need the pymort package: pip install pymort.")
    return Path(package.origin).with_name("table_xml")
