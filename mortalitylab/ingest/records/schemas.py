"""The contracts on the policy and member files."""

import polars as pl

from mortalitylab.ingest.contract import Column, Contract
from mortalitylab.valuation.policies import BENEFIT_TYPES

MEMBER_STATUSES = ("active", "deferred", "pensioner")

_ID = Column(pl.String, {"appears more than once": pl.Expr.is_unique})
_FROM_ZERO = Column(pl.Float64, {"negative": lambda value: value >= 0})
_FROM_ZERO_OR_EMPTY = _FROM_ZERO._replace(nullable=True)
_ABOVE_ZERO_OR_EMPTY = Column(pl.Float64, {"not above 0": lambda value: value > 0}, nullable=True)


def _one_of(choices: tuple[str, ...]) -> Column:
    return Column(pl.String, {f"not one of {', '.join(choices)}": lambda word: word.is_in(choices)})


POLICIES = Contract(
    "policies",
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
)

MEMBERS = Contract(
    "members",
    {
        "id": _ID,
        "status": _one_of(MEMBER_STATUSES),
        "age": _FROM_ZERO,
        "service": _FROM_ZERO_OR_EMPTY,
        "salary": _FROM_ZERO_OR_EMPTY,
        "pension": _FROM_ZERO_OR_EMPTY,
    },
)
