"""A real and untidy census goes from `init` to a validated table, from a database or a file."""

import os
import re
import tomllib

import polars as pl
import pytest
import servers
from polars.testing import assert_frame_equal
from support import command, reference

from mortalitylab.study.runner import run_steps


def drafted_and_run(folder, *source):
    folder.mkdir()
    study = folder / "study.toml"
    assert command("init", *source, "-o", study).exit_code == 0
    return tomllib.loads(study.read_text()), run_steps(study, None)


def test_the_french_census_from_postgresql_equals_the_run_from_parquet(tmp_path, monkeypatch):
    file = reference("data/freptfpermdis.parquet")
    if not (servers.postgresql_programs() or os.environ.get("CI")):
        pytest.skip("PostgreSQL is not installed")
    monkeypatch.setenv("DB_PASSWORD", servers.PASSWORD)
    with servers.postgresql() as server:
        server.load("census", pl.read_parquet(file))
        study, ours = drafted_and_run(tmp_path / "database", server.url(), "--read", "query=census")
    _, from_file = drafted_and_run(tmp_path / "file", file)

    assert study["data"]["duplicates"] == "merge"
    assert study["graduation"]["ages"][1] == 54  # cover ends at about 55, and so do the deaths
    for table in ("exposure", "life_table", "reconciliation"):
        assert_frame_equal(getattr(ours, table), getattr(from_file, table), rel_tol=1e-9)
    repeats = pl.read_parquet(file).height - pl.read_parquet(file).n_unique()
    assert ours.reconciliation.filter(code="repeats_merged")["number"].item() == repeats
    assert re.search("published", ours.summary)
    assert ours.life_table.filter(age=65)["e"].is_between(15, 25).all()
