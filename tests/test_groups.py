"""Dividing a frame among its groups."""

import polars as pl
import pytest

from mortalitylab.groups import split

SIZE = 12_000


@pytest.mark.parametrize(
    "labels",
    [
        [None] * 4000 + ["b"] * 4000 + ["a"] * 4000,  # each group is a slice
        ["a"] * 4000 + ["b"] * 4000 + ["a"] * 4000,  # one group is in two places
        ["a", "b"] * 6000,
    ],
)
def test_each_group_has_its_own_rows_in_their_order(labels):
    frame = pl.DataFrame({"^a$": labels, "same": "x", "row": range(SIZE)})
    expected = {}
    for row, label in enumerate(labels):
        expected.setdefault((label or "", "x"), []).append(row)
    found = [(key, part["row"].to_list()) for key, part in split(frame, ["^a$", "same"])]
    assert found == sorted(expected.items())
