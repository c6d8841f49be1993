"""Percentiles by state and by order of death, and the loss at a given time of death.

Expected values are closed forms under constant forces, or a list of every path.
"""

from itertools import pairwise, product

import numpy as np
import pytest
from pytest import approx  # noqa: PT013
from scipy import integrate, stats

import mortalitylab as ml
from mortalitylab import CONTINUOUS, annuity, insurance, pricing, states

A, B, DELTA = 0.05, 0.08, 0.06
FORCE = ml.Rate(force=DELTA)
X, Y = ml.ConstantForce(A).life(40), ml.ConstantForce(B).life(50)


def listed_cdf(values, chances, x):
    return (np.array(values) <= np.array(x)[:, None] + 1e-9) @ np.array(chances)


def test_a_chain_agrees_with_a_list_of_every_path():
    moves = np.array([[0.8, 0.15, 0.05], [0.4, 0.5, 0.1], [0, 0, 1]])
    life = states.MarkovChain(moves, ["well", "ill", "dead"]).life(40)
    loss = 300 * states.annuity(life, "ill", 6) + 1000 * states.insurance(life, "dead", 6)
    loss += 50 * states.insurance(life, "ill", 6) - 90 * states.annuity(life, "well", 6)
    loss += 70 * states.pure_endowment(life, "well", 6)
    values, chances = [], []
    for rest in product(range(3), repeat=6):
        steps = list(pairwise((0, *rest)))
        chances.append(np.prod([moves[step] for step in steps]))
        paid = ([-90, 300, 0][i] + (i != j) * [0, 50, 1000][j] / 1.05 for i, j in steps)
        values.append(sum(x / 1.05**k for k, x in enumerate(paid)) + 70 * (rest[-1] == 0) / 1.05**6)
    points = np.unique(np.array(values)[np.array(chances) > 0])
    expected = listed_cdf(values, chances, points)
    assert loss.cdf(0.05, points) == approx(expected, abs=1e-12)
    levels = [0.01, 0.3, 0.5, 0.95, 0.995]
    assert loss.quantile(0.05, levels) == approx(points[np.searchsorted(expected, levels)])
    assert loss.quantile(0.05, 0.5, at=5, state="ill") == approx(300)
    assert pricing.simulate_losses(loss, 0.05, 500, seed=1).values.min() == approx(points[0])


def test_a_continuous_claim_keeps_the_chance_of_paying_nothing():
    life = states.Decrements({"death": A, "lapse": B}).life(40)
    cover = states.insurance(life, "death", 10, frequency=CONTINUOUS)

    def later_than(t):
        return 1 - A / (A + B) * (1 - np.exp(-(A + B) * t))

    times = np.array([0.3, 2.51, 9.9])
    found = cover.cdf(FORCE, [-1e-6, 0, 0.5, *np.exp(-DELTA * times)])
    assert found[:3] == approx([0, later_than(10), later_than(10)])
    assert found[3:] == approx(later_than(times), abs=1e-5)
    assert cover.quantile(FORCE, later_than(times)) == approx(np.exp(-DELTA * times), rel=1e-5)


def test_time_spent_sick_with_recoveries():
    """It is at most s if the recoveries in s years sick outnumber the falls in the rest."""
    life = states.MultiState({("well", "sick"): 0.3, ("sick", "well"): 1.2}).life(40)
    sick = np.array([0, 0.2, 1, 2.5, 4])
    expected = [stats.skellam.cdf(0, 0.3 * (5 - s), 1.2 * s + 1e-15) for s in sick]
    found = states.annuity(life, "sick", 5, frequency=CONTINUOUS).cdf(0, sick)
    assert found == approx(expected, abs=5e-4)
    assert found[0] == approx(np.exp(-1.5), abs=1e-5)  # never sick


def test_many_dated_outcomes_are_pooled_without_losing_the_distribution():
    """Each year is independent, and pays 2^-k: so the total is uniform."""
    life = states.MarkovChain([[0.5, 0.5], [0.5, 0.5]], ["off", "on"]).life(0)
    paid = states.annuity(life, "on", 30, timing="immediate", growth=-0.5)
    assert paid.cdf(0, [0.01, 0.7, 1.9]) == approx([0.005, 0.35, 0.95], abs=1e-5)


