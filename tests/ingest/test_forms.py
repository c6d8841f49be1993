"""One census, one policy file and one table, each saved in every form."""

import datetime as dt
import gzip
import warnings
from contextlib import contextmanager
from functools import cache

import duckdb
import polars as pl
import polars.selectors as cs
import pytest
import xlsxwriter
from support import expose

import mortalitylab as ml
from mortalitylab.ingest.records.in_force import InForceSource, read_policies
from mortalitylab.ingest.sources.lookup import Sources

D = dt.date
CENSUS = pl.DataFrame(
    {
        "id": ["007", "07", "7", "A1"],
        "birth_date": [D(1950, 3, 1), D(1952, 2, 29), D(1941, 12, 25), D(1968, 7, 4)],
        "issue_date": [D(2010, 5, 6), D(2011, 1, 31), D(1999, 11, 2), D(2015, 8, 9)],
        "exit_date": [None, D(2015, 6, 1), D(2019, 1, 31), None],
        "status": ["active", "death", "lapse", "active"],
        "amount": [1234567.5, 250.25, 100000.0, 1500.0],
        "region": ["Zürich", "Zürich", "Genève", "Zürich"],
    }
)
POLICIES = CENSUS.drop("exit_date", "status").with_columns(benefit_type=pl.lit("whole_life"))
TABLE = pl.DataFrame({"age": [60, 61, 62], "q": [0.0123456789012345, 0.125, 1.0]})


def text(encoding="utf-8", edit=lambda text: text, **options):
    return lambda frame, path: path.write_bytes(edit(frame.write_csv(**options)).encode(encoding))


def workbook(frame, path):
    with xlsxwriter.Workbook(path) as book:
        book.add_worksheet("Notes").write_row(0, 0, ["Taken by", "the actuary"])
        sheet = book.add_worksheet("Data")
        sheet.write(0, 0, "Extract at the year's end")
        frame.write_excel(book, sheet, position="C4")
        sheet.write_row(frame.height + 5, 2, ["Total", 1.0])


def database(frame, path):
    with duckdb.connect(path) as connection:
        connection.register("frame", frame.to_arrow())
        connection.execute("CREATE TABLE extract AS FROM frame")


def folder(frame, path):
    path.mkdir()
    frame[:2].write_csv(path / "a.csv")
    frame[2:].select(reversed(frame.columns)).write_parquet(path / "b.parquet")


def cluttered(content):
    header, *rows = (f",{line},," for line in content.splitlines())
    header = header.replace("_", " ").title()
    return "\n".join(["Extract, final", "", header, rows[0], ",,,", *rows[1:], ",Total,9", ""])


def money(frame, path):
    if "amount" in frame:
        frame = frame.with_columns(amount=pl.Series(f"${each:,.2f}" for each in frame["amount"]))
    else:
        frame = frame.with_columns(q=pl.Series(["1.23456789012345%", "12.5 %", "100%"]))
    frame.write_csv(path, null_value="NULL", date_format="%m/%d/%Y")


def serial(frame, path):
    frame.with_columns(cs.date().cast(pl.Int32) + 25569).write_csv(path, null_value=".")


FILES = {
    "tabs and a mark": text("utf-8-sig", separator="\t", line_terminator="\r\n"),
    "pipes in UTF-16": text("utf-16", separator="|", quote_style="always"),
    "continental": text(
        "cp1252", separator=";", decimal_comma=True, date_format="%d.%m.%Y", null_value="NA"
    ),
    "old Mac": text(line_terminator="\r", edit=lambda text: text.replace(",", " , ")),
    "gzip": lambda frame, path: path.write_bytes(gzip.compress(frame.write_csv().encode())),
    "Parquet": lambda frame, path: frame.write_parquet(path),
    "workbook": workbook,
    "DuckDB": database,
    "cluttered": text(edit=cluttered),
    "American": money,
}
DATES = {
    "folder": folder,
    "compact": text(date_format="%Y%m%d", null_value="99991231"),
    "SAS": text(date_format="%d%b%Y:00:00:00", edit=lambda text: text.replace("Jan", "JAN")),
    "short years": text(date_format="%d-%b-%y"),
    "words": text(date_format="%B %-d, %Y", quote_style="always"),
    "with a time": text(date_format="%-d/%-m/%Y 23:59"),
    "serial": serial,
}


