import datetime as dt
import shutil

import polars as pl
import pytest
from support import gompertz_cells, write_study

import mortalitylab as ml
from mortalitylab.errors import NothingChanged
from mortalitylab.study.config.rolling_window import Rolling
from mortalitylab.study.runner import run_steps
from mortalitylab.warehouse.reading import query

CENSUS = ml.simulate_census(20_000, seed=4)
DEAD = pl.col("status") == "death"
BY_SEX = {"end": "2024-12-31", "by": "sex"}


def run(folder, data, study=None, graduation="gompertz", **switches):
    data.write_parquet(folder / "data.parquet")
    sections = {"study": study or {}, "graduation": {"method": graduation}}
    return run_steps(
        write_study(folder, data={"path": "data.parquet"}, **sections), None, **switches
    )


def guard(results):
    return results.checks.filter(name="max_change")


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    return run(tmp_path_factory.mktemp("first"), CENSUS, BY_SEX)


@pytest.mark.parametrize(
    ("spoilt", "told"),
    [
        (CENSUS.head(10_000), r"exposure -[45]\d"),
        (
            CENSUS.with_columns(
                pl.when(DEAD & (pl.col("id") % 4 == 0))
                .then(pl.lit("lapse"))
                .otherwise("status")
                .alias("status")
            ),
            r"exposure \+0.0%, events -2\d",
        ),
        (
            CENSUS.with_columns(pl.col("birth_date").dt.offset_by("-3y")),
            r"events \+0.0%, the table's level -2\d",
        ),
        (CENSUS.filter(sex="F"), "sex = M: max_change: .* exposure -100"),
    ],
    ids=["cut off", "lost deaths", "wrong ages", "lost group"],
)
def test_a_spoilt_extract_is_held_back_until_accepted(tmp_path, first, spoilt, told):
    copy = shutil.copytree(first.folder, tmp_path / "results/test")
    with pytest.raises(ml.ValidationFailedError, match=told):
        run(tmp_path, spoilt, BY_SEX)
    assert query(copy, "FROM life_table").equals(first.life_table)
    accepted = run(tmp_path, spoilt, BY_SEX, accept_change=True)
    assert "warn" in guard(accepted)["outcome"]
    assert accepted.sql("FROM runs")["accepted_change"].to_list() == [False, False, True]


def test_a_changed_study_only_warns(tmp_path):
    run(tmp_path, CENSUS, {"end": "2024-12-31"})
    results = run(tmp_path, CENSUS.head(10_000), BY_SEX)
    assert guard(results).select("sex", "outcome").rows() == [(None, "warn")]
    assert not results.sql("FROM runs")["accepted_change"].any()


def test_a_rolling_window_is_compared_over_the_days_in_common(tmp_path):
    study = {"rolling": {"years": 1, "lag_months": 3}}
    options = {"graduation": "none", "if_changed": True}
    run(tmp_path, CENSUS, study, today=dt.date(2013, 5, 20), **options)
    with pytest.raises(NothingChanged):
        run(tmp_path, CENSUS, study, today=dt.date(2013, 5, 31), **options)
    later = run(tmp_path, CENSUS, study, today=dt.date(2013, 12, 1), **options)
    assert "2012-09-01 to 2013-08-31" in later.summary
    assert guard(later)["statistic"].item() == pytest.approx(0, abs=1e-12)
    with pytest.raises(ml.ValidationFailedError):  # rolling on is no change to the study
        run(tmp_path, CENSUS.head(10_000), study, today=dt.date(2014, 1, 1), **options)


def test_grouped_data_may_gain_a_year_but_not_lose_one(tmp_path):
    years = pl.concat([gompertz_cells(year=year) for year in (2020, 2021, 2022)])
    run(tmp_path, years.filter(pl.col("year") < 2022))
    assert guard(run(tmp_path, years))["outcome"].to_list() == ["pass"]
    with pytest.raises(ml.ValidationFailedError, match=r"exposure -33\.3%"):
        run(tmp_path, years.filter(pl.col("year") < 2022))


@pytest.mark.parametrize(
    ("options", "today", "window"),
    [
        ({"years": 5, "lag_months": 3}, "2025-04-01", ("2020-01-01", "2024-12-31")),
        ({"months": 18}, "2024-03-31", ("2022-09-01", "2024-02-29")),
    ],
)
def test_the_dates_of_a_rolling_window(options, today, window):
    assert tuple(map(str, Rolling(**options).window(dt.date.fromisoformat(today)))) == window


def test_a_new_valuation_date_is_a_new_run_but_no_change_to_the_study(tmp_path):
    (tmp_path / "p.csv").write_text(
        "id,benefit_type,amount,issue_age,years_in_force\n1,annuity,1,60,1\n"
    )
    for date, exposure in (("2024-01-01", 1e4), ("2025-01-01", 1e4), ("2026-01-01", 5e3)):
        gompertz_cells(exposure=exposure).write_csv(tmp_path / "cells.csv")
        valuation = {"policies": "p.csv", "interest": 0.05, "date": date}
        study = write_study(tmp_path, data={"path": "cells.csv"}, valuation=valuation)
        if exposure == 1e4:
            assert date in run_steps(study, None, if_changed=True).sql("FROM runs")["study"][-1]
    with pytest.raises(ml.ValidationFailedError, match="max_change"):
        run_steps(study, None)
