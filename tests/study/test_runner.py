"""Whole studies, from a file to the warehouse."""

import json

import numpy as np
import polars as pl
import pytest
from support import gompertz_cells, reference, reference_spells, run, write_study

import mortalitylab as ml
from mortalitylab.study.scaffold.simulate import TRUE_LAPSE, TRUE_MORTALITY

CENSUS = {"data": {"path": "census.parquet"}}
END = {"end": "2024-12-31"}


@pytest.fixture(scope="module")
def census():
    return ml.simulate_census(200_000, seed=7)


def true_q(sex, age):
    a, b, c = TRUE_MORTALITY[sex].values()
    return 1 - np.exp(-a - b * c**age * (c - 1) / np.log(c))


def test_simulated_lives_give_back_their_true_rates(tmp_path, census):
    census.write_parquet(tmp_path / "census.parquet")
    results = run(tmp_path, **CENSUS, study={**END, "by": "sex", "start": "2015-01-01"})
    for sex, law in TRUE_MORTALITY.items():
        fit = results.fits.filter(sex=sex, model="makeham")
        assert (abs(fit["estimate"] - pl.Series(law.values())) < 3 * fit["std_error"]).all()

        cells = results.exposure.filter(sex=sex)
        force = -np.log1p(-true_q(sex, cells["age"].to_numpy()))
        expected = cells["central_exposure"].to_numpy() @ force
        assert abs(cells["events"].sum() - expected) < 3 * np.sqrt(expected)

        for table in (results.crude_rates, results.life_table):
            rates = table.filter(pl.col("age").is_between(40, 85), sex=sex)
            truth = pl.Series(true_q(sex, rates["age"].to_numpy()))
            assert truth.is_between(rates["q_low"], rates["q_high"]).mean() > 0.85

        at_80 = results.survival.filter(sex=sex, age=80).row(0, named=True)
        truth = np.prod(1 - true_q(sex, np.arange(30, 80)))
        assert abs(at_80["km"] - truth) < 3 * at_80["km_se"]
    middle = results.life_table["base_year"].unique().item()
    assert 2020 < middle < 2021.5  # the book grows, so later than the middle of 2015 to 2024


def test_a_lapse_study_gives_rates_by_policy_year_and_stops(tmp_path, census):
    census.write_parquet(tmp_path / "census.parquet")
    results = run(tmp_path, **CENSUS, study={**END, "decrement": "lapse"})
    rates = results.crude_rates.head(10)
    assert rates["policy_year"].to_list() == list(range(1, 11))
    assert (abs(rates["mu"] / TRUE_LAPSE - 1) < 3.5 / rates["events"].sqrt()).all()
    assert results.life_table.is_empty()
    assert not (results.folder / "table.csv").exists()


def test_scaling_every_amount_changes_no_rate_or_interval(tmp_path, census):
    runs = []
    for scale, weight in [(1, "amount"), (1000, "amount"), (1, "count")]:
        scaled = census.head(20_000).with_columns(pl.col("amount") * scale)
        scaled.write_parquet(tmp_path / "census.parquet")
        results = run(tmp_path, f"{weight} {scale}", **CENSUS, study={**END, "weight": weight})
        tables = (results.crude_rates, results.life_table.filter(source="fitted"))
        runs.append([table["q", "q_low", "q_high"].to_numpy() for table in tables])
    for plain, scaled, by_count in zip(*runs, strict=True):
        assert scaled == pytest.approx(plain, rel=1e-5)
        # Unequal amounts tell less than as many equal ones.
        assert np.median(plain[:, 1] / plain[:, 2]) < np.median(by_count[:, 1] / by_count[:, 2])


def test_the_warehouse_matches_r_on_flchain(tmp_path):
    reference_spells("flchain").write_csv(tmp_path / "lives.csv")
    results = run(
        tmp_path,
        data={"path": "lives.csv"},
        study={"by": "sex"},
        graduation={"ages": [50, 104], "order": 2},
    )

    def expected(name, **keys):
        return pl.read_csv(reference(f"expected/{name}.csv"), infer_schema_length=None).filter(
            **keys
        )

    curves = expected("km_na", dataset="flchain", sex="F")
    ours = results.sql("FROM survival WHERE sex = 'F' AND age % 5 = 0 ORDER BY age")
    assert ours["at_risk", "km", "na"].to_numpy() == pytest.approx(
        curves["n_risk", "km", "na_cumhaz"].to_numpy()
    )
    fits = expected("gompertz_makeham", dataset="flchain", sex="M")
    assert results.fits.filter(sex="M", parameter="c")["log_likelihood"].to_list() == pytest.approx(
        fits["loglik"].to_list(), abs=1e-6
    )
    q = results.life_table.filter(sex="F", source="fitted")["q"].to_numpy()
    smooth = expected("wh_1d_fitted", case="flchain_F_q2")["log_mu"].to_numpy()
    assert np.log(-np.log1p(-q)) == pytest.approx(smooth, abs=1e-4)


