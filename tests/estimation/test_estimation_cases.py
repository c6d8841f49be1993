"""The worked cases of estimation and improvement, valued apart from this code."""

import datetime as dt

import numpy as np
import polars as pl
import pytest

import mortalitylab as ml
from mortalitylab import experience as ex


def close(expected):
    return pytest.approx(expected, rel=1e-7, abs=0 if np.all(expected) else 1e-10)


def records(text):
    """From "entry exit D, entry exit C"."""
    entry, exit, status = zip(*(record.split() for record in text.split(",")), strict=True)
    return {"exit": np.float64(exit), "event": np.array(status) == "D", "entry": np.float64(entry)}


def census(text):
    """From lines of birth, issue, exit and D for a death."""
    rows = [(*line.split(), None, None)[:4] for line in text.strip().splitlines()]
    frame = pl.DataFrame(
        rows,
        ["birth_date", "issue_date", "exit_date", "died"],
        orient="row",
        infer_schema_length=None,
    )
    return frame.with_columns(pl.col("^.*_date$").str.to_date(), pl.col("died").is_not_null())


def cells(spells):
    return ex.exposure_from_lives(spells["exit_age"], spells["event"], spells["entry_age"])


def annual(cell):
    events, central, initial = cell["events", "central_exposure", "initial_exposure"]
    return ml.crude_rates(events, central, initial_exposure=initial, std_error=True)


FOURTEEN = ml.EventTable.from_lives(
    **records(
        "0 1 D, 0 2 C, 0 2 D, 0 2 D, 0 3.5 C, 0 5 D, 0 8 C, 0.5 3 D, 1 5 D, 1.5 5 C, 2 6.5 D,"
        "2 4 C, 3 9 C, 4.5 7 D"
    )
)
EIGHT = census("""
    1958-03-15 2010-06-01
    1958-11-20 2019-05-10 2020-02-14 D
    1959-07-04 2015-01-20 2020-10-01
    1957-09-30 2012-08-15 2019-04-22 D
    1959-01-10 2020-03-01
    1960-05-25 2018-12-05 2021-11-30 D
    1958-06-18 2016-04-01 2022-03-03 D
    1957-12-12 2005-10-10 2018-07-01
""")
THREE_YEARS = dt.date(2019, 1, 1), dt.date(2021, 12, 31)


def test_na_truncated_ten_lives():
    lives = records(
        "2 3.1 D, 2.5 4 D, 3 3.2 C, 3.4 4 C, 3.8 6.2 D, 4 5.2 C, 4 8.4 D, 4 5.2 C, 4.2 5.2 D,"
        "4.4 8.4 C"
    )
    curve = ml.nelson_aalen(ml.EventTable.from_lives(**lives), ages=7, from_age=2)
    assert curve["survival"].item() == close(0.3114032239)


def test_improvement_first_year_below():
    base = ml.LifeTable([0.01376], 60, base_year=2015)
    table = ml.GenerationalTable(base, ml.ImprovementScale(0.032), year=2015)
    assert table.first_year_below(60, 0.01) == 2025


def test_exposure_five_lives():
    lives = records("62.3 65.1 C, 63.5 66 C, 64 65.7 C, 64.2 65.5 D, 64.7 67.7 C")
    cell = ex.exposure_from_lives(**lives).filter(age=65)
    exact = ml.crude_rates(cell["events"], cell["central_exposure"])
    assert [exact["q"].item(), annual(cell)["q"].item()] == close([0.2614232851, 0.2631578947])


def test_study_dates_actuarial_and_km():
    lives = census(
        "1975-01-01 2000-01-01\n" * 380
        + """1974-04-01 2015-02-01
        1974-06-01 2014-02-01 2015-02-01 D
        1974-09-01 2014-06-01 2015-08-01
        1975-01-01 2008-01-01 2015-05-01 D
        1975-03-01 2011-03-01 2016-12-01
        1975-05-01 2005-12-01 2015-10-01"""
    )
    spells = ex.spells_from_dates(lives, dt.date(2015, 1, 1), dt.date(2016, 12, 31), unit="months")
    table = ml.EventTable.from_lives(*spells["exit_age", "event", "entry_age"])
    km = ml.kaplan_meier(table, ages=41, from_age=40)
    found = [annual(cells(spells).filter(age=40))["q"].item(), 1 - km["km"][0], km["km_se"][0]]
    assert found == close([0.005213990876, 0.005215114971, 0.003678011707])


def test_km_truncation_ties():
    assert ml.kaplan_meier(FOURTEEN, ages=[0.9, 1, 2, 3, 4.9, 5, 6.5, 7])["km"].to_list() == close(
        [
            1,
            0.875,
            0.6805555556,
            0.5954861111,
            0.5954861111,
            0.4253472222,
            0.3190104167,
            0.2126736111,
        ]
    )


