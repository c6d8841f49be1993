"""The engine against a plain loop, the valuation library, and its own identities."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mortalitylab as ml
from mortalitylab import pricing, states
from mortalitylab.mortality.generational import GenerationalTable
from mortalitylab.mortality.improvement import ImprovementScale
from mortalitylab.valuation.pricing import cohorts, reserving

SULT = ml.sult()
SELECT = ml.SelectForce(ml.Makeham(0.00022, 2.7e-6, 1.124), lambda s: 0.9 ** (2 - s), 2)
CURVE = ml.Curve.from_spot([0.01, 0.03, 0.035, 0.05])
EXPENSES = ml.Expenses(
    initial=200, initial_per_amount=0.001, initial_premium_share=0.4, renewal=20,
    renewal_per_amount=0.0002, renewal_premium_share=0.03, claim=80, claim_per_amount=0.002,
)  # fmt: skip
FULL = pricing.Basis(
    SULT, CURVE, lapses=[0.1, 0.05], expenses=EXPENSES, acquisition=150,
    acquisition_premium_share=0.1, maintenance=24, surrender_cost=30, inflation=0.03,
)  # fmt: skip
KINDS = ["term", "whole_life", "endowment", "pure_endowment", "annuity"]


def book(seed, frequency=1, size=10, new=False):
    random = np.random.default_rng(seed)
    kinds, term = np.resize(KINDS, size), random.integers(3, 9, size)
    start = random.integers(-2 * frequency, term * frequency) / frequency
    frame = {
        "id": np.arange(size),
        "benefit_type": kinds,
        "amount": random.uniform(1e4, 1e5, size),
        "issue_age": random.choice([50, 70.25], size),
        "years_in_force": start * (not new),
        "term": np.where(kinds == "whole_life", np.nan, term),
        "defer": 2 * (kinds == "annuity"),
        "premium_term": random.integers(2, 4, size),
        "premium_frequency": random.choice([1, frequency], size),
        "benefit_frequency": np.full(size, frequency),
        "premium": random.uniform(100, 9000, size),
        "count": random.integers(1, 5, size),
    }
    return pl.DataFrame(frame, nan_to_null=True)


def one(**terms):
    row = {"id": "a", "benefit_type": "term", "amount": 1e5, "issue_age": 50, "term": 10}
    return pl.DataFrame([{**row, "premium": 400.0, **terms}])


def close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-6)


def by_hand(policy, product, reserves):
    """The signature on FULL, a period at a time; reserves are zeroized or gross, on FULL too."""
    m, kind, size, premium = (
        product.frequency,
        policy["benefit_type"],
        policy["amount"],
        policy["premium"],
    )
    start, defer = round(policy["years_in_force"] * m), policy["defer"] * m
    n, life, e = defer + int(policy["term"]) * m, SULT.life(policy["issue_age"]), EXPENSES
    steps, paid = [], {"start": 0, "middle": 0.5, "end": 1}[product.claims]
    for d in range(max(start, 0), n):
        t, year = (d - start) / m, d // m
        q = 1 - life.survival((d + 1) / m) / life.survival(d / m)
        matures = d == n - 1 and "endowment" in kind
        paying_out = kind == "annuity" and d >= defer
        w = 0 if matures or paying_out else (1 - q) * (1 - (0.95 if year else 0.9) ** (1 / m))
        times = policy["premium_frequency"]
        due = premium / times * (d % (m // times) == 0 and year < policy["premium_term"])
        due *= product.premiums[min(year, 1)]
        benefit = size * product.benefits[min(year, 1)]
        cash = due * (0.97 if year else 0.6) - 24 / m * 1.03**t - benefit / m * paying_out
        if d % m == 0:
            cash -= (20 + 0.0002 * size) * 1.03**t if d else 200 + 0.001 * size
        claim_cost, growth = e.claim + e.claim_per_amount * size, CURVE.discount(t, at=t + 1 / m)
        profit = cash * growth - w * (size * 0.01 + 30 * 1.03 ** (t + 1 / m))
        if kind in ("term", "endowment"):
            claim = benefit + claim_cost * 1.03 ** (t + paid / m)
            profit -= q * claim * CURVE.discount(t + paid / m, at=t + 1 / m)
        profit -= matures * (1 - q) * (benefit + claim_cost * 1.03 ** (t + 1 / m))
        steps.append((profit, growth, 1 - q - w, 1 - q - w + 0.5 * w))
    held = [0.0]
    for profit, growth, _, needing in reversed(steps):
        needed = (needing * held[0] - profit) / growth
        held.insert(0, max(needed, 0) if reserves == "zeroized" else needed)
    signature, in_force = [0.0] * max(-start, 0), policy["count"]
    signature.append(-in_force * (150 + 0.1 * premium + held[0]) * (start <= 0))
    for k, (profit, growth, staying, needing) in enumerate(steps):
        signature.append(in_force * (profit + held[k] * growth - needing * held[k + 1]))
        in_force *= staying
    return signature


@pytest.mark.parametrize("reserves", ["gross", "zeroized"])
@pytest.mark.parametrize(("frequency", "claims"), [(1, "end"), (4, "middle"), (12, "start")])
def test_a_portfolio_agrees_with_a_loop_over_its_policies(frequency, claims, reserves, monkeypatch):
    monkeypatch.setattr(cohorts, "_BATCH", 40 * frequency)
    policies = book(frequency, frequency, 15).drop_nulls("term")
    product = pricing.Product(
        frequency=frequency, claims=claims, benefits=[1, 0.8], surrender_values=0.01,
        premiums=[1, 1.2], reserve_share=0.5,
    )  # fmt: skip
    test = pricing.project(policies, FULL, product, reserves=reserves)
    each = [by_hand(policy, product, reserves) for policy in policies.iter_rows(named=True)]
    close(test.signature, sum(np.pad(s, (0, len(test.signature) - len(s))) for s in each))
    npvs = [pricing.Profits(s, frequency=frequency).npv(0.1) for s in each]
    close(test.present_values(0.1)["npv"], npvs)
    lines = test.cashflows
    income = lines.select("opening_reserve", "premiums", "interest").sum_horizontal()
    outgo = lines.select("commissions", "expenses", "annuities", "claims", "surrenders")
    outgo = outgo.hstack(lines.select("maturities", "acquisition", "closing_reserve"))
    close(income - outgo.sum_horizontal(), lines["profit"])


@pytest.mark.parametrize("block", [1, 1000])
def test_policies_of_one_kind_are_each_zeroized_by_their_own_sizes(block, monkeypatch):
    monkeypatch.setattr(reserving, "_BLOCK", block)
    random, terms = np.random.default_rng(3), {"benefit_type": "term", "defer": 0, "count": 1}
    policies = pl.DataFrame(
        terms
        | {"id": n, "issue_age": 50 + n % 2, "term": 10, "premium_term": 10, "premium_frequency": 4}
        | {
            "years_in_force": n % 3,
            "amount": amount,
            "premium": amount * random.uniform(1, 4) / 1e3,
        }
        for n, amount in enumerate(random.uniform(2e4, 4e5, 40))
    )
    product = pricing.Product(
        frequency=4, benefits=[1, 1], premiums=[1, 1], surrender_values=0.01, reserve_share=0.5
    )
    test = pricing.project(policies, FULL, product, reserves="zeroized")
    assert len(set(test._engine._patterns)) in range(3, 30)  # some are shared, and some are not
    each = [by_hand(policy, product, "zeroized") for policy in policies.to_dicts()]
    close(test.signature, sum(np.pad(s, (0, len(test.signature) - len(s))) for s in each))


@pytest.mark.parametrize(("table", "frequency"), [(SULT, 12), (SELECT, 1)], ids=["table", "law"])
@pytest.mark.parametrize("reserves", ["net", "gross"])
def test_premiums_and_reserves_are_those_of_the_valuation(table, frequency, reserves):
    policies = (
        book(1, frequency).with_columns(pl.col("years_in_force").abs()).drop("count", "premium")
    )
    expenses = EXPENSES if reserves == "gross" else ml.Expenses()
    valued = ml.value_policies(policies, table, CURVE, expenses=expenses).values
    basis, product = (
        pricing.Basis(table, CURVE, expenses=expenses),
        pricing.Product(frequency=frequency),
    )
    for row, expected in enumerate(valued[f"{reserves}_reserve"]):
        test = pricing.project(policies[row], basis, product, pricing=basis, reserves=reserves)
        close(test.reserves[0], expected)
    values = pricing.project(policies, basis, product, pricing=basis).present_values(CURVE)
    close(-values["net_cashflow"], valued[f"{reserves}_reserve"])


seeds, frequencies = st.integers(0, 1000), st.sampled_from([1, 4])
rates, claim_times = st.floats(-0.01, 0.1), st.sampled_from(["start", "middle", "end"])


@settings(max_examples=15)
@given(seeds, frequencies, rates, claim_times, st.floats(0, 0.2), st.booleans())
def test_net_premiums_and_reserves_leave_no_profit(seed, frequency, i, claims, lapses, dependent):
    basis = pricing.Basis(SULT, i, lapses=lapses, dependent=dependent)
    product = pricing.Product(frequency=frequency, claims=claims, reserve_share=0.7)
    policies = book(seed, frequency).drop("premium")
    test = pricing.project(policies, basis, product, pricing=basis, reserves="net")
    assert test.problems.is_empty()
    assert test.cashflows["premiums"].sum() > 1000
    close(test.signature, 0)
    assert test.irrs() == []


@settings(max_examples=15)
@given(seeds, frequencies, st.permutations(["interest", "expenses", "mortality", "lapses"]))
def test_gains_sum_to_the_total(seed, frequency, order):
    policies, product = book(seed, frequency, 5), pricing.Product(frequency=frequency)
    actual = pricing.Basis(SULT.scaled(1.3), 0.06, lapses=0.02, maintenance=90)
    gains = pricing.project(policies, FULL, product, reserves="gross").gains(actual, order=order)
    happened = pricing.project(policies, actual, product, reserves="gross", reserving=FULL)
    close(gains["actual"], happened.signature)
    close(gains.select(order).sum_horizontal(), happened.signature - gains["expected"])
    close(gains["total"], happened.signature - gains["expected"])


@settings(max_examples=15)
@given(seeds, frequencies, rates | st.just(CURVE), st.sampled_from(["net", "gross", "zeroized"]))
def test_npv_at_the_earned_rate_ignores_reserves(seed, frequency, earned, reserves):
    policies, product = book(seed, frequency, new=True), pricing.Product(frequency=frequency)
    basis, prudent = replace(FULL, interest=earned), pricing.Basis(SULT.scaled(1.2), 0.01)
    held = pricing.project(policies, basis, product, reserves=reserves, reserving=prudent)
    cash = pricing.project(policies, basis, product).present_values(earned)["net_cashflow"]
    assert held.cashflows["closing_reserve"].abs().max() > 1000
    close(held.npv(earned), cash.sum())
    close(held.present_values(earned)["npv"], cash)


@pytest.mark.parametrize("reserves", [None, "net", "gross", "zeroized"])
def test_a_premium_meets_its_target(reserves):
    policies = book(2, new=True).drop("count")
    test = pricing.project(policies, FULL, reserves=reserves)
    for measure, target in (("margin", 0.08), ("npv", 250)):
        premiums = test.premiums_for(0.1, **{measure: target})["premium"]
        priced = pricing.project(policies.with_columns(premiums), FULL, reserves=reserves)
        close(priced.present_values(0.1)[measure], target)
    with pytest.raises(ml.ConvergenceError, match="no premium meets the target for policy 0"):
        test.premiums_for(0.1, margin=1.5)


def test_dependent_rates_give_the_same_years_when_monthly():
    basis = pricing.Basis(SULT, 0.05, lapses=[0.3, 0.1], dependent=True)
    yearly = pricing.project(one(), basis).cashflows
    monthly = pricing.project(one(), basis, pricing.Product(frequency=12)).cashflows
    for line in ("deaths", "lapses"):
        np.testing.assert_allclose(
            monthly[line][1:].to_numpy().reshape(-1, 12).sum(1), yearly[line][1:]
        )
    assert yearly["lapses"][1] == pytest.approx(0.3)


def test_the_asset_share_of_a_net_premium_is_the_reserve():
    basis, policy = pricing.Basis(SULT, 0.04), one(benefit_type="endowment", premium=None)
    test = pricing.project(policy, basis, pricing=basis, reserves="zeroized")
    x = SULT.life(50)
    cover = 1e5 * (ml.insurance(x, 10) + ml.pure_endowment(x, 10))
    close(test.asset_shares(), ml.reserve(cover, ml.annuity(x, 10), 0.04, np.arange(1, 11)))


@pytest.mark.parametrize(
    ("terms", "field"),
    [
        ({"premium": None}, "premium"),
        ({"count": -1}, "count"),
        ({"term": 2.5}, "term"),
        ({"premium_frequency": 12}, "premium_frequency"),
        ({"premium_frequency": float("inf")}, "premium_frequency"),
        ({"benefit_frequency": 12}, "benefit_frequency"),
        ({"years_in_force": 11}, "years_in_force"),
        ({"years_in_force": None}, "years_in_force"),
        ({"years_in_force": float("nan")}, "years_in_force"),
        ({"benefit_type": "whole_life", "term": None, "years_in_force": 99}, "years_in_force"),
        ({"second_issue_age": 40, "pays_on": "joint"}, "pays_on"),
        ({"issue_age": 5}, "issue_age"),
        ({"issue_age": 65}, "issue_age"),  # the reserving table ends too soon
        ({"benefit_type": "car"}, "benefit_type"),
    ],
)
def test_a_policy_that_cannot_be_projected_is_named_and_in_no_total(terms, field):
    good, short = one(years_in_force=0), pricing.Basis(ml.LifeTable([0.01] * 50, 20), 0.03)
    reserving = short if terms == {"issue_age": 65} else FULL
    both = pl.concat([one(id="b", **{"years_in_force": 0, **terms}), good], how="diagonal_relaxed")
    with pytest.warns(ml.MortalityLabWarning, match="the first is b"):
        test = pricing.project(both, FULL, reserves="net", reserving=reserving)
    alone = pricing.project(good, FULL, reserves="net", reserving=reserving)
    assert test.problems["field"].to_list() == [field]
    assert test.present_values(0.1)["npv"].to_list() == [None, pytest.approx(alone.npv(0.1))]
    close(test.signature, alone.signature)


def test_no_policies_make_no_profit():
    test = pricing.project(one().clear(), FULL, reserves="zeroized")
    assert (test.npv(0.1), test.present_values(0.1).height) == (0, 0)


def test_time_in_force_is_moved_to_a_period_with_a_warning():
    with pytest.warns(ml.MortalityLabWarning, match="nearest start of a period"):
        test = pricing.project(one(years_in_force=0.2), FULL)
    close(test.signature, pricing.project(one(years_in_force=1), FULL).signature)


def test_lapses_come_from_crude_rates():
    rates = pl.DataFrame({"policy_year": [2, 1], "q": [0.05, 0.1]})
    assert pricing.Basis(SULT, 0, lapses=rates).lapses.tolist() == [0.1, 0.05]
    for bad, message in ((rates[0], "policy year 1"), (pl.concat([rates] * 2), "one group")):
        with pytest.raises(ml.InputError, match=message):
            pricing.Basis(SULT, 0, lapses=bad)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: pricing.Basis(SULT, 0.05, lapses=5), "lapses 5 must be at most 1"),
        (lambda: pricing.Basis("sult", 0.05), "mortality"),
        (lambda: pricing.Product(frequency=5), "frequency"),
        (lambda: pricing.project(one(), SULT), "basis must be"),
        (lambda: pricing.project(one(), FULL, reserving=FULL), "needs a method"),
        (lambda: pricing.project(one(), FULL, reserves=[0, 1]), "has 10 periods"),
        (lambda: pricing.project(one(years_in_force=3), replace(FULL, lapses=1)), "stays in force"),
        (
            lambda: pricing.project(one(), FULL).gains(replace(FULL, lapses=0), order=["interest"]),
            "lapses",
        ),
        (
            lambda: pricing.project(one(), FULL).gains(
                replace(FULL, mortality=ml.LifeTable([0.1], 50))
            ),
            "actual",
        ),
    ],
)
def test_bad_assumptions_are_named(call, message):
    with pytest.raises(ml.InputError, match=message):
        call()


def test_gains_lose_no_survivors():
    short = replace(FULL, mortality=ml.DeMoivre(90))
    test = pricing.project(one(benefit_type="whole_life", term=None), short)
    with pytest.raises(ml.InputError, match="survivors past"):
        test.gains(FULL)


@pytest.mark.parametrize("select", [False, True])
def test_each_policy_follows_its_own_generation(select):
    base = ml.SelectTable(np.outer(SULT.q[:60], [0.5, 0.8]), SULT, 20) if select else SULT
    table = GenerationalTable(base, ImprovementScale(0.02), year=2025, base_year=2010)
    policies = pl.concat(one(id=k, years_in_force=k, premium=None) for k in (-2, 0, 7))

    def npvs(rows, model):
        basis = replace(FULL, mortality=model)
        test = pricing.project(rows, basis, pricing=basis, reserves="net")
        gains = pricing.project(rows.with_columns(premium=400), FULL).gains(basis)
        return np.array([test.npv(0.1), gains["total"].sum()])

    def account(model):
        terms = {"amount": 1e4, "premiums": [900] * 10, "years_in_force": 7, "credited": 0.03}
        policy = pricing.UniversalLife(kind="A", issue_age=50, coi=model, **terms)
        return policy.profit_test(replace(FULL, mortality=model)).signature

    each = [npvs(policies[row], table.cohort(1975 - k)) for row, k in enumerate((-2, 0, 7))]
    close(npvs(policies, table), sum(each))
    close(npvs(policies, ml.Adjusted(table)), sum(each))
    close(account(table), account(table.cohort(1968)))


@pytest.mark.parametrize("frequency", [1, 4])
@pytest.mark.parametrize("given", [False, True])
def test_two_states_are_a_single_life(frequency, given):
    listed = np.linspace(100, 0, 10 * frequency)
    test = pricing.project_states(
        states.MultiState({("alive", "dead"): SULT}).life(50), 10, CURVE,
        premiums={"alive": 200 / frequency}, expenses={"alive": 24 / frequency},
        claims={("alive", "dead") if given else "dead": 1e5}, acquisition=150, frequency=frequency,
        reserves={"alive": listed} if given else "zeroized",
    )  # fmt: skip
    single = pricing.project(
        one(premium=200, premium_frequency=frequency),
        pricing.Basis(SULT, CURVE, acquisition=150, maintenance=24),
        pricing.Product(frequency=frequency),
        reserves=listed / 1e5 if given else "zeroized",
    )
    close(test.cashflows, single.cashflows.select(test.cashflows.columns))
    close(test.by_state["profit"], single.vector[1:])
