"""Readying a graduation's standard: its year, and any regulator's rule that goes with it."""

from collections.abc import Mapping
from dataclasses import replace
from pkgutil import resolve_name

import numpy as np
import polars as pl

from mortalitylab.diagnostics import Diagnostics
from mortalitylab.errors import InputError
from mortalitylab.estimation.expected import table_rates
from mortalitylab.graduation.options import GraduationOptions
from mortalitylab.ingest.sources.lookup import Sources
from mortalitylab.portfolios.basis import MortalityBasis
from mortalitylab.portfolios.books import Book
from mortalitylab.portfolios.margin_cost import with_bases
from mortalitylab.study.config.standards import Standards, suited
from mortalitylab.study.config.study import Study
from mortalitylab.study.group_data import Group
from mortalitylab.study.steps.exposure import Exposure


def with_improvement(
    study: Study,
    standards: Standards,
    books: Mapping[str, Book],
    sources: Sources,
    options: GraduationOptions | None = None,
) -> Standards:
    """A standard with no improvement of its own takes that of a valuation on the study's table.

    That table leans on the standard and is improved from the study's year, so the years between
    the two would otherwise be lost.
    """
    method = (options or study.graduation).definition
    standard = standards.for_graduation.get("standard")
    valued_on = [book.bases["table"] for book in books.values() if not book.options.table]
    improving = [basis for basis in valued_on if basis.scales]
    if not (standard and standard.tables and improving and method.scaled_by):
        return standards
    if standard.scales or method.rule:
        return standards
    basis, diagnostics = improving[0], sources.diagnostics
    year = standard.base_year or basis.base_year
    is_dated = year or all(table.base_year for table in standard.tables.every)
    if not (is_dated and basis.scales and basis.scales.every):
        diagnostics.warn(
            "standard_year_unknown",
            f"{standard.name} is taken to be for the study's own year, and the table that leans "
            "on it is improved only from then. If it is older, give it improvement and base_year.",
        )
        return standards
    diagnostics.note(
        "standard_improved",
        f"{standard.name} is carried to the study's year by the improvement of {basis.name}.",
    )
    standard = replace(standard, scales=basis.scales, base_year=year, base_year_is_needed=True)
    return replace(standards, for_graduation={**standards.for_graduation, "standard": standard})


def at_base_year(group: Group, standard: MortalityBasis, exposure: Exposure) -> Group:
    """Weight each year's exposure so that the standard's base-year rates expect the same deaths."""
    cells, year, unheard = group.cells, exposure.base_year, Diagnostics()
    if not standard.scales or year is None:
        return group
    has_years = not cells["policy_year"].has_nulls()
    then, now = (
        table_rates(
            cells,
            suited(rates(group.labels, exposure.age_basis, year, unheard), "", has_years, unheard),
        )
        for rates in (standard.model, standard.table_at)
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        weights = np.nan_to_num(np.log1p(-then) / np.log1p(-now), nan=1)
    return replace(group, cells=cells.with_columns(pl.col("^central_exposure.*$") * weights))


def with_rule(study: Study, standards: Standards, sources: Sources) -> Standards:
    """Add a regulator's figures to the standards, once the study meets the rule's conditions."""
    options = study.graduation
    if study.compares and any(each.definition.rule for each in (options, *study.candidate)):
        raise InputError(
            "A regulator's method is prescribed, and not fitted, so it cannot be scored: a study "
            "that names one takes no [[candidate]] and no validation.holdout_years."
        )
    if not options.definition.rule:
        return standards
    read = resolve_name(f"mortalitylab.{options.definition.rule}")
    date = study.valuation.date if study.valuation else None
    rule = read(options, study.study, standards.for_graduation["standard"], sources, date)
    return replace(standards, rule=rule)


def within_rule(book: Book, standards: Standards) -> Book:
    """Limit the improvement of the study's own tables to the years that their rule allows."""
    if (years := standards.rule and standards.rule.future_improvement_years) is None:
        return book
    return with_bases(book, lambda b: b if b.tables else replace(b, improvement_years=years))
