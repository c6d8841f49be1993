"""Identities of the multi-state engine, and checks against closed forms and simulated lives."""

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx  # noqa: PT013
from scipy.integrate import quad
from scipy.linalg import expm

import mortalitylab as ml
from mortalitylab import states
from mortalitylab.states import Instant, MarkovChain, MultiState, annuity, insurance

NOW = {"frequency": ml.CONTINUOUS}
LAW = ml.Makeham(0.00022, 2.7e-6, 1.124)
Q = [0.1, 0.2, 0.5, 1]
CURVE = ml.Curve.from_spot([0.02, 0.03, 0.05], [0.7, 2, 10])
DELTA = ml.Rate(force=0.04)
few = settings(max_examples=12, deadline=None)
force = st.floats(0, 2)


def sickness(falls=0.3, recovers=1.5, dies=0.02, dies_sick=0.1):
    moves = [("healthy", "sick"), ("sick", "healthy"), ("healthy", "dead"), ("sick", "dead")]
    return MultiState(dict(zip(moves, (falls, recovers, dies, dies_sick), strict=True)))


@pytest.mark.parametrize(
    ("model", "age"),
    [
        (LAW, 80.3),
        (ml.LifeTable(Q), 0.5),
        (ml.LifeTable(Q, fractional="balducci"), 0.25),
        (ml.LifeTable(Q, fractional="constant_force"), 0.25),
        (ml.DeMoivre(9.5, 0.5), 2),
        (ml.SelectTable([[0.03], [0.05]], ml.LifeTable(Q), 0), 1),
    ],
)
@settings(max_examples=6, deadline=None)
@given(
    frequency=st.sampled_from([1, 4, ml.CONTINUOUS]),
    timing=st.sampled_from(["due", "immediate"]),
    term=st.sampled_from([None, 2, 1.6]),
    defer=st.sampled_from([0, 0.4]),
    growth=st.sampled_from([0, 0.03]),
    at=st.sampled_from([0, 1, 1.3]),
    interest=st.sampled_from([0.05, -0.01, CURVE]),
)
def test_alive_and_dead_is_a_single_life(model, age, timing, term, at, interest, **options):
    x, y = model.life(age), MultiState({("alive", "dead"): model}).life(age)
    single = 3 * ml.insurance(x, term, **options) - ml.annuity(x, term, timing=timing, **options)
    ours = 3 * insurance(y, "dead", term, **options) - annuity(
        y, "alive", term, timing=timing, **options
    )
    single, ours = single + ml.pure_endowment(x, 1.3), ours + states.pure_endowment(y, "alive", 1.3)
    assert ours.value(interest, at=at) == approx(single.value(interest, at=at), rel=1e-7)
    assert ours.variance(interest, at=at) == approx(
        single.variance(interest, at=at), rel=1e-6, abs=1e-9
    )


@pytest.mark.parametrize("frequency", [2, ml.CONTINUOUS])
@pytest.mark.parametrize("at", [0, 0.5, 0.7])
def test_cash_flows_are_those_of_a_single_life(frequency, at):
    table, options = ml.LifeTable(Q), {"frequency": frequency, "amounts": lambda t: 1 + t}
    x, y = table.life(0), MultiState({("alive", "dead"): table}).life(0)
    single = 5 * ml.insurance(x, 2.7, **options) - ml.annuity(x, 3, **options)
    ours = 5 * insurance(y, "dead", 2.7, **options) - annuity(y, "alive", 3, **options)
    assert ours.cashflows(at=at).to_numpy() == approx(single.cashflows(at=at).to_numpy())


@few
@given(force, force, force, force, st.floats(0, 30))
def test_constant_intensities_give_the_matrix_exponential(a, b, c, d, t):
    generator = np.array([[-a - c, a, c], [b, -b - d, d], [0, 0, 0]])
    assert sickness(a, b, c, d).matrix(40, t) == approx(expm(generator * t), abs=1e-8)


@few
@given(force, st.floats(20, 90), st.floats(0, 1))
def test_probabilities_sum_to_1(recovers, age, share):
    model = sickness([lambda x: x / 200, Instant({95: share})], recovers, LAW, ml.sult())
    rows = model.life(age).probabilities([0, 0.3, 7, 60]).drop("time").to_numpy()
    assert rows.sum(axis=1) == approx(1, abs=1e-10)


