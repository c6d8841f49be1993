import numpy as np
import polars as pl
import pytest
from support import gompertz_cells, run

from mortalitylab.study import uncertainty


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
