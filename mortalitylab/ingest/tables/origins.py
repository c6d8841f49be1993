"""Which run or approved version a table is from, and whether it is still as it was written."""

import json
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import polars as pl

from mortalitylab.ingest.parsing.fields import Field
from mortalitylab.ingest.sources.files import InputFile
from mortalitylab.ingest.sources.lookup import Origin, Sources
from mortalitylab.ingest.tables.checksum import CHECKSUMS_APART, is_edited, rates_in
from mortalitylab.warehouse.approvals import find_approval, version_name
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


def note_rows(path: str, tables: Iterable[pl.DataFrame], sources: Sources) -> None:
    """Note the origin of a file that was read with ORIGIN_FIELDS, from each of its tables' rows."""
    tables = list(tables)
    edited = False
    for place, rows in enumerate(tables):
        text = next(iter(rows[CHECKSUM].drop_nulls()), "")
        # A Prophet file lists every table's checksum once, in the order of the groups.
        listed = text.split(CHECKSUMS_APART)
        edited |= is_edited(rates_in(rows), listed[place] if len(listed) == len(tables) else text)
    note_origin(path, tables[0].row(0, named=True), edited, sources)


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
            f"The rates in {path} have been edited since they were written, so they are not the "
            "validated rates that the file names. Export the table again, or adjust it with "
            "`multiple` or an [[override]].",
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
    """Whether the published copy's rates are not the run's own, to six decimals."""
    if own.read_bytes() == published.read_bytes():
        return False
    with suppress(pl.exceptions.PolarsError):
        first, second = (
            pl.read_csv(each.read_bytes(), infer_schema=False)["q"].cast(pl.Float64)
            for each in (own, published)
        )
        return len(first) != len(second) or bool(((first - second).abs() > 1e-6).any())
    return True


def _number(text: str | None) -> int | None:
    found = re.search(r"\d{1,9}", text or "")
    return int(found[0]) if found else None