@few
@given(force, st.sampled_from([1, 12, ml.CONTINUOUS]), st.sampled_from([0.04, CURVE]))
def test_thieles_reserves_are_the_prospective_ones(recovers, frequency, interest):
    x = sickness(lambda x: x / 500, recovers, LAW).life(50)
    loss = (
        9 * annuity(x, "sick", 6, frequency=frequency, timing="immediate", growth=0.02)
        + 20 * insurance(x, "dead", 6, frequency=frequency)
        + 5 * states.pure_endowment(x, "healthy", 6)
        - annuity(x, "healthy", 4, frequency=frequency)
    )
    times = [0, 1, 2.55, 6, 7]
    reserves = loss.reserves(interest, times)
    for state in ("healthy", "sick"):
        assert reserves[state].to_numpy() == approx(loss.value(interest, at=times, state=state))


def test_eulers_method_by_hand():
    x = sickness().life(0)
    assert x.probability("sick", 1, approximation="euler", step=0.5) == approx(0.15 * (0.84 + 0.2))
    y = MultiState({("alive", "dead"): lambda x: x / 100}).life(9)
    loss = 100 * insurance(y, "dead", 1, **NOW) + 50 * states.pure_endowment(y, "alive", 1)
    loss -= 2 * annuity(y, "alive", 1, **NOW)
    late = loss.reserves(DELTA, [0], approximation="euler_end", step=1)["alive"].item()
    early = loss.reserves(DELTA, [0], approximation="euler_start", step=1)["alive"].item()
    assert late == approx(50 - (0.04 * 50 + 2 - 0.1 * (100 - 50)))
    assert early + (0.04 * early + 2 - 0.09 * (100 - early)) == approx(50)


def test_woolhouse_takes_half_an_instalment_at_each_end():
    x = MultiState({("alive", "dead"): 0.06}).life(0)
    found = annuity(x, "alive", 10, frequency=12).value(DELTA, approximation="woolhouse")
    assert found == approx((1 - np.exp(-1)) * (10 + 1 / 24))
    with pytest.raises(ml.InputError, match="payment dates"):
        annuity(x, "alive", 10).value(DELTA, at=0.5, approximation="woolhouse")


def test_a_share_of_the_reserve_on_lapse_is_a_lower_force_of_lapse():
    def reserve(lapse, **options):
        x = states.Decrements({"death": LAW, "lapse": lapse}).life(60)
        return (insurance(x, "death", 20) - 0.01 * annuity(x, "active", 20)).value(0.05, **options)

    assert reserve(0.1, surrender={"lapse": 0.8}) == approx(reserve(0.02))
    assert reserve(Instant({65: 0.5}, timing="end"), surrender={"lapse": 1}) == approx(reserve(0))


def test_arrays_broadcast():
    ages, terms = np.array([[50], [60]]), np.array([5, 10, 15])
    x = MultiState({("alive", "dead"): LAW}).life(ages)
    assert annuity(x, "alive", terms).value(0.05) == approx(
        ml.annuity(LAW.life(ages), terms).value(0.05)
    )
    assert x.probability("alive", terms) == approx(LAW.life(ages).survival(terms))


def test_an_independent_couple_is_two_lives_even_far_apart_in_age():
    pair, x, y = (
        states.couple(LAW, LAW, age_difference=-45.5).life(75),
        LAW.life(75),
        LAW.life(29.5),
    )
    assert annuity(pair, "second").value(0.03) == approx(
        (ml.annuity(y) - ml.annuity(x & y)).value(0.03)
    )
    assert insurance(pair, "neither").value(0.03) == approx(ml.insurance(x | y).value(0.03))


def test_a_widow_follows_her_own_mortality():
    pair = states.couple(0.04, 0.02, second_widowed=0.05, shock=0.01).life(60)
    assert annuity(pair, "second", **NOW).value(DELTA) == approx(0.04 / 0.11 / 0.10)


def test_a_model_becomes_a_chain_with_the_same_yearly_values():
    model = sickness(dies=LAW)
    x, y = model.life(60), model.to_chain(60, 5).life()
    assert annuity(y, "sick", 5).variance(0.05) == approx(annuity(x, "sick", 5).variance(0.05))
    first, second = model.matrix(60), model.matrix(61)
    assert y.visits({1: "sick", 2: "healthy"}) == approx(first[0, 1] * second[1, 0])
    assert y.stays(2) == approx(first[0, 0] * second[0, 0])
    with pytest.raises(ml.InputError, match="the chain has no rates past age 65"):
        y.probability("sick", 6)


def sick_from_time(t, length):
    """With no recovery, the chance of being sick at t and for `length` before."""
    onset = max(t - length, 0)
    return 0.3 / 0.22 * (np.exp(-0.1 * onset) - np.exp(-0.32 * onset)) * np.exp(-0.1 * length)


