import json
import subprocess
import sys

import polars as pl
import pytest
from support import gompertz_cells, write_study
from typer.testing import CliRunner

from mortalitylab.cli.main import app


@pytest.fixture
def command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda *arguments: CliRunner().invoke(
        app, list(map(str, arguments)), catch_exceptions=False
    )


def test_help_loads_nothing_heavy():
    script = "import sys, mortalitylab.cli.main; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"numpy", "scipy", "polars", "duckdb", "pandera", "prefect"} & set(loaded)


def test_simulate_run_and_query(tmp_path, command):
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


def test_exit_statuses(tmp_path, command):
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


def test_value(tmp_path, command):
    (tmp_path / "p.csv").write_text(
        "number,plan,benefit_type,amount,issue_age,years_in_force\n"
        "01,a,annuity,1000,60,5\n02,b,whole_life,10,5,0\n"
    )
    arguments = ["value", "p.csv", "--table", "sult", "--interest", 0.05, "--column", "id=number"]
    refused = command(*arguments, "-o", "out.parquet")
    assert refused.exit_code == 2
    assert "line 3 (id 02): issue_age" in refused.stderr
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
