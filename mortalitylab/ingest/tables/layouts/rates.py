"""The rates of a table file: q or l, for each unit, hundred or thousand."""

import re
from typing import NamedTuple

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
_UNITS = {
    1e5: r"(per|pour|pro|por|je) 100[,. ]?000",
    1e4: r"per 10[,. ]?000|basis points|\bbps?",
    1e3: r"(per|pour|pro|por|je) (1[,. ]?000|thousand|mille)|‰|\b1,?000 ?[x*]? ?qx?",
    1e2: r"per 100|per ?cent(age)?|pct|%",
}


class Heading(NamedTuple):
    """What is known of a column of rates."""

    is_survivors: bool
    title: str
    above: str  # the titles of the file
    per: float | None  # as the user gives it


def stated_unit(text: str, *, in_title: bool = False) -> float | None:
    """How many the rates are per, if some text says. In a title, `at 3%` is not a unit."""
    text = text.replace("_", " ").lower()
    if in_title:
        text = re.sub(r"(?<![\d.,])(?!(19|20)\d\d)[\d.,]+ ?(%|per ?cent)", "", text)
    for per, words in _UNITS.items():
        if re.search(rf"({words})(?![a-z\d]|[,. ]000)", text):
            return per
    return None


def title_of(layout: Layout, name: str) -> str:
    """The file's own title for one of our columns."""
    position = layout.position(name)
    return "" if position is None else layout.source.header[position]


def heading_of(layout: Layout, per: float | None) -> Heading:
    """That of a file whose columns have our names."""
    name = _rate_title(layout)
    return Heading(not _is_q(name), title_of(layout, name), layout.source.title, per)


def rate_fields(layout: Layout) -> list[Field]:
    """The age, and the column of q or else of l, which is staged as `q`."""
    age = "x" if layout.has("x") and not layout.has("age") else "age"
    title = _rate_title(layout)
    return [
        Field(age, "number", required=True, staged_as="age", large=False),
        Field(age, "text", staged_as="age_text"),
        Field(title, "number", required=True, staged_as="q", large=not _is_q(title)),
        Field(title, "text", staged_as="q_text"),
        Field("ex" if layout.has("ex") else "e", "text", staged_as="e_text"),
    ]


def unit_rates(rows: pl.DataFrame, heading: Heading) -> pl.DataFrame:
    """The rows of one table, with `q` as a probability."""
    _refuse(
        rows.filter(~pl.struct("age", "policy_year").is_first_distinct()),
        "age {age:g} appears again. If the file holds several tables, name the column that tells "
        "them apart (study.by, --by or group=).",
    )
    if heading.is_survivors:
        return _from_survivors(rows.sort("age"))
    # A value with its own sign, such as 1.2%, has been scaled already.
    scale = (
        pl.when(pl.col("q_text").str.contains("[%‰]")).then(1.0).otherwise(_scale(rows, heading))
    )
    rows = rows.with_columns(pl.col("q") / scale)
    _refuse(
        rows.filter(~pl.col("q").is_between(0, 1)),
        "q {q_text!r}: not between 0 and 1. If the rates are per thousand or per cent, head the "
        "column q_per_1000 or q_per_100, or add #per=1000 or #per=100 to the path.",
    )
    return rows


def _is_q(title: str) -> bool:
    return bool(_Q.fullmatch(bare_name(title)))


def _rate_title(layout: Layout) -> str:
    if given := [name for name in ("q", "l") if name in layout.renamed]:
        return given[0]
    header = layout.source.header
    titles = [title for title in header if _is_q(title)]
    titles = titles or [title for title in header if bare_name(title) in ("l", "lx")]
    if not titles:
        layout.require("q", "l")
    return min(titles, key=len)


def _scale(rows: pl.DataFrame, heading: Heading) -> float:
    """What the header or the title says, or else a thousand if nothing else would fit."""
    if per := heading.per or stated_unit(heading.title):
        return per
    named = _Q.fullmatch(bare_name(heading.title))
    if named and (word := named[1] or named[2]):
        return _PER[word]
    highest, oldest, above_one = rows.select(
        pl.max("q"), pl.max("age"), above_one=(pl.col("q") > 1).mean()
    ).row(0)
    titled = bool(_SCALE_IN_TITLE.search(heading.above)) and highest != 1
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
    if bad.height:
        row = bad.row(0, named=True)
        raise InputError(f"{row['file']}, line {row['line']}: {fault.format(**row)}")
