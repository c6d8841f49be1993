import datetime as dt
import re
import tomllib
from pathlib import Path

import polars as pl
from support import command, reference

from mortalitylab.ingest.parsing.formats import Format
from mortalitylab.ingest.sources.lookup import Sources
from mortalitylab.study.scaffold.simulate import simulate_census
from mortalitylab.study.scaffold.template import draft_study


def test_init_finds_the_columns_statuses_and_end_of_a_published_census(tmp_path):
    command("init", reference("data/census_dat.csv"), "-o", study := tmp_path / "study.toml")
    drafted = tomllib.loads(study.read_text())
    assert drafted["data"]["columns"] == {
        "id": "pol_num",
        "issue_age": "age",
        "exit_date": "term_date",
    }
    assert drafted["data"]["status"] == {
        "active": ["Active"],
        "death": ["Death"],
        "lapse": ["Surrender"],
    }
    assert drafted["study"] == {"end": dt.date(2019, 12, 31), "by": ["gender"]}


def test_init_marks_what_it_cannot_know(tmp_path):
    (data := tmp_path / "a.csv").write_text(
        'Policy No,DOB,Issued,Status,"odd\n""one"""\n'
        "1,01/02/1950,03/04/2010,1,\n2,01/02/1950,03/04/2010,2,\n"
    )
    command("init", data, "-o", study := tmp_path / "study.toml")
    drafted = tomllib.loads(study.read_text())["data"]
    assert (drafted["columns"]["exit_date"], drafted["status"]["death"]) == ("?", [])
    assert re.search(r"(?s)CHECK: .*date_order.*CHECK: add each of '1', '2'", study.read_text())
    assert "exists already" in command("init", data, "-o", study).stderr


def test_init_drafts_a_study_that_runs_for_pensioners_with_dates_of_death(tmp_path):
    (data := tmp_path / "a.csv").write_text(
        "Member No,LA1_DOB,Date Pension Commenced,Date of Death,Category\n"
        "1,1940-01-01,2000-01-01,2016-05-01,Staff\n2,1950-01-01,2020-01-01,,Works\n"
    )
    command("init", data, "-o", study := tmp_path / "study.toml")
    assert tomllib.loads(study.read_text())["study"]["start"] == dt.date(2016, 1, 1)
    assert '# factors = ["Category"]' in study.read_text()
    checked = command("check", study).stdout
    assert re.search(r"active +1\s+death +1", checked)
    assert "With no exit_date" in checked


def test_init_asks_for_a_start_even_if_it_finds_no_date_of_issue(tmp_path):
    (data := tmp_path / "a.csv").write_text(
        "id,dob,RCD,exit_date,status\n1,1940-01-01,2000-01-01,2016-05-01,death\n"
    )
    command("init", data, "-o", study := tmp_path / "study.toml")
    assert "start = 2016-01-01  # CHECK" in study.read_text()


def drafted(folder, census):
    census.write_csv(folder / "census.csv")
    return tomllib.loads(draft_study(Sources(folder), "census.csv", Path(), Format()))


def test_a_few_absurd_dates_do_not_move_the_window_and_1_point_0_is_a_death(tmp_path):
    census = simulate_census(2000, seed=1).filter(pl.col("status") != "lapse")
    census = census.with_columns(status=(pl.col("status") == "death").cast(pl.Float64))
    honest = drafted(tmp_path, census)
    assert honest["data"]["status"] == {"active": ["0.0"], "death": ["1.0"]}
    assert honest["study"]["end"].year == 2024
    for name, day in (("issue_date", dt.date(2204, 1, 1)), ("exit_date", dt.date(2109, 5, 6))):
        census[0, name], census[1, name] = day, dt.date(1900, 1, 1)
    assert drafted(tmp_path, census) == honest


def test_the_window_is_the_years_whose_deaths_look_complete(tmp_path):
    deaths = {1996: 1, 2001: 9, 2002: 300, 2003: 310, 2004: 290, 2005: 300, 2006: 60}
    exits = [dt.date(year, 12, 1) for year, count in deaths.items() for _ in range(count)]
    ahead = [None, *(dt.date(year, 1, 1) for year in range(2003, 2020))] * 50
    census = pl.DataFrame(
        {"exit_date": exits + ahead, "status": ["deceased"] * len(exits) + ["other"] * len(ahead)}
    ).with_columns(birth_date=dt.date(1950, 1, 1), entry_date=dt.date(1990, 1, 1))
    study = drafted(tmp_path, census.with_row_index("id"))
    assert study["study"] == {"start": dt.date(2002, 1, 1), "end": dt.date(2005, 12, 31)}
    assert study["data"]["status"] == {"active": ["other"], "death": ["deceased"]}


def test_init_proposes_to_merge_repeats_and_to_stop_where_deaths_stop(tmp_path):
    census = simulate_census(20_000, seed=1)
    assert "graduation" not in (honest := drafted(tmp_path, census))
    assert "duplicates" not in honest["data"]
    is_old = (pl.col("exit_date") - pl.col("birth_date")).dt.total_days() >= 70 * 365.25
    census = census.with_columns(status=pl.when(is_old).then(pl.lit("lapse")).otherwise("status"))
    study = drafted(tmp_path, pl.concat([census, census.head(3)]))
    assert study["data"]["duplicates"] == "merge"
    assert study["graduation"]["ages"][1] == 69


def test_init_reads_years_in_place_of_dates(tmp_path):
    years = {"issue_year": [2010, 2012], "death_year": [2015, None]}
    study = drafted(tmp_path, pl.DataFrame({"id": [1, 2], "issue_age": 50, **years}))
    assert study["data"]["columns"] == {"issue_date": "issue_year", "death_date": "death_year"}
    assert study["study"]["end"].year == 2015


def test_init_asks_for_no_date_that_a_time_in_force_gives(tmp_path):
    rows = {"id": [1], "issue_date": "2010-01-01", "issue_age": 50, "status": "death"}
    assert "columns" not in drafted(tmp_path, pl.DataFrame(rows | {"years_in_force": 2.5}))["data"]
