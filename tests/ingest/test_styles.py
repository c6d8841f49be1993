"""What is decided from a whole file, and what is asked."""

import datetime as dt

import pytest
from support import expose

from mortalitylab import InputError
from mortalitylab.ingest.parsing import format_inference, staging

CENSUS = "id;birth_date;issue_date;exit_date;status;amount;region\n"


def read(rows, data=None, **scope):
    lines = "".join(f"{number};{row}\n" for number, row in enumerate(rows))
    return expose(CENSUS + lines, data, end="2019-12-31", **scope)


@pytest.mark.parametrize(
    ("row", "question", "key", "column", "value"),
    [
        (
            "01/02/1950;03/04/2010;;0;1;a",
            "day first or month first",
            {"date_order": "mdy"},
            "birth_date",
            dt.date(1950, 1, 2),
        ),
        (
            "31-Jan-10;31-Jan-15;;0;1;a",
            "two centuries",
            {"latest_birth_year": 1999},
            "birth_date",
            dt.date(1910, 1, 31),
        ),
        (
            "-3652;18263;;0;1;a",
            "as SAS does",
            {"date_origin": "1960-01-01"},
            "issue_date",
            dt.date(2010, 1, 1),
        ),
        (
            "50-01-31;10-05-30;;0;1;a",
            "year first",
            {"date_order": "ymd"},
            "issue_date",
            dt.date(2010, 5, 30),
        ),
        ("1950-01-01;2010-01-01;;0;100.000;a", "thousands", {"decimal": ","}, "amount", 100_000),
    ],
)
def test_a_true_doubt_is_put_to_the_user_with_its_key(row, question, key, column, value):
    with pytest.raises(InputError, match=rf"line 2: .*{question}.* data\.{next(iter(key))} = "):
        read([row], {})
    assert read([row], key).records[column].to_list() == [value]


def test_one_late_row_settles_the_whole_file():
    rows = ["01/02/1950;03/04/2010;;0;1.500;a"] * 300 + ["01/02/1950;03/04/2010;13/01/2012;1;2,5;a"]
    first = read(rows).records.row(0, named=True)
    assert (first["birth_date"], first["amount"]) == (dt.date(1950, 2, 1), 1500)


def test_a_column_in_both_orders_is_refused():
    with pytest.raises(InputError, match=r"line 2: .* day first, but '01/31/1950' on line 3"):
        read(["31/01/1950;2010-01-01;;0;1;a", "01/31/1950;2010-01-01;;0;1;a"])


def test_numbers_as_accountants_write_them():
    amounts = ["€ 1 234,50", "1.234.567 EUR", "(5,0)", "12,34,5"]
    exposed = read([f"1950-01-01;2010-01-01;;0;{amount};a" for amount in amounts])
    assert exposed.records["amount"].to_list() == [1234.5, 1234567]
    assert exposed.rejects["reason"].to_list() == ["negative", "not a number"]


def test_labels_agree_in_any_case_and_with_where():
    rows = [f"31/01/1950;2010-01-01;;0;1;{region}" for region in ("f", "F ", "F", "m")]
    where = "region = 'f' AND birth_date < '1960-01-01'"
    assert read(rows, {"where": where}, by=["region"]).records["region"].to_list() == ["F"] * 3


@pytest.mark.parametrize(("blank", "region"), [("", "NA"), ("NA", None)])
def test_na_is_a_label_unless_the_file_writes_its_blanks_so(blank, region):
    exposed = read([f"1950-01-01;2010-01-01;{blank};0;1;NA"], factors=["region"])
    assert exposed.records["region"].to_list() == [region]


def test_a_code_page_is_named_and_can_be_set():
    content = "entry_age,exit_age,status,city\n60,61,0,Москва\n".encode("cp1251")
    assert "read as cp1251" in expose(content).warnings[0]
    exposed = expose(content, {"encoding": "cp1251"}, by=["city"])
    assert (exposed.records["city"].item(), exposed.warnings) == ("Москва", [])


def test_a_group_called_total_is_not_a_totals_row():
    exposed = expose("sex,age,deaths,exposure\nTotal,109,1,9\nTotal,110+,1,2\n", by=["sex"])
    assert exposed.by("age", "events") == {109: 1, 110: 1}


@pytest.mark.parametrize("pattern", ["%d/%m/%Y", "%m-%d-%Y", "%d%b%Y"])
@pytest.mark.parametrize("late", ["", "2015-06-07", "31/31/2015", "07/06/15"])
def test_a_pattern_from_the_first_rows_reads_what_a_survey_does(pattern, late, monkeypatch):
    born, issued = dt.date(1950, 1, 31), dt.date(2010, 4, 3)
    rows = [f"{born:{pattern}};{issued:{pattern}};{day};0;1;a" for day in ("", "", late)]
    data = {"max_rejected": 0.5} | ({"date_order": "dmy"} if "b" in pattern else {})
    monkeypatch.setattr(format_inference, "_HEAD_ROWS", 2)
    with monkeypatch.context() as patch:
        if not late:
            patch.setattr(staging, "surveyed", None)
        quick = read(rows, data).records
    monkeypatch.setattr(staging, "with_date_pattern", lambda connection, layout, *_: layout)
    assert quick.equals(read(rows, data).records)
    assert quick.select("birth_date", "issue_date").row(0) == (born, issued)
