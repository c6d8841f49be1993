"""Snapshots, a file of deaths, lives with several policies, and spells in other units."""

import datetime as dt

import polars as pl
import pytest
from polars.testing import assert_frame_equal
from support import ROOT, expose, reference

from mortalitylab import InputError
from mortalitylab.ingest.options import DataOptions, Scope
from mortalitylab.ingest.records.read import read_records
from mortalitylab.ingest.sources.lookup import Sources
from mortalitylab.warehouse.connections import workspace

STUDY = {"start": "2016-12-31", "end": "2019-12-31"}
CENSUS = """id,birth_date,issue_date,exit_date,status,amount
1,1950-03-01,2010-01-01,,active,100
2,1951-04-01,2010-01-01,2018-06-30,death,200
3,1952-05-01,2017-03-01,2017-09-01,death,300
4,1953-06-01,2018-02-01,2019-02-01,lapse,400
5,1954-07-01,2010-01-01,2017-12-31,death,500
6,1955-08-01,2010-01-01,2017-11-30,death,600
"""


def snapshots():
    """The census at each year's end. Exits stay on file, and the last is reported a year late."""
    census = pl.read_csv(CENSUS.encode(), try_parse_dates=True)
    days = pl.DataFrame({"as_at": [dt.date(year, 12, 31) for year in range(2016, 2020)]})
    known = pl.col("exit_date") + pl.duration(days=365 * (pl.col("id") == 6)) <= pl.col("as_at")
    rows = census.join(days, how="cross").filter(pl.col("issue_date") <= pl.col("as_at"))
    return rows.with_columns(
        pl.when(known).then("exit_date"), pl.when(known).then("status").otherwise(pl.lit("active"))
    )


def notes_of(folder, **data):
    sources = Sources(folder)
    with workspace() as connection:
        records = read_records(connection, DataOptions(**data), Scope(**STUDY), sources)
    return records.notes, [file.name for file in sources.files]


@pytest.mark.parametrize("scope", [{}, {"count_exit_day": True, "decrement": "lapse"}])
def test_snapshots_give_the_cells_of_the_census_they_were_taken_from(scope):
    exposed = expose(snapshots(), {"snapshot_date": "as_at"}, **STUDY, **scope)
    assert_frame_equal(exposed.cells, expose(CENSUS, **STUDY, **scope).cells)
    assert (exposed.counts.read, exposed.counts.rejected) == (snapshots().height, 0)


def test_snapshots_follow_changes_and_censor_a_policy_that_vanishes(tmp_path):
    (path := tmp_path / "s.csv").write_text(
        "id,birth_date,issue_date,exit_date,status,amount,smoker,as_at\n"
        "1,1950-01-01,2000-01-01,,active,100,S,2017-01-01\n"
        "2,1950-01-01,2000-01-01,,active,10,N,2017-01-01\n"
        "1,1950-01-01,2000-01-01,,active,200,N,2018-01-01\n"
        "2,1950-01-01,2000-01-01,,active,10,N,2018-01-01\n"
        "1,1950-01-01,2000-01-01,2018-03-15,death,0,N,2019-01-01\n"
    )
    cells = expose(path, {"snapshot_date": "as_at"}, factors=["smoker"], end="2019-12-31").cells
    assert cells.select("label_0", "year", "central_exposure_amount", "events_amount").rows() == [
        ("N", 2017, 10, 0),
        ("N", 2018, pytest.approx(200 * 73 / 365), 200),
        ("S", 2017, 100, 0),
    ]
    assert notes_of(tmp_path, path="s.csv", snapshot_date="as_at")[0][1].endswith("last seen: 1")


@pytest.mark.filterwarnings("ignore::mortalitylab.MortalityLabWarning")
@pytest.mark.parametrize("data", [{}, {"snapshot_date": "as_at"}])
def test_deaths_are_joined_by_id_and_the_unmatched_reported(data, tmp_path):
    rows = snapshots() if data else pl.read_csv(CENSUS.encode())
    died = pl.col("status") == "death"
    if data:  # the dead simply drop out of the snapshots
        rows = rows.filter(~died | (pl.col("id") == 3))
    rows.with_columns(
        pl.when(~died).then("exit_date"), pl.col("status").replace("death", "active")
    ).write_csv(path := tmp_path / "census.csv")
    (tmp_path / "deaths.csv").write_text(
        "ID,Date of death\n2,30/06/2018\n3,01/09/2017\n5,31/12/2017\n6,30/11/2017\n6,30/11/2017\n"
        "4,01/06/2019\n99,01/01/2018\n"
    )
    exposed = expose(path, {"deaths": "deaths.csv", **data}, **STUDY)
    assert_frame_equal(exposed.cells, expose(CENSUS, **STUDY).cells)
    assert "line 7 (id 4): death_date '2019-06-01': not while the record" in exposed.warnings[0]
    assert "line 8 (id 99)" in exposed.warnings[0]
    notes, files = notes_of(tmp_path, path="census.csv", deaths="deaths.csv", **data)
    assert (notes[-1][-11:], files) == ("2 unmatched", ["census.csv", "deaths.csv"])


def test_a_death_with_no_readable_date_rejects_its_record(tmp_path):
    (path := tmp_path / "a.csv").write_text("id,birth_date,issue_date\n1,1950-01-01,2010-01-01\n")
    (tmp_path / "d.csv").write_text("id,death_date\n1,unknown\n")
    with pytest.raises(InputError, match=r"line 2 \(id 1\).* not a date in d\.csv, line 2"):
        expose(path, {"deaths": "d.csv", "max_rejected": 0.5}, **STUDY)


