"""Carrying a table's sampling error into the totals that are valued on it.

Tables are drawn from each group's fit, and the rows that use that table are valued on each. The
groups' data are independent, so their variances add.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from mortalitylab.estimation.arrays import Floats, normal_score
from mortalitylab.graduation.result import Graduation
from mortalitylab.ingest.labels import GroupKey, folded, split
from mortalitylab.ingest.tables import Table, TableSet
from mortalitylab.study.analysis_options import UncertaintyOptions
from mortalitylab.study.books import Book, Valued
from mortalitylab.study.job import noting

MEASURES = ("net_reserve", "gross_reserve", "liability")
SAMPLE_ROWS = 1000

_Part = tuple[GroupKey, pl.DataFrame, Floats]  # a key, its rows, and what each row stands for


def intervals(
    book: Book,
    valued: Valued,
    tables: TableSet,
    graduations: Mapping[GroupKey, Graduation],
    options: UncertaintyOptions,
) -> pl.DataFrame:
    """Each total, with its standard error and 95% interval."""
    values = valued.values
    measures = [m for m in MEASURES if m in values.columns and not values[m].has_nulls()]
    variance = np.zeros(len(measures))
    with noting([]):  # the valuation itself has given every warning
        parts = list(_parts(book, values["id"], tables, measures, options.seed))
        for number, (key, graduation) in enumerate(graduations.items()):
            own = set(map(folded, key))
            users = [part for part in parts if own <= set(map(folded, part[0]))]
            if not users:
                continue
            fitted = tables.tables[key]
            totals = [
                _total(book, replace(tables, tables={**tables.tables, key: table}), users, measures)
                for table in _draws(graduation, fitted, options, number)
            ]
            variance += np.var(totals, axis=0)
    estimate, error = np.array(values[measures].sum().row(0)), np.sqrt(variance)
    margin = normal_score(0.95) * error
    return pl.DataFrame(
        {
            "measure": measures,
            "estimate": estimate,
            "std_error": error,
            "estimate_low": estimate - margin,
            "estimate_high": estimate + margin,
        }
    )


def _draws(
    graduation: Graduation, fitted: Table, options: UncertaintyOptions, number: int
) -> Iterator[Table]:
    seed = int(np.random.SeedSequence([options.seed, number]).generate_state(1)[0])
    return graduation.draw(
        options.draws, seed=seed, age_basis=fitted.age_basis, base_year=fitted.base_year
    )


def _values(
    book: Book, tables: TableSet, key: GroupKey, rows: pl.DataFrame, measures: Sequence[str]
) -> Floats:
    values: Floats = book.valuer(tables).value_group(key, rows).values[measures].to_numpy()
    return values


def _total(book: Book, tables: TableSet, parts: Sequence[_Part], measures: Sequence[str]) -> Floats:
    totals = [weights @ _values(book, tables, key, rows, measures) for key, rows, weights in parts]
    return np.asarray(np.sum(totals, axis=0))


def _parts(
    book: Book, ids: pl.Series, tables: TableSet, measures: Sequence[str], seed: int
) -> Iterator[_Part]:
    """The rows valued, by table. Where there are many, a sample stands for them."""
    rows = book.holdings.rows.join(ids.to_frame(), on="id", how="semi", maintain_order="left")
    heavier = replace(tables, tables={key: t.scaled(1.02) for key, t in tables.tables.items()})
    for key, part in split(rows, book.valuer(tables).columns):
        if part.height <= SAMPLE_ROWS:
            yield key, part, np.ones(part.height)
            continue
        now, stressed = (_values(book, each, key, part, measures) for each in (tables, heavier))
        chosen, weights = sample(np.nan_to_num(stressed - now), np.random.default_rng(seed))
        yield key, part[chosen], weights


def sample(responses: Floats, random: np.random.Generator) -> tuple[list[int], Floats]:
    """Rows chosen in proportion to how far they move with mortality, and their weights.

    Taking every so-manyth along the rows in order of response gives back their sum almost exactly.
    """
    size = np.abs(responses).sum(axis=1)
    size += size.mean() / 10 or 1.0  # a row that hardly moves with the level may with the shape
    order = np.argsort(responses[:, 0], kind="stable")
    step = size.sum() / SAMPLE_ROWS
    marks = (np.arange(SAMPLE_ROWS) + random.random()) * step
    places = np.minimum(np.searchsorted(np.cumsum(size[order]), marks), size.size - 1)
    chosen = np.unique(order[places])
    return chosen.tolist(), np.maximum(step / size[chosen], 1)
