"""The best estimate against a plain monthly loop, the closed forms, and lifelib's BasicTerm."""

import math
import runpy
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from support import ROOT, reference

import mortalitylab as ml
from mortalitylab import pricing
from mortalitylab.valuation.benefit_types import BENEFITS, BenefitType
from mortalitylab.valuation.inforce.capital import combined

Q = np.append(0.004 * 1.16 ** np.arange(30), 1)  # ages 60 to 90
TABLE, RATES = ml.LifeTable(Q, 60), ml.LifeTable(np.append(0.9 * Q[:-1], 1), 60)
CURVE = ml.Curve.from_spot([0.02, 0.03, 0.034, 0.05], [1, 2, 5, 20])
COSTS = ml.Expenses(
    initial=90, renewal=30, renewal_per_amount=1e-4, claim=70,
    initial_premium_share=0.4, renewal_premium_share=0.03,
)  # fmt: skip
USUAL = {"lapses": [0.1, 0.07, 0.05], "anniversary_lapses": {4: 0.6}, "inflation": 0.03}
JUMP = {
    "premiums": [1, 1, 1, 1, 3],
    "benefits": [1, 1, 0.8, 0.5],
    "surrender_values": [0, 0.02, 0.05],
    "mortality_multiple": [1, 1, 1, 1, 2.5, 1.5],
    "lapses": [0.2, 0.1],
    "maintenance": 24,
    "surrender_cost": 11,
}


def book(size, seed=0, whole_ages=True):
    random = np.random.default_rng(seed)
    kinds = random.choice(["term", "whole_life", "endowment", "pure_endowment", "annuity"], size)
    term = random.integers(5, 12, size)
    return pl.DataFrame(
        {
            "id": np.arange(size),
            "benefit_type": kinds,
            "amount": random.uniform(1e4, 2e5, size),
            "issue_age": random.integers(60, 66, size) + (not whole_ages) * random.random(size),
            "years_in_force": np.where(
                random.random(size) < 0.3, random.integers(0, 5, size), random.uniform(0, 5, size)
            ),
            "term": np.where(kinds == "whole_life", np.nan, term),
            "defer": np.where(kinds == "annuity", random.integers(0, 4, size), 0),
            "premium_term": random.integers(1, 6, size),
            "premium_frequency": random.choice([1, 4, 12], size),
            "benefit_frequency": random.choice([1, 12], size),
            "premium": random.uniform(500, 3000, size),
            "plan": random.choice(["jump", "level"], size),
            "count": random.integers(1, 4, size),
        },
        nan_to_null=True,
    )


def entry(listed, year):
    return np.atleast_1d(listed)[min(year, np.size(listed) - 1)]


