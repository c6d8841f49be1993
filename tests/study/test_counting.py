"""Data in parts gives what it gives whole, on every shape of input."""

import datetime as dt
import gzip
import tomllib
from dataclasses import replace

import duckdb
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from spreading import SCOPE, assert_same, census, untidy_census
from support import ROOT, write_study

from mortalitylab import InputError
from mortalitylab.ingest.partitions import parts
from mortalitylab.ingest.records import read
from mortalitylab.study.check import check_study
from mortalitylab.study.runner import run_steps
from mortalitylab.warehouse.connections import Resources, workspace

ROWS = 600


def text(folder):
    untidy_census(ROWS).write_csv(folder / "data.csv")
    return {"path": "data.csv"}


def titled_windows_text(folder):
    rows = untidy_census(ROWS).write_csv(line_terminator="\r\n")
    (folder / "data.csv").write_bytes(gzip.compress(f"Extract\r\n{rows}\r\n\r\n".encode()))
    return {"path": "data.csv", "where": "product = 'level' OR amount > 90000"}


def quoted_line_ends_and_a_bad_line(folder):
    rows = untidy_census(ROWS).with_columns(note=pl.lit("a\nb\nc")).write_csv()
    (folder / "data.csv").write_text(rows.replace("\n300,", "\n1,2\n300,"))
    return {"path": "data.csv"}


def files_of_three_kinds(folder):
    (folder / "data").mkdir()
    rows = untidy_census(ROWS)
    rows[:400].write_parquet(folder / "data/a.parquet", row_group_size=70)
    rows[400:450].write_csv(folder / "data/b.csv")
    with duckdb.connect(folder / "data/c.duckdb") as database:
        database.register("given", pl.concat([rows[450:], rows[:200:20]]).to_arrow())
        database.execute("CREATE TABLE policies AS FROM given")
    return {"path": "data"}


def dates_that_one_row_settles(folder):
    dates = pl.col("^.*_date$")
    rows = census(ROWS).with_columns(dates.dt.replace(day=dates.dt.day() % 12 + 1))
    rows[ROWS - 1, "birth_date"] = dt.date(1950, 1, 31)
    rows.write_csv(folder / "data.csv", date_format="%m/%d/%Y")
    return {"path": "data.csv"}


