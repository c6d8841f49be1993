import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

import mortalitylab as ml
from mortalitylab import CONTINUOUS, annuity, insurance, pure_endowment

SULT, T = ml.sult(), ml.LifeTable([0.1, 0.2, 0.5, 1])


@given(
    st.floats(20, 80),
    st.floats(0, 20),
    st.sampled_from([1, 12, CONTINUOUS]),
    st.sampled_from([0, 1e-9, -0.02, 0.05, ml.Curve.from_spot([0.01, 0.04], [2, 10])]),
)
def test_retrospective_reserves_equal_prospective_ones(age, at, m, interest):
    life = SULT.life(age)
    policy = insurance(life, 20) + pure_endowment(life, 20), annuity(life, 15, frequency=m)
    past = ml.reserve(*policy, interest, at, method="retrospective")
    assert past == pytest.approx(ml.reserve(*policy, interest, at), abs=1e-9)


def test_an_interpolated_reserve_is_exact_on_anniversaries():
    life = T.life(0)
    policy = insurance(life, 2) + pure_endowment(life, 2), annuity(life, 2)
    net = 1 / 1.9
    found = ml.reserve(*policy, 0, [0, 0.5, 1, 1.5, 2], method="interpolated")
    assert found == pytest.approx([0, 0.5, 1 - net, 1, 1])


def test_percentile_premiums():
    life = T.life(0)
    found = ml.premium(insurance(life), annuity(life), 0, loss_probability=[0.05, 0.1, 0.3, 0.7])
    assert found == pytest.approx([1, 1 / 2, 1 / 3, 1 / 4])
    assert ml.premium(insurance(life, 1), annuity(life, 1), 0, loss_probability=0.2) == 0


@pytest.mark.parametrize("chance", [0.05, 0.5, 0.8])
def test_a_portfolio_premium_for_a_single_payment(chance):
    life = T.life(0)
    found = ml.premium(
        insurance(life, 1), annuity(life, 1), 0, loss_probability=chance, policies=400
    )
    assert found == pytest.approx(0.1 + norm.isf(chance) * math.sqrt(0.09 / 400))


def test_expenses():
    life = T.life(0)
    basis = ml.Expenses(
        initial=7,
        renewal_per_amount=0.01,
        claim=5,
        initial_premium_share=0.5,
        renewal_premium_share=0.1,
    )
    costs = basis.costs(life, 100, term=2, claims=insurance(life, 2))
    assert costs.value(0) == pytest.approx(7 + 0.9 + 5 * 0.28)
    retained = basis.retained(annuity(life, 2, frequency=2)).value(0)
    assert retained == pytest.approx(0.5 * 1.95 / 2 + 0.9 * 1.71 / 2)


X, Y = T.life(0), T.life(0)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: ml.premium(insurance(X), annuity(X, 0), 0.05), "value of premiums 0"),
        (lambda: ml.premium(100, annuity(X), 0.05), "benefits must be payments"),
        (lambda: ml.premium(insurance(X), annuity(X), 0, policies=5), "loss_probability"),
        (
            lambda: ml.reserve(insurance(X | Y), annuity(X), 0, 1, method="retrospective"),
            "same death",
        ),
        (
            lambda: ml.reserve(insurance(X), annuity(X, frequency=2), 0, 1, method="interpolated"),
            "anniv",
        ),
        (lambda: ml.Expenses(renewal=-1), "renewal -1"),
        (lambda: ml.Expenses(renewal_premium_share=5), "renewal_premium_share 5"),
        (lambda: ml.Expenses(claim=5).costs(X, 100), "claims="),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises(ml.InputError, match=message):
        mistake()


def test_the_expense_reserve_recovers_what_the_first_year_cost_extra():
    """Level renewal costs need no reserve. The published table has these annuities at 45 and 55."""
    x = ml.sult().life(45)
    cover, unit = 1000 * ml.insurance(x), annuity(x)
    basis = ml.Expenses(initial=50, renewal=5, initial_premium_share=0.4, renewal_premium_share=0.1)
    gross = (1000 * (1 - 17.8162 / 21) + 45 + 5 * 17.8162) / (0.9 * 17.8162 - 0.3)
    expenses = {"costs": basis.costs(x, 1000), "retained": basis.retained(unit)}
    found = ml.expense_reserve(cover, unit, 0.05, [0, 10], **expenses)
    assert found == pytest.approx([0, -(45 + 0.3 * gross) * 16.0599 / 17.8162], abs=1e-3)


@pytest.mark.parametrize("method", ["prospective", "retrospective"])
def test_premiums_and_reserves_by_an_approximation(method):
    """From the published annuities at 45 and 55, each less Woolhouse's 11/24."""
    x = ml.sult().life(45)
    cover, monthly = 1000 * ml.insurance(x), annuity(x, frequency=12)
    rate = 1000 * (1 - 17.8162 / 21) / (17.8162 - 11 / 24)
    named = {"approximation": "woolhouse2"}
    assert ml.premium(cover, monthly, 0.05, **named) == pytest.approx(rate, rel=1e-5)
    assert ml.reserve(cover, monthly, 0.05, 10, method=method, **named) == pytest.approx(
        1000 * (1 - 16.0599 / 21) - rate * (16.0599 - 11 / 24), abs=4e-3
    )
    with pytest.raises(ml.InputError, match="cannot go with loss_probability"):
        ml.premium(cover, monthly, 0.05, loss_probability=0.1, **named)
