"""Worked problems on pensions. Each value was computed apart from this library."""

import polars as pl
import pytest

import mortalitylab as ml
from mortalitylab import pensions
from mortalitylab.states import Decrements, DecrementTable, Instant

SULT = ml.Makeham(0.00022, 2.7e-6, 1.124)
LAW = ml.Gompertz(0.0000023, 1.12)
HEALTH = {"cost": 5000, "cost_age": 60, "ageing": 0.025, "trend": 0.04, "retirement_age": 65}


def close(value):
    return pytest.approx(value, rel=1e-7)


def members(status="active", **columns):
    return pl.DataFrame(columns).with_row_index("id").with_columns(status=pl.lit(status))


def test_pen_salary_scale():
    scale = pensions.SalaryScale({42: 1, 43: 1.036, 62: 2.261, 63: 2.335, 64: 2.4})
    assert scale.project(60_000, 43 + 4 / 12, 65, average_years=3) == close(138260.86957)


def test_pen_member_spouse_annuities():
    law = ml.Gompertz(0.000002, 1.093)
    x, y = law.life(65), law.life(62)
    own, spouse, both = (ml.annuity(s, frequency=ml.CONTINUOUS).value(0.04) for s in (x, y, x & y))
    assert [own, spouse - both] == close([21.167967601, 1.5509888093])


def test_pen_monthly_annuity():
    retired = members("pensioner", age=[60, 65], pension=1)
    found = pensions.value_members(retired, LAW, 0.05, accrual=0, retirement_age=60, frequency=12)
    assert found.values["liability"].to_list() == close([15.382500941, 14.187214884])


def test_pen_db_accrued():
    found = pensions.value_members(
        members(age=47, service=13, salary=76_000),
        LAW,
        0.05,
        pre_retirement_table=ml.ConstantForce(0),
        accrual=0.01,
        average_years=3,
        salary_growth=0.04,
        retirement_age=60,
        frequency=12,
    )
    assert found.values["liability"].item() == close(129105.79509)


def test_pen_deferred_cola():
    leaver, law = members("deferred", age=43, pension=0.02 * 15 * 75_000), ml.Gompertz(2e-6, 1.102)
    found = pensions.value_members(
        leaver, law, 0.04, accrual=0.02, retirement_age=65, revaluation=0.02, frequency=12
    )
    assert found.values["liability"].item() == close(286165.53871)


def test_pen_traditional_unit():
    found = pensions.value_members(
        members(age=[45, 46], service=[26, 27], salary=[47_000.0, 47_000 * 1.05]),
        ml.Gompertz(0.0000076, 1.1087),
        0.04,
        accrual=0.02,
        average_years=3,
        salary_growth=0.05,
        retirement_age=65,
        annuity_factors={65: 13.95103541},
        method="traditional_unit",
    ).values
    assert [*found["liability"], found["normal_cost"][0]] == close(
        [140716.4818, 159705.28608, 12718.605086]
    )


def test_pension_tuc_tiered_three_members():
    ilt = ml.Makeham(0.0007, 0.00005, 10**0.04)
    plan = {"accrual": {0: 0.015, 100_000: 0.02}, "retirement_age": 65, "salary_growth": 0.03}
    staff = members(age=[55, 35, 50], service=[20, 5, 10], salary=[120_000, 50_000, 100_000])
    found = pensions.value_members(
        staff, ilt, 0.06, annuity_factors={65: 11}, method="traditional_unit", **plan
    )
    assert found.totals()["liability", "normal_cost"].row(0) == close((267202.8404, 27973.28413))
    # At a price of 1, on the day of retirement, the liability is the pension itself.
    final = pensions.SalaryScale(growth=0.03).project(120_000, 55, 65)
    at_65 = pensions.value_members(
        members(age=65, service=30, salary=final), ilt, 0.06, annuity_factors={65: 1}, **plan
    )
    assert at_65.values["liability"].item() / final == close(0.5069882606)


def test_pension_dc_replacement():
    price = ml.annuity(SULT.to_table(65, 130).closed().life(65), frequency=12).value(0.05)
    saved = pensions.defined_contribution(
        35,
        50_000,
        retirement_age=65,
        contribution=0.1,
        returns=0.07,
        salary_growth=0.03,
        annuity_factor=price,
    )
    assert [saved.fund, price, saved.replacement_ratio] == close(
        [668664.0493, 13.08595148, 0.4336637766]
    )
    assert saved.contribution_for(2 * 0.4336637766) == close(0.2)


def test_pension_tuc_midyear_exits():
    found = pensions.value_members(
        members(age=63, service=25, salary=80_000),
        SULT,
        0.05,
        service_table=DecrementTable.from_counts(
            1000, {"retirement": [100, 120], "death": [10, 12]}, 63
        ),
        accrual=0.015,
        retirement_age=65,
        salary_scale={62: 1, 63: 1.04, 64: 1.04**2},
        annuity_factors={63.5: 13.5, 64.5: 13.25, 65: 13.1},
        method="traditional_unit",
    )
    assert found.values["liability", "normal_cost"].row(0) == close((354056.3386, 27262.61037))


def test_pension_career_average_deferred():
    def liability(vesting):
        return (
            pensions.value_members(
                members(age=50, service=20, salary=60_000, past_earnings=900_000),
                SULT,
                0.05,
                service_table=Decrements({"withdrawal": 0.04}),
                accrual=0.02,
                pay="career_average",
                retirement_age=65,
                revaluation=0.02,
                exits_per_year=52,
                vesting=vesting,
            )
            .values["liability"]
            .item()
        )

    assert [liability(vesting=0), liability(vesting=99)] == close([121784.6722, 61775.20091])


def test_retiree_health_annuity():
    found = pensions.value_retiree_health(members("pensioner", age=65), SULT, 0.06, **HEALTH)
    total = found.values["liability"].item()
    assert [total / (5000 * 1.025**5), total] == close([25.01623881, 141517.8902])
    assert ml.annuity(SULT.life(65)).value(-0.005628517824) == close(25.01623881)


def test_retiree_health_apbo_to_retirement():
    exits = Decrements({"withdrawal": {50: 0.02, 60: 0}, "retirement": Instant({60: 0.3, 62: 0.5})})
    found = pensions.value_retiree_health(
        members(age=50, service=15), SULT, 0.06, service_table=exits, **HEALTH
    )
    past, future, cost = found.values["liability", "future_service", "normal_cost"].row(0)
    assert [past + future, past, cost] == close([92034.16817, 50841.51624, 3389.434416])
