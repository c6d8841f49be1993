"""What the regulators' methods share: their conditions, their pools, their tables and working."""

import datetime as dt
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from mortalitylab.diagnostics import Diagnostics
from mortalitylab.errors import InputError
from mortalitylab.graduation.curve import ForceCurve, log_force
from mortalitylab.graduation.layout import Sampler, Table, TableLayout
from mortalitylab.graduation.options import CLOSING_AGE, GraduationOptions
from mortalitylab.graduation.prudence import below_certain
from mortalitylab.graduation.task import GraduationTask, rows_for_fits
from mortalitylab.groups import normal_name, split
from mortalitylab.ingest.options import Scope
from mortalitylab.ingest.parsing.fields import label_columns
from mortalitylab.mortality.arrays import Floats
from mortalitylab.mortality.select import SelectTable
from mortalitylab.portfolios.basis import Labels, MortalityBasis
from mortalitylab.study.group_data import Group
from mortalitylab.study.methods.attempts import Attempt
from mortalitylab.study.steps.exposure import Exposure

_NUDGE = 1e-4


class WorkingLine(NamedTuple):
    """One line of a method's working."""

    item: str
    formula: str
    value: float


def check_study(
    options: GraduationOptions, scope: Scope, standard: MortalityBasis
) -> tuple[dt.date, dt.date]:
    """Refuse what no rule provides for. Returns the first day studied, and the day after."""
    name = f"method = {options.method!r}"
    if not scope.start or not scope.end:
        raise InputError(f"{name} limits the length of the study: set study.start and study.end.")
    if standard.multiples or standard.margins:
        raise InputError(f"{name} needs the standard as published, with no multiple or margin.")
    if options.overdispersion or scope.late_reporting or scope.year_weights:
        raise InputError(
            f"{name} follows its rule as written, which has no place for "
            "graduation.overdispersion, study.late_reporting or study.year_weights."
        )
    if strays := set(map(normal_name, options.pool)) - set(map(normal_name, scope.by)):
        raise InputError(f"graduation.pool has {min(strays)!r}, which is not in study.by.")
    return scope.start, scope.end + dt.timedelta(days=1)


def pools(
    options: GraduationOptions,
    exposure: Exposure,
    with_rates: Callable[[pl.DataFrame, Labels], pl.DataFrame],
    diagnostics: Diagnostics,
) -> Iterator[tuple[Group, Labels, pl.DataFrame]]:
    """Each group, with the rule's cells of all the groups in its pool, and their standard `q`."""
    by, pooled = exposure.scope.by, set(map(normal_name, options.pool))
    cells = exposure.frames["prescribed"]
    own = dict(split(cells, label_columns(len(by))))
    members: dict[tuple[str, ...], list[pl.DataFrame]] = {}
    found = []
    for group in exposure.groups:
        labels = dict(zip(by, group.key, strict=True))
        rows = with_rates(own.get(group.key, cells.clear()), labels)
        if (left_out := rows.filter(pl.col("q").is_nan())).height:
            diagnostics.about(group.name).warn(
                "cells_without_standard",
                f"The standard has no rate for {left_out.height:,} cells, which are left out "
                f"with their {left_out['deaths'].sum():,.0f} deaths.",
            )
        key = tuple(value for name, value in labels.items() if normal_name(name) not in pooled)
        members.setdefault(key, []).append(rows.filter(pl.col("q").is_not_nan()))
        found.append((group, labels, key))
    return ((group, labels, pl.concat(members[key])) for group, labels, key in found)


def attempt(
    options: GraduationOptions,
    group: Group,
    table_at: Callable[[float], Table],
    below: Table | None,
    *,
    ratio: float,
    relative_error: float,
    credibility: float,
) -> Attempt:
    """The table that a ratio of actual to expected gives, with that ratio's sampling error."""
    table = table_at(ratio)
    cells = group.totals_by("age", *(["policy_year"] if isinstance(table, SelectTable) else []))
    observed = cells["age"].clip(None, CLOSING_AGE - 1).to_list()
    ages = min(observed), max(observed)
    task = GraduationTask(cells, None, options, ages, ages, below, table)
    complete = task.completer()

    def lay_out(shift: Floats, error: Floats) -> TableLayout:
        layout = _layout(table_at(ratio * np.exp(shift[0])), complete)
        if not error[0]:
            return layout
        moved = _layout(table_at(ratio * np.exp(shift[0] + _NUDGE)), complete)

        def spread(before: Floats, after: Floats) -> Floats:
            with np.errstate(invalid="ignore"):  # where q is 0 or 1
                change = np.nan_to_num(np.abs(after - before), posinf=0)
            return np.asarray(change * error[0] / _NUDGE)

        errors = spread(layout.ultimate.log_mu, moved.ultimate.log_mu)
        layout = layout._replace(ultimate=replace(layout.ultimate, std_error=errors))
        if layout.log_mu is None or moved.log_mu is None:
            return layout
        return layout._replace(std_error=spread(layout.log_mu, moved.log_mu))

    sampler = Sampler(np.zeros(1), np.array([[relative_error]]), lay_out)
    fits = rows_for_fits(options.method, actual_to_expected=ratio, credibility=credibility)
    result = replace(task.result(sampler, fits, credibility), base_year=table.base_year)
    return Attempt(group, cells, ages, result)


def working_rows(edition: str, lines: Sequence[WorkingLine]) -> pl.DataFrame:
    """Rows for `working`."""
    schema = {"item": pl.String, "formula": pl.String, "value": pl.Float64}
    rows = pl.DataFrame([(item, how, float(v)) for item, how, v in lines], schema, orient="row")
    return rows.with_row_index("line", 1).with_columns(edition=pl.lit(edition))


def _layout(table: Table, complete: Callable[[ForceCurve], ForceCurve]) -> TableLayout:
    table = below_certain(table)
    if not isinstance(table, SelectTable):
        return TableLayout(complete(ForceCurve.from_table(table)))
    ages = table._attained_ages()
    q = np.select([ages > CLOSING_AGE, ages == CLOSING_AGE], [np.nan, 1], table.q)
    ultimate = complete(ForceCurve.from_table(table.ultimate))
    return TableLayout(ultimate, table.start_age, log_force(q), np.zeros(q.shape))
