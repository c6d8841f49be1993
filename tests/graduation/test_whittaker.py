import json

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import reference

import mortalitylab as ml


@pytest.mark.parametrize(
    ("case", "options"),
    [
        ("portfolio_q2", {}),
        ("portfolio_q3", {"order": 3}),
        ("portfolio_q2_lambda1000", {"smoothing": 1000}),
        ("ew_male_2011_40_100_q2", {}),
        ("flchain_F_q2", {}),
        ("oldmort_M_q2", {}),
    ],
)
def test_fits_match_r(case, options):
    r = pl.read_csv(reference("expected/wh_1d_fitted.csv")).filter(case=case)
    summary = json.loads(reference("expected/wh_summary.json").read_text())[case]
    fit = ml.whittaker_henderson(r["deaths"], r["exposure"], **options)
    assert fit.log_mu == pytest.approx(r["log_mu"].to_numpy(), abs=1e-4)
    assert fit.std_error == pytest.approx(r["se_log_mu"].to_numpy(), abs=1e-4)
    assert fit.degrees_of_freedom == pytest.approx(summary["sum_edf"], abs=1e-3)


def test_rates_on_a_line_take_the_smoothing_to_infinity_and_extrapolate():
    line = -6 + 0.1 * np.arange(40)
    exposure = np.where(np.isin(np.arange(40), [0, 1, 20, 39]), 0, 5000)
    fit = ml.whittaker_henderson(exposure * np.exp(line), exposure)
    assert fit.log_mu == pytest.approx(line, abs=1e-8)
    assert fit.degrees_of_freedom == pytest.approx(2, abs=1e-6)


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.sampled_from([30, 1e3, 1e8]), st.integers(8, 100))
def test_the_deaths_and_their_mean_age_are_given_back(seed, years, ages):
    random, age = np.random.default_rng(seed), np.arange(ages)
    exposure = years * random.uniform(0.2, 1, ages)
    deaths = random.poisson(exposure * np.exp(-3 + 2 * age / ages + np.sin(age / 4)))
    fitted = exposure * np.exp(ml.whittaker_henderson(deaths, exposure).log_mu)
    assert [fitted.sum(), fitted @ age] == pytest.approx([deaths.sum(), deaths @ age], rel=1e-8)


@pytest.mark.parametrize("deaths", [[0, 0, 0, 0], [0, 0, 0, 30]])
def test_too_few_deaths_give_no_fit(deaths):
    with pytest.raises(ml.ConvergenceError):
        ml.whittaker_henderson(deaths, [100] * 4)


def test_extrapolation_matches_r():
    r = pl.read_csv(reference("expected/wh_1d_extrapolated.csv"))
    data = pl.read_csv(reference("data/wh_portfolio_mort.csv"))
    fit = ml.whittaker_henderson(*(np.pad(data[name], (10, 16)) for name in ("deaths", "exposure")))
    assert np.c_[fit.log_mu, fit.std_error] == pytest.approx(r.drop("age").to_numpy(), abs=1e-4)


@pytest.mark.parametrize(
    ("case", "data", "second"),
    [("ltc_2d", "wh_portfolio_ltc", "duration"), ("ew_male_2d", "ew_male", "year")],
)
def test_two_dimensions_match_r(case, data, second):
    r = pl.read_csv(reference(f"expected/wh_{case}_fitted.csv"))
    r = r.join(pl.read_csv(reference(f"data/{data}.csv")), ["age", second]).sort("age", second)
    summary = json.loads(reference("expected/wh_summary.json").read_text())[case]
    deaths, exposure, log_mu, errors = (
        r[name].to_numpy().reshape(r["age"].n_unique(), -1)
        for name in ("deaths", "exposure", "log_mu", "se_log_mu")
    )
    assert ml.whittaker_henderson(deaths, exposure).smoothing == pytest.approx(
        summary["lambda"], rel=0.01
    )
    fit = ml.whittaker_henderson(deaths, exposure, smoothing=summary["lambda"])
    assert np.c_[fit.log_mu, fit.std_error] == pytest.approx(np.c_[log_mu, errors], abs=1e-6)
    assert fit.degrees_of_freedom == pytest.approx(summary["sum_edf"], rel=1e-6)


def test_a_surface_of_equal_columns_is_the_line():
    deaths = np.random.default_rng(1).poisson(np.exp(np.arange(20) / 5))
    line = ml.whittaker_henderson(deaths, np.full(20, 100), smoothing=50)
    surface = ml.whittaker_henderson(
        np.tile(deaths, (4, 1)).T, np.full((20, 4), 100), smoothing=(50, 7)
    )
    assert surface.log_mu == pytest.approx(np.tile(line.log_mu, (4, 1)).T, abs=1e-8)


@pytest.mark.parametrize("years", [1, 1e3, 1e8])
def test_a_plane_takes_the_smoothing_to_its_limit(years):
    age, year = np.indices((25, 6))
    plane = -4 + 0.1 * age - 0.02 * year
    fit = ml.whittaker_henderson(years * np.exp(plane), np.full(age.shape, years))
    assert fit.log_mu == pytest.approx(plane, abs=1e-6)
    assert fit.degrees_of_freedom == pytest.approx(4, abs=0.01)
