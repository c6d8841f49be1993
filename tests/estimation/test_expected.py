import numpy as np
import polars as pl
import pytest
from scipy import stats

import mortalitylab as ml
from mortalitylab import experience as ex

ULTIMATE = ml.LifeTable([0.1, 0.2, 0.3, 1], 60, base_year=2020)
SELECT = ml.SelectTable([[0.01, 0.02], [0.03, 0.04]], ULTIMATE, 60, base_year=2020)
CELLS = pl.DataFrame(
    {"age": [60, 61, 61, 62], "policy_year": [1, 1, 2, 30], "year": [2020, 2021, 2022, 2019]}
).with_columns(events=pl.Series([3, 0, 5, 40]), central_exposure=100.0, initial_exposure=110.0)


def with_amounts(size, spread=1):
    sums = (pl.col("^events|.*exposure$") * size).name.suffix("_amount")
    return CELLS.with_columns(sums, central_exposure_amount_squared=100.0 * size**2 * spread)


@pytest.mark.parametrize(
    ("table", "q"),
    [
        (ULTIMATE, [0.1, 0.2, 0.2, 0.3]),
        (SELECT, [0.01, 0.03, 0.02, 0.3]),
        (ml.ConstantForce(np.log(2)), [0.5] * 4),
        (
            ml.GenerationalTable(SELECT, ml.ImprovementScale(0.5), year=2030),
            [0.01, 0.015, 0.005, 0.6],
        ),
    ],
)
def test_expected_events_under_each_method(table, q):
    exact, annual = (ex.expected_events(CELLS, table, method=m) for m in ("exact", "annual"))
    assert exact["expected_events"].to_numpy() == pytest.approx(-100 * np.log1p(-np.array(q)))
    assert annual["expected_events"].to_numpy() == pytest.approx(110 * np.array(q))


def test_intervals_are_garwoods_even_with_no_deaths():
    found = ex.actual_to_expected(CELLS, SELECT, by=["policy_year", "age"], method="annual")
    assert found["ratio_low", "ratio_high"].row(0) == pytest.approx(
        stats.chi2.ppf([0.025, 0.975], [6, 8]) / 2 / 1.1
    )
    assert found["ratio", "ratio_high"].row(1) == pytest.approx((0, -np.log(0.025) / 3.3))


