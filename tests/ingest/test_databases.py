"""Rows from SQLite, PostgreSQL and S3 give the cells that they give from a file."""

import datetime as dt
import io
import os
import sqlite3
import sys
import threading
import time
from contextlib import closing, contextmanager
from pathlib import Path

import duckdb
import polars as pl
import pytest
import servers
from polars.testing import assert_frame_equal
from support import eventually, expose, write_study

from mortalitylab import InputError
from mortalitylab.errors import NothingChanged, SourceUnavailableError
from mortalitylab.exposure.cells import exposure_cells
from mortalitylab.ingest.options import DataOptions, Scope
from mortalitylab.ingest.parsing.formats import Format
from mortalitylab.ingest.records.read import read_records
from mortalitylab.ingest.sources.addresses import resolved, shown
from mortalitylab.ingest.sources.lookup import Sources
from mortalitylab.study.history.attribution import attribute
from mortalitylab.study.runner import run_steps
from mortalitylab.study.scaffold.template import draft_study
from mortalitylab.warehouse.connections import workspace

D = dt.date
CENSUS = pl.DataFrame(
    {
        "id": [1, 2, 3, 4],
        "birth_date": [D(1950, 3, 1), D(1952, 2, 29), D(1941, 12, 25), D(1968, 7, 4)],
        "issue_date": [D(2010, 5, 6), D(2011, 1, 31), D(1999, 11, 2), D(2015, 8, 9)],
        "exit_date": [None, D(2015, 6, 1), D(2019, 1, 1), None],
        "status": [0, 1, 1, 0],
        "amount": [1234567.1, 100.125, 100000.0, 1500.0],
        "sex": ["F", "M", "F", "M"],
    }
)
POLICIES = pl.DataFrame(
    {"id": ["a", "b"], "benefit_type": "whole_life", "issue_age": [40, 50], "years_in_force": 5}
).with_columns(amount=1000.0)
SCOPE = {"end": D(2019, 12, 31), "by": ["sex"], "weight": "amount"}


def cells(path, folder=Path(), **data):
    with workspace() as connection:
        options = DataOptions(path=path, **data)
        return exposure_cells(
            connection, read_records(connection, options, Scope(**SCOPE), Sources(folder))
        )


def assert_as_from_a_file(path, folder=Path(), **data):
    found, expected = cells(path, folder, **data), expose(CENSUS.write_csv(), **SCOPE).cells
    assert_frame_equal(found, expected, check_row_order=False, rel_tol=1e-14)
    assert found["events_amount"].sum() == 100_100.125


@pytest.fixture
def sqlite(tmp_path):
    with closing(sqlite3.connect(tmp_path / "admin.db")) as connection, connection:
        connection.execute(f"CREATE TABLE census ({', '.join(CENSUS.columns)})")
        rows = CENSUS.with_columns(pl.col(pl.Date).cast(pl.String)).rows()
        connection.executemany("INSERT INTO census VALUES (?, ?, ?, ?, ?, ?, ?)", rows)
    return "sqlite:///admin.db"


@pytest.fixture(scope="module")
def server():
    if not (servers.postgresql_programs() or os.environ.get("CI")):
        pytest.skip("PostgreSQL is not installed")
    with servers.postgresql() as started:
        started.load("census", CENSUS)
        started.load("Policies", POLICIES)
        yield started


@pytest.fixture(scope="module")
def bucket():
    with pytest.MonkeyPatch.context() as patch, servers.s3(patch) as client:
        yield lambda key, body: client.put_object(Bucket="data", Key=key, Body=body)


@pytest.mark.parametrize(
    "query", [None, "CENSUS", "select * from census where sex like '%' or sex = ':a;'; -- all"]
)
def test_sqlite_by_table_or_query(sqlite, tmp_path, query):
    assert_as_from_a_file(sqlite, tmp_path, query=query)


def test_the_census_and_its_deaths_are_two_queries_of_one_database(sqlite, tmp_path):
    deaths = "select id, exit_date as death_date from census where status = 1"
    lives = "select id, birth_date, issue_date, amount, sex from census"
    assert_as_from_a_file(sqlite, tmp_path, query=lives, deaths={"path": sqlite, "query": deaths})


@pytest.mark.parametrize(
    ("query", "message"),
    [
        ("delete from census returning *", "one SELECT"),
        ("select 1; drop table census", "one SELECT"),
        ("with x as (select 1) delete from census returning *", "readonly"),
        ("select nothing_such from census", "no such column"),
        ("select id, id from census", "two columns named 'id'"),
        ("policies", "has the tables 'census'"),
    ],
)
def test_a_bad_query_is_refused_and_changes_nothing(sqlite, tmp_path, query, message):
    before = (tmp_path / "admin.db").read_bytes()
    with pytest.raises(InputError, match=message):
        cells(sqlite, tmp_path, query=query)
    assert (tmp_path / "admin.db").read_bytes() == before


