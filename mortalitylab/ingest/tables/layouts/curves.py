"""Interest curves as they are published: one for each country or date, in any unit and form."""

import datetime as dt
import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from mortalitylab.diagnostics import Diagnostics
from mortalitylab.errors import InputError
from mortalitylab.ingest.sources.grids import bare_name
from mortalitylab.ingest.tables.layouts.choosing import choose
from mortalitylab.ingest.tables.layouts.rates import stated_unit
from mortalitylab.ingest.tables.layouts.reference import Reference, how_to_set
from mortalitylab.ingest.tables.layouts.series import Axis, Series, find_series
from mortalitylab.ingest.tables.layouts.sheets import Cell, Sheet, is_number
from mortalitylab.mortality.arrays import Floats
from mortalitylab.valuation.interest import Curve

_TERM = re.compile(r"(\d{1,4}(?:[.,]\d+)?)[- ]?(?:([ymwd])(?:r|ear|o|onth|th|k|eek|ay)?s?)?", re.I)
_PER_YEAR = {"y": 1, "m": 12, "w": 52, "d": 365}
_TERM_TITLE = re.compile(r"(term|maturity|tenor|duration|years?)(in)?(years?|months?|days)?|days|t")
_FORMS = {
    "spot": r"spot|zero",
    "forward": r"(?<!ultimate )forwards?",
    "par": r"par",
    "discount_factor": r"discount[ _]factors?",
}
_DATE = re.compile(r"(\d{1,2})[/.-](\d{1,2})[/.-](\d{4})")
_COMPOUNDING: dict[str, int | str] = {
    r"continuous|instantaneous": "continuous",
    r"semi.?annual|half.?yearly|bond.equivalent": 2,
    r"quarterly compound|compounded quarterly": 4,
    r"monthly compound|compounded monthly": 12,
}
_LONGEST_TERM = 300
HIGH_RATE = 0.25


def series_by_term(sheet: Sheet, reference: Reference) -> list[Series]:
    """Those with terms down the side or across the top."""
    renamed = {bare_name(theirs): ours.lower() for ours, theirs in reference.columns.items()}

    def is_title(text: str) -> object:
        return renamed.get(bare_name(text)) == "term" or _TERM_TITLE.fullmatch(bare_name(text))

    def measure(title: str, _: Sequence[str]) -> tuple[str, str]:
        if set(renamed.values()) & _FORMS.keys():
            return renamed.get(bare_name(title), ""), ""
        forms = _forms(title)
        return (forms[0], title) if len(forms) == 1 else ("", title)

    axis = Axis("term", _years, is_title, measure, _FORMS)
    is_across = any(
        sum(not is_number(cell.text) and _years(cell.text) is not None for cell in row) > 1
        or (
            is_title(row[0].text)
            and sum(is_number(cell.text) for cell in row[1:]) > 2
            and _rises(row)
        )
        for row in sheet.rows[:30]
    )
    sheets = [sheet.turned()] if is_across else [sheet, sheet.turned()]
    return next(filter(None, (find_series(each, axis, sheet.group) for each in sheets)), [])


def _rises(row: Sequence[Cell]) -> bool:
    terms = [term for cell in row if (term := _years(cell.text)) is not None]
    return len(terms) > 2 and terms == sorted(set(terms))


def terms_a_year(title: str) -> int:
    """How many of the units that a column of terms is headed with make a year."""
    return 12 if "month" in title.lower() else 365 if "day" in title.lower() else 1


def published_curve(
    sheet: Sheet, found: list[Series], reference: Reference, diagnostics: Diagnostics
) -> Curve:
    """The curve that the reference chooses."""
    found = [each for each in found if reference.rates in each.columns] or found
    options = list(zip(_with_iso_dates(found, sheet, reference), found, strict=True))
    series = choose(options, sheet.group, (), sheet.name).tables[()]
    measure = next(each for each in (reference.rates, *series.columns) if each in series.columns)
    title, cells = series.columns[measure]
    form = reference.rates or measure or _form_in_titles(sheet, series, reference)
    if form not in _FORMS:
        raise InputError(f"{sheet.name} is read as a curve, so its rates cannot be {form}.")
    kept = [(key, cell) for key, cell in zip(series.axis.cells, cells, strict=True) if cell.text]
    a_year = terms_a_year(series.axis.title)
    terms = np.array(
        [(_years(k.text) or 0) / (a_year if is_number(k.text) else 1) for k, _ in kept]
    )
    values = np.array([sheet.number(cell, form) for _, cell in kept])
    if terms.size and terms.max() > _LONGEST_TERM:
        raise InputError(
            f"{sheet.name} has a term of {terms.max():g} years. Terms count from the valuation "
            "date: give them in years, or head them with their unit, such as Term (days)."
        )
    unsigned = np.array([cell.text[-1] not in "%‰" for _, cell in kept], dtype=bool)
    if form == "discount_factor":
        values[unsigned] /= reference.per or stated_unit(title) or 1
    else:
        per = reference.per or stated_unit(title) or stated_unit(series.context, in_title=True)
        if unsigned.any():
            values[unsigned] /= per or _unit(sheet, found, reference, diagnostics)
        if (np.abs(values) >= 1).any():
            _, cell = kept[int(np.argmax(np.abs(values) >= 1))]
            raise InputError(
                f"{sheet.name}, line {cell.line}: {form} {cell.text!r} is 100% or more."
            )
    order = [n for n in np.argsort(terms) if terms[n] > 0]
    terms, values = terms[order], values[order]
    frequency: int | str | None = reference.frequency
    stated = [
        each for words, each in _COMPOUNDING.items() if re.search(f"(?i){words}", series.context)
    ]
    if frequency is None and form in ("spot", "forward") and stated:
        frequency = stated[0]
        diagnostics.note(
            "curve_compounding",
            f"The titles of {sheet.name} give the frequency of compounding as {frequency}.",
        )
    try:
        return _curve(form, terms, values, frequency, sheet.name, diagnostics)
    except InputError as error:
        raise InputError(f"{sheet.name} is not an interest curve: {error}") from error


