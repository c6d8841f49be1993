import math

import pytest

import mortalitylab as ml
from mortalitylab import CONTINUOUS, annuity, insurance, pure_endowment

BENEFITS = [300, 200, 100, 100]


@pytest.mark.parametrize("interest", [0, -0.02, 0.05, ml.Curve.from_spot([0.01, 0.04], [0.7, 3])])
@pytest.mark.parametrize(("method", "m"), [("recursion", 4), ("thiele", CONTINUOUS)])
def test_reserves_worked_back_equal_prospective_ones(interest, method, m):
    life = ml.sult().life(80.4) & ml.Gompertz(1e-4, 1.08).life(70)
    path = ml.reserve_path(
        life, interest, 4, benefit=BENEFITS, maturity=50, method=method, step=0.25
    )
    cover = insurance(life, amounts=BENEFITS, frequency=m) + 50 * pure_endowment(life, 4)
    policy = cover, annuity(life, 4, frequency=m), interest
    assert path["premium"][0] == pytest.approx(ml.premium(*policy), rel=1e-9)
    assert path["reserve"].to_numpy() == pytest.approx(ml.reserve(*policy, path["time"]), abs=1e-8)


def test_one_step_of_euler_from_each_end():
    life, options = ml.Weibull(0.01, 1).life(2), {"benefit": 100, "maturity": 80, "premium": 10}
    start, end = (
        ml.reserve_path(life, ml.Rate(force=0.05), 1, method=method, **options)
        for method in ("euler_start", "euler_end")
    )
    assert start["reserve"][0] == pytest.approx((80 - 10 + 0.02 * 100) / 1.07)
    assert end["reserve"][0] == pytest.approx(80 - (0.05 * 80 + 10 - 0.03 * 20))
    assert end["amount_at_risk"][1] == pytest.approx(20)


def test_refunding_the_reserve_removes_survivorship():
    options = {"maturity": 1, "premium": 0, "reserve_refund": 1, "method": "thiele"}
    path = ml.reserve_path(ml.ConstantForce(0.3).life(0), ml.Rate(force=0.05), 10, **options)
    assert path["reserve"][0] == pytest.approx(math.exp(-0.5))


def test_mistakes_are_named():
    life = ml.LifeTable([0.5, 1]).life(0)
    with pytest.raises(ml.InputError, match=r"steps of 0\.3"):
        ml.reserve_path(life, 0.05, 1, step=0.3)
    with pytest.raises(ml.InputError, match="term 3"):
        ml.reserve_path(life, 0.05, 3)
    with pytest.raises(ml.InputError, match="benefit must have"):
        ml.reserve_path(life, 0.05, 2, benefit=[1])


def test_a_life_that_cancels_out_of_a_status_plays_no_part():
    x, y = ml.LifeTable([0.1, 1]).life(0), ml.LifeTable([0.5, 1]).life(0)
    path = ml.reserve_path(x | (x & y), 0, 1, benefit=1)
    assert path["premium"][0] == pytest.approx(0.1)
