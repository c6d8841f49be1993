"""Universal life and unit-linked policies."""

from dataclasses import replace

import numpy as np
import pytest

import mortalitylab as ml
from mortalitylab import pricing

SULT = ml.sult()
NOBODY_DIES = ml.LifeTable([0.0] * 100)
UNIVERSAL = pricing.UniversalLife(
    kind="A", amount=50_000, issue_age=60, premiums=[9000] * 5 + [0], credited=[0.05, 0.04],
    coi=SULT, coi_multiple=1.2, coi_interest=0.03, premium_charge=[0.1, 0.02], charge=40,
    corridor=[2, 1.8], surrender_charge=[9000, 500, 0],
)  # fmt: skip
GUARANTEED = pricing.UnitLinked(
    issue_age=50, premiums=[10_000] + [0] * 9, charge=0.01, maturity_guarantee=1
)
RETURNS = pricing.Lognormal(0.05, 0.2)


@pytest.mark.parametrize("kind", ["A", "B"])
@pytest.mark.parametrize("m", [1, 12])
def test_the_account_meets_its_definition(kind, m):
    policy = replace(UNIVERSAL, kind=kind, amount=30_000, frequency=m, premiums=[9000 / m] * 6 * m)
    opening, binding = 0, set()
    for period, row in enumerate(policy.account().iter_rows(named=True)):
        year, account = period // m, row["account"]
        level, least = 30_000 + account * (kind == "B"), (1.8 if year else 2) * account
        q = 1.2 * SULT.life(60 + year).death_probability(1) / m
        coi = q * (max(level, least) - account) / 1.03 ** (1 / m)
        funds = opening + 9000 / m * (0.98 if year else 0.9) - 40 - coi
        assert account == pytest.approx(funds * (1.04 if year else 1.05) ** (1 / m))
        assert (row["coi"], row["death_benefit"]) == pytest.approx((coi, max(level, least)))
        assert row["cash_value"] == max(account - {0: 9000, 1: 500}.get(year, 0), 0)
        opening, binding = account, binding | {least > level}
    assert binding == {True, False}


def test_the_largest_premium_reaches_the_corridor():
    policy = replace(UNIVERSAL, premiums=[UNIVERSAL.largest_premium()])
    assert policy.account()["account"].item() == pytest.approx(25_000)


def test_the_profit_on_universal_life():
    costs = {"acquisition": 700, "maintenance": 45, "surrender_cost": 50}
    basis = pricing.Basis(SULT, 0.07, lapses=0.05, expenses=ml.Expenses(claim=100), **costs)
    expected, opening = [-700], 0
    for year, row in enumerate(UNIVERSAL.account().iter_rows(named=True)):
        q = SULT.life(60 + year).death_probability(1)
        w = (1 - q) * (1 if year == 5 else 0.05)
        outgo = q * (row["death_benefit"] + 100) + w * (row["cash_value"] + 50)
        expected.append(
            (opening + row["premium"] - 45) * 1.07 - outgo - (1 - q - w) * row["account"]
        )
        opening = row["account"]
    assert UNIVERSAL.profit_test(basis).vector == pytest.approx(expected)
    later = replace(UNIVERSAL, years_in_force=2, opening=UNIVERSAL.account()["account"][1])
    assert later.profit_test(basis).vector == pytest.approx([0, *expected[3:]])


def test_a_simulated_guarantee_agrees_with_its_closed_form():
    # Taking the charge out of the returns leaves the insurer with the guarantee alone.
    scenarios = (1 + RETURNS.scenarios(100_000, 10, seed=1)) * 0.99 - 1
    losses = replace(GUARANTEED, charge=0).losses(pricing.Basis(NOBODY_DIES, 0), scenarios)
    exact = RETURNS.shortfall(10_000, 10_000, 10, charge=0.01)
    for estimate, value in (
        (losses.mean(), exact.mean()),
        (losses.quantile(0.95), exact.quantile(0.95)),
        (losses.tail_expectation(0.95), exact.tail_expectation(0.95)),
        (losses.tail_expectation(0.5), exact.tail_expectation(0.5)),
    ):
        assert abs(estimate.value - value) < 3 * estimate.std_error < 0.03 * value


def test_each_scenario_is_a_deterministic_test():
    policy = replace(GUARANTEED, frequency=2, death_guarantee=1.1, surrender_charge=[0.05, 0])
    basis = pricing.Basis(SULT, 0.03, lapses=0.04, acquisition=100)
    scenarios = RETURNS.scenarios(4, 10, seed=2, frequency=2)
    tests = [policy.profit_test(basis, returns, reserves=200) for returns in scenarios]
    npvs = policy.npvs(basis, scenarios, 0.1, reserves=200).values
    assert npvs == pytest.approx([test.npv(0.1) for test in tests])
    losses = policy.losses(basis, scenarios).values
    assert losses == pytest.approx([-100 - test.npv(0.03) for test in tests])


def test_surrenders_and_deaths_on_a_fund():
    policy = replace(GUARANTEED, allocation=0.9, death_multiple=1.1, surrender_charge=0.05)
    test = policy.profit_test(pricing.Basis(ml.LifeTable([0.02] * 99), 0.04, lapses=0.1), 0.08)
    fund = 9000 * 1.08 * 0.99
    assert test.vector[1] == pytest.approx(1040 + 97.2 + fund * (0.098 * 0.05 - 0.02 * 0.1))


def test_zeroized_reserves_meet_a_guarantee_that_bites():
    basis = pricing.Basis(SULT, 0.03)
    bare, held = (
        GUARANTEED.profit_test(basis, 0, reserves=reserves) for reserves in (0, "zeroized")
    )
    assert bare.signature[-1] < -500
    assert held.signature[1:].min() > -1e-9
    assert held.npv(0.03) == pytest.approx(bare.npv(0.03))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: replace(UNIVERSAL, premiums=[500, 0, 0]).account(), "charges in period 2"),
        (lambda: replace(UNIVERSAL, corridor=0.5), "corridor"),
        (lambda: replace(UNIVERSAL, years_in_force=6), "years_in_force"),
        (lambda: replace(GUARANTEED, allocation=95), "allocation"),
        (lambda: GUARANTEED.fund([0.1, 0.2]), "list of 10"),
        (lambda: GUARANTEED.losses(pricing.Basis(SULT, 0), np.zeros((9, 3))), "rows of 10"),
        (
            lambda: GUARANTEED.profit_test(pricing.Basis(ml.LifeTable([0.1], 50), 0), 0),
            "table ends",
        ),
    ],
)
def test_bad_terms_are_named(call, message):
    with pytest.raises(ml.InputError, match=message):
        call()
