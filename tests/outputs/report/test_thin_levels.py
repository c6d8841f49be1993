"""The report does not say what became of one person."""

import polars as pl
from support import run

import mortalitylab as ml


def test_a_level_or_group_of_one_life_is_not_shown(tmp_path):
    census = ml.simulate_census(1500)
    first, second = census.filter(status="death")["id"][:2]
    census.with_columns(
        product=pl.when(pl.col("id") == first).then(pl.lit("EXECUTIVE")).otherwise("product"),
        sex=pl.when(pl.col("id") == second).then(pl.lit("UNSTATED")).otherwise("sex"),
    ).write_parquet(tmp_path / "census.parquet")
    results = run(
        tmp_path,
        data={"path": "census.parquet"},
        study={"end": "2024-12-31", "by": "sex", "factors": "product"},
        expected=[{"name": "standard", "table": "sult"}],
        graduation={"method": "none"},
    )
    assert results.actual_to_expected.filter(factor_level="EXECUTIVE")["events"].item() == 1
    page = results.report.read_text("utf-8")
    assert "with small levels" in page  # or the total less the other levels would tell
    assert "EXECUTIVE" not in page
    assert "UNSTATED" not in page
