"""An export's checksum tells an edit from a spreadsheet's rounding."""

import numpy as np
import pytest

from mortalitylab.ingest.tables.checksum import checksum, identity_of, is_edited

SAVED = [".15g", ".10g", ".6g", ".9f", ".6f"]  # as spreadsheets write a number


def table(seed, years):
    level = np.random.default_rng(seed).uniform(0.5, 2)
    return {
        (age, year): min(level * 2e-5 * 1.1**age * (0.5 + year / 50), 1.0)
        for age in range(121)
        for year in range(years)
    }


def saved(rates, style):
    return {place: float(format(q, style)) for place, q in rates.items()}


@pytest.mark.parametrize("style", SAVED)
@pytest.mark.parametrize("years", [1, 25])
def test_rounding_is_no_edit_and_a_multiple_is(style, years):
    for seed in range(5):
        text = checksum(rates := table(seed, years))
        assert not is_edited(saved(rates, style), text)
        assert is_edited(saved({at: 0.999 * q for at, q in rates.items()}, style), text)


@pytest.mark.parametrize("age", [0, 30, 65, 100])
def test_one_rate_changed_swapped_or_dropped_is_an_edit(age):
    text, rates = checksum(table(0, 25)), saved(table(0, 25), ".10g")
    here, next_age = (age, 3), (age + 1, 3)
    assert is_edited(rates | {here: rates[here] * 1.01}, text)
    assert is_edited(rates | {here: rates[next_age], next_age: rates[here]}, text)
    assert is_edited({at: q for at, q in rates.items() if at != here}, text)


def test_a_table_with_no_checksum_is_not_doubted():
    assert not is_edited(table(0, 1), None)


def test_a_group_is_the_same_as_a_spreadsheet_saves_it_and_in_any_order_of_columns():
    rates, facts = table(0, 1), {"age_basis": "last", "base_year": 2017.4983561643835}
    text = checksum(rates, identity_of({"band": "01", "smoker": "true", "plan": "=a"}, facts))
    group = {"plan": "'=a", "smoker": "TRUE", "band": "1"}
    assert not is_edited(rates, text, identity_of(group, facts | {"base_year": 2017.5}))
    assert is_edited(rates, text, identity_of(group | {"band": "2"}, facts))
    assert is_edited(rates, text, identity_of(group, facts | {"base_year": None}))
