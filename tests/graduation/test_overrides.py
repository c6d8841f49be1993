"""Overrides on one table."""

import numpy as np
import polars as pl
import pytest
from support import gompertz_cells

from mortalitylab.experience import graduate
from mortalitylab.graduation.options import OverrideOptions
from mortalitylab.graduation.overrides import overridden

FITTED = graduate(gompertz_cells(), method="gompertz")
Q = dict(FITTED.rates["age", "q"].rows())


def changed(*overrides):
    return overridden(FITTED, [OverrideOptions(reason="Judgement", **each) for each in overrides])


def path(table, issue_age, years):
    """Each policy year's q, from the chances of surviving."""
    alive = table.life(issue_age).survival(np.arange(years + 1))
    return 1 - alive[1:] / alive[:-1]


@pytest.mark.parametrize(
    ("years", "multiples"), [((2, 3), [1, 2, 2, 1, 1]), ((3, 120), [1, 1, 2, 2, 2])]
)
def test_policy_years_make_an_ultimate_table_select(years, multiples):
    result = changed({"policy_years": years, "multiple": 2})
    assert path(result.to_table(), 60, 5) == pytest.approx(
        [Q[60 + n] * multiple for n, multiple in enumerate(multiples)]
    )
    rows = result.to_frame().filter(age=70)
    assert ((rows["source"] == "override") == (rows["q"] > 1.5 * Q[70])).all()


def test_overrides_apply_in_turn_and_leave_the_table_closed():
    rows = changed({"ages": (100, 120), "q": 0.4}, {"ages": (110, 120), "multiple": 0.5}).to_frame()
    assert rows.filter(pl.col("age").is_in([99, 100, 110, 120]))["q"].to_list() == pytest.approx(
        [Q[99], 0.4, 0.2, 1]
    )
    assert rows.filter(age=100)["q_low", "q_high"].row(0) == pytest.approx((0.4, 0.4))


def test_a_rate_that_reaches_one_ends_the_table():
    rows = changed({"ages": (105, 110), "multiple": 50}).to_frame()
    assert rows.filter(age=105)["q", "e"].row(0) == pytest.approx((1, 0.5))


def test_drawn_tables_are_overridden_too():
    drawn = list(changed({"ages": (70, 70), "q": 0.05}).draw(4, seed=0))
    assert [each.q[70 - each.start_age] for each in drawn] == pytest.approx([0.05] * 4)
    assert len({each.q[71 - each.start_age] for each in drawn}) == 4