def test_km_conditional_death():
    km = ml.kaplan_meier(FOURTEEN, ages=6.5, from_age=2)
    assert [1 - km["km"][0], km["km_se"][0] ** 2] == close([0.53125, 0.03479003906])


def test_na_aalen_klein_variances():
    aalen, klein = (ml.nelson_aalen(FOURTEEN, ages=5, variance=v) for v in ("aalen", "klein"))
    errors = np.array([aalen["na_se"][0], *klein["na_se", "survival_se"].row(0)])
    assert [*aalen["na", "survival"].row(0), *errors**2] == close(
        [0.7579365079, 0.4686324493, 0.09675768456, 0.07570265853, 0.01662554326]
    )


def test_km_tail_corrections():
    curves = [ex.SurvivalCurve(FOURTEEN, tail=tail) for tail in ("efron", 12, "exponential")]
    assert [curve.survival(10) for curve in curves] == close([0, 0.2126736111, 0.1790668183])
    assert [curve.mean() for curve in curves] == close([4.969401042, 5.607421875, 6.205878216])


def test_ogive_grouped():
    ogive = ex.Ogive([0, 5, 10, 20, 40], [8, 14, 20, 8])
    found = [1 - ogive.survival(13), ogive.density(13), ogive.quantile(0.5), ogive.mean()]
    assert [*found, ogive.std_error(13) ** 2] == close([0.56, 0.04, 11.5, 13.3, 0.003248])


def test_mle_exponential_delta():
    fit = ml.fit_law(FOURTEEN, "constant")
    theta = fit.estimate(lambda law: 1 / law.mu)
    survival = fit.estimate(lambda law: law.life(0).survival(4))
    assert [theta.value, theta.std_error**2, *survival[:4]] == close(
        [6.0625, 4.594238281, 0.5169579128, 0.1205919821, 0.280601971, 0.7533138545]
    )


def test_mle_weibull_truncated():
    expected = close(
        [6.198481781, 1.441517402, -21.90865605, 2.326568773, 0.2337595761, 0.05990337194]
    )
    own = ex.Law(
        "own", lambda x, theta, tau: tau / theta * (x / theta) ** (tau - 1), {"theta": 5, "tau": 1}
    )
    fit, entries = ml.fit_law(FOURTEEN, own), ([0, 1, 0], [0, 1, 1])
    assert [*fit.parameters.values(), fit.log_likelihood, *fit.covariance[entries]] == expected
    fit = ml.fit_law(FOURTEEN, "weibull")
    both = fit.estimate(lambda law: [((law.n + 1) / law.k) ** (1 / (law.n + 1)), law.n + 1])
    assert [*both.value, fit.log_likelihood, *both.covariance[entries]] == expected


def test_mle_mixed_censoring():
    lives = ex.Lifetimes(
        lower=[2, 4.5, 7, 0, 3, 10, 5, 12],
        upper=[2, 4.5, 7, 3, 6, np.inf, 8, np.inf],
        entry=[0, 0, 0, 0, 0, 0, 2, 4],
        count=[1, 1, 1, 2, 3, 4, 1, 1],
    )
    fit = ml.fit_law(lives, "constant")
    assert [fit.parameters["mu"], fit.log_likelihood, fit.covariance.item()] == close(
        [0.109746689, -22.32157636, 0.001346323559]
    )


def test_mle_gompertz_delta():
    lives = records(
        "60 72.5 D, 60 80 C, 62 85.2 D, 65 78.4 D, 65 90 C, 68 88.1 D, 70 75 C, 70 92.3 D,"
        "72 83.6 D, 75 95.7 D, 75 86 C, 80 89.9 D"
    )
    fit = ml.fit_law(ml.EventTable.from_lives(**lives), "gompertz")
    survival = fit.estimate(lambda law: law.life(70).survival(10))
    assert [*fit.parameters.values(), fit.std_errors["c"], *survival[:2]] == close(
        [4.420483743e-08, 1.183350084, 0.06690453008, 0.8598140549, 0.08272240526]
    )


def test_exposure_actuarial_dates():
    by_age = cells(ex.spells_from_dates(EIGHT, *THREE_YEARS)).filter(
        pl.col("age").is_between(60, 62)
    )
    q, error = annual(by_age)["q", "q_se"].row(1)
    assert [*by_age["initial_exposure"], q, error**2] == close(
        [3.191780822, 5.849696834, 2.975342466, 0.5128470903, 0.04270904277]
    )


@pytest.mark.parametrize(
    ("anniversaries", "expected"), [(False, [4.729598024, 3, 3, 0]), (True, [3.696721311, 2, 3, 0])]
)
def test_exposure_insuring_age_anniversary(anniversaries, expected):
    spells = ex.spells_from_dates(EIGHT, *THREE_YEARS, age="policy", anniversaries=anniversaries)
    found = cells(spells).filter(pl.col("age").is_between(60, 61))["initial_exposure", "events"]
    assert found.to_numpy().ravel() == close(expected)