@pytest.mark.parametrize("size", [1, 1000])
def test_the_size_of_amounts_changes_nothing_and_their_spread_widens(size):
    bands = (pl.col("age") // 2 * 2).alias("band")
    equal = ex.actual_to_expected(with_amounts(size), ULTIMATE, by=bands)
    assert equal.select("^ratio_amount.*$").to_numpy() == pytest.approx(
        equal["ratio", "ratio_low", "ratio_high"].to_numpy()
    )
    unequal = ex.actual_to_expected(with_amounts(size, 4), ULTIMATE).row(0, named=True)
    assert unequal["effective_events"] == pytest.approx(12)
    assert unequal["ratio_amount_low"] / unequal["ratio"] == pytest.approx(
        stats.chi2.ppf(0.025, 24) / 24
    )


def test_cells_with_no_rate_are_counted_apart():
    with pytest.warns(ml.MortalityLabWarning, match="2 cells, at ages from 59 to 63"):
        found = ex.actual_to_expected(CELLS.with_columns(age=pl.Series([59, 61, 61, 63])), ULTIMATE)
    assert found["events", "events_left_out"].row(0) == (5, 43)
    with pytest.raises(ml.InputError, match="needs a policy_year"):
        ex.expected_events(CELLS.drop("policy_year"), SELECT)


def test_limited_fluctuation():
    assert ex.full_credibility() == pytest.approx(1082.217, abs=1e-3)
    assert ex.full_credibility(amount_variation=2) == pytest.approx(5 * 1082.217, abs=1e-2)
    assert ex.limited_fluctuation([1.4, 0.7], [1082 / 4, 5000]).estimate == pytest.approx(
        [1.2, 0.7]
    )


def test_buhlmann_straub():
    # Means 5 and 9, so the variance is 2 within and 8 - 2/2 between.
    found = ex.buhlmann_straub([[4, 6, 0], [8, 10, 0]], [[1, 1, 0], [1, 1, 0]])
    assert [*found.z, *found.estimate] == pytest.approx([7 / 8, 7 / 8, 5.25, 8.75])
    poisson = ex.buhlmann_straub([0.8, 1.2], [100, 100], complement=1)
    assert poisson.z == pytest.approx([0.75, 0.75])
    assert ex.buhlmann_straub([1.01, 0.99], [100, 100]).estimate == pytest.approx([1, 1])


def test_a_poisson_regression_on_one_factor_gives_its_ratios():
    cells = ex.expected_events(with_amounts(50, 4), ml.ConstantForce(0.1))
    fit = ex.poisson_regression(cells, "age", reference={"age": 61})
    assert fit.coefficients["level"].to_list() == [None, "60", "62"]
    assert fit.coefficients["ratio"].to_list() == pytest.approx([0.25, 1.2, 16])
    errors = np.sqrt([1 / 5, 1 / 5 + 1 / 3, 1 / 5 + 1 / 40])
    assert fit.coefficients["std_error"].to_numpy() == pytest.approx(errors)
    assert fit.log_likelihood == pytest.approx(
        stats.poisson.logpmf(cells["events"], [3, 2.5, 2.5, 40]).sum()
    )
    by_amount = ex.poisson_regression(cells, "age", reference={"age": 61}, weight="amount")
    assert by_amount.coefficients["std_error"].to_numpy() == pytest.approx(2 * errors)
    with pytest.raises(ml.ConvergenceError, match="year = 2021 has no events"):
        ex.poisson_regression(cells, "year")
    with pytest.raises(ml.InputError, match="follows from"):
        ex.poisson_regression(cells, "age", numeric="age")


def test_cox_and_log_rank_with_late_entry_match_their_sums():
    random = np.random.default_rng(2)
    x, exit = random.integers(0, 2, 80), 1.0 + random.permutation(80)
    entry, event = random.integers(0, exit), random.random(80) < 0.4 + 0.4 * x
    spells = pl.DataFrame({"entry_age": entry, "exit_age": exit, "event": event, "x": x})
    at_risk = (entry < exit[event, None]) & (exit >= exit[event, None])

    def score_and_information(ratio):
        share = at_risk @ (x * ratio) / (at_risk @ ratio**x)
        return np.sum(x[event] - share), share @ (1 - share)

    score, information = score_and_information(1.0)
    assert ex.log_rank(spells, "x").statistic == pytest.approx(score**2 / information)
    ratio, error = ex.cox_regression(spells, "x").coefficients["ratio", "std_error"].row(0)
    assert score_and_information(ratio) == pytest.approx((0, error**-2), abs=1e-5)
    with pytest.raises(ml.ConvergenceError):
        ex.cox_regression(spells, numeric="event")


def test_cells_repeated_for_each_basis_are_not_counted_twice():
    cells = pl.concat(
        CELLS.with_columns(basis=pl.lit(name), expected_events=expected)
        for name, expected in (("light", 6.0), ("heavy", 24.0))
    )
    assert ex.actual_to_expected(cells, by="basis")["ratio"].to_list() == [0.5, 2]
    for work in (
        lambda: ex.actual_to_expected(cells),
        lambda: ex.actual_to_expected(cells, by=pl.col("age") // 10),
        lambda: ex.poisson_regression(cells),
        lambda: ml.fit_law(cells, "gompertz"),
        lambda: ex.graduate(cells),
    ):
        with pytest.raises(ml.InputError, match="repeated for each basis"):
            work()


@pytest.mark.parametrize("expected", [-1.0, np.nan])
def test_expected_events_that_are_given_are_checked(expected):
    with pytest.raises(ml.InputError, match=r"expected_events\[0\]"):
        ex.actual_to_expected(CELLS.with_columns(expected_events=expected))


def test_a_generational_table_is_refused_under_any_number_of_ratings():
    table = ml.GenerationalTable(ULTIMATE, ml.ImprovementScale(0.02), year=2025)
    with pytest.raises(ml.InputError, match="Scale the base table"):
        ex.expected_events(CELLS, ml.Adjusted(ml.Adjusted(table, age_shift=1), force_multiple=2))
