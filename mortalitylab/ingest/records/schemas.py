"""The contracts on the policy and member files."""

from collections.abc import Callable

import pandera.polars as pa
import polars as pl
from pandera.errors import SchemaErrors

from mortalitylab.valuation.benefit_types import BENEFIT_TYPES
from mortalitylab.valuation.pensions.membership import STATUSES

_PROBLEMS = {"row": pl.Int64} | dict.fromkeys(("field", "value", "reason", "code"), pl.String)


def rule(fault: str, holds: Callable[[pl.Expr], pl.Expr]) -> pa.Check:
    """A check on a column, named by what is wrong with a value that fails it."""
    return pa.Check(lambda data: data.lazyframe.select(holds(pl.col(data.key))), error=fault)


def _rejecting(code: str, reason: str, holds: Callable[[pl.Expr], pl.Expr]) -> pa.Check:
    """A rule that rejects rows. pandera gives back only one text with each failure."""
    return rule(f"{code}:{reason}", holds)


def breaches(schema: pa.DataFrameSchema, frame: pl.DataFrame) -> pl.DataFrame:
    """`row`, `field`, `value`, `reason` and `code` for the first check that each row fails."""
    try:
        schema.validate(frame, lazy=True)
    except SchemaErrors as errors:
        cases: pl.DataFrame = errors.failure_cases
        if cases["index"].has_nulls():  # the frame's shape, which no file can cause
            raise
        check = pl.col("check").replace("not_nullable", "missing:missing").str.splitn(":", 2).struct
        return cases.unique("index", keep="first").select(
            row=pl.col("index").cast(pl.Int64),
            field="column",
            value=pl.col("failure_case").cast(pl.String),
            reason=check[1],
            code=check[0],
        )
    return pl.DataFrame(schema=_PROBLEMS)


def _one_of(choices: tuple[str, ...]) -> pa.Column:
    fault = f"not one of {', '.join(choices)}"
    return pa.Column(pl.String, _rejecting("not_a_choice", fault, lambda word: word.is_in(choices)))


_ID = pa.Column(pl.String, _rejecting("repeated", "appears more than once", pl.Expr.is_unique))
_NOT_NEGATIVE = _rejecting("negative", "negative", lambda value: value >= 0)
_FROM_ZERO = pa.Column(pl.Float64, _NOT_NEGATIVE)
_FROM_ZERO_OR_EMPTY = pa.Column(pl.Float64, _NOT_NEGATIVE, nullable=True)
_ABOVE_ZERO_OR_EMPTY = pa.Column(
    pl.Float64, _rejecting("not_above_zero", "not above 0", lambda value: value > 0), nullable=True
)

POLICIES = pa.DataFrameSchema(
    {
        "id": _ID,
        "benefit_type": _one_of(BENEFIT_TYPES),
        "amount": _FROM_ZERO,
        "issue_age": _FROM_ZERO_OR_EMPTY,
        "years_in_force": _FROM_ZERO,
        "term": _ABOVE_ZERO_OR_EMPTY,
        "premium_term": _FROM_ZERO_OR_EMPTY,
        "defer": _FROM_ZERO_OR_EMPTY,
        "premium_frequency": _ABOVE_ZERO_OR_EMPTY,
        "benefit_frequency": _ABOVE_ZERO_OR_EMPTY,
        "premium": _FROM_ZERO_OR_EMPTY,
    },
    name="policies",
)

MEMBERS = pa.DataFrameSchema(
    {
        "id": _ID,
        "status": _one_of(STATUSES),
        "age": _FROM_ZERO,
        "service": _FROM_ZERO_OR_EMPTY,
        "salary": _FROM_ZERO_OR_EMPTY,
        "pension": _FROM_ZERO_OR_EMPTY,
    },
    name="members",
)
