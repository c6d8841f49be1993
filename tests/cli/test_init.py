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
