"""Gathering what the steps made into one finished run."""

import datetime as dt
import json
from collections import defaultdict
from collections.abc import Iterable, Sequence

import polars as pl

from mortalitylab.diagnostics import Diagnostic, Diagnostics, grouped
from mortalitylab.outputs.frames import frame_writer
from mortalitylab.study.config.study import Study
from mortalitylab.study.history.cache import StudyData
from mortalitylab.study.history.pending import FinishedRun
from mortalitylab.study.history.provenance import versions
from mortalitylab.study.steps.preflight import Inputs
from mortalitylab.study.steps.result import StepResult
from mortalitylab.study.summary import summarise
from mortalitylab.warehouse.declaration import Labels
from mortalitylab.warehouse.folder import Folder
from mortalitylab.warehouse.storing import RunContents
from mortalitylab.warehouse.tables import declared


def collect(
    study: Study,
    inputs: Inputs,
    data: StudyData,
    results: Sequence[StepResult],
    folder: Folder,
    started_at: dt.datetime,
) -> FinishedRun:
    """The run, ready to publish. It has failed if any step has a diagnostic that is an error."""
    labels = Labels(study.study.by, study.study.factors)
    diagnostics, frames = diagnostics_of(results), tables_of(results, labels)
    for result in results:
        for name, rows in result.files.items():
            frame_writer(folder.run_draft / name)(rows)
    read = data.exposure.facts
    counts, failures = read.counts, grouped(diagnostics, "error")
    facts = {
        "started_at": started_at.replace(tzinfo=None),
        "status": "failed" if failures else "published",
        "study_name": study.name,
        "study": study.model_dump_json(),
        "input_hashes": json.dumps(read.input_hashes | inputs.sources.hashes),
        "versions": json.dumps(versions()),
        "rows_read": counts.read,
        "rows_kept": counts.kept,
        "rows_rejected": counts.rejected,
        "rows_outside": counts.outside,
        "warnings": json.dumps(grouped(diagnostics)),
        "failure": "\n".join(failures) or None,
        "accepted_change": any(each.code == "change_accepted" for each in diagnostics),
    }
    public = {name: declared(name).public(rows, labels) for name, rows in frames.items()}
    return FinishedRun(
        RunContents(facts, frames, data.records_query, labels, data.records_digest),
        folder.run_draft,
        summarise(study, read, public, results, folder.path),
    )


def diagnostics_of(results: Iterable[StepResult]) -> Diagnostics:
    """Every step's, in order."""
    return Diagnostics(each for result in results for each in result.diagnostics)


def tables_of(results: Sequence[StepResult], labels: Labels) -> dict[str, pl.DataFrame]:
    """Every step's rows, staged, by result table. An undeclared table or column is a fault."""
    parts: dict[str, list[pl.DataFrame]] = defaultdict(list)
    for result in results:
        for table, rows in result.tables.items():
            parts[table] += [declared(table).staged(each, labels) for each in rows]
    if rows := [_as_row(each) for each in diagnostics_of(results)]:
        parts["diagnostics"] = rows
    return {name: pl.concat(each, how="diagonal_relaxed") for name, each in parts.items() if each}


def _as_row(found: Diagnostic) -> pl.DataFrame:
    row = {
        "code": found.code,
        "severity": found.severity,
        "group_name": found.group or None,
        "message": found.message,
        "personal_fields": ", ".join(found.personal) or None,
        "shareable_message": found.shareable,
    }
    return pl.DataFrame([row], dict.fromkeys(row, pl.String))
