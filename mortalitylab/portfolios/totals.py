"""A valued file in one line, for a run's summary or a command."""

import polars as pl

from mortalitylab.portfolios.books import Valued


def totals(valued: Valued, *columns: str) -> str:
    """The count and the sums of some columns, saying what each leaves out."""
    values, parts = valued.values, []
    for column in columns:
        # Where a `by` column has the name, ours has gained an underscore.
        each = values[f"{column}_" if values[column].dtype == pl.String else column]
        if known := each.count():
            partial = f" (of {known:,})" if known < values.height else ""
            parts.append(f"{column.replace('_', ' ')} {each.sum():,.2f}{partial}")
    left_out = f", {valued.rejects.height:,} NOT valued" if valued.rejects.height else ""
    return f"{values.height:,} valued{left_out}: {', '.join(parts)}"
