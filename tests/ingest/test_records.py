import datetime as dt
import re

import polars as pl
import pytest
from support import expose

from mortalitylab import InputError

CENSUS = "id,birth_date,issue_date,exit_date,status,amount,sex\n"
GOOD = "0,1950-01-01,2010-01-01,,active,100,F\n"
SPELLS = "id,entry_age,exit_age,status\n"
END = {"end": "2019-12-31"}


@pytest.mark.parametrize(
    ("row", "field", "value", "reason"),
    [
        ("1,1950-01-01,2010-01-01,,death,1,F", "exit_date", None, "missing, though"),
        ("1,1950-01-01,2010-01-01,9999-12-31,lapse,1,F", "exit_date", None, "missing, though"),
        ("1,1950-01-01,2010-01-01,2009-12-31,death,1,F", "exit_date", "2009-12-31", "before issue"),
        ("1,1950-01-01,2010-01-01,2015-02-30,active,1,F", "exit_date", "2015-02-30", "not a date"),
        ("1,1950,2010-01-01,,active,1,F", "birth_date", "1950", "not a date"),
        ("1,2011-01-01,2010-01-01,,active,1,F", "birth_date", "2011-01-01", "after"),
        ("1,1800-01-01,2010-01-01,,active,1,F", "birth_date", "1800-01-01", "older than"),
        ("1,,2010-01-01,,active,1,F", "birth_date", None, "missing"),
        ("1,1950-01-01,,,active,1,F", "issue_date", None, "missing"),
        (",1950-01-01,2010-01-01,,active,1,F", "id", None, "missing"),
        ("1,1950-01-01,2010-01-01,,,1,F", "status", None, "missing"),
        ("1,1950-01-01,2010-01-01,,active,-5,F", "amount", "-5.0", "negative"),
        ("1,1950-01-01,2010-01-01,,active,inf,F", "amount", "inf", "not a number"),
        ("1,1950-01-01,2010-01-01,,active,1, ", "sex", None, "missing"),
        ("1,1950-01-01", None, "1,1950-01-01", "2 fields where the header has 7"),
    ],
)
def test_a_bad_row_is_rejected_with_its_place_and_reason(row, field, value, reason):
    exposed = expose(CENSUS + GOOD + row, by=["sex"], **END)
    [reject] = exposed.rejects.drop("id").rows()
    assert reject[:4] == ("data.csv", 3, field, value)
    assert reason in reject[4]
    assert re.fullmatch("[a-z_]+", reject[5])
    assert (exposed.counts.read, exposed.counts.kept) == (2, 1)
    assert "line 3" in exposed.warnings[0]


@pytest.mark.parametrize(
    ("first", "second", "lines"),
    [
        ("2010-01-01,2015-01-01,lapse", "2014-12-31,,active", [3, 4]),
        ("2010-01-01,,active", "2010-01-01,,active", [3, 4]),
        ("2010-01-01,2010-01-01,death", "2010-01-01,2010-01-01,death", [3, 4]),
        ("2010-01-01,2012-01-01,death", "2014-01-01,,active", [3, 4]),
        ("2010-01-01,2015-01-01,lapse", "2015-01-01,,active", []),
    ],
)
def test_an_id_may_repeat_only_in_separate_periods_of_a_life(first, second, lines):
    rows = "".join(f"7,1950-01-01,{period},1,F\n" for period in (first, second))
    assert expose(CENSUS + GOOD + rows, **END).rejects["line"].to_list() == lines


def test_a_spell_of_no_length_is_outside_unless_it_ends_in_death():
    exposed = expose(SPELLS + "1,60,61,0\n2,60,60,0\n3,60,60,1\n4,61,60,0")
    assert (exposed.counts.kept, exposed.counts.outside) == (1, 1)
    assert exposed.rejects["line"].to_list() == [4, 5]


@pytest.mark.parametrize(
    ("bad", "share"),
    [
        ("x,1950-01-01,bad,,active,1,F\n" * 3, "rows"),
        ("x,1950-01-01,2010-01-01,,death,1,F\n", "events"),
        ("x,1950-01-01,bad,,active,5000,F\n", "amount"),
    ],
)
def test_too_large_a_share_of_rejects_stops_the_run(bad, share):
    good = "".join(f"{number}{GOOD}" for number in range(200))
    with pytest.raises(InputError, match=rf"of the {share} (.|\n)*line 202"):
        expose(CENSUS + good + bad, {"max_rejected": 0.01}, **END)


def test_a_share_at_the_limit_passes():
    good = "".join(f"{number},60,61,0\n" for number in range(99))
    assert expose(SPELLS + good + "x,61,60,0", {"max_rejected": 0.01}).counts.rejected == 1


def test_statuses_that_need_no_mapping():
    values = ["Active", "0", "FALSE", "death", "1", " true", "lapse"]
    exposed = expose(SPELLS + "".join(f"{n},60,61,{value}\n" for n, value in enumerate(values)))
    assert exposed.records["status"].to_list() == ["active"] * 3 + ["death"] * 3 + ["lapse"]


def test_an_unmapped_status_lists_the_values_found():
    with pytest.raises(InputError, match=r"'Gone' \(1\), 'active' \(2\)"):
        expose(SPELLS + "1,60,61,active\n2,60,61,active\n3,60,61,Gone")