def test_multi_decrement_estimates():
    counts = {"from": "active", "to": ["dead", "lapsed", "disabled"], "events": [9, 61, 14]}
    forces = ex.Intensities.from_counts(pl.DataFrame({**counts, "exposure": 812.5}))
    exits = forces.probabilities(1)[1:4]
    assert [*exits["probability"], forces.rates["q"][0], exits["std_error"][0] ** 2] == close(
        [0.01052356411, 0.07132637898, 0.01636998862, 0.01101579986, 1.217449331e-05]
    )


def test_transition_intensity_mle():
    histories = (
        "0 H 0.3 S 0.55 H 1 H, 0 H 1 H, 0.2 H 0.6 S 0.9 D, 0 S 0.25 H 0.7 S 1 S, 0 H 0.45 D,"
        "0.1 H 0.8 H, 0.5 S 0.65 H 1 H, 0 H 0.15 S 0.35 H 0.85 S 0.95 D"
    )
    lives = [history.split() for history in histories.split(",")]
    rows = [life[at : at + 4] for life in lives for at in range(0, len(life) - 2, 2)]
    stays = pl.DataFrame(rows, ["start", "from", "stop", "to"], orient="row")
    fit = ex.Intensities.from_stays(stays.cast({"start": float, "stop": float}))
    assert fit.rates["from", "to"].rows() == [("H", "S"), ("H", "D"), ("S", "H"), ("S", "D")]
    assert fit.rates["rate"].to_list() == close(
        [1.052631579, 0.2105263158, 2.580645161, 1.290322581]
    )
    assert fit.rates["std_error"].to_list() == close(
        [0.4707511532, 0.2105263158, 1.290322581, 0.9123958467]
    )
    assert fit.probabilities(1).row(1)[:3] == ("H", "S", close(0.1548826557))


def test_improvement_one_factor_cohort():
    scale = ml.ImprovementScale([0.022, 0.020, 0.018, 0.016, 0.014], 70)
    life = ml.GenerationalTable(ml.sult(), scale, year=dt.date(2025, 1, 1), base_year=2020).life(70)
    values = [ml.annuity(life, 5).value(0.05), ml.insurance(life, 5).value(0.05)]
    assert [1 - life.survival(5) / life.survival(4), life.survival(5), *values] == close(
        [0.01448108417, 0.9428032875, 4.457026765, 0.04904958465]
    )


def test_improvement_cubic_blend():
    rates = np.zeros((6, 2))
    rates[5], rates[0, 0], rates[1, 1] = (0.023, 0.021), 0.015, 0.016
    scale = ml.ImprovementScale(rates, 55, 2019)
    found = [scale.extended(0.01, 2030, cohort_weight=w).rate(60, 2024) for w in (0, 1, 0.5)]
    assert found == close([0.014248, 0.015328, 0.014788])


def test_lee_carter_forecast():
    given = {"start_age": 70, "start_year": 2020, "drift": -1.2, "sigma": 1.5}
    model = ex.ProjectionModel.lee_carter(-4, 0.04, -5, **given)
    udd = ex.ProjectionModel.lee_carter(-4, 0.04, -5, **given, conversion="udd")
    tops = [model.quantile(70, 2030, 0.95, of=of) for of in "mq"] + [udd.quantile(70, 2030, 0.95)]
    assert [*model.moments(70, 2030, of="m"), *tops, model.mean_improvement(70, 2030)] == close(
        [0.009447548397, 0.001808800844, 0.01267769705, 0.01259767358, 0.01259784124, 0.0451490271]
    )


def test_cbd_forecast():
    covariance = np.outer([0.03, 0.002], [0.03, 0.002]) * [[1, 0.4], [0.4, 1]]
    model = ex.ProjectionModel.cbd(
        [-3.2, 0.1], ages=(60, 80), start_year=2020, drift=[-0.02, 0.0005], covariance=covariance
    )
    quantiles = [model.quantile(78, 2025, p) for p in (0.5, 0.95)]
    assert [*model.predictor(78, 2025), *quantiles, model.moments(78, 2025)[0]] == close(
        [-2.48, 0.08774964387, 0.07727220214, 0.08821198542, 0.07750435154]
    )


def test_cbd_m7_cohort():
    kappa = [[-3.3, 0.1, 0.0004], [-3.32, 0.101, 0.0005]]
    model = ex.ProjectionModel.cbd(
        kappa,
        ages=(60, 80),
        start_year=2025,
        drift=np.zeros(3),
        covariance=np.zeros((3, 3)),
        gamma={1950: 0.03},
    )
    q = model.quantile([75, 76], [2025, 2026])
    assert [*q, np.prod(1 - q)] == close([0.05870859291, 0.06390416419, 0.8811389665])
