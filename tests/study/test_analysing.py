"""Experience analysis in a study."""

import numpy as np
import polars as pl
import pytest
from pytest import approx  # noqa: PT013
from scipy import stats
from support import ROOT, expose, gompertz_cells, reference, run, write_study

import mortalitylab as ml
from mortalitylab.study.history.diff import compare
from mortalitylab.study.runner import run_steps

NO_TABLE = {"graduation": {"method": "none"}}
DATA = {"data": {"path": "data.csv"}}


def flat_table(folder, q, name="flat.csv"):
    pl.DataFrame({"age": range(121), "q": q}).write_csv(folder / name)
    return name


@pytest.mark.parametrize(
    ("method", "by_year"),
    [
        ("exact", {2019: 92 / 366 * -np.log(0.9)}),
        ("annual", {2019: 0.1}),
        ("distributed", {2019: 184 / 366 * 0.1, 2020: 182 / 366 * 0.1}),
    ],
)
def test_expected_events_under_each_method(tmp_path, method, by_year):
    (tmp_path / "data.csv").write_text(
        "id,issue_age,issue_date,exit_date,status,amount\n1,60,2019-07-01,2019-10-01,death,50\n"
    )
    expected = [{"name": "flat", "table": flat_table(tmp_path, 0.1)}]
    results = run(
        tmp_path,
        **DATA,
        **NO_TABLE,
        study={"end": "2020-12-31", "method": method},
        expected=expected,
    )
    assert dict(results.experience["year", "expected_events"].rows()) == approx(by_year)
    assert results.experience["expected_events_amount"].sum() == approx(50 * sum(by_year.values()))


def test_the_distributed_method_counts_a_life_once_and_takes_in_a_death_before_the_study():
    census = (
        "id,life_id,birth_date,issue_date,exit_date,status,amount\n"
        "1,a,1950-07-01,2010-01-01,2017-10-01,death,1\n2,a,1950-07-01,2012-01-01,2017-10-01,death,2\n"
        "3,b,1950-07-01,2010-01-01,2018-03-01,death,4\n4,b,1950-07-01,2018-02-01,2018-03-01,death,8\n"
    )
    exposed = expose(census, start="2018-01-01", end="2018-12-31", method="distributed")
    assert exposed.total("events") == 1
    assert exposed.total("initial_exposure") == approx(2 * 181 / 365)
    assert exposed.total("initial_exposure_amount") == approx((7 * 181 + 8 * 150) / 365)


def test_ratios_credibility_and_risk_factors_on_two_bases(tmp_path):
    smokers = [
        gompertz_cells(s * k, sex=sex, smoker=flag)
        for sex, s in (("F", 1), ("M", 1.5))
        for flag, k in (("N", 1), ("Y", 2))
    ]
    cells = pl.concat(smokers).with_columns(pl.col("deaths", "exposure") / 100)
    cells.write_csv(tmp_path / "data.csv")
    q = 1 - np.exp(-3e-5 * 1.1 ** (np.arange(121) + 0.5))
    expected = [
        {"name": "true", "table": flat_table(tmp_path, q)},
        {"name": "iam", "by": "sex", "table": {"f": "soa:2586", "M": "soa:2585"}},
    ]
    results = run(
        tmp_path, **DATA, **NO_TABLE, study={"factors": ["sex", "smoker"]}, expected=expected
    )

    deaths, unit = cells.filter(smoker="Y")["deaths"].sum(), 100 * -np.log1p(-q[50:91]).sum()
    row = results.actual_to_expected.filter(basis="true", factor_level="Y").row(0, named=True)
    assert (row["factor_name"], row["ae"]) == ("smoker", approx(deaths / (2 * unit)))
    assert row["ae_low"] == approx(stats.chi2.ppf(0.025, 2 * deaths) / 2 / (2 * unit))
    assert row["credibility"] == approx(np.sqrt(deaths / 1082))
    assert 0.9 < row["buhlmann_credibility"] < 1
    assert results.actual_to_expected.filter(factor_name="age")["factor_level"][0] == "50-54"

    # 2012 IAM Period, male, at 65.
    at_65 = results.experience.filter(basis="iam", sex="M", smoker="N", age=65)
    assert at_65["expected_events"].item() == approx(100 * -np.log1p(-0.008106))

    risks = results.risk_factors.filter(basis="true")
    assert dict(risks["factor_name", "relative_risk"].rows()) == approx(
        {"intercept": 1, "sex": 1.5, "smoker": 2}, rel=1e-3
    )
    assert "true: 187.5%" in results.summary


