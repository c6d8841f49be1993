import errno
import json
import os
import subprocess
import sys
import tomllib

import polars as pl
import pytest
from support import ROOT, command, gompertz_cells, write_study


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_help_loads_nothing_heavy():
    arguments = [sys.executable, "-X", "importtime", "-m", "mortalitylab", "--help"]
    loaded = set(subprocess.run(arguments, capture_output=True, text=True).stderr.split())
    assert "typer" in loaded
    assert not {"numpy", "scipy", "polars", "duckdb", "pandera", "prefect", "rich"} & loaded


def test_the_version_is_the_projects():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["version"]
    assert command("--version").stdout == f"mortalitylab {version}\n"


@pytest.mark.parametrize(
    ("typed", "offered"),
    [("ru", ["run", "runs"]), ("run study.toml --di", ["--direct"]), ("example te", ["term"])],
)
def test_bash_is_offered_completions(typed, offered):
    asked = {"COMP_WORDS": f"mortalitylab {typed}", "COMP_CWORD": str(len(typed.split()))}
    environment = os.environ | asked | {"_MORTALITYLAB_COMPLETE": "complete_bash"}
    answer = subprocess.check_output([sys.executable, "-m", "mortalitylab"], env=environment)
    assert answer.decode().split() == offered


def test_simulate_run_and_query(tmp_path):
    for name in ("census.csv", "again.csv"):
        assert command("simulate", "--policies", 5000, "--seed", 2, "-o", name).exit_code == 0
    assert (tmp_path / "census.csv").read_bytes() == (tmp_path / "again.csv").read_bytes()
    deaths = pl.read_csv("census.csv").filter(status="death").height

    study = write_study(tmp_path, data={"path": "census.csv"}, study={"end": "2024-12-31"})
    done = command("run", study, "--direct")
    assert done.exit_code == 0
    assert "5,000 read" in done.stdout
    assert "life expectancy at 65" in done.stdout
    assert "Graduating" in done.stderr

    query = (
        "SELECT count(*) AS n, sum(1) AS total, '=x' AS text, 'nan'::DOUBLE AS odd "
        "FROM records WHERE status = 'death'"
    )
    assert json.loads(command("sql", study, query, "--format", "json").stdout) == [
        {"n": deaths, "total": deaths, "text": "=x", "odd": None}
    ]
    as_csv = command("sql", "results/test", query, "--format", "csv").stdout
    assert as_csv == f"n,total,text,odd\n{deaths},{deaths},'=x,NaN\n"
    assert command("sql", study, query).stdout.splitlines()[2].split()[:3] == [str(deaths)] * 2 + [
        "=x"
    ]
    assert (
        command("sql", "results/test/warehouse.duckdb", query, "--format", "csv").stdout == as_csv
    )
    assert "Cast its column" in command("sql", study, "SELECT 'a'::BLOB", "--format", "csv").stderr
    elapsed = "SELECT TIMESTAMP '2020-01-03' - TIMESTAMP '2020-01-01' AS \"a b\", 1 AS n"
    assert command("sql", study, elapsed, "--format", "csv").stdout == "a b,n\n2 days,1\n"
    assert "no study.rolling" in command("run", study, "--direct", "--today", "2020-01-01").stderr


def test_exit_statuses(tmp_path):
    study = write_study(tmp_path, data={"path": "cells.csv"})
    for arguments in (
        ["run", "absent.toml"],
        ["run", study, "--direct"],
        ["sql", study, "FROM runs"],
    ):
        failed = command(*arguments)
        assert (failed.exit_code, failed.stdout) == (2, "")
        assert "Error: " in failed.stderr
    gompertz_cells(exposure=10).write_csv("cells.csv")
    failed = command("run", study, "--direct", "--out", "elsewhere")
    assert failed.exit_code == 3
    assert "min_events" in failed.stderr
    assert (tmp_path / "elsewhere/warehouse.duckdb").exists()
    assert command("run", study, "--direct", "--out", "cells.csv").exit_code == 2


def test_value(tmp_path):
    (tmp_path / "p.csv").write_text(
        "number,plan,benefit_type,amount,issue_age,years_in_force\n"
        "01,a,annuity,1000,60,5\n02,b,whole_life,10,5,0\n"
    )
    arguments = ["value", "p.csv", "--table", "sult", "--interest", 0.05, "--column", "id=number"]
    refused = command(*arguments, "-o", "out.parquet")
    assert refused.exit_code == 2
    assert "line 3 (id 02): issue_age" in refused.stderr
    assert "table: it is empty" in command(*arguments, "-o", "out.csv", "--table", "").stderr
    assert command(*arguments, "-o", "p.csv", "--max-rejected", 1).exit_code == 2

    done = command(
        *arguments,
        "-o",
        "out.parquet",
        "--max-rejected",
        1,
        "--by",
        "plan",
        "--cashflows",
        "flows.csv",
    )
    assert "1 valued, 1 NOT valued" in done.stdout
    valued, left_out = pl.read_parquet("out.parquet").rows(named=True)
    # The published annuity-due at 65 on this table is 13.5498.
    assert (valued["id"], valued["net_reserve"]) == ("01", pytest.approx(13_549.8, abs=0.05))
    assert (left_out["id"], left_out["net_reserve"]) == ("02", None)
    assert left_out["problem"].startswith("line 3: issue_age")
    flows = pl.read_csv("flows.csv")
    assert (flows["benefits"] / 1.05 ** (flows["projection_year"] - 1)).sum() == pytest.approx(
        valued["benefits"]
    )


@pytest.mark.parametrize(("number", "status"), [(errno.ENOSPC, 1), (errno.EACCES, 2)])
def test_a_full_disk_is_a_fault_and_a_forbidden_file_a_mistake(monkeypatch, number, status):
    def refuse(*_, **__):
        raise OSError(number, os.strerror(number), "census.csv")

    monkeypatch.setattr("mortalitylab.outputs.frames._write_csv", refuse)
    done = command("simulate", "--policies", 1, "-o", "census.csv")
    assert (done.exit_code, done.stderr) == (status, f"Error: census.csv: {os.strerror(number)}.\n")


def test_a_warning_outside_a_run_has_no_line_of_source(tmp_path):
    (tmp_path / "study.toml").write_bytes('name = "Müller"'.encode("cp1252"))
    arguments = [sys.executable, "-m", "mortalitylab", "runs", "study.toml"]
    lines = subprocess.run(arguments, capture_output=True, text=True).stderr.splitlines()
    assert [line.partition(":")[0] for line in lines] == ["Warning", "Error"]
