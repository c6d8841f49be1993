"""Computing an earlier run again, away from its results, and comparing every number."""

import json
import tempfile
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from mortalitylab.errors import InputError
from mortalitylab.ingest.sources.files import Scratch
from mortalitylab.ingest.sources.lookup import Origin, Sources
from mortalitylab.study.config.layers import urls_of
from mortalitylab.study.config.study import Study, read_study
from mortalitylab.study.guard.baseline import History
from mortalitylab.study.history.cache import StudyData
from mortalitylab.study.history.kept_inputs import find_again
from mortalitylab.study.history.provenance import read_manifest, versions
from mortalitylab.study.runner import evaluate, read_data
from mortalitylab.study.steps.collect import tables_of
from mortalitylab.study.steps.guard import Guarded
from mortalitylab.study.steps.movement import movement
from mortalitylab.study.steps.preflight import preflight
from mortalitylab.study.steps.result import StepResult
from mortalitylab.study.steps.value import Valuations
from mortalitylab.warehouse.connections import workspace
from mortalitylab.warehouse.folder import STUDY_FILE, Folder, lock_results_folder
from mortalitylab.warehouse.history import RunHistory
from mortalitylab.warehouse.reading import query
from mortalitylab.warehouse.statements import Connection
from mortalitylab.warehouse.storing import RunContents
from mortalitylab.warehouse.tables import TABLES

# Sums in parallel differ in their last digits, and a fit magnifies that.
PRECISION = 1e-6
_NOT_COMPUTED = ("runs", "diagnostics", "approvals")


@dataclass(frozen=True)
class Replay:
    """A row for each result table, and what could not be compared."""

    rows: list[dict[str, Any]]
    notes: list[str]

    @property
    def differing(self) -> list[str]:
        """The tables whose numbers do not agree."""
        return [row["table"] for row in self.rows if row["outcome"] != "agrees"]


def replay(path: Path, run_id: int, study_file: Path | None = None) -> Replay:
    """Compute a run from its own copy of the study. `study_file` says where its inputs are now."""
    folder, stored = Folder(path), RunHistory(partial(query, path), run_id)
    own = folder.run(run_id)
    study = read_study(own / STUDY_FILE)
    if study.study.rolling:
        window = study.study.model_validate(stored.study["study"] | {"rolling": None})
        update = {"start": window.start, "end": window.end}
        study = study.model_copy(update={"study": study.study.model_copy(update=update)})
    with tempfile.TemporaryDirectory() as name, lock_results_folder(Path(name)) as scratch:
        sources = _sources(own, stored, study_file, Scratch(scratch.path / "fetched"))
        spill = study.resources.spill_path(sources.folder, scratch)
        with workspace(study.resources, spill) as connection:
            data, results = _compute(connection, study, sources, scratch, stored)
            valued = next((each for each in results if isinstance(each, Valuations)), None)
            if valued and valued.closing:
                results.append(movement(valued, folder, connection, data.records_query))
    return _compare(stored, own, results)


def _sources(own: Path, stored: RunHistory, study_file: Path | None, scratch: Scratch) -> Sources:
    manifest, results = read_manifest(own), own.parents[1]
    # The study may have moved with its results, or they without it.
    files = [study_file, *(results / each for each in manifest.get("study_files", ()))]
    places = [
        Sources(file.parent, urls=urls_of(file) if file.is_file() else {}, scratch=scratch)
        for file in files
        if file and file.parent.is_dir()
    ]
    places.append(Sources(results.parent.parent, scratch=scratch))
    hashes = json.loads(stored.facts["input_hashes"])  # all that release 0.1.0 recorded
    read = manifest.get("inputs") or {name: [f"{name} {hashes[name]}"] for name in hashes}
    # Published tables come with a package, wherever that is installed now.
    ours = {k: v for k, v in read.items() if "table_xml" not in k and not k.startswith("soa:")}
    return replace(
        places[0],
        kept=find_again(ours, manifest.get("parts", {}), own, places),
        origins={path: Origin(**each) for path, each in manifest.get("origins", {}).items()},
        found={},
        _hashed={},
    )


