"""The records are stored compactly, and must come back exactly as they were."""

import duckdb
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from mortalitylab.warehouse.record_storage import store_records


@pytest.mark.parametrize(
    "ids",
    [
        ["1", "-2", None],
        ["007", "7", "8"],
        ["1.0", "2", "3"],
        ["1", "+2", "3"],
        ["9" * 30, "1", "2"],
    ],
)
@pytest.mark.parametrize("labels", [["it's", "b", None], ["a\0", "a", "A"], [None] * 3])
def test_ids_and_labels_stay_the_text_that_they_were(ids, labels):
    rows = pl.DataFrame(
        {'a "plan"': labels, "id": ids, "amount": [0.1, None, 1e300], "exit_date": None},
        schema_overrides={'a "plan"': pl.String, "exit_date": pl.Date},
    )
    assert_frame_equal(stored(rows), rows, check_exact=True)


def test_a_label_may_have_many_levels():
    rows = pl.DataFrame({"branch": [f"B{number}" for number in range(300)]})
    assert_frame_equal(stored(rows), rows)


def stored(rows):
    with duckdb.connect() as connection:
        connection.register("given", rows.to_arrow())
        store_records(connection, "FROM given")
        return connection.sql("FROM records").pl()
