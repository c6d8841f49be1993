import pickle

import numpy as np
import polars as pl
import pytest
from support import gompertz_cells

import mortalitylab as ml
from mortalitylab import experience as ex
from mortalitylab.experience import graduate
from mortalitylab.graduation.gate import Check

SULT = ml.sult()
SELECT = ml.SelectTable(np.c_[0.5 * SULT.q[:75], 0.7 * SULT.q[1:76]], SULT, 20)
AGE = pl.col("age")


def verdicts(result):
    return {row["name"]: Check(**row) for row in ex.check_table(result).to_dicts()}


def by_clock(clock, values, multiple):
    cells = pl.DataFrame({"age": range(50, 91)}).join(pl.DataFrame({clock: values}), how="cross")
    return cells.with_columns(exposure=1e4, deaths=1e4 * 3e-5 * 1.1 ** (AGE + 0.5) * multiple)


def following(table, multiple, deaths):
    cells = by_clock("policy_year", [1, 2, 5], 1).with_columns(central_exposure=1.0)
    cells = ex.expected_events(cells, table).with_columns(
        deaths=pl.col("expected_events") * multiple
    )
    scale = deaths / pl.col("deaths").sum()
    return cells.select("age", "policy_year", deaths=pl.col("deaths") * scale, exposure=scale)


BY_POLICY_YEAR = by_clock("policy_year", range(1, 8), 0.8 ** (4 - pl.col("policy_year")).clip(0))


def force(table, age, selected_at=None):
    return -np.log(table.life(age, selected_at).survival(1))


def test_a_select_table_comes_from_age_by_policy_year():
    result = graduate(BY_POLICY_YEAR, below=SULT, select_years=3)
    table = result.to_table(base_year=2020)
    truth = 3e-5 * 1.1 ** np.arange(60.5, 65) * 0.8 ** np.array([3, 2, 1, 0, 0])
    assert force(table, np.arange(60, 65), 60) == pytest.approx(truth)
    for age in (25, 90):
        assert force(table, age + 1, age) / force(table.ultimate, age + 1) == pytest.approx(0.64)
    assert verdicts(result)["actual_to_expected"].statistic == pytest.approx(1)
    rows = result.to_frame().filter(age=60)
    assert rows["policy_year"].sort().to_list() == [None, 1, 2, 3]
    assert rows["e"].max() == pytest.approx(table.life(60).expectation())
    with pytest.raises(ml.InputError, match="needs a policy_year"):
        graduate(gompertz_cells(), select_years=3)


def test_by_calendar_year_the_table_is_the_last_years():
    cells = by_clock("year", range(2015, 2020), 0.98 ** (pl.col("year") - 2019))
    result = graduate(cells, by_year=True, smoothing=(100, 10))
    assert force(result.to_table(), 70) == pytest.approx(3e-5 * 1.1**70.5)
    assert result.to_table(base_year=2017.5).base_year == 2019.5
    assert verdicts(result)["actual_to_expected"].statistic == pytest.approx(1)


@pytest.mark.parametrize("standard", [SULT, SELECT])
@pytest.mark.parametrize(
    ("rule", "z"), [("limited_fluctuation", (16 / 1082) ** 0.5), ("buhlmann_straub", 1 - 1 / 8)]
)
def test_a_few_deaths_scale_a_standard_table_and_pass_the_gate(standard, rule, z):
    cells = following(standard, 2, 16)
    result = graduate(cells, standard=standard, method="credibility", credibility=rule)
    assert force(result.to_table(), [25, 70]) == pytest.approx((1 + z) * force(standard, [25, 70]))
    assert "fail" not in {check.outcome for check in verdicts(result).values()}


def test_bands_blend_towards_their_own_experience():
    cells = following(SULT, pl.when(AGE < 70).then(2).otherwise(1), 1e6)
    table = graduate(cells, standard=SULT, method="credibility", band=10).to_table()
    assert force(table, [30, 60, 80]) / force(SULT, [30, 60, 80]) == pytest.approx([2, 2, 1])


def test_no_deaths_give_the_standard_table():
    cells = gompertz_cells(0, 10)
    assert graduate(cells, standard=SULT, method="credibility").to_table().q[:100] == pytest.approx(
        SULT.q[:100]
    )


def test_the_best_law_is_chosen_by_aic():
    cells = gompertz_cells(exposure=10**7).with_columns(pl.col("deaths") + 2e4)
    result = graduate(cells, method="best_law")
    assert result.parameters["model"][0] == "makeham"
    assert result.rates.equals(graduate(cells, method="makeham").rates)


