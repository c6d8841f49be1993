"""A typed file's labels, statuses and ids take quick paths, which must agree with text's."""

import datetime as dt

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from polars.testing import assert_frame_equal
from support import expose

from mortalitylab import InputError

ROW = st.fixed_dictionaries(
    {
        "id": st.sampled_from([-3, 1, 2, 3, 4, 5, 6, 7]) | st.sampled_from([-(2**63), 2**63 - 1]),
        "sex": st.sampled_from(["F", "f", "M", "it's {x} $y", "NULL", None]),
        "plan": st.sampled_from(["a", "NA", "Ä", ".", None]) | st.just("a "),
        "status": st.sampled_from(["Active", "DEATH", "death", "1", "Lapse", None]),
    }
)
GOOD = {"id": 8, "sex": "F", "plan": "a", "status": "death"}
SCOPE = {"end": dt.date(2020, 12, 31), "by": ["sex"], "factors": ["plan"]}


def census(rows):
    return pl.DataFrame([GOOD, *rows]).with_columns(
        issue_age=50, issue_date=dt.date(2018, 1, 1), exit_date=dt.date(2019, 7, 1)
    )


@settings(max_examples=15)
@given(st.lists(ROW, max_size=8), st.sampled_from([{}, {"status": {"active": ["Active", ""]}}]))
def test_parquet_gives_what_text_does(rows, data):
    typed = expose(census(rows), data, **SCOPE)
    text = expose(census(rows).write_csv(), data, **SCOPE)
    assert typed.counts == text.counts
    assert_frame_equal(typed.cells, text.cells)
    assert_frame_equal(typed.records.cast({"id": pl.String}), text.records)
    below_a_header = typed.rejects.with_columns(pl.col("line") + 1)
    assert_frame_equal(below_a_header.drop("file"), text.rejects.drop("file"))


def test_an_unmapped_status_lists_the_values_found():
    with pytest.raises(InputError, match=r"'Gone' \(1\), 'death' \(1\)"):
        expose(census([GOOD | {"id": 9, "status": "Gone"}]), **SCOPE)


@pytest.mark.parametrize("count", [254, 255, 256])
def test_no_level_is_lost_at_the_limit(count):
    plans = [GOOD | {"id": 9 + number, "plan": f"P{number}"} for number in range(count)]
    assert expose(census(plans), **SCOPE).cells["label_1"].n_unique() == count + 1
