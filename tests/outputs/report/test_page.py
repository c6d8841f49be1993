"""What a report shows is what the warehouse holds."""

import math

import polars as pl
import pytest
from reports import HOSTILE, WINDOW, Report, hostile_study, many_tables, number, select_study
from support import ROOT, command, gompertz_cells, run

import mortalitylab as ml
from mortalitylab.outputs.report import stored
from mortalitylab.study.runner import run_steps
from mortalitylab.study.scaffold.simulate import simulate_census

CELLS = {"data": {"path": "cells.csv"}, "graduation": {"method": "gompertz"}}
one_worker = pytest.mark.xdist_group("report")


@pytest.fixture(scope="module")
def olmsted(tmp_path_factory):
    results = run_steps(ROOT / "data/olmsted/study.toml", tmp_path_factory.mktemp("olmsted"))
    return results, Report(results.report)


@one_worker
def test_the_sections_come_in_a_reviewers_order(olmsted):
    results, report = olmsted
    order = "summary data survival rates checks reserves pensions table method provenance"
    assert list(report.sections) == order.split()
    assert "Passed validation" in report.text[:100]
    assert (results.folder / "report.html").read_bytes() == results.report.read_bytes()
    assert str(results.report) in results.summary


@one_worker
def test_the_headlines_and_totals_are_the_warehouses(olmsted):
    results, report = olmsted
    for sex, e, low, high in results.sql(
        "SELECT sex, t.e, e_low, e_high FROM life_table t JOIN headline_expectancy USING (sex, age)"
    ).rows():
        assert f"at 65 {e:.2f} sex = {sex} 95%: {low:.2f} to {high:.2f}" in report.text
    reserve = results.sql("SELECT sum(net_reserve) FROM valuation").item()
    liability = results.sql("SELECT sum(liability) FROM pension_liability").item()
    low, high = results.intervals.filter(measure="liability")["estimate_low", "estimate_high"].row(
        0
    )
    assert f"Net reserve {reserve:,.0f}" in report.text
    assert f"Pension liability {liability:,.0f} 95%: {low:,.0f} to {high:,.0f}" in report.text
    by_type = "SELECT count(*), round(sum(net_reserve)) FROM valuation GROUP BY benefit_type"
    shown = [(number(row[1]), number(row[3])) for row in report.rows("reserves")[:5]]
    assert shown == results.sql(f"{by_type} ORDER BY benefit_type").rows()
    change = results.pension_sensitivities.filter(assumption="longevity")["liability_change"].sum()
    assert f"10% lower {liability + change:,.0f} {change:+,.0f}" in report.text
    assert [row[1] for row in report.rows("data")[:4]] == ["7,874", "3", "0", "7,871"]


@one_worker
def test_the_charts_and_the_table_are_the_warehouses(olmsted):
    results, report = olmsted
    table, crude = results.life_table.filter(sex="M"), results.crude_rates.filter(sex="M")
    fitted, crude = table.filter(source="fitted"), crude.filter(pl.col("q") > 0)
    men = report.traces("rates", "q (log scale)")[1]
    assert men["Graduated"]["x"] == fitted["age"].to_list()
    assert men["Graduated"]["y"] == pytest.approx(fitted["q"].to_list(), rel=1e-5)
    assert men["Extended"]["y"][len(fitted) :] == pytest.approx(table["q"][len(fitted) :], rel=1e-5)
    assert men["Crude"]["y"] == pytest.approx(crude["q"].to_list(), rel=1e-5)
    above = (crude["q_high"] - crude["q"]).to_list()
    assert men["Crude"]["error_y"]["array"] == pytest.approx(above, rel=1e-4)
    for age, source, *rates, e in table["age", "source", "q", "q_low", "q_high", "e"].rows():
        star = "" if source == "fitted" else "*"
        assert f" {age}{star} {' '.join(f'{q:.6f}' for q in rates)} {e:.2f} " in report.text

    curve = results.survival.filter(pl.col("age") % 1 == 0, sex="M")
    line = report.traces("survival", "Probability")[0]["sex = M"]
    assert line["x"] == [50, *curve["age"]]
    assert line["y"][1:] == pytest.approx(curve["km"].to_list(), rel=1e-5)
    at_risk = curve.filter(pl.col("age") % 5 == 0)["at_risk"].to_list()
    assert list(map(number, report.rows("survival")[1][2 : 2 + len(at_risk)])) == at_risk


