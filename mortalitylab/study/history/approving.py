"""Approving a run: freezing its table, with what goes with it, as a named version."""

import datetime as dt
import re
import shutil
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl

from mortalitylab.errors import InputError, ValidationFailedError
from mortalitylab.groups import GroupKey, split
from mortalitylab.ingest.sources.lookup import Sources
from mortalitylab.ingest.tables.improvement import FROM_PROJECTION, Scales, read_improvement
from mortalitylab.outputs.drafts import drafting
from mortalitylab.outputs.frames import csv_text
from mortalitylab.outputs.report.page import REPORT_FILE, write_report
from mortalitylab.outputs.report.stored import StoredRun
from mortalitylab.study.config.report import COMMENTARY_FILE
from mortalitylab.study.history.lookup import DEVICE, require_run
from mortalitylab.study.history.mending import table_rows
from mortalitylab.study.history.provenance import read_manifest
from mortalitylab.warehouse.approvals import LATEST, REGISTER, Approval, read_register
from mortalitylab.warehouse.connections import workspace
from mortalitylab.warehouse.file_system import empty_folder, flush, move, sha256
from mortalitylab.warehouse.folder import (
    IMPROVEMENT_FILE,
    STUDY_FILE,
    TABLE_FILE,
    Folder,
    lock_results_folder,
)
from mortalitylab.warehouse.pruning import last_resources
from mortalitylab.warehouse.rebuilding import next_warehouse
from mortalitylab.warehouse.statements import Connection, fetch_frame
from mortalitylab.warehouse.storing import store_approvals

_NAME = re.compile(r"\w([\w .+-]{0,58}\w)?")


def approve(path: Path, version: str, by: str, note: str | None, run_id: int) -> Approval:
    """Approve a published run. Nothing is changed unless all of it is."""
    if not _NAME.fullmatch(version) or DEVICE.fullmatch(version) or version.lower() == LATEST:
        raise InputError(
            f"{version!r} cannot name a version. Use up to 60 letters, digits, spaces and . _ + -, "
            f"as in 2025.1. The name {LATEST} always means the latest version."
        )
    if not by.strip():
        raise InputError("--by is empty. Give the name of the person who approves.")
    resources = last_resources(path)
    with lock_results_folder(path) as folder, workspace(resources) as connection:
        register, approval = read_register(folder), None
        try:
            with next_warehouse(connection, folder, resources.wait_seconds):
                _refuse_taken(connection, folder, register, version)
                _refuse_failed(connection, run_id)
                run = StoredRun(partial(fetch_frame, connection), run_id)
                approval = Approval(
                    version=version,
                    run_id=run.run_id,
                    approved_by=by.strip(),
                    approved_at=dt.datetime.now(dt.UTC).replace(tzinfo=None),
                    note=note,
                )
                store_approvals(connection, [*register, approval])  # for the report to show
                approval = _freeze(folder, run, approval)
                store_approvals(connection, [*register, approval])
                _write_register(folder, [*register, approval])
        except Exception:
            if approval and approval.digest:  # the warehouse could not be replaced
                _write_register(folder, register)
                folder.discard(folder.version(version))
            raise
    return approval


def _refuse_taken(
    connection: Connection, folder: Folder, register: list[Approval], version: str
) -> None:
    stored = store_approvals(connection, register)
    if lost := set(stored) - {each.version for each in register}:
        raise InputError(
            f"{folder.register} has lost the approved version {min(lost)!r}. Restore that file "
            "from a backup before approving another."
        )
    for each in register:
        if each.version.casefold() == version.casefold():  # as folders are named on Windows
            raise InputError(
                f"The version {each.version!r} exists already: {each.approved_by} approved run "
                f"{each.run_id} under that name. A version is never replaced; choose a new name."
            )


def _refuse_failed(connection: Connection, run_id: int) -> None:
    runs = dict(connection.sql("SELECT run_id, failure FROM history.runs ORDER BY 1").fetchall())
    require_run(run_id, runs)
    if runs[run_id]:
        raise ValidationFailedError(
            f"Run {run_id} failed validation, so it cannot be approved:\n{runs[run_id]}"
        )


