"""`policy_experience` expands each record by itself; the cells never do. They must agree."""

import polars as pl
import pytest
from polars.testing import assert_frame_equal
from support import gompertz_cells, run

import mortalitylab as ml

CENSUS = ml.simulate_census(1500, seed=2).with_columns(
    product=pl.when(pl.col("id") % 9 > 0).then("product")
)
TWO_EACH = pl.concat(
    [
        CENSUS.with_columns(life_id="id"),
        CENSUS.head(500).with_columns(
            pl.col("id") + 5000, pl.col("issue_date").dt.offset_by("-200d"), life_id="id"
        ),
    ]
)
SPELLS = CENSUS.select(
    *("id", "sex", "product", "status", "amount"),
    entry_age=50 + pl.col("id") % 97 / 4,
    follow_up=0.25 + pl.col("id") % 31 / 4,
)
DATED = {"start": "2015-03-10", "end": "2024-06-30"}
CASES = {
    "two clocks": (CENSUS, DATED | {"policy_years": True, "exclude_years": [2020]}),
    "annual lapses": (
        CENSUS,
        DATED | {"decrement": "lapse", "age": "policy", "method": "annual", "count_exit_day": True},
    ),
    "lives": (TWO_EACH, DATED),
    "spells": (SPELLS, {}),
}
KEYS = "sex, product, age, policy_year, year"
SUMS = "sum(COLUMNS('^(events|central_exposure|expected_events)(_amount)?$'))"


def study(folder, rows, scope):
    rows.write_parquet(folder / "data.parquet")
    bases = [{"name": "plain", "table": "sult"}, {"name": "heavy", "table": "sult", "multiple": 2}]
    sections = {"expected": bases, "graduation": {"method": "none"}}
    return run(folder, data={"path": "data.parquet"}, study=scope, **sections)


@pytest.mark.parametrize("case", CASES)
def test_the_policies_add_up_to_each_cell(tmp_path, case):
    rows, scope = CASES[case]
    results = study(tmp_path, rows, scope | {"by": "sex", "factors": "product"})
    cells, policies = (
        results.sql(f"SELECT {KEYS}, {SUMS} FROM {source} GROUP BY ALL ORDER BY ALL")
        for source in ("experience WHERE basis = 'heavy'", "policy_experience(on_basis := 'heavy')")
    )
    assert cells.height > 50
    assert_frame_equal(cells, policies, check_column_order=False, rel_tol=1e-9, abs_tol=1e-6)
    with pytest.raises(ml.InputError, match="basis must be one of"):
        results.sql("FROM policy_experience()")
    # DuckDB 1.4 can read neither of these as DuckDB 2 stores them.
    views = results.sql("SELECT sql FROM duckdb_views() WHERE NOT internal")
    macros = results.sql(
        "SELECT macro_definition FROM duckdb_functions() WHERE database_name = 'warehouse'"
    )
    assert not views.to_series().str.contains(r'(?i)\bif"?\(').any()
    assert not macros.to_series().str.contains(r'(?i)\bif"?\(|\bWITH ').any()


def test_one_policy_by_hand_and_a_pivot(tmp_path):
    rows = pl.read_csv(
        b"id,birth_date,issue_date,exit_date,status\n"
        b"a,1950-07-02,2020-01-01,2021-01-11,death\nb,1950-07-02,2020-01-01,,active\n"
    )
    results = study(tmp_path, rows, {"end": "2021-12-31"})
    own = results.sql(
        "SELECT age, year, events, central_exposure FROM policy_experience(on_basis := 'plain') "
        "WHERE id = 'a' ORDER BY ALL"
    )
    assert own["age", "year", "events"].rows() == [(69, 2020, 0), (70, 2020, 0), (70, 2021, 1)]
    assert own["central_exposure"].to_list() == pytest.approx([183 / 366, 183 / 365, 10 / 365])
    pivoted = results.sql("PIVOT (SELECT year, events FROM exposure) ON year USING sum(events);")
    assert pivoted.to_dicts() == [{"2020": 0, "2021": 1}]
    with pytest.raises(ml.InputError):
        results.sql("CREATE TABLE memory.t AS PIVOT exposure ON year USING sum(events)")


def test_grouped_data_has_no_policies(tmp_path):
    with pytest.raises(ml.InputError, match="Grouped data has no policies"):
        study(tmp_path, gompertz_cells(), {}).sql("FROM policy_experience()")
