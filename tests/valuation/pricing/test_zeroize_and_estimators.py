"""Zeroizing a given profit vector, and the bias and mean square error of an estimator."""

import numpy as np
import pytest
from pytest import approx  # noqa: PT013
from scipy import stats

import mortalitylab as ml
from mortalitylab import pricing


def test_zeroizing_as_worked_by_hand():
    """Survival is 0.99 a year. Year 1's profit cannot fund all that follows, so time 0 must."""
    in_force = 0.99 ** np.arange(5)
    test = pricing.zeroize([-60, 10, -20.5, -17, 50, -21], in_force, 0.05, premiums=100)
    second = 17 / 1.05
    first = (20.5 + 0.99 * second) / 1.05
    start = (0.99 * first - 10) / 1.05
    assert test.reserves == approx([start, first, second, 0, 20])
    assert test.vector == approx([-60 - start, 0, 0, 0, 50 - 0.99 * 20, 0])
    before = pricing.Profits.from_vector([-60, 10, -20.5, -17, 50, -21], in_force, premiums=100)
    assert test.margin(0.05) == approx(before.margin(0.05))  # reserves only defer profit


def test_zeroizing_by_month_on_a_curve():
    test = pricing.zeroize(
        [0, 9, -5], [1, 1], ml.Curve.from_forward([0.1, 0.2], [1 / 12, 1]), frequency=12
    )
    assert test.reserves == approx([0, 5 / 1.2 ** (1 / 12)])


def test_yearly_survival_is_not_taken_for_the_chance_of_being_in_force():
    with pytest.raises(ml.InputError, match="begins at 1"):
        pricing.zeroize([0, 9, -5], [0.99, 0.98], 0.05)


@pytest.mark.parametrize(
    ("estimator", "population", "truth", "bias", "error"),
    [
        # n / sum is inverse gamma: its bias is mu/(n-1), and its error mu^2 (n+2)/((n-1)(n-2)).
        (lambda t: 1 / t.mean(), ml.ConstantForce(0.5).life(0), 0.5, 0.5 / 9, 0.25 * 12 / 72),
        (np.max, stats.uniform(0, 1), 1, -1 / 11, 2 / (11 * 12)),
        (np.mean, [1, 2, 6], 3, 0, 14 / 3 / 10),
    ],
)
def test_bias_and_mean_square_error(estimator, population, truth, bias, error):
    estimates = pricing.simulate_estimator(estimator, population, 10, 3000, seed=1)
    for found, expected in (
        (estimates.bias(truth), bias),
        (estimates.mean_square_error(truth), error),
    ):
        assert found.value == approx(expected, abs=3 * found.std_error)
    assert estimates.bias(truth).std_error == approx(((error - bias**2) / 3000) ** 0.5, rel=0.1)
