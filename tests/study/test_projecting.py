"""A study that projects across excluded years, and values on published files and MP scales."""

import datetime as dt

import numpy as np
import polars as pl
import pytest
from support import run

import mortalitylab as ml


def m_of(age, year):
    return 0.01 * np.exp(0.1 * (age - 60) - 0.02 * (year - 2010))


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("projecting")
    age, year = (axis.ravel() for axis in np.mgrid[60:90, 2010:2024])
    pandemic = np.where(np.isin(year, [2020, 2021]), 1.3, 1)
    deaths = np.random.default_rng(1).poisson(1e6 * m_of(age, year) * pandemic)
    cells = pl.DataFrame({"age": age, "year": year, "deaths": deaths, "exposure": 1e6})
    cells.with_columns(sex=pl.lit("F")).write_csv(folder / "cells.csv")
    rows = "".join(f"{x},0.5,{min(0.01 * 1.1 ** (x - 60), 1)}\n" for x in range(60, 111))
    (folder / "table.csv").write_text(f"Age,Men,Women\n{rows}")
    (folder / "curve.csv").write_text("Date,1 Yr,5 Yr\n2023-12-31,4,4\n2022-12-31,1,1")
    (folder / "p.csv").write_text(
        "id,sex,benefit_type,amount,issue_age,years_in_force\nA,F,annuity,1000,64,1"
    )
    return run(
        folder,
        data={"path": "cells.csv"},
        study={"exclude_years": [2020, 2021], "by": ["sex"]},
        projection={"compare": ["cbd_log"], "holdout_years": 2, "long_term": 0.01},
        valuation={
            "policies": "p.csv",
            "date": dt.date(2024, 1, 1),
            "table": {"path": "table.csv", "base_year": 2015},
            "improvement": {"path": "soa:3609", "long_term": {"85": 0.02, "115": 0}},
            "interest": {
                "path": "curve.csv",
                "group": {"date": dt.date(2023, 12, 31)},
                "rates": "spot",
            },
        },
    )


def test_the_forecast_passes_over_excluded_years(results):
    [row] = results.rates_by_year.filter(model="lee_carter", age=70, year=2040).to_dicts()
    assert row["q"] == pytest.approx(-np.expm1(-m_of(70, 2040)), rel=0.02)
    assert row["q_total_low"] < row["q_low"] < row["q_high"] < row["q_total_high"]


def test_the_true_model_wins(results):
    rows = results.projection_candidates.sort("bic")
    assert rows["candidate", "published"].rows() == [("cbd_log", False), ("lee_carter", True)]
    assert rows["holdout_ae"].to_list() == pytest.approx([1, 1], abs=0.005)
    assert "Back-test A/E" in (results.folder / "report.html").read_text("utf-8")


def test_the_scale_goes_from_the_trend_to_the_long_term_rate_and_reads_back(results):
    scale = ml.read_table(next(results.folder.glob("runs/*/improvement.csv")))
    assert scale.rate(70, [2024, 2060]) == pytest.approx([0.0196, 0.01], abs=0.001)


def test_a_valuation_takes_keys_on_its_table_scale_and_curve(results):
    table = ml.LifeTable(np.minimum(0.01 * 1.1 ** np.arange(51), 1), 60)
    scale = ml.read_table("soa:3609").with_long_term({85: 0.02, 115: 0})
    life = ml.GenerationalTable(table, scale, base_year=2015, year=dt.date(2024, 1, 1)).life(65)
    assert results.valuation["net_reserve"].item() == pytest.approx(
        1000 * ml.annuity(life).value(0.04)
    )
