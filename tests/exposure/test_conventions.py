"""Small cases worked by hand, and the six lives of the SOA's Experience Study Calculations."""

import polars as pl
import pytest
from pytest import approx  # noqa: PT013
from support import expose, run

import mortalitylab as ml
from mortalitylab.exposure.cells import base_year
from mortalitylab.ingest.options import Scope

POLICY = "id,issue_age,issue_date,exit_date,status\n"

SIX_LIVES = """id,birth_date,entry_date,exit_date,status,amount
A,1945-05-10,2010-05-10,,active,1000
B,1945-09-27,2010-09-27,2012-02-16,death,1500
C,1945-07-03,2010-07-03,2012-10-21,lapse,800
D,1944-02-12,2009-02-12,,active,1200
E,1944-10-30,2009-10-30,2013-12-27,death,2000
F,1944-07-05,2009-07-05,2010-03-17,death,1700
"""
SOA_WINDOW = {"start": "2010-01-01", "end": "2013-12-31"}


@pytest.mark.parametrize(
    ("life", "shares"),
    [
        ("A", [365 / 365, 366 / 366, 365 / 365, 236 / 365]),
        ("B", [365 / 365, 366 / 366]),
        ("C", [365 / 365, 366 / 366, 110 / 365]),
        ("D", [42 / 365, 365 / 365, 365 / 365, 366 / 366, 323 / 365]),
        ("E", [302 / 365, 365 / 365, 366 / 366, 365 / 365, 365 / 365]),
        ("F", [185 / 365]),
    ],
)
def test_soa_days_of_initial_exposure(life, shares):
    exposed = expose(SIX_LIVES, {"where": f"id = '{life}'"}, **SOA_WINDOW)
    assert exposed.by("age", "initial_exposure") == approx(dict(enumerate(shares, 65)))


def test_soa_published_rates_by_amount(tmp_path):
    (tmp_path / "six.csv").write_text(SIX_LIVES)
    results = run(
        tmp_path,
        data={"path": "six.csv"},
        study={**SOA_WINDOW, "method": "annual", "weight": "amount"},
        graduation={"method": "none"},
    )
    assert results.crude_rates["q"].to_list() == approx([0.28550, 0.23077, 0, 0, 0.65319], abs=5e-6)


def test_issue_on_29_february_gives_five_policy_years():
    years = expose(POLICY + "1,40,2016-02-29,,active", end="2020-12-31")
    assert years.by("policy_year", "central_exposure") == approx(
        {1: 1, 2: 1, 3: 1, 4: 1, 5: 307 / 365}
    )


def test_a_policy_year_that_ends_on_29_february_is_whole():
    years = expose(POLICY + "1,40,2019-03-01,,active", end="2020-02-29")
    assert years.by("policy_year", "central_exposure") == approx({1: 1})


@pytest.mark.parametrize(
    ("issue", "exit", "window", "policy_year", "central", "initial"),
    [
        ("2019-03-01", "2020-02-29", {"end": "2020-02-29"}, 1, 365 / 366, 1),
        ("2015-06-01", "2018-03-01", {"start": "2018-01-01"}, 3, 59 / 365, 151 / 365),
        ("2000-01-01", "2001-01-01", {}, 2, 0, 1),
        ("2015-06-01", "2018-01-01", {"start": "2018-01-01"}, 3, 0, 151 / 365),
        ("2015-06-01", "2015-06-01", {}, 1, 0, 1),
    ],
)
def test_the_cell_of_a_death(issue, exit, window, policy_year, central, initial):
    exposed = expose(POLICY + f"1,40,{issue},{exit},death", **{"end": "2020-12-31", **window})
    year = exposed.cells.filter(policy_year=policy_year)
    assert year["events"].sum() == exposed.total("events") == exposed.moves["events"].sum() == 1
    assert year["central_exposure"].sum() == approx(central)
    assert year["initial_exposure"].sum() == approx(initial)
    assert set(year["age"]) == {39 + policy_year}


def test_a_death_after_the_study_is_no_death():
    exposed = expose(POLICY + "1,40,2019-01-01,2020-01-01,death", end="2019-12-31")
    assert (exposed.total("events"), exposed.total("initial_exposure")) == (0, 1)


def test_a_file_of_deaths_alone():
    rows = "1,40,2019-01-01,2019-05-01,death\n2,50,2018-01-01,2019-06-01,death"
    assert expose(POLICY + rows, end="2019-12-31").total("events") == 2


def test_a_lapse_on_an_anniversary_belongs_to_the_year_just_ended():
    rows = "1,40,2015-01-01,2017-01-01,lapse\n2,40,2015-01-01,2016-01-01,lapse"
    exposed = expose(POLICY + rows, start="2016-01-01", end="2016-12-31", decrement="lapse")
    assert exposed.cells.select("policy_year", "year", "events", "initial_exposure").rows() == [
        (2, 2016, 1, 1)
    ]
    assert (exposed.counts.kept, exposed.counts.outside) == (1, 1)


@pytest.mark.parametrize(("basis", "ages"), [("last", [39, 39]), ("nearest", [39, 40])])
def test_issue_age_from_a_birth_date(basis, ages):
    rows = "1,1980-08-01,2020-01-01,,active\n2,1980-06-01,2020-01-01,,active"
    census = "id,birth_date,issue_date,exit_date,status\n" + rows
    exposed = expose(census, end="2020-12-31", age="policy", age_basis=basis)
    assert exposed.by("age", "central_exposure") == {age: ages.count(age) for age in ages}


def test_spells_are_open_at_entry_and_closed_at_exit():
    exposed = expose("entry_age,exit_age,status,amount\n63.5,65,death,10\n65,65.25,death,4")
    assert exposed.cells.select(
        "age", "events", "central_exposure", "initial_exposure", "initial_exposure_amount"
    ).rows() == [(63, 0, 0.5, 0.5, 5), (64, 1, 1, 1, 10), (65, 1, 0.25, 1, 4)]


def test_grouped_cells_add_up_within_the_years_studied():
    cells = pl.DataFrame(
        {
            "age": 60,
            "year": [2009, 2010, 2010, 2011],
            "years_in_force": 0,
            "deaths": [1.0, 2, 2.5, 8],
            "exposure": [10, 20, 30, 40],
        }
    )
    exposed = expose(cells, start="2010-01-01", exclude_years=[2011])
    assert exposed.cells.select(pl.nth(range(6))).rows() == [(60, 1, 2010, 4.5, 50, 52.25)]
    assert exposed.counts.outside == 2


def test_a_blank_factor_is_a_level_and_loses_no_exposure():
    exposed = expose("entry_age,exit_age,status,plan\n1,2,0,a\n1,2,0,", factors=["plan"])
    assert exposed.by("label_0", "central_exposure") == {None: 1, "a": 1}


def test_a_study_centred_on_a_new_year_is_not_read_as_the_whole_of_that_year():
    cells = pl.DataFrame({"year": [2016, 2017], "central_exposure": 100.0})
    table = ml.LifeTable([0.1, 1], start_age=60, base_year=base_year(cells, Scope()))
    improving = ml.GenerationalTable(table, ml.ImprovementScale(0.19), year=2017)
    assert improving.period(2017).q[0] == pytest.approx(0.1 * 0.81**0.5, rel=1e-6)
