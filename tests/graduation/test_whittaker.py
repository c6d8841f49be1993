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
    assert fit.edf == pytest.approx(summary["sum_edf"], abs=1e-3)


def test_rates_on_a_line_take_the_smoothing_to_infinity_and_extrapolate():
    line = -6 + 0.1 * np.arange(40)
    exposure = np.where(np.isin(np.arange(40), [0, 1, 20, 39]), 0, 5000)
    fit = ml.whittaker_henderson(exposure * np.exp(line), exposure)
    assert fit.log_mu == pytest.approx(line, abs=1e-8)
    assert fit.edf == pytest.approx(2, abs=1e-6)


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
