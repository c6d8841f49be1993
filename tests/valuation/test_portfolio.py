import itertools
import math
import pickle

import numpy as np
import polars as pl
import pytest

import mortalitylab as ml

SULT = ml.sult()
SHORT = ml.LifeTable([0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.6, 0.8, 1], 60)
OTHER = ml.LifeTable([0.01, 0.1, 0.1, 0.1, 0.3, 0.3, 0.3, 0.5, 0.5, 0.7, 1], 60)
CURVE = ml.Curve.from_forward([0.01, 0.03, 0.06])
BASIS = ml.Expenses(
    initial=50,
    initial_per_amount=0.01,
    initial_premium_share=0.3,
    renewal=5,
    renewal_per_amount=0.001,
    renewal_premium_share=0.05,
    claim=20,
    claim_per_amount=0.002,
)
TERM = {"benefit_type": "term", "amount": 1000, "issue_age": 60, "years_in_force": 1, "term": 5}


def frame(*changes):
    rows = [{"id": f"p{k}", **TERM, **change} for k, change in enumerate(changes)]
    return pl.DataFrame(rows, infer_schema_length=None)


def schedule(policy, when_dying=False):
    """Every possible payment as (time, column, amount), or with claims dated by the death."""
    kind, at, amount = policy["benefit_type"], policy["years_in_force"], policy["amount"]
    defer, pays_on = policy.get("defer") or 0, policy.get("pays_on")
    end = defer + (policy["term"] or 12)

    def alive(table, age, t, dead):
        ages = np.arange(len(table.q) + 1) + 60
        now, then = np.interp([age + at, age + t], ages, np.cumprod([1, *(1 - table.q)]))
        return 0 if dead else then / now

    def holds(t, paying=False):
        x = alive(SHORT, policy["issue_age"], t, policy.get("alive") == "second")
        if pays_on is None:
            return x
        y = alive(OTHER, policy["second_issue_age"], t, policy.get("alive") == "first")
        if pays_on == "reversionary":
            return {True: x * y, False: y - x * y, None: y}[paying]
        return x * y if pays_on == "joint" else x + y - x * y

    def dates(start, stop, frequency):
        return [start + k / frequency for k in range(math.ceil((stop - start) * frequency - 1e-9))]

    m = policy.get("benefit_frequency") or 1
    claims, flows = [], []
    for t in dates(defer, end, m):
        if kind == "annuity" and t >= at:
            flows.append((t, "benefits", amount / m, holds(t)))
        elif kind in ("term", "whole_life", "endowment") and min(t + 1 / m, end) > at:
            start, stop = max(t, at), min(t + 1 / m, end)
            cuts = [start, *(at + k for k in range(14) if start < at + k < stop), stop]
            for a, b in itertools.pairwise(cuts):
                claims.append((b if when_dying else t + 1 / m, holds(a) - holds(b)))
    if "endowment" in kind:
        claims.append((end, holds(end)))
    for t, chance in claims:
        flows += [(t, "benefits", amount, chance), (t, "claims", 20 + 0.002 * amount, chance)]
    paying = policy.get("premium_term", None) or (0 if kind == "annuity" else end)
    m = (policy.get("premium_frequency") or 1) if paying else 1
    for t in dates(0, paying or 1, m):
        share = 0.3 if t < 1 else 0.05
        flows += [(t, "premiums", 1 / m, holds(t, True)), (t, "share", share / m, holds(t, True))]
    for t in dates(0, end, 1):
        cost = 5 + 0.001 * amount if t else 50 + 0.01 * amount
        flows.append((t, "costs", cost, holds(t, None)))
    return [(t - at, name, size * chance) for t, name, size, chance in flows if t >= at]


def worth(policy, discount):
    totals = dict.fromkeys(["benefits", "claims", "premiums", "share", "costs"], 0)
    for t, name, size in schedule(policy):
        totals[name] += size * discount(t)
    return totals


def premiums(policy, discount):
    at_issue = worth(policy | {"years_in_force": 0, "alive": None}, discount)
    outgo = at_issue["benefits"] + at_issue["claims"] + at_issue["costs"]
    gross = policy.get("premium") or outgo / (at_issue["premiums"] - at_issue["share"])
    return at_issue["benefits"] / at_issue["premiums"], gross


