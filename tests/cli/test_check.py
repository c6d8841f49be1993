import datetime as dt
import shutil

import polars as pl
from support import ROOT, command, gompertz_cells, write_study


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
    assert "Gone" not in checked.stdout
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


def test_ages_in_bands_are_warned_of_by_check_and_by_a_run(tmp_path):
    study = write_study(tmp_path, data={"path": "cells.csv"}, graduation={"method": "none"})
    gompertz_cells().filter(pl.col("age") != 60).write_csv(tmp_path / "cells.csv")
    assert "Warnings: 0" in command("check", study).stdout
    gompertz_cells().gather_every(5).write_csv(tmp_path / "cells.csv")
    assert "5 years apart" in command("check", study).stderr
    assert "5 years apart" in command("run", study, "--direct").stderr
