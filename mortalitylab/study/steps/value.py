"""The step that values the study's policies and members, with the table's sampling error."""

from dataclasses import replace

import polars as pl

from mortalitylab.groups import ByGroup
from mortalitylab.ingest.tables.improvement import FROM_PROJECTION, Scales
from mortalitylab.portfolios.books import Valued
from mortalitylab.portfolios.uncertainty import intervals
from mortalitylab.study.history.provenance import Baseline
from mortalitylab.study.job import Job, log, noting
from mortalitylab.study.steps.analyse import Analysis
from mortalitylab.study.steps.ingest import Inputs
from mortalitylab.study.steps.validate import Verdict


def value(
    job: Job, inputs: Inputs, analysis: Analysis, verdict: Verdict, baseline: Baseline | None
) -> dict[str, Valued]:
    """Value each file on its own tables or, by default, the validated ones."""
    values, options, on_fits = {}, job.study.uncertainty, {}
    for table, book in inputs.books.items():
        log.info("Valuing %s", book.in_force.name)
        if book.options.improvement == FROM_PROJECTION:
            book = book.improved_by(Scales(job.study.study.by, ByGroup(analysis.forecasts), ()))
        with noting(job.notes):
            values[table] = book.value(verdict.tables)
        if baseline and (earlier := baseline.files / f"{table}.parquet").exists():
            before = pl.scan_parquet(earlier, glob=False).select(pl.len()).collect().item()
            now = values[table].values.height
            if abs(now / before - 1) > job.study.validation.max_change:
                job.notes.append(
                    f"{book.in_force.name} has {now:,} rows valued, where run {baseline.run_id} "
                    f"had {before:,}. Make sure that the file is complete."
                )
        if not book.options.table:
            on_fits[table] = book, values[table]
    if on_fits and options.draws and verdict.tables:
        log.info("Valuing on %d drawn tables", options.draws)
        found = intervals(list(on_fits.values()), verdict.tables, verdict.graduations, options)
        for table, rows in zip(on_fits, found, strict=True):
            values[table].summaries["intervals"] = rows
    return {table: replace(valued, parts=()) for table, valued in values.items()}
