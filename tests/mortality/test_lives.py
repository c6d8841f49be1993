import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

import mortalitylab as ml

SULT = ml.sult()
ages = st.floats(20, 100)


def lives(*forces):
    return [ml.ConstantForce(mu).life(0) for mu in forces]


def test_each_life_is_its_own_person():
    x, y = lives(0.1, 0.1)
    p = math.exp(-1)
    assert [s.survival(10) for s in (x & x, x | x, x & (x | y))] == pytest.approx([p] * 3)
    assert [(x & y).survival(10), (x | y).survival(10)] == pytest.approx([p * p, 2 * p - p * p])


def test_two_out_of_three():
    x, y, z = lives(0.1, 0.1, 0.1)
    second_death = (x & y) | (x & z) | (y & z)
    assert second_death.expectation() == pytest.approx(1 / 0.3 + 1 / 0.2)
    assert second_death.variance() == pytest.approx(1 / 0.3**2 + 1 / 0.2**2)


def test_orders_of_three_deaths():
    x, y, z = lives(0.1, 0.2, 0.4)
    assert y.death_probability(after=x, before=z) == pytest.approx(1 / 7 * 2 / 6)
    assert z.death_probability(after=x | y) == pytest.approx(1 / 7 * 2 / 6 + 2 / 7 * 1 / 5)
    assert (x & y).death_probability(before=z) == pytest.approx(3 / 7)
    assert (x & y).death_probability(before=y) == pytest.approx(1 / 3)


@given(ages, ages, st.floats(0, 60))
def test_a_death_is_either_first_or_second(first, second, term):
    x, y = SULT.life(first), ml.Gompertz(1e-4, 1.09).life(second)
    before = x.death_probability(term, before=y)
    assert before + x.death_probability(term, after=y) == pytest.approx(
        1 - x.survival(term), abs=1e-11
    )
    joint = 1 - x.survival(term) * y.survival(term)
    assert before + y.death_probability(term, before=x) == pytest.approx(joint, abs=1e-11)


def test_deaths_at_one_instant_have_no_order():
    table = ml.LifeTable([0.5, 1], fractional="constant_force")
    x, y = table.life(0), table.life(0)
    assert x.death_probability(0.5, before=y) == pytest.approx(0.25)
    with pytest.raises(ml.InputError, match="same instant"):
        x.death_probability(before=y)


@given(st.integers(20, 110))
def test_uniform_deaths_add_half_a_year(age):
    life = SULT.life(age)
    assert life.expectation() == pytest.approx(life.expectation(curtate=True) + 0.5, rel=1e-11)
    assert life.variance() == pytest.approx(life.variance(curtate=True) + 1 / 12, rel=1e-9)


def test_a_quantile_is_the_first_time_that_reaches_p():
    life = ml.LifeTable([0.5, 0, 0.5]).life(0)
    assert life.quantile([0, 0.25, 0.5, 0.75]) == pytest.approx([0, 0.5, 1, 3])


def test_pythons_own_and_is_refused():
    x, y = lives(0.1, 0.2)
    with pytest.raises(ml.InputError, match="&"):
        ml.annuity(x and y)
