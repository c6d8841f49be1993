"""The report of any stored run."""

import shutil
from functools import partial
from pathlib import Path

from mortalitylab.outputs.drafts import drafting
from mortalitylab.outputs.report.page import REPORT_FILE, write_report
from mortalitylab.outputs.report.stored import StoredRun
from mortalitylab.study.exporting import chosen_run, spare_results
from mortalitylab.warehouse.folder import Folder
from mortalitylab.warehouse.reading import query


def report_of(folder: Path, path: Path | None, run_id: int | None) -> tuple[Path, list[int]]:
    """Where a run's report is, after copying it to any `path`; and the runs that failed later.

    A report that has been deleted is made again from the warehouse.
    """
    chosen = chosen_run(folder, run_id)["run_id"]
    kept = Folder(folder).run(chosen) / REPORT_FILE
    if path:
        spare_results(folder, path)
    if path or not kept.exists():
        with drafting(path or kept) as draft:
            if kept.exists():
                shutil.copyfile(kept, draft)
            else:
                write_report(StoredRun(partial(query, folder), chosen), draft)
    later = query(folder, f"SELECT run_id FROM runs WHERE run_id > {chosen} ORDER BY 1")
    return path or kept, later["run_id"].to_list() if run_id is None else []
