import numpy as np
import polars as pl
import pytest
from support import gompertz_cells, run

import mortalitylab as ml
from mortalitylab.portfolios import uncertainty


def test_the_error_of_a_total_is_the_delta_methods(tmp_path):
    """On Gompertz, the variance of a survival probability follows from the Poisson information."""
    cells = gompertz_cells(exposure=2000)
    pl.concat([cells.with_columns(sex=pl.lit(sex)) for sex in "FM"]).write_csv(
        tmp_path / "cells.csv"
    )
    (tmp_path / "members.csv").write_text(
        "id,sex,status,age,pension\n1,F,pensioner,60,100\n2,M,pensioner,60,200\n"
    )
    results = run(
        tmp_path,
        data={"path": "cells.csv"},
        study={"by": "sex"},
        uncertainty={},
        graduation={"method": "gompertz", "closing": "gompertz"},
        pension={"members": "members.csv", "interest": 0, "accrual": 0.01, "retirement_age": 60},
    )
    force = -np.log1p(-results.life_table.filter(sex="F")["q"].to_numpy()[:-1])
    design = np.stack([np.ones(force.size), np.arange(force.size)])
    covariance = np.linalg.inv((design[:, :41] * 2000 * force[:41]) @ design[:, :41].T)
    gradient = np.cumsum(design[:, 10:] * force[10:], axis=1) @ np.exp(-np.cumsum(force[10:]))
    error = np.hypot(100, 200) * np.sqrt(gradient @ covariance @ gradient)

    [row] = results.intervals.to_dicts()
    assert row["estimate"] == pytest.approx(results.pension_liability["liability"].sum())
    assert row["std_error"] == pytest.approx(error, rel=0.005)
    assert row["estimate_high"] - row["estimate"] == pytest.approx(1.96 * error, rel=0.005)
    assert f"{row['estimate_low']:,.0f} to" in results.summary


def test_a_sample_of_a_large_file_gives_the_error_of_the_whole(tmp_path, monkeypatch):
    random, size = np.random.default_rng(1), 5000
    kind = random.choice(["annuity", "whole_life"], size)
    pl.DataFrame(
        {
            "id": range(size),
            "benefit_type": kind,
            "amount": random.lognormal(0, 1.5, size) * np.where(kind == "annuity", 1, 20),
            "issue_age": random.integers(50, 80, size),
            "years_in_force": random.integers(1, 15, size),
        }
    ).write_csv(tmp_path / "policies.csv")
    gompertz_cells(exposure=1000).write_csv(tmp_path / "cells.csv")

    def error():
        valuation = {"policies": "policies.csv", "interest": 0.04}
        results = run(
            tmp_path, data={"path": "cells.csv"}, valuation=valuation, uncertainty={"draws": 20}
        )
        return results.intervals["std_error"].item()

    sampled = error()
    assert error() == sampled
    monkeypatch.setattr(uncertainty, "SAMPLE_ROWS", size)
    assert sampled == pytest.approx(error(), rel=0.02)


def test_the_error_is_that_of_valuing_on_each_drawn_table(tmp_path, monkeypatch):
    """With improvement, a row that is rejected, and the draws cut into several stacks."""
    gompertz_cells(exposure=1000).write_csv(tmp_path / "cells.csv")
    path = tmp_path / "policies.csv"
    path.write_text(
        "id,benefit_type,amount,issue_age,years_in_force\n"
        "1,annuity,10,60,5\n2,annuity,1,20,5\n3,whole_life,90,55,9\n"
    )
    drawn, draw = [], uncertainty._draws
    monkeypatch.setattr(uncertainty, "_draws", lambda *given: drawn.extend(draw(*given)) or drawn)
    monkeypatch.setattr(uncertainty, "_MOST_TABLES", 4)
    basis = {"interest": 0.04, "improvement": 0.01, "base_year": 2020, "date": "2025-01-01"}
    results = run(
        tmp_path,
        data={"path": "cells.csv", "max_rejected": 0.5},
        valuation={"policies": "policies.csv", **basis},
        uncertainty={"draws": 6},
    )
    kept, scale = pl.read_csv(path)[[0, 2]], ml.ImprovementScale(0.01)
    tables = [ml.GenerationalTable(table, scale, year=2025, base_year=2020) for table in drawn]
    totals = [ml.value_policies(kept, t, 0.04).values["net_reserve"].sum() for t in tables]
    assert len(totals) == 6
    assert results.intervals["std_error"].item() == pytest.approx(np.std(totals), rel=1e-9)