def test_a_life_counts_once_and_its_amounts_in_full():
    header = "id,life_id,birth_date,issue_date,exit_date,status,amount,plan\n"
    policies = header + (
        "1,A,1950-01-01,2017-01-01,2019-01-01,lapse,100,x\n"
        "2,A,1950-01-01,2018-01-01,2019-03-15,death,200,y\n"
        "3,A,1950-01-01,2019-01-01,,active,50,z\n"
    )
    exposed = expose(policies, factors=["plan"], **STUDY)
    assert exposed.by("year", "central_exposure") == pytest.approx({2017: 1, 2018: 1, 2019: 0.2})
    assert exposed.by("year", "central_exposure_amount_squared") == pytest.approx(
        {2017: 100**2, 2018: 300**2, 2019: 0.2 * 250**2}
    )
    totals = ("events", "events_amount", "initial_exposure", "central_exposure_amount")
    assert list(map(exposed.total, totals)) == pytest.approx([1, 250, 3, 450])
    moves = exposed.moves.sort("age")
    assert (moves["entries"] - moves["exits"]).cum_sum().max() == moves["events"].sum() == 1


def test_spells_of_one_life_count_once_and_a_blank_life_is_its_own():
    rows = "A,60,62.5,1\nA,61,62.5,1\nNULL,60,61,0\nNULL,60,61,1\n"
    exposed = expose("life_id,entry_age,exit_age,status\n" + rows)
    assert exposed.by("age", "central_exposure") == {60: 3, 61: 1, 62: 0.5}
    assert exposed.total("events") == 2


@pytest.mark.parametrize(
    ("name", "columns", "units"),
    [
        (
            "flchain",
            {"entry_age": "age", "follow_up": "futime", "status": "death"},
            {"follow_up": "days"},
        ),
        (
            "channing",
            {"entry_age": "entry", "exit_age": "exit", "status": "cens"},
            {"entry_age": "months", "exit_age": "months"},
        ),
        ("oldmort", {"entry_age": "enter", "exit_age": "exit", "status": "event"}, {}),
    ],
)
def test_published_spells_run_as_they_stand_and_match_r(name, columns, units):
    data = {"columns": columns, "units": units, "max_rejected": 0.01}
    exposed = expose(reference(f"data/{name}.csv"), data)
    totals = pl.read_csv(reference("expected/totals.csv")).filter(dataset=name, sex="all")
    assert exposed.total("events") == totals["deaths"].item()
    assert exposed.total("central_exposure") == pytest.approx(totals["exposure"].item(), rel=1e-9)


def test_the_human_mortality_database_is_read_from_its_two_files():
    path = reference("data/hmd/GBR_Exposures_1x1.txt")
    exposed = expose(path, {"deaths": "GBR_Deaths_1x1.txt"}, by=["sex"])
    infants = exposed.cells.filter(age=0, year=2018).select("label_0", "events", "central_exposure")
    assert infants.rows() == [("Female", 1261, 359087.96), ("Male", 1570, 378527.41)]
    assert exposed.counts.read == 2 * 5 * 111
    with pytest.raises(InputError, match=r"data\.deaths"):
        expose(path)


def test_cutting_each_policy_in_two_changes_no_cell():
    census = pl.read_csv(ROOT / "data/term/census.csv")
    halves = pl.concat(
        census.with_columns(pl.col("id") * 2 + n, pl.col("amount") * share, life_id="id")
        for n, share in enumerate([0.25, 0.75])
    )
    scope = {"by": ["sex"], "factors": ["product"], "policy_years": True, **STUDY}
    whole, cut = expose(census, **scope), expose(halves, **scope)
    assert_frame_equal(cut.cells, whole.cells, rel_tol=1e-9)
    assert_frame_equal(cut.moves, whole.moves, check_row_order=False)


def test_dates_of_death_stand_in_for_statuses():
    census = pl.read_csv(CENSUS.encode(), try_parse_dates=True)
    died = pl.when(status="death").then("exit_date")
    # Life 4 leaves, and dies when no longer observed.
    dated = census.with_columns(
        death_date=died.when(id=4).then(dt.date(2019, 6, 1)),
        exit_date=pl.when(status="lapse").then("exit_date"),
    ).drop("status")
    assert_frame_equal(expose(dated, **STUDY).cells, expose(CENSUS, **STUDY).cells)

    stayed = census.filter(pl.col("status") != "lapse")
    bare = stayed.with_columns(death_date=died.otherwise(dt.date(9999, 12, 31)))
    exposed = expose(bare.drop("status", "exit_date").write_csv(), **STUDY)
    assert_frame_equal(exposed.cells, expose(stayed, **STUDY).cells)
    assert exposed.records["status"].to_list() == stayed["status"].to_list()

    series = snapshots().with_columns(death_date=died).drop("status")
    exposed = expose(series.filter(pl.col("id") != 4), {"snapshot_date": "as_at"}, **STUDY)
    assert_frame_equal(exposed.cells, expose(stayed, **STUDY).cells)


def test_an_unreadable_date_of_death_rejects_its_row():
    rows = (
        "id,birth_date,entry_date,death_date\n1,1950-01-01,2010-01-01,\n2,1950-01-01,2010-01-01,?\n"
    )
    assert expose(rows, **STUDY).rejects["id", "field"].rows() == [("2", "death_date")]
