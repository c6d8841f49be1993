import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace

import duckdb
import pytest
from support import eventually, gompertz_cells, run, write_study

import mortalitylab as ml
from mortalitylab.study import runner
from mortalitylab.warehouse import migrations
from mortalitylab.warehouse.connections import workspace
from mortalitylab.warehouse.folder import Folder, lock_results_folder
from mortalitylab.warehouse.pruning import prune
from mortalitylab.warehouse.reading import query
from mortalitylab.warehouse.rebuilding import next_warehouse

STUDY = {"data": {"path": "cells.csv"}}


@pytest.fixture(scope="module")
def published(tmp_path_factory):
    folder = tmp_path_factory.mktemp("published")
    gompertz_cells(sex="F", region="north").write_csv(folder / "cells.csv")
    return run(folder, **STUDY, study={"by": "sex"})


@pytest.fixture
def first(published, tmp_path):
    """A test's own copy of that run."""
    shutil.copytree(published.folder.parents[1], tmp_path, dirs_exist_ok=True)
    return replace(published, _folder=Folder(tmp_path / "results/test"))


@contextmanager
def client(results, sql="SELECT 1", read_only=False):
    """Another process with the warehouse open. It is killed at the end, as in a crash."""
    script = (
        "import duckdb, sys; c = duckdb.connect(sys.argv[1], read_only=sys.argv[3] == 'True'); "
        "c.execute(sys.argv[2]); print(flush=True); sys.stdin.read()"
    )
    arguments = [results.folder / "warehouse.duckdb", sql, str(read_only)]
    with subprocess.Popen(
        [sys.executable, "-c", script, *arguments], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as process:
        assert process.stdout.readline()
        try:
            yield
        finally:
            process.kill()


def test_history_keeps_every_run_when_the_groups_change(tmp_path, first):
    second = run(tmp_path, **STUDY, study={"by": "region"})
    assert second.sql("FROM life_table").columns[:2] == ["region", "age"]
    history = second.sql("SELECT DISTINCT run_id, sex, region FROM history.life_table ORDER BY 1")
    assert history.rows() == [(1, "F", None), (2, None, "north")]
    assert (second.folder / "runs/1/table.csv").exists()
    latest = (second.folder / "table.csv").read_bytes()
    assert latest == (second.folder / "runs/2/table.csv").read_bytes()


def test_the_file_is_commented_and_in_a_format_that_old_clients_open(tmp_path, first):
    run(tmp_path, **STUDY, study={"by": "sex"})
    with duckdb.connect(first.folder / "warehouse.duckdb", read_only=True) as connection:
        columns = connection.sql("FROM duckdb_columns() WHERE NOT internal").pl()
        [(tags,)] = connection.sql(
            "SELECT tags FROM duckdb_databases() WHERE path NOT NULL"
        ).fetchall()
    columns = columns.filter(columns["schema_name"] != "internal")
    assert columns.filter(columns["comment"].is_null())["table_name", "column_name"].rows() == []
    assert set(columns.filter(columns["comment"].str.contains("factor of"))["column_name"]) == {
        "sex"
    }
    assert tags["storage_version"] == "v1.2.0+"


def test_a_reader_never_blocks_a_run(tmp_path, first):
    with client(first, read_only=True):
        assert run(tmp_path, **STUDY).run_id == 2
    with duckdb.connect(first.folder / "warehouse.duckdb", read_only=True) as notebook:
        assert run(tmp_path, **STUDY).sql("SELECT max(run_id) FROM runs").item() == 3
        assert notebook.sql("SELECT max(run_id) FROM runs").fetchall() == [(2,)]


def test_a_writer_blocks_a_run_and_neither_loses_work(tmp_path, first, monkeypatch):
    impatient = {**STUDY, "resources": {"wait_seconds": 0.1}}
    work = "CREATE TABLE mine AS SELECT 7 AS n; CREATE VIEW my_rates AS SELECT q FROM life_table"
    with client(first, work):
        for scale in (1.01, 1.02):
            gompertz_cells(scale).write_csv(tmp_path / "cells.csv")
            with pytest.raises(ml.WarehouseBusyError, match="finished work is kept"):
                run(tmp_path, **impatient)
    assert (first.folder / "warehouse.duckdb.wal").exists()

    monkeypatch.setattr(runner, "estimate", None)  # what was finished is not done again
    last = run(tmp_path, **impatient)
    events = last.sql("SELECT sum(events) FROM history.exposure GROUP BY run_id ORDER BY run_id")
    assert events[:, 0].to_list() == [gompertz_cells(s)["deaths"].sum() for s in (1, 1.01, 1.02)]
    assert last.sql("SELECT sum(deaths) FROM records").item() == events[-1, 0]
    assert last.sql("FROM mine").rows() == [(7,)]
    assert last.sql("FROM my_rates").height == last.life_table.height
    assert not (first.folder / "waiting").exists()


def test_a_writer_is_waited_for(tmp_path, first):
    with ThreadPoolExecutor() as pool:
        with client(first, "CREATE TABLE mine AS SELECT 7"):
            second = pool.submit(run, tmp_path, **STUDY)
            assert eventually((first.folder / ".draft/next").exists)
        assert second.result().sql("FROM mine").item() == 7


def test_nobody_can_write_between_the_copy_and_the_switch(first):
    script = "import duckdb, sys; duckdb.connect(sys.argv[1])"
    with (
        lock_results_folder(first.folder) as folder,
        workspace() as connection,
        next_warehouse(connection, folder, 0),
    ):
        late = subprocess.run([sys.executable, "-c", script, folder.warehouse], capture_output=True)
    assert b"Could not set lock" in late.stderr


def test_two_runs_at_once_lose_nothing(tmp_path):
    gompertz_cells().write_csv(tmp_path / "cells.csv")
    command = [
        sys.executable,
        "-m",
        "mortalitylab",
        "run",
        write_study(tmp_path, **STUDY),
        "--direct",
    ]
    processes = [subprocess.Popen(command) for _ in range(2)]
    assert [process.wait() for process in processes] == [0, 0]
    assert query(tmp_path / "results/test", "FROM runs")["run_id"].to_list() == [1, 2]


def test_an_older_warehouse_is_migrated_whole(tmp_path, first, monkeypatch):
    """With a made-up format before today's, which called `q` by another name."""
    with duckdb.connect(first.folder / "warehouse.duckdb") as connection:
        connection.execute("ALTER TABLE history.life_table RENAME q TO qx")
    step = tmp_path / "999_rename.sql"
    step.write_text("ALTER TABLE history.life_table RENAME qx TO q;")
    monkeypatch.setattr(migrations, "MIGRATIONS", [*migrations.MIGRATIONS, step])
    for _ in range(2):  # the step runs once
        later = run(tmp_path, **STUDY)
    assert later.sql("FROM history.format").item() == len(migrations.MIGRATIONS)
    assert later.sql("FROM history.life_table WHERE run_id = 1")["q"].equals(first.life_table["q"])


def test_pruning_keeps_the_last_runs_and_the_latest_published(tmp_path, first):
    run(tmp_path, **STUDY)
    for _ in range(2):
        with pytest.raises(ml.ValidationFailedError):
            run(tmp_path, **STUDY, validation={"min_events": 1e9})
    assert prune(first.folder, keep=1) == [1, 3]
    assert first.sql("SELECT DISTINCT run_id FROM history.checks ORDER BY 1")[:, 0].to_list() == [
        2,
        4,
    ]
    assert sorted(path.name for path in first.folder.glob("runs/*")) == ["2", "4"]
    assert run(tmp_path, **STUDY).run_id == 5


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("UPDATE history.format SET format_version = 999", "newer mortalitylab"),
        ("DROP TABLE history.format", "not a mortalitylab warehouse"),
        ("UPDATE history.runs SET study_name = 'other'", "the study 'other'"),
    ],
)
def test_a_warehouse_that_is_not_ours_is_left_untouched(tmp_path, first, change, message):
    path = first.folder / "warehouse.duckdb"
    with duckdb.connect(path) as connection:
        connection.execute(change)
    before = path.read_bytes()
    with pytest.raises(ml.InputError, match=message):
        run(tmp_path, **STUDY)
    assert path.read_bytes() == before


def test_a_query_can_change_nothing(first):
    target = first.folder / "table.csv"
    before = target.read_bytes()
    for sql in (
        "DELETE FROM records",
        f"COPY (SELECT 1) TO '{target}'",
        f"EXPLAIN ANALYZE COPY (SELECT 1) TO '{target}'",
        "SELECT 1; DROP TABLE records",
        "FROM nowhere",
    ):
        with pytest.raises(ml.InputError):
            first.sql(sql)
    assert target.read_bytes() == before
    assert first.sql("FROM records").height == 41
