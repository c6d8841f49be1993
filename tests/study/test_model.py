"""A study whose graduation is a model, with overrides and candidates, from a known truth."""

import numpy as np
import polars as pl
import pytest
from rated_block import CLASSES, SIZES, block, true_force, write
from reports import Report

import mortalitylab as ml
from mortalitylab.errors import InputError
from mortalitylab.study.history.diff import compare
from mortalitylab.study.history.export import export_table
from mortalitylab.study.runner import run_steps

TERMS = 'terms = ["size", "risk_class"]\n'
NO_DRAWS = "[uncertainty]\ndraws = 0\n"
EXTRAS = """
[[override]]
group = { sex = "f", size = "small" }
ages = [70, 75]
multiple = 1.5
reason = "The <reinsurer's> view"
[[candidate]]
name = "class only"
method = "model"
terms = ["risk_class"]
[[candidate]]
name = "by region"
method = "model"
terms = ["region"]
[[candidate]]
name = "smoothed"
"""
COLUMNS = ["sex", "risk_class", "size"]


def rates(results, **labels):
    return results.life_table.filter(pl.col("policy_year").is_null(), **labels)


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """The deaths are just those expected, so the truth should come back."""
    folder = tmp_path_factory.mktemp("model")
    first = run_steps(write(folder, block(), TERMS), None)
    return first, run_steps(write(folder, block(), TERMS + EXTRAS + NO_DRAWS), None)


def test_every_combination_has_the_true_rates_at_the_middle_of_the_study(runs):
    table = runs[0].life_table
    assert table.columns[:4] == [*COLUMNS, "age"]
    assert table["base_year"].unique().item() == pytest.approx(2018)
    found = table.filter(pl.col("age").is_in([30, 60, 85]))[*COLUMNS, "age", "q", "source"].rows()
    assert len(found) == 3 * 2 * len(CLASSES) * len(SIZES)
    for *cell, q, source in found:
        # The start of 2018 lies between the middles of 2017 and 2018.
        assert -np.log1p(-q) == pytest.approx(true_force(*cell, 2017.5), rel=0.004)
        assert source == ("fitted" if cell[-1] == 60 else "standard")
    assert "combination_unobserved" in runs[0].diagnostics["code"]
    assert runs[0].warnings == ()


def test_each_policy_is_valued_on_its_own_combination(runs):
    for *labels, reserve in runs[1].valuation[*COLUMNS, "net_reserve"].rows():
        group = dict(zip(COLUMNS, labels, strict=True))
        q = rates(runs[1], **group).filter(pl.col("age") >= 65)["q"].to_numpy()
        assert reserve == pytest.approx(1000 * (1 + np.cumprod(1 - q).sum()))


def test_the_interval_is_from_joint_draws(tmp_path):
    """One multiple for all is known to 1 / sqrt(deaths), and moves every table together."""
    cells = block().filter(risk_class="standard", size="small")
    study = write(tmp_path, cells, "")
    study.write_text(
        study.read_text().replace("interest = 0.0", "interest = 0.0\nmaintenance = 100")
    )
    results = run_steps(study, None)
    q = np.array([rates(results, sex=sex).filter(pl.col("age") >= 65)["q"] for sex in "FM"])

    def total(multiple):
        return 6 * 1000 * np.cumprod((1 - q) ** multiple, axis=1).sum()

    error = (total(0.999) - total(1.001)) / 0.002 / np.sqrt(cells["deaths"].sum())
    [row] = results.intervals.filter(measure="net_reserve").to_dicts()
    assert row["std_error"] == pytest.approx(error, rel=0.01)
    assert row["misestimation_risk"] == pytest.approx(2.5758 * error, rel=0.01)
    # A cost of 100 a year is a tenth more of the annuity.
    best = results.intervals.filter(measure="best_estimate")["std_error"].item()
    assert best == pytest.approx(1.1 * error, rel=0.01)


def test_the_gate_fails_a_column_of_the_table_and_warns_of_another(tmp_path):
    heavier = pl.col("deaths") * pl.when(sex="M").then(1.3).otherwise(1)
    with pytest.raises(ml.ValidationFailedError, match="margin_sex") as caught:
        run_steps(
            write(tmp_path, block().with_columns(heavier), 'terms = ["size"]\n' + NO_DRAWS), None
        )
    outcomes = dict(caught.value.results.checks["name", "outcome"].rows())
    found = [outcomes[f"margin_{name}"] for name in (*COLUMNS, "age")]
    assert found == ["fail", "warn", "pass", "pass"]
    assert outcomes["actual_to_expected"] == "pass"


def test_an_override_changes_only_its_rates_and_not_the_tests_of_fit(runs):
    before, after = (each.life_table for each in runs)
    chosen = after.select(
        pl.col("age").is_between(70, 75) & (pl.col("sex") == "F") & (pl.col("size") == "small")
    ).to_series()
    assert after["q"].to_numpy() == pytest.approx(before["q"] * np.where(chosen, 1.5, 1))
    assert (after["source"] == "override").to_list() == chosen.to_list()
    assert runs[1].overrides["rates_set"].item() == 18
    old, new = (each.checks.filter(name="chi_square")["statistic"].item() for each in runs)
    assert new == old
    assert "warn" in runs[1].checks.filter(name="rising")["outcome"]


