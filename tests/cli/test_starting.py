"""`init` and `check`."""

import datetime as dt
import re
import shutil
import tomllib

import polars as pl
from support import ROOT, command, reference, write_study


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


def test_check_gives_every_problem_at_once_and_stores_nothing(tmp_path):
    (tmp_path / "a.csv").write_text(
        "entry_age,exit_age,status\n60,61,0\n60,59,0\nx,61,0\n60,61,Gone\n"
    )
    valuation = {"policies": "absent.csv", "interest": 0.05}
    study = write_study(tmp_path, data={"path": "a.csv"}, valuation=valuation)
    checked = command("check", study)
    assert checked.exit_code == 2
    for problem in ("'Gone' is not mapped", "line 3: exit_age", "line 4: entry_age", "absent.csv"):
        assert problem in checked.stderr
    assert "4 rows read = 2 kept + 2 rejected" in checked.stdout
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.csv", "study.toml"]


def test_check_warns_of_a_bad_extract_and_not_of_a_good_one(tmp_path):
    assert "Warnings: 0" in command("check", ROOT / "data/term/study.toml").stdout
    census = pl.read_csv(ROOT / "data/term/census.csv", try_parse_dates=True)
    id, born, left = pl.col("id"), pl.col("birth_date"), pl.col("exit_date")
    lost = (left.dt.year() == 2018) | (left > dt.date(2024, 4, 1))
    census.filter(~((pl.col("status") == "death") & lost)).with_columns(
        birth_date=pl.when(id % 20 == 0).then(born.dt.truncate("1y")).otherwise(born),
        amount=pl.col("amount") * pl.when(id == 1).then(10_000).otherwise(1),
    ).write_csv(tmp_path / "census.csv")
    checked = command("check", shutil.copy(ROOT / "data/term/study.toml", tmp_path))
    assert checked.exit_code == 0
    for sign in ("day 1 of January", "no deaths in 2018", "thin: 2024", "census.csv, line 2: "):
        assert sign in checked.stderr
