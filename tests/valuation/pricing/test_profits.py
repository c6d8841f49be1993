import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mortalitylab as ml
from mortalitylab import pricing


@given(st.sets(st.integers(-9, 30), min_size=1, max_size=4), st.sampled_from([1, 12]))
def test_every_irr_is_found(tenths, frequency):
    rates = np.array(sorted(tenths)) / 10
    signature = np.poly(1 + rates)  # whose value is 0 at just these rates a period
    found = pricing.Profits(signature, frequency=frequency).irrs()
    assert (1 + np.array(found)) ** (1 / frequency) == pytest.approx(1 + rates, abs=1e-6)


def test_irr_says_when_there_is_none_or_several():
    with pytest.raises(ml.ConvergenceError, match="no IRR"):
        pricing.Profits([-100, 250, -200]).irr()
    with pytest.raises(ml.ConvergenceError, match=r"10\.0000%, 20\.0000%"):
        pricing.Profits([-100, 230, -132]).irr()
    assert pricing.Profits([-100, 220, -121]).irr() == pytest.approx(0.1)  # touches 0
    assert pricing.Profits([0, -100, 110, -1e-13]).irr() == pytest.approx(0.1)


def test_irr_of_a_long_signature_with_many_changes_of_sign():
    signature = np.tile([5.0] + [-0.1] * 11, 60)
    cost = signature @ 1.07 ** (-np.arange(1, 721) / 12)
    rates = pricing.Profits([-cost, *signature], frequency=12).irrs()
    assert rates[-1] == pytest.approx(0.07)


@pytest.mark.parametrize(
    ("signature", "years"), [([-100, 60, 60], 2), ([0, -100, 110], 2), ([0, 5], 0), ([-9, 9], None)]
)
def test_payback(signature, years):
    assert pricing.Profits(signature).payback(0.1) == years


def test_solve_finds_a_root_or_says_why_not():
    assert pricing.solve(lambda x: x**2, 2, 0, 5) == pytest.approx(2**0.5)
    with pytest.raises(ml.ConvergenceError, match="widen"):
        pricing.solve(lambda x: x**2, 2, 0, 1)
    with pytest.raises(ml.ConvergenceError, match="jumps"):
        pricing.solve(round, 0.5, 0, 1)


def test_lengths_must_agree():
    with pytest.raises(ml.InputError, match="in_force"):
        pricing.Profits.from_vector([1, 2, 3], [1, 1, 1])
    with pytest.raises(ml.InputError, match="no premiums"):
        pricing.Profits([-1, 2]).margin(0.1)
