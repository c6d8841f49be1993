"""Whole schemes: identities, sums written out, and members simulated one by one."""

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx  # noqa: PT013

import mortalitylab as ml
from mortalitylab import GenerationalTable, ImprovementScale, pensions
from mortalitylab.states import Decrements, DecrementTable, Instant

LAW = ml.Makeham(0.00022, 2.7e-6, 1.124)
PLAN = {"accrual": 0.02, "retirement_age": 65}
EXITS = Decrements(
    {
        "withdrawal": {20: 0.05, 60: 0},
        "ill_health": 0.01,
        "retirement": [{20: 0, 60: 0.1}, Instant({60: 0.3})],
    }
)


def members(status="active", **columns):
    return pl.DataFrame({"status": status, **columns}).with_row_index("id")


def value(frame, table=LAW, interest=0.05, **rules):
    return pensions.value_members(frame, table, interest, **PLAN | rules)


def liability(frame, *basis, **rules):
    return value(frame, *basis, **rules).totals()["liability"].item()


@settings(max_examples=25, deadline=None)
@given(
    age=st.integers(40, 64),
    method=st.sampled_from(["projected_unit", "traditional_unit"]),
    pay=st.sampled_from(
        [{"average_years": 3}, {"pay": "career_average", "career_revaluation": 0.02}]
    ),
    accrual=st.sampled_from([0.02, {0: 0.01, 1020: 0.02}]),
    exits=st.tuples(st.floats(0, 0.3), st.floats(0, 0.3), st.floats(0, 0.1)),
)
def test_liability_and_normal_cost_roll_forward(age, method, pay, accrual, exits):
    """Next year's members are those still serving, leavers and new pensioners, each valued anew."""
    withdraw, retire, die = exits
    table = DecrementTable({"withdrawal": [withdraw] * 25, "retirement": retire, "death": die}, 40)
    rules = {"method": method, "accrual": accrual, "salary_growth": 0.03, "service_table": table}
    rules |= {"service_weights": {0: 1, 10.5: 0.5}, "lump_sum": 3, "revaluation": 0.01, **pay}
    now = members(age=age, service=10, salary=1000, past_earnings=9000)
    opening = value(now, **rules).values

    def pension_from(service, salary, past_earnings):
        retiring = members(
            age=age + 0.5, service=service, salary=salary, past_earnings=past_earnings
        )
        free = {"service_table": None, "lump_sum": 0, "annuity_factors": {age + 0.5: 1}}
        return liability(retiring, **rules | free | {"retirement_age": age + 0.5})

    rise = 1 + pay.get("career_revaluation", 0)
    pension = pension_from(10.5, 1000 * 1.03**0.5, 9000 * rise**0.5 + 500 * 1.03**0.75)
    alive = LAW.life(age + 0.5).survival(0.5)
    paid = retire * (3 + 1) * pension * 1.05**0.5
    serving = members(age=age + 1, service=11, salary=1030, past_earnings=9000 * rise + 1030)
    leaver = members("deferred", age=age + 1, pension=pension * 1.01**0.5)
    closing = (
        (1 - withdraw - retire - die) * liability(serving, **rules)
        + withdraw * alive * liability(leaver, **rules)
        + retire * alive * pension * ml.annuity(LAW.life(age + 1), defer=0.5).value(0.05)
    )
    fund = opening["liability"].item() + opening["normal_cost"].item()
    assert fund * 1.05 == approx(closing + paid, rel=1e-9)


def simulated_scheme(lives=100_000):
    """A member aged 52 with 20 years' service and pay of 1000, under SPOUSES and EXITS."""
    random, growth = np.random.default_rng(3), np.log(1.1)

    def death_age(age, B):
        return np.log(1.1**age + growth * random.exponential(size=lives) / B) / growth

    def after(age, force):
        return age + random.exponential(1 / force, lives)

    withdrawal = after(52, 0.05)
    retirement = np.where(random.random(lives) < 0.3, 60, np.minimum(after(60, 0.1), 65))
    ages = np.array(
        [
            retirement,
            after(52, 0.01),
            np.where(withdrawal < 60, withdrawal, 99),
            death_age(52, 5e-5),
        ]
    )
    left, cause = ages.min(axis=0), ages.argmin(axis=0)
    retired, ill, withdrew, died = (cause == k for k in range(4))
    salary, start = 1000 * 1.03 ** (left - 52), np.where(withdrew, 65, left)
    pension = 0.02 * 20 * salary * np.where(retired, 1 - 0.04 * (65 - left), 1)
    death = np.where(ill, death_age(left, 2e-4), ages[3])
    married, widow_dies = random.random(lives) < 0.8, death_age(left - 3, 2e-5) + 3
    draws = ~died & (death > start)
    total = died * 2 * salary * 20 / (left - 32) * 1.05 ** (52 - left)
    total += draws * 0.25 * 12 * pension * 1.01 ** (start - left) * 1.05 ** (52 - start)
    for year in range(-13, 70):
        age = start + year
        own = draws & (year >= 0) & ((death > age) | (year < 5))
        widow = married & (death <= age) & (widow_dies > age) & ~own
        amount = pension * 1.01 ** (np.minimum(age, start) - left) * 1.02 ** max(year, 0)
        total += amount * (0.75 * own + 0.5 * widow) * 1.05 ** (52 - age)
    return total.mean(), total.std() / np.sqrt(lives)


