"""A run's table with its provenance, for pricing."""

import json
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl

from mortalitylab.errors import InputError, ValidationFailedError
from mortalitylab.ingest.tables.checksum import checksum, identity_of, rates_in
from mortalitylab.ingest.tables.origins import CHECKSUM, LIMIT, UNVALIDATED, VERSION
from mortalitylab.outputs.exports import FORMATS, Export
from mortalitylab.outputs.report.graduation.model import describe_override
from mortalitylab.study.history.lookup import spare_results
from mortalitylab.study.history.provenance import read_manifest
from mortalitylab.warehouse.folder import Folder
from mortalitylab.warehouse.history import RunHistory
from mortalitylab.warehouse.reading import query


def export_table(
    folder: Path, run: dict[str, Any], format: str, path: Path, insist: bool, excel: bool = False
) -> None:
    """Write the table of a row of `runs`; if that run failed, only if the user insists."""
    run_id, study = int(run["run_id"]), json.loads(run["study"])
    published = run["status"] == "published"
    if not published and not insist:
        raise ValidationFailedError(
            f"Run {run_id} failed validation:\n{run['failure']}\n"
            "To export its table all the same, marked as unvalidated, add --unvalidated."
        )
    history = RunHistory(partial(query, folder), run_id)
    name = "life_table" if study["study"]["decrement"] == "death" else "lapse_table"
    table = history.public(name).with_columns(run_id=run_id)
    if table.is_empty():
        raise InputError(f"Run {run_id} built no {name.replace('_', ' ')}.")
    checks = query(folder, f"SELECT name, outcome FROM history.checks WHERE run_id = {run_id}")
    provenance = {
        "study_name": run["study_name"],
        "started_at": f"{run['started_at']:%Y-%m-%dT%H:%M:%SZ}",
        "study_start": study["study"]["start"],
        "study_end": study["study"]["end"],
        "graduation_method": study["graduation"]["method"],
        "validated": "yes" if published else UNVALIDATED,
        "check_outcomes": _outcomes(checks),
    }
    if overrides := history.staged("overrides").to_dicts():
        reasons = (f"Override of {describe_override(each)}: {each['reason']}" for each in overrides)
        # One of our reserved names, since a reader takes any other for a grouping column.
        provenance["reason"] = "; ".join(reasons)
    if version := run.get("version"):
        provenance[VERSION] = f"{run['study_name']}@{version}"
    with suppress(FileNotFoundError):
        if years := read_manifest(Folder(folder).run(run_id)).get("improvement_years"):
            provenance[LIMIT] = f"To be improved for {years} years at most"
    spare_results(folder, path)
    labels = history.labels_of(name)
    keys = pl.selectors.by_index([table.columns.index(label) for label in labels])
    table = pl.concat(
        _with_checksum(rows, labels) for rows in (table.partition_by(keys) if labels else [table])
    )
    export = Export(table, labels, run_id, provenance, excel)
    FORMATS[format].write(export, path)


def _with_checksum(rows: pl.DataFrame, labels: Sequence[str]) -> pl.DataFrame:
    first = rows.row(0, named=True)
    identity = identity_of({label: first[label] for label in labels}, first)
    return rows.with_columns(pl.lit(checksum(rates_in(rows), identity)).alias(CHECKSUM))


def _outcomes(checks: pl.DataFrame) -> str:
    """As in `20 pass; 1 warn (signs)`."""
    parts = []
    for outcome in ("pass", "warn", "fail"):
        if names := checks.filter(outcome=outcome)["name"].to_list():
            which = "" if outcome == "pass" else f" ({', '.join(dict.fromkeys(names))})"
            parts.append(f"{len(names)} {outcome}{which}")
    return "; ".join(parts)
