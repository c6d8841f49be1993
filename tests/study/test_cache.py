"""What ingest and exposure make is kept, and used again only when it must be the same."""

import shutil
from concurrent.futures import ThreadPoolExecutor

import polars as pl
import pytest
from polars.testing import assert_frame_equal
from support import command, gompertz_cells, run, write_study

import mortalitylab as ml
from mortalitylab.errors import NothingChanged
from mortalitylab.ingest.parsing import staging
from mortalitylab.ingest.sources.lookup import Sources
from mortalitylab.study.config.study import read_study
from mortalitylab.study.history.cache import read_cache
from mortalitylab.study.runner import run_steps
from mortalitylab.study.steps import ingest
from mortalitylab.warehouse.connections import workspace
from mortalitylab.warehouse.folder import Folder

CENSUS = ml.simulate_census(3000).with_columns(
    pl.when(pl.col("id") != 7).then("amount").otherwise(-1)
)
POLICY = "id,sex,benefit_type,amount,issue_age,years_in_force\n1,F,annuity,100,60,1\n"
STUDY = {
    "data": {"path": "census.csv"},
    "study": {"end": "2024-12-31", "by": "sex"},
    "graduation": {"method": "gompertz"},
    "valuation": {"policies": "policy.csv", "interest": 0.05},
}


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cached")
    CENSUS.write_csv(folder / "census.csv")
    (folder / "policy.csv").write_text(POLICY)
    return run(folder, **STUDY)


@pytest.fixture
def folder(first, tmp_path):
    return shutil.copytree(first.folder.parents[1], tmp_path / "copy")


def cached(folder, **changes):
    study = read_study(write_study(folder, **STUDY | changes))
    with workspace() as connection:
        return read_cache(connection, Folder(folder / "results/test"), study, Sources(folder))


def test_an_edit_further_on_gives_a_fresh_runs_results_without_parsing_the_data(
    folder, monkeypatch
):
    edits = {
        "graduation": {"method": "weibull"},
        "valuation": {"policies": "policy.csv", "interest": 0.03},
    }
    study = write_study(folder, **STUDY | edits)
    fresh = run_steps(study, folder / "fresh")
    monkeypatch.setattr(ingest, "read_records", None)
    again = run_steps(study, None)
    for table in ("exposure", "rejects", "survival", "life_table", "valuation"):
        assert_frame_equal(getattr(again, table), getattr(fresh, table))
    assert again.sql("FROM records").equals(fresh.sql("FROM records"))
    assert again.warnings == fresh.warnings
    assert "rows_rejected" in again.diagnostics["code"]


@pytest.mark.parametrize("end", ["failed", "refused"])
def test_new_data_that_was_not_published_is_kept_for_the_next_edit(end, folder, monkeypatch):
    CENSUS.with_columns(pl.col("amount") + 1).filter(pl.col("id") != 7).write_csv(
        folder / "census.csv"
    )
    bad = {"validation": {"min_events": 1e9}}
    if end == "refused":
        bad = {"graduation": {"method": "gompertz", "ages": [115, 119]}}
    with pytest.raises(ml.MortalityLabError):
        run(folder, **STUDY | bad)
    monkeypatch.setattr(ingest, "read_records", None)
    amounts = run(folder, **STUDY).sql("SELECT id::INT AS id, amount FROM records")
    assert (
        amounts.join(CENSUS, "id").select(pl.col("amount") - pl.col("amount_right")).unique().item()
        == 1
    )
    assert amounts.height > 2900


def test_the_cells_are_not_used_without_the_records_that_they_came_from(folder):
    (folder / "results/test/warehouse.duckdb").unlink()
    assert not cached(folder)


def test_an_unchanged_scheduled_run_parses_nothing(folder, monkeypatch):
    monkeypatch.setattr(staging, "opening", None)
    with pytest.raises(NothingChanged):
        run_steps(folder / "study.toml", None, if_changed=True)


def test_other_data_or_other_options_are_read_afresh(folder):
    assert cached(folder).exposure.facts.counts.read == 3000
    assert not cached(folder, study={"end": "2023-12-31", "by": "sex"})
    assert not cached(folder, data={"path": "census.csv", "where": "id > 9"})
    assert not cached(folder, analysis={"cox": True})
    CENSUS.with_columns(pl.col("amount") + 1).write_csv(folder / "census.csv")
    assert not cached(folder)


def test_any_damage_is_noticed_and_mended(first, folder):
    files = sorted((folder / "results/test/cache").iterdir())
    assert len(files) > 3
    for file in files:
        whole = file.read_bytes()
        middle = len(whole) // 2
        for damaged in (whole[:middle], whole[:middle] + b"7" + whole[middle:]):
            file.write_bytes(damaged)
            assert not cached(folder), file
        file.unlink()
        assert not cached(folder), file
        file.write_bytes(whole)
    files[0].write_bytes(b"")
    assert_frame_equal(run(folder, **STUDY).exposure, first.exposure)
    assert cached(folder)


def test_pruning_clears_it(folder):
    assert command("prune", folder / "results/test", "--keep", 1).exit_code == 0
    assert not (folder / "results/test/cache").exists()


def test_studies_in_threads_keep_their_own_warnings(tmp_path):
    def study(name):
        (tmp_path / name).mkdir()
        (tmp_path / name / f"{name}.csv").write_text(gompertz_cells().write_csv() + "-1,1,1\n")
        data = {"path": f"{name}.csv", "max_rejected": 0.5}
        return run(tmp_path / name, data=data, graduation={"method": "none"}).warnings

    with ThreadPoolExecutor(3) as threads:
        for name, [warning] in zip("abc", threads.map(study, "abc"), strict=True):
            assert warning.startswith(f"Rows rejected from {name}.csv: 1.")
