"""Exposure against R's survSplit and against actxps."""

import polars as pl
import pytest
from support import expose, reference, reference_spells


@pytest.mark.parametrize("dataset", ["flchain", "channing", "oldmort"])
def test_spells_match_r(dataset):
    exposed = expose(reference_spells(dataset), by=["sex"])
    totals = pl.read_csv(reference("expected/totals.csv")).filter(dataset=dataset)
    by_age = pl.read_csv(reference("expected/exposure_by_age.csv")).filter(dataset=dataset)
    assert exposed.counts.kept == totals.filter(sex="all")["rows"].item()
    for sex in "FM":
        cells, wanted = exposed.cells.filter(label_0=sex), by_age.filter(sex=sex)
        assert exposed.records.filter(sex=sex).height == totals.filter(sex=sex)["rows"].item()
        assert cells["events"].sum() == totals.filter(sex=sex)["deaths"].item()
        assert cells["central_exposure"].sum() == pytest.approx(
            totals.filter(sex=sex)["exposure"].item(), rel=1e-12
        )
        wanted = wanted.filter(pl.col("exposure") > 0)
        assert cells.select("age", "events").rows() == wanted.select("age", "deaths").rows()
        assert cells["central_exposure"].to_list() == pytest.approx(wanted["exposure"], rel=1e-10)


def test_policy_years_match_actxps():
    exposed = expose(
        reference("data/census_dat.csv"),
        {
            "columns": {"id": "pol_num", "issue_age": "age", "exit_date": "term_date"},
            "status": {"lapse": ["Surrender"]},
            "where": "issue_date < '2019-12-31'",  # actxps drops those issued on the last day
        },
        end="2019-12-31",
        count_exit_day=True,
    )
    wanted = pl.read_csv(reference("expected/actxps_census_dat.csv"))
    assert (exposed.counts.rejected, exposed.counts.outside) == (0, 5)
    assert exposed.by("policy_year", "events") == dict(wanted.select("pol_yr", "claims").rows())
    assert exposed.by("policy_year", "initial_exposure") == pytest.approx(
        dict(wanted.select("pol_yr", "exposure").rows()), abs=1e-6
    )


def test_oldmort_dates_lose_no_death():
    exposed = expose(
        reference("data/oldmort_dates.csv"), {"columns": {"status": "death"}}, end="1880-12-31"
    )
    assert (exposed.counts.rejected, exposed.total("events")) == (0, 1971)
    assert exposed.total("central_exposure") == pytest.approx(13_813_884 / 365.25, rel=1e-4)
