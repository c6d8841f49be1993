import math

import pytest
from scipy import stats

import mortalitylab as ml


def test_a_force_written_for_one_number():
    life = ml.FromForce(lambda x: 2 / math.fsum([100, -x]), omega=100).life(40)
    assert (life.expectation(), life.variance()) == pytest.approx((20, 200), rel=1e-10)
    assert life.survival([30, 60, 70]) == pytest.approx([0.25, 0, 0])


@pytest.mark.parametrize("jump", [40.001, 40.503, 40.77])
def test_a_jump_that_was_not_declared_is_found(jump):
    life = ml.FromForce(lambda x: 0.04 if x < jump else 0.09).life(25)
    exact = math.exp(-0.04 * (jump - 25) - 0.09 * (50 - jump))
    assert life.survival(25) == pytest.approx(exact, rel=1e-10)


def test_survivors_at_omega_die_there():
    life = ml.FromForce(lambda x: 0.1, omega=10).life(0)
    exact = 0.1 / 0.15 * -math.expm1(-1.5) + math.exp(-1.5)
    cover = ml.insurance(life, frequency=ml.CONTINUOUS)
    assert cover.value(ml.Rate(force=0.05)) == pytest.approx(exact, rel=1e-10)


@pytest.mark.parametrize("lifetime", [stats.gamma(4, scale=10), stats.lomax(4, scale=30)])
def test_any_survival_function(lifetime):
    model = ml.FromSurvival(lifetime.sf)
    assert (model.life(0).expectation(), model.life(0).variance()) == pytest.approx(
        lifetime.stats()
    )
    ages = [20, 20.9999]
    assert model.force(ages) == pytest.approx(lifetime.pdf(ages) / lifetime.sf(ages), rel=1e-9)


def test_an_infinite_expectation_is_an_error():
    with pytest.raises(ml.ConvergenceError, match="infinite"):
        ml.FromSurvival(lambda x: 1 / (1 + x)).life(0).expectation()


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: ml.FromSurvival(lambda x: 1 - x / 100), "negative .* omega"),
        (lambda: ml.FromSurvival(lambda x: 1 + x), "is rising"),
        (lambda: ml.FromForce(lambda x: -0.1).life(1), "negative"),
        (lambda: ml.FromForce(lambda x: math.nan).life(1), "not a number"),
        (lambda: ml.FromForce(0.1), "function of age"),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises(ml.InputError, match=message):
        mistake()
