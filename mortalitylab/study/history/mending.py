"""The files beside the warehouse, which are copies of the latest published run's own."""

import shutil
from functools import partial
from pathlib import Path

import polars as pl

from mortalitylab.errors import WarehouseBusyError
from mortalitylab.outputs.drafts import drafting
from mortalitylab.outputs.frames import csv_text
from mortalitylab.outputs.report.page import REPORT_FILE, write_report
from mortalitylab.outputs.report.stored import StoredRun
from mortalitylab.warehouse.folder import LATEST_FILE, TABLE_FILE, Folder, log
from mortalitylab.warehouse.reading import query

PUBLISHED_FILES = (TABLE_FILE, REPORT_FILE, LATEST_FILE)
LATEST_RUN = "SELECT max(run_id) FROM history.runs WHERE status = 'published'"

_TABLE_FORMAT = 1
_OLD_SWITCH = ".switch"  # where release 0.1.0 kept its files, behind links, while it published


def table_rows(life_table: pl.DataFrame, run_id: int) -> pl.DataFrame:
    """What a run's table files hold."""
    return life_table.with_columns(run_id=run_id, format_version=_TABLE_FORMAT)


def stage_published(folder: Folder, run_id: int, staged: Path) -> None:
    """Gather the files that go beside the warehouse when a run is its latest."""
    (staged / LATEST_FILE).write_text(str(run_id))
    for name in (TABLE_FILE, REPORT_FILE):
        if (folder.run(run_id) / name).exists():
            shutil.copyfile(folder.run(run_id) / name, staged / name)


def mend_published(folder: Folder) -> None:
    """Put back any published file that is missing, damaged or of another run, and say so.

    A damaged warehouse raises InputError.
    """
    _replace_old_links(folder)
    try:
        run_id = query(folder.path, LATEST_RUN).item() if folder.warehouse.exists() else None
    except WarehouseBusyError:  # publishing will wait for it, and replace every file
        return
    if run_id is None:
        return
    marker, own = folder.path / LATEST_FILE, folder.run(run_id)
    _restore(marker, str(run_id).encode(), run_id)
    if not _is_same(folder.path / TABLE_FILE, own / TABLE_FILE):
        # Either copy may be the damaged one.
        run = StoredRun(partial(query, folder.path), run_id)
        rows = run.public(run.own_table)
        text = csv_text(table_rows(rows, run_id)).encode()
        for path in (folder.path / TABLE_FILE, own / TABLE_FILE):
            if not rows.height:
                path.unlink(missing_ok=True)
            elif path.parent.exists():
                _restore(path, text, run_id)
    if own.exists():
        if not _is_whole_page(own / REPORT_FILE):
            with drafting(own / REPORT_FILE) as draft:
                write_report(StoredRun(partial(query, folder.path), run_id), draft)
            log.warning("%s was missing or damaged, and has been made again", own / REPORT_FILE)
        _restore(folder.path / REPORT_FILE, (own / REPORT_FILE).read_bytes(), run_id)


def _is_same(first: Path, second: Path) -> bool:
    return first.exists() and second.exists() and first.read_bytes() == second.read_bytes()


def _is_whole_page(path: Path) -> bool:
    return path.exists() and path.read_bytes().rstrip().endswith(b"</html>")


def _restore(path: Path, content: bytes, run_id: int) -> None:
    if path.exists() and path.read_bytes() == content:
        return
    fault = "damaged or out of date" if path.exists() else "missing"
    try:
        with drafting(path) as draft:
            draft.write_bytes(content)
    except WarehouseBusyError:
        log.warning("%s is %s, and another program has it open", path, fault)
    else:
        log.warning("%s was %s, and has been restored from run %d", path, fault, run_id)


def _replace_old_links(folder: Folder) -> None:
    if (folder.path / _OLD_SWITCH).exists():
        for path in filter(Path.is_symlink, folder.path.iterdir()):
            if path.exists() and path.readlink().parts[0] == _OLD_SWITCH:
                with drafting(path) as draft:
                    shutil.copyfile(path, draft)
            elif path.readlink().parts[0] == _OLD_SWITCH:
                path.unlink()
        shutil.rmtree(folder.path / _OLD_SWITCH, ignore_errors=True)
