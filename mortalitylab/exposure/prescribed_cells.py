"""The sums that a regulator's method needs, and that the ordinary cells do not hold."""

from dataclasses import replace
from functools import partial

import polars as pl

from mortalitylab.errors import InputError
from mortalitylab.ingest.parsing.fields import label_columns
from mortalitylab.ingest.partitions.parts import Partitions
from mortalitylab.ingest.records.read import Records, sql_parameters
from mortalitylab.warehouse.statements import Connection, leading, run_file


def prescribed_cells(parts: Partitions, records: Records, sql: str) -> pl.DataFrame:
    """Count the sums that a regulator's method needs.

    Parameters
    ----------
    parts
        The records, whole or in parts that each hold whole lives.
    records
        The study's records, as `read_records` gives them.
    sql
        The name of the file in sql/exposure that gives them.

    Returns
    -------
    polars.DataFrame
        That file's columns, added up over the parts. Every column but the keys is a float.
    """
    if records.shape.kind != "census" or not records.shape.has_amounts:
        raise InputError(
            "This graduation.method follows a rule that weights each life by its amount, so it "
            "needs a census with an amount column. Name yours in data.columns."
        )
    portable = replace(records, rejects=records.rejects.clear())
    cells = pl.concat(parts.each(partial(_of_part, portable, sql)))
    keys = [name for name, kind in cells.schema.items() if not kind.is_float()]
    return cells.group_by(keys).sum().sort(keys)


def _of_part(records: Records, sql: str, connection: Connection) -> pl.DataFrame:
    shape, scope = records.shape, records.scope
    run_file(connection, "ingest/kept")
    return run_file(
        connection,
        f"exposure/{sql}",
        sql_parameters(shape, scope),
        labels=leading(label_columns(len(scope.by))),
        claim=records.claim,
        life="coalesce(life_id::VARCHAR, id::VARCHAR)" if shape.has_lives else "id",
    )