COUPLE = {"second_issue_age": 61.3, "years_in_force": 1.4}
MIXED = frame(
    {},
    {"years_in_force": 0, "premium": 150},
    {"years_in_force": 5},
    {"issue_age": 60.37, "years_in_force": 2.71, "term": 4.6, "benefit_frequency": 4},
    {"defer": 1.5, "term": 3, "premium_term": 2, "years_in_force": 0.3, "premium_frequency": 12},
    {"benefit_type": "whole_life", "term": None, "premium_term": 3, "years_in_force": 4.5},
    {"benefit_type": "endowment", "premium_frequency": 2, "years_in_force": 2.5, "premium": 260},
    {"benefit_type": "endowment", "years_in_force": 5},
    {"benefit_type": "pure_endowment", "issue_age": 61.9, "term": 3.25},
    {"benefit_type": "annuity", "term": None, "years_in_force": 0, "premium_frequency": 12},
    {"benefit_type": "annuity", "benefit_frequency": 12, "years_in_force": 2.03},
    {"benefit_type": "annuity", "defer": 3, "premium_term": 3, "years_in_force": 1.5},
    COUPLE | {"pays_on": "joint", "benefit_type": "endowment"},
    COUPLE | {"pays_on": "last_survivor", "benefit_type": "whole_life", "term": None},
    COUPLE | {"pays_on": "last_survivor", "alive": "first"},
    COUPLE | {"pays_on": "reversionary", "benefit_type": "annuity", "premium_term": 3},
    COUPLE | {"pays_on": "reversionary", "benefit_type": "annuity", "alive": "second"},
)


@pytest.mark.parametrize("interest", [0.05, 0, -0.02, CURVE])
def test_values_match_a_list_of_every_payment(interest):
    discount = CURVE.discount if interest is CURVE else lambda t: (1 + interest) ** -t
    result = ml.value_policies(MIXED, SHORT, interest, expenses=BASIS, second_table=OTHER)
    assert result.problems.is_empty()
    for policy, found in zip(MIXED.to_dicts(), result.values.rows(), strict=True):
        (net, gross), now = premiums(policy, discount), worth(policy, discount)
        outgo = now["benefits"] + now["claims"] + now["costs"]
        gross_reserve = outgo - gross * (now["premiums"] - now["share"])
        listed = (net, now["benefits"], now["benefits"] - net * now["premiums"], gross_reserve)
        assert found[2:6] == pytest.approx(listed, rel=1e-11, abs=1e-9), policy


def test_cash_flows_match_a_list_of_every_payment():
    result = ml.value_policies(MIXED, SHORT, 0.05, expenses=BASIS, second_table=OTHER)
    by_policy = result.cashflows(by="id")
    for policy in MIXED.to_dicts():
        net, gross = premiums(policy, lambda t: 1.05**-t)
        listed = np.zeros((14, 4))
        for t, name, size in schedule(policy, when_dying=True):
            arrears = name == "claims" or (
                name == "benefits" and policy["benefit_type"] != "annuity"
            )
            year = max(math.ceil(t - 1e-9) - 1, 0) if arrears else math.floor(t + 1e-9)
            shares = {"benefits": [1, 0, 0, 0], "premiums": [0, net, gross, 0]}
            listed[year] += size * np.array(
                shares.get(name, [0, 0, 0, gross if name == "share" else 1])
            )
        found = by_policy.filter(id=policy["id"]).drop("id", "year").to_numpy()
        assert np.pad(found, ((0, 14 - len(found)), (0, 0))) == pytest.approx(listed, abs=1e-9)
    summed = by_policy.drop("id").group_by("year").sum().sort("year")
    assert result.cashflows().to_numpy() == pytest.approx(summed.to_numpy())


def test_a_published_endowment():
    # The Standard Ultimate Life Table at 5%, as usually printed: A(45:20) and a-due(45:20).
    policies = frame({"benefit_type": "endowment", "issue_age": 45, "term": 20})
    found = ml.value_policies(policies, SULT, 0.05).values.row(0, named=True)
    assert found["net_premium"] == pytest.approx(1000 * 0.38385 / 12.9391, rel=2e-5)
    assert found["gross_reserve"] is None


