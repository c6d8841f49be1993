import math

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad

import mortalitylab as ml

FORCES = [
    (ml.Makeham(0.001, 1e-4, 1.09), lambda x: 0.001 + 1e-4 * 1.09**x),
    (ml.Makeham(0.01, 0.02, 1), lambda x: 0.03),
    (ml.Makeham(0.01, 0, 1.1), lambda x: 0.01),
    (ml.Makeham(-2e-4, 1e-4, 1.09), lambda x: -2e-4 + 1e-4 * 1.09**x),
    (ml.Gompertz(1e-4, 1.09), lambda x: 1e-4 * 1.09**x),
    (ml.ConstantForce(0.04), lambda x: 0.04),
    (ml.DeMoivre(105, alpha=0.5), lambda x: 0.5 / (105 - x)),
    (ml.Weibull(1e-7, 3), lambda x: 1e-7 * x**3),
    (
        ml.GompertzMakeham([0.001, 1e-5], [-10, 0.08, 1e-4]),
        lambda x: 0.001 + 1e-5 * x + math.exp(-10 + 0.08 * x + 1e-4 * x * x),
    ),
]


@pytest.mark.parametrize(("law", "force"), FORCES)
def test_a_law_has_its_force_and_survival_integrates_it(law, force):
    assert law.force(47.3) == pytest.approx(force(47.3), rel=1e-12)
    survival = math.exp(-quad(force, 47.3, 80)[0])
    assert law.life(47.3).survival(32.7) == pytest.approx(survival, rel=1e-11)


@pytest.mark.parametrize(
    ("law", "lifetime"),
    [
        (ml.ConstantForce(0.001), stats.expon(scale=1000)),
        (ml.DeMoivre(90), stats.uniform(0, 90)),
        (ml.DeMoivre(90, alpha=0.3), stats.beta(1, 0.3, scale=90)),
        (ml.Weibull(0.1, -0.5), stats.weibull_min(0.5, scale=25)),
    ],
)
def test_lifetimes_match_scipy(law, lifetime):
    life, p = law.life(0), [0.01, 0.5, 0.99]
    assert (life.expectation(), life.variance()) == pytest.approx(lifetime.stats(), rel=1e-10)
    assert life.quantile(p) == pytest.approx(lifetime.ppf(p), rel=1e-10)


def test_a_law_has_no_last_age():
    assert ml.ConstantForce(0.01).life(500).survival(1000) == pytest.approx(math.exp(-10))


def test_scalars_give_floats_and_arrays_broadcast():
    law = ml.ConstantForce(0.1)
    assert type(law.life(3).survival(2)) is float
    found = law.life([[20], [30]]).survival([1, 2, 3])
    assert found == pytest.approx(np.exp(-0.1 * np.array([[1, 2, 3]] * 2)))


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: ml.Makeham(0.001, -1, 1.1), "B -1"),
        (lambda: ml.Makeham(-0.001, 1e-4, 1.1).life(5), "age 5 is below"),
        (lambda: ml.Gompertz(math.nan, 1.1), "B nan"),
        (lambda: ml.ConstantForce([0.1, 0.2]), "mu must be one number"),
        (lambda: ml.ConstantForce(0.1).life(-3), "age -3"),
        (lambda: ml.ConstantForce(0.1).life("40"), "age must be a number"),
        (lambda: ml.ConstantForce(0.1).life(40).survival(-1), "t -1"),
        (lambda: ml.DeMoivre(100).life(100), "age 100"),
        (lambda: ml.Gompertz(1e-4, 1.1).life(19_850_101), "age 19850101"),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises(ml.InputError, match=message):
        mistake()
