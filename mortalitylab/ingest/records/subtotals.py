"""Finding the rows of grouped data that add up other rows, so that nothing is counted twice.

A word such as Total or All in any column, a blank, or a band that holds other bands makes a row a
candidate. The rows that it would add up are then found, and their sums are compared with its own.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import polars as pl

from mortalitylab.diagnostics import Diagnostics
from mortalitylab.errors import InputError
from mortalitylab.ingest.parsing.fields import Layout
from mortalitylab.ingest.sources.grids import TOTAL_WORDS, bare_name
from mortalitylab.warehouse.statements import literal

# Words that can only mean a total, and words that may also be the name of a level.
_SURE = rf"(?i)\W*({TOTAL_WORDS})\W*"
_LIKELY = (
    rf"(?i)\W*({TOTAL_WORDS}|all|both|alle|tous|todos|ambos)\b.*|.*\b({TOTAL_WORDS})\W*"
    r"|persons|people|combined|overall|unisex|ensemble|zusammen|t"
)
_MEASURES = ("deaths", "exposure")
_AGREEMENT, _NEAR = 0.002, 0.05  # as shares of a total
_MOST_PATTERNS = 100
_FEWEST_CELLS = 5  # in which a row must equal the sum of the others, for that to be no chance


class _Marks(NamedTuple):
    """The columns in which some rows have a sure word, any word for a total, and a blank."""

    sure: frozenset[str]
    words: frozenset[str]
    blanks: frozenset[str]

    @classmethod
    def of(cls, text: str) -> "_Marks":
        marks = text.split()
        return cls(*(frozenset(m[1:] for m in marks if m[0] in kind) for kind in ("!", "!?", "_")))

    def may_add_up(self, other: "_Marks") -> bool:
        return other.words < self.words or (
            other.words == self.words and other.blanks < self.blanks
        )


def marks_of_row(layout: Layout) -> str:
    """SQL for a row's marks, such as `!notes _sex`; null for a row that is wholly blank."""
    header, cases = layout.source.header, []
    measures = {layout.position(name) for name in (*_MEASURES, "events")}
    for at, title in enumerate(header):
        if at not in measures:
            text, name = f"trimmed(c{at}::VARCHAR)", bare_name(title) or at
            words = (
                f"WHEN regexp_full_match({text}, {literal(words)}) THEN '{mark}{name} ' "
                for mark, words in (("!", _SURE), ("?", _LIKELY))
                if layout.source.types[at].startswith(("VARCHAR", "ENUM"))
            )
            cases.append(f"CASE WHEN coalesce({text}, '') = '' THEN '_{name} ' {''.join(words)}END")
    cells = ", ".join(f"c{at}" for at in range(len(header)))
    return f"CASE WHEN trimmed(concat({cells})) <> '' THEN concat({', '.join(cases)}) END"


def find_subtotals(
    rows: pl.DataFrame, labels: Sequence[str], clocks: Sequence[str], diagnostics: Diagnostics
) -> pl.DataFrame:
    """Find the staged rows that add up other rows of the study.

    The rows have `row`, `file`, `line`, `selected`, `marks`, the measures, the labels, `year`, and
    each clock with its `_to`.
    """
    keys = [*labels, "year", *clocks, *(f"{clock}_to" for clock in clocks)]
    left = rows.with_columns(pl.col("marks").fill_null(""), pl.col(_MEASURES).fill_null(0))
    for is_candidate, is_part, loose, is_sure in _candidates(left, clocks):
        for totals, shared in _by_shared_keys(left.filter(is_candidate), keys, labels, loose):
            found = _subtotals(totals, left.filter(is_part), shared, is_sure, loose, diagnostics)
            left = left.join(found, "row", "anti")
    _suspect_unmarked(left.filter("selected", pl.col("exposure") > 0), keys, labels, diagnostics)
    return rows.join(left, "row", "anti").filter(pl.col("selected").fill_null(True))


def _suspect_unmarked(
    rows: pl.DataFrame, keys: Sequence[str], labels: Sequence[str], diagnostics: Diagnostics
) -> None:
    """Look for a total under a name of its own, as a country's is among those of its regions.

    That stops the run unless the study keeps those names apart, which shows that it wants each.
    """
    for label in ("", *labels):
        cell = [key for key in keys if key != label]
        several = rows.filter(pl.len().over(cell) > 2)
        is_half = (
            (2 * pl.col(name) - pl.sum(name).over(cell)).abs() <= pl.len().over(cell) / 2
            for name in _MEASURES
        )
        totals = several.filter(*is_half, pl.col("deaths") > 0, pl.col("exposure") > 100)
        cells = several.filter(pl.col("deaths") > 0).n_unique(cell)
        if totals.height >= max(_FEWEST_CELLS, 0.9 * cells):
            file, line = totals["file", "line"].row(0)
            fact = (
                f"{file}, line {line} equals the sum of the other rows of its age and year, as do "
                f"{totals.height - 1:,} more rows. If they are subtotals, leave them out with "
                "data.where."
            )
            if not label:
                remedy = "If not, put the column that tells them apart in study.factors."
                raise InputError(f"{fact} {remedy}")
            diagnostics.warn("subtotal_suspected", f"{fact} They are counted.")


