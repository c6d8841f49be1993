"""The rules for a census, through the rest of a study."""

import datetime as dt

import polars as pl
import pytest
from polars.testing import assert_frame_equal
from steps import exposed
from support import command, gompertz_cells, run, write_study

from mortalitylab.errors import ValidationFailedError
from mortalitylab.study.history.kept_books import SECTIONS, kept_valuation
from mortalitylab.study.scaffold.simulate import simulate_census

START, END = dt.date(2015, 1, 1), dt.date(2024, 12, 31)
GAP = (dt.date(2020, 3, 1), dt.date(2021, 9, 30))
CENSUS = simulate_census(4000, seed=4).rename({"amount": "face"})
EDGE = int(CENSUS["face"].median())
SMALL, LARGE = f"0-{EDGE - 1}", f"{EDGE}+"
STUDY = {
    "data": {
        "path": "census.parquet",
        "derive": {"amount": f"least(face, {2 * EDGE})"},
        "bands": {"size": {"column": "face", "from": [0, EDGE]}},
        "transactions": "changes.csv",
        "deaths": "claims.csv",
        "duplicates": "merge",
    },
    "study": {"start": START, "end": END, "exclude": [GAP], "by": ["size"]},
    "expected": [{"name": "standard", "table": "sult", "by": []}],
    "graduation": {"method": "gompertz", "below": "sult"},
    "valuation": {"policies": "policies.csv", "interest": 0.0},
    "pension": {"members": "members.csv", "interest": 0.0, "accrual": 0.01, "retirement_age": 65},
}


@pytest.fixture(scope="module")
def published(tmp_path_factory):
    folder = tmp_path_factory.mktemp("rules")
    pl.concat([CENSUS, CENSUS.head(7)]).write_parquet(folder / "census.parquet")
    raised = pl.col("issue_date") + dt.timedelta(days=400)
    CENSUS.head(300).select("id", date=raised, amount=pl.col("face") * 3).write_csv(
        folder / "changes.csv"
    )
    dead = CENSUS.filter(pl.col("status") == "death", pl.col("exit_date") > GAP[1])
    claims = CENSUS.filter(pl.col("status") == "death", pl.col("id") != dead["id"][0])
    claims.select("id", "exit_date", amount_paid=pl.col("face") / 2).write_csv(
        folder / "claims.csv"
    )
    (folder / "policies.csv").write_text(
        "id,benefit_type,amount,issue_age,years_in_force,term\n"
        f"small,term,{EDGE - 1},70,0,1\nlarge,term,{10 * EDGE},70,0,1\n"
    )
    (folder / "members.csv").write_text(f"id,status,age,pension\na,pensioner,70,{EDGE}\n")
    return folder, run(folder, **STUDY), dead["id"][0]


def test_policies_and_members_get_their_band_and_are_not_capped(published):
    _, results, _ = published
    q = dict(results.life_table.filter(age=70)["size", "q"].rows())
    values = {row["id"]: row for row in results.valuation.to_dicts()}
    assert (values["small"]["size"], values["large"]["size"]) == (SMALL, LARGE)
    assert values["large"]["net_premium"] == pytest.approx(10 * EDGE * q[LARGE])
    assert results.pension_liability["size"].to_list() == [LARGE]


@pytest.mark.parametrize("version", ["", "@2025.1"])
def test_a_command_finds_the_band_of_a_table_in_its_results(published, version):
    folder, results, _ = published
    if version:
        assert command("approve", results.folder, "--as", "2025.1", "--by", "A").exit_code == 0
    table = f"{results.folder}{version}"
    arguments = ["--table", table, "--interest", 0, "-o", folder / "values.csv"]
    assert command("value", folder / "policies.csv", *arguments).exit_code == 0
    values = pl.read_csv(folder / "values.csv")["size", "net_premium"]
    assert_frame_equal(values, results.valuation["size", "net_premium"], rel_tol=1e-6)


def test_a_kept_run_gives_its_policies_their_bands_again(published):
    kept = kept_valuation(published[1].folder / "runs" / "1", SECTIONS[0])
    assert kept.book.in_force.rows["label_0"].to_list() == [SMALL, LARGE]


def test_an_exported_table_asks_for_the_band(published):
    folder, results, _ = published
    assert command("export", results.folder, "-o", folder / "rates.csv").exit_code == 0
    arguments = ["--table", folder / "rates.csv", "--interest", 0, "-o", folder / "none.csv"]
    refused = command("value", folder / "policies.csv", *arguments)
    assert refused.exit_code == 2
    assert "no column 'size'" in refused.output


