"""A fault at each step of publishing leaves the published files whole and agreeing."""

import errno
import itertools
import os
import shutil
import subprocess
import sys

import polars as pl
import pytest
from reports import Report
from support import gompertz_cells, run, write_study

import mortalitylab as ml
from mortalitylab.outputs.report import page
from mortalitylab.study.steps import ingest, publish
from mortalitylab.warehouse import rebuilding, storing, switching
from mortalitylab.warehouse.reading import query

STUDY = {"data": {"path": "cells.csv"}, "graduation": {"method": "gompertz"}}
TIDY = {".latest", ".lock", "report.html", "runs", "table.csv", "warehouse.duckdb"}


@pytest.fixture(scope="module")
def published(tmp_path_factory):
    """A folder with one published run, and new data for the next."""
    folder = tmp_path_factory.mktemp("published")
    gompertz_cells().write_csv(folder / "cells.csv")
    run(folder, **STUDY)
    gompertz_cells(1.05).write_csv(folder / "cells.csv")
    return folder


@pytest.fixture
def study(published, tmp_path):
    return shutil.copytree(published, tmp_path / "study")


def latest_run(study):
    """The latest published run, on which every published file must agree."""
    folder = study / "results/test"
    stored = query(folder, "SELECT q, (SELECT max(run_id) FROM runs) AS run_id FROM life_table")
    run_id = stored["run_id"][0]
    for path in (folder / "table.csv", folder / f"runs/{run_id}/table.csv"):
        assert pl.read_csv(path)["q", "run_id"].rows() == stored.rows()
    assert (folder / ".latest").read_text() == str(run_id)
    path = folder / "report.html"
    assert path.read_bytes() == (folder / f"runs/{run_id}/report.html").read_bytes()
    report = Report(path)
    assert report.is_whole()
    assert f"test Run {run_id}," in report.text
    shown = [row[1] for row in report.rows("table")[: stored.height]]
    assert shown == [f"{q:.6f}" for q in stored["q"]]
    return run_id


def assert_next_run_clears_up(study):
    before, after = latest_run(study), run(study, **STUDY)
    assert latest_run(study) == after.run_id == before + 1
    assert {path.name for path in after.folder.iterdir()} == TIDY
    assert len(list(after.folder.glob("runs/*"))) == after.run_id
    assert not any(p.is_symlink() or p.name == ".unconfirmed" for p in after.folder.rglob("*"))


def test_killed_at_any_change_to_the_folder(tmp_path, study, monkeypatch):
    """A copy of the folder at some moment is what a kill at that moment would leave."""
    moments = []

    def copying_first(operation):
        def call(*arguments, **options):
            moments.append(tmp_path / str(len(moments)))
            subprocess.run(["cp", "-RP", study, moments[-1]], check=True)
            return operation(*arguments, **options)

        return call

    with monkeypatch.context() as patch:
        for module, name in [(os, "rename"), (os, "replace"), (switching.shutil, "rmtree")]:
            patch.setattr(module, name, copying_first(getattr(module, name)))
        run(study, **STUDY)

    latest = [latest_run(moment) for moment in moments]
    assert [run_id for run_id, _ in itertools.groupby(latest)] == [1, 2]
    layouts = {
        (
            run_id,
            *sorted((p.name, p.is_symlink()) for p in moment.glob("results/test/*")),
            moment.joinpath("results/test/runs/2").exists(),
        ): moment
        for run_id, moment in zip(latest, moments, strict=True)
    }
    for moment in layouts.values():
        assert_next_run_clears_up(moment)


@pytest.mark.parametrize(
    ("module", "name", "fault"),
    [
        (rebuilding, "migrate", OSError(errno.ENOSPC, "No space left on device")),
        (storing, "describe", KeyboardInterrupt()),
        (page, "_scripts", OSError(errno.EIO, "Input/output error")),
        (publish, "_share", KeyboardInterrupt()),
        (switching, "_flush", OSError(errno.ENOSPC, "No space left on device")),
        (switching, "_point", KeyboardInterrupt()),
        (switching, "settle", OSError(errno.EIO, "Input/output error")),
    ],
)
def test_an_error_or_an_interrupt(study, monkeypatch, module, name, fault):
    def fail(*_):
        raise fault

    with monkeypatch.context() as patch:
        patch.setattr(module, name, fail)
        with pytest.raises((ml.MortalityLabError, KeyboardInterrupt)):
            run(study, **STUDY)
    assert_next_run_clears_up(study)


def test_a_report_that_cannot_be_drawn_publishes_nothing(study, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setitem(page._SECTIONS, "Table", lambda _: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            run(study, **STUDY)
    assert latest_run(study) == 1
    assert not (study / "results/test/runs/2").exists()


def test_no_room_for_the_next_warehouse(study):
    script = (
        "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (300_000, 300_000)); "
        "import mortalitylab.__main__"
    )
    command = [sys.executable, "-B", "-c", script, "run", write_study(study, **STUDY), "--direct"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 1
    assert "published results are whole" in done.stderr
    assert "Traceback" not in done.stderr
    assert latest_run(study) == 1
    assert_next_run_clears_up(study)


def test_a_file_system_without_links(study, monkeypatch):
    def refuse(*_):
        raise PermissionError(errno.EPERM, "no links here")

    monkeypatch.setattr(os, "link", refuse)
    assert_next_run_clears_up(study)


@pytest.mark.parametrize("target", ["data/a.csv", "data/b.csv"])
def test_an_input_that_changes_while_it_is_read(tmp_path, monkeypatch, target):
    (tmp_path / "data").mkdir()
    gompertz_cells().write_csv(tmp_path / "data/a.csv")
    read = ingest.ingest

    def read_then_change(job):
        inputs = read(job)
        gompertz_cells(1.01).write_csv(tmp_path / target)
        return inputs

    monkeypatch.setattr(ingest, "ingest", read_then_change)
    with pytest.raises(ml.InputError, match=f"{target} changed while"):
        run(tmp_path, data={"path": "data"})
    assert not (tmp_path / "results").exists()


def test_run_files_outlive_a_deleted_warehouse(study):
    (study / "results/test/warehouse.duckdb").unlink()
    shutil.copy(study / "results/test/runs/1/table.csv", study / "kept.csv")
    assert run(study, **STUDY).run_id == 2
    assert (study / "results/test/runs/1/table.csv").read_text() == (study / "kept.csv").read_text()
