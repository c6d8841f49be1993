"""Helpers that several test folders share."""

import datetime as dt
import json
import os
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import polars as pl
import pytest
from typer.testing import CliRunner

from mortalitylab.cli.main import app
from mortalitylab.diagnostics import grouped
from mortalitylab.exposure.cells import exposure_cells, limit_size
from mortalitylab.exposure.events import event_counts
from mortalitylab.ingest.options import DataOptions, Scope
from mortalitylab.ingest.records.read import RowCounts, read_records
from mortalitylab.ingest.sources.lookup import Sources
from mortalitylab.warehouse.connections import workspace
from mortalitylab.warehouse.statements import fetch_frame

ROOT = Path(__file__).parent.parent
REFERENCE = Path(os.environ.get("MORTALITYLAB_REFERENCE", ROOT.parent / "shared"))


def reference(name):
    """A file of public data or of R's results, which the project does not hold."""
    path = REFERENCE / name
    if not path.exists():
        # A folder that is there and lacks the file would otherwise turn a test off unnoticed.
        stop = pytest.fail if os.environ.get("CI") and REFERENCE.is_dir() else pytest.skip
        stop(f"{name} is not in the reference folder; set MORTALITYLAB_REFERENCE")
    return path


def reference_spells(dataset):
    """One of the three sets of real lives, as spells in years."""
    raw = pl.read_csv(reference(f"data/{dataset}.csv"), infer_schema_length=None)
    entry, exit, died = {
        "flchain": (pl.col("age"), pl.col("age") + pl.col("futime") / 365.25, "death"),
        "channing": (pl.col("entry") / 12, pl.col("exit") / 12, "cens"),
        "oldmort": ("enter", "exit", "event"),
    }[dataset]
    sex = pl.col("sex").str.head(1).str.to_uppercase()
    return raw.select(sex, entry_age=entry, exit_age=exit, status=died)


@dataclass
class Exposed:
    counts: RowCounts
    rejects: pl.DataFrame
    records: pl.DataFrame
    cells: pl.DataFrame
    moves: pl.DataFrame | None
    warnings: list[str]

    def total(self, column):
        return self.cells[column].sum()

    def by(self, clock, column):
        return dict(self.cells.group_by(clock).agg(pl.sum(column)).sort(clock).rows())


def expose(content, data=None, frames=None, **scope):
    """Ingest and expose CSV text or bytes, a frame (as Parquet) or a path."""
    with tempfile.TemporaryDirectory() as name, workspace() as connection:
        path = content if isinstance(content, Path) else Path(name) / "data.csv"
        if isinstance(content, pl.DataFrame):
            path = path.with_suffix(".parquet")
            content.write_parquet(path)
        elif not isinstance(content, Path):
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        options = DataOptions(**{"path": path.name, "max_rejected": 1, **(data or {})})
        sources = Sources(path.parent, frames or {})
        records = read_records(connection, options, Scope(**scope), sources)
        limit_size(connection, records)
        return Exposed(
            records.counts,
            records.rejects,
            fetch_frame(connection, records.query()),
            exposure_cells(connection, records),
            event_counts(connection, records),
            grouped(sources.diagnostics),
        )


def write_study(folder, name="test", **sections):
    """Write a study file from keyword sections, and return its path."""
    sections = {"uncertainty": {"draws": 0}, **sections}  # drawing tables takes seconds

    def toml(value):
        if isinstance(value, dict):
            return "{" + ", ".join(f"{toml(k)} = {toml(v)}" for k, v in value.items()) + "}"
        if isinstance(value, list | tuple):
            return "[" + ", ".join(map(toml, value)) + "]"
        if isinstance(value, dt.date):
            return value.isoformat()
        return json.dumps(str(value) if isinstance(value, Path) else value, ensure_ascii=False)

    path = folder / "study.toml"
    lines = [f"{key} = {toml(value)}" for key, value in {"name": name, **sections}.items()]
    path.write_text("\n".join(lines), "utf-8")
    return path


def run(folder, name="test", **sections):
    """Write a study and run it; its warnings are in the results."""
    from mortalitylab.study.runner import run_steps

    return run_steps(write_study(folder, name, **sections), None)


def command(*arguments):
    """Run a command in this process."""
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def gompertz_cells(scale=1.0, exposure=10_000, **labels):
    """Grouped data at ages 50 to 90 that follows mu = scale * 3e-5 * 1.1^x, to whole deaths."""
    age = pl.int_range(50, 91, eager=True)
    deaths = (exposure * scale * 3e-5 * 1.1 ** (age + 0.5)).round()
    return pl.DataFrame({**labels, "age": age, "deaths": deaths, "exposure": exposure})


def eventually(condition, seconds=60):
    """Wait for something that another process does in its own time."""
    deadline = time.monotonic() + seconds
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.2)
    return condition()
