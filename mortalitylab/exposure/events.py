"""Entries, exits and events at each exact age: all that the estimators need of the records."""

import polars as pl

from mortalitylab.exposure.distinct_lives import count_lives
from mortalitylab.ingest.parsing.fields import label_columns
from mortalitylab.ingest.records.read import Records
from mortalitylab.warehouse.statements import Connection, leading, run_file


def event_counts(connection: Connection, records: Records) -> pl.DataFrame | None:
    """Count the entries, exits and events at each exact age, for survival curves and laws.

    Parameters
    ----------
    connection
        The workspace that holds the records.
    records
        The study's records, as `read_records` gives them.

    Returns
    -------
    polars.DataFrame or None
        The `by` columns under their staged names, `age`, `entries`, `exits` and `events`. None for
        grouped data.
    """
    if records.shape.kind == "grouped":
        return None
    count_lives(connection, records)
    by = label_columns(len(records.scope.by))
    if records.shape.kind == "spells":
        return run_file(connection, "exposure/spells_events", labels=leading(by))
    stretches = (
        run_file(
            connection,
            "exposure/census_events",
            {"first_day": first, "after_day": after, "is_whole": not records.scope.has_exclusions},
            labels=leading(by),
        )
        for first, after in records.scope.windows()
    )
    return pl.concat(stretches).group_by(*by, "age").sum()