@one_worker
def test_results_show_themselves_and_plot(olmsted):
    results, _ = olmsted
    for e in results.life_table.filter(age=65)["e"]:
        assert f"life expectancy at 65 is {e:.2f}" in results._repr_html_()
    lines = {trace.name: trace for trace in results.plot().data}
    women = results.life_table.filter(sex="F")["q"].to_list()
    assert lines["sex = F, graduated"].y == pytest.approx(women, rel=1e-5)


def test_residuals_are_poisson_deviances(tmp_path):
    cells = gompertz_cells().with_columns(pl.col("deaths") + 30 * (pl.col("age") == 60))
    cells.write_csv(tmp_path / "cells.csv")
    results = run(tmp_path, **CELLS)
    [bars] = Report(results.report).traces("rates", "Deviance residual")
    actual = cells.filter(age=60)["deaths"].item()
    expected = -10_000 * math.log(1 - results.life_table.filter(age=60)["q"].item())
    residual = math.sqrt(2 * (actual * math.log(actual / expected) - actual + expected))
    assert bars[""]["y"][10] == pytest.approx(residual, abs=1e-3)


def test_a_select_study_by_amount_against_two_bases(tmp_path):
    results = select_study(tmp_path)
    report = Report(results.report)
    for row in results.actual_to_expected.filter(factor_name="sex").to_dicts():
        counts = f"{row['factor_level']} {row['events']:.0f} {row['expected_events']:.1f}"
        by_count = f"{row['ae']:.1%} {row['ae_low']:.0%} to {row['ae_high']:.0%}"
        assert f"{counts} {by_count} {row['ae_amount']:.1%}" in report.text
    risk = results.risk_factors.filter(model="cox")["relative_risk"].item()
    assert f"{risk:.3f}" in report.text.partition("Cox regression")[2][:100]
    [rates] = report.traces("rates", "q (log scale)")
    # The study's ages are last birthday at issue, so the standard's exact ages are converted.
    l70, l71, l72 = ml.read_table("sult").life(70).survival([0, 1, 2])
    for name in ("A", "Standard (sult)"):
        q = dict(zip(rates[name]["x"], rates[name]["y"], strict=True))
        assert q[70] == pytest.approx(1 - (l71 + l72) / (l70 + l71), rel=1e-5)
    [heat] = report.traces("rates", "Policy year")
    first, _, ultimate = results.life_table.filter(age=55).sort("policy_year", nulls_last=True)["q"]
    assert heat[""]["z"][0][0] == round(100 * first / ultimate, 1)


def test_a_table_by_credibility_is_fitted_where_there_is_data(tmp_path):
    gompertz_cells(exposure=100).write_csv(tmp_path / "cells.csv")
    graduation = {"method": "credibility", "standard": "sult"}
    report = Report(run(tmp_path, data={"path": "cells.csv"}, graduation=graduation).report)
    assert report.traces("rates", "q (log scale)")[0]["Graduated"]["x"] == list(range(50, 91))
    assert len(report.traces("rates", "Deviance residual")) == 1


def test_a_lapse_study_gives_its_crude_rates_and_nothing_empty(tmp_path):
    simulate_census(500, seed=1).write_parquet(tmp_path / "census.parquet")
    results = run(tmp_path, data={"path": "census.parquet"}, study={**WINDOW, "decrement": "lapse"})
    report = Report(results.report)
    assert " ".join(report.sections) == "summary data survival rates table method provenance"
    rates = results.crude_rates["policy_year", "q"].rows()
    assert [row[:2] for row in report.rows("table")] == [[str(t), f"{q:.6f}"] for t, q in rates]
    assert "death" not in report.text.lower()
    assert results.plot().data[0].x == tuple(year for year, _ in rates)


