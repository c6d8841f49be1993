"""The series of a published file by age, and whether they are mortality or improvement."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mortalitylab.errors import InputError
from mortalitylab.ingest.sources.grids import bare_name
from mortalitylab.ingest.tables.layouts.reference import Reference
from mortalitylab.ingest.tables.layouts.series import COLUMN, YEAR, Axis, Series, find_series
from mortalitylab.ingest.tables.layouts.sheets import Sheet, is_number

_AGE = re.compile(
    r"(?:ages? |y_?)?(?P<under><|lt|under |less than )?(?:<=|≤|up to )? ?(?P<open>>=|≥|ge)? ?"
    r"(?P<first>\d{1,3})(?:\.0+)?(?: ?(?:-|\u2013|\u2014|to) ?(?P<last>\d{1,3}))?"
    r"(?: ?(?:years?|yrs?|ans?|jahre?))?"
    r"(?P<over> ?\+| ?(?:and|or|&) (?:over|older|above|more|up)| (?:et|ou) plus| (?:und|u\.) \w+)?"
    r"(?: and under| or younger)?(?: years)?\.*",
    re.IGNORECASE,
)
_AGE_TITLE = re.compile(
    r"x|(exact|att|attained|iss|issue|entry|select|vollendetes)?(age|âge|alter|edad|età|leeftijd)"
    r"(x|s|years|inyears|group|grp|interval|band|(nearest|last)(birthday)?|a[nl]b)*"
)
_SYMBOL = re.compile(
    r"(?<![^\W\d_])(?P<n>[n5]_?)?(?P<symbol>[qQlLdDTeamMp])"
    r"(?P<x>_?[xXy]| ?\(x(?:, ?(?:n|x ?\+ ?1))?\))?(?![^\W\d_])"
)
_WORDS = {
    "improvement": r"(mortality )?improvements?( rates?)?",
    "nq": r"\bnqx\b.*dying.*|probabilit\w+ of d(ying|eath).*x ?\+ ?n\b.*",
    "q": r"(probabilit\w+ of d(ying|eath)|death probabilit\w+|probdeath).*",
    "p": r"(probabilit\w+ of surviv\w+|survival probabilit\w+|probsurv).*",
    "mu": r"force of mortality|(?<![^\W_])(?-i:mu|Mu|μ) ?(x|\(x\))?(?![^\W_])",
    "m": r"central (death |mortality )?rates?",
    "l": r"(number (surviving|of (lives|survivors)|alive)|survivors).*",
    "e": r"(life expectancy|expectation of life|lifexp).*",
    "other": r"^(number (of )?)?(deaths|dying|exposures?|population|person.years).*",
}
_UNITS = re.compile(r"\(?(per[ _]?)?(1[, ]?000+|100|%|‰|per[ _]?(cent|mille|thousand))\)?", re.I)
SAYS_SURVIVAL = re.compile(r"probabilit\w+ of surviv|survival (probabilit|rate)", re.IGNORECASE)
_SAYS_SCALE = re.compile(r"improvement|\bscale\b|reduction", re.IGNORECASE)


class Age(NamedTuple):
    """An age as it is written: 60, 60-61, 60-64 or 85+."""

    first: int
    last: int | None
    is_open: bool


def read_age(text: str) -> Age | None:
    """None if the text is not an age."""
    if not (found := _AGE.fullmatch(text)) or int(found["first"]) > 200:
        return None
    if found["under"]:
        return Age(max(int(found["first"]) - 1, 0), None, False)
    last = int(found["last"]) if found["last"] else None
    return Age(int(found["first"]), last, bool(found["over"] or found["open"]))


def has_ages(sheet: Sheet) -> bool:
    """Whether one of the first rows has a title for ages."""
    return any(_AGE_TITLE.fullmatch(bare_name(c.text)) for row in sheet.rows[:100] for c in row)


def series_by_age(sheet: Sheet, reference: Reference, by: Sequence[str]) -> list[Series]:
    """Those with ages down the side or, failing that, across the top."""
    renamed = {bare_name(theirs): ours.lower() for ours, theirs in reference.columns.items()}

    def is_title(text: str) -> object:
        return renamed.get(bare_name(text)) == "age" or _AGE_TITLE.fullmatch(bare_name(text))

    def measure(title: str, siblings: Sequence[str]) -> tuple[str, str]:
        if bare_name(title) in renamed:
            return renamed[bare_name(title)], ""
        found = _measure(title, siblings)
        return ("other", "") if set(renamed.values()) & {*rates} and found[0] in rates else found

    rates = ("q", "nq", "m", "mu", "p", "l", "improvement")
    axis = Axis("age", lambda t: (age := read_age(t)) and age.first, is_title, measure, rates)
    labels = [*by, *sheet.group]
    found = find_series(sheet, axis, labels) or find_series(sheet.turned(), axis, labels)
    titles = {bare_name(cell.text) for row in sheet.rows[:100] for cell in row}
    for ours, theirs in reference.columns.items():
        if found and bare_name(theirs) not in titles:
            raise InputError(f"{sheet.name} has no column {theirs!r}, which is given for {ours}.")
    # With neither a title nor a symbol, the first column might as well be of terms.
    return [
        each
        for each in found
        if each.axis.title
        or "" not in each.columns
        or reference.rates
        or _SAYS_SCALE.search(each.context)
        or YEAR.fullmatch(each.labels.get(COLUMN, ""))
        or rise_with_age(sheet, each) > 3
    ]


def is_scale(sheet: Sheet, found: Sequence[Series], reference: Reference) -> bool:
    """Whether some series are rates of improvement."""
    first = found[0]
    if reference.rates or "" not in first.columns:
        return "improvement" in ([reference.rates] if reference.rates else first.columns)
    if SAYS_SURVIVAL.search(first.context):
        return False
    rise = rise_with_age(sheet, first)
    if first.columns[""].title == "rate" and [c.text for c in sheet.rows[0][-3:-1]] == [
        "age",
        "year",
    ]:
        return rise < 3  # as `ImprovementScale.to_frame` lays it out
    if _SAYS_SCALE.search(first.context):
        return rise < 10
    oldest = max(age.first for cell in first.axis.cells if (age := read_age(cell.text)))
    if 0 <= rise < 1 and oldest >= 70:  # mortality would have risen
        return True
    years = [YEAR.fullmatch(each.labels.get(COLUMN, "")) for each in found]
    return all(years) and (0 <= rise <= 1 or any(year[2] for year in years if year))


def rise_with_age(sheet: Sheet, series: Series) -> float:
    """The oldest third's rates over the youngest's: 0 if any is negative; -1 for survivors."""
    cells = next(iter(series.columns.values())).cells
    values = np.array([sheet.number(cell, "rate") for cell in cells if is_number(cell.text)])
    if not values.size or values.min() < 0:
        return 0
    is_radix = values[0] >= 1000 or values[0] in (1, 100)
    if is_radix and (np.diff(values) <= 0).all() and values[-1] < values[0]:
        return -1
    third = max(values.size // 3, 1)
    young = values[:third].mean()
    return float(values[-third:].mean() / young) if young else 0


def _measure(title: str, siblings: Sequence[str]) -> tuple[str, str]:
    for measure, words in _WORDS.items():
        if found := re.search(words, title.replace("_", " "), re.IGNORECASE):
            return measure, _rest(title, found)
    for found in _SYMBOL.finditer(title):
        symbol = found["symbol"]
        # A lone M or m may be for males, and a letter among words may be anything.
        is_lone_m = title == "m" and not {"f", "w", "F"}.intersection(siblings)
        if found["x"] == "y" and symbol not in "qle":
            continue
        if found["x"] or symbol in "qQ" or title in ("l", "e") or is_lone_m:
            measure = {"Q": "q", "M": "m"}.get(symbol, symbol)
            is_first = (
                symbol != "M" or found["n"] or not any("q" in each.lower() for each in siblings)
            )
            measure = measure if is_first else "M"  # beside q, Mx is a commutation column
            spans = measure == "q" and (found["n"] or (found["x"] or "").endswith("n)"))
            return "nq" if spans else measure, _rest(title, found) or _sex_of(found, siblings)
    return "", title


def _sex_of(symbol: re.Match[str], siblings: Sequence[str]) -> str:
    """In continental notation, qx beside qy is for men, and qy is for women."""
    if not {"qy", "ly"} & set(map(bare_name, siblings)):
        return ""
    return "Female" if (symbol["x"] or "").endswith("y") else "Male"


def _rest(title: str, found: re.Match[str]) -> str:
    rest = _UNITS.sub(" ", f"{title[: found.start()]} {title[found.end() :]}")
    return " ".join(re.findall(r"[^\W_]+", rest))
