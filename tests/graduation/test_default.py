"""The default graduation follows the bend in mortality, and leaves age 0 alone."""

import numpy as np
import polars as pl
import pytest

import mortalitylab as ml
from mortalitylab.experience import graduate
from mortalitylab.graduation.gate import Check

FORCE = np.array([0.006, 0.0004, 0.00025, *(0.0001 + 2e-5 * 1.1 ** np.arange(3, 101))])
NATION = pl.DataFrame({"age": range(101), "deaths": np.round(FORCE * 5000), "exposure": 5000})


def test_the_youngest_rates_of_a_small_study_are_not_too_low():
    age = np.arange(30, 90)
    force = 0.0008 + 2.6e-5 * 1.1 ** (age + 0.5)
    cells = pl.DataFrame({"age": age, "deaths": 1000 * force, "exposure": 1000})

    def error(**options):
        return graduate(cells, **options).rates["q"][10] / -np.expm1(-force[10]) - 1

    assert abs(error()) < 0.03 < -error(order=2)
    assert error(smoothing=500) == error(smoothing=500, order=2)


def test_age_0_keeps_its_own_rate():
    rates = graduate(NATION).rates
    assert rates["q"][0] == pytest.approx(-np.expm1(-0.006))
    assert rates["q"][1] < 0.0005
    years = pl.concat(NATION.head(60).with_columns(year=year) for year in (2020, 2021, 2022))
    assert graduate(years, by_year=True).rates["q"][0] == pytest.approx(rates["q"][0], rel=1e-3)


def test_an_order_that_is_written_smooths_every_age_and_says_so():
    with pytest.warns(ml.MortalityLabWarning, match="age 0"):
        assert graduate(NATION, order=2).rates["q"][0] == pytest.approx(0.0023005, rel=1e-4)


def test_one_miss_among_many_tests_needs_no_action():
    assert not Check("signs", 1, 0.02, "warn", "").needs_action(12)
    assert Check("signs", 1, 1e-5, "warn", "").needs_action(12)