def renewals(folder):
    """Most ids come twice: in periods that follow one another, or for a few, that overlap."""
    rows, day = census(ROWS // 2), dt.date(2019, 1, 1)
    renewed = (pl.col("issue_date") < day) & (pl.col("exit_date") > day).fill_null(True)
    before = rows.filter(renewed).with_columns(exit_date=day, status=pl.lit("active"))
    after = rows.with_columns(entry_date=pl.when(renewed & (pl.col("id") % 20 > 0)).then(day))
    pl.concat([before, after], how="diagonal").write_parquet(folder / "data.parquet")
    return {"path": "data.parquet"}


def lives(folder):
    rows = untidy_census(ROWS).with_columns(
        life_id=pl.when(pl.col("id") % 7 > 0).then(pl.col("id") % 250)
    )
    # One id under two lives, and under a life and none.
    others = rows[10:40].with_columns(life_id=pl.col("id") + 100)
    born = pl.when(pl.col("life_id").is_not_null()).then(pl.min("birth_date").over("life_id"))
    rows = pl.concat([rows, others]).with_columns(birth_date=born.otherwise("birth_date"))
    rows.write_csv(folder / "data.csv")
    return {"path": "data.csv"}


def snapshots_and_deaths(folder):
    rows = census(ROWS // 3)
    days = pl.DataFrame({"as_at": [dt.date(year, 12, 31) for year in range(2019, 2025)]})
    gone = pl.col("exit_date") <= pl.col("as_at")
    seen = rows.join(days, how="cross").filter(pl.col("issue_date") <= pl.col("as_at"))
    seen = seen.filter(~gone.fill_null(False)).drop("exit_date", "status")
    # Most parts have no row of this snapshot.
    stray = seen.tail(1).with_columns(as_at=dt.date(2022, 6, 30))
    pl.concat([seen, stray, seen.head(2)]).write_csv(folder / "data.csv")
    dead = rows.filter(status="death").select("id", death_date="exit_date").write_csv()
    (folder / "deaths.csv").write_text(f"{dead}9999,2020-01-01\n5,never\n")
    return {"path": "data.csv", "snapshot_date": "as_at", "deaths": {"path": "deaths.csv"}}


def spells(folder):
    def age(day):
        return (day - pl.col("birth_date")).dt.total_days() / 365.25

    left = pl.col("exit_date").fill_null(dt.date(2025, 1, 1))
    census(ROWS).select(
        "sex", "product", "status", entry_age=age(pl.col("issue_date")), exit_age=age(left)
    ).write_parquet(folder / "data.parquet")
    return {"path": "data.parquet"}


@pytest.mark.parametrize(
    "shape",
    [
        text,
        titled_windows_text,
        quoted_line_ends_and_a_bad_line,
        files_of_three_kinds,
        dates_that_one_row_settles,
        renewals,
        lives,
        snapshots_and_deaths,
        spells,
    ],
)
def test_parts_give_the_results_of_the_whole(shape, tmp_path, monkeypatch):
    scope = {"by": ["sex"], "factors": ["product"]} if shape is spells else SCOPE
    scope = scope | {"method": "distributed"} if shape is renewals else scope
    data = shape(tmp_path) | {"max_rejected": 1}
    study = write_study(tmp_path, data=data, study=scope, graduation={"method": "none"})
    whole = run_steps(study, tmp_path / "whole")
    monkeypatch.setattr(parts, "WHOLE_ROWS", 0)
    monkeypatch.setattr(parts, "PART_ROWS", 220)
    way = "gather_shuffled" if shape in (lives, snapshots_and_deaths, renewals) else "gather_pieces"
    gathered, gather = [], getattr(parts.Partitions, way)
    monkeypatch.setattr(parts.Partitions, way, lambda *a, **k: gathered.append(gather(*a, **k)))
    assert_same(run_steps(study, tmp_path / "parts"), whole)
    assert gathered


def test_a_check_finds_in_parts_what_it_finds_whole(tmp_path, monkeypatch):
    study = write_study(tmp_path, data=text(tmp_path), study=SCOPE, resources={"spill_folder": "s"})
    whole = check_study(study)
    monkeypatch.setattr(parts, "WHOLE_ROWS", 0)
    monkeypatch.setattr(parts, "PART_ROWS", 320)
    divided = check_study(study)
    assert whole.problems
    assert replace(divided, tables=[]) == replace(whole, tables=[])
    for ours, theirs in zip(divided.tables, whole.tables, strict=True):
        assert_frame_equal(ours, theirs)
    assert not list((tmp_path / "s").iterdir())


def test_the_limit_on_rejects_is_of_the_whole(tmp_path, monkeypatch):
    monkeypatch.setattr(parts, "WHOLE_ROWS", 0)
    monkeypatch.setattr(parts, "PART_ROWS", 200)
    rows = census(ROWS).drop("amount").filter(status="active").head(400)
    late = pl.when(pl.int_range(pl.len()) >= 396).then(dt.date(2030, 1, 1))
    rows.with_columns(birth_date=late.otherwise("birth_date")).write_csv(tmp_path / "data.csv")

    def run(limit):
        data = {"path": "data.csv", "max_rejected": limit}
        scope = SCOPE | {"decrement": "lapse", "age": "birthday"}
        return run_steps(write_study(tmp_path, data=data, study=scope), None)

    monkeypatch.setattr(read, "_REJECTS_DESCRIBED", 2)
    assert run(0.01).rejects["line"].to_list() == [398, 399, 400, 401]
    with pytest.raises(InputError, match=r"(?s)1.00% of the rows \(4 of 400\).*first 2\."):
        run(0.009)


def test_the_manuals_settings_leave_room_beside_the_databases():
    manual = (ROOT / "docs/scale.md").read_text("utf-8")
    settings = tomllib.loads(manual.split("```toml")[1].split("```")[0])["resources"]
    with workspace(Resources(**settings)) as connection:
        used = connection.sql("SELECT current_setting('memory_limit'), current_setting('threads')")
        assert used.fetchall() == [("1.3 GiB", 4)]
