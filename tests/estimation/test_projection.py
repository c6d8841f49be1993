import json
import re
import runpy

import numpy as np
import polars as pl
import pytest
from scipy.special import expit
from support import ROOT, reference

import mortalitylab as ml
from mortalitylab import experience as ex


def england(model, ages=(55, 89)):
    return ex.fit_projection(pl.read_csv(reference("data/ew_male.csv")), model, ages=ages)


def summary(name):
    return json.loads(reference("expected/projection_summary.json").read_text())[name]


def population(rate, exposure=1e5, seed=None):
    age, year = (axis.ravel() for axis in np.indices((20, 15)))
    deaths = exposure * rate(age, year)
    deaths = deaths if seed is None else np.random.default_rng(seed).poisson(deaths)
    return pl.DataFrame(
        {"age": age + 60, "year": year + 2000, "deaths": deaths, "exposure": exposure}
    )


def bilinear(age, year):
    return np.exp(-4.5 + 0.1 * age - (0.03 - 0.001 * age) * (year + np.sin(year)))


@pytest.mark.parametrize("ages", [(55, 89), (0, 100)])
def test_lee_carter_matches_r(ages):
    name = "lee_carter_{}_{}".format(*ages)
    fit, r = england("lee_carter", ages), summary(name)
    by_age, by_year = (pl.read_csv(reference(f"expected/{name}_{x}.csv")) for x in ("age", "year"))
    assert np.c_[fit.alpha, fit.beta] == pytest.approx(by_age["ax", "bx"].to_numpy(), abs=1e-7)
    assert fit.kappa[:, 0] == pytest.approx(by_year["kt"].to_numpy(), abs=1e-5)
    ours = [fit.deviance, fit.log_likelihood, fit.parameter_count, fit.drift[0]]
    assert [*ours, fit.covariance.item() ** 0.5, fit.quantile(65, 2031, of="m")] == pytest.approx(
        [r[key] for key in ("deviance", "loglik", "npar", "drift", "sigma", "m65_2031")]
    )


@pytest.mark.parametrize(
    ("model", "name", "of"), [("cbd", "cbd_logit", "q"), ("cbd_log", "cbd_log", "m")]
)
def test_cbd_matches_r(model, name, of):
    fit, r = england(model), summary(name)
    kappa = pl.read_csv(reference("expected/cbd_55_89_year.csv"))[f"{name}_k1", f"{name}_k2"]
    assert fit.kappa == pytest.approx(kappa.to_numpy(), abs=1e-8)
    assert fit.covariance == pytest.approx(np.array(r["cov"]))
    assert [fit.deviance, fit.quantile(65, 2031, of=of)] == pytest.approx(
        [r["deviance"], r[f"{of}65_2031"]]
    )


def test_apc_matches_r():
    fit, r = england("apc"), summary("apc_55_89")
    assert [fit.deviance, fit.log_likelihood, fit.parameter_count] == pytest.approx(
        [r["deviance"], r["loglik"], r["npar"]]
    )


def test_rates_of_a_models_own_form_are_given_back():
    def m7(age, year):
        q = expit(-4 - 0.02 * year + 0.1 * age + 1e-3 * age**2 + 0.05 * np.sin(year - age))
        return q / (1 - q / 2)

    for model, rate in (("m7", m7), ("lee_carter_svd", bilinear)):
        cells = population(rate)
        fit = ex.fit_projection(cells, model, conversion="udd")
        assert fit.quantile(cells["age"], cells["year"], of="m") * 1e5 == pytest.approx(
            cells["deaths"].to_numpy()
        )


def test_a_small_population_with_empty_cells_gets_a_fit():
    cells = population(bilinear, 150.0, seed=1)
    fit = ex.fit_projection(cells)
    residuals = (
        cells["deaths"].to_numpy() - 150 * fit.quantile(cells["age"], cells["year"], of="m")
    ).reshape(20, 15)
    assert (cells["deaths"] == 0).sum() > 20
    assert np.r_[residuals.sum(axis=1), residuals @ fit.kappa[:, 0]] == pytest.approx(0, abs=1e-5)
    with pytest.raises(ml.InputError, match="deaths in every cell"):
        ex.fit_projection(cells, "lee_carter_svd")


@pytest.mark.parametrize("model", ["lee_carter", "m7", "apc"])
def test_simulation_agrees_with_the_forecast(model):
    fit = ex.fit_projection(population(bilinear, 1e4, seed=2), model)
    paths = fit.simulate(2019, 20_000, seed=1)
    forecast = fit.forecast(2019)["q_low", "q", "q_high"].to_numpy().T
    below = (paths.reshape(20_000, 1, -1) < forecast).mean(axis=0)
    assert np.abs(below - [[0.025], [0.5], [0.975]]).max(axis=1) == pytest.approx(0, abs=0.012)
    assert np.array_equal(paths, fit.simulate(2019, 20_000, seed=1))


def test_a_forecast_makes_a_generational_table():
    fit, ages = ex.fit_projection(population(bilinear)), np.arange(60, 80)
    table = ml.GenerationalTable(
        ml.LifeTable(fit.quantile(ages, 2010), 60, base_year=2010), fit, year=2020
    )
    assert table.life(60).survival(20) == pytest.approx(
        np.prod(1 - fit.quantile(ages, ages + 1960))
    )


def test_the_example_finds_that_lives_lengthen(capsys):
    runpy.run_path(str(ROOT / "data/projection/project.py"))
    period, *forecasts = (float(n) for n in re.findall(r"\d+\.\d{3}", capsys.readouterr().out))
    assert len(forecasts) == 4
    assert min(forecasts) > period
