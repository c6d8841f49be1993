"""The worked cases on profit and risk. Each test is named for its case."""

import numpy as np
import polars as pl
import pytest
from scipy import stats

import mortalitylab as ml
from mortalitylab import pricing, states

IN_FORCE = [1, 0.9489626, 0.900436, 0.8812669, 0.8623908, 0.8437907, 0.8254506, 0.7991134]
IN_FORCE += [0.7734466, 0.7484175, 0.7239944, 0.700145, 0.6768365, 0.6472935, 0.6187523]


def near(value):
    return pytest.approx(value, rel=1e-7, abs=1e-10)


def term(years, amount, premium, **more):
    row = {"id": "1", "benefit_type": "term", "issue_age": 0, "term": years}
    return pl.DataFrame([{**row, "amount": amount, "premium": premium, **more}])


def costs(each=0, share=0, **more):
    """The same in the first year as in the rest."""
    return ml.Expenses(
        initial=each, renewal=each, initial_premium_share=share, renewal_premium_share=share, **more
    )


def test_sum_normal_tail():
    assert pricing.Risk(20, 9).total(200).normal().sf(4050) == near(0.11929641466)


def test_compound_geometric_variance():
    assert pricing.Risk.of(stats.expon()).total(stats.geom(0.25)).variance == near(16)


def sickness_cover(**terms):
    model = states.MultiState(
        {
            ("healthy", "sick"): lambda x: 0.0003 + 0.000002 * x,
            ("healthy", "dead"): lambda x: 0.0001 + 0.000001 * x**2,
            ("sick", "healthy"): lambda x: 0.00003 + 0.000001 * x,
            ("sick", "dead"): lambda x: 0.0002 + 0.000002 * x,
        }
    )
    benefits = {"annuities": {"sick": 80_000}, "claims": {"dead": 200_000}}
    return pricing.project_states(model.life(37), 10, 0.07, **benefits, **terms).by_state


def test_pt_multistate_vector():
    vector = sickness_cover(premiums={"healthy": 489.45}).filter(state="healthy")["profit"]
    expected = [192.75132741, 177.41921797, 161.68907315, 145.56098794, 129.03505973]
    expected += [112.11138826, 94.790075675, 77.071226472, 58.95494754, 40.441348138]
    assert vector.to_list() == near(expected)


def test_pt_multistate_zeroise():
    lines = sickness_cover(premiums={"healthy": 489.45, "sick": 489.45}, reserves="zeroized")
    sick, healthy = (lines.filter(state=s)["opening_reserve"] for s in ("sick", "healthy"))
    found = [sick[9], sick[5], sick[1], healthy[0]]
    assert found == near([74304.057671, 325767.21202, 517343.98092, 2.2645038221])


def test_pt_npv_margin_limited_pay():
    vector = [-1800, 257.6443, 251.8084, 276.094, 349.0236, 423.4032, 501.1323, 583.2349]
    vector += [654.6027, 694.4401, 700.2219, 704.9742, 708.5417, 710.7165, 711.2783, 709.9592]
    test = pricing.Profits.from_vector(vector, IN_FORCE, premiums=[3160] * 8 + [0] * 7)
    found = [test.npv(0.1), test.premium_value(0.1), test.margin(0.1)]
    assert found == near([1117.5978464, 16615.068762, 0.067264112015])


def test_pt_npv_margin():
    vector = [-2800, 286.42, 451.34, 563.86, 764.88, 976.61, 1193.12, 1420.48, 1660.71, 1907.88]
    test = pricing.Profits.from_vector(
        [*vector, 2161.98, 2423.01, 2690.95], IN_FORCE[:12], premiums=5180
    )
    found = [test.npv(0.15), test.premium_value(0.15), test.margin(0.15)]
    assert found == near([1769.3945293, 28233.07293, 0.062670986387])


def test_risk_mortality_scenarios():
    lives = [ml.LifeTable([q]).life(0) for q in (0.00028, 0.00032, 0.00033, 0.00077)]
    losses = [200_000 * ml.insurance(x, 1) - 60.95 * ml.annuity(x, 1) for x in lives]
    parts = pricing.variance_parts(losses, 0.05, [0.26, 0.58, 0.14, 0.02])
    assert [parts.diversifiable, parts.systematic] == near([11606099.592, 162.53968254])


def test_mc_inverse_transform():
    times = ml.Gompertz(0.0000164, 1.088).life(47).quantile([0.6129116, 0.9504287])
    assert times == near([53.826678939, 67.402116514])


@pytest.mark.parametrize(
    ("amount", "expected"),
    [(100_000, (580.73335213, 14982.72998)), (0, (126.71987436, 15459.444132))],
    ids=["ul-type-a", "ul-corridor-only"],
)
def test_ul_type_a(amount, expected):
    policy = pricing.UniversalLife(
        kind="A", amount=amount, issue_age=45, premiums=[15_000], premium_charge=0.01,
        coi=0.00592, coi_multiple=1.2, credited=0.05, coi_interest=0.04, corridor=2.2,
    )  # fmt: skip
    assert policy.account().select("coi", "account").row(0) == near(expected)


def test_ul_type_b():
    policy = pricing.UniversalLife(
        kind="B", amount=200_000, issue_age=45, opening=45_000, premiums=[5000],
        premium_charge=0.1, coi=0.01, credited=0.04,
    )  # fmt: skip
    assert policy.account()["account"].item() == near(49480)


def test_ul_max_premium():
    policy = pricing.UniversalLife(
        kind="B", amount=10_000, issue_age=45, opening=11196.12, premiums=[0],
        premium_charge=0.025, coi=0.003, credited=0.05, corridor=1.5,
    )  # fmt: skip
    assert policy.largest_premium() == near(8082.1235653)


