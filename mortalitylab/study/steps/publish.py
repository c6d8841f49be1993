"""The step that publishes: the warehouse, each run's own files, the latest table and report."""

import json
from contextlib import suppress
from functools import partial
from pathlib import Path

from mortalitylab.errors import WarehouseBusyError
from mortalitylab.exposure.policy_macro import write_policy_macro
from mortalitylab.ingest.options import Scope
from mortalitylab.outputs.frames import csv_text
from mortalitylab.outputs.report.page import REPORT_FILE, write_report
from mortalitylab.outputs.report.stored import StoredRun
from mortalitylab.study.history.mending import (
    LATEST_RUN,
    PUBLISHED_FILES,
    stage_published,
    table_rows,
)
from mortalitylab.study.history.pending import FinishedRun, set_aside, waiting_runs
from mortalitylab.study.history.provenance import TABLE_ROWS_FILE
from mortalitylab.study.results import Results
from mortalitylab.study.steps.result import log
from mortalitylab.study.summary import summary_line
from mortalitylab.warehouse.file_system import copy_folder, empty_folder
from mortalitylab.warehouse.folder import CRUDE_FILE, TABLE_FILE, Folder
from mortalitylab.warehouse.rebuilding import next_warehouse
from mortalitylab.warehouse.statements import Connection, fetch_frame
from mortalitylab.warehouse.storing import RunContents, last_run, store_run, stored_as
from mortalitylab.warehouse.tables import TABLES


def publish(
    connection: Connection, name: str, wait_seconds: float, folder: Folder, run: FinishedRun | None
) -> Results:
    """Store any runs that were waiting, then this one. Those that passed become the latest."""
    waiting = waiting_runs(folder)
    runs = [*waiting, *([run] if run else [])]
    passing = any(each.contents.published for each in runs)
    log.info("Publishing" if passing else "Storing the failed run")
    try:
        with next_warehouse(
            connection,
            folder,
            wait_seconds,
            PUBLISHED_FILES if passing else (),
        ) as staged:
            for each in runs:
                run_id = _store(connection, name, folder, each)
            if passing:
                stage_published(folder, fetch_frame(connection, LATEST_RUN).item(), staged)
    except WarehouseBusyError as error:
        if run:
            set_aside(connection, run, folder)
        raise WarehouseBusyError(
            f"{error}\nThe finished work is kept in {folder.waiting}; the next run publishes it."
        ) from error
    for each in waiting:
        if each.kept_in:
            with suppress(WarehouseBusyError):  # the next run finds it stored, and tries again
                folder.discard(each.kept_in)
    with suppress(OSError):
        folder.waiting.rmdir()
    facts = runs[-1].contents.facts
    status = "published" if runs[-1].contents.published else "FAILED"
    report = summary_line("Report", str(folder.run(run_id) / REPORT_FILE))
    summary = f"{name}, run {run_id}: {status}\n{runs[-1].summary}\n{report}"
    tables = {key: runs[-1].contents.public(each) for key, each in TABLES.items() if key != "runs"}
    return Results(folder, run_id, summary, tuple(json.loads(facts["warnings"])), tables)


def _store(connection: Connection, name: str, folder: Folder, run: FinishedRun) -> int:
    previous, owner = last_run(connection)
    folder.confirm_owner(owner, name)
    # It is there already if an earlier attempt was cut short just after the switch.
    run_id = stored_as(connection, run.contents)
    if run_id is None:
        run_id = max([previous, *folder.run_ids()]) + 1
        store_run(connection, run_id, run.contents)
        files = empty_folder(folder.draft / "numbered")
        copy_folder(run.files, files)
        if run.contents.published:
            scope = json.loads(run.contents.facts["study"])["study"]
            known = {key: scope[key] for key in scope.keys() & Scope.model_fields.keys()}
            write_policy_macro(connection, Scope.model_validate(known))
            _write_results(files, run_id, run.contents)
        write_report(StoredRun(partial(fetch_frame, connection), run_id), files / REPORT_FILE)
        folder.add_run(files, run_id)
    return run_id


def _write_results(files: Path, run_id: int, contents: RunContents) -> None:
    for name, table in TABLES.items():
        if table.latest_only and (rows := contents.public(table)).height:
            rows.write_parquet(files / f"{name}.parquet", compression="lz4")
    for name in ("life_table", "lapse_table"):
        if (rows := contents.public(TABLES[name])).height:
            rows = table_rows(rows, run_id)
            if name == "life_table":
                rows.write_parquet(files / TABLE_ROWS_FILE)
            (files / TABLE_FILE).write_text(csv_text(rows), "utf-8", newline="")
    crude = contents.public(TABLES["crude_rates"]).drop_nulls(["policy_year", "q"])
    if crude.height and not (files / TABLE_FILE).exists():
        (files / CRUDE_FILE).write_text(csv_text(table_rows(crude, run_id)), "utf-8", newline="")