@pytest.mark.parametrize("format", ["csv", "xtbml"])
def test_an_export_has_the_factors_and_the_reasons(runs, tmp_path, format):
    results, path = runs[1], tmp_path / f"table.{format.replace('xtbml', 'xml')}"
    [run] = results.sql("FROM runs WHERE run_id = 2").to_dicts()
    export_table(results.folder, run, format, path, False)
    assert "s&gt; view" in path.read_text() or "s> view" in path.read_text()
    group = {"sex": "F", "risk_class": "rated", "size": "small"}
    for source in (path, results.folder):
        assert ml.read_table(source, group=group).q == pytest.approx(rates(results, **group)["q"])


def test_candidates_are_scored_on_the_last_two_years(runs):
    rows = {row["candidate"]: row for row in runs[1].candidates.to_dicts()}
    assert list(rows) == ["graduation", "class only", "by region", "smoothed"]
    assert rows["graduation"]["holdout_deviance"] == pytest.approx(0, abs=0.1)
    assert rows["graduation"]["holdout_ae"] == pytest.approx(1, abs=0.001)
    assert rows["graduation"]["parameters"] == pytest.approx(4, abs=0.05)
    # One multiple of the standard, found from the first four years.
    cells = block().with_columns(
        base=pl.col("deaths")
        / pl.col("risk_class").replace_strict(CLASSES)
        / pl.col("size").replace_strict(SIZES)
    )
    early, late = cells.filter(pl.col("year") < 2019), cells.filter(pl.col("year") >= 2019)
    actual, expected = late["deaths"], late["base"] * early["deaths"].sum() / early["base"].sum()
    deviance = 2 * (actual * (actual / expected).log() - actual + expected).sum()
    assert rows["by region"]["holdout_deviance"] == pytest.approx(deviance, rel=1e-3)
    assert rows["graduation"]["aic"] < rows["class only"]["aic"] < rows["by region"]["aic"]
    assert rows["smoothed"]["holdout_ae"] == pytest.approx(0.97**3, abs=0.005)  # it is not improved
    segment = runs[1].candidate_segments.filter(candidate="class only", factor_level="large")
    assert segment["ae"].item() == pytest.approx(0.9 / 1.05, abs=0.005)


def test_candidates_are_valued_before_overrides(runs):
    totals = dict(
        runs[1].candidate_values.filter(measure="net_reserve")["candidate", "total"].rows()
    )
    assert totals["graduation"] == pytest.approx(runs[0].valuation["net_reserve"].sum())
    assert set(totals) == {"graduation", "class only", "smoothed"}
    assert any("'by region'" in each and "region" in each[25:] for each in runs[1].warnings)


def test_each_candidates_rates_are_kept_by_its_own_columns(runs):
    rows = runs[1].candidate_rates.filter(sex="F", age=60)
    counts = dict(rows["candidate"].value_counts().rows())
    assert counts == {"graduation": 6, "class only": 3, "by region": 1, "smoothed": 1}
    assert rows.filter(candidate="class only")["size"].is_null().all()
    own = rows.filter(candidate="graduation")["q"].to_numpy()
    assert own == pytest.approx(rates(runs[0], sex="F", age=60)["q"])


def test_the_report_and_diff_know_the_factors(runs):
    text = Report(runs[1].report).text
    for words in ("All 12 tables passed", "times the standard's", "class only", "<reinsurer's>"):
        assert words in text
    assert "mis-estimation risk at 99.5%" in Report(runs[0].report).text
    found = compare(runs[1].folder, [])
    levels = [row for row in found.rates if row["measure"] == "deaths on the later exposure"]
    moved = {row["group"] for row in levels if abs(row["change_percent"]) > 1e-9}
    assert moved == {f"sex = F, risk_class = {name}, size = small" for name in CLASSES}
    change = found.values[0]
    assert change["mortality"] == pytest.approx(change["after"] - change["before"])
    assert len(runs[1].plot().data) == 2 + 12


@pytest.mark.parametrize(
    ("rest", "message"),
    [
        ('terms = ["sizes"]', "Did you mean 'size'"),
        ('terms = ["policy_year"]', "study.policy_years = true"),
        ('basis = "other"', "no \\[\\[expected\\]\\] basis"),
        ('[[override]]\ngroup = {size = "small"}\nq = 0.1\nreason = "x"', "are: sex"),
        ('[[override]]\ngroup = {sex = "X"}\nq = 0.1\nreason = "x"', "no table is"),
        ('[[override]]\nages = [0, 5]\nq = 0.1\nreason = "x"', "sets no rate"),
        ("[[override]]\nq = 0.1", "reason: missing"),
        ('[[candidate]]\nname = "a"\nmethod = "model"\nterms = ["x"]', "The candidate 'a'"),
        ("[validation]\nholdout_years = 6", "6 calendar years"),
    ],
)
def test_mistakes(tmp_path, rest, message):
    with pytest.raises(InputError, match=message):
        run_steps(write(tmp_path, block(), f"{rest}\n{NO_DRAWS}"), None)
