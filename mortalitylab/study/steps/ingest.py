"""The step that reads the study's data into records, with every other row accounted for."""

from dataclasses import dataclass

from mortalitylab.ingest.options import DataOptions, Scope
from mortalitylab.ingest.partitions.parts import Partitions
from mortalitylab.ingest.records.read import Records, read_records
from mortalitylab.ingest.sources.lookup import Sources
from mortalitylab.study.steps.result import StepResult, log


@dataclass(frozen=True, eq=False)
class Ingested(StepResult):
    """The records. Their rows are in `partitions`, which only the exposure step reads."""

    records: Records
    partitions: Partitions
    sources: Sources  # with the files that they came from


def ingest(
    data: DataOptions,
    scope: Scope,
    sources: Sources,
    partitions: Partitions,
    *,
    lenient: bool = False,
) -> Ingested:
    """Read and check the data. A `lenient` reading lists its problems in place of raising them."""
    log.info("Reading %s", data.path)
    sources, connection = sources.apart(), partitions.connection
    records = read_records(connection, data, scope, sources, lenient=lenient, parts=partitions)
    sources.confirm_unchanged()
    return Ingested(records, partitions, sources, diagnostics=sources.diagnostics)