def _curve(
    form: str,
    terms: Floats,
    values: Floats,
    frequency: int | str | None,
    name: str,
    diagnostics: Diagnostics,
) -> Curve:
    if form == "discount_factor":
        return Curve.from_discount(values, terms)
    if form == "par":
        if isinstance(frequency, str):
            raise InputError("par yields need a number of coupons a year as their frequency")
        diagnostics.note(
            "curve_from_par_yields",
            f"{name} is read as par yields with {frequency or 2} coupons a year.",
        )
        return _bootstrapped(terms, values, frequency or 2)
    if frequency is not None:
        force = values if isinstance(frequency, str) else frequency * np.log1p(values / frequency)
        values = np.expm1(force)
    return (Curve.from_spot if form == "spot" else Curve.from_forward)(values, terms)


def _bootstrapped(terms: Floats, yields: Floats, frequency: int) -> Curve:
    """The curve that prices at par a bond due on each coupon date, with yields interpolated."""
    if not terms.size or (np.diff(terms) <= 0).any():
        raise InputError("it needs one yield for each term")
    dates = np.arange(1, np.ceil(terms[-1] * frequency - 1e-9) + 1) / frequency
    factors: list[float] = []
    for coupon in np.interp(dates, terms, yields) / frequency:
        factors.append((1 - coupon * sum(factors)) / (1 + coupon))
    short = terms < dates[0] - 1e-9  # due before any coupon, so at simple interest
    bills = 1 / (1 + yields[short] * terms[short])
    return Curve.from_discount(np.append(bills, factors), np.append(terms[short], dates))


def _years(text: str) -> float | None:
    if not (found := _TERM.fullmatch(text)):
        return None
    return float(found[1].replace(",", ".")) / _PER_YEAR[(found[2] or "y").lower()]


def _forms(text: str) -> list[str]:
    return [
        f for f, words in _FORMS.items() if re.search(rf"(?i)(?<![a-z])({words})(?![a-z])", text)
    ]


def _form_in_titles(sheet: Sheet, series: Series, reference: Reference) -> str:
    """What the titles or the sheet's name say. An ultimate forward rate goes with spot rates."""
    forms = _forms(series.context) or _forms(sheet.name.partition("#")[2])
    if len(forms) == 1 or (not forms and re.search(r"\bUFR\b", series.context)):
        return forms[0] if forms else "spot"
    raise InputError(
        f"{sheet.name} does not say what its rates are. Give rates = spot, forward, par or "
        f"discount_factor, as in {how_to_set(reference.path, 'rates', 'par')}. Yields of bonds by "
        "maturity, as governments publish them, are usually par yields and not spot rates."
    )


def _unit(
    sheet: Sheet, found: Sequence[Series], reference: Reference, diagnostics: Diagnostics
) -> float:
    """Per cent, if the file's rates could not be fractions."""
    cells = (cell for each in found for column in each.columns.values() for cell in column.cells)
    rates = np.array([sheet.number(cell, "rate") for cell in cells if is_number(cell.text)])
    sizes = np.abs(rates)
    # Low rates in per cent look like fractions, but no fraction is far below 0, or so coarse.
    is_odd = rates.min() < -0.05 or (sizes.max() > 0.15 and np.allclose(rates, rates.round(2)))
    # One country of many may have rates past 25%, but most cannot.
    if np.median(sizes) <= HIGH_RATE and sizes.max() < 1 and not is_odd:
        return 1
    if sizes.max() < 1 or np.median(sizes) < 0.1 or sizes.max() >= 100:
        raise InputError(
            f"{sheet.name} has rates up to {sizes.max():g}, and does not give their unit. If they "
            f"are per cent, write {how_to_set(reference.path, 'per', '100')}; if fractions, #per=1."
        )
    diagnostics.note("curve_in_per_cent", f"The rates of {sheet.name} are read as per cent.")
    return 100


def _with_iso_dates(
    found: Sequence[Series], sheet: Sheet, reference: Reference
) -> list[dict[str, str]]:
    """The labels, with dates as 2024-12-31 unless the user wrote one in the file's own way."""
    dates = [d for each in found for text in each.labels.values() if (d := _DATE.fullmatch(text))]
    fitting = [o for o, at in (("mdy", 1), ("dmy", 2)) if all(int(d[at]) <= 12 for d in dates)]
    order = reference.date_order or (fitting[0] if len(fitting) == 1 else None)

    def tidy(text: str) -> str:
        if text not in sheet.group.values() and (plain := _unambiguous_date(text)):
            return plain.isoformat()
        if not (date := _DATE.fullmatch(text)) or not order or text in sheet.group.values():
            return text.removesuffix(" 00:00:00")
        month, day = (date[1], date[2]) if order == "mdy" else (date[2], date[1])
        try:
            return dt.date(int(date[3]), int(month), int(day)).isoformat()
        except ValueError:
            return text

    return [{key: tidy(text) for key, text in each.labels.items()} for each in found]


def _unambiguous_date(text: str) -> dt.date | None:
    for form in ("%Y/%m/%d", "%d %b %Y", "%d %b %y", "%d %B %Y", "%b %d %Y", "%B %d %Y"):
        with suppress(ValueError):
            return dt.datetime.strptime(text.replace("-", " ").replace(",", ""), form).date()
    return None