@contextmanager
def quietly():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ml.MortalityLabWarning)
        yield


def census(content, frames=None):
    return expose(content, frames=frames, by=["region"], end="2019-12-31")


@cache
def clean_census():
    return census(CENSUS.write_csv())


@pytest.mark.parametrize("form", FILES | DATES)
def test_a_census_gives_the_same_cells_in_any_form(form, tmp_path):
    (FILES | DATES)[form](CENSUS, tmp_path / "census")
    exposed = census(tmp_path / "census")
    assert exposed.records.select(CENSUS.columns).equals(CENSUS)
    assert exposed.cells.equals(clean_census().cells)
    assert exposed.counts.read == 4


@pytest.mark.parametrize("form", [*FILES, "folder"])
def test_a_policy_file_is_the_same_in_any_form(form, tmp_path):
    (FILES | DATES)[form](POLICIES, tmp_path / "policies")
    source = InForceSource("policies", Sources(tmp_path), {}, D(2020, 1, 1), ("region",), (), str)
    with quietly():
        in_force = read_policies(source)
    assert in_force.named(in_force.rows).select(POLICIES.columns).equals(POLICIES)


@pytest.mark.parametrize("form", FILES)
def test_a_table_is_the_same_in_any_form(form, tmp_path):
    FILES[form](TABLE, tmp_path / "table")
    with quietly():
        table = ml.read_table(tmp_path / "table")
    assert (table.start_age, list(table.q)) == (60, TABLE["q"].to_list())


@pytest.mark.parametrize("frame", [CENSUS.lazy(), CENSUS.to_pandas().set_index("id")])
def test_a_frame_stands_in_for_a_file(frame, tmp_path):
    assert census(tmp_path / "absent.csv", frames={"absent.csv": frame}).cells.equals(
        clean_census().cells
    )


def test_a_frame_is_fingerprinted_by_what_it_holds(tmp_path):
    def fingerprint(frame):
        return Sources(tmp_path, {"census": frame}).find("census")[0].sha256

    assert fingerprint(CENSUS) == fingerprint(pl.concat([CENSUS[:1], CENSUS[1:]]))
    assert fingerprint(CENSUS) != fingerprint(CENSUS.with_columns(pl.col("amount") + 0.01))


def test_a_sheet_is_chosen_by_name_and_keeps_its_row_numbers(tmp_path):
    with xlsxwriter.Workbook(path := tmp_path / "book.xlsx") as book:
        for name in ("2018", "2019"):
            CENSUS.write_excel(book, sheet := book.add_worksheet(name), position="B3")
        sheet.write_formula("E4", "=1/0", None, "#DIV/0!")
    with pytest.raises(ml.InputError, match=r'several sheets.*data\.sheet = "2018"'):
        census(path)
    exposed = expose(path, {"path": "book.xlsx#2019"}, end="2019-12-31")
    assert exposed.rejects.select("line", "field").rows() == [(4, "exit_date")]


def test_a_query_reads_its_own_database_and_nothing_else(tmp_path):
    database(CENSUS, path := tmp_path / "admin.duckdb")
    CENSUS.write_csv(tmp_path / "other.csv")
    query = "FROM extract WHERE amount > 1000"
    assert expose(path, {"query": query}, end="2019-12-31").counts.read == 3
    for query in (f"FROM '{tmp_path}/other.csv'", f"COPY extract TO '{tmp_path}/out.csv'"):
        with pytest.raises(ml.InputError, match=r"cannot be queried|one SELECT"):
            expose(path, {"query": query}, end="2019-12-31")
    assert not (tmp_path / "out.csv").exists()
