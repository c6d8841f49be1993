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
    values, options = {}, job.study.uncertainty
    for table, book in inputs.books.items():
        log.info("Valuing %s", book.holdings.name)
        if book.options.improvement == FROM_PROJECTION:
            book = book.improved_by(Scales(job.study.study.by, ByGroup(analysis.forecasts), ()))
        with noting(job.notes):
            valued = book.value(verdict.tables)
        if options.draws and verdict.tables and not book.options.table:
            log.info("Valuing %s on %d drawn tables", book.holdings.name, options.draws)
            rows = intervals(book, valued, verdict.tables, verdict.graduations, options)
            valued = replace(valued, summaries={**valued.summaries, "intervals": rows})
        values[table] = valued
    return values
