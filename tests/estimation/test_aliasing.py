"""Terms and groups that the data cannot tell apart."""

import numpy as np
import polars as pl
import pytest
from scipy.stats import chi2

import mortalitylab as ml
from mortalitylab import experience as ex

# Smokers have one class, so that class says nothing more.
CELLS = pl.DataFrame(
    {
        "smoker": ["N", "N", "S"],
        "cls": ["preferred", "standard", "tobacco"],
        "events": [10, 20, 50],
        "expected_events": 10.0,
    }
)


def lives(size=120):
    random = np.random.default_rng(3)
    rows = CELLS[random.integers(3, size=size)]
    return rows.with_columns(exit_age=random.exponential(1 / rows["events"].to_numpy()), event=1)


def test_an_aliased_level_is_dropped_and_named():
    with pytest.warns(ml.MortalityLabWarning, match="cls = tobacco"):
        fit = ex.poisson_regression(CELLS, ["smoker", "cls"])
    assert fit.aliased == [("cls", "tobacco")]
    assert fit.coefficients["ratio"].to_list() == pytest.approx([1, 5, 2])
    with pytest.warns(ml.MortalityLabWarning, match="cls = tobacco"):
        nested = ex.cox_regression(lives(), ["smoker", "cls"])
    assert nested.log_likelihood == pytest.approx(ex.cox_regression(lives(), "cls").log_likelihood)


def test_events_are_counted_and_one_on_a_birthday_is_kept():
    cells = pl.DataFrame({"events": [3, 1, 2], "expected_events": [2.0, 0, None]})
    cells = cells.with_columns(
        (pl.all() * 98_765).name.suffix("_amount"),
        central_exposure_amount=1.0,
        central_exposure_amount_squared=1.0,
    )
    with pytest.warns(ml.MortalityLabWarning, match=r"Events left out .*: 2\.$"):
        fit = ex.poisson_regression(cells, weight="amount")
    assert fit.coefficients["ratio"].item() == pytest.approx(4 / 2)


def test_a_group_never_at_risk_at_a_death_adds_no_freedom():
    spells = lives().select("smoker", "exit_age", "event", entry_age=0.0)
    absent = pl.DataFrame({"smoker": "X", "exit_age": 9.0, "event": 0, "entry_age": 8.0})
    two = ex.log_rank(spells, "smoker")
    three = ex.log_rank(pl.concat([spells, absent], how="vertical_relaxed"), "smoker")
    assert three == pytest.approx((two.statistic, 1, chi2.sf(two.statistic, 1)))


def test_cox_refuses_separation_without_touching_the_warning_filters(monkeypatch):
    ex.cox_regression(lives(), "cls")  # its imports may
    monkeypatch.delattr("warnings.catch_warnings")
    spells = pl.DataFrame({"exit_age": np.arange(1.0, 21), "event": 1, "x": [0] * 10 + [1] * 10})
    try:
        with pytest.raises(ml.ConvergenceError, match="separate"):
            ex.cox_regression(spells, "x")
    finally:
        monkeypatch.undo()
