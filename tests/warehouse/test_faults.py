"""A fault at each step of publishing leaves the published files whole and agreeing."""

import errno
import itertools
import os
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import polars as pl
import pytest
from reports import Report
from support import gompertz_cells, run, write_study

import mortalitylab as ml
from mortalitylab.outputs.report import page
from mortalitylab.study import runner
from mortalitylab.study.check import check_study
from mortalitylab.study.history.mending import mend_published
from mortalitylab.study.steps import ingest, publish
from mortalitylab.warehouse import file_system, rebuilding, storing, switching
from mortalitylab.warehouse.folder import lock_results_folder
from mortalitylab.warehouse.reading import query

STUDY = {"data": {"path": "cells.csv"}, "graduation": {"method": "gompertz"}}
TIDY = {"cache", ".latest", "report.html", "runs", "table.csv", "warehouse.duckdb"}
COPY = "import shutil as s, sys; s.copytree(*sys.argv[1:], ignore=s.ignore_patterns('.lock'))"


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
    assert {path.name for path in after.folder.iterdir()} - {".lock"} == TIDY
    assert len(list(after.folder.glob("runs/*"))) == after.run_id
    assert not any(p.is_symlink() or p.name == ".unconfirmed" for p in after.folder.rglob("*"))


def test_killed_at_any_change_to_the_folder(tmp_path, study, monkeypatch):
    """A copy of the folder at some moment is what a kill at that moment would leave."""
    moments, replace = {}, os.replace

    def copying_first(source, target):
        layout = tuple(sorted(p.name for p in study.glob("results/test/*")))
        key = (layout, (study / "results/test/warehouse.duckdb").stat().st_ino)
        if key not in moments:
            moments[key] = tmp_path / str(len(moments))
            # Opening the lock or the warehouse in this process would give up its hold on them.
            subprocess.run([sys.executable, "-c", COPY, study, moments[key]], check=True)
        replace(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", copying_first)
        run(study, **STUDY)

    shown = []
    for moment in moments.values():
        folder = moment / "results/test"
        shown.append(query(folder, "SELECT max(run_id) FROM runs").item())
        for name in {"table.csv", "report.html"} & {path.name for path in folder.iterdir()}:
            assert (folder / name).read_bytes() == (
                folder / f"runs/{shown[-1]}/{name}"
            ).read_bytes()
        with lock_results_folder(folder) as locked:
            mend_published(locked)
        assert latest_run(moment) == shown[-1]
    assert [run_id for run_id, _ in itertools.groupby(shown)] == [1, 2]
    for place in (shown.index(2) - 1, shown.index(2)):
        assert_next_run_clears_up(list(moments.values())[place])


@pytest.mark.parametrize(
    ("module", "name", "fault"),
    [
        (rebuilding, "migrate", OSError(errno.ENOSPC, "No space left on device")),
        (storing, "describe", KeyboardInterrupt()),
        (page, "_scripts", OSError(errno.EIO, "Input/output error")),
        (publish, "stage_published", KeyboardInterrupt()),
        (switching, "flush", OSError(errno.ENOSPC, "No space left on device")),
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


@pytest.mark.skipif(os.name == "nt", reason="Windows has no limit on a process's file sizes")
def test_no_room_for_the_next_warehouse(study):
    script = (
        "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (300_000, 300_000)); "
        "import mortalitylab.__main__"
    )
    command = [sys.executable, "-B", "-c", script, "run", write_study(study, **STUDY), "--direct"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 1
    assert "previous results are unaffected" in done.stderr
    assert "Traceback" not in done.stderr
    assert latest_run(study) == 1
    assert_next_run_clears_up(study)


@pytest.mark.parametrize("target", ["data/a.csv", "data/b.csv"])
def test_an_input_that_changes_while_it_is_read(tmp_path, monkeypatch, target):
    (tmp_path / "data").mkdir()
    gompertz_cells().write_csv(tmp_path / "data/a.csv")
    read = ingest.read_records

    def read_then_change(*arguments, **options):
        inputs = read(*arguments, **options)
        gompertz_cells(1.01).write_csv(tmp_path / target)
        return inputs

    monkeypatch.setattr(ingest, "read_records", read_then_change)
    with pytest.raises(ml.InputError, match=f"{target} changed while"):
        run(tmp_path, data={"path": "data"})
    assert not (tmp_path / "results").exists()


def test_run_files_outlive_a_deleted_warehouse(study):
    (study / "results/test/warehouse.duckdb").unlink()
    shutil.copy(study / "results/test/runs/1/table.csv", study / "kept.csv")
    assert run(study, **STUDY).run_id == 2
    assert (study / "results/test/runs/1/table.csv").read_text() == (study / "kept.csv").read_text()


def hold(monkeypatch, *held, times=None):
    """Windows' rule: an open file cannot be renamed, replaced or deleted, nor its folder moved."""
    refusals = []

    def obeying(operation):
        def call(*paths, **options):
            named = [Path(path) for path in paths]
            if options.get("dir_fd") is not None:  # as rmtree names a file
                named = [each for each in held if each.name == paths[0]]
            is_held = any(each.is_relative_to(path) for each in held for path in named)
            if is_held and len(refusals) != times:
                refusals.append(paths)
                raise PermissionError(errno.EACCES, "The process cannot access the file", paths[0])
            return operation(*paths, **options)

        return call

    for name in ("rename", "replace", "unlink"):
        monkeypatch.setattr(os, name, obeying(getattr(os, name)))
    monkeypatch.setattr(file_system, "SCANNER_SECONDS", 0.5)
    return refusals


@pytest.mark.parametrize("name", ["table.csv", "warehouse.duckdb"])
def test_a_held_file_is_named_and_the_next_run_publishes_the_work(study, monkeypatch, name):
    impatient = {**STUDY, "resources": {"wait_seconds": 0.2}}
    with monkeypatch.context() as patch:
        hold(patch, study / "results/test" / name)
        with pytest.raises(ml.WarehouseBusyError, match=rf"(?s){name} is open.*work is kept"):
            run(study, **impatient)
    assert latest_run(study) == 1
    monkeypatch.setattr(runner, "estimate", None)  # what was finished is not done again
    assert run(study, **impatient).run_id == latest_run(study) == 2


def test_a_share_with_a_virus_scanner_and_no_links_or_modes(study, monkeypatch):
    def refuse(*_, **__):
        raise OSError(errno.ENOTSUP, "Operation not supported")

    folder = study / "results/test"
    (folder / ".draft/run").mkdir(parents=True)
    (folder / ".draft/run/left.parquet").touch()
    with monkeypatch.context() as patch:
        for name in ("link", "symlink", "chmod", "fsync", "utime"):
            patch.setattr(os, name, refuse)
        hold(patch, folder / ".draft/run/left.parquet")
        passing = [
            hold(patch, folder / name, times=2) for name in ("report.html", "cache/index.json")
        ]
        assert run(study, **STUDY).run_id == 2
    assert list(map(len, passing)) == [2, 2]
    assert_next_run_clears_up(study)


def test_a_write_while_the_switch_waits_is_not_lost(study, monkeypatch):
    warehouse = study / "results/test/warehouse.duckdb"

    def write(_):
        script = "import duckdb, sys; duckdb.connect(sys.argv[1]).sql('CREATE TABLE mine (n INT)')"
        subprocess.run([sys.executable, "-c", script, warehouse], check=True)

    with monkeypatch.context() as patch:
        hold(patch, warehouse, times=2)
        patch.setattr(switching, "time", SimpleNamespace(monotonic=lambda: 0, sleep=write))
        with pytest.raises(ml.WarehouseBusyError, match="Another program wrote"):
            run(study, **STUDY)
    assert run(study, **STUDY).sql("FROM mine").columns == ["n"]


def cut_in_half(path):
    os.truncate(path, path.stat().st_size // 2)


@pytest.mark.parametrize("harm", [cut_in_half, os.unlink])
@pytest.mark.parametrize(
    "name", [".latest", "table.csv", "report.html", "runs/1/table.csv", "runs/1/report.html"]
)
def test_a_damaged_copy_is_restored(study, caplog, name, harm):
    path = study / "results/test" / name
    table = (study / "results/test/table.csv").read_bytes()
    harm(path)
    with lock_results_folder(study / "results/test") as folder:
        mend_published(folder)
    assert latest_run(study) == 1
    assert (study / "results/test/table.csv").read_bytes() == table
    assert f"{path} was" in caplog.text


def test_a_damaged_warehouse_has_a_way_back(study):
    warehouse = study / "results/test/warehouse.duckdb"
    cut_in_half(warehouse)
    with pytest.raises(ml.InputError, match=r"(?s)warehouse.duckdb is damaged.*move it out"):
        run(study, **STUDY)
    warehouse.rename(study / "damaged.duckdb")
    assert run(study, **STUDY).run_id == latest_run(study) == 2


def test_damaged_waiting_work_is_named(study):
    kept = study / "results/test/waiting/20250101T000000000000"
    kept.mkdir(parents=True)
    (kept / "contents.json").write_text('{"facts": ')
    with pytest.raises(ml.InputError, match=f"{kept.name} holds a finished run .* is damaged"):
        run(study, **STUDY)
    assert kept.name in check_study(study / "study.toml").problems[0]


def test_the_same_records_are_not_stored_again(study, monkeypatch):
    changed = run(study, **STUDY).sql("SELECT sum(deaths) FROM records").item()
    assert changed == gompertz_cells(1.05)["deaths"].sum()
    monkeypatch.setattr(storing, "store_records", None)
    again = run(study, **STUDY | {"graduation": {"method": "makeham"}})
    assert again.sql("SELECT sum(deaths) FROM records").item() == changed
