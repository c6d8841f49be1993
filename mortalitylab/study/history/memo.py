"""The memo of any stored run, and the commentary that goes in it."""

from functools import partial
from pathlib import Path
from typing import Any

from mortalitylab.ingest.sources.encodings import read_text
from mortalitylab.ingest.sources.lookup import Origin
from mortalitylab.outputs.drafts import drafting
from mortalitylab.outputs.report.memo.page import MEMO_FILE, Memo, write_memo
from mortalitylab.outputs.report.stored import StoredRun
from mortalitylab.study.config.report import COMMENTARY_FILE, ReportOptions
from mortalitylab.study.config.study import read_study
from mortalitylab.study.history.attribution import attribute
from mortalitylab.study.history.provenance import read_manifest
from mortalitylab.study.history.report import confirm_html
from mortalitylab.warehouse.approvals import find_approval, read_register
from mortalitylab.warehouse.folder import Folder
from mortalitylab.warehouse.reading import opened
from mortalitylab.warehouse.statements import fetch_frame

_MOST_WORDS = 300  # of commentary, for the memo to stay on two pages


def memo_of(
    folder: Path, run_id: int, path: Path | None, study_file: Path | None = None
) -> tuple[Path, list[str]]:
    """Write a run's memo, by default in the run's own folder. Returns its path, and any warnings.

    Until the run is approved, a `study_file` brings the run's copy of the commentary up to date.
    """
    if path:
        confirm_html(folder, path)
    results, path = Folder(folder.resolve()), path or Folder(folder).run(run_id) / MEMO_FILE
    with opened(results.warehouse) as connection, drafting(path) as draft:
        run = StoredRun(partial(fetch_frame, connection), run_id)
        memo, warnings = _gather(results, run, study_file)
        write_memo(memo, draft)
    return path, warnings


def _gather(results: Folder, run: StoredRun, study_file: Path | None) -> tuple[Memo, list[str]]:
    run_id = run.run_id
    register, warnings = read_register(results), []
    approvals = [find_approval(results, e.version) for e in register if e.run_id == run_id]
    options = ReportOptions(**run.study.get("report", {}))
    if study_file and not approvals:
        options = read_study(study_file).report
        options.keep_commentary(study_file.parent, results.run(run_id))
    own = results.version(approvals[0].version) if approvals else results.run(run_id)
    kept = own / COMMENTARY_FILE
    commentary = read_text(kept) if kept.exists() else ""
    if options.commentary and not kept.exists():
        warnings.append(
            f"The memo has no commentary, since {options.commentary} was not found. Write it "
            "before the run is approved, and make the memo from the study file."
        )
    # Whoever signs is replacing the last version approved, however many runs have followed it.
    last = next((each for each in reversed(register) if each.run_id < run_id), None)
    earlier = StoredRun(run.fetch, last.run_id) if last else run.previous
    causes: list[dict[str, Any]] = []
    if (
        earlier
        and not run.facts["failure"]
        and earlier.run_id not in run.rows("movement")["opening_run"]
    ):
        causes, notes = attribute(results.run(earlier.run_id), results.run(run_id))
        warnings += notes
    origins = read_manifest(results.run(run_id)).get("origins", {}).values()
    used = list(dict.fromkeys(str(Origin(**each)) for each in origins if each["version"]))
    memo = Memo(run, commentary, approvals, earlier, last.version if last else None, causes, used)
    if (words := len(commentary.split())) > _MOST_WORDS:
        warnings.append(f"The commentary has {words:,} words, so the memo may need a third page.")
    return memo, warnings
