import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mortalitylab as ml

Q = [0.1, 0.2, 0.5, 1]
T = ml.LifeTable(Q)
ASSUMPTIONS = ["udd", "constant_force", "balducci"]


@pytest.mark.parametrize(
    ("fractional", "survival", "force"),
    [
        ("udd", 1 - 0.25 * 0.2, 0.2 / 0.95),
        ("constant_force", 0.8**0.25, -math.log(0.8)),
        ("balducci", 0.8 / (1 - 0.75 * 0.2), 0.2 / 0.85),
    ],
)
def test_fractional_ages(fractional, survival, force):
    table = ml.LifeTable(Q, fractional=fractional)
    assert table.life(1).survival(0.25) == pytest.approx(survival)
    assert table.force(1.25) == pytest.approx(force)


def test_rounding_does_not_carry_a_life_into_an_instant_death():
    life = ml.LifeTable(Q, fractional="constant_force").life(0.1)
    assert life.survival(2.9 + 1e-15) == pytest.approx(0.36 / 0.9**0.1)
    assert life.survival(2.901) == 0


def test_the_frame():
    frame = T.to_frame()
    assert frame["age"].to_list() == [0, 1, 2, 3]
    assert frame["l"].to_list() == pytest.approx([100_000, 90_000, 72_000, 36_000])
    assert frame["d"].to_list() == pytest.approx([10_000, 18_000, 36_000, 36_000])
    assert frame["T"].to_list() == pytest.approx([248_000, 153_000, 72_000, 18_000])
    assert frame["e"].to_list() == pytest.approx([2.48, 1.7, 1, 0.5])


@given(st.lists(st.floats(0, 0.99), min_size=1, max_size=6), st.sampled_from(ASSUMPTIONS))
def test_closed_forms_in_the_frame_match_integration(q, fractional):
    table = ml.LifeTable(q, 30, fractional=fractional).closed()
    integrated = table.life(table.ages).expectation()
    assert table.to_frame()["e"].to_numpy() == pytest.approx(integrated, rel=1e-9, abs=1e-11)


def test_commutation_columns():
    columns = T.commutation(1.0, radix=1000)
    assert columns["D"].to_list() == pytest.approx([1000, 450, 180, 45])
    assert columns["C"].to_list() == pytest.approx([50, 45, 45, 22.5])
    assert columns.select("N", "S", "M", "R").row(1) == pytest.approx((675, 945, 112.5, 202.5))


def test_a_rated_table_stays_closed():
    assert T.scaled(2.5).q.tolist() == [0.25, 0.5, 1, 1]
    assert T.scaled(0.5).q.tolist() == [0.05, 0.1, 0.25, 1]
    assert ml.insurance(T.scaled(2.5).life(0)).value(0) == pytest.approx(1)
    assert T.with_rates({1: 0.3}).q.tolist() == [0.1, 0.3, 0.5, 1]


def test_an_open_table_loses_no_deaths():
    table = ml.LifeTable([0.1, 0.2])
    assert table.life(0).survival(2) == pytest.approx(0.72)
    assert table.to_frame()["e"].is_null().all()
    life = table.life(0)
    for beyond in (
        lambda: life.survival(2.1),
        life.expectation,
        lambda: life.quantile(0.5),
        lambda: life.force(2),
        lambda: table.commutation(0.05),
        lambda: ml.insurance(life).value(0.05),
        lambda: ml.annuity(life, 4).variance(0.05),
        lambda: ml.pure_endowment(life, 3).value(0.05),
    ):
        with pytest.raises(ml.InputError, match=r"table\.closed\(\)"):
            beyond()
    assert table.closed().q.tolist() == [0.1, 0.2, 1]


@pytest.mark.parametrize("fractional", ASSUMPTIONS)
def test_survival_falls_within_a_year_of_age(fractional):
    assert (
        np.diff(ml.sult(fractional=fractional).life(95.6).survival([0, 0.1, 0.2, 0.3])) < 0
    ).all()


def test_tables_share_nothing_and_cannot_change():
    rates = np.array(Q)
    first = ml.LifeTable(rates, name="first", age_basis="last", base_year=2020.5)
    rates[0] = 0.9
    second = ml.LifeTable(rates)
    assert (first.life(0).survival(1), second.life(0).survival(1)) == pytest.approx((0.9, 0.1))
    with pytest.raises(ValueError, match="read-only"):
        first.q[0] = 0
    with pytest.raises(AttributeError):
        first.start_age = 5
    copy = pickle.loads(pickle.dumps(first.scaled(2)))
    assert (copy.name, copy.age_basis, copy.base_year) == ("first", "last", 2020.5)


@pytest.mark.parametrize(
    ("table", "A", "B", "c"),
    [(ml.sult(), 0.00022, 2.7e-6, 1.124), (ml.ilt(), 7e-4, 5e-5, 10**0.04)],
)
def test_the_standard_tables_follow_their_laws(table, A, B, c):
    ages, k = np.arange(20, 136)[:, None], np.arange(150)
    annuities = (np.exp(-A * k - B * c**ages * (c**k - 1) / math.log(c)) / 1.05**k).sum(axis=1)
    assert ml.annuity(table.life(ages[:, 0])).value(0.05) == pytest.approx(annuities, rel=1e-12)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: T.life(-3), "age -3"),
        (lambda: T.life([1, math.nan, 2]), "age nan"),
        (lambda: T.life([1, 4, 2]), "age 4"),
        (lambda: ml.sult().life(19.5), r"age 19\.5"),
        (lambda: ml.LifeTable(Q, fractional="balducci").life(3.5), r"age 3\.5"),
        (lambda: ml.LifeTable([0.1, 1.2]), r"q 1\.2"),
        (lambda: ml.LifeTable([0.1, None]), "q nan"),
        (lambda: ml.LifeTable([]), "q must be"),
        (lambda: ml.LifeTable(Q, 0.5), "start_age"),
        (lambda: ml.LifeTable(Q, fractional="linear"), "fractional .* 'linear'"),
        (lambda: ml.LifeTable.from_survivors([10, 11]), "survivors 11"),
        (lambda: T.with_rates({7: 0.1}), "age 7"),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises(ml.InputError, match=message):
        mistake()
