"""The columns of a policy file that may hold words: its frequencies, and its status."""

import datetime as dt

import polars as pl

from mortalitylab.ingest.parsing.fields import DOUBTFUL_BLANKS
from mortalitylab.valuation.policies import FREQUENCIES, frequencies_of

NOT_IN_FORCE = "not_in_force"
DEATHS = ("death", "dead", "died", "deceased", "death_claim")
_ENDED = (
    *DEATHS,
    *("lapse", "lapsed", "surrender", "surrendered", "maturity", "matured", "expiry", "expired"),
    *("terminated", "cancelled", "canceled", "not_taken_up"),
)
_IN_FORCE = ("active", "in_force", "inforce", "alive", "premium_paying", "in_payment", "")


def keyword(column: str) -> pl.Expr:
    """Some text in lower case, with underscores between its words."""
    return pl.col(column).str.to_lowercase().str.replace_all("[ -]", "_")


def with_frequencies(rows: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Numbered rows with their frequencies as numbers, and the problems of those that are none."""
    problems = []
    for name in FREQUENCIES:
        periods = frequencies_of(rows[name].replace(DOUBTFUL_BLANKS, None))
        problems.append(
            rows.filter(periods.is_nan()).select(
                "row",
                field=pl.lit(name),
                value=name,
                reason=pl.lit("not a number, or yearly, half-yearly, quarterly or monthly"),
                code=pl.lit("not_a_number"),
            )
        )
        rows = rows.with_columns(periods)
    return rows, pl.concat(problems).unique("row", keep="first")


def has_ended(date: dt.date | None) -> pl.Expr:
    """Whether a policy has left by the valuation date. Its date of exit outweighs its status."""
    by_status = keyword("status").is_in(_ENDED).fill_null(False)
    return by_status if date is None else (pl.col("exit_date") <= date).fill_null(by_status)


def in_doubt(date: dt.date | None) -> pl.Expr:
    """Whether a policy that is not known to have ended may have done."""
    is_known = keyword("status").fill_null("").is_in(_IN_FORCE)
    undated = pl.col("exit_date").is_null()
    return ~is_known & undated if date else ~is_known | ~undated
