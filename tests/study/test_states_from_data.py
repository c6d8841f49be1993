"""Rates that a study estimates, used in models of states."""

import runpy
import shutil

import numpy as np
import polars as pl
import pytest
from pytest import approx  # noqa: PT013
from support import ROOT, reference, run

import mortalitylab as ml
from mortalitylab import states
from mortalitylab.experience import Intensities


@pytest.fixture
def mgus():
    stays = pl.read_csv(reference("data/mgus2_transitions.csv"), infer_schema_length=None)
    return stays.with_columns(pl.col("start", "stop") / 12, pl.col("to").replace("censor", None))


def test_constant_intensities_price_a_policy(mgus):
    x = states.MultiState.from_estimates(Intensities.from_stays(mgus)).life(70, "mgus")
    policy = states.critical_illness(x, "pcm", "death", on_diagnosis=1, on_death=2)
    years = dict(mgus.group_by("from").agg((pl.col("stop") - pl.col("start")).sum()).rows())
    progress, die, die_ill = 115 / years["mgus"], 860 / years["mgus"], 103 / years["pcm"]
    expected = 2 * die + progress * (1 + 2 * die_ill / (die_ill + 0.04))
    assert policy.premium(ml.Rate(force=0.04)) == approx(expected)


def test_intensities_by_time_follow_rs_aalen_johansen_estimate(mgus):
    estimates = Intensities.from_stays(mgus.filter(sex="F"), bands=[1, 2, 3, 5, 7, 10, 15])
    with pytest.raises(ml.InputError, match="clock"):
        states.MultiState.from_estimates(estimates)
    x = states.MultiState.from_estimates(estimates, clock="time").life(70, "mgus")
    expected = pl.read_csv(reference("expected/aalen_johansen_mgus2.csv"))
    rows = expected.filter(pl.col("months") <= 120, model="illness_death", sex="F")
    assert rows.height == 9
    # Bands smooth the same data, so the two agree within its sampling error.
    for months, state, probability, error in rows["months", "state", "prob", "se"].rows():
        assert x.probability(state, months / 12) == approx(probability, abs=error)


def test_a_studys_crude_rates_are_a_table_of_decrements(tmp_path, mgus):
    first = mgus.filter(pl.col("from") == "mgus").select(
        entry_age=pl.col("age_at_dx") + pl.col("start"),
        exit_age=pl.col("age_at_dx") + pl.col("stop"),
        status=pl.col("to").fill_null("active"),
    )
    first.write_csv(tmp_path / "stays.csv")
    data = {"path": "stays.csv", "status": {name: [name] for name in ("active", "death", "pcm")}}
    rates = {
        cause: run(
            tmp_path, cause, data=data, study={"decrement": cause}, graduation={"method": "none"}
        ).crude_rates
        for cause in ("death", "pcm")
    }
    entry, exit, status = (column.to_numpy() for column in first)
    staying, progressed = 1, 0
    for age in range(70, 80):
        years = (exit.clip(age, age + 1) - entry.clip(age, age + 1)).sum()
        ended = status[(exit > age) & (exit <= age + 1)]
        leaving = 1 - np.exp(-(ended != "active").sum() / years)
        progressed += staying * leaving * (ended == "pcm").sum() / (ended != "active").sum()
        staying *= 1 - leaving
    assert states.Decrements(rates).life(70).probability("pcm", 10) == approx(progressed)


@pytest.mark.filterwarnings("ignore::mortalitylab.MortalityLabWarning")
def test_the_example_prices_near_its_true_rates(tmp_path):
    folder = shutil.copytree(
        ROOT / "data/disability", tmp_path / "copy", ignore=shutil.ignore_patterns("results")
    )
    simulation = runpy.run_path(folder / "simulate.py")
    assert simulation["stays"](2500, seed=1).equals(pl.read_csv(folder / "stays.csv"))
    forces = simulation["TRUE_FORCES"]
    true = states.MultiState({(a, b): forces[a][b] for a in forces for b in forces[a]})
    policy = states.disability_income(
        true.life(42), {"sick": 24_000}, 15, waiting=0.25, benefit_period=2, frequency=12
    )
    # Over a thousand claims in these ages give the estimate a standard error of about 3%.
    assert runpy.run_path(folder / "price.py")["premium"] == approx(policy.premium(0.04), rel=0.1)
