"""Reading an interest curve: a `term` column, and spot rates, forward rates or discount factors."""

import os

import polars as pl

from mortalitylab.diagnostics import AS_WARNINGS, Diagnostics
from mortalitylab.errors import InputError
from mortalitylab.ingest.parsing.fields import Field, Layout
from mortalitylab.ingest.parsing.staging import ReadPlan
from mortalitylab.ingest.sources.grids import bare_name
from mortalitylab.ingest.sources.lookup import Sources
from mortalitylab.ingest.tables.files import plain_or_published, read_rows
from mortalitylab.ingest.tables.layouts.by_age import has_ages, series_by_age
from mortalitylab.ingest.tables.layouts.curves import (
    HIGH_RATE,
    published_curve,
    series_by_term,
    terms_a_year,
)
from mortalitylab.ingest.tables.layouts.rates import stated_unit, title_of
from mortalitylab.ingest.tables.layouts.reference import Reference, parse_reference
from mortalitylab.ingest.tables.layouts.sheets import Sheet, read_cells
from mortalitylab.ingest.tables.published import is_published
from mortalitylab.options import with_keys
from mortalitylab.valuation.interest import Curve

_FORMS = {
    "spot": Curve.from_spot,
    "forward": Curve.from_forward,
    "discount_factor": Curve.from_discount,
}


def read_curve(
    path: str | os.PathLike[str], *, _diagnostics: Diagnostics = AS_WARNINGS, **keys: object
) -> Curve:
    """Read an interest curve from a file, as its publisher laid it out.

    Parameters
    ----------
    path : str or path
        A text file or workbook, with terms down the side or across the top. The plainest has a
        column `term`, in years, and one of `spot`, `forward` or `discount_factor`.
    **keys
        How to read the file, where its titles do not say:

        - `group`: which of several curves, as in ``{"date": "2024-12-31"}``.
        - `rates`: "spot", "forward", "par" or "discount_factor".
        - `per`: the unit, such as 100 for rates per cent.
        - `frequency`: the coupons or compounding periods in a year, or "continuous".
        - `columns`: the file's own titles, as in ``{"term": "Tenor"}``.
        - `sheet`, `decimal`, `encoding` and the other format keys of a study.

    Returns
    -------
    Curve
        Effective yearly rates. Par yields are bootstrapped to spot rates.

    Raises
    ------
    InputError
        If the file holds several curves, or leaves its unit or kind of rate in doubt. The message
        lists the choices and the key that settles them.
    """
    return _read_curve(with_keys(os.fspath(path), keys), Sources(diagnostics=_diagnostics))


def read_interest(given: float | str, sources: Sources) -> float | Curve:
    """A rate as it stands, or the curve in a file."""
    return _read_curve(given, sources) if isinstance(given, str) else given


def curve_rows(name: str, sources: Sources) -> pl.DataFrame | None:
    """A curve as it is read, term by term; None if the file is not laid out by term."""
    reference = parse_reference(name, sources)
    is_file = not is_published(reference.path) and not (sources.folder / reference.path).is_dir()
    sheet = read_cells(reference, sources) if is_file else None
    if (
        not sheet
        or not sheet.rows
        or has_ages(sheet)
        or not (found := series_by_term(sheet, reference))
    ):
        return None
    if not found[0].axis.title and not reference.rates and series_by_age(sheet, reference, ()):
        return None
    curve = _read_curve(name, sources)
    terms = curve._breaks
    return pl.DataFrame(
        {"term": terms, "spot": curve.spot(terms), "discount_factor": curve.discount(terms)}
    )


def _read_curve(name: str, sources: Sources) -> Curve:
    reference = parse_reference(name, sources)
    reference.confirm_keys_suit("curve")
    has_keys = reference.group or reference.per or reference.frequency or reference.rates

    def plain(attempt: Sources) -> Curve:
        if has_keys:
            raise InputError(f"{reference.path} has no terms down its side or across its top.")
        return _plain(reference, attempt)

    def published(sheet: Sheet) -> Curve | None:
        if not (found := series_by_term(sheet, reference)):
            return None
        titles = [column.title for each in found for column in each.columns.values()]
        is_ours = found[0].axis.title.lower() == "term" and all(
            bare_name(title) in map(bare_name, _FORMS) for title in titles
        )
        is_plain = is_ours and all(each.labels.keys() <= {"column"} for each in found)
        has_unit = stated_unit(found[0].context, in_title=True) or any(map(stated_unit, titles))
        if is_plain and not has_keys and not has_unit:
            return None
        return published_curve(sheet, found, reference, sources.diagnostics)

    return plain_or_published(reference, sources, plain, published)


def _plain(reference: Reference, sources: Sources) -> Curve:
    given = reference.path

    def form_of(layout: Layout) -> str:
        forms = list(filter(layout.has, _FORMS))
        if len(forms) != 1:
            raise InputError(
                f"The curve {given} needs a column term, and exactly one of {', '.join(_FORMS)}."
            )
        return forms[0]

    def plan_for(layout: Layout) -> ReadPlan:
        form = form_of(layout)
        if stated_unit(title_of(layout, form)) or stated_unit(layout.source.title, in_title=True):
            raise InputError(f"{given} gives its rates a unit. Write them as fractions.")
        fields = [
            Field("term", "number", required=True),
            Field(form, "number", required=True, staged_as="value"),
        ]
        return ReadPlan(fields, "ingest/curve", {"form": form})

    rows, layout = read_rows(reference, sources, plan_for, "an interest curve")
    rows = rows.sort("term")
    if form_of(layout) != "discount_factor" and (highest := max(rows["value"])) > HIGH_RATE:
        sources.diagnostics.warn(
            "interest_in_per_cent",
            f"{given} has a rate of {highest:.0%}. If it is in per cent, write 0.5% or 0.005.",
        )
    a_year = terms_a_year(title_of(layout, "term"))
    try:
        return _FORMS[form_of(layout)](rows["value"], rows["term"] / a_year)
    except InputError as error:
        raise InputError(f"{given} is not an interest curve: {error}") from error
