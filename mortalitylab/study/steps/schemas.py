"""The contracts on the frames that pass between steps; no data should breach them."""

import pandera.polars as pa
import polars as pl

from mortalitylab.ingest.records.schemas import rule

_FROM_ZERO = rule("negative or infinite", lambda value: value.is_finite() & (value >= 0))
_PROBABILITY = pa.Column(pl.Float64, pa.Check.between(0, 1))
_MEASURES = ("events", "central_exposure", "initial_exposure")

CELLS = pa.DataFrameSchema(
    {
        "age": pa.Column(pl.Int32, pa.Check.ge(0), nullable=True),
        "policy_year": pa.Column(pl.Int32, pa.Check.ge(1), nullable=True),
        "year": pa.Column(pl.Int32, nullable=True),
        **{name: pa.Column(pl.Float64, _FROM_ZERO) for name in _MEASURES},
        **{
            f"{name}_amount": pa.Column(pl.Float64, _FROM_ZERO, nullable=True) for name in _MEASURES
        },
    },
    name="exposure",
)

VALIDATED_TABLE = pa.DataFrameSchema(
    {
        **dict.fromkeys(("q", "q_low", "q_high"), _PROBABILITY),
        **dict.fromkeys(("l", "e"), pa.Column(pl.Float64, _FROM_ZERO)),
    },
    name="life_table",
)
