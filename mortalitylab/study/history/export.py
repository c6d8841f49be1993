"""A run's table with its provenance, for pricing."""

import json
from functools import partial
from pathlib import Path
from typing import Any, Literal

import polars as pl

from mortalitylab.errors import InputError, ValidationFailedError
from mortalitylab.ingest.tables.published import UNVALIDATED
from mortalitylab.outputs.drafts import drafting
from mortalitylab.outputs.frames import csv_text
from mortalitylab.outputs.workbook import write_workbook
from mortalitylab.outputs.xtbml import write_xtbml
from mortalitylab.study.history.lookup import spare_results
from mortalitylab.warehouse.history import RunHistory
from mortalitylab.warehouse.reading import query

Format = Literal["csv", "parquet", "xlsx", "xtbml"]


def export_table(
    folder: Path, run: dict[str, Any], format: Format, path: Path, insist: bool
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
    by = history.labels_of("life_table")
    table = history.public("life_table").with_columns(run_id=run_id)
    if table.is_empty():
        raise InputError(f"Run {run_id} built no life table.")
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
    spare_results(folder, path)
    if format in ("csv", "parquet"):
        rows = table.with_columns(pl.lit(v, pl.String).alias(k) for k, v in provenance.items())
        with drafting(path) as draft:
            if format == "csv":
                draft.write_text(csv_text(rows), "utf-8", newline="")
            else:
                rows.write_parquet(draft)
        return
    facts = {"study": provenance.pop("study_name"), "run_id": run_id, **provenance}
    if format == "xlsx":
        write_workbook(table.with_columns(validated=pl.lit(facts["validated"])), facts, path)
    else:
        write_xtbml(table, facts, path, by=by)


def _outcomes(checks: pl.DataFrame) -> str:
    """As in `20 pass; 1 warn (signs)`."""
    parts = []
    for outcome in ("pass", "warn", "fail"):
        if names := checks.filter(outcome=outcome)["name"].to_list():
            which = "" if outcome == "pass" else f" ({', '.join(dict.fromkeys(names))})"
            parts.append(f"{len(names)} {outcome}{which}")
    return "; ".join(parts)
