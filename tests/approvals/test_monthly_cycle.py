"""A basis is approved, and monthly runs, a drift, a prune and replays follow."""

import datetime as dt
import shutil
import tarfile

import duckdb
import numpy as np
import polars as pl
import pytest
from promises.release import RELEASED
from servers import TOKEN, webhook
from support import command, gompertz_cells, write_study

LIVES, FIRST = 60_000, dt.date(2021, 1, 1)
DRIFT_BEGINS = (dt.date(2025, 3, 1) - FIRST).days / 365.25
POLICIES = "id,benefit_type,amount,issue_age,years_in_force,term\n1,term,100000,75,2,10\n"
PRICE = "value policies.csv --table results/term@approved --interest 0.04 -o price.csv"


def extract(until):
    """Simulated lives on Gompertz's law, whose force is doubled from March 2025."""
    random = np.random.default_rng(0)
    age, hazard = random.uniform(70, 85, LIVES), random.exponential(size=LIVES)
    level, growth = 3e-5 * 1.1**age, np.log(1.1)
    by_then = level * np.expm1(growth * DRIFT_BEGINS) / growth
    hazard = np.minimum(hazard, by_then + (hazard - by_then) / 2)
    years = np.log1p(hazard * growth / level) / growth

    def day(offset):
        return pl.lit(FIRST) + pl.duration(days=pl.lit(np.floor(offset * 365.25).astype(int)))

    died = day(years) <= until
    return pl.select(
        birth_date=day(-age),
        entry_date=FIRST,
        exit_date=pl.when(died).then(day(years)),
        status=pl.when(died).then(pl.lit("death")).otherwise(pl.lit("active")),
    ).with_row_index("id")


def month(folder, end, **sections):
    extract(end).write_parquet(folder / "census.parquet")
    data = {"path": "census.parquet", "keep": True}
    write_study(folder, "term", data=data, study={"start": FIRST, "end": end}, **sections)
    return command("run", "study.toml", "--direct")


def test_pricing_does_not_move_and_a_drift_sends_its_alert(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "policies.csv").write_text(POLICIES)
    assert month(tmp_path, dt.date(2024, 12, 31)).exit_code == 0
    assert command("approve", "study.toml", "--as", "2025.1", "--by", "The actuary").exit_code == 0
    assert "results/term@2025.1 (run 1)" in command(*PRICE.split()).stdout
    price = (tmp_path / "price.csv").read_text()

    watch = [{"name": "approved", "table": "results/term@approved", "tolerance": 0.05}]
    with webhook() as (url, messages):
        statuses = [
            month(tmp_path, dt.date(2025, *day), expected=watch, notify={"urls": [url]}).exit_code
            for day in ((1, 31), (2, 28), (3, 31))
        ]
    assert statuses == [0, 0, 5]
    [message] = messages
    assert message["title"] == "mortalitylab: term has drifted"
    with duckdb.connect("results/term/warehouse.duckdb", read_only=True) as warehouse:
        tests = warehouse.sql("SELECT from_year, drifted, ae FROM monitoring").fetchall()
    # One month in three is doubled, which four years of earlier experience would have hidden.
    assert tests == [
        (None, False, pytest.approx(1.03, abs=0.02)),
        (2025, True, pytest.approx(4 / 3, abs=0.1)),
    ]
    assert f"since the start of 2025 is {tests[1][2]:.1%}" in message["message"]
    assert "A/E against approved across runs" in (tmp_path / "results/term/report.html").read_text(
        "utf-8"
    )

    assert "Runs removed: 2, 3" in command("prune", "study.toml", "--keep", 1).stdout
    assert len(list(tmp_path.glob("results/term/kept/*/census.parquet"))) == 2
    assert command(*PRICE.split()).exit_code == 0
    assert (tmp_path / "price.csv").read_text() == price

    files = {path: path.read_bytes() for path in tmp_path.glob("results/**/*") if path.is_file()}
    assert not any(TOKEN.encode() in content for content in files.values())
    (tmp_path / "census.parquet").unlink()
    assert command("replay", "results/term@2025.1").exit_code == 0
    assert files == {
        path: path.read_bytes() for path in tmp_path.glob("results/**/*") if path.is_file()
    }
    assert command("approve", "study.toml", "--as", "2025.2", "--by", "The actuary").exit_code == 0
    assert command("replay", "results/term", "--run", 4).exit_code == 0  # against 2025.1 still


@pytest.fixture(scope="module")
def unkept(tmp_path_factory):
    """A run on a glob of one file, which values on another study's table."""
    folder = tmp_path_factory.mktemp("replay")
    (folder / "policies.csv").write_text(POLICIES)
    gompertz_cells().write_csv(folder / "cells_1.csv")
    valuation = {"policies": "policies.csv", "interest": 0.04}
    study = write_study(
        folder, data={"path": "cells_*.csv"}, valuation=valuation, uncertainty={"draws": 4}
    )
    assert command("run", study, "--direct").exit_code == 0
    return folder


@pytest.fixture
def moved(unkept, tmp_path):
    return shutil.copytree(unkept, tmp_path / "moved")


def test_a_run_is_replayed_from_unchanged_inputs_and_its_own_copy_of_the_study(moved):
    gompertz_cells(2).write_csv(moved / "cells_2.csv")
    (moved / "policies.csv").unlink()
    (moved / "study.toml").write_text('name = "test"')
    done = command("replay", moved / "results/test")
    assert (done.exit_code, "numbers of run 1 agree" in done.stdout) == (0, True)
    assert all(name in done.stdout for name in ("life_table", "valuation", "intervals"))


def test_an_input_that_has_changed_and_was_not_kept_is_named(unkept, moved):
    original = (unkept / "cells_1.csv").rename(unkept / "away")
    gompertz_cells(1.01).write_csv(moved / "cells_1.csv")
    done = command("replay", moved / "study.toml")
    original.rename(unkept / "cells_1.csv")
    assert (done.exit_code, "were not kept: cells_1.csv" in done.stderr) == (2, True)


def test_one_number_that_differs_is_found(moved):
    with duckdb.connect(moved / "results/test/warehouse.duckdb") as warehouse:
        warehouse.execute("UPDATE history.life_table SET q = q * 1.0001 WHERE age = 60")
    done = command("replay", moved / "study.toml")
    assert (done.exit_code, "differs in: life_table." in done.stderr) == (3, True)
    assert "most in q: by 0.01%" in done.stdout


def test_a_run_of_the_first_release_is_replayed(tmp_path):
    with tarfile.open(RELEASED / "0.1.0.tar.xz") as packed:
        packed.extractall(tmp_path, filter="data")
    done = command("replay", tmp_path / "study/results/simulated")
    outcomes = {line.split()[0]: line.split()[-1] for line in done.stdout.splitlines() if line}
    assert {outcomes[name] for name in ("exposure", "crude_rates", "life_table")} == {"agrees"}
