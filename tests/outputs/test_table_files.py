import zipfile

import numpy as np
import polars as pl
import pytest
from pymort import MortXML

import mortalitylab as ml
from mortalitylab import experience as ex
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
    write_workbook(frame, {"study": "=A1", "checks": "passed"}, path)
    table, provenance = pl.read_excel(path, sheet_id=0).values()
    assert table.rows() == frame.rows()
    assert provenance.rows() == [("study", "=A1"), ("checks", "passed")]
    with zipfile.ZipFile(path) as book:
        assert not any(b"<f>" in book.read(name) for name in book.namelist())