def test_continuous_benefits_and_premiums():
    flow = {"benefit_frequency": math.inf, "premium_frequency": math.inf, "years_in_force": 2.5}
    result = ml.value_policies(frame(flow), ml.ConstantForce(0.02), ml.Rate(force=0.05))
    benefits = 1000 * 2 / 7 * -math.expm1(-0.07 * 2.5)
    assert result.values.row(0)[2:5] == pytest.approx((20, benefits, 0), abs=1e-9)
    claims = -1000 * np.diff(np.exp(-0.02 * np.array([0, 1, 2, 2.5])))
    assert result.cashflows()["benefits"].to_numpy() == pytest.approx(claims)
    assert result.cashflows()["net_premiums"].to_numpy() == pytest.approx(claims)


def test_premiums_can_be_set_at_other_interest():
    policy = {"term": 2}
    found = ml.value_policies(frame(policy), SHORT, CURVE, issue_interest=0).values.row(0)
    net = 1000 * (0.02 + 0.98 * 0.05) / 1.98
    assert found[2:5] == pytest.approx((net, 50 / 1.01, 50 / 1.01 - net))


def test_select_rates_run_from_the_whole_age_at_issue():
    table = ml.SelectTable([[0.01, 0.02], [0.03, 0.04]], SHORT, 60)
    policies = frame(
        {"term": 3}, {"issue_age": 61.5, "term": 1, "years_in_force": 0}, {"issue_age": 62}
    )
    with pytest.warns(ml.MortalityLabWarning, match="outside the select ages"):
        found = ml.value_policies(policies, table, 0).values["benefits"].to_list()
    assert found[:2] == pytest.approx([1000 * (1 - 0.98 * 0.9), 1000 * (1 - 0.97 * 0.98 / 0.985)])
    assert found[2] is None


BAD = [
    ({"benefit_type": "unit_linked"}, "benefit_type", "unit_linked"),
    ({"benefit_type": None}, "benefit_type", None),
    ({"amount": -5}, "amount", "-5.0"),
    ({"amount": math.nan}, "amount", "NaN"),
    ({"amount": None}, "amount", None),
    ({"premium": math.inf}, "premium", "inf"),
    ({"issue_age": 59}, "issue_age", "59"),
    ({"issue_age": 70}, "issue_age", "70"),
    ({"issue_age": 69}, "years_in_force", "1"),
    ({"years_in_force": 6}, "years_in_force", "6"),
    ({"years_in_force": -1}, "years_in_force", "-1"),
    ({"term": None}, "term", None),
    ({"term": 0}, "term", "0"),
    ({"term": 20450101}, "term", "20450101"),
    ({"benefit_type": "whole_life"}, "term", "5"),
    ({"premium_term": 6}, "premium_term", "6"),
    ({"defer": -1}, "defer", "-1"),
    ({"premium_frequency": 0}, "premium_frequency", "0"),
    ({"second_issue_age": 60}, "pays_on", None),
    ({"pays_on": "joint"}, "second_issue_age", None),
    ({"pays_on": "joint", "second_issue_age": 20}, "second_issue_age", "20"),
    ({"pays_on": "joint", "second_issue_age": 60, "alive": "first"}, "alive", "first"),
    ({"pays_on": "reversionary", "second_issue_age": 60}, "pays_on", "reversionary"),
    ({"alive": "neither"}, "alive", "neither"),
]


@pytest.mark.parametrize("copies", [1, 100])
def test_bad_policies_are_named_and_the_rest_valued(copies):
    policies = pl.concat([frame({"amount": 1000.0}, *(change for change, _, _ in BAD))] * copies)
    with pytest.warns(ml.MortalityLabWarning, match="could not be valued.* p1: benefit_type"):
        result = ml.value_policies(policies, SHORT, 0.05)
    named = [(k + 1, f"p{k + 1}", field, value) for k, (_, field, value) in enumerate(BAD)]
    assert result.problems.drop("reason").rows()[: len(BAD)] == named
    assert result.values.null_count().row(0)[2:5] == (copies * len(BAD),) * 3
    good = worth(TERM, lambda t: 1.05**-t)["benefits"]
    totals = result.totals().row(0, named=True)
    assert (totals["policies"], totals["not_valued"]) == (len(policies), copies * len(BAD))
    assert totals["benefits"] == pytest.approx(copies * good)
    assert result.cashflows()["benefits"][0] == pytest.approx(copies * 50)


