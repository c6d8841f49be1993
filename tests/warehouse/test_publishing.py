import subprocess
import sys
from contextlib import contextmanager

import duckdb
import pytest
from support import gompertz_cells, run

import mortalitylab as ml
from mortalitylab.warehouse import publishing

STUDY = {"data": {"path": "cells.csv"}}


@pytest.fixture
def first(tmp_path):
    gompertz_cells(sex="F", region="north").write_csv(tmp_path / "cells.csv")
    return run(tmp_path, **STUDY, study={"by": "sex"})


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
    assert not columns["comment"].has_nulls()
    assert set(columns.filter(columns["comment"].str.contains("factor of"))["column_name"]) == {
        "sex"
    }
    assert tags["storage_version"] == "v1.2.0+"


def test_a_reader_never_blocks_a_run(tmp_path, first):
    with client(first, read_only=True):
        assert run(tmp_path, **STUDY).run_id == 2


def test_a_writer_blocks_a_run_and_its_work_survives_its_crash(tmp_path, first, monkeypatch):
    monkeypatch.setattr(publishing, "WAIT_SECONDS", 0.1)
    work = "CREATE TABLE mine AS SELECT 7 AS n; CREATE VIEW my_rates AS SELECT q FROM life_table"
    with client(first, work), pytest.raises(ml.WarehouseBusyError):
        run(tmp_path, **STUDY)
    assert (first.folder / "warehouse.duckdb.wal").exists()
    second = run(tmp_path, **STUDY)
    assert second.sql("FROM mine").rows() == [(7,)]
    assert second.sql("FROM my_rates").height == second.life_table.height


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
