import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import dblquad

import mortalitylab as ml
from mortalitylab import CONTINUOUS, annuity, insurance, pure_endowment

models = st.sampled_from(
    [ml.sult(), ml.sult(fractional="balducci"), ml.DeMoivre(120, 0.6), ml.ConstantForce(0.2)]
)


def test_legs_are_correlated():
    life = ml.LifeTable([0.25]).life(0)
    assert (2 * insurance(life, 1) + pure_endowment(life, 1)).variance(0) == pytest.approx(0.1875)
    assert insurance(life, 1).covariance(1e9 * pure_endowment(life, 1), 0) == pytest.approx(
        -0.1875e9
    )


@given(
    models,
    st.floats(20, 100),
    st.sampled_from([1, 3, CONTINUOUS]),
    st.sampled_from([0, 1e-9, -0.02, 0.06]),
    st.integers(1, 3),
    st.sampled_from([0, 4.4]),
    st.booleans(),
)
def test_a_power_of_a_level_benefit_multiplies_the_force(model, age, m, i, order, at, couple):
    status = model.life(age) | model.life(55.5) if couple else model.life(age)
    cover = insurance(status, defer=1.3, frequency=m)
    assert cover.moment(i, order, at=at) == pytest.approx(
        cover.value((1 + i) ** order - 1, at=at), rel=1e-9
    )


def test_a_reversionary_annuity_with_a_contingent_benefit():
    x, y = ml.DeMoivre(30).life(0), ml.DeMoivre(40).life(0)
    payments = annuity(y, frequency=CONTINUOUS) - annuity(x & y, frequency=CONTINUOUS)
    payments += 3 * insurance(x, before=y, frequency=CONTINUOUS)

    def moment(order):
        def outcome(ty, tx):
            first, second = math.exp(-0.05 * tx), math.exp(-0.05 * ty)
            return (3 * first + (first - second) / 0.05) ** order / 1200

        return dblquad(outcome, 0, 30, lambda tx: tx, 40)[0]

    assert payments.variance(ml.Rate(force=0.05)) == pytest.approx(
        moment(2) - moment(1) ** 2, rel=1e-10
    )


def test_independent_lives_add_their_variances():
    table = ml.LifeTable([0.1, 0.2, 0.5, 1], fractional="constant_force")
    total = sum(annuity(table.life(age)) for age in (1, 2, 2))
    payments = np.array([1, 2, 3])
    first = [0.2, 0.4, 0.4] @ (payments - 2.2) ** 2
    assert total.variance(0) == pytest.approx(first + 2 * 0.25)


def test_a_guarantee_has_risk_only_in_reaching_it():
    life = ml.LifeTable([0.1, 0.2]).life(0)
    pension = annuity(life, 5, defer=1, certain=5, frequency=CONTINUOUS)
    assert pension.variance(0, at=[0, 1, 2]) == pytest.approx([25 * 0.09, 0, 0])


def test_a_mixed_group():
    lives = ml.LifeTable([0.1, 0.2]).life([0, 1])
    total = ([10, 5] * insurance(lives, 1)).normal_total(0, policies=[100, 50])
    assert (total.mean(), total.var()) == pytest.approx((150, 900 + 200))


def test_an_infinite_variance_is_an_error():
    cover = insurance(ml.ConstantForce(0.05).life(0), growth=0.04)
    with pytest.raises(ml.ConvergenceError):
        cover.variance(0)


def test_the_dead_cannot_be_given_by_an_iterator_that_runs_dry():
    x, y = ml.sult().life(60), ml.sult().life(70)
    found = annuity(y).covariance(annuity(x | y), 0.05, at=5, dead={x})
    assert found == pytest.approx(annuity(ml.sult().life(75)).variance(0.05), rel=1e-9)
    with pytest.raises(ml.InputError, match="dead must list lives"):
        annuity(y).covariance(annuity(x | y), 0.05, at=5, dead=iter([x]))
