import math

import numpy as np
import pytest

import mortalitylab as ml


def test_every_form_of_one_rate():
    forms = [
        ml.Rate(0.1025),
        ml.Rate(nominal=0.1, frequency=2),
        ml.Rate(discount=0.1025 / 1.1025),
        ml.Rate(discount=0.1 / 1.05, frequency=2),
        ml.Rate(force=2 * math.log(1.05)),
    ]
    for rate in forms:
        found = rate.effective, rate.nominal(2), rate.nominal_discount(2), rate.discount(0.5)
        assert found == pytest.approx((0.1025, 0.1, 0.1 / 1.05, 1 / 1.05))
        assert rate.nominal(ml.CONTINUOUS) == rate.force
    assert ml.Rate(0).nominal(12) == 0


def test_every_form_of_one_curve():
    forms = [
        ml.Curve.from_forward([0.02, 0.05], [1, 3]),
        ml.Curve.from_spot([0.02, (1.02 * 1.05) ** 0.5 - 1]),
        ml.Curve.from_discount([1 / 1.02, 1 / 1.02 / 1.05]),
        ml.Curve.from_discount(lambda t: 1.02 ** -min(t, 1) * 1.05 ** -max(t - 1, 0)),
        ml.Curve.from_force(lambda t: np.log(np.where(t < 1, 1.02, 1.05))),
    ]
    for curve in forms:
        assert curve.discount([0, 0.5, 40]) == pytest.approx([1, 1.02**-0.5, 1.05**-39 / 1.02])
        assert curve.discount(1, at=3) == pytest.approx(1.05**2)
        assert (curve.spot(0.3), curve.forward(1.5, 9)) == pytest.approx((0.02, 0.05))
        assert ml.annuity(ml.CERTAIN).value(curve) == pytest.approx(1 + 21 / 1.02, rel=1e-11)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: ml.Rate(0.05, force=0.05), "exactly one"),
        (lambda: ml.Rate(0.05, frequency=12), "frequency 12"),
        (lambda: ml.Rate(discount=1), "discount 1"),
        (lambda: ml.annuity(ml.CERTAIN, 5).value(-1), "interest -1"),
        (lambda: ml.Curve.from_spot([0.01, 0.02], [2, 1]), "terms 1"),
        (lambda: ml.Curve.from_spot([0.01, 0.02], [1]), "shape"),
        (lambda: ml.Rate(0.05).forward(2, 2), "stop 2"),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises(ml.InputError, match=message):
        mistake()


def test_a_rate_that_looks_like_a_percentage_gets_a_warning():
    with pytest.warns(ml.MortalityLabWarning, match="interest 4 is taken as 400% a year"):
        assert ml.pure_endowment(ml.CERTAIN, 1).value(4) == pytest.approx(0.2)
    for build in (ml.Curve.from_spot, ml.Curve.from_forward):
        with pytest.warns(ml.MortalityLabWarning, match="rates 2.5 is taken as 250%"):
            build([0.8, 2.5])