@pytest.mark.parametrize("method", ["whittaker", "gompertz", "makeham"])
def test_each_method_gives_a_whole_table(tmp_path, method):
    gompertz_cells(exposure=1e7).write_csv(tmp_path / "cells.csv")
    graduation = {"method": method, "ages": [55, 95], "below": "sult"}
    results = run(tmp_path, data={"path": "cells.csv"}, graduation=graduation)
    table = results.life_table
    spans = table.group_by("source", maintain_order=True).agg(pl.max("age")).rows()
    assert spans == [("standard", 54), ("fitted", 90), ("extrapolated", 95), ("closing", 120)]
    assert "fitted at ages 55 to 90;" in results.summary
    assert table.filter(age=70)["q"].item() == pytest.approx(
        1 - np.exp(-3e-5 * 1.1**70.5), rel=1e-3
    )
    survivors = np.cumprod([1, *(1 - table["q"])])
    assert table["l"].to_numpy() == pytest.approx(1e5 * survivors[:-1])
    assert table["e"][0] == pytest.approx(survivors[1:].sum() + 0.5)
    assert results.fits.select("model", "parameter").is_unique().all()
    assert list(ml.read_table(results.folder).q) == table["q"].to_list()


def test_a_table_that_fails_is_kept_in_history_and_never_published(tmp_path):
    (tmp_path / "policies.csv").write_text(
        "id,benefit_type,amount,issue_age,years_in_force\n1,whole_life,1000,60,5\n"
    )
    study = {
        "data": {"path": "cells.csv"},
        "valuation": {"policies": "policies.csv", "interest": 0.05},
    }
    gompertz_cells().write_csv(tmp_path / "cells.csv")
    good = run(tmp_path, **study)
    published = (good.folder / "table.csv").read_bytes()

    gompertz_cells(exposure=10).write_csv(tmp_path / "cells.csv")
    with pytest.raises(ml.ValidationFailedError, match="min_events") as failure:
        run(tmp_path, **study)

    assert failure.value.results.valuation.is_empty()
    assert good.sql("SELECT run_id, status FROM runs").rows() == [(1, "published"), (2, "failed")]
    assert set(good.sql("FROM history.checks WHERE outcome = 'fail'")["run_id"]) == {2}
    for name in ("life_table", "exposure", "checks", "valuation"):
        assert good.sql(f"FROM {name}").equals(getattr(good, name))
    assert good.sql("SELECT min(exposure) FROM records").item() == 10_000
    assert (good.folder / "table.csv").read_bytes() == published


def test_a_first_run_with_no_deaths_fails_and_shows_nothing_as_latest(tmp_path):
    gompertz_cells(scale=0).write_csv(tmp_path / "cells.csv")
    with pytest.raises(ml.ValidationFailedError, match="converged") as failure:
        run(tmp_path, data={"path": "cells.csv"})
    results = failure.value.results
    for name in ("records", "exposure", "life_table", "valuation"):
        assert results.sql(f"FROM {name}").is_empty()
    assert not (results.folder / "table.csv").exists()


def test_too_many_rejects_change_nothing(tmp_path):
    (tmp_path / "lives.csv").write_text("entry_age,exit_age,status\n60,70,1\n60,50,0\n")
    with pytest.raises(ml.InputError, match="line 3"):
        run(tmp_path, data={"path": "lives.csv"})
    assert sorted(path.name for path in tmp_path.iterdir()) == ["lives.csv", "study.toml"]


def test_users_text_stays_text(tmp_path):
    column, values = '^a"; DROP TABLE x; -- {by} $end$', ["=1+1", 'it\'s, "so"']
    cells = pl.concat([gompertz_cells(group=value) for value in values]).rename({"group": column})
    cells.write_csv(tmp_path / "cells.csv")
    (tmp_path / "policies.csv").write_text(
        "id,benefit_type,amount,issue_age,years_in_force,g\n=A1,whole_life,1000,60,5,=1+1\n"
    )
    valuation = {"policies": "policies.csv", "interest": 0.05, "columns": {column: "g"}}
    study = write_study(
        tmp_path,
        "../it's <b>",
        data={"path": "cells.csv"},
        study={"by": column},
        valuation=valuation,
    )
    results = ml.run_study(study)
    assert results.folder.parent == tmp_path / "results"
    assert sorted(set(results.life_table[column].to_list())) == values
    assert results.valuation.row(0)[:2] == ("=A1", "=1+1")
    assert json.loads(results.sql("SELECT study FROM runs").item())["name"] == "../it's <b>"
    assert "\n'=1+1," in (results.folder / "table.csv").read_text()
    assert ml.read_table(results.folder, group={column: "=1+1"}).age_basis == "exact"


def test_a_study_that_ends_after_its_data_is_held_back(tmp_path, census):
    census.head(5000).write_parquet(tmp_path / "census.parquet")
    with pytest.raises(ml.ValidationFailedError, match="no deaths in 2025, 2026"):
        run(tmp_path, **CENSUS, study={"end": "2026-12-31"}, graduation={"method": "none"})


def test_a_frame_that_stands_in_for_nothing_is_refused(tmp_path):
    gompertz_cells().write_csv(tmp_path / "cells.csv")
    with pytest.raises(ml.InputError, match=r"Did you mean 'cells\.csv'"):
        ml.run_study(
            write_study(tmp_path, data={"path": "cells.csv"}), frames={"cels.csv": gompertz_cells()}
        )
