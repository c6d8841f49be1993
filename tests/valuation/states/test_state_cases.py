"""Worked problems on decrements and states. Each value was computed apart from this library."""

import numpy as np
import pytest

import mortalitylab as ml
from mortalitylab import states
from mortalitylab.states import (
    Decrements,
    DecrementTable,
    Instant,
    MarkovChain,
    MultiState,
    annuity,
    insurance,
)

NOW = {"frequency": ml.CONTINUOUS}
THREE = ["healthy", "sick", "dead"]


def close(value):
    return pytest.approx(value, rel=1e-7)


def illness(sickness, death, death_when_sick, recovery=0):
    moves = [("healthy", "sick"), ("healthy", "dead"), ("sick", "dead"), ("sick", "healthy")]
    return MultiState(dict(zip(moves, (sickness, death, death_when_sick, recovery), strict=True)))


def test_ms_permanent_constant():
    assert illness(0.003, 0.001, 0.002).life(0).probability("sick", 16) == close(0.045752373823)


def test_ms_permanent_linear():
    model = illness(
        lambda x: 0.001 + 1e-5 * x, lambda x: 0.003 + 2e-5 * x, lambda x: 0.002 + 2e-5 * x
    )
    assert model.life(32).probability("sick", 12) == close(0.015792531995)


@pytest.fixture
def sickness_policy():
    x = illness(lambda x: 0.0003 + 2e-6 * x, lambda x: 0.0001 + 1e-6 * x, 0.02).life(42)
    benefits = 90_000 * annuity(x, "sick", 5, **NOW) + 100_000 * insurance(x, "dead", 5, **NOW)
    return x, states.Contract(benefits, annuity(x, "healthy", 5, **NOW)), ml.Rate(force=0.03)


def test_ms_illness_premium(sickness_policy):
    x, policy, i = sickness_policy
    direct = 100_000 * insurance(x, "dead", 5, out_of="healthy", **NOW)
    found = [policy.premiums.value(i), direct.value(i), policy.premium(i)]
    assert found == close([4.6370637883, 66.976086228, 98.54593527])


def test_ms_thiele(sickness_policy):
    _, policy, i = sickness_policy
    reserves = policy.loss(policy.premium(i)).reserves(i, [2, 3, 4, 5])
    assert reserves["healthy", "sick"].row(0) == close((-91.761567545, 256297.32338))


def test_ms_annual_premium():
    x = illness(
        lambda x: 0.0003 + 2e-6 * x,
        lambda x: 0.0001 + 1e-6 * x**2,
        lambda x: 0.0002 + 2e-6 * x,
        lambda x: 0.00003 + 1e-6 * x,
    ).life(37)
    benefits = 80_000 * annuity(x, "sick", 10, timing="immediate") + 2e5 * insurance(x, "dead", 10)
    assert benefits.value(0.06) / annuity(x, "healthy", 10).value(0.06) == close(489.45500678)


def test_pen_service_survival():
    exits = Decrements(
        {"withdrawal": lambda x: np.exp(-0.07 * x), "death": ml.Gompertz(2.3e-6, 1.12)}
    )
    assert exits.life(46).stays(14) == close(0.69000722475)


def test_dl_common_shock_premium():
    x = states.couple(0.04, 0.06, shock=0.02).life(0)
    policy = states.Contract(insurance(x, "neither", **NOW), annuity(x, "both", **NOW))
    assert policy.premium(ml.Rate(force=0.04)) == close(0.082666666667)


def test_dl_four_state_probabilities():
    model = MultiState(
        {
            ("both", "husband"): lambda x: 0.001 * (x - 46) + 1e-6 * x,
            ("both", "wife"): lambda x: 0.002 * x + 2e-6 * (x - 46),
            ("both", "neither"): 0.012,
            ("husband", "neither"): lambda x: 0.003 * x,
            ("wife", "neither"): lambda x: 0.002 * (x - 46),
        }
    )
    expected = (10, 0.12726547754, 0.037098888383, 0.43695638301, 0.39867925107)
    assert model.life(75).probabilities(10).row(0) == close(expected)


def test_dl_joint_density():
    lives = states.JointLifetimes(lambda s, t: (s + t) / 216, limits=(6, 6))
    first, second = (lambda s, t: s), (lambda s, t: t)
    assert [lives.covariance(first, first), lives.covariance(first, second)] == close([2.75, -0.25])


def test_md_continuous_premium():
    causes = {"lapse": lambda x: 0.002 - 1e-5 * x, "accident": 0.0003, "other": lambda x: 2e-5 * x}
    x = Decrements(causes).life(29)
    cover = 2e5 * insurance(x, "accident", 10, **NOW) + 1e5 * insurance(x, "other", 10, **NOW)
    policy = states.Contract(cover, annuity(x, "active", 10, **NOW))
    assert policy.premium(ml.Rate(force=0.05)) == close(127.12672075)


@pytest.mark.parametrize(
    ("fractional", "value"), [("udd", 2.8808500462e-05), ("constant_force", 2.8812213653e-05)]
)
def test_md_fractional_ages(fractional, value):
    # How the exits from 43 to 46 fall among those ages is not given, and does not matter.
    accidents = np.array([0, 0, 0, 0, 0.25, 0.24])
    others = -np.diff([10_000, 9939.08, 9939.08, 9939.08, 9638.44, 9579.02, 9519.81]) - accidents
    exits = {"accident": accidents, "other": others}
    x = DecrementTable.from_counts(10_000, exits, 42, fractional=fractional).life(42 + 4 / 12)
    assert x.moves("accident", 14 / 12, defer=47 / 12) == close(value)


