"""The second promise: what a release wrote opens, whole, in every later one."""

import json
import tarfile

import duckdb
import polars as pl
import pytest
from promises.release import ENDINGS, RELEASED, must

import mortalitylab as ml

ARCHIVES = sorted(RELEASED.glob("*.tar.xz"))


@pytest.fixture(params=ARCHIVES, ids=lambda archive: archive.name.removesuffix(".tar.xz"))
def released(request, tmp_path):
    with tarfile.open(request.param) as packed:
        packed.extractall(tmp_path, filter="data")
    return tmp_path


def stored(results):
    """Every table and view, read by DuckDB alone."""
    with duckdb.connect(results / "warehouse.duckdb", read_only=True) as warehouse:
        names = warehouse.sql(
            "SELECT table_schema || '.' || table_name FROM information_schema.tables "
            "WHERE table_schema != 'internal'"
        )
        return {name: warehouse.sql(f"FROM {name}").pl() for (name,) in names.fetchall()}


def assert_holds(table, rows):
    assert (table.age_basis, table.base_year) == (rows["age_basis"][0], rows["base_year"][0])
    found = table.to_frame()
    if "policy_year" not in found:
        found = found.with_columns(policy_year=pl.lit(None, pl.Int64))
    rates = {(age, year): q for age, year, q in found["age", "policy_year", "q"].rows()}
    written = {(age, year): q for age, year, q in rows["age", "policy_year", "q"].rows()}
    assert rates == pytest.approx(written, rel=1e-15)


def test_there_is_a_release_to_try():
    assert ARCHIVES


@pytest.mark.parametrize("ending", ENDINGS)
@pytest.mark.parametrize("kind", ["ultimate", "select"])
def test_a_table_file_gives_the_rates_that_were_written(released, kind, ending):
    rows = pl.read_json(released / f"tables/{kind}.json", infer_schema_length=None)
    groups = [{"sex": sex} for sex in rows["sex"].unique()] if "sex" in rows else [{}]
    for group in groups:
        table = ml.read_table(released / f"tables/{kind}.{ending}", group=group or None)
        assert_holds(table, rows.filter(True, **group))


def test_a_prophet_table_and_an_approved_version_are_read(released):
    if not (released / "tables/ultimate.fac").exists():
        pytest.skip("This release wrote neither.")
    rows = pl.read_json(released / "tables/ultimate.json").filter(sex="F")
    for source in ("tables/ultimate.fac", "study/results/simulated@first"):
        assert_holds(ml.read_table(released / source, group={"sex": "F"}), rows)


def test_a_results_folder_is_read_as_it_is(released):
    results = released / "study/results/simulated"
    before = (results / "warehouse.duckdb").read_bytes()
    for name, rows in stored(results).items():
        counted = must("sql", results, f"SELECT count(*) AS n FROM {name}", "--format", "json")
        assert json.loads(counted) == [{"n": rows.height}]
    runs = json.loads(must("runs", results, "--format", "json"))
    assert [run["status"] for run in runs] == ["published", "failed", "published"]
    assert "assumptions" in must("diff", results)

    rows = pl.read_json(released / "tables/ultimate.json").filter(sex="F")
    must("export", results, "-o", released / "again.csv")
    for source in (results, results / "table.csv", released / "again.csv"):
        assert_holds(ml.read_table(source, group={"sex": "F"}), rows)
    must("report", results, "-o", released / "again.html")
    assert "simulated" in (released / "again.html").read_text("utf-8")
    assert (results / "warehouse.duckdb").read_bytes() == before


def test_a_new_run_loses_nothing(released):
    results = released / "study/results/simulated"
    before = stored(results)
    files = {path: path.read_bytes() for path in results.glob("runs/*/*") if path.is_file()}
    must("run", released / "study/study.toml", "--direct")

    after = stored(results)
    assert after["main.runs"].height == 4
    for name, rows in before.items():
        assert set(rows.columns) <= set(after[name].columns)
        if "run_id" in rows and (name.startswith("history.") or name == "main.runs"):
            kept = after[name].filter(pl.col("run_id") <= 3).select(rows.columns)
            assert kept.sort(pl.all()).equals(rows.sort(pl.all())), name
    assert after["main.notes"].rows() == [("Checked",)]
    assert after["main.at_65"].height == 2
    assert files == {path: path.read_bytes() for path in files}
    assert must("diff", results, 1, 4)
