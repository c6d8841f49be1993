import datetime as dt
import re
import tomllib

from support import command, reference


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
