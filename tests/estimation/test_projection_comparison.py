"""Projection models: their criteria, back-tests and parameter error; bands and missing years."""

import numpy as np
import polars as pl
import pytest
from support import reference

from mortalitylab import InputError, MortalityLabWarning
from mortalitylab.diagnostics import Diagnostics
from mortalitylab.experience import back_test_projection, compare_projections, fit_projection

AGES = np.arange(60, 80)


def true_m(age, year):
    return 0.01 * np.exp(0.1 * (age - 60) - 0.02 * (year - 2000))


def cells_of(years, ages=AGES, exposure=1e5, random=None, shocks=0.0):
    age, year = np.meshgrid(ages, years, indexing="ij")
    mean = (exposure * true_m(age, year) * np.exp(shocks)).ravel()
    deaths = random.poisson(mean) if random else mean
    return pl.DataFrame(
        {"age": age.ravel(), "year": year.ravel(), "deaths": deaths, "exposure": exposure}
    )


def test_criteria_are_those_of_stmomo():
    """Table 2 of StMoMo's vignette."""
    cells = pl.read_csv(reference("data/ew_male.csv"))
    options = {"ages": (55, 89), "link": "logit", "drop_cohorts": 3}
    published = {"lee_carter": (119, 29866), "cbd": (102, 34698)}
    published |= {"apc": (162, 24469), "m7": (229, 21406)}
    compared = compare_projections(cells, list(published), holdout_years=0, **options)
    for model, count, aic, bic in compared["candidate", "parameters", "aic", "bic"].rows():
        fit = fit_projection(cells, model, **options)
        assert (count, round(aic)) == (fit.parameter_count, round(fit.aic)) == published[model]
        assert bic == pytest.approx(fit.bic) == aic + count * (np.log(1773) - 2)


@pytest.mark.parametrize("model", ["lee_carter", "lee_carter_svd", "cbd_log"])
def test_missing_years_and_bands_give_the_true_rates(model):
    cells = cells_of([2010, 2011, 2012, 2015, 2016], ages=np.arange(62, 90, 5))
    text = pl.format("{}-{}", pl.col("age") - 2, pl.col("age") + 2)
    for given in (cells, cells.with_columns(age=text)):
        fit = fit_projection(given, model)
        ages, years = np.array([62, 65, 67]), np.array([2013, 2030, 2030])
        assert fit.quantile(ages, years, of="m") == pytest.approx(true_m(ages, years), rel=1e-7)


def test_a_step_over_missing_years_has_their_variance():
    shocks = np.array([0, 0.01, -0.03, 0])  # steps of 1, 4 and 1 years
    fit = fit_projection(cells_of([2000, 2001, 2005, 2006], shocks=shocks), "cbd_log")
    assert fit.covariance[0, 0] == pytest.approx((0.01**2 + 0.04**2 / 4 + 0.03**2) / 2)


def test_bands_that_may_be_first_ages_warn_and_cohort_models_refuse_them():
    cells = cells_of(range(2000, 2006), ages=np.arange(60, 90, 5))
    with pytest.warns(MortalityLabWarning, match="60-64"), pytest.raises(InputError, match="bands"):
        fit_projection(cells, "apc")


def test_intervals_with_parameter_error_cover_the_truth():
    random, inside = np.random.default_rng(1), []
    for _ in range(200):
        walk = np.cumsum(random.normal(0, 0.02, 30))
        cells = cells_of(range(2000, 2010), AGES[:6], 1e6, random, walk[:10])
        fit, truth = fit_projection(cells, "cbd_log"), true_m(62, 2029) * np.exp(walk[-1])
        inside += [
            fit.quantile(62, 2029, 0.025, of="m", parameter_error=error)
            < truth
            < fit.quantile(62, 2029, 0.975, of="m", parameter_error=error)
            for error in (False, True)
        ]
    assert np.mean(inside[::2]) < 0.8
    assert 0.91 < np.mean(inside[1::2]) < 0.99


@pytest.mark.parametrize("model", ["lee_carter", "lee_carter_svd", "apc"])
def test_sampling_error_is_the_spread_of_refits(model):
    random, years = np.random.default_rng(2), range(2000, 2012)
    fits = [fit_projection(cells_of(years, AGES[:6], 3e5, random), model) for _ in range(120)]
    spread = np.std([fit.predictor(65, 2015)[0] for fit in fits])
    assert np.linalg.norm(fits[0]._sampling_errors(65, 2015)) == pytest.approx(spread, rel=0.2)


def test_simulation_with_parameter_error_agrees_with_the_interval():
    fit = fit_projection(cells_of(range(2000, 2012), AGES[:6], 1e4, np.random.default_rng(3)), "m7")
    paths = fit.simulate(2016, 20_000, seed=1, parameter_error=True)
    high = fit.forecast(2016, parameter_error=True).filter(age=62, year=2016)["q_high"].item()
    assert (paths[:, 2, -1] > high).mean() == pytest.approx(0.025, abs=0.004)


def test_a_back_test_sees_nothing_of_the_years_held_out():
    cells = cells_of(range(2000, 2010), shocks=np.log([1] * 8 + [1.1] * 2))
    test = back_test_projection(cells, holdout_years=2)
    assert test["expected"].to_numpy() == pytest.approx(
        1e5 * true_m(test["age"].to_numpy(), test["year"].to_numpy())
    )
    [row] = compare_projections(cells, ["lee_carter"], holdout_years=2).to_dicts()
    assert row["holdout_ae"] == pytest.approx(1.1)
    assert row["holdout_deviance"] == pytest.approx(
        2 * test["expected"].sum() * (1.1 * np.log(1.1) - 0.1)
    )
    with pytest.raises(InputError, match="has 10 years"):
        back_test_projection(cells, holdout_years=8)


def test_only_a_thin_age_is_called_wild():
    cells, found = cells_of(range(2000, 2015)), Diagnostics()
    fit_projection(cells, _diagnostics=found)
    assert not list(found)
    thin = cells_of(range(2000, 2015), ages=[59], exposure=300.0)
    fit_projection(pl.concat([thin, cells]), _diagnostics=found)
    [warning] = found
    assert warning.code == "projection_wild"
    assert "at ages 59." in warning.message