SPOUSES = {
    "service_table": EXITS,
    "ill_health_table": ml.Gompertz(2e-4, 1.1),
    "spouse_table": ml.Gompertz(2e-5, 1.1),
    "spouse_fraction": 0.5,
    "married": 0.8,
    "spouse_age_difference": -3,
    "salary_growth": 0.03,
    "revaluation": 0.01,
    "increases": 0.02,
    "guarantee": 5,
    "retirement_factors": {60: 0.8},
    "commutation": 0.25,
    "commutation_factor": 12,
    "death_lump_sum": 2,
}


def test_a_scheme_with_spouses_against_simulated_members():
    mean, error = simulated_scheme()
    found = liability(members(age=52, service=20, salary=1000), ml.Gompertz(5e-5, 1.1), **SPOUSES)
    assert found == approx(mean, abs=3 * error)
    assert error < mean / 1000


STAFF = members(
    ["active"] * 5 + ["deferred", "pensioner"],
    age=[30.2, 45.7, 60, 64.9, 66, 50.5, 70.3],
    service=10,
    salary=1000,
    pension=300,
    spouse_age=[None, 44.0, None, 70, None, 48, 71],
    site=["a", "b", "a", None, "a", "b", "b"],
)
IMPROVING = GenerationalTable(ml.sult(), ImprovementScale(0.02), year=2025, base_year=2015)


@pytest.mark.parametrize("table", [LAW, IMPROVING])
def test_members_valued_together_are_valued_as_if_alone(table):
    together = value(STAFF, table, **SPOUSES)
    alone = [value(row, table, **SPOUSES) for row in STAFF.iter_slices(1)]
    numbers = pl.exclude("id", "status")
    expected = pl.concat(each.values for each in alone).select(numbers)
    assert together.values.select(numbers).to_numpy() == approx(expected.to_numpy())
    flows = together.cashflows("site").filter(pl.col("site").is_null())["benefits"].to_numpy()
    assert flows.sum() == approx(alone[3].cashflows()["benefits"].sum())


def test_cash_flows_duration_and_sensitivities():
    found, free = value(STAFF, **SPOUSES), liability(STAFF, LAW, 0, **SPOUSES)
    assert found.cashflows()["benefits"].sum() == approx(free)
    up, down = (
        liability(STAFF, LAW, ml.Rate(force=np.log(1.05) + h), **SPOUSES) for h in (1e-5, -1e-5)
    )
    assert found.totals()["liability_duration"].item() == approx(np.log(down / up) / 2e-5)
    lighter = {
        "ill_health_table": ml.Gompertz(1.8e-4, 1.1),
        "spouse_table": ml.Gompertz(1.8e-5, 1.1),
    }
    assert dict(found.sensitivities()["assumption", "liability"].rows()) == approx(
        {
            "interest": liability(STAFF, LAW, 0.06, **SPOUSES),
            "salary_growth": liability(STAFF, **SPOUSES | {"salary_growth": 0.04}),
            "increases": liability(STAFF, **SPOUSES | {"increases": 0.03}),
            "longevity": liability(
                STAFF, ml.Makeham(0.000198, 2.43e-6, 1.124), **SPOUSES | lighter
            ),
        }
    )
    each = found.sensitivities("id").filter(assumption="interest")
    assert (each["liability"] - each["liability_change"]).to_numpy() == approx(
        found.values["liability"].to_numpy()
    )


def test_cash_flows_fall_in_their_years_and_discount_on_a_curve():
    staff = members(age=62, service=10, salary=1000)
    curve = ml.Curve.from_spot([0.01, 0.04], [2, 20])
    found = value(staff, interest=curve)
    years, flows = found.cashflows().to_numpy().T
    assert flows[:5] == approx([0, 0, 0, *(200 * LAW.life(62).survival([3, 4]))])
    assert flows @ curve.discount(years - 1) == approx(found.values["liability"].item())


