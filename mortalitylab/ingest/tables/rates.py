"""The rates of a table file: q or l, for each unit, hundred or thousand."""

import re

import polars as pl

from mortalitylab.errors import InputError
from mortalitylab.ingest.parsing.fields import Field, Layout
from mortalitylab.ingest.sources.grids import bare_name

_PER = {"1000": 1e3, "thousand": 1e3, "mille": 1e3, "100": 1e2, "cent": 1e2, "100000": 1e5}
_SCALES = "|".join(sorted(_PER, key=len, reverse=True))
_Q = re.compile(rf"({_SCALES})?x?qx?(?:(?:per|x)?({_SCALES}))?")
_SCALE_IN_TITLE = re.compile(r"per (1[,. ]?000|thousand|mille)\b(?![,. ]\d)|‰", re.IGNORECASE)
# By this age q is past 1 in 100, so rates that stay under 1,000 are not per 100,000.
_OLD_AGE = 80


def rate_fields(layout: Layout) -> list[Field]:
    """The age, and the column of q or else of l, which is staged as `q`."""
    age = "x" if layout.has("x") and not layout.has("age") else "age"
    title = _rate_title(layout)
    return [
        Field(age, "number", required=True, staged_as="age", large=False),
        Field(age, "text", staged_as="age_text"),
        Field(title, "number", required=True, staged_as="q", large=not _is_q(title)),
        Field(title, "text", staged_as="q_text"),
    ]


def unit_rates(rows: pl.DataFrame, layout: Layout) -> pl.DataFrame:
    """The rows of one table, with `q` as a probability."""
    title = _rate_title(layout)
    _refuse(
        rows.filter(~pl.struct("age", "policy_year").is_first_distinct()),
        "age {age:g} appears again. If the file holds several tables, name the column that tells "
        "them apart (study.by, --by or group=).",
    )
    if not _is_q(title):
        return _from_survivors(rows.sort("age"))
    # A value with its own sign, such as 1.2%, has been scaled already.
    scale = pl.when(pl.col("q_text").str.contains("[%‰]")).then(1.0).otherwise(_scale(rows, layout))
    rows = rows.with_columns(pl.col("q") / scale)
    _refuse(
        rows.filter(~pl.col("q").is_between(0, 1)),
        "q {q_text!r}: not between 0 and 1. If the rates are per thousand or per cent, head the "
        "column q_per_1000 or q_per_100.",
    )
    return rows


def _is_q(title: str) -> bool:
    return bool(_Q.fullmatch(bare_name(title)))


def _rate_title(layout: Layout) -> str:
    header = layout.source.header
    titles = [title for title in header if _is_q(title)]
    titles = titles or [title for title in header if bare_name(title) in ("l", "lx")]
    if not titles:
        layout.require("q", "l")
    return min(titles, key=len)


def _scale(rows: pl.DataFrame, layout: Layout) -> float:
    """What the header or the title says, or else a thousand if nothing else would fit."""
    title = _rate_title(layout)
    named = _Q.fullmatch(bare_name(title))
    if named and (word := named[1] or named[2]):
        return _PER[word]
    if "%" in title or "‰" in title:
        return 1e2 if "%" in title else 1e3
    highest, oldest, above_one = rows.select(
        pl.max("q"), pl.max("age"), above_one=(pl.col("q") > 1).mean()
    ).row(0)
    titled = bool(_SCALE_IN_TITLE.search(layout.source.title)) and highest != 1
    return 1e3 if titled or (highest > 100 and oldest >= _OLD_AGE and above_one > 1 / 3) else 1.0


def _from_survivors(rows: pl.DataFrame) -> pl.DataFrame:
    """The last l gives no q, unless its age is open, as 110+ is."""
    alive, next_age = pl.col("q"), pl.col("age").shift(-1)
    _refuse(rows.filter(pl.col("policy_year").is_not_null()), "select rates must be given as q.")
    _refuse(rows.filter(next_age > pl.col("age") + 1), "age {age:g} is not followed by the next.")
    _refuse(
        rows.filter((alive < 0) | (alive > alive.shift())), "l {q_text!r} is negative, or rises."
    )
    surviving = alive.shift(-1).fill_null(pl.when(pl.col("age_text").str.ends_with("+")).then(0))
    rates = rows.with_columns(q=pl.when(alive > 0).then((alive - surviving) / alive)).drop_nulls(
        "q"
    )
    _refuse(rows if rates.is_empty() else rates.clear(), "l is needed at two ages or more.")
    return rates


def _refuse(bad: pl.DataFrame, fault: str) -> None:
    for row in bad.head(1).iter_rows(named=True):
        raise InputError(f"{row['file']}, line {row['line']}: {fault.format(**row)}")
