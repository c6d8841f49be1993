"""Plain, select and generational tables answer to the same methods."""

import numpy as np
import pytest

import mortalitylab as ml

FACTS = {"age_basis": "nearest", "base_year": 2020}
PLAIN = ml.LifeTable([0.1, 0.2, 0.3, 0.4], 60, **FACTS)
SELECT = ml.SelectTable([[0.01, 0.02], [0.03, 0.04]], PLAIN, 60, **FACTS)
IMPROVING = ml.GenerationalTable(SELECT, 0.1, year=2021)


@pytest.mark.parametrize("table", [SELECT, IMPROVING])
def test_every_method_of_a_plain_table_is_there(table):
    public = {name for name in dir(PLAIN) if not name.startswith("_")} - {"from_survivors", "q"}
    assert public - set(dir(table)) == set()
    assert (table.is_closed, table.closed().is_closed) == (False, True)
    assert table.ages.tolist() == [60, 61, 62, 63]


@pytest.mark.parametrize("multiple", [{61: 2}, [1, 2, 1, 1]])
def test_multiples_and_rates_go_by_attained_age(multiple):
    assert PLAIN.scaled(multiple).q == pytest.approx([0.1, 0.4, 0.3, 0.4])
    assert SELECT.scaled(multiple).selected(60).q == pytest.approx([0.01, 0.04, 0.3, 0.4])
    assert SELECT.with_rates({61: 0.5}).q == pytest.approx(np.array([[0.01, 0.5], [0.5, 0.04]]))
    assert IMPROVING.scaled(multiple).period(2021).q[1] == pytest.approx([0.06 * 0.9, 0.04 * 0.9])
    assert IMPROVING.with_rates({62: 0.5}).period(2022).ultimate.q[2] == pytest.approx(0.5 * 0.81)
    with pytest.raises(ml.InputError, match="one for each of the 4 ages from 60 to 63"):
        SELECT.scaled([1.2, 1.1])


def test_commutation_columns_follow_one_issue_age_or_cohort():
    columns = SELECT.closed().commutation(0, radix=1, issue_age=61)
    assert columns["D"].to_list() == pytest.approx([1, 0.97, 0.97 * 0.96, 0.97 * 0.96 * 0.6])
    cohort = ml.GenerationalTable(PLAIN.closed(), 0.1, year=2021).commutation(0, radix=1, born=1961)
    assert cohort["D"][1] == pytest.approx(1 - 0.1 * 0.9)


def test_converted_rates_are_those_of_lives_half_a_year_older_or_younger():
    law = ml.Gompertz(3e-5, 1.1)
    ages = np.arange(40, 100)
    exact, last = (1 - law.life(ages + shift).survival(1) for shift in (0, 0.5))
    to_last = ml.LifeTable(exact, 40, age_basis="nearest").on_age_basis("last")
    to_exact = ml.LifeTable(last, 40, age_basis="last").on_age_basis("exact")
    assert to_last.q[:45] == pytest.approx(last[:45], rel=2e-3)  # unconverted, they are 4.6% out
    assert to_exact.q[1:] == pytest.approx(exact[1:], rel=2e-3)
    assert PLAIN.on_age_basis("exact").q == pytest.approx(PLAIN.q)


def test_the_societys_own_conversion_of_a_select_table_is_matched():
    nearest, last = ml.read_table("soa:3265"), ml.read_table("soa:3269")
    assert (last.age_basis, last.name.replace("ALB", "ANB")) == ("last", nearest.name)
    converted = nearest.on_age_basis("last")
    assert converted.ultimate.q[22:80] == pytest.approx(last.ultimate.q[22:80], abs=1e-5)
    assert converted.q[12:52] == pytest.approx(last.q[12:52], rel=2e-3, abs=1e-5)


def test_younger_ages_can_be_joined_to_any_table():
    below = ml.LifeTable([0.05, 0.06, 0.07], 58, **FACTS)
    assert PLAIN.joined(below).q == pytest.approx([0.05, 0.06, 0.1, 0.2, 0.3, 0.4])
    assert SELECT.joined(below, at=61).ultimate.q[:4] == pytest.approx([0.05, 0.06, 0.07, 0.2])
    assert IMPROVING.joined(below).period(2021).ultimate.q[0] == pytest.approx(0.05 * 0.9)
    with pytest.raises(ml.InputError, match="they are for 2020 and 2010"):
        IMPROVING.joined(ml.LifeTable([0.05], 59, base_year=2010))
    with pytest.raises(ml.InputError, match="below must be a LifeTable"):
        PLAIN.joined(SELECT, at=62)
