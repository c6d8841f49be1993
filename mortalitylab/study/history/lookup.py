"""Finding a study's results and runs. This loads none of the steps, so a query starts quickly."""

import os
import re
from collections.abc import Collection
from pathlib import Path
from typing import Any
from urllib.parse import quote

from mortalitylab.errors import InputError
from mortalitylab.study.config.layers import read_layers
from mortalitylab.warehouse.folder import Folder
from mortalitylab.warehouse.reading import query

_DEVICE = re.compile(r"(?i)(con|prn|aux|nul|com\d|lpt\d) *(\..*)?")  # no folder's name on Windows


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
    if _DEVICE.fullmatch(name) and not (study_file.parent / "results" / name).is_dir():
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


def require_run(run_id: int, runs: Collection[int]) -> None:
    """Refuse an id that is not one of the history's."""
    if run_id not in runs:
        raise InputError(f"There is no run {run_id}. The runs are: {', '.join(map(str, runs))}.")


def spare_results(folder: Path, path: Path) -> None:
    """Refuse to write over a file of the results folder."""
    if path.resolve().is_relative_to(folder.resolve()) and path.exists():
        raise InputError(f"{path} is in the results folder, and will not be written over.")
