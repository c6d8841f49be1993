import datetime as dt

import numpy as np
import polars as pl
import pytest
from scipy import integrate
from support import expose

import mortalitylab as ml
from mortalitylab import experience as ex


def test_complete_data_gives_the_empirical_distribution():
    ages = np.array([1.0, 2, 2, 5, 9])
    table = ml.EventTable.from_lives(ages, np.ones(5))
    curve = ex.SurvivalCurve(table)
    assert [curve.mean(), curve.moment(2), curve.mean(limit=4)] == pytest.approx([3.8, 23, 2.6])
    assert curve.quantile([0.2, 0.21, 0.6, 1]) == pytest.approx([1, 2, 2, 9])
    assert ex.SurvivalCurve(table, from_age=2).mean() == pytest.approx(7)
    km = ml.kaplan_meier(table, ages=2, interval="linear")
    assert km["km_high"].item() == pytest.approx(0.4 + 1.959964 * (0.4 * 0.6 / 5) ** 0.5)


def test_the_tail_is_never_guessed():
    table = ml.EventTable.from_lives([1, 2], [1, 0])
    for ask in (lambda c: c.mean(), lambda c: c.survival(3), lambda c: c.quantile(0.75)):
        with pytest.raises(ml.InputError, match="choose a tail"):
            ask(ex.SurvivalCurve(table))
    curve = ex.SurvivalCurve(table, tail="exponential")
    assert curve.quantile(0.75) == pytest.approx(4)
    tail = integrate.quad(lambda t: 2 * t * 0.5 ** (t / 2), 2, 7)[0]
    assert curve.moment(2, limit=7) == pytest.approx(1 + 1.5 + tail)


def test_an_ogive_with_an_empty_group():
    ogive = ex.Ogive([0, 2, 4, 8], [5, 0, 5])
    assert ogive.quantile([0, 0.5, 0.75]) == pytest.approx([0, 2, 6])
    assert [ogive.mean(limit=6), ogive.moment(2)] == pytest.approx([3.25, (4 / 3 + 112 / 3) / 2])
    assert ogive.std_error(5, "density") == pytest.approx((0.25 / 10) ** 0.5 / 4)


def test_counts_are_rolled_forward():
    counts = {"starters": [100, 10], "entrants": [20, 0], "withdrawals": [6, 2], "enders": [4, 0]}
    cells = ex.exposure_from_counts(pl.DataFrame({"age": [60, 61], "deaths": [2, 4], **counts}))
    assert cells["central_exposure", "initial_exposure"].rows() == [(106, 107), (115, 117)]


def test_dates_give_the_cells_that_a_study_does():
    random, day = np.random.default_rng(1), pl.lit(dt.date(2012, 2, 29))
    days = {name: pl.duration(days=pl.Series(random.integers(1, 2000, 300))) for name in "abc"}
    census = pl.select(
        id=pl.int_range(300),
        birth_date=pl.when(pl.int_range(300) < 30)
        .then(dt.date(1952, 2, 29))
        .otherwise(day - 9 * days["a"]),
        issue_date=day + days["b"],
        exit_date=day + days["b"] + days["c"],
        died=pl.int_range(300) % 2 == 0,
    )
    start, end = dt.date(2014, 3, 1), dt.date(2018, 6, 30)
    study = expose(census.rename({"died": "status"}), start=start, end=end)
    spells = ex.spells_from_dates(census, start, end)
    cells = ex.exposure_from_lives(
        *spells["exit_age", "event", "entry_age"], birthday_deaths="age_starting"
    )
    for column in ("events", "central_exposure", "initial_exposure"):
        assert dict(cells["age", column].rows()) == pytest.approx(study.by("age", column))


def test_a_status_code_is_not_taken_for_a_death():
    day = dt.date(2010, 1, 1)
    census = pl.DataFrame({"died": [1, 2], "birth_date": day, "issue_date": day, "exit_date": day})
    with pytest.raises(ml.InputError, match="has a died other than 1 or 0"):
        ex.spells_from_dates(census, day, day)