@pytest.mark.parametrize(
    ("path", "missing", "message"),
    [
        ("sqlite:///lost.db", None, "No file matches"),
        ("nosuch://me:hunter2@127.0.0.1/db", None, "not a URL that can be read"),
        ("jdbc:sqlserver://127.0.0.1;user=me;password=hunter2", None, "not a URL that can be"),
        ("postgresql://me:${NO_SUCH_VARIABLE}@127.0.0.1/db", None, "NO_SUCH_VARIABLE, which is"),
        ("postgresql://me:hunter2@127.0.0.1/db", "adbc_driver_postgresql", r"b\[databases\]'"),
        ("s3://data/census.csv", "s3fs", r"pip install 'mortalitylab\[s3\]'"),
    ],
)
def test_a_url_that_cannot_be_used_says_why(tmp_path, monkeypatch, path, missing, message):
    if missing:
        monkeypatch.setitem(sys.modules, missing, None)
    with pytest.raises(InputError, match=message) as raised:
        cells(path, tmp_path)
    assert "hunter2" not in str(raised.value)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("url", "safe"),
    [
        ("postgresql://me:p@ss/w?rd@db:5432/x", "postgresql://me:***@db:5432/x"),
        ("postgresql://me:a;b=c@db/x", "postgresql://me:***@db/x"),
        ("postgresql://me:a?b=c@db/x", "postgresql://me:***@db/x"),
        (
            "postgresql://db:5432/x?user=a@b&password=pw",
            "postgresql://db:5432/x?user=a@b&password=***",
        ),
        ("mssql+pyodbc:///?odbc_connect=PWD%3Dpw", "mssql+pyodbc:///?odbc_connect=***"),
        ("postgresql://me:${PW}@db/x", "postgresql://me:${PW}@db/x"),
        ("data/a:b@c.csv", "data/a:b@c.csv"),
    ],
)
def test_a_url_is_shown_without_its_secrets(url, safe):
    assert shown(url) == safe


def test_a_password_from_the_environment_is_encoded_and_never_repeated(monkeypatch):
    monkeypatch.setenv("PW", "a/b@c%41")
    monkeypatch.setenv("URL", "mysql://me:a%2Fb%40c%2541@db/x")
    for address in map(resolved, ("mysql://me:${PW}@db/x", "${URL}")):
        assert address.url == "mysql://me:a%2Fb%40c%2541@db/x"
        assert address.scrubbed(ValueError("bad a/b@c%41")) == "bad ***"


@pytest.mark.slow
def test_postgresql_keeps_decimals_exact_and_days_local(server, monkeypatch):
    monkeypatch.setenv("DB_PASSWORD", servers.PASSWORD)
    url = server.url("${DB_PASSWORD}")
    assert_as_from_a_file(url, query="public.census")
    typed = (
        "select id + 12345678901234567890 as id, birth_date, issue_date, sex, "
        "interval '1 day' as i, "
        "exit_date::timestamp at time zone 'Asia/Tokyo' as exit_date, gen_random_uuid() as u, "
        "status::numeric(38, 10), amount::numeric(12, 3), '{}'::jsonb as j from census -- all"
    )
    assert_as_from_a_file(f"{url}?options=-c%20TimeZone%3DAsia/Tokyo", query=typed, decimal=",")
    assert_as_from_a_file(url, query=typed, time_zone="Asia/Tokyo")
    with pytest.raises(InputError, match=r"data\.time_zone"):
        cells(url, query=typed)


@pytest.mark.slow
def test_postgresql_is_only_read_and_its_refusals_are_final(server):
    server.execute("CREATE SEQUENCE counter")
    for query, message in {
        "select nextval('counter')": "read-only",
        "select 1 / (id - 3) from census": "division by zero",
        "select 1 / (n - 200000) from generate_series(1, 300000) n": "division by zero",
        "select * from lost": "does not exist",
        "select * from census where false": "No row",
        None: "has the tables 'Policies', 'census'",
    }.items():
        with pytest.raises(InputError, match=message):
            cells(server.url(), query=query)
    with pytest.raises(InputError, match="authentication failed") as raised:
        cells(server.url("hunter2"), query="census")
    assert "hunter2" not in str(raised.value)


