import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mortalitylab as ml
from mortalitylab.graduation.curve import ForceCurve


def line(last_age, level, slope):
    return ForceCurve(
        last_age - 1, np.array([level - slope, level]), np.full(2, 0.1), ("fitted",) * 2
    )


@given(st.integers(20, 119), st.floats(-9, 0.5), st.floats(-0.2, 0.3))
def test_a_closed_table_rises_to_1_at_120(last_age, level, slope):
    rates = line(last_age, level, slope).closed().to_frame()
    assert rates.select("age", "q", "q_low").row(-1) == (120, 1, 1)
    assert (np.diff(rates["q"][1:]) >= 0).all()
    assert (rates["q_low"] <= rates["q"]).all()
    assert (rates["q"] <= rates["q_high"]).all()


@pytest.mark.parametrize(("last_age", "level"), [(60, -5), (85, -2.3), (100, -0.9)])
@pytest.mark.parametrize("slope", [0.05, 0.11])
def test_there_is_no_jump_at_the_join(last_age, level, slope):
    log_mu = line(last_age, level, slope).closed().log_mu
    assert log_mu[2] - log_mu[1] == pytest.approx(slope, rel=0.05)


def test_younger_ages_are_scaled_to_join():
    standard = ml.LifeTable(1 - np.exp([-0.01, -0.02, -0.04, -0.9]), start_age=58)
    curve = line(61, np.log(0.03), np.log(1.5)).above(standard)
    assert curve.first_age == 58
    assert np.exp(curve.log_mu) == pytest.approx([0.005, 0.01, 0.02, 0.03])
    assert curve.source == ("standard", "standard", "fitted", "fitted")
    with pytest.raises(ml.InputError, match="at age 69"):
        line(70, -3, 0.1).above(standard)
