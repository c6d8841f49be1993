"""The step that explains how each total moved since the valuation before."""

import datetime as dt

import polars as pl

from mortalitylab.errors import InputError
from mortalitylab.portfolios.movement import Movable, movement_table
from mortalitylab.study.history.kept_books import (
    EXITS_FILE,
    NO_EXITS,
    SECTIONS,
    kept_valuation,
    opening_run,
)
from mortalitylab.study.steps.result import StepResult, log
from mortalitylab.study.steps.value import Valuations
from mortalitylab.warehouse.folder import Folder
from mortalitylab.warehouse.statements import Connection, fetch_frame


def movement(
    valuations: Valuations, folder: Folder, connection: Connection, records: str
) -> StepResult:
    """Each file's movement from the latest published run with an earlier valuation date.

    `records` is a query for the study's kept rows. A movement that cannot be found stops nothing.
    """
    result, exits = StepResult(), []
    for section in SECTIONS:
        closing = valuations.closing.get(section.table)
        if closing is None or not isinstance(closing.book, Movable):
            continue
        date = closing.book.options.date  # type: ignore[attr-defined]
        try:
            if date is None or (run_id := opening_run(folder, section, date)) is None:
                continue
            log.info("Finding the movement since run %d", run_id)
            opening = kept_valuation(folder.run(run_id), section)
            exits.append(census_exits(connection, records, date))
            rows = movement_table(opening, closing, exits[-1], result.diagnostics)
        except (InputError, OSError) as error:
            result.diagnostics.warn(
                "movement_not_found", f"The movement in [{section.name}] cannot be found: {error}"
            )
            continue
        result.tables["movement"].append(rows.with_columns(opening_run=run_id))
    if exits:
        result.files[EXITS_FILE] = pl.concat(exits).unique("id", maintain_order=True)
    return result


def census_exits(connection: Connection, records: str, closing: dt.date) -> pl.DataFrame:
    """The `id` and `status` of those whom a census shows leaving by the closing date.

    A death before the opening date counts too, since it may have been reported late.
    """
    if "exit_date" not in connection.sql(records).columns:
        return NO_EXITS
    return fetch_frame(
        connection,
        f"SELECT id::VARCHAR AS id, arg_max(status::VARCHAR, exit_date) AS status FROM ({records}) "
        f"WHERE status::VARCHAR <> 'active' AND exit_date <= DATE '{closing}' "
        "GROUP BY ALL ORDER BY id",
    )
