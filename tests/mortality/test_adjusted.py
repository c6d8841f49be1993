import math

import pytest

import mortalitylab as ml

T = ml.LifeTable([0.1, 0.2, 0.5, 1])


def test_ratings_combine():
    rated = ml.Adjusted(T, age_shift=0.5, force_multiple=2, extra_force=0.01)
    assert rated.life(0.5).survival(1.5) == pytest.approx((0.8 * 0.75) ** 2 * math.exp(-0.015))
    assert rated.force(0.5) == pytest.approx(0.41)
    assert ml.Adjusted(T, age_shift=0.5).life(0.5).expectation() == pytest.approx(1.7)
    with pytest.raises(ml.InputError, match=r"age 3\.6 shifted by 0\.5"):
        rated.life(3.6)


def test_an_age_rating_moves_the_age_at_selection_too():
    select = ml.SelectTable([[0.01], [0.02]], T)
    assert ml.Adjusted(select, age_shift=1).life(0).survival(2) == pytest.approx(0.98 * 0.5)


def test_a_mixture_outlasts_its_shorter_part():
    group = ml.Mixture([ml.DeMoivre(100), ml.DeMoivre(80.5)], [0.25, 0.75])
    assert group.life(0).expectation() == pytest.approx(0.25 * 50 + 0.75 * 40.25)
    assert group.force([0, 90]) == pytest.approx([0.25 / 100 + 0.75 / 80.5, 0.1])


def test_weights_must_add_up():
    with pytest.raises(ml.InputError, match="add up to 1"):
        ml.Mixture([T, T], [0.5, 0.6])
