import numpy as np
import polars as pl
import pytest

import mortalitylab as ml

SCALE = ml.ImprovementScale(np.random.default_rng(1).uniform(-0.01, 0.04, (60, 30)), 30, 2005)
SULT = ml.sult()
SELECT = ml.SelectTable(np.c_[0.5 * SULT.q[:70], 0.7 * SULT.q[1:71]], SULT, 20)


def by_hand(base, age, year, selected_at=None):
    """The table of one life who is `age` in `year`, worked a year at a time from 2015."""
    first = age if selected_at is None else selected_at
    rates = base.to_table(first, 130).q.copy()
    for x in range(first, 130):
        falls, when = SCALE.rates[np.clip(x - 30, 0, 59)], year + x - age
        for t in range(min(when, 2015) + 1, max(when, 2015) + 1):
            rates[x - first] *= (1 - falls[np.clip(t - 2005, 0, 29)]) ** np.sign(when - 2015)
    return ml.LifeTable(np.minimum(rates, 0.99), first).closed()


@pytest.mark.parametrize("base", [SULT, SELECT])
def test_each_life_follows_its_own_cohort(base):
    table = ml.GenerationalTable(base, SCALE, year=2025, base_year=2015)
    ages, selected = [40, 40, 65, 65.25], [40, 39, 50, 65]
    expected = [
        ml.annuity(by_hand(base, int(age), 2025, at).life(age), 40, frequency=12).value(0.03)
        for age, at in zip(ages, selected, strict=True)
    ]
    assert ml.annuity(table.life(ages, selected), 40, frequency=12).value(0.03) == pytest.approx(
        expected
    )
    own = by_hand(base, 40, 2025)
    assert table.to_table(40, 80).q == pytest.approx(own.q[:41])
    assert table.cohort(1985).life(40).survival(30) == pytest.approx(own.life(40).survival(30))
    assert table.period(2025).life(40).survival(1) == pytest.approx(1 - own.q[0])
    assert ml.Adjusted(table, age_shift=3).life(37).survival(30) == pytest.approx(
        own.life(40).survival(30)
    )


@pytest.mark.parametrize("base", [SULT, SELECT])
@pytest.mark.parametrize("issue_ages", [[40, 40, 40], [40, 35, 50]])
def test_a_policy_was_issued_its_years_in_force_ago(base, issue_ages):
    table = ml.GenerationalTable(base, SCALE, year=2025, base_year=2015)
    policies = pl.DataFrame({"issue_age": issue_ages, "years_in_force": [0.0, 1.25, 18]})
    policies = policies.with_columns(id=1, benefit_type=pl.lit("term"), amount=1000, term=30)
    found = ml.value_policies(pl.concat([policies] * 100), table, 0.04).values
    for row, (age, years) in enumerate(policies["issue_age", "years_in_force"].rows()):
        own = by_hand(base, age + int(years), 2025, age)
        expected = ml.value_policies(policies[row], own, 0.04).values
        assert found.row(row)[2:5] == pytest.approx(expected.row(0)[2:5])


def test_members_follow_their_cohorts_on_the_ultimate_table():
    table = ml.GenerationalTable(SELECT, SCALE, year=2025, base_year=2015)
    members = pl.DataFrame({"id": [1, 2], "status": "pensioner", "age": [66, 80], "pension": 1})
    found = ml.pensions.value_members(members, table, 0.04, accrual=0, retirement_age=65).values
    expected = [ml.annuity(by_hand(SULT, age, 2025).life(age)).value(0.04) for age in (66, 80)]
    assert found["liability"].to_list() == pytest.approx(expected)


def test_a_studys_base_year_is_a_moment_and_a_whole_number_a_calendar_year():
    def rate(base_year):
        base = ml.LifeTable([0.1, 1], 60, base_year=base_year)
        return ml.GenerationalTable(base, ml.ImprovementScale(0.19), year=2020).period(2018).q

    assert rate(2017) == pytest.approx([0.081, 1])
    assert rate(2017.5) == pytest.approx([0.081, 1])
    assert rate(2018.0001) == pytest.approx([0.09, 1], rel=1e-4)
    with pytest.raises(ml.InputError, match="give base_year"):
        rate(None)


def test_scales_are_implied_and_labelled_by_either_year():
    scale = ml.ImprovementScale.from_rates([[0.1, 0.09, 0.072]], 60, 2000)
    assert scale.rate(60, [2001, 2002, 2050]) == pytest.approx([0.1, 0.2, 0.2])
    assert scale.factor(60, [2000, 2003], 2001) == pytest.approx([1 / 0.9, 0.64])
    assert ml.ImprovementScale([[0.1, 0.2]], 60, 2000, labelled="start").rate(60, 2001) == 0.1
    with pytest.raises(ml.InputError, match="write 2% as"):
        ml.ImprovementScale([2])


def test_a_calculation_that_knows_no_cohort_refuses():
    table = ml.GenerationalTable(SULT, SCALE, year=2025, base_year=2015)
    with pytest.raises(ml.InputError, match="own cohort"):
        ml.Adjusted(table, age_shift=1)._selection_age(np.array(40.0))


@pytest.mark.parametrize("rated", [lambda table: table, ml.Adjusted])
def test_a_cohorts_rates_cannot_be_improved_a_second_time(rated):
    table = rated(ml.GenerationalTable(SULT, SCALE, year=2025, base_year=2015))
    with pytest.raises(ml.InputError, match="give base_year"):
        ml.GenerationalTable(table.to_table(60, 100), SCALE, year=2025)
