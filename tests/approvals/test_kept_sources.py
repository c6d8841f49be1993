"""Replays from the kept copy of each kind of source, after the original has gone."""

import datetime as dt
import shutil
import sqlite3
from contextlib import closing

import polars as pl
import pytest
from support import command, gompertz_cells, run, write_study

import mortalitylab as ml
from mortalitylab.outputs.workbook import write_sheets
from mortalitylab.study.runner import run_steps

CELLS = gompertz_cells()
STANDARD = pl.DataFrame({"age": range(121), "q": [0.02] * 120 + [1.0]})
POLICIES = "id,benefit_type,amount,issue_age,years_in_force,term,premium\n1,term,1e5,60,2,10,900\n"


def test_a_query_a_sheet_a_frame_and_a_lapse_study_are_kept(tmp_path):
    (inputs := tmp_path / "in").mkdir()
    with closing(sqlite3.connect(inputs / "admin.db")) as database:
        CELLS.to_pandas().to_sql("cells", database)
    write_sheets({"notes": pl.DataFrame({"a": [1]}), "rates": STANDARD}, inputs / "book.xlsx")
    (inputs / "policies.csv").write_text(POLICIES)
    (inputs / "c.csv").write_text("age,policy_year,deaths,exposure\n40,1,200,1000\n41,2,90,1000")
    run(inputs, "lapses", data={"path": "c.csv"}, study={"decrement": "lapse", "method": "exact"})
    study = write_study(
        tmp_path,
        data={"path": "sqlite:///in/admin.db", "query": "select * from cells", "keep": True},
        expected=[{"name": "a", "table": "in/book.xlsx#rates"}, {"name": "b", "table": "frame"}],
        valuation={"policies": "in/policies.csv", "interest": 0.04, "lapses": "in/results/lapses"},
    )
    results = run_steps(study, None, frames={"frame": STANDARD})
    shutil.rmtree(inputs)
    done = command("replay", results.folder)
    assert done.exit_code == 0, done.output


def test_a_rolling_window_is_replayed_as_it_was_and_so_is_a_run_that_failed(tmp_path):
    ml.simulate_census(500).write_parquet(tmp_path / "census.parquet")
    data, window = {"path": "census.parquet"}, {"rolling": {"years": 3}}
    study = write_study(tmp_path, data=data, study=window, validation={"min_events": 1e9})
    with pytest.raises(ml.ValidationFailedError):
        run_steps(study, None, today=dt.date(2023, 5, 2))
    done = command("replay", study)
    assert (done.exit_code, "exposure" in done.stdout) == (0, True), done.output
