"""Derived and banded columns, and what may stand in for a date."""

import datetime as dt

import polars as pl
import pytest
from support import expose

from mortalitylab.errors import InputError
from mortalitylab.ingest.options import DataOptions

END = dt.date(2020, 12, 31)
HEADER = "id,issue_date,issue_age,exit_date,status,face,plan\n"
CENSUS = f"""{HEADER}1,2020-01-01,40,,active,"3,000,000",T10
2,2020-01-01,40,2020-07-02,death,100000,t10
3,2020-01-01,40,,active,99999.5,WL
4,2020-01-01,40,,active,,WL
5,2020-01-01,40,,active,lots,WL
"""
CAP = {"amount": "least(face, 2000000)"}
SIZE = {"size": {"column": "face", "from": [50_000, 100_000, 250_000]}}


def test_a_cap_and_a_band_keep_a_blank_and_reject_what_cannot_be_read():
    found = expose(CENSUS, {"derive": CAP, "bands": SIZE}, end=END, by=["size"])
    assert found.records["size", "amount"].rows() == [
        ("250000+", 2_000_000),
        ("100000-249999", 100_000),
        ("50000-99999", 99_999.5),
    ]
    assert found.rejects["line", "field", "code"].rows() == [
        (5, "amount", "missing"),
        (6, "face", "not_a_number"),
    ]
    assert found.total("central_exposure_amount") == pytest.approx(2_000_000 + 50_000 + 99_999.5)


def test_formulas_build_on_one_another_in_any_order_and_where_sees_them():
    rows = pl.DataFrame(
        {"id": [1, 2, 3], "born": 1950, "sold": [2019, 2020, 2020], "days": [None, 10, None]}
    ).with_columns(amount=pl.Series([5, 30, 700]), plan=pl.Series(["t10", "T20", "wl"]))
    derive = {
        "exit_date": "issue_date + days",
        "issue_date": "make_date(sold, 1, 1)",
        "issue_age": "sold - born",
        "status": "CASE WHEN days IS NULL THEN 'active' ELSE 'death' END",
        "amount": "amount * 1000",
        "is_term": "plan LIKE 'T%'",
    }
    bands = {"size": {"column": "amount", "from": [10_000]}}
    data = {"derive": derive, "bands": bands, "where": "amount < 100000"}
    found = expose(rows, data, end=END, factors=["is_term", "size"])
    assert found.records["is_term", "size", "issue_age", "exit_date", "amount"].rows() == [
        ("true", "under 10000", 69, None, 5000),
        ("true", "10000+", 70, dt.date(2020, 1, 11), 30_000),
    ]


def test_whole_division_does_not_depend_on_fractions_in_the_column():
    found = expose(CENSUS, {"derive": {"size": "face // 50000"}}, end=END, factors=["size"])
    assert found.records["size"].to_list() == ["60", "2", "1", None]


def test_a_formula_reads_dates_in_the_order_that_the_whole_file_shows():
    text = "id,issue_date,issue_age,exit_date,status\n1,01/02/2010,60,25/03/2015,death\n"
    found = expose(text, {"derive": {"sold": "month(issue_date)"}}, end=END, by=["sold"])
    assert found.records["sold"].item() == "2"


def test_grouped_data_and_a_file_with_blank_lines_take_formulas():
    cells = "age,deaths,months\n60,1,120\n\n61,2,240\n"
    assert expose(cells, {"derive": {"exposure": "months / 12"}}).total("central_exposure") == 30


@pytest.mark.parametrize(
    ("derive", "message"),
    [
        ({"x": "(SELECT 1)"}, "data.derive.x may use only the row's own columns"),
        ({"x": "1; DROP TABLE staged"}, "not one SQL expression"),
        ({"x": "sum(issue_age)"}, "data.derive.x does not work"),
        ({"x": "random()"}, "calls random"),
        ({"x": "fase * 2"}, "names 'fase', which data.csv lacks"),
        ({"x": "y", "y": "x"}, "each need the other"),
        ({"x": "[issue_age]"}, "must give a number, a date or text"),
        ({"x": "plan::INTEGER"}, "data.derive.x fails on a row of data.csv"),
    ],
)
def test_a_bad_formula_is_named(derive, message):
    with pytest.raises(InputError, match=message):
        expose(CENSUS, {"derive": derive}, end=END)


@pytest.mark.parametrize("band", [{"column": "face"}, {"column": "face", "from": [5, 1]}])
def test_a_band_needs_rising_edges(band):
    with pytest.raises(ValueError, match="from"):
        DataOptions(path="x", bands={"size": band})


def test_a_year_alone_is_its_middle():
    text = "id,issue_year,issue_age,death_year\nA,2010,50,2015\nB,2012,55,NA\nC,2014,60,NA\n"
    columns = {"issue_date": "issue_year", "death_date": "death_year"}
    found = expose(text, {"columns": columns}, end=END)
    assert found.total("events") == 1
    assert found.total("central_exposure") == pytest.approx(5 + 8.5 + 6.5, abs=0.02)


def test_deaths_known_to_the_year_are_at_the_right_age_on_average():
    # Born some time in 1940 and dead some time in 2015: as often aged 74 as 75.
    rows = pl.DataFrame({"id": range(400), "birth_date": 1940, "death_date": 2015})
    found = expose(rows.with_columns(entry_date=dt.date(2010, 1, 1)), end=END)
    deaths = found.by("age", "events")
    assert deaths[74] + deaths[75] == 400
    assert abs(deaths[74] - 200) < 30  # three standard deviations


def test_a_death_in_the_year_of_a_late_issue_comes_after_it():
    found = expose("id,issue_date,issue_age,death_date\n1,2015-11-01,50,2015\n", end=END)
    assert found.records["exit_date"].to_list() == [dt.date(2015, 12, 1)]


@pytest.mark.parametrize(
    ("column", "time", "data"),
    [
        ("years_in_force", 2 + 31 / 365, {}),
        ("months_in_force", 25.02, {}),
        ("dur", 761, {"columns": {"time_in_force": "dur"}, "units": {"time_in_force": "days"}}),
    ],
)
def test_a_time_in_force_gives_the_exit(column, time, data):
    text = f"id,issue_date,issue_age,status,{column}\n1,2017-01-01,50,death,{time}\n"
    found = expose(text + "2,2017-01-01,50,active,\n3,2017-01-01,50,death,-1\n", data, end=END)
    assert found.records["exit_date"].to_list() == [dt.date(2019, 2, 1), None]
    assert found.rejects["field", "code"].rows() == [("time_in_force", "out_of_range")]


def test_a_time_in_force_gives_the_issue():
    text = "id,issue_age,exit_date,status,years_in_force\n1,50,2019-03-01,death,4\n2,50,,active,6\n"
    with pytest.raises(InputError, match=r"Set data\.extract_date"):
        expose(text, end=END)
    found = expose(text, {"extract_date": dt.date(2021, 2, 1)}, end=END)
    assert found.records["issue_date"].to_list() == [dt.date(2015, 3, 1), dt.date(2015, 2, 1)]
    assert "whole number of years" in found.warnings[0]