def test_a_basis_with_improvement_a_select_table_or_too_few_ages(tmp_path):
    pl.concat([gompertz_cells(year=year) for year in (2020, 2022)]).write_csv(tmp_path / "data.csv")
    (tmp_path / "short.csv").write_text("age,q\n50,0.1\n")
    expected = [
        {
            "name": "better",
            "table": flat_table(tmp_path, 0.1),
            "improvement": 0.1,
            "base_year": 2020,
        },
        {"name": "select", "table": "soa:3252"},
        {"name": "short", "table": "short.csv"},
    ]
    results = run(tmp_path, **DATA, **NO_TABLE, expected=expected)
    better = results.experience.filter(basis="better", age=60)["expected_events"]
    assert better.to_numpy() == approx(-1e4 * np.log([0.9, 1 - 0.081]))
    assert any("ultimate rates" in note for note in results.warnings)
    short = results.actual_to_expected.filter(basis="short", factor_name="all")
    assert (
        short["events_left_out"].item()
        == results.exposure.filter(pl.col("age") > 50)["events"].sum()
    )


def test_lapses_against_rates_by_policy_year(tmp_path):
    ml.simulate_census(5000, seed=1).write_csv(tmp_path / "data.csv")
    study = {"end": "2024-12-31", "decrement": "lapse", "method": "annual"}
    results = run(
        tmp_path, **DATA, study=study, expected=[{"name": "priced", "rates": [0.08, 0.04]}]
    )
    rates = results.experience.select(
        "policy_year", pl.col("expected_events") / pl.col("initial_exposure")
    )
    assert rates[:, 1].to_numpy() == approx(np.where(rates["policy_year"] == 1, 0.08, 0.04))


def test_cox_and_competing_risks_on_a_census(tmp_path):
    census = ml.simulate_census(4000, seed=3)
    census.write_csv(tmp_path / "data.csv")
    study = {"end": "2024-12-31", "factors": ["sex"], "from_age": 60, "exclude_years": [2020]}
    results = run(
        tmp_path, **DATA, **NO_TABLE, study=study, analysis={"cox": True, "transitions": True}
    )
    cox = results.risk_factors.filter(model="cox").row(0, named=True)
    men = 1.5 if cox["factor_level"] == "M" else 1 / 1.5  # the simulation's ratio near age 80
    assert cox["relative_risk_low"] < men < cox["relative_risk_high"]
    assert results.risk_factors.filter(model="log_rank")["p_value"].item() < 0.05

    moves = results.transition_rates.group_by("to_state").agg(pl.sum("events", "central_exposure"))
    left = pl.col("exit_date")  # a lapse on the day of issue is never observed
    observed = (left > pl.col("issue_date")) | (pl.col("status") == "death")
    counted = census.filter(left.dt.year() != 2020, observed)["status"].value_counts()
    assert dict(moves["to_state", "events"].rows()) == dict(counted.rows())
    assert moves["central_exposure"][0] == approx(
        results.exposure["central_exposure"].sum(), rel=1e-5
    )
    at_80 = results.state_probabilities.filter(age=80)
    assert at_80["probability"].sum() == approx(1)


def test_illness_and_death_match_r(tmp_path):
    stays = pl.read_csv(reference("data/mgus2_transitions.csv"), infer_schema_length=None)
    stays.select(
        "id", "from", entry_age=pl.col("start") / 12, exit_age=pl.col("stop") / 12, status="to"
    ).write_csv(tmp_path / "data.csv")
    results = run(
        tmp_path,
        **NO_TABLE,
        data={"path": "data.csv", "status": {"active": ["censor"], "pcm": ["pcm"]}},
        study={"factors": ["from"]},
        analysis={"transitions": True, "state": "from", "band": 100},
    )
    rates = pl.read_csv(reference("expected/mgus2_constant_intensities.csv"))
    found = results.transition_rates.sort("from_state", "to_state")
    assert found["mu"].to_list() == approx(rates.sort("from", "to")["rate"].to_list())
    r = pl.read_csv(reference("expected/aalen_johansen_mgus2.csv"))
    r = r.filter(model="illness_death", months=120, sex="all").sort("state")
    ours = results.state_probabilities.filter(age=10).sort("to_state")
    assert ours["probability"].to_list() == approx(r["prob"].to_list())


