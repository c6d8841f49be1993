import math

import numpy as np
import pytest
from scipy.integrate import quad

import mortalitylab as ml

ULTIMATE = ml.LifeTable([0.4, 0.5, 0.6, 1], 62)
TABLE = ml.SelectTable([[0.1, 0.2], [0.15, 0.25]], ULTIMATE, 60)


def test_each_life_follows_its_own_row_and_then_the_ultimate_table():
    lives = TABLE.life([60, 61, 61, 63], selected_at=[60, 60, 61, 60])
    assert lives.survival(2) == pytest.approx([0.9 * 0.8, 0.8 * 0.6, 0.85 * 0.75, 0.5 * 0.4])
    assert TABLE.life(61).survival(3) == pytest.approx(0.85 * 0.75 * 0.5)
    assert TABLE.scaled(2).life(60).survival(3) == pytest.approx(0.8 * 0.6 * 0.2)


def test_select_survivors_are_worked_back_from_the_ultimate_column():
    frame = TABLE.to_frame()
    assert frame["policy_year"].to_list() == [1, 2, 1, 2, None, None, None, None]
    assert frame["l"].to_list()[:4] == pytest.approx([1e5 / 0.72, 1e5 / 0.8, 6e4 / 0.6375, 8e4])
    assert frame["e"][1] == pytest.approx(0.5 + 0.8 + 0.48 + 0.24 + 0.096)


def test_missing_rates_are_never_filled_in():
    table = ml.SelectTable([[math.nan, 0.2], [0.15, math.nan]], ULTIMATE, 60)
    assert table.life(61, selected_at=60).survival(2) == pytest.approx(0.48)
    with pytest.raises(ml.InputError, match="age 60 has no select rate"):
        table.life(60)
    with pytest.raises(ml.InputError, match="past age 62"):
        table.life(61).survival(2)
    with pytest.raises(ml.InputError, match="past age 60"):
        ml.SelectTable([[0.1]], ULTIMATE, 59).life(59).survival(5)


def test_a_select_force():
    model = ml.SelectForce(ml.Makeham(0.00022, 2.7e-6, 1.124), lambda s: 0.9 ** (2 - s), period=2)

    def hazard(selected, age):
        def force(x):
            return 0.9 ** max(2 - (x - selected), 0) * (0.00022 + 2.7e-6 * 1.124**x)

        return quad(force, age, age + 5, points=[selected + 2])[0]

    ages, selected = [50.5, 51, 70], [50.5, 50, 60]
    expected = np.exp([-hazard(*pair) for pair in zip(selected, ages, strict=True)])
    assert model.life(ages, selected).survival(5) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: TABLE.life(63), "selected_at 63 is outside"),
        (lambda: TABLE.life(60.5), r"selected_at 60\.5 is not a whole age"),
        (lambda: TABLE.life(60, selected_at=61), "selected_at 61 is above"),
        (lambda: ml.SelectTable([[0.1], [0.1, 0.2]], ULTIMATE), "rows of equal length"),
        (lambda: ml.SelectTable([[1.5]], ULTIMATE), r"q 1\.5"),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises(ml.InputError, match=message):
        mistake()
