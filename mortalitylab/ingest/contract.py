"""Contracts on frames.

pandera takes a second to import, so Polars runs the checks, and pandera describes a breach.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import polars as pl

_PROBLEMS = {"row": pl.Int64, "field": pl.String, "value": pl.String, "reason": pl.String}


class Column(NamedTuple):
    """`checks` goes from what is wrong with a value to the test that a good one passes."""

    dtype: Any
    checks: Mapping[str, Callable[[pl.Expr], pl.Expr]] = {}
    nullable: bool = False

    def holds(self, series: pl.Series) -> bool:
        if series.dtype != self.dtype or (series.has_nulls() and not self.nullable):
            return False
        passes = [check(pl.first()).all() for check in self.checks.values()]
        passes += [pl.first().is_not_nan().all()] if series.dtype.is_float() else []
        return not passes or bool(series.to_frame().select(pl.all_horizontal(passes)).item())


@dataclass(frozen=True)
class Contract:
    """The columns that a frame must have, among others."""

    name: str
    columns: Mapping[str, Column]

    def validate(self, frame: pl.DataFrame) -> None:
        """Raise pandera's error for a breach."""
        if not self._holds(frame):
            self._schema().validate(frame)

    def problems(self, frame: pl.DataFrame) -> pl.DataFrame:
        """`row`, `field`, `value` and `reason` for the first check that each row fails."""
        if not self._holds(frame):
            from pandera.errors import SchemaErrors

            try:
                self._schema().validate(frame, lazy=True)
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
        return pl.DataFrame(schema=_PROBLEMS)

    def _holds(self, frame: pl.DataFrame) -> bool:
        return all(name in frame and each.holds(frame[name]) for name, each in self.columns.items())

    def _schema(self) -> Any:
        import pandera.polars as pa

        def check(error: str, test: Callable[[pl.Expr], pl.Expr]) -> pa.Check:
            return pa.Check(lambda data: data.lazyframe.select(test(pl.col(data.key))), error=error)

        columns = {
            name: pa.Column(dtype, [check(*each) for each in checks.items()], nullable=nullable)
            for name, (dtype, checks, nullable) in self.columns.items()
        }
        return pa.DataFrameSchema(columns, name=self.name)
