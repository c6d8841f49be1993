"""Carrying a table's sampling error into the totals that are valued on it.

Tables are drawn from each group's fit, and the rows that use that table are valued on all of
them at once. Separate fits are independent, so their variances add. A model's tables share its
coefficients, so they are drawn together and it is their movements that add.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl
from pydantic import Field

from mortalitylab.diagnostics import Diagnostics
from mortalitylab.estimation.arrays import normal_score
from mortalitylab.graduation.options import CLOSING_AGE
from mortalitylab.graduation.result import Graduation
from mortalitylab.groups import GroupKey, folded
from mortalitylab.ingest.tables.read import Table, TableSet
from mortalitylab.mortality.arrays import Floats, Indices
from mortalitylab.mortality.stack import Stack
from mortalitylab.options import Options
from mortalitylab.portfolios.best_estimate_error import best_estimates, is_projected, movements
from mortalitylab.portfolios.books import Book, Valued, ValuedGroup
from mortalitylab.portfolios.scenarios import own_columns

_BEST = "best_estimate"
MEASURES = ("net_reserve", "gross_reserve", "liability", _BEST)
SAMPLE_ROWS = 1000
_MOST_TABLES, _MOST_RATES = 100, 4_000_000  # in one stack; these bound the memory used


class UncertaintyOptions(Options):
    """The [uncertainty] section."""

    draws: int = Field(default=100, ge=0, multiple_of=2)
    seed: int = Field(default=0, ge=0)


@dataclass(frozen=True, eq=False)
class _Sample:
    """Rows of one part of a file, ready to be valued again, and what each stands for."""

    book: Book
    key: GroupKey
    outcome: Any
    weights: Floats
    measures: list[str]

    def totals(self, tables: TableSet, key: GroupKey, drawn: Sequence[Table]) -> Floats:
        """Each measure (rows) with each drawn table (columns) in place of that of `key`."""
        has_rows = any(model._select for model in _models(self.book, tables, self.key) if model)
        rates = CLOSING_AGE * (len(self.weights) if has_rows else 1)  # each life may have its own
        step = int(np.clip(_MOST_RATES // rates, 1, _MOST_TABLES))
        totals = np.zeros((len(self.measures), len(drawn)))
        for start in range(0, len(drawn), step):
            stacked: dict[GroupKey, Any] = {**tables.tables, key: Stack(drawn[start:][:step])}
            values = self.outcome._on(
                *_models(self.book, replace(tables, tables=stacked), self.key)
            )
            for total, measure in zip(totals, self.measures, strict=True):
                if measure != _BEST:
                    total[start : start + step] = values[measure] @ self.weights

        def best_estimate(table: Table) -> float:
            on = replace(tables, tables={**tables.tables, key: table})
            return float(best_estimates(self.book, on, self.key, self.outcome) @ self.weights)

        if _BEST in self.measures:  # only its variance is wanted, so its level can be left out
            totals[-1] = movements(tables.tables[key], drawn, best_estimate)
        return totals


def intervals(
    files: Sequence[tuple[Book, Valued]],
    tables: TableSet,
    graduations: Mapping[GroupKey, Graduation],
    options: UncertaintyOptions,
) -> list[pl.DataFrame]:
    """For each file, each total with its standard error and 95% interval."""
    values = [own_columns(valued.values, book.in_force.labels) for book, valued in files]
    measures = [_measures(own, valued) for own, (_, valued) in zip(values, files, strict=True)]
    variances = [np.zeros(len(each)) for each in measures]
    together = [np.zeros((len(each), options.draws)) for each in measures]
    heavier = replace(tables, tables={key: t.scaled(1.02) for key, t in tables.tables.items()})
    samples = [
        [
            _sampled(book, part, tables, heavier, own, size, options.seed)
            for part, size in zip(valued.parts, _sample_sizes(valued, graduations), strict=True)
        ]
        for (book, valued), own in zip(files, measures, strict=True)
    ]
    for number, (key, graduation) in enumerate(graduations.items()):
        users = [[s for s in each if s and _may_use(s.key, key)] for each in samples]
        if not any(users):
            continue
        is_joint = graduation._method.one_fit
        drawn = _draws(graduation, tables.tables[key], options, 0 if is_joint else number)
        for variance, joint, own in zip(variances, together, users, strict=True):
            totals = sum((s.totals(tables, key, drawn) for s in own), 0 * joint)
            if is_joint:
                joint += totals
            else:
                variance += totals.var(axis=1)
    variances = [own + joint.var(axis=1) for own, joint in zip(variances, together, strict=True)]
    return [
        _with_margins(frame[own], np.sqrt(variance))
        for frame, own, variance in zip(values, measures, variances, strict=True)
    ]


def _models(book: Book, tables: TableSet, key: GroupKey) -> list[Any]:
    return book.models(tables, key, Diagnostics())  # the valuation has given every warning


def _sample_sizes(valued: Valued, graduations: Mapping[GroupKey, Graduation]) -> list[int]:
    """The rows to sample from each part. The parts that rest on the same fits share SAMPLE_ROWS."""
    apart = {
        folded(v) for key, each in graduations.items() if not each._method.one_fit for v in key
    }
    fits = [tuple(v for v in map(folded, part.key) if v in apart) for part in valued.parts]
    rows: Counter[GroupKey] = Counter()
    for own, part in zip(fits, valued.parts, strict=True):
        rows[own] += part.rows.height
    return [
        max(SAMPLE_ROWS * part.rows.height // rows[own], SAMPLE_ROWS // 10)
        for own, part in zip(fits, valued.parts, strict=True)
    ]


def _measures(values: pl.DataFrame, valued: Valued) -> list[str]:
    has_best = any(is_projected(part.outcome) for part in valued.parts)
    names = (name for name in MEASURES if has_best or name != _BEST)
    return [name for name in names if name in values.columns and not values[name].has_nulls()]


def _may_use(part: GroupKey, table: GroupKey) -> bool:
    return set(map(folded, table)) <= set(map(folded, part))


def _with_margins(values: pl.DataFrame, error: Floats) -> pl.DataFrame:
    estimate, margin = np.array(values.sum().row(0)), normal_score(0.95) * error
    return pl.DataFrame(
        {
            "measure": values.columns,
            "estimate": estimate,
            "std_error": error,
            "estimate_low": estimate - margin,
            "estimate_high": estimate + margin,
            "misestimation_risk": normal_score(0.99) * error,  # 99.5% on one side
        }
    )


def _draws(
    graduation: Graduation, fitted: Table, options: UncertaintyOptions, number: int
) -> list[Table]:
    seed = int(np.random.SeedSequence([options.seed, number]).generate_state(1)[0])
    facts: dict[str, Any] = {"age_basis": fitted.age_basis, "base_year": fitted.base_year}
    return list(graduation.draw(options.draws, seed=seed, **facts))


def _sampled(
    book: Book,
    part: ValuedGroup,
    tables: TableSet,
    heavier: TableSet,
    measures: list[str],
    size: int,
    seed: int,
) -> _Sample | None:
    """The rows of a part that were valued, if any. Where there are many, some stand for all."""
    key, rows, outcome = part
    reserves = [name for name in measures if name != _BEST]
    now = outcome.values[reserves].to_numpy()
    kept = np.flatnonzero(~np.isnan(now[:, 0]))
    weights = np.ones(len(kept))
    if len(kept) > size:
        stressed = outcome._on(*_models(book, heavier, key))
        responses = np.column_stack([stressed[name] for name in reserves]) - now
        chosen, weights = sample(np.nan_to_num(responses[kept]), np.random.default_rng(seed), size)
        kept = kept[chosen]
    if not len(kept):
        return None
    if len(kept) < rows.height:
        outcome = book.value_part(tables, key, rows[kept], Diagnostics())
    return _Sample(book, key, outcome, weights, measures)


def sample(
    responses: Floats, random: np.random.Generator, count: int = SAMPLE_ROWS
) -> tuple[Indices, Floats]:
    """About `count` rows, chosen in proportion to their sensitivity to mortality, and weights.

    Systematic sampling, in order of that sensitivity, gives back its sum almost exactly.
    """
    size = np.abs(responses).sum(axis=1)
    size += size.mean() / 10 or 1.0  # a row that hardly moves with the level may with the shape
    order = np.argsort(responses[:, 0], kind="stable")
    step = size.sum() / count
    marks = (np.arange(count) + random.random()) * step
    places = np.minimum(np.searchsorted(np.cumsum(size[order]), marks), size.size - 1)
    chosen = np.unique(order[places])
    return chosen, np.maximum(step / size[chosen], 1)
