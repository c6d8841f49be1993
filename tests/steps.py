"""Running a study's steps without publishing."""

from support import write_study

from mortalitylab.ingest.partitions.parts import Partitions
from mortalitylab.ingest.sources.lookup import Sources
from mortalitylab.study.config.study import read_study
from mortalitylab.study.steps.exposure import exposure
from mortalitylab.study.steps.ingest import ingest
from mortalitylab.warehouse.connections import workspace


def exposed(folder, rows, data=None, **sections):
    """The study of some rows, and what its exposure step makes of them."""
    rows.write_parquet(folder / "data.parquet")
    path = write_study(folder, data={"path": "data.parquet", **(data or {})}, **sections)
    study = read_study(path)
    with workspace() as connection:
        records = ingest(study.data, study.study, Sources(folder), Partitions(connection))
        return study, exposure(records, with_stays=False)