def test_an_open_table_values_only_the_cover_within_it():
    annuity = {"benefit_type": "annuity", "term": 3}
    policies = frame(
        {"term": 2}, annuity, {"term": 3}, {"benefit_type": "whole_life", "term": None}
    )
    with pytest.warns(ml.MortalityLabWarning, match="not closed"):
        result = ml.value_policies(policies, ml.LifeTable([0.1, 0.2], 60), 0)
    assert result.values["benefits"].to_list()[:2] == pytest.approx([200, 1800])
    assert result.problems["row"].to_list() == [2, 3]


@pytest.mark.parametrize("fractional", [False, True])
def test_a_large_portfolio_equals_its_policies_valued_a_few_at_a_time(fractional):
    random, size = np.random.default_rng(0), 3000
    policies = pl.DataFrame(
        {
            "id": np.arange(size).astype(str),
            "benefit_type": random.choice(["term", "endowment", "annuity"], size),
            "amount": random.uniform(1, 9, size),
            "issue_age": random.integers(20, 70, size) + fractional * random.random(size),
            "years_in_force": random.integers(0, 9, size) + fractional * random.random(size),
            "term": random.integers(9, 30, size),
            "premium_term": pl.Series(random.choice([0, 5, np.nan], size), nan_to_null=True),
            "premium_frequency": random.choice([1, 12], size),
            "benefit_frequency": random.choice([1, 4], size),
            "few": np.arange(size) < 150,
        }
    )
    together = ml.value_policies(policies, SULT, 0.04, expenses=BASIS)
    apart = ml.value_policies(policies.head(150), SULT, 0.04, expenses=BASIS)
    np.testing.assert_allclose(together.values[:150, 2:], apart.values[:, 2:], 1e-10, 1e-10)
    flows = together.cashflows("few").filter("few").drop("few")
    np.testing.assert_allclose(flows, apart.cashflows(), 1e-10, 1e-10)


def test_a_blank_is_not_taken_for_a_like_policys_value():
    policies = pl.concat([frame({"benefit_frequency": math.inf}, {})] * 1500)
    benefits = ml.value_policies(policies, SHORT, 0.05).values["benefits"]
    assert benefits[0] / benefits[1] == pytest.approx(0.05 / math.log(1.05))


def test_no_premium_is_set_for_a_life_who_dies_at_once():
    policies = frame({"years_in_force": 0, "premium_frequency": math.inf})
    with pytest.warns(ml.MortalityLabWarning, match="no time to pay"):
        result = ml.value_policies(
            policies, ml.LifeTable([1], 60, fractional="constant_force"), 0.05
        )
    assert result.values["net_premium"].to_list() == [None]


def test_a_total_of_gross_reserves_is_never_partial():
    policies = frame({"plan": "a", "premium": 1}, {"plan": "b", "premium": 1}, {"plan": "b"})
    result = pickle.loads(pickle.dumps(ml.value_policies(policies, SHORT, 0.05)))
    now = worth(TERM, lambda t: 1.05**-t)
    assert result.totals("plan")["gross_reserve"].to_list() == [
        pytest.approx(now["benefits"] - now["premiums"]),
        None,
    ]
    assert result.cashflows()["gross_premiums"].is_null().all()


def test_no_policies():
    result = ml.value_policies(frame({}).clear(), SHORT, 0.05)
    assert result.values.shape == (0, 9)
    assert result.cashflows("id").is_empty()
    assert result.totals()["policies"][0] == 0


@pytest.mark.parametrize(
    ("policies", "interest", "message"),
    [
        (frame({}).drop("amount"), 0.05, "no column amount"),
        (frame({"term": "five"}), 0.05, "term must be numbers"),
        (frame({}), [0.04, 0.05], "one rate or a Curve"),
        (frame({}), math.nan, "interest nan"),
    ],
)
def test_a_bad_frame_or_basis_is_an_error(policies, interest, message):
    with pytest.raises(ml.InputError, match=message):
        ml.value_policies(policies, SHORT, interest)


def test_a_count_multiplies_a_row():
    one = ml.value_policies(frame({}, {}, {}), SULT, 0.05, expenses=BASIS)
    many = ml.value_policies(frame({}).with_columns(count=3), SULT, 0.05, expenses=BASIS)
    np.testing.assert_allclose(many.totals(), one.totals())
    np.testing.assert_allclose(many.cashflows(), one.cashflows())
