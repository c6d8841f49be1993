import zipfile

import numpy as np
import polars as pl
import pytest
from pymort import MortXML
from support import command, run

import mortalitylab as ml
from mortalitylab import experience as ex
from mortalitylab.ingest.sources.lookup import Sources
from mortalitylab.ingest.tables.lapses import read_lapse_rates
from mortalitylab.outputs.prophet import write_prophet
from mortalitylab.outputs.workbook import write_workbook
from mortalitylab.outputs.xtbml import write_xtbml

ULTIMATE = ml.sult().scaled(1 / 3)
SELECT = ml.SelectTable([[np.nan, 1e-4], [1e-4 / 3, 2e-4], [0.1 + 0.2, 3e-4]], ULTIMATE, 20)
AWKWARD = '=1+1 <b>&"é\x01 mortalitylab: ANB'
FRAME = pl.concat(
    [
        table.to_frame().select(pl.lit(plan).alias("^plan$"), pl.exclude("d", "L", "T", "m"))
        for plan, table in ((AWKWARD, SELECT), ("b", ULTIMATE))
    ],
    how="diagonal",
).with_columns(age_basis=pl.lit("last"), base_year=2017.4931506849316)
PROVENANCE = {"study": "factoring out factors, " + AWKWARD, "run": 7}


def test_xtbml_is_read_back_unchanged_and_by_pymort(tmp_path):
    path = tmp_path / "table.xml"
    write_xtbml(FRAME, PROVENANCE, path, by=["^plan$"])
    for plan, table in ((AWKWARD, SELECT), ("b", ULTIMATE)):
        back = ex.read_xtbml(path, group={"^plan$": plan})
        assert back.to_frame().equals(table.to_frame())
        assert (back.age_basis, back.base_year) == ("last", 2017.4931506849316)
    with pytest.raises(ml.InputError, match="group must pick one"):
        ex.read_xtbml(path)
    theirs = MortXML(path.read_text("ascii"))
    assert theirs.Tables[0].Values["vals"][22, 1] == 0.1 + 0.2
    assert theirs.Tables[2].Values["vals"].to_list() == ULTIMATE.q.tolist()
    assert "run: 7" in theirs.ContentClassification.Comments


def test_groups_that_are_not_named_write_nothing(tmp_path):
    with pytest.raises(ml.InputError, match="appears twice"):
        write_xtbml(FRAME, PROVENANCE, tmp_path / "table.xml")
    assert not list(tmp_path.iterdir())


def test_a_workbook_holds_every_digit_and_no_formula(tmp_path):
    path, frame = tmp_path / "table.xlsx", FRAME.rename({"^plan$": "plan"})
    frame = frame.with_columns(pl.col("plan").str.head(10))
    write_workbook(frame, {"study": "=A1", "checks": "passed"}, path, by=["plan"])
    table, provenance, _ = pl.read_excel(path, sheet_id=0).values()
    assert table.rows() == frame.rows()
    assert provenance.rows() == [("study", "=A1"), ("checks", "passed")]
    with zipfile.ZipFile(path) as book:
        assert not any(b"<f>" in book.read(name) for name in book.namelist())


def test_a_workbook_lays_select_rates_out_by_issue_age(tmp_path):
    write_workbook(FRAME, {}, tmp_path / "table.xlsx", by=["^plan$"])
    grid = pl.read_excel(tmp_path / "table.xlsx", sheet_name="select")
    assert grid.columns == ["^plan$", "issue_age", "1", "2", "ultimate", "attained_age"]
    assert [row[1:] for row in grid.rows()] == [
        (20, None, 1e-4, ULTIMATE.q[2], 22),
        (21, 1e-4 / 3, 2e-4, ULTIMATE.q[3], 23),
        (22, 0.1 + 0.2, 3e-4, ULTIMATE.q[4], 24),
    ]


def test_a_workbook_with_a_grid_is_read_back(tmp_path):
    write_workbook(SELECT.to_frame(), {"study": "a"}, tmp_path / "table.xlsx")
    assert ml.read_table(tmp_path / "table.xlsx").to_frame().equals(SELECT.to_frame())


def test_a_prophet_table_is_read_back_unchanged(tmp_path):
    path, label = tmp_path / "table.fac", '=Zürich, "a"'
    frame = FRAME.rename({"^plan$": "plan"}).with_columns(pl.col("plan").replace(AWKWARD, label))
    write_prophet(frame, {"run_id": 7, "reason": "a\n*,b"}, path, by=["plan"])
    lines = path.read_text("cp1252").splitlines()
    assert lines[:2] == ["1", "!4,plan,age,policy_year,q"]
    assert f"*,b,20,3,{float(ULTIMATE.q[0])!r}" in lines  # ultimate, after two select years
    assert sum(line.startswith("*") for line in lines) == frame.height
    for plan, table in ((label, SELECT), ("b", ULTIMATE)):
        back = ml.read_table(path, group={"plan": plan})
        assert back.to_frame().equals(table.to_frame())
        assert (back.age_basis, back.base_year) == ("last", 2017.4931506849316)


def test_another_programs_prophet_table_is_read_without_its_footer(tmp_path):
    rows = [f"*,{age},{sex},{q}" for sex, q in (("M", 0.1), ("F", 0.2)) for age in range(1, 11)]
    lines = ["A title", "!3,age,sex,rate", *rows, "", "some text,1,2", "*,not,one"]
    (path := tmp_path / "theirs.fac").write_text("\n".join(lines))
    assert ml.read_table(path, group={"sex": "F"}).q.tolist() == [0.2] * 10
    path.write_text("\n".join([*lines[:5], "", *lines[5:]]))
    with pytest.raises(ml.InputError, match="line 7 looks like a row"):
        ml.read_table(path, group={"sex": "F"})


def test_lapses_exported_for_prophet_are_read_back(tmp_path):
    ml.simulate_census(3000, seed=1).write_parquet(tmp_path / "census.parquet")
    scope = {"end": "2024-12-31", "decrement": "lapse", "by": "sex"}
    results = run(tmp_path, data={"path": "census.parquet"}, study=scope, graduation={})
    assert command("export", results.folder, "-o", tmp_path / "lapses.fac").exit_code == 0
    back = read_lapse_rates(Sources(tmp_path), "lapses.fac").for_group({"sex": "M"}, "lapses")
    rates = results.lapse_table.filter(sex="M")
    assert back.total.tolist() == rates["q"].to_list()
    assert back.anniversary_share.tolist() == rates["anniversary_share"].to_list()