def test_a_projection_improves_the_tables_that_are_valued_on(tmp_path):
    (tmp_path / "policies.csv").write_text(
        "id,benefit_type,amount,issue_age,years_in_force,term\n1,pure_endowment,1,70,0,10\n"
    )
    valuation = {"policies": "policies.csv", "interest": 0, "date": "2025-01-01"}
    for fall in (0.02, 0.025):
        years = [gompertz_cells((1 - fall) ** (y - 2024), 1e8, year=y) for y in range(2015, 2025)]
        pl.concat(years).write_csv(tmp_path / "data.csv")
        results = run(
            tmp_path,
            **DATA,
            projection={"years": 5},
            graduation={"by_year": True},
            valuation={**valuation, "improvement": "projection"},
        )
    force = 3e-5 * 1.1 ** (np.arange(70, 80) + 0.5) * 0.975 ** np.arange(1, 11)
    assert results.valuation["benefits"].item() == approx(np.exp(-force.sum()), rel=1e-4)
    forecast = results.rates_by_year.filter(model="lee_carter", age=70, year=2025)
    assert forecast["q"].item() == approx(1 - np.exp(-force[0]), rel=1e-4)
    assert results.life_table["base_year"][0] == 2024.5
    assert compare(results.folder, ()).warnings == []


def test_a_select_table_is_graduated_and_valued_on(tmp_path):
    scales = {1: 0.5, 2: 0.75, 3: 1, 4: 1}
    pl.concat([gompertz_cells(s, 1e7, policy_year=year) for year, s in scales.items()]).write_csv(
        tmp_path / "data.csv"
    )
    (tmp_path / "policies.csv").write_text(
        "id,benefit_type,amount,issue_age,years_in_force,term\n1,pure_endowment,1,70,0,4\n"
    )
    results = run(
        tmp_path,
        **DATA,
        graduation={"select_years": 2},
        valuation={"policies": "policies.csv", "interest": 0},
        uncertainty={"draws": 10},
    )
    force = 3e-5 * 1.1 ** (np.arange(70, 74) + 0.5) * list(scales.values())
    assert results.valuation["benefits"].item() == approx(np.exp(-force.sum()), rel=1e-4)
    assert ml.read_table(results.folder).life(70).survival(4) == approx(
        np.exp(-force.sum()), rel=1e-4
    )


def test_a_small_scheme_scales_a_standard_table(tmp_path):
    results = ml.run_study(ROOT / "data/scheme/study.toml", out=tmp_path)
    row = results.actual_to_expected.filter(sex="M", factor_name="all").row(0, named=True)
    # The table is valued with MP-2020, so its standard is first improved from 2012 to 2022.
    standard, scale = ml.read_table("soa:3534"), ml.read_table("soa:3610")
    factor = np.prod([1 - scale.rate(75, year) for year in range(2013, 2023)])
    q = results.life_table.filter(sex="M", age=75)["q"].item()
    multiple = np.log1p(-q) / np.log1p(-factor * standard.q[75 - standard.start_age])
    z = row["credibility_amount"]
    assert z < row["credibility"] < 0.3
    assert multiple == approx(1 + z * (row["ae_amount"] / factor - 1), rel=0.01)


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"expected": [{"name": "a", "table": "soa:3610"}]}, "scale of improvement"),
        ({"expected": [{"name": "a", "table": "sult", "by": "sex"}]}, "add that to study.factors"),
        ({"expected": [{"name": "a", "table": "sult"}] * 2}, "two"),
        ({"expected": [{"name": "a", "rates": [0.1]}]}, "the cells have none"),
        ({"graduation": {"method": "credibility"}}, "graduation.standard"),
        ({"graduation": {"select_years": 2}}, "needs a policy_year"),
        ({"analysis": {"cox": True}}, "census or spells"),
        ({"projection": {}}, "year column"),
    ],
)
def test_an_analysis_that_cannot_be_done_is_refused(tmp_path, sections, message):
    gompertz_cells().write_csv(tmp_path / "data.csv")
    with pytest.raises(ml.InputError, match=message):
        run(tmp_path, **DATA, **sections)


def test_credibility_leans_on_the_expected_table_with_its_multiple(tmp_path):
    gompertz_cells(scale=0).write_csv(tmp_path / "data.csv")
    expected = [{"name": "a", "table": flat_table(tmp_path, 0.1), "multiple": 0.5}]
    study = write_study(tmp_path, **DATA, expected=expected, graduation={"method": "credibility"})
    results = run_steps(study, None, accept_change=True)  # the guard doubts data with no deaths
    assert results.life_table.filter(age=60)["q"].item() == approx(0.05)
