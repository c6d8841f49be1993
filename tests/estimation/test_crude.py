import numpy as np
import pytest

import mortalitylab as ml


def test_intervals_are_garwoods():
    # Published 95% limits for Poisson counts of 0, 1 and 10.
    rates = ml.crude_rates([0, 1, 10], [100] * 3)
    assert -100 * np.log1p(-rates["q_low"].to_numpy()) == pytest.approx(
        [0, 0.0253, 4.7954], abs=1e-4
    )
    assert -100 * np.log1p(-rates["q_high"].to_numpy()) == pytest.approx(
        [3.6889, 5.5716, 18.3904], abs=1e-4
    )
    assert rates["q"].to_list() == pytest.approx(1 - np.exp([0, -0.01, -0.1]))


def test_the_annual_method_divides_by_initial_exposure():
    rates = ml.crude_rates([1], [1.5], initial_exposure=[2])
    assert rates.select("mu", "q", "q_high").row(0) == pytest.approx((1 / 1.5, 0.5, 1))


def test_no_exposure_gives_no_rate():
    assert ml.crude_rates([1], [0]).row(0) == (None,) * 4