@pytest.mark.parametrize("table", [LAW, IMPROVING])
def test_a_pensioner_and_spouse_are_annuities_on_two_lives(table):
    retired = members("pensioner", age=67.3, pension=1, spouse_age=61.6, guarantee_left=2)
    x, y, paid = table.life(67.3), table.life(61.6), {"frequency": 12, "growth": 0.02}
    widow = (ml.annuity(y, **paid) - ml.annuity(x & y, **paid)).between(2)
    expected = (ml.annuity(x, certain=2, **paid) + 0.6 * widow).value(0.05)
    rules = {"spouse_fraction": 0.6, "married": 0.1, "frequency": 12, "increases": 0.02}
    assert liability(retired, table, **rules) == approx(expected, rel=1e-9)


def test_each_cohort_of_actives_has_its_own_improvement():
    ages = np.array([30.2, 30.7, 55])
    found = value(members(age=ages, service=10, salary=1000), IMPROVING).values["liability"]
    assert found.to_numpy() == approx(
        200 * ml.annuity(IMPROVING.life(ages), defer=65 - ages).value(0.05)
    )


def test_future_service_and_pay():
    found = value(
        members(age=63, service=10, salary=1000), ml.LifeTable([0, 0, 1], 63), salary_growth=0.1
    )
    assert found.values["future_service", "future_pay"].row(0) == approx(
        (0.02 * 2 * 1210 / 1.05**2, 1100 / 1.05**0.5 + 1210 / 1.05**1.5)
    )


def test_late_retirement():
    table = ml.LifeTable([0, 0, 0, 1], 65)
    rules = {"latest_retirement": 67, "retirement_factors": {67: 1.2}}
    exits = Decrements({"retirement": Instant({66: 0.5})})
    found = liability(
        members(age=65, service=10, salary=1000), table, 0, service_table=exits, **rules
    )
    assert found == approx(200 * (0.5 * 1.1 * 3 + 0.5 * 1.2 * 2))


def test_health_cover_accrues_to_eligibility_and_costs_less_from_65():
    rules = {
        "cost": {50: 10, 65: 4},
        "retirement_age": 64,
        "eligibility_age": 62,
        "attribution": "eligibility",
    }
    staff = members(["active", "active", "deferred"], age=[60, 63, 60], service=6)
    found = pensions.value_retiree_health(staff, ml.LifeTable([0] * 6 + [1], 60), 0, **rules)
    assert found.values["liability", "normal_cost"].to_numpy() == approx(
        np.array([[18 * 6 / 8, 18 / 8], [18, 0], [0, 0]])
    )


def test_savings_over_part_of_a_year():
    saved = pensions.defined_contribution(
        [63.5, 64],
        100,
        retirement_age=65,
        contribution=0.1,
        returns=0.21,
        annuity_factor=10,
        fund=50,
        salary_growth=0.1,
        frequency=1,
    )
    funds = np.array([50 * 1.331 + 10 * 1.1 + 5.5, 50 * 1.21 + 10])
    assert saved.fund == approx(funds)
    assert saved.replacement_ratio == approx(funds / 10 / [105, 100])


def test_members_with_bad_details_are_named():
    staff = members(
        age=[40, 40, 40, 19],
        service=[30, 5, 5, 1],
        salary=1,
        married=[1, 2, 1, 1],
        spouse_age=[40, 40, 5, 40],
    )
    with pytest.warns(ml.MortalityLabWarning, match="longer than a working life"):
        found = value(staff, ml.sult(), service_table=EXITS, spouse_fraction=0.5)
    assert found.problems["field"].to_list() == ["service", "married", "spouse_age", "age"]


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ({"acrual": 1}, "Did you mean 'accrual'"),
        ({"accrual": {10: 0.02}}, "tier that starts at 0"),
        ({"accrual": 2}, "2 is not a share of pay"),
        ({"commutation": 0.25}, "needs a commutation_factor"),
        ({"service_table": Decrements({"lapse": 0.1})}, "the cause 'lapse'"),
        ({"service_table": Decrements({"death": IMPROVING})}, "on age alone"),
        ({"service_table": DecrementTable({"withdrawal": [0.1] * 9}, 50)}, "ends at age 59"),
        ({"service_table": EXITS, "retirement_factors": {62: 0.9}}, "at age 60 but retirement_f"),
        ({"service_table": EXITS, "ill_health_table": ml.LifeTable([1], 60)}, "starts at age 60"),
        ({"annuity_factors": {64: 12}}, "at age 65 but annuity_factors"),
    ],
)
def test_a_bad_scheme_names_its_place(rules, message):
    with pytest.raises(ml.InputError, match=message):
        value(members(age=52, service=20, salary=1000), **rules)