def _freeze(folder: Folder, run: StoredRun, approval: Approval) -> Approval:
    """Write the version's folder, and complete its entry."""
    own, files = folder.run(run.run_id), empty_folder(folder.draft / "version")
    try:
        manifest = read_manifest(own)
        shutil.copyfile(own / STUDY_FILE, files / STUDY_FILE)
        if (own / COMMENTARY_FILE).exists():
            shutil.copyfile(own / COMMENTARY_FILE, files / COMMENTARY_FILE)
        table = _table(run)
        tables = {TABLE_FILE: table, IMPROVEMENT_FILE: _improvement(own, manifest, table)}
    except (FileNotFoundError, KeyError, pl.exceptions.PolarsError) as error:
        raise InputError(f"{own} is damaged ({error}). Run the study again.") from error
    for name, rows in tables.items():
        if rows is not None:
            (files / name).write_text(csv_text(rows), "utf-8", newline="")
    write_report(run, files / REPORT_FILE)
    for file in files.iterdir():
        flush(file)
    facts = {
        "new_from_year": _year_after(run),
        "improvement_years": manifest.get("improvement_years"),
        "files": {file.name: sha256(file) for file in sorted(files.iterdir())},
    }
    target = folder.version(approval.version)
    if target.exists():  # from an approval that was cut short
        folder.discard(target)
    target.parent.mkdir(exist_ok=True)
    move(files, target)
    return approval.model_copy(update=facts).sealed()


def _year_after(run: StoredRun) -> int | None:
    """The first calendar year that has experience which the run did not see."""
    if run.scope["end"]:
        return (dt.date.fromisoformat(run.scope["end"]) + dt.timedelta(days=1)).year
    years = run.rows("exposure")["year"].drop_nulls().to_list()
    return max(years) + 1 if years else None


def _table(run: StoredRun) -> pl.DataFrame:
    """The run's table or, for a lapse study that graduates none, its crude rates."""
    rows = run.public(run.own_table)
    if rows.is_empty() and not run.is_of_deaths:
        rows = run.public("crude_rates").drop_nulls(["policy_year", "q"])
    if rows.is_empty():
        raise InputError(f"Run {run.run_id} built no table, so there is nothing to approve.")
    return table_rows(rows, run.run_id)


def _improvement(own: Path, manifest: dict[str, Any], table: pl.DataFrame) -> pl.DataFrame | None:
    """The scale with which the run valued on its own table, or else its projection's."""
    sections = [each for each in manifest["sections"].values() if each and not each.get("table")]
    used = [each["improvement"] for each in sections if each.get("improvement") is not None]
    if any(each != used[0] for each in used):
        return None  # neither is the table's own
    if not used and not (own / IMPROVEMENT_FILE).exists():
        return None
    choice = IMPROVEMENT_FILE if not used or used[0] == FROM_PROJECTION else used[0]
    by = tuple(manifest.get("table_by", manifest["by"]))
    scales = _by_fewest_columns(read_improvement(choice, Sources(own), by), table)
    rows = pl.concat(
        scale.to_frame().with_columns(map(pl.Expr.alias, map(pl.lit, key), scales.by))
        for key, scale in scales.tables.items()
    ).rename({"rate": "improvement"})
    if not rows["year"].count():
        return rows.drop("year")
    # A scale of one year holds in every year, as a scale by age alone does.
    return rows.with_columns(pl.col("year").fill_null(strategy="min"))


def _by_fewest_columns(scales: Scales, table: pl.DataFrame) -> Scales:
    """The scale of each of a table's groups, keyed by only the columns that it varies with."""
    found = {key: scales.find(key) for key, _ in split(table, scales.by)}
    kept = list(range(len(scales.by)))

    def keyed_by(places: list[int]) -> set[tuple[GroupKey, int]]:
        return {(tuple(key[at] for at in places), id(scale)) for key, scale in found.items()}

    for place in reversed(range(len(scales.by))):
        fewer = [at for at in kept if at != place]
        if len(pairs := keyed_by(fewer)) == len(dict(pairs)):
            kept = fewer
    return Scales(
        tuple(scales.by[at] for at in kept),
        {tuple(key[at] for at in kept): scale for key, scale in found.items() if scale},
    )


def adjustments_left_out(study: dict[str, Any]) -> list[str]:
    """The keys with which a run adjusted its own table to value on it. A version has none."""
    return [
        f"{name}.{key}"
        for name in ("valuation", "pension")
        if (section := study.get(name)) and not section.get("table")
        for key, usual in (("multiple", 1), ("margin", None))
        if section.get(key, usual) != usual
    ]


def _write_register(folder: Folder, register: list[Approval]) -> None:
    if not register:
        with suppress(FileNotFoundError):
            folder.register.unlink()
        return
    with drafting(folder.register) as draft:
        draft.write_bytes(REGISTER.dump_json(register, indent=2))
        flush(draft)
