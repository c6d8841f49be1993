import itertools
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from scipy import stats
from support import gompertz_cells

from mortalitylab import experience
from mortalitylab.graduation import gate, statistics
from mortalitylab.graduation.gate import run_checks
from mortalitylab.graduation.graduate import fitted_ages, graduate_cells
from mortalitylab.graduation.options import GraduationOptions, ValidationOptions

CELLS = gompertz_cells().with_columns(events="deaths")
Q, AGE = pl.col("q"), pl.col("age")


def outcomes(change=Q, cells=CELLS, **options):
    good = graduate_cells(cells, None, GraduationOptions(method="gompertz"))
    table = replace(good, rates=good.rates.with_columns(q=change))
    checks = run_checks(table, cells, (50, 90), ValidationOptions(**options))
    return {check.name: check.outcome for check in checks if check.outcome != "pass"}


@pytest.mark.parametrize(
    ("change", "failed"),
    [
        (Q, []),
        (pl.when(AGE == 100).then(None).otherwise(Q), ["rates"]),
        (pl.when(AGE == 100).then(float("nan")).otherwise(Q), ["rates"]),
        (pl.when(AGE == 100).then(1.2).otherwise(Q), ["rates"]),
        (Q.clip(0, 0.9), ["closed"]),
        (1 - (1 - Q) ** 1.049, []),
        (1 - (1 - Q) ** 1.051, ["actual_to_expected"]),
        (1 - (1 - Q) ** 0.949, ["actual_to_expected"]),
    ],
)
def test_the_rules_that_fail_a_table(change, failed):
    assert [name for name, outcome in outcomes(change).items() if outcome == "fail"] == failed


def test_a_statistical_test_warns_unless_told_to_fail():
    wavy = CELLS.with_columns(pl.col("deaths") * (1 + (AGE / 3).sin() / 4))
    noticed = ["chi_square", "standardised_deviations", "runs", "serial_correlation"]
    warned = dict.fromkeys([*noticed, "cumulative_deviations"], "warn")
    assert outcomes(cells=wavy) == warned
    assert outcomes(cells=wavy, fail_on=["runs"]) == warned | {"runs": "fail"}


@pytest.mark.parametrize(("bump", "rising"), [(1.02, None), (1.2, "warn")])
def test_a_bump_is_rough_and_a_large_one_falls(bump, rising):
    found = outcomes(pl.when(AGE == 55).then(Q * bump).otherwise(Q))
    assert (found["smoothness"], found.get("rising")) == ("warn", rising)


def test_ages_are_pooled_to_five_expected_deaths():
    deviations = statistics.standardised_deviations(
        np.array([3.0, 9, 20, 0]), np.array([4.0, 5, 15, 1])
    )
    assert deviations == pytest.approx([3 / 3, 4 / 4])


def test_p_values():
    deviations = np.array([1.0, 2, 1, -1, -2, -1, -1, 0.5, -1, -1])
    assert statistics.chi_square(deviations, 2) == pytest.approx((15.25, stats.chi2.sf(15.25, 8)))
    assert statistics.signs(deviations) == pytest.approx((4, stats.binomtest(4, 10).pvalue))
    assert statistics.large_deviations(2.1 * deviations[5:]) == pytest.approx(
        (4, stats.binom.sf(3, 5, 2 * stats.norm.sf(2)))
    )
    assert statistics.serial_correlation(np.array([1.0, 1, -1, -1])) == pytest.approx(
        (1 / 3, stats.norm.sf(2 / 3))
    )
    assert statistics.cumulative_deviations(np.array([9.0, 13, 9, 5]), np.full(4, 8.0)) == (
        pytest.approx((1.5, 1 - (1 - 2 * stats.norm.sf(1.5)) ** 2))
    )
    orders = list(itertools.combinations(range(10), 4))
    few_runs = [order for order in orders if sum(at - 1 not in order for at in order) <= 2]
    assert statistics.runs(deviations) == pytest.approx((2, len(few_runs) / len(orders)))


def test_stray_ages_are_left_out_of_the_chosen_range():
    stray = pl.DataFrame({"age": [5, 112], "deaths": [0.0, 1.0], "exposure": [50, 1]})
    cells = pl.concat([gompertz_cells(), stray], how="vertical_relaxed").sort("age")
    assert fitted_ages(cells, GraduationOptions()) == (50, 90)


def test_a_test_that_cannot_be_made_asks_for_no_action():
    findings = gate.tests_of_fit(np.array([6.0, 8.0]), np.array([7.0, 7.0]), 2)
    untested = [each for each in gate.judged(findings, ValidationOptions()) if each.p_value is None]
    assert untested
    assert not any(each.needs_action(6) for each in untested)


def test_a_table_that_no_population_could_have_is_not_passed_in_silence():
    ages = pl.int_range(40, 100, eager=True)
    flat = pl.DataFrame({"age": ages, "deaths": 300 + ages, "exposure": 100_000})
    found = experience.check_table(experience.graduate(flat)).filter(name="life_expectancy")
    assert found["outcome"].item() == "warn"
    assert found["statistic"].item() > 35
    usual = experience.check_table(experience.graduate(gompertz_cells()))
    assert "life_expectancy" not in usual["name"]
