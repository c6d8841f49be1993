"""The test for drift, on counts."""

import math
import runpy

import numpy as np
import polars as pl
import pytest
from scipy import stats
from steps import exposed
from support import ROOT

from mortalitylab.ingest.sources.lookup import Sources
from mortalitylab.study.analysis.drift import judge
from mortalitylab.study.config.standards import read_standards
from mortalitylab.study.config.study import Study
from mortalitylab.study.steps.analyse import analyse

first_alerts = runpy.run_path(str(ROOT / "benchmarks/monitoring.py"))["first_alerts"]


def drifted(events, expected, tolerance):
    cells = pl.DataFrame({"events": [events], "expected_events": [float(expected)]})
    return judge(cells, [], tolerance, 1)["drifted"].item()


def test_an_alert_needs_more_than_chance():
    tail = 0.04 / 60 / 2
    most, least = stats.poisson.isf(tail, 400), stats.poisson.ppf(tail, 400)
    found = [drifted(events, 400, 0.05) for events in (least - 1, least, most, most + 1)]
    assert found == [True, False, False, True]


def test_an_alert_needs_more_than_the_tolerance():
    found = [drifted(events, 1e6, 0.05) for events in (940_000, 960_000, 1_040_000, 1_060_000)]
    assert found == [True, False, False, True]


@pytest.mark.parametrize(("weight", "months"), [("count", 60), ("count", 12), ("amount", 12)])
def test_false_alarms_are_rare_over_five_years(weight, months):
    assert np.isfinite(first_alerts(300, 20, 1, 0, months, weight)).mean() <= 0.05


def test_a_drift_of_fifteen_percent_is_caught():
    assert np.median(first_alerts(100, 100, 1.15, 0.05, 60)) <= 7


def test_groups_that_drift_apart_are_caught_though_their_total_has_not_moved(tmp_path):
    rows = pl.DataFrame({"version": ["a", "b"], "age": 60, "deaths": [1300, 700], "exposure": 1e5})
    (tmp_path / "q.csv").write_text(f"age,q\n60,{-math.expm1(-0.01)}\n61,1")
    expected = [{"name": "set", "table": "q.csv", "tolerance": 0.1}]
    study, data = exposed(tmp_path, rows, study={"by": "version"}, expected=expected)
    standards = read_standards(study.study, None, study.expected, Sources(tmp_path))
    found = analyse(study.analysis, None, standards, data)
    [tests] = found.tables["monitoring"]
    assert tests["label_0", "drifted"].rows() == [(None, False), ("a", True), ("b", True)]
    assert tests["ae"].to_list() == pytest.approx([1, 1.3, 0.7])
    assert [each.group for each in found.diagnostics] == ["version = a", "version = b"]


def test_a_monitored_basis_does_not_displace_the_graduations_standard():
    bases = [{"name": "a", "table": "ilt", "tolerance": 0.05}, {"name": "b", "table": "sult"}]
    study = Study(
        name="s", data={"path": "x"}, expected=bases, graduation={"method": "credibility"}
    )
    standards = read_standards(study.study, study.graduation, study.expected, Sources())
    assert standards.for_graduation["standard"].origins[0].name == "sult"
