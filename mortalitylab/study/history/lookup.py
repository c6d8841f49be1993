"""Finding a study's results and runs. This loads none of the steps, so a query starts quickly."""

import os
import re
from collections.abc import Collection, Sequence
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import quote

import polars as pl

from mortalitylab.errors import InputError
from mortalitylab.study.config.layers import read_layers
from mortalitylab.warehouse.approvals import find_approval, version_name
from mortalitylab.warehouse.folder import TABLE_FILE, Folder
from mortalitylab.warehouse.history import RunHistory
from mortalitylab.warehouse.reading import query

DEVICE = re.compile(r"(?i)(con|prn|aux|nul|com\d|lpt\d) *(\..*)?")  # no folder's name on Windows


def results_folder(results: str | os.PathLike[str]) -> Path:
    """The folder that RESULTS means: itself, or the default one of a study file."""
    if (path := Path(results)).is_dir():
        return path
    if path == Folder(path.parent).warehouse:
        return path.parent
    name = read_layers(path).get("name")
    if not name or not isinstance(name, str):
        raise InputError(f"{path} is not a study file, since it has no name, or a results folder.")
    return default_folder(path, name)


def warehouse_of(results: Path) -> Path:
    """The warehouse that RESULTS means, which may also be a file from `share`."""
    is_file = results.suffix.lower() == ".duckdb" and results.is_file()
    return results if is_file else Folder(results_folder(results)).warehouse


def default_folder(study_file: Path, study_name: str) -> Path:
    """results/<name>/ beside the study file. What a folder's name cannot hold is %-encoded."""
    name = "".join(
        letter if letter.isalnum() else quote(letter, safe=" (),+&'") for letter in study_name
    )
    if DEVICE.fullmatch(name) and not (study_file.parent / "results" / name).is_dir():
        name = f"%{ord(name[0]):X}{name[1:]}"
    return study_file.parent / "results" / (name if name.strip(". ") else name.encode().hex())


def chosen_run(folder: Path, run_id: int | None) -> tuple[dict[str, Any], list[str]]:
    """A row of `runs`: by default the latest published, with a warning of any that failed since."""
    runs = {run["run_id"]: run for run in query(folder, "FROM runs ORDER BY 1").to_dicts()}
    if run_id is None:
        published = [number for number, run in runs.items() if run["status"] == "published"]
        run_id, last = max(published or runs), max(runs)
        stale = f"Run {last} is later, and failed validation. This is run {run_id}."
        return runs[run_id], [stale] if last > run_id else []
    require_run(run_id, runs)
    return runs[run_id], []


def find_run(results: Path, run_id: int | None) -> tuple[Path, dict[str, Any], list[str]]:
    """The folder of RESULTS or RESULTS@NAME, with its `chosen_run`, which gains any `version`."""
    if not (named := version_name(str(results))):
        folder = results_folder(results)
        run, notes = chosen_run(folder, run_id)
        return folder, run | {"version": None}, notes
    folder = results_folder(named.results)
    approval = find_approval(Folder(folder), named.version)
    if run_id not in (None, approval.run_id):
        raise InputError(f"{results} is run {approval.run_id}, so --run {run_id} cannot be given.")
    run = chosen_run(folder, approval.run_id)[0]
    frozen = pl.read_csv(
        (Folder(folder).version(approval.version) / TABLE_FILE).read_bytes(), infer_schema=False
    )
    history = RunHistory(partial(query, folder), approval.run_id)
    is_of_deaths = history.study["study"]["decrement"] == "death"
    held = history.staged("life_table" if is_of_deaths else "lapse_table")["q"]
    if held.len() and held.sort().to_list() != frozen["q"].cast(pl.Float64).sort().to_list():
        raise InputError(
            f"The approved version {approval.version!r} is refused: the rates of run "
            f"{approval.run_id} have been altered in the warehouse. Restore it from a backup."
        )
    return folder, run | {"version": approval.version}, []


def runs_to_compare(results: Path, given: Sequence[str]) -> tuple[Path, list[int]]:
    """A folder, and the runs that ids or versions name. A version alone goes with the last run."""
    folder, first, _ = find_run(results, None)
    run_ids = [first["run_id"]] if first["version"] else []
    for text in given:
        if text.isdecimal():
            run_ids.append(int(text))
            continue
        elsewhere, _, version = text.rpartition("@")
        own, run, _ = find_run(Path(f"{elsewhere or folder}@{version}"), None)
        if not own.samefile(folder):
            raise InputError(f"{text} is not of {folder}. Only one study's runs can be compared.")
        run_ids.append(run["run_id"])
    if len(run_ids) == 1 and not "".join(given).isdecimal():
        run_ids.append(query(folder, "SELECT max(run_id) FROM runs").item())
    return folder, run_ids


def require_run(run_id: int, runs: Collection[int]) -> None:
    """Refuse an id that is not one of the history's."""
    if run_id not in runs:
        raise InputError(f"There is no run {run_id}. The runs are: {', '.join(map(str, runs))}.")


def spare_results(folder: Path, path: Path) -> None:
    """Refuse to write over a file of the results folder."""
    if path.resolve().is_relative_to(folder.resolve()) and path.exists():
        raise InputError(f"{path} is in the results folder, and will not be written over.")