def loop(policy, keys, q=Q, costs=1.0, lapse=lambda rate: rate, extra=0.0):
    """Each flow of a policy of a whole issue age, as (name, time paid, time arising, amount).

    Reinsurance is yearly renewable term above 60,000, and then 30% of what is left.
    """
    at, kind, defer = policy["years_in_force"], policy["benefit_type"], policy["defer"]
    end, m, b = (
        defer + (policy["term"] or 91 - policy["issue_age"]),
        *(policy[f"{name}_frequency"] for name in ("premium", "benefit")),
    )
    dies, flows, alive = kind in ("term", "whole_life", "endowment"), [], policy["count"]

    def add(name, paid, amount, arising=None):
        if name == "costs":
            amount *= costs * (1 + keys["inflation"]) ** (paid - at)
        flows.append((name, paid - at, (paid if arising is None else arising) - at, amount))

    for month in range(math.floor(at * 12), int(end * 12)):
        t, year, age = month / 12, month // 12, int(policy["issue_age"]) - 60 + month // 12
        benefit = policy["amount"] * entry(keys.get("benefits", 1), year)
        over = max(benefit - 60_000, 0) * dies
        if t >= at:
            if month % (12 // m) == 0 and t < policy["premium_term"]:
                premium = alive * policy["premium"] * entry(keys.get("premiums", 1), year) / m
                add("premiums", t, premium)
                add("commission", t, costs * premium * (0.03 if year else 0.4))
            if month % 12 == 0:
                add("costs", t, alive * (30 + 1e-4 * policy["amount"] if year else 90))
                add("ceded", t, -0.7 * alive * over * RATES.q[age])
            add("costs", t, alive * keys.get("maintenance", 0) / 12)
            if kind == "annuity" and t >= defer and month % (12 // b) == 0:
                add("benefits", t, alive * benefit / b)
        rate = 1 if q[age] == 1 else min(q[age] * entry(keys.get("mortality_multiple", 1), year), 1)
        rate += extra * (t < at + 1)
        start, stop = max(t, at), (month + 1) / 12
        deaths = alive * rate * (stop - start) / (1 - rate * (start - year))
        if dies:
            paid = (month // (12 // b) + 1) / b
            add("benefits", paid, deaths * benefit, start)
            add("costs", paid, deaths * 70, start)
            add("ceded", paid, 0.7 * deaths * over, start)
        alive -= deaths
        if stop == end:
            if "endowment" in kind:
                add("benefits", stop, alive * benefit, start)
                add("costs", stop, alive * 70, start)
        elif kind != "annuity" or t < defer:
            staying = (1 - lapse(entry(keys["lapses"], year))) ** (
                1 / m * ((month + 1) % (12 // m) == 0)
            )
            staying *= 1 - lapse(keys["anniversary_lapses"].get(stop, 0))
            value = policy["amount"] * entry(keys.get("surrender_values", 0), year)
            add("benefits", stop, alive * (1 - staying) * value, start)
            add("costs", stop, alive * (1 - staying) * keys.get("surrender_cost", 0), start)
            alive *= staying
    return flows


def looped(policy, discount, inflation=0.0, **shocks):
    """The best estimate, and the part of it that is ceded."""
    keys = USUAL | (JUMP if policy["plan"] == "jump" else {})
    keys["inflation"] += inflation
    flows = loop(policy, keys, **shocks)
    names, times, _, amounts = map(np.array, zip(*flows, strict=True))
    worth = {name: amounts[names == name] @ discount(times[names == name]) for name in set(names)}
    shared = worth.get("benefits", 0) - worth.get("premiums", 0)
    return shared + worth["costs"] + worth.get("commission", 0), 0.3 * shared + worth.get(
        "ceded", 0
    )


def flat(t):
    return 1.04**-t


def valued(policies, interest=0.04, table=TABLE, **changes):
    treaties = [ml.YearlyRenewableTerm(60_000, RATES), ml.QuotaShare(0.3)]
    keys = USUAL | {"plans": {"jump": ml.Plan(**JUMP)}, "reinsurance": treaties, "expenses": COSTS}
    return ml.value_policies(policies, table, interest, **keys | changes)


@pytest.mark.parametrize("interest", [0.04, CURVE])
def test_values_match_a_monthly_loop(interest):
    policies = book(60)
    found = valued(policies, interest).values
    listed = [looped(p, CURVE.discount if interest is CURVE else flat) for p in policies.to_dicts()]
    np.testing.assert_allclose(found["best_estimate", "ceded"], listed, rtol=1e-9, atol=1e-6)
    np.testing.assert_allclose(found["retained"], found["best_estimate"] - found["ceded"])
    plain = ml.value_policies(policies, TABLE, interest, expenses=COSTS).values
    assert found["net_reserve", "gross_reserve"].equals(plain["net_reserve", "gross_reserve"])


def test_monthly_cash_flows_match_the_loop_and_add_up_to_the_years():
    policies = book(40).with_columns((pl.col("years_in_force") * 4).floor() / 4)
    result, listed = valued(policies), np.zeros((400, 2))
    for policy in policies.to_dicts():
        for name, _, time, amount in loop(
            policy, USUAL | (JUMP if policy["plan"] == "jump" else {})
        ):
            signs = {"premiums": [-1, -0.3], "benefits": [1, 0.3], "ceded": [0, 1]}.get(
                name, [1, 0]
            )
            listed[int(time * 12 + 1e-6)] += amount * np.array(signs)
    months = result.cashflows(frequency="Monthly")
    found = months.select("outgo", ceded=pl.col("ceded_benefits") - pl.col("ceded_premiums"))
    np.testing.assert_allclose(found, listed[: months.height], rtol=1e-9, atol=1e-6)
    assert not listed[months.height :].any()
    years = months.drop("month").group_by("year").sum().sort("year")
    np.testing.assert_allclose(result.cashflows(), years, rtol=1e-10)


@pytest.mark.parametrize("whole_ages", [True, False])
def test_cohorts_give_what_each_policys_own_dates_do(whole_ages):
    select = ml.SelectTable(np.outer(Q[:8], [0.5, 0.8]), TABLE, 60)
    table = ml.GenerationalTable(select, ml.ImprovementScale(0.02), year=2025.3, base_year=2015)
    policies = book(300, 1, whole_ages).with_columns(
        pl.col("benefit_frequency", "premium_frequency").cast(float).replace(4, math.inf)
    )
    policies[list(range(0, 300, 7)), "benefit_frequency"] = math.inf
    plans = {"jump": ml.Plan(**JUMP, reserve_share=0.5, claims="start")}
    projected = valued(policies, CURVE, table, plans=plans)._projected
    for plan in projected.plans:
        assert sum(len(batch.rows) for batch in plan.engine.batches) == len(plan.rows)
        general = replace(plan, engine=replace(plan.engine, in_cohorts=False))
        with np.errstate(all="ignore"):
            quick, slow = (each.values(projected.book.now) for each in (plan, general))
            flows = [
                each.engine.cashflows(each.basis, each.weights(), 1) for each in (plan, general)
            ]
        # Within a month, continuous payments are taken to fall evenly.
        assert (np.abs(np.subtract(quick, slow)) < 2e-5 * plan.amount * plan.count).all()
        assert np.median(np.abs(np.subtract(quick, slow)) / plan.amount) < (
            1e-9 if whole_ages else 1e-6
        )
        for name, years in flows[0].items():
            np.testing.assert_allclose(years, flows[1][name], atol=1e-4 * years.max())


@pytest.mark.parametrize("interest", [0.04, CURVE])
@pytest.mark.parametrize("treaty", [ml.QuotaShare(0.3), ml.YearlyRenewableTerm(60_000, 0.01)])
def test_policies_of_one_cohort_each_keep_their_own_terms(interest, treaty):
    random = np.random.default_rng(8)
    policies = book(200, 8, whole_ages=False).with_columns(
        pl.col("term") + random.integers(0, 12, 200) / 12,
        pl.col("defer") + random.choice([0, 0.25], 200),
        issue_age=random.choice([60, 60.9, 60.95, 61.05], 200),
        premium_term=random.integers(1, 60, 200) / 12,
    )
    ending = pl.when(pl.col("id") % 5 == 0).then(pl.col("defer") + pl.col("term") - 0.03)
    policies = policies.with_columns(years_in_force=ending.fill_null(pl.col("years_in_force")))
    plan = ml.Plan(**JUMP | {"mortality_multiple": 1})
    projected = valued(policies, interest, plans={"jump": plan}, reinsurance=[treaty])._projected
    for plan in projected.plans:
        assert sum(len(batch.rows) for batch in plan.engine.batches) == len(plan.rows)
        both = plan, replace(plan, engine=replace(plan.engine, in_cohorts=False))
        np.testing.assert_allclose(*(each.values(projected.book.now) for each in both), 1e-9, 1e-6)
        # From the start of a policy month, no month's deaths are divided between two periods.
        covers = plan.engine.covers._replace(at=np.floor(plan.engine.covers.at * 12) / 12)
        with np.errstate(all="ignore"):
            quick, slow = (
                replace(each.engine, covers=covers).cashflows(each.basis, each.weights(), 12)
                for each in both
            )
        for name, months in quick.items():
            np.testing.assert_allclose(months, slow[name], 1e-9, 1e-6)


def test_many_policies_on_a_curve_have_the_reserves_of_a_few():
    policies = book(300, 2, whole_ages=False)
    many, few = (
        ml.value_policies(p, TABLE, CURVE, expenses=COSTS) for p in (policies, policies[:90])
    )
    assert many._projected.book.engine
    assert not few._projected.book.engine
    np.testing.assert_allclose(many.values[:90, 2:], few.values[:, 2:], rtol=1e-9, atol=1e-6)


def test_with_nothing_to_change_it_the_projection_gives_the_gross_reserve():
    pays = pl.Series(["joint", "last_survivor", None] * 30)
    policies = book(90, 3, whole_ages=False).with_columns(
        pl.col("term") + 0.37,
        pl.col("premium_frequency").replace(4, 52),
        pays_on=pl.when(benefit_type="annuity")
        .then(pays.replace("joint", "reversionary"))
        .otherwise(pays),
        second_issue_age=pl.when(pays.is_not_null()).then(62.6),
        alive=pl.when(pays == "last_survivor", pl.col("id") % 2 == 0).then(pl.lit("second")),
        premium=pl.when(pl.col("id") % 4 > 0).then("premium"),
    )
    keys = {"expenses": COSTS, "second_table": RATES, "plans": {"jump": ml.Plan()}}
    values = ml.value_policies(policies, TABLE, CURVE, **keys).values
    np.testing.assert_allclose(values["best_estimate"], values["gross_reserve"], 1e-10, 1e-6)
    values = ml.value_policies(policies, TABLE, CURVE, lapses=0).values
    assert values["best_estimate"].equals(values["gross_reserve"].fill_null(values["net_reserve"]))


def test_every_engine_follows_the_one_definition_of_a_benefit_type(monkeypatch):
    income_and_cover = BenefitType(on_death=True, as_income=True, needs_term=True)
    monkeypatch.setitem(BENEFITS, "term", income_and_cover)
    policy = {"id": 1, "benefit_type": "term", "amount": 1, "issue_age": 60, "term": 3, "plan": "a"}
    policies = pl.DataFrame([policy | {"years_in_force": 1, "premium": 0}])
    worth = 1 + (1 - Q[1]) / 1.04 + Q[1] / 1.04 + (1 - Q[1]) * Q[2] / 1.04**2
    values = ml.value_policies(policies, TABLE, 0.04, plans={"a": ml.Plan()}).values
    tested = pricing.project(policies, pricing.Basis(TABLE, 0.04)).present_values(0.04)
    found = (*values["benefits", "best_estimate"].row(0), -tested["net_cashflow"][0])
    assert found == pytest.approx((worth,) * 3)


def test_a_surrender_value_of_the_whole_reserve_leaves_the_reserve_as_it_is():
    policies = book(30, 4).drop("premium").filter(pl.col("benefit_type").str.contains("endowment"))
    plans = dict.fromkeys(["jump", "level"], ml.Plan(reserve_share=1))
    policies = policies.with_columns(premium_frequency=1)
    values = ml.value_policies(policies, TABLE, 0.04, lapses=0.2, plans=plans).values
    np.testing.assert_allclose(values["best_estimate"], values["net_reserve"], 1e-9, 1e-6)


def test_lapses_on_an_anniversary_stay_on_it():
    policy = {"id": 1, "benefit_type": "term", "amount": 1000, "issue_age": 60, "term": 11}
    policies = pl.DataFrame([policy | {"years_in_force": 9, "premium": 1, "premium_frequency": 12}])
    claims = 1000 * np.array([Q[9], (1 - Q[9]) * 0.4 * Q[10]])
    flows = ml.value_policies(policies, TABLE, 0, anniversary_lapses={10: 0.6}).cashflows()
    np.testing.assert_allclose(flows["benefits"], claims)
    basis = pricing.Basis(TABLE, 0, anniversary_lapses={10: 0.6})
    months = pricing.project(policies, basis, pricing.Product(frequency="monthly")).cashflows
    np.testing.assert_allclose(months["claims"][1:].to_numpy().reshape(2, 12).sum(axis=1), claims)


def test_a_lapse_study_in_a_frame_keeps_its_anniversaries():
    policy = {"id": 1, "benefit_type": "term", "amount": 1000, "issue_age": 60, "term": 2}
    more = {"years_in_force": 0, "premium": 1, "premium_frequency": 12, "plan": "a"}
    policies = pl.DataFrame([policy | more])
    study = pl.DataFrame({"policy_year": [2, 1], "q": [0.0, 0.6], "anniversary_share": [None, 1]})

    def claims(**keys):
        return ml.value_policies(policies, TABLE, 0, **keys).cashflows()["benefits"].to_numpy()

    def expected(staying):
        return 1000 * np.array([Q[0], (1 - Q[0]) * staying * Q[1]])

    for keys, staying in [
        ({"lapses": study}, 0.4),
        ({"plans": {"a": ml.Plan(lapses=study)}}, 0.4),
        ({"lapses": study, "anniversary_lapses": {1: 0.1}}, 0.9),
        ({"lapses": study, "plans": {"a": ml.Plan(lapses=0)}}, 1),
        ({"lapses": study, "plans": {"a": ml.Plan(anniversary_lapses={2: 0.5})}}, 0.4),
        ({"anniversary_lapses": {1: 0.1}, "plans": {"a": ml.Plan(lapses=0)}}, 0.9),
    ]:
        np.testing.assert_allclose(claims(**keys), expected(staying))
    basis = pricing.Basis(TABLE, 0.1, lapses=study)
    for own, staying in ((replace(basis, interest=0), 0.4), (replace(basis, lapses=0), 1)):
        months = pricing.project(policies, own, pricing.Product(frequency=12)).cashflows["claims"]
        np.testing.assert_allclose(months[1:].to_numpy().reshape(2, 12).sum(1), expected(staying))


def test_a_generational_table_of_reinsurance_rates_follows_each_lifes_own_cohort():
    rates = ml.GenerationalTable(RATES, ml.ImprovementScale(0.05), year=2025, base_year=2015)
    policy = {"benefit_type": "term", "amount": 1000, "issue_age": 60, "term": 10}
    policies = pl.DataFrame([policy | {"id": n, "years_in_force": n} for n in (1, 9)])
    treaties = [ml.YearlyRenewableTerm(0, rates)]
    together = ml.value_policies(policies, TABLE, 0, reinsurance=treaties).values["ceded"]
    assert together[1] == pytest.approx(1000 * (Q[9] - RATES.q[9] * 0.95**10))
    alone = ml.value_policies(policies[0], TABLE, 0, reinsurance=treaties).values["ceded"]
    assert together[0] == pytest.approx(alone[0])


def test_a_policy_that_has_outlived_a_lapse_rate_of_one_is_valued():
    policies = book(20).with_columns(years_in_force=2.5)
    values = [valued(policies, anniversary_lapses={1: rate}).values[:, 2:] for rate in (0, 1)]
    np.testing.assert_allclose(*values, rtol=1e-9, atol=1e-6)


def test_scenarios_match_the_loop():
    policies = book(25, 5)
    shocks = {"mortality_multiple": 0.8, "lapse_multiple": 1.2, "expense_multiple": 1.1}
    scenario = ml.Scenario(name="all", interest_shift=-0.01, inflation_shift=0.005, **shocks)
    rows = valued(policies).scenarios([scenario]).rows_by_key(["scenario", "measure"], unique=True)

    def total(rate, **shocks):
        return sum(looped(p, lambda t: (1 + rate) ** -t, **shocks)[0] for p in policies.to_dicts())

    q, base = np.append(0.8 * Q[:-1], 1), total(0.04)
    shocked = total(0.03, q=q, costs=1.1, inflation=0.005, lapse=lambda rate: 1.2 * rate)
    assert rows["all", "best_estimate"][:2] == pytest.approx((shocked, shocked - base))
    point = (total(0.0399) - total(0.0401)) / 2
    assert rows["base", "best_estimate"] == pytest.approx((base, 0, 1e4 * point / base, point))
    again = ml.value_policies(policies, ml.LifeTable(q, 60), 0.03, expenses=COSTS).values
    assert rows["all", "net_reserve"][0] == pytest.approx(again["net_reserve"].sum())
    plain = ml.value_policies(policies, TABLE, 0.04, expenses=COSTS)
    projected = ml.value_policies(policies, TABLE, 0.04, expenses=COSTS, plans={"jump": ml.Plan()})
    np.testing.assert_allclose(plain.scenarios()["total"], projected.scenarios()["total"])


def test_capital_matches_the_loop():
    policies = book(30, 6).with_columns(pl.col("years_in_force").floor(), plan=pl.lit("level"))

    def retained(**shocks):
        return np.array([np.subtract(*looped(p, flat, **shocks)) for p in policies.to_dicts()])

    def loss(**shocks):
        return np.maximum(retained(**shocks) - base, 0).sum()

    base, paying = (
        retained(),
        policies.select(
            (pl.col("benefit_type") == "annuity") & (pl.col("years_in_force") >= pl.col("defer"))
        ),
    )
    lapses = [
        loss(lapse=lambda rate: min(1.5 * rate, 1)),
        loss(lapse=lambda rate: max(rate / 2, rate - 0.2)),
        0.4 * np.maximum(-base, 0)[~paying.to_series().to_numpy()].sum(),
    ]
    expected = {
        "mortality": loss(q=np.append(1.15 * Q[:-1], 1)),
        "longevity": loss(q=np.append(0.8 * Q[:-1], 1)),
        "lapse": max(lapses),
        "expense": loss(costs=1.1, inflation=0.01),
        "catastrophe": loss(extra=0.0015),
    }
    found = dict(valued(policies, plans={}).capital()["risk", "amount"].rows())
    assert found == pytest.approx(expected | {"total": combined(expected)}, rel=1e-8)


def test_risks_combine_as_in_lifelib_and_the_regulation():
    lifelib = {"mortality": 946.3940, "lapse": 4924.5741, "expense": 1730.4625}
    assert combined(lifelib) == pytest.approx(6122.2735, abs=1e-4)
    matrix = pl.read_csv(reference("data/regulation/solvency2_life_correlations.csv"))
    amounts = {"mortality": 2, "longevity": 3, "lapse": 5, "expense": 7, "catastrophe": 11}
    each = np.array([amounts.get(risk, 0) for risk in matrix["risk"]])
    assert combined(amounts) ** 2 == pytest.approx(each @ matrix.drop("risk").to_numpy() @ each)


def test_policies_in_force_agree_with_lifelibs_basic_term():
    def read(name):
        return pl.read_csv(reference(f"data/basicterm/{name}.csv"), infer_schema_length=None)

    setup = runpy.run_path(str(ROOT / "benchmarks/basic_term.py"))
    basis = setup["basic_term_basis"](read("mort_table"), read("disc_rate_ann"))
    points = read("model_points_me").join(
        read("premium_table"), on=["age_at_entry", "policy_term"], maintain_order="left"
    )
    policies = setup["as_policies"](
        points,
        premium=12 * (pl.col("sum_assured") * pl.col("premium_rate")).round(2),
        years_in_force=pl.col("duration_mth") / 12,
        count="policy_count",
        plan=pl.lit("term"),
    )
    sold, theirs = points["duration_mth"] >= 0, read("expected_pv_me")
    values = ml.value_policies(
        policies.filter(sold),
        basis.mortality,
        basis.interest,
        **{key: getattr(basis, key) for key in ("lapses", "expenses", "maintenance", "inflation")},
        plans={"term": ml.Plan(frequency="monthly", claims="start")},
    ).values
    theirs = theirs.filter(sold)
    error = (values["best_estimate"] + theirs["PV Net Cashflow"]).abs()
    assert (error <= 1e-10 * (theirs["PV Premiums"] + theirs["PV Claims"])).all()


def test_a_movement_explains_a_simulated_year():
    random = np.random.default_rng(7)
    couple = pl.col("id") % 10 == 0
    policies = book(400, 7).with_columns(
        pl.col("term") + 1,
        pays_on=pl.when(couple).then(pl.lit("last_survivor")),
        second_issue_age=pl.when(couple).then(63.0),
        alive=pl.lit("both"),
    )
    table = ml.GenerationalTable(TABLE, ml.ImprovementScale(0.01), year=2024, base_year=2020)
    later = ml.GenerationalTable(
        TABLE.scaled(0.9), ml.ImprovementScale(0.02), year=2025, base_year=2020
    )
    fate = random.choice(["stays", "dies", "lapses"], 400, p=[0.85, 0.05, 0.1])
    closing = pl.concat(
        [
            policies.filter(fate == "stays").with_columns(pl.col("years_in_force") + 1),
            policies[:9].with_columns(pl.col("id") + 1000, years_in_force=0.5),
        ]
    )
    before, after = valued(policies, CURVE, table), valued(closing, 0.03, later, lapses=0.04)
    moved = after.movement(before, 1, deaths=policies["id"].filter(fate == "dies"))
    for measure in ("net_reserve", "best_estimate"):
        steps = dict(moved.filter(measure=measure)["step", "amount"].rows())
        size = before.values["benefits"].sum()
        assert steps["opening"] == pytest.approx(before.values[measure].sum())
        assert steps["closing"] == pytest.approx(after.values[measure].sum())
        assert abs(steps["unexplained"]) < 1e-10 * size
        assert abs(steps["other_experience"]) < 1e-10 * size
        changed = ["lapses", "expenses"] * (measure == "best_estimate")
        assert list(steps)[8:-2] == ["mortality", "improvement", *changed, "interest_rate"]


def test_a_plan_that_no_policy_has_and_a_life_outside_a_plans_table_are_told():
    with pytest.warns(ml.MortalityLabWarning, match="No policy has the plan 'Jamp'"):
        valued(book(5), plans={"Jamp": ml.Plan(lapses=0.5)})
    with pytest.warns(ml.MortalityLabWarning, match="on the plan's table"):
        result = valued(book(20), plans={"jump": ml.Plan(table=ml.LifeTable(Q[3:], 63))})
    young = book(20).filter(pl.col("issue_age") < 63, plan="jump")
    assert result.problems["row"].to_list() == young["id"].to_list()


@pytest.mark.parametrize(
    "table",
    [
        ml.LifeTable(Q, 60, fractional="constant_force"),
        ml.Adjusted(TABLE, age_shift=0.5, force_multiple=1.4),
        ml.GenerationalTable(
            ml.SelectTable(0.6 * np.column_stack([Q[:9], Q[1:10]]), TABLE, 60),
            0.02,
            year=2025.3,
            base_year=2015,
        ),
    ],
    ids=["constant force", "rated", "select and generational"],
)
def test_reserves_by_cohort_are_each_policys_own_on_any_table(table):
    policies = book(120, 5).with_columns(pl.col("issue_age") + pl.col("id") % 3 / 4)
    many, few = (
        ml.value_policies(each, table, CURVE, expenses=COSTS, issue_interest=0.03)
        for each in (policies, policies[:30])
    )
    assert many._projected.book.engine.batches
    assert few._projected.book.engine is None
    np.testing.assert_allclose(many.values[:30, 2:], few.values[:, 2:], rtol=1e-9, atol=1e-5)
