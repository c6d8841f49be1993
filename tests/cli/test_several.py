"""`run` on several studies."""

import pytest
from support import command, gompertz_cells


@pytest.fixture
def studies(tmp_path):
    gompertz_cells().write_csv(tmp_path / "cells.csv")
    (tmp_path / "base.toml").write_text('data.path = "cells.csv"\ngraduation.method = "none"')
    own = {"lost": 'data.path = "lost.csv"', "slip": "nonsense = 1", "good": ""}
    for name, keys in own.items():
        (tmp_path / f"{name}.toml").write_text(f'extends = "base.toml"\nname = "{name}"\n{keys}')
    return [tmp_path / f"{name}.toml" for name in own]


def assert_only_the_good_one_published(ran, out):
    assert ran.exit_code == 2
    assert "good, run 1: published" in ran.stdout
    assert "No file matches 'lost.csv'" in ran.stderr
    assert "nonsense" in ran.stderr
    assert [path.parent.name for path in out.glob("*/warehouse.duckdb")] == ["good"]


def test_one_that_fails_does_not_stop_the_others(studies, tmp_path):
    ran = command("run", *studies, "--direct", "--out", tmp_path / "out")
    assert_only_the_good_one_published(ran, tmp_path / "out")


def test_two_studies_may_not_share_a_folder(studies):
    ran = command("run", studies[2], studies[2], "--direct")
    assert (ran.exit_code, "would share the results folder" in ran.stderr) == (2, True)


@pytest.mark.slow
def test_each_study_is_a_subflow(studies, tmp_path, prefect_server):
    arguments = ("run", *studies, "--out", tmp_path / "out", "--if-changed")
    assert_only_the_good_one_published(command(*arguments), tmp_path / "out")
    assert "Nothing was done" in command(*arguments).stdout
    runs = [run for run in prefect_server.read_flow_runs() if tmp_path.name in str(run.parameters)]
    assert sorted((bool(run.parent_task_run_id), run.state_name) for run in runs) == [
        *[(False, "Failed")] * 2,
        (True, "Completed"),
        *[(True, "Failed")] * 2,
        (True, "Unchanged"),
    ]
