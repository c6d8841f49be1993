"""Grouped data from `init` to a table, against published figures and a known truth."""

import numpy as np
import polars as pl
import pytest
from steps import exposed
from support import command, reference, run

import mortalitylab as ml
from mortalitylab.estimation.ungrouping import composite_link
from mortalitylab.ingest.partitions.parts import Partitions
from mortalitylab.ingest.sources.lookup import Sources
from mortalitylab.study.config.study import read_study
from mortalitylab.study.steps.estimate import estimate
from mortalitylab.study.steps.exposure import exposure
from mortalitylab.study.steps.ingest import ingest
from mortalitylab.warehouse.connections import workspace


def drafted(folder, data, *edits):
    """The study that `init` writes for a file, and its cells."""
    command("init", data, "-o", path := folder / "study.toml")
    for old, new in edits:
        path.write_text(path.read_text().replace(old, new))
    study = read_study(path)
    with workspace() as connection:
        records = ingest(study.data, study.study, Sources(folder), Partitions(connection))
        return study, exposure(records, with_stays=False)


def test_the_post_level_lapse_rates_of_the_soa(tmp_path):
    file = reference("data/soa_post_level_lapse_2014.parquet")
    study, data = drafted(tmp_path, file, ("by = ", "# by = "), ("# weight", "weight"))
    [crude] = estimate(study.graduation, data).tables["crude_rates"]
    assert crude["policy_year"].to_list() == list(range(6, 14))
    assert crude.filter(policy_year=10)["q"].item() == pytest.approx(0.67388, abs=5e-6)
    tenth = data.cells.filter(policy_year=10)["events", "initial_exposure"].sum().row(0)
    assert (tenth[0], round(tenth[0] / tenth[1], 5)) == (533_416, 0.60290)
    assert data.facts.counts.rejected == 0


def test_a_cdc_wonder_export_in_bands(tmp_path):
    _, data = drafted(tmp_path, reference("data/published/wonder_bands.txt"))
    # The export's own total, less its rows for 85+ and for ages not stated.
    assert data.cells["events"].sum() == pytest.approx(44_915_066 - 13_334_134 - 4_234)
    assert data.cells["age"].to_list() == list(range(85))
    assert data.cells["events", "central_exposure"].row(0) == pytest.approx((473_582, 71_608_191))


def test_init_refuses_a_file_of_rates(tmp_path):
    (file := tmp_path / "Mx_1x1.txt").write_text(
        "Erewhon, Death rates (period 1x1)\n\nYear Age Female Male Total\n2019 0 0.1 0.1 0.1\n"
    )
    result = command("init", file, "-o", tmp_path / "study.toml")
    assert (result.exit_code, "period deaths or exposures" in result.stderr) == (2, True)


def test_the_composite_link_model_recovers_single_ages(tmp_path):
    rows = pl.read_csv(reference("data/ew_male.csv")).filter(pl.col("age").is_between(50, 99))
    deaths, years = rows.filter(year=2011).sort("age")["deaths", "exposure"].to_numpy().T
    bands = np.kron(np.eye(10), np.ones(5))
    found = years * composite_link(bands @ deaths, bands * years)
    found *= (bands @ deaths / (bands @ found)) @ bands
    assert np.abs(found / deaths - 1).mean() == pytest.approx(0.019, abs=0.0005)
    # The manual's figures, for exposure that is in bands too.
    ages = [f"{first}-{first + 4}" for first in range(50, 100, 5)]
    frame = pl.DataFrame({"age": ages, "deaths": bands @ deaths, "exposure": bands @ years})
    events, central = exposed(tmp_path, frame)[1].cells["events", "central_exposure"].to_numpy().T
    errors = np.abs([events / central / (deaths / years) - 1, events / deaths - 1]).mean(axis=1)
    assert errors == pytest.approx([0.022, 0.053], abs=0.0005)


def test_select_data_in_bands_gives_back_its_multiples(tmp_path):
    table = ml.read_table("soa:3265")
    rows = pl.DataFrame(
        {
            "risk": risk,
            "year": year,
            "issue_age": f"{age // 5 * 5}-{age // 5 * 5 + 4}",
            "policy_year": str(t) if t <= 5 else "6-10",
            "deaths": (lives := 1e4 * 0.94**t * 0.97**age) * multiple * table.q[age - 18, t - 1],
            "exposure": lives,
        }
        for risk, multiple in (("low", 0.8), ("high", 1.2))
        for year in (2020, 2021)
        for age in range(40, 70)
        for t in range(1, 11)
    )
    rows.group_by("risk", "year", "issue_age", "policy_year").sum().write_csv(tmp_path / "a.csv")
    results = run(
        tmp_path,
        data={"path": "a.csv", "exposure": "initial"},
        study={"factors": ["risk"], "age_basis": "nearest"},
        expected=[{"name": "vbt", "table": "soa:3265"}],
        graduation={"method": "model", "terms": ["risk"]},
    )
    ratios = results.actual_to_expected.filter(factor_name="risk").sort("factor_level")
    assert ratios["ae"].to_list() == pytest.approx([1.2, 0.8], rel=0.005)
    assert "composite link model" in results.report.read_text("utf-8")
    assert not results.warnings


def test_lapses_by_policy_year_alone(tmp_path):
    rows = pl.DataFrame({"policy_year": ["1", "2-3", "4+"], "events": [60, 30, 5], "exposure": 100})
    rows.write_csv(tmp_path / "a.csv")
    data, scope = {"path": "a.csv", "exposure": "initial"}, {"decrement": "lapse"}
    results = run(tmp_path, data=data, study=scope)
    assert results.crude_rates["q"].to_list() == pytest.approx([0.6, 0.3, 0.3, 0.05])
    with pytest.raises(ml.InputError, match="has rates by age, and the data has no ages"):
        run(tmp_path, data=data, study=scope, expected=[{"name": "a", "table": "sult"}])


def test_bands_that_change_over_the_years_keep_a_smooth_curve(tmp_path):
    def rows(year, width, level):
        for first in range(50, 90, width):
            deaths = sum(level * 20 * 1.1 ** (age + 0.5) for age in range(first, first + width))
            yield year, f"{first}-{first + width - 1}", deaths, 1e6 * width

    frame = pl.DataFrame(
        [*rows(2000, 10, 1.0), *rows(2020, 4, 0.7)],
        ["year", "age", "deaths", "exposure"],
        orient="row",
    )
    cells = exposed(tmp_path, frame)[1].cells.filter(year=2000)
    truth = 20 * 1.1 ** (cells["age"].to_numpy() + 0.5)
    assert cells["events"].to_numpy() == pytest.approx(truth, rel=0.03)
