"""The report of any stored run."""

import shutil
from functools import partial
from pathlib import Path

from mortalitylab.errors import InputError
from mortalitylab.outputs.drafts import drafting
from mortalitylab.outputs.report.page import REPORT_FILE, write_report
from mortalitylab.outputs.report.stored import StoredRun
from mortalitylab.study.history.lookup import spare_results
from mortalitylab.warehouse.folder import Folder
from mortalitylab.warehouse.reading import query


def report_of(folder: Path, run_id: int, path: Path | None, version: str | None = None) -> Path:
    """Where the report of a run or of an approved `version` is, after copying it to any `path`.

    A report that has been deleted is made again from the warehouse.
    """
    kept = (
        Folder(folder).version(version) if version else Folder(folder).run(run_id)
    ) / REPORT_FILE
    if path:
        confirm_html(folder, path)
    if path or not kept.exists():
        with drafting(path or kept) as draft:
            if kept.exists():
                shutil.copyfile(kept, draft)
            else:
                write_report(StoredRun(partial(query, folder), run_id), draft)
    return path or kept


def confirm_html(folder: Path, path: Path) -> None:
    """Refuse a path for a page that is one of the results, or has another ending."""
    spare_results(folder, path)
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path} must end in .html. For a PDF, print it from a browser.")