@contextmanager
def dropping_once(server, folder):
    """A study whose query stalls part way through its rows, and is then cut off."""
    server.load("pause", pl.DataFrame({"seconds": [30]}))
    query = (
        "select n as id, 60 as entry_age, 61 as exit_age, (n % 50 = 0)::int as status, "
        "pg_sleep(seconds * (n / 9000))::text from pause, generate_series(1, 9000) n"
    )

    def drop():
        with server.cursor() as cursor:
            for _ in range(600):
                cursor.execute("SELECT pid FROM pg_stat_activity WHERE wait_event = 'PgSleep'")
                for (pid,) in cursor.fetchall():
                    server.execute("UPDATE pause SET seconds = 0")
                    return server.execute(f"SELECT pg_terminate_backend({pid})")
                time.sleep(0.1)

    (dropping := threading.Thread(target=drop)).start()
    data = {"path": server.url(), "query": query}
    yield write_study(folder, data=data, graduation={"method": "none"})
    dropping.join()


@pytest.mark.slow
def test_a_dropped_connection_stores_nothing(server, tmp_path):
    with dropping_once(server, tmp_path) as study, pytest.raises(SourceUnavailableError):
        run_steps(study, tmp_path / "out")
    assert not [*(tmp_path / "out").rglob("*.parquet"), *(tmp_path / "out").rglob("*.duckdb")]


@pytest.mark.slow
def test_the_flow_tries_again_and_prefect_never_sees_the_password(
    server, tmp_path, prefect_server, monkeypatch
):
    from mortalitylab.pipelines import flows

    monkeypatch.setattr(flows, "RETRY_DELAYS", [0.01])
    with dropping_once(server, tmp_path) as study:
        assert flows.study_flow(study).exposure["events"].sum() == 180
    assert eventually(lambda: any("Retry 1" in log.message for log in prefect_server.read_logs()))
    kinds = ("flow_runs", "task_runs", "logs", "artifacts")
    assert "s3cr3t" not in str([getattr(prefect_server, f"read_{kind}")() for kind in kinds])


@pytest.mark.slow
def test_a_study_of_a_database_keeps_its_policies_and_no_password(server, tmp_path):
    def run(interest, **switches):
        valuation = {"policies": server.url(), "query": "policies", "table": "sult"}
        study = write_study(
            tmp_path,
            data={"path": server.url(), "query": "census"},
            study=SCOPE,
            graduation={"method": "none"},
            valuation=valuation | {"interest": interest},
        )
        return run_steps(study, tmp_path / "out", **switches)

    run(0.05)
    with pytest.raises(NothingChanged):
        run(0.05, if_changed=True)
    server.execute("""UPDATE "Policies" SET amount = 1010""")
    run(0.05, if_changed=True)
    server.execute('DELETE FROM "Policies"')
    [steps, *_], notes = attribute(*sorted((tmp_path / "out" / "runs").iterdir()))
    assert (steps["business"], notes) == (pytest.approx(steps["before"] / 100), [])
    with duckdb.connect(tmp_path / "out" / "warehouse.duckdb", read_only=True) as warehouse:
        assert "reader:***@" in (stored := str(warehouse.sql("SELECT study FROM runs").fetchall()))
    files = (path.read_bytes() for path in (tmp_path / "out").rglob("*") if path.is_file())
    assert not any(b"s3cr3t" in content for content in (stored.encode(), *files))


@pytest.mark.slow
def test_init_puts_a_variable_in_place_of_a_password(server, tmp_path):
    text = draft_study(Sources(), server.url(), tmp_path, Format(query="census"))
    assert f'path = "{server.url("${DB_PASSWORD}")}"\nquery = "census"' in text
    assert "s3cr3t" not in text


@pytest.mark.slow
def test_s3_by_key_folder_and_glob(bucket):
    bucket("census.csv", CENSUS.write_csv())
    bucket("parts/_SUCCESS", b"")
    for (sex,), rows in CENSUS.partition_by("sex", as_dict=True, include_key=False).items():
        rows.write_parquet(content := io.BytesIO())
        bucket(f"parts/sex={sex}/part-0.parquet", content.getvalue())
    bucket("parts-old/census.csv", "id\n1\n")
    for path in ("census.csv", "parts", "parts/", "parts/*/*.parquet", "parts/**/*.parquet"):
        assert_as_from_a_file(f"s3://data/{path}")
    for path in ("s3://data/census", "s3://lost/census.csv", "s3://data/*.xlsx"):
        with pytest.raises(InputError, match=r"No file matches|cannot be read"):
            cells(path)
