"""Removing old runs."""

import json
from functools import partial
from pathlib import Path

from mortalitylab.errors import InputError, WarehouseBusyError
from mortalitylab.warehouse.approvals import read_register
from mortalitylab.warehouse.connections import Resources, workspace
from mortalitylab.warehouse.folder import Folder, lock_results_folder
from mortalitylab.warehouse.reading import query
from mortalitylab.warehouse.rebuilding import next_warehouse
from mortalitylab.warehouse.schema import Catalogue
from mortalitylab.warehouse.statements import Connection, fetch_frame
from mortalitylab.warehouse.storing import store_approvals
from mortalitylab.warehouse.tables import TABLES


def prune(path: Path, keep: int) -> list[int]:
    """Remove all but the last `keep`, latest published and approved runs; return their ids."""
    resources = last_resources(path)
    with lock_results_folder(path) as folder, workspace(resources) as connection:
        with next_warehouse(connection, folder, resources.wait_seconds, compact=True):
            old = _remove_runs(connection, folder, keep)
        folder.clear_kept()
    return old


def _remove_runs(connection: Connection, folder: Folder, keep: int) -> list[int]:
    runs = connection.sql("SELECT run_id, status FROM history.runs ORDER BY 1").fetchall()
    latest = max((run_id for run_id, status in runs if status == "published"), default=None)
    spared = {latest, *store_approvals(connection, read_register(folder)).values()}
    old = [run_id for run_id, _ in runs[:-keep] if run_id not in spared]
    catalogue = Catalogue(partial(fetch_frame, connection))
    for table in (f"history.{name}" for name in TABLES):
        if catalogue[table].kind:
            connection.execute(f"DELETE FROM {table} WHERE run_id IN ?::INTEGER[]", [old])
    folder.clear_cache()
    for run_id in old:
        folder.doubt_run(run_id)
    return old


def last_resources(path: Path) -> Resources:
    """The limits that the study last ran under; the usual ones while a writer hides them."""
    if not Folder(path).warehouse.is_file():
        raise InputError(f"There is no warehouse in {path}.")
    try:
        study = query(path, "SELECT arg_max(study, run_id) FROM history.runs").item()
    except WarehouseBusyError:
        return Resources()
    return Resources(**json.loads(study)["resources"])
