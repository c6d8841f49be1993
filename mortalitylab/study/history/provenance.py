"""What identifies a run, and what it leaves behind for later runs to be compared with."""

import hashlib
import json
import os
import platform
import re
import shutil
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from mortalitylab.errors import InputError
from mortalitylab.ingest.options import FileOptions
from mortalitylab.ingest.records.inherited import inherited_keys
from mortalitylab.ingest.sources import duckdb_files
from mortalitylab.ingest.sources.files import InputFile
from mortalitylab.ingest.sources.lookup import Fingerprints, Sources
from mortalitylab.options import with_keys
from mortalitylab.study.config.study import Study
from mortalitylab.study.steps.result import StepResult
from mortalitylab.warehouse.folder import MANIFEST_FILE, TABLE_FILE

TABLE_ROWS_FILE = "table.parquet"
_QUERIED = ("policies", "members", "path")  # the keys that a `query` beside them applies to
_LIBRARIES = ("mortalitylab", "duckdb", "polars", "numpy", "scipy")


@cache
def versions() -> dict[str, str]:
    """Of everything that could move a number."""
    return {name: version(name) for name in _LIBRARIES} | {"python": platform.python_version()}


def would_repeat(run_files: Path, study: Study, sources: Sources) -> bool:
    """Whether a run now must give the numbers of an earlier one. The inputs are only hashed."""
    manifest = read_manifest(run_files)
    is_same = manifest.get("as_run") == _as_run(study)
    return is_same and sources.apart().unchanged_since(manifest["inputs"])


def _as_run(study: Study) -> str:
    return digest([study.model_dump(mode="json", exclude={"resources", "notify"}), versions()])


def digest(value: object) -> str:
    """The SHA-256 of anything that JSON can hold."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


def keep_valuation_inputs(study: Study, found: Sources, run_files: Path) -> dict[str, Any]:
    """Copy the files that are valued, and those of their bases, so that `diff` can revalue them.

    Returns each section of the study with its paths turned to the copies, under `run_files`.
    """
    copies: dict[str, str] = {}
    shutil.rmtree(run_files / "inputs", ignore_errors=True)  # from an attempt that was retried

    def copy(path: str, query: str | None) -> str:
        key = found.key_of(path, query)
        sources = found.found.get(key) or found.found.get(str(Path(path, TABLE_FILE)))
        if not sources and (keys := re.search("#[^#]*=.*", path)):  # as in lt.txt#year=2019
            return copy(path[: keys.start()], query) + keys[0]
        if not sources:  # it is no path, or a published table
            return path
        if any(map(duckdb_files.is_duckdb, sources)):
            key += f"#{query}"
        if key not in copies:
            target = Path("inputs", str(len(copies)))
            kept = [
                _keep(source, query, run_files, target.joinpath(*source.hive_folders, str(number)))
                for number, source in enumerate(sources)
            ]
            is_sheet = sources[0].part and not duckdb_files.is_duckdb(sources[0])
            part = f"#{sources[0].part}" if is_sheet else ""
            copies[key] = (kept[0] if len(kept) == 1 else target).as_posix() + part
        origin = found.origins.get(path) or found.origins.get(str(Path(path, TABLE_FILE)))
        return with_keys(copies[key], {"improvement_years": origin and origin.improvement_years})

    def redirected(key: str, value: Any, query: str | None = None) -> Any:
        if key in (*FileOptions.model_fields, "inherited"):  # how a file is read, and so no path
            return value
        if isinstance(value, dict):
            own = value.get("query")
            return {
                inner: redirected(inner, each, own if inner in _QUERIED else None)
                for inner, each in value.items()
            }
        if isinstance(value, list):
            return [redirected(key, each) for each in value]
        return copy(value, query) if isinstance(value, str) and value else value

    sections = study.model_dump(mode="json", include={"valuation", "pension"}, exclude_unset=True)
    for key, section in sections.items():  # a copy of a table does not know its own run
        if section and (inherited := inherited_keys(getattr(study, key), found)):
            section["inherited"] = inherited
    return {key: redirected(key, section) for key, section in sections.items()}


def _keep(file: InputFile, query: str | None, run_files: Path, stem: Path) -> Path:
    """Copy a file to `stem` with an ending, under `run_files`."""
    (run_files / stem).parent.mkdir(parents=True, exist_ok=True)
    if duckdb_files.is_duckdb(file):
        kept = stem.with_suffix(".parquet")
        duckdb_files.write_rows(file, query, run_files / kept)
    else:
        kept = stem.with_name(stem.name + "".join(file.path.suffixes))
        shutil.copyfile(file.path, run_files / kept)
    return kept


def write_manifest(
    run_files: Path,
    study: Study,
    fingerprints: Fingerprints,
    sections: dict[str, Any],
    results: Sequence[StepResult],
) -> None:
    """Leave what a later run needs to know of this one."""
    found = (each for result in results for each in result.diagnostics)
    rules = study.data.model_dump_json(include={"columns", "derive", "bands"})
    manifest = {
        "formulas": rules if study.data.formulas("data") else None,
        "published": all(each.severity != "error" for each in found),
        "as_run": _as_run(study),
        "inputs": fingerprints,
        "sections": sections,
        **{key: value for result in results for key, value in result.manifest.items()},
    }
    (run_files / MANIFEST_FILE).write_text(json.dumps(manifest, indent=2), "utf-8")


def whereabouts(
    study_file: Path, results: Path, sources: Sources, read: Fingerprints
) -> StepResult:
    """What a replay needs, beyond their fingerprints, to read a run's inputs again."""
    places = [str(study_file.resolve())]
    with suppress(ValueError):  # on another drive
        places.insert(0, Path(os.path.relpath(places[0], results)).as_posix())
    manifest = {
        "study_files": places,
        "parts": {key: part for key in read if (part := sources.files_of(key)[0].part)},
        "origins": {path: origin._asdict() for path, origin in sources.origins.items()},
    }
    return StepResult(manifest=manifest)


def read_manifest(run_files: Path) -> dict[str, Any]:
    """What `write_manifest` left."""
    try:
        manifest: dict[str, Any] = json.loads((run_files / MANIFEST_FILE).read_text("utf-8"))
    except (FileNotFoundError, ValueError) as error:
        raise damaged_file(run_files / MANIFEST_FILE) from error
    return manifest


def damaged_file(path: Path) -> InputError:
    """The error for a file of an earlier run that cannot be read."""
    return InputError(
        f"{path} is missing or damaged. Restore it from a backup, or use another run."
    )
