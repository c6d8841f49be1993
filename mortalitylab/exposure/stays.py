"""Individual stays, for the few analyses that cells and event tables cannot serve."""

import polars as pl

from mortalitylab.errors import InputError
from mortalitylab.exposure.distinct_lives import count_lives
from mortalitylab.ingest import limits
from mortalitylab.ingest.parsing.fields import label_columns
from mortalitylab.ingest.records.read import Records
from mortalitylab.warehouse.statements import Connection, leading, run_file

_MOST_RECORDS = 1_000_000


def individual_stays(connection: Connection, records: Records) -> pl.DataFrame:
    """List each life's periods under observation, for Cox regression and transitions.

    Parameters
    ----------
    connection
        The workspace that holds the records.
    records
        The study's records, as `read_records` gives them.

    Returns
    -------
    polars.DataFrame
        The labels under their staged names, `id`, `entry_age`, `exit_age`, and the `cause` of exit,
        which is null if the period is censored.
    """
    scope, shape = records.scope, records.shape
    if shape.kind == "grouped":
        raise InputError("analysis.cox and analysis.transitions need a census or spells.")
    remedy = "Narrow it with data.where, or use the Poisson regression on the cells."
    limits.within(_MOST_RECORDS, records.counts.kept, "An analysis of lives", "records", remedy)
    count_lives(connection, records)
    return run_file(
        connection,
        f"exposure/{shape.kind}_stays",
        {
            "first_days": [first for first, _ in scope.windows()],
            "after_days": [after for _, after in scope.windows()],
            "decrement": scope.decrement,
        },
        labels=leading(label_columns(len(scope.labels))),
        life="coalesce(life_id, id)" if shape.has_lives else "id::VARCHAR",
    )
