"""Entries, exits and events at each exact age: all that the estimators need of the records."""

import polars as pl

from mortalitylab.exposure.lives import count_lives
from mortalitylab.ingest.fields import label_columns
from mortalitylab.ingest.records import Records
from mortalitylab.warehouse.statements import Connection, leading, run_file


def event_counts(connection: Connection, records: Records) -> pl.DataFrame | None:
    """The counts for each group, under the staged `by` names; grouped data has none."""
    if records.shape.kind == "grouped":
        return None
    count_lives(connection, records)
    windows = records.scope.windows()
    return run_file(
        connection,
        f"exposure/{records.shape.kind}_events",
        {
            "first_days": [first for first, _ in windows],
            "after_days": [after for _, after in windows],
        },
        labels=leading(label_columns(len(records.scope.by))),
    )
