"""Late reports, seasons and weighted years."""

import datetime as dt
import json

import numpy as np
import polars as pl
import pytest
from steps import exposed
from support import reference, run

import mortalitylab as ml
from mortalitylab.diagnostics import Diagnostics
from mortalitylab.estimation.delays import shares_reported
from mortalitylab.exposure.seasons import check_seasons
from mortalitylab.ingest.options import Scope

END, SIZE, FORCE = dt.date(2024, 12, 31), 30_000, 0.1
WINDOW = {"start": "2022-01-01", "end": END, "late_reporting": True}


def _lives():
    """A level force, and reports that take four months on average."""
    random, first = np.random.default_rng(0), pl.lit(dt.date(2021, 12, 31))
    died = first + pl.duration(
        days=pl.lit(1 + random.exponential(365.25 / FORCE, SIZE).astype(int))
    )
    return pl.select(
        id=pl.int_range(SIZE),
        birth_date=first - pl.duration(days=pl.lit(random.integers(22000, 29000, SIZE))),
        entry_date=first,
        died=died,
        reported=died + pl.duration(days=pl.lit(random.exponential(120, SIZE).astype(int))),
    )


LIVES = _lives()


def known_on(day, lives=LIVES):
    known = pl.col("reported") <= day
    return lives.select(
        "id",
        "birth_date",
        "entry_date",
        exit_date=pl.when(known).then("died"),
        status=pl.when(known).then(pl.lit("death")).otherwise(pl.lit("active")),
        reported_date=pl.when(known).then("reported"),
    )


def force(cells):
    return cells["events"].sum() / cells["central_exposure"].sum()


def test_a_study_allows_for_them_in_its_ratios_table_and_report(tmp_path):
    known_on(END).write_parquet(tmp_path / "census.parquet")
    pl.DataFrame({"age": range(111), "q": -np.expm1(-FORCE)}).write_csv(tmp_path / "true.csv")
    results = run(
        tmp_path,
        data={"path": "census.parquet", "extract_date": END},
        study=WINDOW,
        expected=[{"name": "true", "table": "true.csv"}],
        graduation={"method": "gompertz"},
    )
    whole = results.actual_to_expected.filter(factor_name="all").row(0, named=True)
    assert whole["ae"] == pytest.approx(1, abs=0.03)
    assert whole["ae_as_reported"] == pytest.approx(whole["ae"] * (1 - 0.29 / 3), abs=0.01)
    assert results.life_table.filter(age=70)["q"].item() == pytest.approx(0.0952, rel=0.03)
    assert results.reporting_delays["events"].sum() == whole["events"]
    assert "without late deaths" in results.summary
    assert "Deaths by the delay" in results.report.read_text("utf-8")
    assert not [each for each in results.warnings if "falling" not in each]


def test_a_file_of_deaths_may_have_the_dates(tmp_path):
    census = known_on(END)
    deaths = census.drop_nulls("exit_date").select("id", "reported_date", death_date="exit_date")
    deaths.write_csv(tmp_path / "deaths.csv")
    options = {"deaths": "deaths.csv", "extract_date": END}
    _, data = exposed(tmp_path, census["id", "birth_date", "entry_date"], options, study=WINDOW)
    _, same = exposed(tmp_path, census, {"extract_date": END}, study=WINDOW)
    assert data.frames["delays"].equals(same.frames["delays"])


@pytest.mark.parametrize("is_late", [True, False])
def test_snapshots_show_the_delay_and_invent_none(tmp_path, is_late):
    lives = (LIVES if is_late else LIVES.with_columns(reported="died")).head(8000)
    days = pl.date_range(dt.date(2021, 12, 31), END, "3mo", eager=True).dt.month_end()
    rows = pl.concat(known_on(day, lives).with_columns(as_at=day) for day in days)
    _, data = exposed(
        tmp_path, rows.drop("reported_date"), {"snapshot_date": "as_at"}, study=WINDOW
    )
    every = (lives["died"] <= END).sum() / data.cells["central_exposure"].sum()
    assert force(data.measured) == pytest.approx(every, rel=0.02 if is_late else 1e-12)
    assert (force(data.cells) < 0.93 * every) == is_late


def test_a_delay_that_cannot_be_estimated_is_said(tmp_path):
    few = known_on(END).head(40)
    _, data = exposed(tmp_path, few, {"extract_date": END}, study=WINDOW)
    assert "delay_not_estimated" in [each.code for each in data.facts.diagnostics]
    assert data.measured.equals(data.cells)
    with pytest.raises(ml.InputError, match=r"needs a reported_date column and data.extract_date"):
        exposed(tmp_path, few, study=WINDOW)
    with pytest.raises(ml.InputError, match=r"reported_date after data.extract_date"):
        exposed(tmp_path, known_on(dt.date(2030, 1, 1)), {"extract_date": END}, study=WINDOW)


def test_the_chain_ladder_on_belgian_deaths():
    wanted = json.loads(reference("expected/methods.json").read_text())["belgium_chain_ladder"]
    rows = pl.read_csv(reference("data/belgium_death_delays_2021.csv"))
    rows = rows.cast({"t": int, "d": int}).filter(pl.col("t") + pl.col("d") <= 91)
    triangle = np.zeros((91, 91))
    triangle[rows["t"] - 1, rows["d"]] = rows["Cases"]
    shares = shares_reported(triangle)
    assert shares[0] == 0
    assert shares[2:6] / shares[1:5] == pytest.approx(wanted["factors_lag1_to_5"])
    unreported = triangle.sum(1)[:-1] * (1 / shares[:0:-1] - 1)
    assert unreported.sum() == pytest.approx(wanted["total"])


def test_a_weighted_year_counts_for_less(tmp_path):
    cells = pl.DataFrame({"age": 70, "year": [2019, 2020], "deaths": [100, 200], "exposure": 1e4})
    _, data = exposed(tmp_path, cells, study={"year_weights": {"2020": 0.25}})
    assert force(data.groups[0].cells) == pytest.approx(150 / 12_500)
    assert data.result.tables["exposure"][0]["events"].sum() == 300


@pytest.mark.parametrize(
    ("start", "end", "said"),
    [
        ("2019-10-01", "2023-03-31", ["warning"]),
        ("2021-01-01", "2022-03-31", ["warning"]),
        ("2015-01-01", "2023-03-31", ["note"]),
        ("2019-04-01", "2023-03-31", []),
    ],
)
def test_more_winters_than_summers(start, end, said):
    found = Diagnostics()
    check_seasons(Scope(start=dt.date.fromisoformat(start), end=dt.date.fromisoformat(end)), found)
    assert [each.severity for each in found] == said
    assert all("more winters than summers" in each.message for each in found)
