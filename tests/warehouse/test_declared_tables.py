import datetime as dt
import json
from functools import partial

import polars as pl
import pytest

from mortalitylab.warehouse import storing, tables
from mortalitylab.warehouse.columns import RESERVED_NAMES
from mortalitylab.warehouse.connections import workspace
from mortalitylab.warehouse.declaration import Labels, ResultTable, number, text
from mortalitylab.warehouse.history import RunHistory
from mortalitylab.warehouse.migrations import migrate
from mortalitylab.warehouse.statements import fetch_frame

STEPS = ResultTable("trial", "A later table", [text("step", "Ours"), number("total", "A sum")])
SEX, STEP = Labels(["sex"], ["risk"]), Labels(["Step"])


@pytest.fixture
def warehouse():
    with workspace() as connection:
        migrate(connection, 0)
        yield connection


def store(connection, labels, **frames):
    run_id = storing.last_run(connection)[0] + 1
    facts = {
        **dict.fromkeys(("study_name", "input_hashes", "versions", "warnings"), ""),
        **dict.fromkeys(("rows_read", "rows_kept", "rows_rejected", "rows_outside"), 0),
        "started_at": dt.datetime(2020, 1, run_id),
        "status": "published",
        "study": json.dumps({"study": {"by": labels.by, "factors": labels.factors}}),
        "accepted_change": False,
    }
    staged = {n: tables.declared(n).staged(pl.DataFrame(r), labels) for n, r in frames.items()}
    storing.store_run(connection, run_id, storing.RunContents(facts, staged, "SELECT 1 id", labels))


def rows(connection, sql):
    return fetch_frame(connection, sql).to_dicts()


def history(connection, run_id):
    return RunHistory(partial(fetch_frame, connection), run_id)


def test_the_reserved_names_are_those_of_the_first_release():
    assert len(RESERVED_NAMES) == 156
    assert not RESERVED_NAMES & {"code", "scenario", "plan", "step", "section", "ceded"}


def test_an_undeclared_table_or_column_is_a_fault():
    with pytest.raises(ValueError, match="'trial' is not declared"):
        tables.declared("trial")
    with pytest.raises(ValueError, match="no declared column"):
        STEPS.staged(pl.DataFrame({"sex": "F", "region": "north", "total": 1}), SEX)


def test_a_later_table_is_empty_until_a_run_adds_it(warehouse, monkeypatch):
    store(warehouse, SEX)
    monkeypatch.setitem(tables.TABLES, "trial", STEPS)
    assert history(warehouse, 1).public("trial").shape == (0, 3)
    store(warehouse, SEX, trial={"sex": "F", "step": "opening", "total": 2})
    assert rows(warehouse, "FROM trial") == [{"sex": "F", "step": "opening", "total": 2}]


def test_a_label_keeps_its_name_and_ours_gains_an_underscore(warehouse, monkeypatch):
    monkeypatch.setitem(tables.TABLES, "trial", STEPS)
    plain = {"sex": "F", "step": "opening", "total": 1}
    clashing = {"Step": "theirs", "step_": "closing", "total": 2}
    store(warehouse, SEX, trial=plain)
    for given in (clashing, {"label_0": "theirs", "step": "closing", "total": 2}):
        store(warehouse, STEP, trial=given)
        assert rows(warehouse, "FROM trial") == [clashing]
    store(warehouse, SEX, trial=plain)
    assert rows(warehouse, "FROM trial") == [plain]
    found = [history(warehouse, run_id).public("trial").to_dicts() for run_id in (1, 2, 3, 4)]
    assert found == [[plain], [clashing], [clashing], [plain]]
    assert history(warehouse, 2).staged("trial").columns == ["label_0", "step", "total"]


def test_a_new_column_is_not_mistaken_for_an_earlier_runs_label(warehouse, monkeypatch):
    monkeypatch.setitem(tables.TABLES, "trial", ResultTable("trial", "Old", STEPS.columns[1:]))
    store(warehouse, STEP, trial={"Step": "theirs", "total": 1})
    monkeypatch.setitem(tables.TABLES, "trial", STEPS)
    first = [{"Step": "theirs", "step_": None, "total": 1}]
    assert history(warehouse, 1).public("trial").to_dicts() == first
    store(warehouse, SEX, trial={"sex": "F", "step": "opening", "total": 2})
    assert history(warehouse, 1).public("trial").to_dicts() == first
    assert rows(warehouse, "SELECT step FROM trial") == [{"step": "opening"}]


@pytest.mark.parametrize("latest_only", [False, True])
def test_a_users_table_keeps_its_name(warehouse, monkeypatch, latest_only):
    warehouse.execute("CREATE TABLE Trial AS SELECT 7 AS mine")
    table = ResultTable("trial", "A later table", STEPS.columns, latest_only=latest_only)
    monkeypatch.setitem(tables.TABLES, "trial", table)
    for total in (1, 2):
        store(warehouse, SEX, trial={"sex": "F", "total": total})
    assert rows(warehouse, "FROM trial") == [{"mine": 7}]
    totals = fetch_frame(warehouse, "FROM history.trial")["total"].to_list()
    assert totals == ([2] if latest_only else [1, 2])


def test_a_factor_may_label_one_runs_table(warehouse):
    rates = {"sex": "F", "age": 60, "q": 0.5, "l": 1.0}
    store(warehouse, SEX, life_table=rates | {"risk": "heavy"})
    assert rows(warehouse, "SELECT risk FROM survival_probability(0)") == [{"risk": "heavy"}]
    store(warehouse, SEX, life_table=rates)
    assert fetch_frame(warehouse, "FROM life_table").columns[:2] == ["sex", "age"]
    assert history(warehouse, 1).public("life_table").columns[:3] == ["sex", "risk", "age"]
    assert history(warehouse, 2).labels_of("life_table") == ["sex"]