def test_as_one_year():
    table, expenses = ml.LifeTable([0.0062]), costs(2.5, 0.03)
    basis = pricing.Basis(table, 0.075, lapses=0.0415, dependent=True, expenses=expenses)
    test = pricing.project(term(1, 1000, 9.5), basis, pricing.Product(surrender_values=0.1))
    assert test.asset_shares(opening=145) == near([160.39443978])


def test_as_two_years():
    expenses = ml.Expenses(
        initial=8, initial_premium_share=0.2, renewal=2, renewal_premium_share=0.06
    )
    table = ml.LifeTable([0.08, 0.09])
    basis = pricing.Basis(table, 0.1, lapses=[0.38, 0.29], dependent=True, expenses=expenses)
    product = pricing.Product(surrender_values=[0.247, 0.571])
    test = pricing.project(term(2, 1000, 314), basis, product)
    assert test.asset_shares() == near([173.44444444, 415.6046595])


def test_po_joint_counts():
    found = pricing.PoissonProcess(2).probability({5: 4, 6: 9, 10: 15})
    assert found == pytest.approx(8.3382570247e-05, rel=1e-7)


def test_po_race():
    assert pricing.PoissonProcess(20).precedes(2, pricing.PoissonProcess(5), 3) == near(0.9728)


def test_po_compound_life_loss():
    x = ml.Makeham(0.0007, 0.00005, 10**0.04).life(65)
    loss = 10_000 * ml.insurance(x) - 500 * ml.annuity(x)
    sales = pricing.PoissonProcess(10).count(1)
    day = pricing.Risk(loss.value(0.06), loss.variance(0.06)).total(sales)
    assert day.normal().cdf(0) == near(0.671251472)


def test_el_deterministic():
    policy = pricing.UnitLinked(
        issue_age=55, premiums=[2000] * 5, allocation=0.95, charge=0.01,
        death_guarantee=1.1, maturity_guarantee=1,
    )  # fmt: skip
    basis = pricing.Basis(ml.sult(), 0.04, acquisition=150, maintenance=30)
    found = [policy.fund(0.02)["fund"][-1], policy.profit_test(basis, 0.02).npv(0.1)]
    assert found == near([9782.9764493, 192.49466459])


def test_el_tail_reserves():
    loss = pricing.Lognormal(0.05, 0.2).shortfall(10_000, 10_000, term=10, charge=0.01)
    found = np.exp(-0.4) * np.array([loss.quantile(0.95), loss.tail_expectation(0.95)])
    assert found == near([3171.4806217, 3923.7381236])


def one_year_of_gains(policy, product, opening, expected, actual, order):
    """The closing reserve by recursion, and the gains of the year."""
    closing = pricing.project(policy, expected, product).asset_shares(opening=opening)[0]
    reserves = [opening / 100_000, closing / 100_000]
    test = pricing.project(policy, expected, product, reserves=reserves)
    return closing, test.gains(actual, order=order).row(1, named=True)


def test_gain_surrender():
    def basis(q, lapses, start, claim, surrender, interest):
        return pricing.Basis(
            ml.LifeTable([q, q]), interest, lapses=lapses, dependent=True,
            expenses=costs(start, claim=claim), surrender_cost=surrender,
        )  # fmt: skip

    closing, gains = one_year_of_gains(
        term(2, 100_000, 1725),
        pricing.Product(surrender_values=0.0683),
        6000,
        basis(0.005, 0.05, 20, 100, 50, 0.05),
        basis(0.006, 0.06, 30, 80, 40, 0.045),
        ["interest", "lapses", "mortality", "expenses"],
    )
    assert [closing, gains["lapses"]] == near([7667.460317, 7.874603175])


@pytest.mark.parametrize(
    ("order", "expected"),
    [
        (["interest", "expenses", "mortality"], [86640.0, -27410.0, 286009.3851, 345239.3851]),
        (["mortality", "expenses", "interest"], [285829.3851, -27030.0, 86440.0, 345239.3851]),
    ],
)
def test_gain_by_source_two_orders(order, expected):
    _, gains = one_year_of_gains(
        term(2, 100_000, 1500, count=2000),
        None,
        4000,
        pricing.Basis(ml.LifeTable([0.008] * 2), 0.05, expenses=costs(25, 0.04, claim=200)),
        pricing.Basis(ml.LifeTable([13 / 2000] * 2), 0.058, expenses=costs(30, 0.045, claim=260)),
        order,
    )
    assert [gains[name] for name in [*order, "total"]] == near(expected)


def five_year_term(reserves):
    table = ml.LifeTable([0.004, 0.006, 0.008, 0.010, 0.012])
    basis = pricing.Basis(table, 0.05, maintenance=40, acquisition=200)
    return pricing.project(term(5, 100_000, 950), basis, reserves=reserves)


def test_zeroized_reserves():
    test = five_year_term("zeroized")
    assert test.reserves == near([0, 0, 99.36811144, 261.9319728, 232.8571429])
    assert test.vector[1:] == near([555.5, 256.7280972, 0, 0, 0])
    assert test.npv(0.1) == near(516.3232933)


def test_profit_measures():
    test = five_year_term(np.array([0, 300, 500, 500, 300, 0]) / 100_000)
    assert test.signature == near([-200, 256.7, 172.806, 182.659428, 180.2160488, 68.54593528])
    found = [test.npv(0.1), test.irr(), test.margin(0.1), test.payback(0.1)]
    assert found == near([479.0648632, 1.047700792, 0.1222314043, 1])