def test_md_udd_single_tables():
    table = DecrementTable.from_independent(
        {"a": 0.2, "b": 0.08, "c": 0.125}, 0, fractional="single_udd"
    )
    assert table.dependent["a"] == close([0.18016666667])


def test_md_udd_multiple_table():
    table = DecrementTable.from_independent({"a": 0.2, "b": 0.3})
    assert table.life(0.1).probability("a", 0.3) == close(0.053138380586)


def test_md_reserve():
    x = DecrementTable.from_counts(776, {"a": [8, 8], "b": [16, 16]}, 42).life(42)
    loss = 2000 * insurance(x, "a", 2) + 1000 * insurance(x, "b", 2) - 34 * annuity(x, "active", 2)
    assert loss.value(ml.Rate(discount=0.05)) == close(11.090721649)


def test_md_refund_single_premium():
    x = Decrements({"accident": 0.01, "other": 2.29}).life(0)
    cover = 50_000 * (insurance(x, "accident", **NOW) + insurance(x, "other", defer=2, **NOW))
    kept = states.pure_endowment(x, "active", 0) - insurance(x, "other", 2, **NOW)
    assert states.Contract(cover, kept).premium(ml.Rate(force=0.1)) == close(11194.01988)


def test_mk_absorption():
    matrices = [
        [[0.85, 0.15, 0], [0, 0.7, 0.3], [0, 0, 1]],
        [[0.9, 0.1, 0], [0.1, 0.7, 0.2], [0, 0, 1]],
        [[0.95, 0.05, 0], [0.2, 0.7, 0.1], [0, 0, 1]],
        [[0.95, 0.05, 0], [0.5, 0.5, 0], [0, 0, 1]],
    ]
    chain = MarkovChain(matrices, THREE, last_repeats=True)
    assert chain.life(state="sick").reaches("dead") == close(0.489)


def test_mk_transition_cost():
    matrices = [
        [[0.7, 0.2, 0.1], [0.1, 0.6, 0.3], [0, 0, 1]],
        [[0.5, 0.3, 0.2], [0, 0.4, 0.6], [0, 0, 1]],
        [[0.3, 0.2, 0.5], [0, 0.2, 0.8], [0, 0, 1]],
        [[0, 0, 1], [0, 0, 1], [0, 0, 1]],
    ]
    x = MarkovChain(matrices, THREE).life()
    policy = states.Contract(1000 * insurance(x, "sick"), annuity(x, "healthy", 3))
    assert policy.premium(0.25) == close(185.11210762)


def test_mk_random_discount():
    names = ["low", "middle", "high"]
    x = MarkovChain([[0, 1, 0], [0.9, 0, 0.1], [0, 1, 0]], names).life(state="middle")
    interest = {"low": 1 / 0.95 - 1, "middle": 1 / 0.94 - 1, "high": 1 / 0.93 - 1}
    assert annuity(x, names, timing="immediate").value(interest) == close(16.817781043)


def test_markov_single_jump_path():
    model = illness(0.05, 0.03, 0.10, recovery=0.04)
    found = model.life(0).follows(["sick"], 5) * model.life(5, "sick").follows(["healthy"], 5)
    assert found == close(0.01676875592)


def test_decrement_dependent_from_single():
    first = ml.FromSurvival(lambda t: 10 / (10 + t))
    second = ml.FromSurvival(lambda t: (10 / (10 + t)) ** 3)
    assert Decrements({"a": first, "b": second}).life(0).probability("a", 1) == close(0.07924663616)


@pytest.mark.parametrize(
    ("fractional", "value"),
    [("udd", 445.4056589), ("single_udd", 446.314201), ("constant_force", 446.0893999)],
)
def test_decrement_insurance_three_ways(fractional, value):
    x = DecrementTable.from_independent({"a": 0.1, "b": 0.3}, 0, fractional=fractional).life(0)
    cover = 2000 * insurance(x, "a", 1, **NOW) + 1000 * insurance(x, "b", 1, **NOW)
    assert cover.value(ml.Rate(force=0.04)) == close(value)


def test_pension_service_table():
    causes = {
        "withdrawal": {55: 0.02, 60: 0},
        "disability": 0.003,
        "death": ml.Makeham(0.00022, 2.7e-6, 1.124),
        "at_60": Instant({60: 0.3}),
        "between": {55: 0, 60: 0.1},
        "at_65": Instant({65: 1}),
    }
    x = Decrements(causes).life(55)
    expected = [9394.075167, 2125.181237, 2165.175801, 26409.73285, 23868.99872, 36036.83623]
    assert [100_000 * x.reaches(cause) for cause in causes] == close(expected)


def test_ccrc_level_fee():
    model = MultiState(
        {
            ("independent", "assisted"): 0.10,
            ("independent", "nursing"): 0.03,
            ("independent", "dead"): 0.04,
            ("assisted", "nursing"): 0.25,
            ("assisted", "dead"): 0.10,
            ("nursing", "dead"): 0.40,
        }
    )
    costs = {"independent": 12 * 2500, "assisted": 12 * 5000, "nursing": 12 * 9000}
    home = states.retirement_community(model.life(70), costs, entry_fee=150_000)
    found = [home.benefits.value(0.05) + 150_000, home.premium(0.05) / 12]
    assert found == close([309082.133, 1977.926437])
