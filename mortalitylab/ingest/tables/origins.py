"""Which run or approved version a table is from, and whether it is still as it was written."""

import json
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import polars as pl

from mortalitylab.groups import GroupKey
from mortalitylab.ingest.parsing.fields import Field
from mortalitylab.ingest.sources.files import InputFile
from mortalitylab.ingest.sources.lookup import Origin, Sources
from mortalitylab.ingest.tables.checksum import YEAR_ROUNDING, identity_of, is_edited, rates_in
from mortalitylab.warehouse.approvals import find_approval, version_name
from mortalitylab.warehouse.columns import RESERVED_NAMES
from mortalitylab.warehouse.folder import IMPROVEMENT_FILE, MANIFEST_FILE, TABLE_FILE, Folder

# What an export says of a table that the user insisted on.
UNVALIDATED = "NO: this table failed validation"

# An export's columns have reserved names, since a reader takes any other for a grouping column.
VERSION, LIMIT, CHECKSUM = "basis", "assumption", "detail"
ORIGIN_FIELDS = [Field(name, "text") for name in ("run_id", "validated", VERSION, LIMIT, CHECKSUM)]


def table_path(path: str, sources: Sources) -> str:
    """Where a name's table is, which for a results folder is the file in it."""
    inside = str(Path(path, TABLE_FILE))
    is_results = inside in sources.kept or (sources.folder / path).is_dir()
    return inside if is_results and path not in sources.frames else path


def note_rows(
    path: str,
    labels: Sequence[str],
    tables: Sequence[tuple[GroupKey, pl.DataFrame]],
    sources: Sources,
) -> None:
    """Note the origin of a file that was read with ORIGIN_FIELDS, from each group's rows."""
    edited = False
    for key, rows in tables:
        identity = identity_of(dict(zip(labels, key, strict=True)), rows.row(0, named=True))
        edited |= is_edited(rates_in(rows), next(iter(rows[CHECKSUM].drop_nulls()), ""), identity)
    note_origin(path, tables[0][1].row(0, named=True), edited, sources)


def note_origin(path: str, facts: Mapping[str, str | None], edited: bool, sources: Sources) -> None:
    """Remember where a file came from, by the provenance that it states, and warn of any doubt."""
    if UNVALIDATED in (facts.get("validated") or ""):
        sources.diagnostics.warn(
            "table_unvalidated", f"{path} holds a table that failed validation."
        )
    run_id = _number(facts.get("run_id"))
    if path in sources.origins or (run_id is None and not edited):
        origin = sources.origins.get(path)
    else:
        file = sources.find(path)[0]
        origin = Origin(path, run_id, facts.get(VERSION), _number(facts.get(LIMIT)), edited=edited)
        origin = sources.origins[path] = _in_results(origin, file, sources.folder)
    if origin and origin.edited:
        sources.diagnostics.warn(
            "table_edited",
            f"The rates, groups, age basis or base year in {path} have been edited, so the file no "
            "longer holds the validated table that it names. Export the table again, or adjust it "
            "with `multiple` or an [[override]].",
        )


def _in_results(origin: Origin, file: InputFile, folder: Path) -> Origin:
    """With what a results folder knows of a table that is in it."""
    if named := version_name(file.name, folder):
        approval = find_approval(results := Folder(folder / named.results), named.version)
        with suppress(OSError, ValueError):
            origin = origin._replace(
                formulas=_manifest(results.run(approval.run_id)).get("formulas")
            )
        name = f"{named.results}@{approval.version}"
        has_scale = IMPROVEMENT_FILE in approval.files
        return origin._replace(
            name=name,
            improvement=f"{name}/{IMPROVEMENT_FILE}" if has_scale else None,
            version=approval.version,
            improvement_years=approval.improvement_years,
            new_from_year=approval.new_from_year,
        )
    if origin.run_id is None or Path(origin.name).name != TABLE_FILE:
        return origin
    for run in (Folder(file.path.parent).run(origin.run_id), file.path.parent):
        with suppress(OSError, ValueError):
            facts = {key: _manifest(run).get(key) for key in ("improvement_years", "formulas")}
            origin = origin._replace(name=str(Path(origin.name).parent), **facts)
            return origin._replace(edited=_differ(run / file.path.name, file.path))
    return origin


def _manifest(run: Path) -> Any:
    return json.loads((run / MANIFEST_FILE).read_text("utf-8"))


def _differ(own: Path, published: Path) -> bool:
    """Whether the published copy is not the run's own table, with its rates to six decimals."""
    if own.read_bytes() == published.read_bytes():
        return False
    with suppress(pl.exceptions.PolarsError):
        first, second = (
            pl.read_csv(each.read_bytes(), infer_schema=False) for each in (own, published)
        )
        if first.height != second.height:
            return True
        labels = {*first.columns} - {*RESERVED_NAMES, "anniversary_share"}
        rates = first["q"].cast(pl.Float64) - second["q"].cast(pl.Float64)
        identities = _identities(first, labels) - _identities(second, labels)
        return bool((rates.abs() > 1e-6).any() or (identities.abs() > YEAR_ROUNDING).any())
    return True


def _identities(rows: pl.DataFrame, labels: set[str]) -> pl.Series:
    """The identity of the table that each row of text belongs to."""
    rows = rows.with_columns(pl.col("^base_year$").cast(pl.Float64))
    return pl.Series(
        identity_of({name: row.get(name) for name in labels}, row) for row in rows.to_dicts()
    )


def _number(text: str | None) -> int | None:
    found = re.search(r"\d{1,9}", text or "")
    return int(found[0]) if found else None