def test_changes_failure_and_the_command(tmp_path):
    gompertz_cells().write_csv(tmp_path / "cells.csv")
    first = run(tmp_path, **CELLS)
    gompertz_cells(1.5).write_csv(tmp_path / "cells.csv")
    with pytest.raises(ml.ValidationFailedError) as caught:
        run(tmp_path, **CELLS)
    failed = caught.value.results
    assert str(failed.report) in str(caught.value)
    report = Report(failed.report)
    assert "Failed validation max_change: Since run 1" in report.text[:100]
    assert "Do not use these rates" in report.text
    assert "cells.csv (changed)" in report.text
    assert "The whole study, like with like: exposure +0.0%" in report.text
    before, after = (each.life_table.filter(age=65)["e"].item() for each in (first, failed))
    assert f"\N{MINUS SIGN}{before - after:.2f} since run 1" in report.text
    assert (first.folder / "report.html").read_bytes() == first.report.read_bytes()

    latest = command("report", first.folder)
    assert latest.stdout == f"{first.report}\n"
    assert "Run 2 is later" in latest.stderr
    written = failed.report.read_bytes()
    failed.report.unlink()
    assert command("report", first.folder, "--run", 2, "-o", tmp_path / "copy.html").exit_code == 0
    assert (tmp_path / "copy.html").read_bytes() == written
    assert command("report", first.folder, "-o", tmp_path / "copy.pdf").exit_code == 2
    assert command("report", first.folder, "--run", 3).exit_code == 2
    assert command("report", first.folder, "-o", first.folder / "table.csv").exit_code == 2


def test_the_money_is_given_with_its_date_its_decimals_and_what_it_leaves_out(tmp_path):
    gompertz_cells().write_csv(tmp_path / "cells.csv")
    policies = [f"{n},annuity,{1 if n < 4 else -1},60,5" for n in range(1204)]
    (tmp_path / "p.csv").write_text(
        "\n".join(["id,benefit_type,amount,issue_age,years_in_force", *policies])
    )
    (tmp_path / "m.csv").write_text("id,status,age,pension\n1,pensioner,65,1\n")
    basis = {"interest": 0.05, "table": "sult"}
    results = run(
        tmp_path,
        data={"path": "cells.csv", "max_rejected": 1},
        graduation={"method": "gompertz"},
        valuation={"policies": "p.csv", "date": "2024-12-31", "issue_interest": 0.03, **basis},
        pension={"members": "m.csv", "accrual": 0.01, "retirement_age": 65, **basis},
    )
    text = Report(results.report).text
    # The published annuity-due at 65 on this table is 13.5498.
    assert "Net reserve 54.20 Policies valued: 4; NOT valued: 1,200" in text
    assert "Pension liability 13.55 Members valued: 1 " in text
    assert "Policies not valued, and in no total: 1,200" in text
    assert "The summary has 1 warning" in text[:300]
    assert "m.csv are valued at 2024-12-31" in text
    assert "Net premiums were set on interest of 3% a year" in text
    assert "normal cost" not in text.lower()
    assert "age_basis" not in text


@one_worker
def test_a_report_that_is_cut_short_is_not_whole(olmsted, tmp_path):
    results, report = olmsted
    written = results.report.read_bytes()
    (tmp_path / "cut.html").write_bytes(written[:1_000_000] + written[-100:])
    assert report.is_whole()
    assert not Report(tmp_path / "cut.html").is_whole()


def test_data_with_no_stated_window_shows_its_years(tmp_path):
    pl.concat(gompertz_cells(year=year) for year in (2021, 2023)).write_csv(tmp_path / "cells.csv")
    assert "observed in 2021 to 2023" in Report(run(tmp_path, **CELLS).report).text[:100]


def test_a_run_with_no_deaths_and_so_no_table(tmp_path):
    (tmp_path / "lives.csv").write_text("entry_age,exit_age,status\n60.1,60.7,0\n")
    with pytest.raises(ml.ValidationFailedError) as caught:
        run(tmp_path, data={"path": "lives.csv"})
    assert "Failed validation min_events" in Report(caught.value.results.report).text[:100]


def test_users_text_stays_text(tmp_path):
    results = hostile_study(tmp_path)
    report = Report(results.report)
    assert all(label in report.text for label in HOSTILE)
    assert "<em>{{ 1 + 1 }}" in report.text
    for markup in ("<em>", "<script>", "<!--", "<b>%", "<i>.", "<u>{"):
        assert markup not in report.content
        assert markup not in results._repr_html_()
    assert "%{" not in str(report.charts)


def test_many_tables_are_all_listed_and_the_first_are_drawn(tmp_path, monkeypatch):
    monkeypatch.setattr(stored, "_MOST_DETAILED", 13)
    results = many_tables(tmp_path, 14)
    report = Report(results.report)
    expectancies = results.life_table.filter(age=65)["region", "e"].rows()
    assert [(row[0], row[5]) for row in report.rows("summary")] == [
        (region, f"{e:.2f}") for region, e in expectancies
    ]
    assert len(report.traces("rates", "q (log scale)")) == 13
    assert "for 13 of the 14 groups" in report.text
    assert len(report.content) < 14 * 15_000