@pytest.mark.parametrize("order", ["before", "after"])
def test_an_insurance_by_order_of_death(order):
    def claimed_by(t):
        first = A / (A + B) * (1 - np.exp(-(A + B) * t))
        return first if order == "before" else 1 - np.exp(-A * t) - first

    years = np.arange(1, 21)
    yearly = insurance(X, 20, **{order: Y})
    assert yearly.cdf(FORCE, np.exp(-DELTA * years)) == approx(1 - claimed_by(years - 1), abs=1e-10)
    assert yearly.quantile(FORCE, 1 - claimed_by(4.5)) == approx(np.exp(-5 * DELTA))
    assert yearly.quantile(FORCE, 0.2) == approx(0, abs=1e-12)
    at_once, times = insurance(X, 20, frequency=CONTINUOUS, **{order: Y}), np.array([0.7, 7.77, 19])
    assert at_once.cdf(FORCE, np.exp(-DELTA * times)) == approx(1 - claimed_by(times), abs=1e-5)
    assert at_once.cdf(FORCE, 0) == approx(1 - claimed_by(20), abs=1e-10)


def test_a_continuous_reversionary_annuity():
    widow = annuity(Y, frequency=CONTINUOUS) - annuity(X & Y, frequency=CONTINUOUS)

    def above(z):
        """X dies first at t, and Y then lives long enough to be paid z."""

        def density(t):
            return A * np.exp(-(A + B) * t) * (1 - z * DELTA * np.exp(DELTA * t)) ** (B / DELTA)

        return integrate.quad(density, 0, -np.log(z * DELTA) / DELTA)[0]

    expected = [B / (A + B), *(1 - above(z) for z in (0.5, 4, 12))]
    assert widow.cdf(FORCE, [0, 0.5, 4, 12]) == approx(expected, abs=1e-4)


def test_three_lives_in_a_given_order():
    x, y, z = (ml.DeMoivre(100).life(97) for _ in range(3))  # so each of six orders is as likely
    assert insurance(x, after=y, before=z).cdf(0, 0.5) == approx(5 / 6, abs=1e-9)


def test_the_loss_at_a_given_time_of_death():
    x, v = ml.sult().life(45), 1 / 1.05
    loss = 1000 * (insurance(x, 20) + ml.pure_endowment(x, 20)) - 30 * annuity(x, 20)
    paid = np.array([1, 11, 11, 20, 20])  # the premiums, and the years to the claim
    expected = 1000 * v**paid - 30 * (1 - v**paid) / (1 - v)
    assert loss.value_given_death(0.05, [0, 10, 10.6, 19.5, 60]) == approx(expected)
    assert loss.value_given_death(0.05, 10.6, at=10) == approx(1000 * v - 30)
    whole = insurance(X, frequency=CONTINUOUS) - 0.1 * annuity(X, frequency=CONTINUOUS)
    left = np.exp(-DELTA * np.array([3.3, 900]))
    assert whole.value_given_death(FORCE, [3.3, 900]) == approx(left - 0.1 * (1 - left) / DELTA)
    assert annuity(x, certain=3).value_given_death(0, [0.5, 4.5]) == approx([3, 5])


def test_the_loss_given_the_deaths_of_two_lives():
    loss = 100 * insurance(X, after=Y) + annuity(X | Y)
    assert loss.value_given_death(0, {X: [2.5, 7.5], Y: 4.2}) == approx([5, 108])
    assert loss.value_given_death(0, 7.5, at=5, dead=[Y]) == approx(103)
    for time, keywords, message in (
        (3, {}, "each of the 2 lives"),
        ({X: 3, Y: 3}, {}, "order of their deaths matters"),
        ({X: 3, Y: 9}, {"at": 5}, "is before at"),
    ):
        with pytest.raises(ml.InputError, match=message):
            loss.value_given_death(0, time, **keywords)
