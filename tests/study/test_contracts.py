import pandera.polars as pa
import polars as pl
import pytest
from pandera.errors import SchemaError

from mortalitylab.ingest.records.schemas import breaches, rule
from mortalitylab.study.steps.schemas import VALIDATED_TABLE

GOOD = pl.DataFrame({"q": 0.5, "q_low": 0.0, "q_high": 1.0, "l": 9.0, "e": 0.0})


@pytest.mark.parametrize(
    "change",
    [
        {"q": 1.5},
        {"q_low": float("nan")},
        {"l": float("inf")},
        {"e": -1.0},
        {"e": pl.lit(None, pl.Float64)},
        {"l": 9},
    ],
)
def test_a_breach_is_raised(change):
    VALIDATED_TABLE.validate(GOOD)
    with pytest.raises(SchemaError, match=f"'{min(change)}'"):
        VALIDATED_TABLE.validate(GOOD.with_columns(**change))


def test_a_missing_column_is_a_breach():
    with pytest.raises(SchemaError, match="q_high"):
        VALIDATED_TABLE.validate(GOOD.drop("q_high"))


def test_each_bad_row_is_named_once():
    above_zero = rule("low:not above 0", lambda value: value > 0)
    columns = {
        "a": pa.Column(pl.Float64, above_zero),
        "b": pa.Column(pl.Float64, above_zero, nullable=True),
    }
    frame = pl.DataFrame({"a": [1, 0, None, 1], "b": [None, 0, 1, -2]}).cast(pl.Float64)
    assert breaches(pa.DataFrameSchema(columns), frame.head(1)).is_empty()
    assert breaches(pa.DataFrameSchema(columns), frame).sort("row").rows() == [
        (1, "a", "0.0", "not above 0", "low"),
        (2, "a", None, "missing", "missing"),
        (3, "b", "-2.0", "not above 0", "low"),
    ]
