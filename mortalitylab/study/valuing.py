"""The step that values the study's policies and members."""

from mortalitylab.ingest.tables import TableSet
from mortalitylab.study.books import Valued
from mortalitylab.study.job import Job, log, noting
from mortalitylab.study.reading import Inputs


def value(job: Job, inputs: Inputs, validated: TableSet | None) -> dict[str, Valued]:
    """Value each file on its own tables or, by default, the validated ones."""
    values = {}
    for table, book in inputs.books.items():
        log.info("Valuing %s", book.holdings.name)
        with noting(job.notes):
            values[table] = book.value(validated)
    return values
