"""What other programs do to a file: zones, Hive folders, decimals, litter, formulas and SAS."""

import datetime as dt
import errno
import re
import sys
import zipfile
from pathlib import Path

import duckdb
import polars as pl
import pyreadstat
import pytest
import xlsxwriter
from polars.testing import assert_frame_equal
from support import expose

from mortalitylab import InputError
from mortalitylab.ingest.options import DataOptions
from mortalitylab.ingest.parsing import staging
from mortalitylab.ingest.partitions.split import cut
from mortalitylab.ingest.sources.lookup import Sources
from mortalitylab.warehouse.connections import workspace

D = dt.date
CENSUS = pl.DataFrame(
    {
        "id": [1, 2, 3, 4],
        "birth_date": [D(1950, 3, 1), D(1952, 2, 29), D(1941, 12, 25), D(1968, 7, 4)],
        "issue_date": [D(2010, 5, 6), D(2011, 1, 31), D(1999, 11, 2), D(2015, 8, 9)],
        "exit_date": [None, D(2015, 6, 1), D(2019, 1, 1), None],
        "status": [0, 1, 1, 0],
        "sex": ["F", "M", "F", "M"],
    }
)
DATES = pl.col(pl.Date)
SCOPE = {"end": D(2019, 12, 31), "by": ["sex"]}


@pytest.fixture(scope="module")
def is_right():
    expected = expose(CENSUS, **SCOPE).records.cast({"id": pl.String})

    def check(content, **data):
        exposed = expose(content, data, **SCOPE)
        assert_frame_equal(exposed.records.cast({"id": pl.String}), expected, check_row_order=False)
        return exposed

    return check


def test_local_midnight_keeps_its_day(is_right):
    tokyo = CENSUS.with_columns(DATES.cast(pl.Datetime).dt.replace_time_zone("Asia/Tokyo"))
    times = pl.selectors.datetime()
    is_right(tokyo)
    is_right(tokyo.write_csv())
    is_right(CENSUS.with_columns(DATES.cast(pl.Datetime).dt.replace_time_zone("UTC")))
    in_utc = tokyo.with_columns(times.dt.convert_time_zone("UTC"))
    is_right(in_utc, time_zone="Asia/Tokyo")
    with pytest.raises(InputError, match=r"midnight of the next day.*Set data.time_zone"):
        expose(in_utc, **SCOPE)


def test_a_zone_may_be_a_bare_offset(is_right, tmp_path):
    import pandas as pd

    frame = CENSUS.to_pandas()
    for name, hours in {"birth_date": 5.5, "issue_date": -3.5, "exit_date": 10}.items():
        frame[name] = pd.to_datetime(frame[name]).dt.tz_localize(
            dt.timezone(dt.timedelta(hours=hours))
        )
    frame.to_parquet(tmp_path / "census.parquet")
    is_right(tmp_path / "census.parquet")


def test_decimal_codes_are_the_whole_numbers_that_they_hold(is_right):
    is_right(CENSUS.cast({"id": pl.Decimal(38, 10), "status": pl.Decimal(38, 10)}))


@pytest.mark.parametrize("form", ["parquet", "csv", "walked"])
def test_hive_folders_give_a_column_and_litter_is_skipped(is_right, tmp_path, form):
    for (sex,), rows in CENSUS.partition_by("sex", as_dict=True, include_key=False).items():
        (folder := tmp_path / f"sex={sex}").mkdir()
        rows.write_parquet(folder / "0") if form == "parquet" else rows.write_csv(folder / "0")
        if form == "walked":
            (folder / "0").write_text((folder / "0").read_text().replace("\n", "\n\n"))
        for name in ("desktop.ini", "Thumbs.db", *(["Icon\r"] if sys.platform != "win32" else [])):
            (folder / name).write_bytes(b"\0litter")
    is_right(tmp_path)
    sources = Sources(tmp_path)
    with (
        workspace() as connection,
        staging.opening(connection, DataOptions(path=""), "", sources.diagnostics) as opener,
    ):
        source, seen = opener.open(sources.find(".")[1]), []
        for piece in cut(opener.walked(source) if form == "walked" else source, 2, 1):
            with piece.opened(tmp_path / "piece") as rows:  # as a large file's are
                seen += connection.sql(f"SELECT c0::INT, c5 FROM {rows.relation}").fetchall()
    assert seen == [(2, "M"), (4, "M")]


def workbook(path, blank=None, **options):
    """The census, with dates as plain numbers and `blank(sheet, row, column)` for no exit."""
    origin = D(1904, 1, 1) if options.get("date_1904") else D(1899, 12, 30)
    with xlsxwriter.Workbook(path, options) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, [*CENSUS.columns, "note"])
        for at, row in enumerate(CENSUS.with_columns((DATES - origin).dt.total_days()).rows(), 1):
            sheet.write_row(at, 0, row)
            if row[3] is None and blank:
                blank(sheet, at, book.add_format({"num_format": "yyyy-mm-dd"}))
    return path