def _compute(
    connection: Connection, study: Study, sources: Sources, scratch: Folder, run: RunHistory
) -> tuple[StudyData, list[StepResult]]:
    inputs = preflight(study, sources, scratch)
    if inputs.problems:
        raise InputError("\n".join(inputs.problems))
    data = read_data(connection, study, sources)
    known = set(json.loads(run.facts["input_hashes"]).values())
    read = data.exposure.facts.input_hashes | inputs.sources.hashes
    if others := [name for name, digest in read.items() if digest not in known]:
        raise InputError(
            f"Run {run.run_id} cannot be replayed: it did not read {others[0]} as that is now."
        )
    # The guard judges a run by the one before it, which is no part of this run's numbers.
    return data, evaluate(study, inputs, data.exposure, History(), accept_change=True)


def _compare(stored: RunHistory, own: Path, results: list[StepResult]) -> Replay:
    labels, found = stored.study_labels, Replay([], [])
    again = RunContents({}, tables_of(results, labels), "", labels)
    was = json.loads(stored.facts["versions"])
    if moved := [
        f"{name} {was[name]}" for name, now in versions().items() if was.get(name, now) != now
    ]:
        found.notes.append(f"The run was made with other software: {', '.join(moved)}.")
    # An earlier release made fewer tables, and a run that failed valued nothing.
    is_whole = stored.facts.get("label_columns") and stored.facts["status"] == "published"
    for name, table in TABLES.items():
        if name in _NOT_COMPUTED:
            continue
        before, now = stored.public(name), again.public(table)
        if table.latest_only:
            file = own / f"{name}.parquet"
            before = pl.read_parquet(file, glob=False) if file.exists() else now.clear()
        if name == "checks":
            guards = {
                c.name for each in results if isinstance(each, Guarded) for _, c in each.checks
            }
            both = pl.col("name").is_in(list({*before["name"]} & {*now["name"]} - guards))
            before, now = before.filter(both), now.filter(both)
        if name == "movement" and _openings(before) != _openings(now):
            found.notes.append("The movement is not compared, since its opening run has changed.")
        elif before.height or (now.height and is_whole):
            found.rows.append({"table": name, **_agreement(before, now)})
    return found


def _openings(movement: pl.DataFrame) -> set[int]:
    return set(movement["opening_run"])


def _agreement(before: pl.DataFrame, now: pl.DataFrame) -> dict[str, Any]:
    """How many numbers a table has, how many differ, and by how much at most."""
    shared = [each.name for each in before if each.name in now and each.count()]
    numbers = [name for name in shared if before[name].dtype.is_numeric()]
    row = {"numbers": sum(before[name].count() for name in numbers), "differ": None}
    if before.height != now.height:
        return row | {"outcome": f"{now.height:,} rows, and had {before.height:,}"}
    keys = sorted(shared, key=lambda name: before[name].dtype.is_float())
    orders = [(before, now), (before.sort(keys), now.sort(keys))]  # rows need have no order
    gaps = min(({name: _gaps(a[name], b[name]) for name in numbers} for a, b in orders), key=_count)
    if not _count(gaps):
        return row | {"differ": 0, "outcome": "agrees"}
    worst = max(gaps, key=lambda name: gaps[name].max())
    outcome = f"differs, most in {worst}: by {100 * gaps[worst].max():.3g}%"
    return row | {"differ": _count(gaps), "outcome": outcome}


def _gaps(before: pl.Series, now: pl.Series) -> Any:
    """Each difference as a share of the number or, near zero, of a thousandth of the median."""
    a, b = (each.cast(pl.Float64).to_numpy() for each in (before, now))
    size = np.maximum(np.abs(a), np.abs(b))
    floor = 1e-3 * np.median(size[np.isfinite(size)]) if np.isfinite(size).any() else 0
    with np.errstate(all="ignore"):
        gaps = np.nan_to_num(np.abs(a - b) / np.maximum(size, max(floor, 1e-6)), nan=1)
    return np.where((a == b) | (np.isnan(a) & np.isnan(b)), 0, gaps)


def _count(gaps: dict[str, Any]) -> int:
    return sum(int((each > PRECISION).sum()) for each in gaps.values())
