import pytest
from hypothesis import given
from hypothesis import strategies as st

import mortalitylab as ml
from mortalitylab import CONTINUOUS, annuity, insurance

SULT = ml.sult()


@given(
    st.integers(20, 110),
    st.sampled_from([None, 1, 12]),
    st.integers(0, 5),
    st.sampled_from([2, 12, CONTINUOUS]),
    st.sampled_from([0, 1e-9, -0.03, 0.05]),
    st.integers(0, 8),
)
def test_the_udd_shortcuts_are_exact_at_whole_ages(age, term, defer, m, i, at):
    life, options = SULT.life(age), {"term": term, "defer": defer, "frequency": m}
    for payments in (
        annuity(life, **options),
        annuity(life, timing="immediate", **options),
        insurance(life, increase=1, **options),
    ):
        exact = payments.value(i, at=at)
        assert payments.value(i, at=at, approximation="udd") == pytest.approx(exact, rel=1e-10)


@pytest.mark.parametrize("frequency", [4, CONTINUOUS])
def test_woolhouse_on_a_constant_force(frequency):
    x, y = ml.ConstantForce(0.02).life(40), ml.ConstantForce(0.03).life(40)
    payments, rate = annuity(x & y, frequency=frequency), ml.Rate(force=0.05)
    two = 1 / ml.Rate(force=0.1).nominal_discount() - (1 - 1 / frequency) / 2
    three = two - (1 - frequency**-2) / 12 * 0.1
    names = ["woolhouse2", "woolhouse3", "woolhouse3_estimated"]
    assert [payments.value(rate, approximation=n) for n in names] == pytest.approx(
        [two, three, three]
    )


def test_claims_acceleration():
    cover = insurance(ml.LifeTable([0.1]).life(0), 1, frequency=[1, 4, CONTINUOUS])
    found = cover.value(0.05, approximation="claims_acceleration")
    assert found == pytest.approx([0.1 / 1.05, 0.1 / 1.05**0.625, 0.1 / 1.05**0.5])


@pytest.mark.parametrize(
    ("options", "interest", "name", "message"),
    [
        ({"term": 10.5}, 0.05, "woolhouse2", r"time 10\.5"),
        ({"growth": 0.02}, 0.05, "udd", "varying"),
        ({}, ml.Curve.from_spot([0.05]), "udd", "flat rate"),
        ({}, 0.05, "woolhouse3_estimated", "age 20"),
        ({}, 0.05, "euler", "approximation must be"),
    ],
)
def test_a_shortcut_is_refused_where_it_is_not_defined(options, interest, name, message):
    with pytest.raises(ml.InputError, match=message):
        annuity(SULT.life(20), frequency=12, **options).value(interest, approximation=name)
