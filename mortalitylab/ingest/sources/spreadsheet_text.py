"""Keeping text from being run as a formula when a CSV file is opened in a spreadsheet."""

import polars as pl

_RISKY = r"^'*[=+\-@\t\r]"
_NUMBER = r"^[+-]?\d+(\.\d+)?$"


def guarded(text: pl.Expr) -> pl.Expr:
    """With an apostrophe before text that starts like a formula."""
    risky = text.str.contains(_RISKY) & ~text.str.contains(_NUMBER)
    return pl.when(risky).then("'" + text).otherwise(text).name.keep()


def unguarded(text: pl.Expr) -> pl.Expr:
    """The text that `guarded` was given."""
    rest = text.str.slice(1)
    return pl.when(guarded(rest) == text).then(rest).otherwise(text).name.keep()
