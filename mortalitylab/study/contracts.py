"""pandera's contracts on the frames that pass between steps; no data should breach them."""

import pandera.polars as pa
import polars as pl

_FROM_ZERO = [pa.Check.ge(0), pa.Check.lt(float("inf"))]
_PROBABILITY = pa.Column(pl.Float64, pa.Check.in_range(0, 1))
_MEASURES = ("events", "central_exposure", "initial_exposure")

CELLS = pa.DataFrameSchema(
    {
        "age": pa.Column(pl.Int32, pa.Check.ge(0)),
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
        "q": _PROBABILITY,
        "q_low": _PROBABILITY,
        "q_high": _PROBABILITY,
        "l": pa.Column(pl.Float64, _FROM_ZERO),
        "e": pa.Column(pl.Float64, _FROM_ZERO),
    },
    name="life_table",
)