def edited(path, old, new):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    assert any(old in content for content in parts.values())
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, content.replace(old, new))
    return path


def test_a_workbook_may_count_days_from_1904(is_right, tmp_path):
    is_right(workbook(tmp_path / "plain.xlsx", date_1904=True))
    with xlsxwriter.Workbook(tmp_path / "dates.xlsx", {"date_1904": True}) as book:
        CENSUS.write_excel(book)
    is_right(tmp_path / "dates.xlsx")


def test_na_is_a_blank_and_any_other_error_rejects_only_its_row(is_right, tmp_path):
    def formula(column, value):
        return lambda sheet, row, _: sheet.write_formula(row, column, "=NA()", None, value)

    is_right(workbook(tmp_path / "a.xlsx", formula(3, "#N/A")))
    is_right(edited(workbook(tmp_path / "b.xlsx", formula(6, "#REF!")), b"#REF!", b"#SPILL!"))
    spilt = edited(workbook(tmp_path / "c.xlsx", formula(3, "#REF!")), b"#REF!", b"#SPILL!")
    assert expose(spilt, **SCOPE).rejects["line", "value"].rows() == [
        (2, "#SPILL!"),
        (5, "#SPILL!"),
    ]


def test_a_formula_with_no_stored_value_is_refused_where_it_is_read(is_right, tmp_path):
    def formula(column):
        return lambda sheet, row, date: sheet.write_formula(row, column, "=DATE(2017,1,1)", date)

    as_zero = workbook(tmp_path / "a.xlsx", formula(3))
    as_nothing = edited(workbook(tmp_path / "b.xlsx", formula(3)), b"</f><v>0</v>", b"</f><v/>")
    for path in (as_zero, as_nothing):
        with pytest.raises(InputError, match="no stored value under 'exit_date', in D2, D5"):
            expose(path, **SCOPE)
    is_right(workbook(tmp_path / "unread.xlsx", formula(6)))


def test_a_date_formula_on_an_empty_cell_is_a_blank(is_right, tmp_path):
    path = workbook(tmp_path / "a.xlsx", lambda sheet, row, date: sheet.write(row, 3, "=Z1", date))
    assert "read as blanks: 2" in is_right(path).warnings[0]


@pytest.mark.parametrize(("rows", "warnings"), [(65_534, 0), (65_535, 1)])
def test_a_file_of_just_excels_length_is_warned_of(rows, warnings):
    spells = pl.DataFrame({"id": range(rows), "entry_age": 60, "exit_age": 61, "status": 0})
    assert sum("Excel cuts" in each for each in expose(spells).warnings) == warnings


def test_an_absurd_amount_is_refused_by_its_line():
    with pytest.raises(InputError, match="line 3: amount '1e308' is too large"):
        expose("entry_age,exit_age,status,amount\n60,61,0,1\n60,61,0,1e308\n")


def test_a_failing_disk_is_not_taken_for_a_bad_file(tmp_path, monkeypatch):
    def failing(error):
        def fail(*arguments):
            raise error

        return fail

    path = workbook(tmp_path / "a.xlsx")
    monkeypatch.setattr(Path, "read_bytes", failing(OSError(errno.EIO, "Input/output error")))
    with pytest.raises(OSError, match="Input/output"):
        expose(path, **SCOPE)
    monkeypatch.setattr(staging, "_load", failing(duckdb.IOException("Could not read from file")))
    with pytest.raises(duckdb.IOException):
        expose(CENSUS, **SCOPE)


def test_a_sas_transport_file_gives_its_dates(is_right, tmp_path, monkeypatch):
    counts = CENSUS.with_columns((DATES - D(1960, 1, 1)).dt.total_days().cast(pl.Float64))
    counts = counts.with_columns(pl.col("exit_date") * 86_400 + 3600)
    formats = {"birth_date": "DDMMYY10", "exit_date": "DATETIME20"}  # and issue_date has none
    pyreadstat.write_xport(counts.to_pandas(), path := tmp_path / "a.xpt", variable_format=formats)
    monkeypatch.setattr("mortalitylab.ingest.sources.sas._BATCH_CELLS", 12)
    is_right(path)
    path.write_bytes(path.read_bytes()[:-50])
    with pytest.raises(InputError, match="cut short"):
        expose(path, **SCOPE)
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(InputError, match=re.escape("pip install 'mortalitylab[sas]'")):
        expose(path, **SCOPE)
