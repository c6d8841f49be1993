"""The step that values the study's policies and members, with the table's sampling error."""

from dataclasses import replace

from mortalitylab.ingest.labels import ByGroup
from mortalitylab.ingest.scales import FROM_PROJECTION, Scales
from mortalitylab.study.analysing import Analysis
from mortalitylab.study.books import Valued
from mortalitylab.study.job import Job, log, noting
from mortalitylab.study.reading import Inputs
from mortalitylab.study.uncertainty import intervals
from mortalitylab.study.validating import Verdict


def value(job: Job, inputs: Inputs, analysis: Analysis, verdict: Verdict) -> dict[str, Valued]:
    """Value each file on its own tables or, by default, the validated ones."""
    values, options, on_fits = {}, job.study.uncertainty, {}
    for table, book in inputs.books.items():
        log.info("Valuing %s", book.holdings.name)
        if book.options.improvement == FROM_PROJECTION:
            book = book.improved_by(Scales(job.study.study.by, ByGroup(analysis.forecasts), ()))
        with noting(job.notes):
            values[table] = book.value(verdict.tables)
        if not book.options.table:
            on_fits[table] = book, values[table]
    if on_fits and options.draws and verdict.tables:
        log.info("Valuing on %d drawn tables", options.draws)
        found = intervals(list(on_fits.values()), verdict.tables, verdict.graduations, options)
        for table, rows in zip(on_fits, found, strict=True):
            values[table].summaries["intervals"] = rows
    return {table: replace(valued, parts=()) for table, valued in values.items()}
