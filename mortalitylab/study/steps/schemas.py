"""The contracts on the frames that pass between steps; no data should breach them."""

import polars as pl

from mortalitylab.ingest.contract import Column, Contract

_FROM_ZERO = {"negative or infinite": lambda value: value.is_finite() & (value >= 0)}
_PROBABILITY = Column(pl.Float64, {"not from 0 to 1": lambda value: value.is_between(0, 1)})
_MEASURES = ("events", "central_exposure", "initial_exposure")

CELLS = Contract(
    "exposure",
    {
        "age": Column(pl.Int32, {"negative": lambda age: age >= 0}),
        "policy_year": Column(pl.Int32, {"below 1": lambda year: year >= 1}, nullable=True),
        "year": Column(pl.Int32, nullable=True),
        **dict.fromkeys(_MEASURES, Column(pl.Float64, _FROM_ZERO)),
        **{f"{name}_amount": Column(pl.Float64, _FROM_ZERO, nullable=True) for name in _MEASURES},
    },
)

VALIDATED_TABLE = Contract(
    "life_table",
    {
        **dict.fromkeys(("q", "q_low", "q_high"), _PROBABILITY),
        **dict.fromkeys(("l", "e"), Column(pl.Float64, _FROM_ZERO)),
    },
)
