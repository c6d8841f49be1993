import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx  # noqa: PT013

import mortalitylab as ml
from mortalitylab.states import Decrements, DecrementTable, annuity, insurance

ASSUMPTIONS = ["udd", "constant_force", "single_udd"]
rates = st.fixed_dictionaries(
    {c: st.lists(st.floats(0, 0.9), min_size=2, max_size=2) for c in "abc"}
)
instants = st.dictionaries(st.sampled_from("abc"), st.sampled_from([0, 0.25, 0.5, 1]))


def matrix(columns):
    return np.array(list(columns.values()))


@pytest.mark.parametrize("fractional", ASSUMPTIONS)
@settings(max_examples=25, deadline=None)
@given(rates, instants)
def test_conversions_round_trip_and_agree_with_the_forces(fractional, independent, instants):
    table = DecrementTable.from_independent(
        independent, 40, fractional=fractional, instants=instants
    )
    again = DecrementTable(table.dependent, 40, fractional=fractional, instants=instants)
    assert matrix(again.independent) == approx(matrix(independent), abs=1e-10)
    assert 1 - matrix(table.dependent).sum(axis=0) == approx((1 - matrix(independent)).prod(axis=0))
    assert matrix(table.to_table(40, 41).dependent) == approx(matrix(table.dependent), abs=1e-9)


def test_exits_at_instants_by_hand():
    independent = {"death": 0.1, "mid": 0.2, "first": 0.5, "second": 0.5}
    table = DecrementTable.from_independent(
        independent, instants={"second": 1, "first": 1, "mid": 0.5}
    )
    assert matrix(table.dependent)[:, 0] == approx([0.05 + 0.8 * 0.05, 0.95 * 0.2, 0.36, 0.18])


@pytest.mark.parametrize(("point", "premiums", "claims"), [(0, 1 + 0.5, 1), (1, 1 + 0.5, 1 / 1.1)])
def test_an_exit_at_either_end_belongs_to_its_own_year(point, premiums, claims):
    x = DecrementTable({"lapse": [0.5, 0.5]}, instants={"lapse": point}).life(0)
    assert annuity(x, "active", 2).value(0) == approx(premiums)
    assert insurance(x, "lapse", 1, frequency=ml.CONTINUOUS).value(0.1) == approx(0.5 * claims)


@pytest.mark.parametrize("fractional", ASSUMPTIONS)
def test_a_table_that_everyone_leaves(fractional):
    table = DecrementTable.from_counts(
        100, {"a": [10, 20], "b": [10, 60]}, 63, fractional=fractional
    )
    assert table.life(63).reaches("b") == approx(0.7)
    assert table.to_frame(radix=100).to_numpy() == approx(
        np.array([[63, 100, 10, 10], [64, 80, 20, 60]])
    )


def test_replacing_one_cause():
    table = DecrementTable({"death": 0.09, "lapse": 0.19}, fractional="single_udd")
    swapped = table.with_independent({"lapse": 0.4})
    assert matrix(swapped.dependent)[:, 0] == approx([0.1 * 0.8, 0.4 * 0.95])


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: DecrementTable({"a": [0.1, 0.6], "b": 0.5}, 30), "at age 31 sum to over 1"),
        (lambda: DecrementTable({"a": [0.1, -0.1]}, 30), "'a' at age 31 is negative"),
        (lambda: DecrementTable({"a": [0.1, 0.1], "b": [0.1]}), "'b' must have one number, or"),
        (lambda: DecrementTable.from_counts(10, {"a": [6, 6]}, 30), "age 31 are more than"),
        (lambda: DecrementTable.from_independent({"a": 1, "b": 1}), "several independent rates"),
        (lambda: DecrementTable({"a": 0.1}, instants={"b": 1}), "instants"),
        (lambda: DecrementTable({"a": 0.1}, 30).life(30).stays(2), "no rates past age 31"),
        (lambda: Decrements({"active": 0.1}), "different states"),
    ],
)
def test_a_mistake_names_its_place(mistake, message):
    with pytest.raises(ml.InputError, match=message):
        mistake()
