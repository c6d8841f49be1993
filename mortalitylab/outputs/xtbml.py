"""A table as XTbML, in the layout of the Society of Actuaries' files."""

import json
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import polars as pl

from mortalitylab.errors import InputError
from mortalitylab.ingest.tables.checksum import checksum, identity_of
from mortalitylab.ingest.tables.xtbml import FACTS_MARK
from mortalitylab.outputs.drafts import drafting

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def write_xtbml(
    table: pl.DataFrame, provenance: Mapping[str, object], path: Path, *, by: Sequence[str] = ()
) -> None:
    """Write `age`, `q` and any `policy_year`, `age_basis` and `base_year`, whole or not at all.

    Each group of the `by` columns becomes a Table, or a select and an ultimate one, whose
    description names the group. The provenance goes in Comments, and its "study" is the name.
    A table of lapses has no `age`, and each group is its rates and then its anniversary shares.
    """
    is_of_lapses = "anniversary_share" in table.columns and "age" not in table.columns
    for column in ("policy_year" if is_of_lapses else "age", "q", *by):
        if column not in table.columns or table.is_empty():
            raise InputError(f"A table to export needs rows, and the column {column!r}.")
    if not table["q"].is_between(0, 1).fill_null(False).all():
        raise InputError("XTbML cannot hold a rate that is missing or outside 0 to 1.")
    root, name = Element("XTbML"), str(provenance.get("study", path.stem))
    head = _add(root, "ContentClassification")
    _add(head, "TableIdentity", 0)
    _add(head, "ProviderDomain", "")
    _add(head, "ProviderName", "mortalitylab")
    _add(head, "TableReference", name)
    # A study does not say whether its lives are insured, annuitants or a population; 0 is unknown.
    content, code = ("Termination Voluntary", "5") if is_of_lapses else ("Mortality", "0")
    _add(head, "ContentType", content, tc=code)
    _add(head, "TableName", name)
    _add(head, "TableDescription", name)
    _add(head, "Comments", "\n".join(f"{key}: {value}" for key, value in provenance.items()))
    keys = pl.selectors.by_index([table.columns.index(column) for column in by])
    for rows in table.partition_by(keys) if by else [table]:
        _add_group(root, rows, by)
    indent(root)
    # In ASCII, since pymort opens a file in the locale's encoding.
    text = b'<?xml version="1.0" encoding="utf-8"?>\n' + tostring(root, "us-ascii") + b"\n"
    with drafting(path) as draft:
        draft.write_bytes(text)


def _add_group(root: Element, rows: pl.DataFrame, by: Sequence[str]) -> None:
    first = rows.row(0, named=True)
    facts = {key: first.get(key) for key in ("age_basis", "base_year")}
    facts["group"] = group = {name: "" if first[name] is None else str(first[name]) for name in by}
    for kind, cells in (_life_parts if "age" in rows.columns else _lapse_parts)(rows).items():
        if cells.height:
            rates = {row[:-1]: row[-1] for row in cells.rows()}
            own = {"rates": checksum(rates, identity_of(group, facts))}
            description = f"{kind}. {FACTS_MARK}{json.dumps(facts | own)}"
            _add_table(root, cells.sort(cells.columns), description)


def _lapse_parts(rows: pl.DataFrame) -> dict[str, pl.DataFrame]:
    columns = {"Lapse rates": "q", "Anniversary shares": "anniversary_share"}
    return {kind: rows.select(Duration="policy_year", q=name) for kind, name in columns.items()}


def _life_parts(rows: pl.DataFrame) -> dict[str, pl.DataFrame]:
    year = pl.col("policy_year") if "policy_year" in rows.columns else pl.lit(None)
    rows = rows.select(pl.col("age").cast(pl.Int64), "q", Duration=year.cast(pl.Int64))
    if rows["age", "Duration"].is_duplicated().any():
        raise InputError("An age appears twice in a table; name the columns that tell them apart.")
    ultimate = rows.filter(pl.col("Duration").is_null()).select(Age="age", q="q")
    if ultimate.is_empty():
        raise InputError("A table to export needs ultimate rates: rows with no policy_year.")
    select = rows.drop_nulls().select(
        (pl.col("age") - pl.col("Duration") + 1).alias("Age"), "Duration", "q"
    )
    return {"Select, by issue age": select, "Ultimate": ultimate}


def _add_table(root: Element, cells: pl.DataFrame, description: str) -> None:
    table = _add(root, "Table")
    about, values = _add(table, "MetaData"), _add(table, "Values")
    _add(about, "ScalingFactor", 0)
    _add(about, "DataType", "Floating Point", tc="2")
    _add(about, "Nation", "Unknown", tc="0")
    _add(about, "TableDescription", description)
    for axis in cells[:, :-1]:
        scale, code = ("Age", "3") if axis.name == "Age" else ("Ordinal Date", "2")
        definition = _add(about, "AxisDef", id=axis.name)
        _add(definition, "ScaleType", scale, tc=code)
        _add(definition, "AxisName", axis.name)
        _add(definition, "MinScaleValue", axis.min())
        _add(definition, "MaxScaleValue", axis.max())
        _add(definition, "Increment", 1)
    select = cells.width > 2
    for rows in cells.partition_by("Age") if select else [cells]:
        line = _add(_add(values, "Axis", t=str(rows["Age"][0])) if select else values, "Axis")
        for *_, place, q in rows.iter_rows():
            _add(line, "Y", repr(q), t=str(place))


def _add(parent: Element, tag: str, text: object = None, **attributes: str) -> Element:
    child = SubElement(parent, tag, attributes)
    if text is not None:
        child.text = _NOT_XML.sub(lambda match: ascii(match[0])[1:-1], str(text))
    return child
