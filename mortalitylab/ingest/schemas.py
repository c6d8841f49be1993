"""pandera's contracts on the policy and member files."""

from typing import Any

import pandera.polars as pa
import polars as pl
from pandera.errors import SchemaErrors

from mortalitylab.valuation.policies import BENEFIT_TYPES

MEMBER_STATUSES = ("active", "deferred", "pensioner")


def _from_zero(nullable: bool = True) -> pa.Column:
    return pa.Column(pl.Float64, pa.Check.ge(0, error="negative"), nullable=nullable)


def _above_zero() -> pa.Column:
    return pa.Column(pl.Float64, pa.Check.gt(0, error="not above 0"), nullable=True)


def _one_of(choices: tuple[str, ...]) -> pa.Column:
    return pa.Column(pl.String, pa.Check.isin(choices, error=f"not one of {', '.join(choices)}"))


def _only_once(data: Any) -> Any:
    return data.lazyframe.select(pl.col(data.key).is_unique())


_ID = pa.Column(pl.String, pa.Check(_only_once, error="appears more than once"))

POLICIES = pa.DataFrameSchema(
    {
        "id": _ID,
        "benefit_type": _one_of(BENEFIT_TYPES),
        "amount": _from_zero(nullable=False),
        "issue_age": _from_zero(),
        "years_in_force": _from_zero(nullable=False),
        "term": _above_zero(),
        "premium_term": _from_zero(),
        "defer": _from_zero(),
        "premium_frequency": _above_zero(),
        "benefit_frequency": _above_zero(),
        "premium": _from_zero(),
    }
)

MEMBERS = pa.DataFrameSchema(
    {
        "id": _ID,
        "status": _one_of(MEMBER_STATUSES),
        "age": _from_zero(nullable=False),
        "service": _from_zero(),
        "salary": _from_zero(),
        "pension": _from_zero(),
    }
)


def problems(schema: pa.DataFrameSchema, frame: pl.DataFrame) -> pl.DataFrame:
    """`row`, `field`, `value` and `reason` for the first check that each row fails."""
    try:
        schema.validate(frame, lazy=True)
    except SchemaErrors as errors:
        cases: pl.DataFrame = errors.failure_cases
        if cases["index"].has_nulls():  # the frame's shape, which no file can cause
            raise
        return cases.unique("index", keep="first").select(
            row=pl.col("index").cast(pl.Int64),
            field="column",
            value=pl.col("failure_case").cast(pl.String),
            reason=pl.col("check").replace("not_nullable", "missing"),
        )
    return pl.DataFrame(
        schema={"row": pl.Int64, "field": pl.String, "value": pl.String, "reason": pl.String}
    )