def test_mapping_death_to_another_code_stops_1_meaning_death():
    content = SPELLS + "1,60,61,1\n2,60,61,2"
    with pytest.raises(InputError, match="'1' is not mapped"):
        expose(content, {"status": {"death": [2]}})
    assert expose(content, {"status": {"active": [1], "death": [2]}}).total("events") == 1


@pytest.mark.parametrize(
    ("where", "ids"),
    [
        ("score > 9", ["2"]),
        ("code = '007'", ["1"]),
        ("NOT smoker AND signed >= '2020-01-01'", ["2"]),
        ("enter < 61 -- by the file's name", ["1"]),
        ("entry_age > 60", ["2"]),
        ("\"Plan Name\" LIKE '%{x}$y%'", ["1"]),
    ],
)
def test_where_reads_each_column_as_its_type(where, ids):
    content = (
        "id,enter,exit_age,status,score,code,smoker,signed,Plan Name\n"
        "1,60,70,0,9,007,true,2019-01-01,a{x}$y\n2,61,70,0,10,7,false,2020-01-01,b\n"
    )
    exposed = expose(content, {"where": where, "columns": {"entry_age": "enter"}})
    assert exposed.records["id"].to_list() == ids
    assert exposed.counts.outside == 1


def test_rows_outside_where_are_not_judged_and_blanks_are_reported():
    content = "entry_age,exit_age,status,plan\n60,61,0,a\nbad,61,odd,group\n60,61,0,\nbad,61,0,"
    exposed = expose(content, {"where": "plan <> 'group'"})
    assert (exposed.counts.kept, exposed.counts.outside, exposed.counts.rejected) == (1, 2, 1)
    assert "neither true nor false: 1" in exposed.warnings[-1]


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("true; DROP TABLE staged", "not one SQL condition"),
        ("true) OR (true", "not one SQL condition"),
        ("id IN (FROM 'other.csv')", "no subquery"),
        ("plan = 'a'", "names 'plan'"),
        ("entry_age + 1", "true or false"),
        ("status > entry_age", "does not work"),
        ("count(*) > 0", "data.where"),
    ],
)
def test_a_bad_where_is_refused(where, message):
    with pytest.raises(InputError, match=message):
        expose(SPELLS + "1,60,61,active", {"where": where})


@pytest.mark.parametrize(
    ("content", "data", "scope", "message"),
    [
        (CENSUS + GOOD, {}, {}, "needs study.end"),
        (CENSUS + GOOD, {}, {"end": "2000-01-01"}, "No row"),
        (CENSUS, {}, END, "No row"),
        (CENSUS + GOOD, {}, {**END, "by": ["region"]}, "no column 'region'"),
        (CENSUS + GOOD, {}, {**END, "decrement": "maturity"}, "no status"),
        (CENSUS + GOOD, {"columns": {"id": "number"}}, END, "no column 'number'"),
        (CENSUS + GOOD, {"columns": {"ammount": "amount"}}, END, "Did you mean 'amount'"),
        (CENSUS.replace("exit_date", "left") + GOOD, {}, END, "no column 'exit_date'"),
        (CENSUS.replace("sex", "Status") + GOOD, {}, END, "2 columns named 'status'"),
        (SPELLS + "1,60,61,0", {}, END, "cannot apply to spells"),
        (SPELLS + "1,60,61,0", {}, {"weight": "amount"}, "amount column"),
        ("age,deaths,exposure,year\n60,1,9,2019", {}, {"end": "2019-06-30"}, "whole years"),
        ("age,deaths,exposure,entry_age,exit_age\n1,1,1,1,2", {}, {}, "data.kind"),
        ("a,b\n1,2", {}, {}, "not recognised"),
    ],
)
def test_a_study_that_the_data_cannot_bear_is_refused(content, data, scope, message):
    with pytest.raises(InputError, match=message):
        expose(content, data, **scope)


def test_typed_parquet_gives_the_same_cells_as_csv():
    frame = pl.DataFrame(
        {
            "id": [1, 2],
            "birth_date": [dt.date(1950, 3, 1), dt.date(1952, 2, 29)],
            "issue_date": [dt.datetime(2010, 5, 5, 13, 30), dt.datetime(2011, 1, 1)],
            "exit_date": [None, "2015-06-01"],
            "status": [False, True],
            "amount": pl.Series(["10.10", "7.25"]).cast(pl.Decimal(6, 2)),
            "band": [1, 2],
        }
    )
    parquet, text = (expose(form, by=["band"], **END) for form in (frame, frame.write_csv()))
    assert parquet.cells.equals(text.cells)
    assert parquet.total("events_amount") == 7.25


def test_one_life_id_on_two_people_invents_no_death():
    census = (
        "id,life_id,birth_date,issue_date,exit_date,status\n1,a,1945-01-01,2010-01-01,2015-01-01,death\n"
        "2,a,1971-01-01,2010-01-01,,active\n3,b,1950-01-01,2010-01-01,,active\n"
    )
    exposed = expose(census, **END)
    assert (exposed.rejects["line"].to_list(), exposed.total("events")) == ([2, 3], 0)


def test_deaths_whose_ids_have_lost_their_zeros_stop_the_run(tmp_path):
    (tmp_path / "census.csv").write_text("id,birth_date,issue_date\n007,1950-01-01,2010-01-01\n")
    (tmp_path / "deaths.csv").write_text("id,death_date\n7,2015-01-01\n")
    with pytest.raises(InputError, match="leading zeros"):
        expose(tmp_path / "census.csv", {"deaths": "deaths.csv", "max_rejected": 0.01}, **END)