def test_waiting_and_benefit_periods_against_integrals():
    x, periods = sickness(recovers=0).life(40), {"waiting": 0.3, "benefit_period": 2}

    def paid(t):
        return sick_from_time(t, 0.3) - sick_from_time(t, 2.3)

    within = quad(lambda t: np.exp(-0.04 * t) * paid(t), 0, 5, points=[0.3, 2.3])[0]
    claim = annuity(x, "sick", 5, **NOW, **periods)
    assert claim.value(DELTA) == approx(within, rel=1e-8)
    assert claim.cashflows()["expected"].sum() == approx(claim.value(0))
    monthly = sum(np.exp(-0.04 * k / 12) * paid(k / 12) for k in range(60)) / 12
    assert annuity(x, "sick", 5, frequency=12, **periods).value(DELTA) == approx(monthly, rel=1e-8)
    whole = (np.exp(-0.14 * 0.3) - np.exp(-0.14 * 2.3)) / 0.14
    run_off = annuity(x, "sick", 5, run_off=True, **NOW, **periods).value(DELTA)
    assert run_off == approx(0.3 * (1 - np.exp(-0.36 * 5)) / 0.36 * whole, rel=1e-8)
    assert annuity(x, "sick", **NOW, **periods).value(DELTA) == approx(0.3 / 0.36 * whole, rel=1e-8)
    assert claim.reserves(DELTA, [1])["sick"].item() == approx(whole)
    assert claim.value(DELTA, at=1, state="sick", elapsed=1.8) == approx((1 - np.exp(-0.07)) / 0.14)


@pytest.mark.parametrize("timing", ["due", "immediate"])
def test_a_new_claim_is_paid_for_exactly_its_benefit_period(timing):
    x = sickness(0, 0, 0, 0).life(40, "sick")
    claim = annuity(x, "sick", 5, frequency=12, timing=timing, waiting=0.25, benefit_period=1)
    assert claim.cashflows()["time"].to_numpy() * 12 == approx(np.arange(3, 15) + (timing != "due"))


def simulated_claims(off, lives=400_000, term=6, waiting=0.25, most=1):
    """Present values of a continuous benefit, spell by spell, on rates of 0.6, 1.5, 0.02, 0.1."""
    random = np.random.default_rng(7)
    now, clock, value = np.zeros((3, lives))
    alive = np.ones(lives, bool)
    while (alive & (now < term)).any():
        well = random.exponential(1 / 0.62, lives)
        alive &= random.random(lives) < 0.6 / 0.62
        now, clock = now + well, np.where(well < off, clock, 0)
        ill = random.exponential(1 / 1.6, lives)
        start, stop = (
            np.minimum(now + (c - clock).clip(0, ill), term) for c in (waiting, waiting + most)
        )
        value += alive * (np.exp(-0.04 * start) - np.exp(-0.04 * stop)) / 0.04
        alive &= random.random(lives) < 1.5 / 1.6
        now, clock = now + ill, clock + ill
    return value.mean(), value.std() / np.sqrt(lives)


@pytest.mark.parametrize("off", [0, 0.5, 3])
def test_disability_income_against_simulated_lives(off):
    x = sickness(falls=0.6).life(40)
    policy = states.disability_income(
        x, {"sick": 1}, 6, waiting=0.25, benefit_period=1, off_period=off
    )
    mean, error = simulated_claims(off)
    assert policy.benefits.value(DELTA) == approx(mean, abs=3 * error)


def test_spells_that_are_always_linked_share_one_benefit_period():
    # The time spent sick over a whole life is exponential: a spell is the last with this chance.
    last = 1 - (0.5 / 1.5) * (4 / 6)
    x = sickness(4, 0.5, 2, 1).life(0, "sick")
    claim = annuity(x, "sick", 4, waiting=0.3, benefit_period=0.5, off_period=4, **NOW)
    rate = 1.5 * last
    # Off periods are found on a grid, to the four figures that the manual promises.
    assert claim.value(0) == approx((np.exp(-0.3 * rate) - np.exp(-0.8 * rate)) / rate, rel=1e-4)


def test_levels_of_care_share_one_waiting_period():
    care = MultiState({("well", "home"): 0.1, ("home", "nursing"): 0.5, ("nursing", "dead"): 0.3})
    policy = states.disability_income(care.life(70), {"home": 1, "nursing": 3}, waiting=0.5)
    home, nursing = np.exp(-0.54 * 0.5) / 0.54, np.exp(-0.34 * 0.5) / 0.34
    assert policy.premium(DELTA) == approx(0.1 * (home + 3 * 2.5 * (nursing - home)))