@pytest.mark.parametrize("method", ["whittaker", "gompertz"])
def test_overdispersion_finds_duplicate_policies(method):
    cells = by_clock("year", [2020], 1)
    lives = cells.with_columns(deaths=np.random.default_rng(4).poisson(cells["deaths"]))
    policies = lives.with_columns(pl.col("deaths", "exposure") * 9)
    result, truth = (
        graduate(policies, method=method, overdispersion=True),
        graduate(lives, method=method),
    )
    widths = [(each.rates["q_high"] - each.rates["q_low"])[20] for each in (result, truth)]
    assert 6 < result.dispersion < 13
    assert widths[0] / widths[1] == pytest.approx((result.dispersion / 9) ** 0.5, rel=0.1)


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        ("gompertz", lambda mu: mu[90] * (mu[90] / mu[80]) ** 2),
        ("kannisto", lambda mu: 1 / (1 + (1 / mu[90] - 1) ** 3 / (1 / mu[80] - 1) ** 2)),
        ("level", lambda mu: mu[90]),
        ("standard", lambda mu: mu[90] * force(SULT, 110) / force(SULT, 90)),
    ],
)
def test_closing_rules(rule, expected):
    standard = SULT if rule == "standard" else None
    table = graduate(gompertz_cells(), standard=standard, closing=rule).to_table()
    assert force(table, 110) == pytest.approx(expected({x: force(table, x) for x in (80, 90)}))
    assert (table.ages[-1], table.q[-1]) == (120, 1)


@pytest.mark.parametrize(
    "options",
    [{}, {"method": "kannisto"}, {"select_years": 3}, {"method": "credibility", "band": 20}],
)
def test_drawn_tables_spread_as_the_intervals_say(options):
    standard = SELECT if options.get("method") == "credibility" else None
    result = graduate(BY_POLICY_YEAR, below=SULT, standard=standard, **options)
    result = pickle.loads(pickle.dumps(result))
    tables = list(result.draw(400, seed=1))
    rows = (
        result.to_frame()
        .filter(pl.col("policy_year").fill_null(1) == 1)
        .unique("age", keep="first")
    )
    for age in (30, 70):
        logs = np.log([force(table, age) for table in tables])
        low, q, high = np.log(
            -np.log1p(-rows.filter(age=age)["q_low", "q", "q_high"].to_numpy()[0])
        )
        assert logs.mean() == pytest.approx(q)
        assert logs.std() == pytest.approx((high - low) / 3.92, rel=0.15)
    assert np.array_equal(tables[0].q, next(result.draw(400, seed=1)).q, equal_nan=True)
    assert tables[0].life(60).survival(61) == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "kanisto"}, "Did you mean 'kannisto'"),
        ({"method": "makeham", "smoothing": 10}, "only for method = 'whittaker'"),
        ({"smoothing": (1, 2)}, "a pair"),
        ({"select_years": 2, "by_year": True}, "together"),
    ],
)
def test_options_that_would_do_nothing_are_refused(options, message):
    with pytest.raises(ml.InputError, match=message):
        graduate(gompertz_cells(), **options)


def test_intervals_average_over_the_smoothings_that_the_data_allows():
    """Against the same average on a fine grid, from fits at fixed smoothings."""
    age = np.arange(35, 90)
    exposure = np.full(age.size, 600.0)
    deaths = np.random.default_rng(4).poisson(exposure * (0.001 + 2.6e-5 * 1.1**age))
    best, differences = ml.whittaker_henderson(deaths, exposure), np.diff(np.eye(age.size), 2).T
    scores, squares = [], []
    for log in np.arange(2, 28, 0.25):
        fit = ml.whittaker_henderson(deaths, exposure, smoothing=np.exp(log))
        fitted, penalty = exposure * np.exp(fit.log_mu), np.sum((differences @ fit.log_mu) ** 2)
        evidence = np.linalg.slogdet(fit.covariance)[1] + len(differences) * log
        scores.append(
            deaths @ fit.log_mu - fitted.sum() + (evidence - np.exp(log) * penalty - log) / 2
        )
        squares.append(fit.std_error**2 + (fit.log_mu - best.log_mu) ** 2)
    wanted = np.sqrt(np.average(squares, axis=0, weights=np.exp(scores - np.max(scores))))
    cells = pl.DataFrame({"age": age, "deaths": deaths, "exposure": exposure})
    rates = graduate(cells, ages=(35, 89), order=2).rates[: age.size]
    log_mu, high = np.log(-np.log1p(-rates["q", "q_high"].to_numpy().T))
    assert log_mu == pytest.approx(best.log_mu, abs=1e-12)
    assert (high - log_mu) / 1.959964 == pytest.approx(wanted, rel=0.01)
    assert wanted[0] > 1.05 * best.std_error[0]


def test_cells_may_have_a_studys_names():
    cells = gompertz_cells()["age", "deaths", "exposure"]
    renamed = cells.rename({"deaths": "events", "exposure": "central_exposure"})
    assert graduate(renamed).rates.equals(graduate(cells).rates)
    assert ml.fit_law(renamed, "gompertz").parameters == ml.fit_law(cells, "gompertz").parameters


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"clossing": "level"}, "Did you mean 'closing'"),
        ({"below": "sult"}, "read_table"),
        ({"standard": SULT}, "standard goes with"),
        ({"method": "credibility"}, "standard goes with"),
        ({"lives": [70, 80]}, "EventTable"),
    ],
)
def test_mistaken_arguments_are_named(arguments, message):
    with pytest.raises(ml.InputError, match=message):
        graduate(gompertz_cells(), **arguments)
