"""From a census with known lapse rates to a table, its files, and a profit test."""

import datetime as dt
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from steps import exposed
from support import command, run

import mortalitylab as ml
from mortalitylab.graduation.options import OverrideOptions, ValidationOptions
from mortalitylab.ingest.sources.lookup import Sources
from mortalitylab.ingest.tables.lapses import read_lapse_rates
from mortalitylab.study.history.diff import compare
from mortalitylab.study.methods.lapses import graduate_lapses
from mortalitylab.valuation.pricing.basis import lapse_schedules

SCOPE = {"decrement": "lapse", "start": "2012-01-01", "end": "2024-06-30", "factors": "channel"}
DURING = 0.1 * 0.93 ** np.arange(14)  # for agents; direct sales lapse half as often again
SHOCK = 0.6  # on the tenth anniversary, for both


def true_rates(channel):
    during = DURING * (1.5 if channel == "direct" else 1)
    return during, np.where(np.arange(1, 15) == 10, SHOCK, 0)


def _census(size=40_000):
    random, parts = np.random.default_rng(2), []
    for channel in ("agent", "direct"):
        during, closing = (random.random((size // 2, 14)) < q for q in true_rates(channel))
        year = (during | closing).argmax(axis=1)
        days = pl.duration(days=pl.lit(random.integers(0, 2500, size // 2)))
        issue = pl.lit(dt.date(2011, 1, 1)) + days
        month = np.where(during[np.arange(year.size), year], random.integers(1, 12, year.size), 12)
        left = issue.dt.offset_by(pl.format("{}mo", pl.lit(12 * year + month)))
        lapsed = pl.lit((during | closing).any(axis=1)) & (left <= dt.date(2024, 7, 1))
        parts.append(
            pl.select(
                channel=pl.lit(channel),
                issue_date=issue,
                issue_age=40,
                exit_date=pl.when(lapsed).then(left),
                status=pl.when(lapsed).then(pl.lit("lapse")).otherwise(pl.lit("active")),
                amount=pl.lit(random.integers(1, 10, year.size)),
            )
        )
    return pl.concat(parts).with_row_index("id")


CENSUS = _census()


@pytest.fixture(scope="module")
def modelled(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lapses")
    CENSUS.write_parquet(folder / "census.parquet")
    return run(
        folder,
        data={"path": "census.parquet"},
        study=SCOPE,
        expected=[
            {"name": "agents", "rates": [*DURING[:9], 1 - (1 - DURING[9]) * 0.4, *DURING[10:]]}
        ],
        graduation={"method": "model", "terms": ["channel"]},
        candidate=[{"name": "one table"}, {"name": "a law", "method": "gompertz"}],
        override=[
            {"group": {"channel": "agent"}, "policy_years": [14, 14], "q": 0.03, "reason": "Thin"}
        ],
    )


@pytest.mark.parametrize("channel", ["agent", "direct"])
def test_a_model_finds_both_parts_for_each_level(modelled, channel):
    found = read_lapse_rates(Sources(), str(modelled.folder)).for_group({"channel": channel}, "")
    during, closing = true_rates(channel)
    through, at_end = lapse_schedules(found.frame, None).values()
    assert through[:12] == pytest.approx(during[:12], rel=0.15)
    assert at_end[:14] == pytest.approx(closing, abs=0.025)
    sources = modelled.lapse_table.filter(channel=channel)["source"].to_list()
    assert sources[8:11] == ["fitted", "shock", "fitted"]
    assert (sources[13] == "override") == (channel == "agent")
    assert modelled.diagnostics.filter(severity="warning")["code"].to_list() == [
        "candidate_incomplete"
    ]


def test_actual_to_expected_is_whole_on_the_true_rates(modelled):
    agents = modelled.actual_to_expected.filter(factor_level="agent")
    assert agents["ae"].item() == pytest.approx(1, abs=0.02)


def test_candidates_are_scored_on_held_out_lapses(modelled):
    own, plain, law = modelled.candidates.to_dicts()
    assert own["holdout_ae"] == pytest.approx(1, abs=0.05)
    assert own["aic"] < plain["aic"] - 100
    assert "no table of lapses" in law["problem"]
    # With one table, the channels miss on opposite sides.
    segments = modelled.candidate_segments.filter(candidate="one table", factor_name="channel")
    assert segments["ae"][0] < 1 < segments["ae"][1]
    rates = modelled.candidate_rates.filter(candidate="graduation", channel="direct")["q"]
    published = modelled.lapse_table.filter(channel="direct")["q"]
    assert rates.to_numpy() == pytest.approx(published[:14])


@pytest.mark.parametrize("ending", ["csv", "parquet", "xlsx", "xml"])
def test_an_export_reads_back_as_the_folder_does(modelled, tmp_path, ending):
    assert command("export", modelled.folder, "-o", tmp_path / f"t.{ending}").exit_code == 0
    own, read = (
        read_lapse_rates(Sources(tmp_path), name).for_group({"channel": "direct"}, "")
        for name in (str(modelled.folder), f"t.{ending}")
    )
    assert np.array(read) == pytest.approx(np.array(own), rel=1e-12)


def test_it_is_in_the_report_and_is_no_table_of_mortality(modelled):
    page = modelled.report.read_text("utf-8")
    assert "On the anniversary" in page
    assert "Passed validation" in page
    assert "one table" in page
    with pytest.raises(ml.InputError):
        ml.read_table(modelled.folder, group={"channel": "agent"})


def test_a_diff_compares_the_rates_of_each_policy_year(modelled):
    rows = [row for row in compare(modelled.folder, [1, 1]).rates if "direct" in row["group"]]
    assert [row["measure"] for row in rows[:2]] == [f"100 q in policy year {n}" for n in (1, 2)]
    assert rows[0]["after"] == pytest.approx(15, rel=0.05)


def graduated(folder, rows, scope=SCOPE, overrides=(), **options):
    study, data = exposed(folder, rows, study=scope, graduation=options)
    return graduate_lapses(study.graduation, overrides, data)


def test_overrides_reach_years_that_were_not_observed_and_no_further(tmp_path):
    overrides = [
        OverrideOptions(policy_years=(1, 2), q=0.2, reason="A closed block"),
        OverrideOptions(policy_years=(20, 20), q=0.8, reason="The level term ends"),
    ]
    scope = SCOPE | {"start": "2020-01-01"}  # the last policy was issued in November 2017
    [table] = graduated(tmp_path, CENSUS.head(2500), scope, overrides).tables["lapse_table"]
    q, sources = table["q"].to_list(), table["source"].to_list()
    assert table["policy_year"].to_list() == list(range(1, 22))
    assert (q[:2], q[19]) == ([0.2, 0.2], 0.8)
    assert q[14:19] + q[20:] == [q[13]] * 6
    assert sources[1:3] + sources[18:] == [
        *("override", "fitted"),
        *("extrapolated", "override", "extrapolated"),
    ]


@pytest.mark.parametrize(("last_set", "warns"), [(None, True), (20, True), (99, False)])
def test_a_table_that_ends_in_a_shock_warns_until_it_is_overridden(tmp_path, last_set, warns):
    later = [OverrideOptions(policy_years=(15, last_set), q=0.1, reason="r")] if last_set else []
    found = graduated(tmp_path, CENSUS.head(2500), SCOPE, later, shock_years=[10, 14]).diagnostics
    assert ("shock_carries_on" in [each.code for each in found]) == warns


def test_smoothing_by_amount_keeps_a_shock_out(tmp_path):
    rows, scope = CENSUS.head(2500), SCOPE | {"weight": "amount"}
    [table] = graduated(tmp_path, rows, scope).tables["lapse_table"]
    assert table["q"].gather([8, 10]).to_list() == pytest.approx(DURING[[8, 10]], rel=0.2)
    assert table["q_low"][9] < 1 - (1 - DURING[9]) * 0.4 < table["q_high"][9]
    [blurred] = graduated(tmp_path, rows, scope, shock_years=[], smoothing=1e3).tables[
        "lapse_table"
    ]
    assert blurred["q"][8] > 2 * DURING[8]


def test_the_gate_wants_enough_lapses_and_nothing_is_ignored_in_silence(tmp_path):
    checks = graduated(tmp_path, CENSUS.head(20)).judge(ValidationOptions())
    assert [check.name for check in checks if check.outcome == "fail"] == ["min_events"]
    for options, code in (
        ({"method": "gompertz"}, "no_lapse_table"),
        ({"closing": "level"}, "keys_unused"),
    ):
        assert code in [
            each.code for each in graduated(tmp_path, CENSUS.head(50), **options).diagnostics
        ]
    study, _ = exposed(tmp_path, CENSUS.head(50), study=SCOPE)
    assert not study.builds_lapse_table


@pytest.mark.parametrize("weight", ["count", "amount"])
@pytest.mark.parametrize(("together", "rate"), [(1, 1 / 33), (3, 1)])
def test_the_last_policy_at_risk_does_not_set_the_years_rate(tmp_path, weight, together, rate):
    """Three are issued each day of a year, and one in 33 lapses after 30 days."""
    number = pl.int_range(1095)
    issue = pl.lit(dt.date(2024, 1, 1)) + pl.duration(days=number // 3)
    is_late, is_early = number < together, number % 33 == 16
    rows = pl.select(
        id=number,
        issue_age=40,
        issue_date=issue,
        exit_date=pl.when(is_late)
        .then(dt.date(2024, 12, 31))
        .when(is_early)
        .then(issue + pl.duration(days=30)),
        status=pl.when(is_late | is_early).then(pl.lit("lapse")).otherwise(pl.lit("active")),
        amount=1000,
    ).filter((pl.col("id") < together) | (pl.col("id") > 2))
    scope = {"decrement": "lapse", "start": "2024-01-01", "end": "2024-12-31", "weight": weight}
    _, data = exposed(tmp_path, rows, study=scope)
    events, exposure = data.groups[0].totals_by("policy_year")["deaths", "initial"].row(0)
    assert events / exposure == pytest.approx(rate, abs=0.003)


def test_the_term_examples_last_year_is_no_shock(tmp_path):
    """One policy reaches the end of year 13, and lapses. The true force is 0.04 from year 4."""
    rows = pl.read_parquet(Path(__file__).parents[2] / "data/term/rated.parquet")
    rows = rows.filter(pl.col("issue_date").dt.year() < 2014)
    scope = {"decrement": "lapse", "start": "2017-01-01", "end": "2024-12-31"}
    [table] = graduated(tmp_path, rows, scope).tables["lapse_table"]
    assert table["q"].tail(3).to_numpy() == pytest.approx(1 - np.exp(-0.04), rel=0.15)
