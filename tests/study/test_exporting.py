import polars as pl
import pytest
from pymort import MortXML
from support import gompertz_cells, run
from typer.testing import CliRunner

import mortalitylab as ml
from mortalitylab.cli.main import app

FORMATS = {"csv": "t.csv", "parquet": "t.parquet", "xlsx": "t.xlsx", "xtbml": "t.xml"}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """A published select table for two groups, then a failed run."""
    folder = tmp_path_factory.mktemp("export")
    parts = [
        gompertz_cells(scale * year, plan=plan, policy_year=year, year=2020)
        for plan, scale in (("=a<b>", 0.4), ("b", 0.5))
        for year in (1, 2, 3)
    ]
    pl.concat(parts).write_csv(folder / "cells.csv")
    study = {"data": {"path": "cells.csv"}, "study": {"by": "plan"}}
    good = run(folder, "a & b", **study, graduation={"select_years": 2})
    with pytest.raises(ml.ValidationFailedError):
        run(folder, "a & b", **study, validation={"min_events": 1e9})
    return good


def export(results, *arguments):
    return CliRunner().invoke(app, ["export", str(results.folder), *map(str, arguments)])


def text_of(path):
    if path.suffix == ".xlsx":
        return "".join(sheet.write_csv() for sheet in pl.read_excel(path, sheet_id=0).values())
    return pl.read_parquet(path).write_csv() if path.suffix == ".parquet" else path.read_text()


@pytest.mark.parametrize("format", FORMATS)
def test_an_export_reads_back_unchanged_and_says_where_it_is_from(results, tmp_path, format):
    path = tmp_path / FORMATS[format]
    assert export(results, "--format", format, "-o", path).exit_code == 0
    table = ml.read_table(path, group={"plan": "=a<b>"})
    columns = ["age", "policy_year", "q"]
    stored = results.life_table.filter(plan="=a<b>")[columns]
    assert table.to_frame()[columns].sort(columns).rows() == stored.sort(columns).rows()
    assert (table.age_basis, table.base_year) == ("exact", 2020.5)
    for fact in ("a & b", "whittaker", " pass", "run_id"):
        assert fact in text_of(path).replace("&amp;", "&")
    if format == "xtbml":
        assert len(MortXML(path.read_text()).Tables) == 4


@pytest.mark.parametrize("format", FORMATS)
def test_a_failed_table_is_exported_only_on_demand_and_says_so(results, tmp_path, format):
    path = tmp_path / FORMATS[format]
    assert export(results, "-o", path, "--run", 2).exit_code == 3
    assert not path.exists()
    assert export(results, "-o", path, "--run", 2, "--unvalidated").exit_code == 0
    assert "failed validation" in text_of(path)
    with pytest.warns(ml.MortalityLabWarning, match="failed validation"):
        ml.read_table(path, group={"plan": "b"})


def test_an_export_says_that_a_later_run_failed_unless_its_run_was_named(results, tmp_path):
    assert "Run 2 is later, and failed" in export(results, "-o", tmp_path / "t.csv").stderr
    assert export(results, "-o", tmp_path / "t.csv", "--run", 1).stderr == ""


def test_bad_requests(results, tmp_path):
    assert "is a folder" in export(results, "-o", ".", "--format", "csv").stderr
    assert export(results, "-o", tmp_path / "t.csv", "--run", 9).exit_code == 2
    assert export(results, "-o", tmp_path / "t.txt").exit_code == 2
    assert export(results, "-o", results.folder / "table.csv").exit_code == 2
