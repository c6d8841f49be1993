import polars as pl
import pytest

import mortalitylab as ml

# Nobody dies before 62; a pension of 1 from then is paid once, and half of the time twice.
TABLE = ml.LifeTable([0, 0, 0.5, 1], start_age=60)
SCHEME = {"accrual": 0.02, "retirement_age": 62, "salary_growth": 0.03}
AT_62 = 1 + 0.5 / 1.05


def frame(*rows):
    numbers = dict.fromkeys(["age", "service", "salary", "pension"], pl.Float64)
    numbered = [(f"m{k}", *row) for k, row in enumerate(rows)]
    return pl.DataFrame(numbered, {"id": pl.String, "status": pl.String, **numbers}, orient="row")


def value(row, table=TABLE, interest=0.05, **options):
    result = ml.pensions.value_members(frame(row), table, interest, **SCHEME | options)
    return result.values.select("liability", "normal_cost").row(0)


@pytest.mark.parametrize(
    ("row", "liability", "normal_cost"),
    [
        (("active", 60, 10, 1000, None), 200 * (1.03 / 1.05) ** 2, 20 * (1.03 / 1.05) ** 2),
        (("active", 60, 0, 1000, None), 0, 20 * (1.03 / 1.05) ** 2),
        (("active", 61.75, 10, 1000, 7), 200 * (1.03 / 1.05) ** 0.25, 5 * (1.03 / 1.05) ** 0.25),
        (("active", 62, 10, 1000, None), 200, 0),
        (("deferred", 60.5, 3, 99, 500), 500 / 1.05**1.5, 0),
        (("pensioner", 62, None, None, 500), 500, 0),
    ],
)
def test_projected_unit(row, liability, normal_cost):
    assert value(row) == pytest.approx((liability * AT_62, normal_cost * AT_62), rel=1e-12)


def test_pensions_in_payment_start_now_and_rise_after_the_first():
    paid = 1 + 1.02 / 1.05 + 0.5 * (1.02 / 1.05) ** 2
    assert value(("pensioner", 61, None, None, 1), increases=0.02)[0] == pytest.approx(paid)
    assert value(("deferred", 63, None, None, 1), increases=0.02)[0] == pytest.approx(1)
    deferred = (1 + 0.5 * 1.02 / 1.05) / 1.05**2
    assert value(("deferred", 60, None, None, 1), increases=0.02)[0] == pytest.approx(deferred)


def test_traditional_unit_in_the_last_part_year():
    accrued, at_retirement = 0.02 * 1000 * 10, 0.02 * 1000 * 1.03**0.5 * 10.5
    factor = AT_62 / 1.05**0.5
    found = value(("active", 61.5, 10, 1000, None), method="traditional_unit")
    assert found == pytest.approx((accrued * factor, (at_retirement - accrued) * factor))


def test_a_curve_runs_from_the_valuation_date():
    found, _ = value(("deferred", 60, None, None, 1), interest=ml.Curve.from_spot([0, 0.02, 0.04]))
    assert found == pytest.approx(1 / 1.02**2 + 0.5 / 1.04**3)


def test_members_follow_the_ultimate_rates_of_a_select_table():
    select = ml.SelectTable([[0.3]], TABLE, 60)
    assert value(("deferred", 60, None, None, 1), select)[0] == pytest.approx(AT_62 / 1.05**2)


def test_bad_members_are_named_and_the_rest_valued():
    members = frame(
        ("retired", 62, None, None, 1),
        ("pensioner", 62, None, None, 100),
        ("active", 60, None, 1, None),
        ("active", 60, 61, 1, None),
        ("deferred", 59, None, None, 1),
        ("pensioner", 62, None, None, float("nan")),
        ("pensioner", 64, None, None, 1),
    )
    with pytest.warns(ml.MortalityLabWarning, match="6 of 7 members"):
        result = ml.pensions.value_members(members, TABLE, 0.05, **SCHEME)
    assert result.problems.select("row", "field", "value").rows() == [
        (0, "status", "retired"),
        (2, "service", None),
        (3, "service", "61.0"),
        (4, "age", "59.0"),
        (5, "pension", "NaN"),
        (6, "age", "64.0"),
    ]
    assert result.values["normal_cost"].null_count() == 6
    assert result.totals().row(0)[:4] == pytest.approx((7, 6, 100 * AT_62, 0))


def test_no_members():
    assert ml.pensions.value_members(frame(), TABLE, 0.05, **SCHEME).values.shape == (0, 7)


def test_an_open_table_and_an_unknown_method_are_errors():
    with pytest.raises(ml.InputError, match="closed"):
        value(("pensioner", 60, None, None, 1), ml.LifeTable([0.1], 60))
    with pytest.raises(ml.InputError, match=r"method .* 'entry_age'"):
        value(("pensioner", 60, None, None, 1), method="entry_age")
