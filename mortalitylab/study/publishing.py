"""The step that publishes: the warehouse, the run's own files, and the latest table."""

import json
import platform
import shutil
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path

import polars as pl

from mortalitylab.errors import InputError
from mortalitylab.ingest.tables import TABLE_FILE
from mortalitylab.outputs.frames import csv_text
from mortalitylab.study.books import Valued
from mortalitylab.study.estimating import Estimates
from mortalitylab.study.graduating import Verdict
from mortalitylab.study.job import Job, log
from mortalitylab.study.reading import Exposure, Inputs
from mortalitylab.study.results import Results
from mortalitylab.study.summary import summarise
from mortalitylab.warehouse.migrations import FORMAT_VERSION
from mortalitylab.warehouse.publishing import exclusive_draft, next_warehouse
from mortalitylab.warehouse.storing import LATEST_TABLES, RunContents, last_run, store_run

_LIBRARIES = ("mortalitylab", "duckdb", "polars", "numpy", "scipy")


def publish(
    job: Job,
    inputs: Inputs,
    exposure: Exposure,
    estimates: Estimates,
    verdict: Verdict,
    values: Mapping[str, Valued],
) -> Results:
    """Store the run. It becomes the latest only if no table failed."""
    log.info("Storing the run" if verdict.failures else "Publishing")
    scope, connection = job.study.study, job.connection
    parts = {
        "rejects": [inputs.records.rejects, *(each.rejects for each in values.values())],
        "exposure": [exposure.cells],
        "survival": estimates.survival,
        "crude_rates": estimates.crude_rates,
        "fits": estimates.fits + verdict.fits,
        "life_table": verdict.life_table,
        "checks": verdict.checks,
        **{table: [each.values] for table, each in values.items()},
        **{table: [rows] for each in values.values() for table, rows in each.summaries.items()},
    }
    contents = RunContents(
        _facts(job, inputs, verdict),
        {table: pl.concat(each, how="diagonal_relaxed") for table, each in parts.items() if each},
        inputs.records.query,
        scope.by,
        scope.factors,
    )
    with exclusive_draft(job.results) as draft:
        with next_warehouse(connection, job.results, draft):
            previous, owner = last_run(connection)
            if owner not in (None, job.study.name):
                raise InputError(
                    f"{job.results} holds the results of the study {owner!r}. "
                    "Give this one a folder of its own."
                )
            run_id = previous + 1
            frames = store_run(connection, run_id, contents)
            if not verdict.failures:
                _write_run_files(job.results / "runs" / str(run_id), run_id, frames, draft)
        if (draft / TABLE_FILE).exists():
            (draft / TABLE_FILE).replace(job.results / TABLE_FILE)
        elif not verdict.failures:
            # It would be another run's table beside this run's warehouse; runs/ still has it.
            (job.results / TABLE_FILE).unlink(missing_ok=True)
    summary = summarise(job, run_id, inputs.records, frames, verdict, values)
    return Results(job.results, run_id, summary, tuple(job.notes), **frames)


def _write_run_files(
    folder: Path, run_id: int, frames: Mapping[str, pl.DataFrame], draft: Path
) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for table in LATEST_TABLES:
        path = folder / f"{table}.parquet"
        path.unlink(missing_ok=True)  # left by a run that died before it was published
        if frames[table].height:
            frames[table].write_parquet(path)
    (folder / TABLE_FILE).unlink(missing_ok=True)
    if frames["life_table"].height:
        table_rows = frames["life_table"].with_columns(run_id=run_id, format_version=FORMAT_VERSION)
        (folder / TABLE_FILE).write_text(csv_text(table_rows), "utf-8", newline="")
        shutil.copyfile(folder / TABLE_FILE, draft / TABLE_FILE)


def _facts(job: Job, inputs: Inputs, verdict: Verdict) -> dict[str, object]:
    counts = inputs.records.counts
    versions = {name: version(name) for name in _LIBRARIES} | {"python": platform.python_version()}
    return {
        "started_at": job.started_at.replace(tzinfo=None),
        "status": "failed" if verdict.failures else "published",
        "study_name": job.study.name,
        "study": job.study.model_dump_json(),
        "input_hashes": json.dumps({file.name: file.sha256 for file in inputs.files}),
        "versions": json.dumps(versions),
        "rows_read": counts.read,
        "rows_kept": counts.kept,
        "rows_rejected": counts.rejected,
        "rows_outside": counts.outside,
        "warnings": json.dumps(job.notes),
        "failure": "\n".join(verdict.failures) or None,
    }
