"""The step that values the study's policies and members, with the table's sampling error."""

from dataclasses import dataclass, replace

import polars as pl

from mortalitylab.groups import ByGroup
from mortalitylab.ingest.tables.improvement import Scales
from mortalitylab.portfolios.books import Valued
from mortalitylab.portfolios.margin_cost import margin_cost, margined_tables
from mortalitylab.portfolios.movement import Valuation
from mortalitylab.portfolios.scenarios import own_columns, stress_tables
from mortalitylab.portfolios.uncertainty import intervals
from mortalitylab.study.config.study import Study
from mortalitylab.study.steps.analyse import Analysis
from mortalitylab.study.steps.preflight import Inputs
from mortalitylab.study.steps.result import StepResult, log
from mortalitylab.study.steps.validate import Verdict
from mortalitylab.warehouse.tables import declared

_SECTIONS = {"valuation": "valuation", "pension_liability": "pension"}


@dataclass(frozen=True, eq=False)
class Valuations(StepResult):
    """Each file's values, by their warehouse table."""

    values: dict[str, Valued]
    closing: dict[str, Valuation]  # those that have a date, and so may have a movement


def value(study: Study, inputs: Inputs, analysis: Analysis, verdict: Verdict) -> Valuations:
    """Value each file on its own tables or, by default, the validated ones."""
    values, options, on_fits = {}, study.uncertainty, {}
    result = Valuations({}, {})
    for table, book in inputs.books.items():
        log.info("Valuing %s", book.in_force.name)
        if any(each.scales and not each.scales.every for each in book.bases.values()):
            book = book.improved_by(Scales(study.study.by, ByGroup(analysis.forecasts)))
        values[table] = valued = book.value(verdict.validated, result.diagnostics)
        asked = study.scenario, study.capital is not None
        valued.summaries.update(
            stress_tables(book, verdict.validated, valued, *asked, result.diagnostics)
        )
        if book.options.date:
            own = own_columns(valued.values, book.in_force.labels)
            result.closing[table] = Valuation(book, verdict.validated, own)
        on_margins = verdict.best_estimates and any(not b.tables for b in book.bases.values())
        if on_margins or any(basis.margins for basis in book.bases.values()):
            best = verdict.best_estimates or verdict.validated
            result.tables["margin_cost"].append(margin_cost(book, values[table], best))
            result.tables["margins"] += margined_tables(book, verdict.validated)
        if not book.options.table:
            on_fits[table] = book, values[table]
    if on_fits and options.draws and verdict.validated:
        log.info("Valuing on %d drawn tables", options.draws)
        found = intervals(list(on_fits.values()), verdict.validated, verdict.graduations, options)
        for table, rows in zip(on_fits, found, strict=True):
            values[table].summaries["intervals"] = rows
    for table, valued in values.items():
        result.values[table] = replace(valued, parts=())
        rejects = valued.rejects.with_columns(section=pl.lit(_SECTIONS[table]))
        # A file valued on tables from outside the study also has the columns that chose them.
        known = {label.casefold() for label in study.study.labels}
        outside = {c for c in inputs.books[table].in_force.labels if c.casefold() not in known}
        result.tables["rejects"].append(rejects)
        for name, rows in {table: valued.values, **valued.summaries}.items():
            dropped = outside if declared(name).labels != "none" else set()
            freed = {f"{label}_".casefold() for label in dropped}  # ours, which gave way to them
            kept = (
                c.alias(c.name[:-1]) if c.name in freed else c
                for c in rows
                if c.name not in dropped
            )
            result.tables[name].append(pl.DataFrame(list(kept)))
    return result