def test_hospital_indemnity():
    x = MultiState({("home", "ward"): 0.2, ("ward", "left"): 50, ("home", "left"): 2}).life(40)
    policy = states.hospital_indemnity(
        x, "ward", per_day=100, per_admission=500, elimination_days=2, maximum_days=10
    )
    daily = 50.04 / 365.25
    days = (np.exp(-2 * daily) - np.exp(-12 * daily)) / daily
    assert policy.premium(DELTA) == approx(0.2 * (500 + 100 * days))


@pytest.mark.parametrize("share", [0, 0.5, 1])
def test_critical_illness(share):
    x = sickness(recovers=0).life(40)
    policy = states.critical_illness(
        x, "sick", "dead", on_diagnosis=4, on_death=10, accelerated=share
    )
    assert policy.premium(DELTA) == approx(0.02 * 10 + 0.3 * (4 + (10 - 4 * share) * 0.1 / 0.14))


def test_a_settlement_and_a_refundable_entry_fee():
    x = sickness(0, 0.2, 0.06).life(30, "sick")
    award = states.structured_settlement(x, {"sick": 10}, lump_sums={0: 7, 5: 3}, **NOW)
    assert award.value(DELTA) == approx(10 / 0.34 + 7 + 3 * np.exp(-1.5 - 0.2))
    y = sickness(recovers=0).life(80)
    home = states.retirement_community(
        y, {"healthy": 20, "sick": 50}, entry_fee=100, refund=0.5, fees={"sick": 2}, **NOW
    )
    well, ill = 1 / 0.36, 0.3 / 0.36 / 0.14
    net = 20 * well + 50 * ill - 100 + 50 * (0.02 * well + 0.1 * ill)
    assert home.premium(DELTA) == approx(net / (well + 2 * ill))


def test_estimated_rates_by_age_and_by_policy_year():
    by_age = pl.DataFrame({"age": [61, 60, 62], "mu": [0.2, 0.1, None]})
    by_year = pl.DataFrame({"age": None, "policy_year": [1, 2], "mu": [0.5, 0.3]})
    x = states.Decrements({"death": by_age, "lapse": by_year}).life(60.5)
    assert x.stays(1.5) == approx(np.exp(-0.05 - 0.2 - 0.5 - 0.15))
    with pytest.raises(ml.InputError, match="'active' to 'death' has no rates past age 62"):
        x.stays(1.6)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: sickness(-0.1), "from 'healthy' to 'sick': -0.1 must be at least 0"),
        (lambda: sickness(lambda x: 0.5 - x / 100).matrix(49, 3), r"'sick' at age 50.* negative"),
        (lambda: sickness([0.1, 0.2]), "has no ages"),
        (lambda: sickness({50: 0.1}).matrix(40), "no rates below age 50"),
        (lambda: sickness(pl.DataFrame({"age": [1, 3], "mu": 0.1})), "at age 2 has no rate"),
        (lambda: sickness(Instant({60: 1.5})), "at 60 must be at most 1"),
        (lambda: sickness().life(40, "sik"), "Did you mean 'sick'"),
        (lambda: MultiState({("a", "bb"): 1}, states=["a", "b"]), "'bb' is not a state"),
        (lambda: MarkovChain([[0.5, 0.4], [0, 1]], ["a", "b"]), "row of 'a' sums to 0.9,"),
        (lambda: MarkovChain([[1, 0], [-1, 2]], ["a", "b"]), "row of 'b' has a negative"),
        (lambda: annuity(LAW.life(40), "sick"), "must come from a model of states"),
        (lambda: annuity(sickness().life(4), "sick") + annuity(sickness().life(4), "sick"), "same"),
        (lambda: annuity(sickness().life(4), "sick", waiting=1).variance(0), "not available"),
        (
            lambda: sickness().life(4).probability("sick", 1, approximation="euler", step=0.3),
            "steps",
        ),
        (lambda: states.JointLifetimes(lambda s, t: 1, limits=(2, 1)), "integrates to 2"),
    ],
)
def test_a_mistake_names_its_place(mistake, message):
    with pytest.raises(ml.InputError, match=message):
        mistake()


def test_payments_that_are_over_have_no_cash_flows():
    assert annuity(sickness().life(40), "sick", 2).cashflows(at=3).shape == (0, 3)


def test_a_value_with_no_limit_is_an_error():
    with pytest.raises(ml.ConvergenceError, match="give a term"):
        annuity(sickness().life(40), "dead").value(-0.5)
