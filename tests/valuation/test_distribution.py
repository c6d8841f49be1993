import itertools
import math

import numpy as np
import pytest
from scipy.optimize import brentq

import mortalitylab as ml
from mortalitylab import CONTINUOUS, annuity, insurance, pure_endowment

T = ml.LifeTable([0.1, 0.2, 0.5, 1])


def test_point_masses():
    payments = annuity(T.life(0))
    assert payments.cdf(0, [0.99, 1, 2.5, 4, math.inf]) == pytest.approx([0, 0.1, 0.28, 1, 1])
    assert payments.quantile(0, [0.01, 0.1, 0.1001, 0.28, 0.64, 1]).tolist() == [1, 1, 2, 2, 3, 4]
    assert payments.quantile(0, [0.2, 0.21], at=1).tolist() == [1, 2]


def test_deferred_term_cover_has_a_mass_at_nothing():
    cover = insurance(ml.DeMoivre(50).life(0), 20, defer=10, frequency=CONTINUOUS)
    assert cover.cdf(0.05, [0, 1.05**-20]) == pytest.approx([0.6, 0.8])
    assert cover.quantile(0.05, [0.6, 0.7, 1]) == pytest.approx([0, 1.05**-25, 1.05**-10])


def test_a_present_value_that_rises_and_falls():
    cover = insurance(ml.DeMoivre(50).life(0), frequency=CONTINUOUS, amounts=lambda t: t)
    peak = 1 / 0.08
    for level in (3, peak / math.e - 1e-4):
        early, late = (
            brentq(lambda t, x: t * math.exp(-0.08 * t) - x, end, peak, args=(level,))
            for end in (0, 50)
        )
        chance = 1 - (late - early) / 50
        assert cover.cdf(ml.Rate(force=0.08), level) == pytest.approx(chance, rel=1e-9)
        assert cover.quantile(ml.Rate(force=0.08), chance) == pytest.approx(level, rel=1e-9)


def test_a_loss_that_jumps_at_each_premium():
    life = ml.DeMoivre(10).life(0)
    loss = (
        insurance(life, 8, frequency=CONTINUOUS) - 0.02 * annuity(life, 8) + pure_endowment(life, 8)
    )
    t = (np.arange(200_000) + 0.5) / 20_000
    paid = np.minimum(np.ceil(t), 8)
    outcomes = 1.3 ** -np.minimum(t, 8) - 0.02 * (1 - 1.3**-paid) * 1.3 / 0.3
    levels = np.array([0.04, 0.1, 0.5])
    assert loss.cdf(0.3, levels) == pytest.approx(
        (outcomes < levels[:, None]).mean(axis=1), abs=1e-5
    )


def test_the_last_survivor():
    x, y = ml.DeMoivre(20).life(0), ml.DeMoivre(20).life(0)
    assert annuity(x | y, frequency=CONTINUOUS).quantile(0, 0.25) == pytest.approx(10)


def test_payments_on_different_statuses():
    x, y = T.life(0), T.life(1)
    payments = annuity(y) - annuity(x & y) + 2 * insurance(x)
    chances, values = [], []
    for (j, p), (k, q) in itertools.product(
        enumerate([0.1, 0.18, 0.36, 0.36]), enumerate([0.2, 0.4, 0.4])
    ):
        chances.append(p * q)
        values.append(sum(1.1**-t for t in range(j + 1, k + 1)) + 2 * 1.1 ** -(j + 1))
    chances, values = np.array(chances), np.array(values)
    assert payments.cdf(0.1, values) == pytest.approx((values <= values[:, None]) @ chances)
    assert payments.variance(0.1) == pytest.approx(chances @ (values - chances @ values) ** 2)


def test_payments_with_no_end_have_no_largest_value():
    with pytest.raises(ml.InputError, match="no last date"):
        annuity(ml.ConstantForce(0.1).life(0)).quantile(0.05, 1)