def test_a_band_of_amounts_in_other_units_is_not_passed_on_in_silence(published):
    data = {
        "path": "census.parquet",
        "derive": {"amount": "face / 1000"},
        "bands": {"size": {"column": "amount", "from": [0, EDGE // 1000]}},
        "duplicates": "merge",
    }
    sections = {key: STUDY[key] for key in ("study", "valuation")}
    checked = command("check", write_study(published[0], "units", data=data, **sections))
    assert "same units" in " ".join(checked.output.split())


def test_nothing_is_valued_on_a_table_that_lacks_its_older_deaths(tmp_path):
    lost = pl.col("deaths") * 0.8 ** (pl.col("age") - 65).clip(0)
    gompertz_cells(exposure=100_000).with_columns(lost.round()).write_csv(tmp_path / "cells.csv")
    (tmp_path / "members.csv").write_text("id,status,age,pension\na,pensioner,70,1\n")
    sections = {"data": {"path": "cells.csv"}, "pension": STUDY["pension"]}
    with pytest.raises(ValidationFailedError, match="life_expectancy"):
        run(tmp_path, **sections)


def test_each_policys_experience_adds_up_to_the_cells(published):
    sums = "SELECT size, year, sum(COLUMNS('^(events|central_exposure)(_amount)?$')) FROM {}"
    tables = ("policy_experience()", "exposure")
    own, cells = (published[1].sql(f"{sums.format(t)} GROUP BY ALL ORDER BY ALL") for t in tables)
    assert_frame_equal(own, cells, rel_tol=1e-9)


def test_the_report_and_the_warehouse_count_the_rules(published):
    _, results, unclaimed = published
    counts = dict(results.reconciliation["code", "number"].rows())
    in_gap = CENSUS.filter(pl.col("status") == "death", pl.col("exit_date").is_between(*GAP))
    capped = pl.concat([CENSUS, CENSUS.head(7)]).filter(pl.col("face") > 2 * EDGE)
    assert (counts["repeats_merged"], counts["events_excluded"]) == (7, in_gap.height)
    assert counts["rows_derived"] == capped.height
    assert results.unreconciled["id", "code"].rows() == [(str(unclaimed), "no_claim")]
    report = (results.folder / "runs/1/report.html").read_text("utf-8")
    for words in (
        "Less merged into another row",
        "Changes of amount",
        "less 2020-03-01 to 2021-09-30",
    ):
        assert words in report


def test_a_changed_file_of_transactions_is_read_again(published):
    folder, results, _ = published
    before = results.exposure["central_exposure"].sum()
    active = CENSUS.tail(3000).filter(pl.col("exit_date").is_null(), pl.col("issue_date") < GAP[0])
    with (folder / "changes.csv").open("r+") as file:
        lines = [f"{line.strip()}," for line in file][1:]
        file.seek(0)
        file.write(
            "\n".join(["id,date,amount,status", *lines, f"{active['id'][0]},2023-01-01,,lapse"])
        )
    after = run(folder, **STUDY).exposure["central_exposure"].sum()
    assert before - after == pytest.approx(2, abs=0.01)


def with_the_gap_cut_out(census):
    """Each record as two: one censored when the gap opens, and one that enters when it closes."""
    opens, closes = GAP[0], GAP[1] + dt.timedelta(days=1)
    exit, stays = pl.col("exit_date"), pl.col("exit_date").ge(opens).fill_null(True)
    before = census.filter(pl.col("issue_date") < opens).with_columns(
        entry_date="issue_date",
        exit_date=pl.when(stays).then(opens).otherwise(exit),
        status=pl.when(stays).then(pl.lit("active")).otherwise("status"),
    )
    after = census.filter(exit.ge(closes).fill_null(True))
    return pl.concat(
        [before, after.with_columns(entry_date=pl.max_horizontal("issue_date", closes))]
    )


@pytest.mark.parametrize("scope", [{"decrement": "lapse"}, {"late_reporting": True}])
def test_an_excluded_period_is_the_same_as_records_that_leave_and_return(tmp_path, scope):
    delay = pl.duration(days=pl.col("id") % 900)
    census = CENSUS.filter(pl.col("exit_date").ne_missing(GAP[0])).with_columns(
        reported_date=pl.min_horizontal(pl.col("exit_date") + delay, END)
    )
    # The delay is measured on every death, so those in the gap stay out of both.
    census = census.filter(
        ~pl.col("exit_date").is_between(*GAP)
        | (pl.col("status") != "death")
        | pl.col("exit_date").is_null()
    )
    scope = scope | {"start": START, "end": END}
    sections = {"data": {"extract_date": END}, "analysis": {}}
    _, ours = exposed(tmp_path, census, study=scope | {"exclude": [GAP]}, **sections)
    _, by_hand = exposed(tmp_path, with_the_gap_cut_out(census), study=scope, **sections)
    assert_frame_equal(ours.measured, by_hand.measured, rel_tol=1e-9)
    moves = (each.frames["moves"].sort("age") for each in (ours, by_hand))
    assert_frame_equal(*moves)


def test_the_base_year_is_the_middle_of_the_days_observed(tmp_path):
    life = pl.DataFrame({"id": [1], "issue_age": 60, "status": "active"}).with_columns(
        issue_date=dt.date(2019, 1, 1), exit_date=pl.lit(None, pl.Date)
    )
    gap = (dt.date(2019, 3, 15), dt.date(2019, 12, 31))  # which leaves a fifth of the year
    _, data = exposed(tmp_path, life, study={"end": gap[1], "exclude": [gap]})
    assert data.base_year == pytest.approx(2019.1)
