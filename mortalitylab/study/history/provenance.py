"""What identifies a run, and what it leaves behind for later runs to be compared with."""

import hashlib
import json
import platform
import shutil
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

from mortalitylab.ingest.sources.files import InputFile
from mortalitylab.ingest.sources.lookup import Fingerprints, Sources
from mortalitylab.ingest.tables.read import TABLE_FILE
from mortalitylab.study.config.study import Study
from mortalitylab.study.steps.result import StepResult

MANIFEST_FILE = "run.json"
TABLE_ROWS_FILE = "table.parquet"
_LIBRARIES = ("mortalitylab", "duckdb", "polars", "numpy", "scipy")


def versions() -> dict[str, str]:
    """Of everything that could move a number."""
    return {name: version(name) for name in _LIBRARIES} | {"python": platform.python_version()}


def would_repeat(run_files: Path, study: Study, sources: Sources) -> bool:
    """Whether a run now must give the numbers of an earlier one. The inputs are only hashed."""
    manifest = read_manifest(run_files)
    is_same = manifest.get("as_run") == _as_run(study)
    return is_same and sources.apart().unchanged_since(manifest["inputs"])


def _as_run(study: Study) -> str:
    return digest([study.model_dump(mode="json", exclude={"resources"}), versions()])


def digest(value: object) -> str:
    """The SHA-256 of anything that JSON can hold."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


def keep_valuation_inputs(study: Study, found: Sources, run_files: Path) -> dict[str, Any]:
    """Copy the files that are valued, and those of their bases, so that `diff` can revalue them.

    Returns each section of the study with its paths turned to the copies, under `run_files`.
    """
    copies: dict[str, str] = {}
    shutil.rmtree(run_files / "inputs", ignore_errors=True)  # from an attempt that was retried

    def copy(path: str) -> str:
        sources = found.found.get(path) or found.found.get(str(Path(path, TABLE_FILE)))
        # A published table needs no copy, and a database may hold far more than was read.
        if not sources or any(map(_is_database, sources)):
            return path
        target = Path("inputs", str(len(copies)))
        (run_files / target).mkdir(parents=True)
        for number, source in enumerate(sources):
            kept = (
                target
                / f"{number}{'.parquet' if source.parquet else ''.join(source.path.suffixes)}"
            )
            if source.parquet:
                (run_files / kept).write_bytes(source.parquet)
            else:
                shutil.copyfile(source.path, run_files / kept)
        part = f"#{sources[0].part}" if sources[0].part else ""
        return (kept if len(sources) == 1 else target).as_posix() + part

    def redirected(key: str, value: Any) -> Any:
        if isinstance(value, dict) and key != "columns":
            return {inner: redirected(inner, each) for inner, each in value.items()}
        if isinstance(value, str) and value:
            if value not in copies:
                copies[value] = copy(value)
            return copies[value]
        return value

    sections = study.model_dump(mode="json", include={"valuation", "pension"}, exclude_unset=True)
    return {key: redirected(key, section) for key, section in sections.items()}


def _is_database(file: InputFile) -> bool:
    if file.parquet:
        return False
    with file.path.open("rb") as stream:
        return stream.read(12)[8:] == b"DUCK"


def write_manifest(
    run_files: Path,
    study: Study,
    fingerprints: Fingerprints,
    sections: dict[str, Any],
    results: Sequence[StepResult],
) -> None:
    """Leave what a later run needs to know of this one."""
    found = (each for result in results for each in result.diagnostics)
    manifest = {
        "published": all(each.severity != "error" for each in found),
        "as_run": _as_run(study),
        "inputs": fingerprints,
        "sections": sections,
        **{key: value for result in results for key, value in result.manifest.items()},
    }
    (run_files / MANIFEST_FILE).write_text(json.dumps(manifest, indent=2), "utf-8")


def read_manifest(run_files: Path) -> dict[str, Any]:
    """What `write_manifest` left."""
    manifest: dict[str, Any] = json.loads((run_files / MANIFEST_FILE).read_text("utf-8"))
    return manifest