def _candidates(
    rows: pl.DataFrame, clocks: Sequence[str]
) -> Iterator[tuple[pl.Expr, pl.Expr, str, bool]]:
    """Rows that may be totals, their parts, any clock that they span, and whether a word says so.

    Those that add up fewer rows come first, so that a grand total is held against the details.
    """
    texts = rows["marks"].value_counts().sort("count", "marks", descending=True)["marks"]
    every = {text: _Marks.of(text) for text in texts}
    common = set(texts[:_MOST_PATTERNS])
    for text in sorted(every, key=lambda text: (*map(len, every[text][1:]), text)):
        own = every[text]
        others = every if own.words or text in common else {}
        if parts := [other for other, marks in others.items() if own.may_add_up(marks)]:
            is_sure = any(own.sure - every[other].words for other in parts)
            yield pl.col("marks") == text, pl.col("marks").is_in(parts), "", is_sure
    for clock in clocks:
        start, end = pl.col(clock), pl.col(f"{clock}_to")
        bands = rows.select(start, end).drop_nulls().unique().sort(end - start, start).rows()
        for first, last in bands:
            if any(first <= a <= b <= last and (a, b) != (first, last) for a, b in bands):
                is_same = (start == first) & (end == last)
                yield is_same, (start >= first) & (end <= last) & ~is_same, clock, False


def _by_shared_keys(
    totals: pl.DataFrame, keys: Sequence[str], labels: Sequence[str], loose: str
) -> Iterator[tuple[pl.DataFrame, list[str]]]:
    """Some candidates, and the keys in which they have a value, which their parts must share."""
    keys = [key for key in keys if key not in (loose, f"{loose}_to")]
    given = (
        ~pl.col(key).str.contains(f"^(?:{_SURE}|{_LIKELY})$").fill_null(True)
        if key in labels
        else pl.col(key).is_not_null()
        for key in keys
    )
    for has, own in totals.group_by(*given, maintain_order=True):
        yield own, [key for key, is_given in zip(keys, has, strict=True) if is_given or loose]


def _subtotals(
    totals: pl.DataFrame,
    parts: pl.DataFrame,
    keys: list[str],
    is_sure: bool,
    loose: str,
    diagnostics: Diagnostics,
) -> pl.DataFrame:
    """The candidates that have parts in the study, if they are taken to add those up."""
    # A total's blanks may leave data.where undecided.
    totals = totals.with_columns(pl.col("selected").fill_null(True), whole=True)
    parts = parts.with_columns(whole=True)
    keys = [*keys, "whole"]
    sums = (pl.sum(*_MEASURES), pl.len(), pl.any("selected"), pl.first("file", "line"))
    both = (
        totals.group_by(keys)
        .agg(sums)
        .join(parts.group_by(keys).agg(sums), keys, suffix="_parts", nulls_equal=True)
        .filter("selected", "selected_parts")
        .sort("file", "line")
    )
    if both.is_empty():
        return totals.clear()
    excess = [pl.col(name) - pl.col(f"{name}_parts") for name in _MEASURES]
    # Each part may have been rounded to a whole number.
    slack = [_AGREEMENT * pl.col(name) + pl.col("len_parts") / 2 for name in _MEASURES]
    short = both.filter(pl.any_horizontal(a < -b for a, b in zip(excess, slack, strict=True)))
    over = both.filter(pl.any_horizontal(a > b for a, b in zip(excess, slack, strict=True)))
    gap, whole = both.select(excess[1].sum(), whole=pl.sum("exposure")).row(0)
    agrees = short.is_empty() and over.is_empty() and abs(gap) <= _AGREEMENT * whole
    # One level may well be the size of one other.
    adds_several = bool(loose) or (both["len_parts"] > both["len"]).any()
    if agrees and adds_several:
        return totals.join(both, keys, "semi", nulls_equal=True)
    first = pl.concat([short, over, both]).row(0, named=True)
    where = f"{first['file']}, line {first['line']}"
    figures = (
        f"It has {first['deaths']:,.0f} events in {first['exposure']:,.0f} years, and they have "
        f"{first['deaths_parts']:,.0f} in {first['exposure_parts']:,.0f}."
    )
    remedy = (
        "If it adds them up, leave it out with data.where or remove it. If it is of other lives, "
        "put the column that tells them apart in study.factors."
    )
    if loose or (is_sure and short.height):
        fact = f"has a band of {loose} that holds" if loose else "is marked as a total of"
        raise InputError(
            f"{where} {fact} other rows, such as line {first['line_parts']}. {figures} {remedy}"
        )
    if is_sure and over.height:
        diagnostics.warn(
            "subtotal_disagrees",
            f"{where} is a subtotal that is more than its rows add up to. {figures} Rows may be "
            "missing or suppressed.",
        )
    elif not is_sure and adds_several and short.is_empty() and gap <= _NEAR * whole:
        message = f"{where} may be a subtotal of other rows, and is counted. {figures} {remedy}"
        diagnostics.warn("subtotal_suspected", message)
    return totals.join(both, keys, "semi", nulls_equal=True) if is_sure else totals.clear()
