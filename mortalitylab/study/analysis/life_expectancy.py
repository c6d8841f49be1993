"""Each table's headline life expectancy, and the standard table that is drawn beside it."""

from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl

from mortalitylab.diagnostics import Diagnostics
from mortalitylab.estimation.arrays import normal_score
from mortalitylab.graduation.curve import rate
from mortalitylab.graduation.options import GraduationOptions
from mortalitylab.graduation.result import Graduation
from mortalitylab.groups import GroupKey
from mortalitylab.ingest.tables.read import Table
from mortalitylab.mortality.arrays import Floats
from mortalitylab.mortality.select import SelectTable
from mortalitylab.mortality.table import LifeTable
from mortalitylab.portfolios.uncertainty import UncertaintyOptions
from mortalitylab.study.config.standards import Standards
from mortalitylab.study.group_data import Group
from mortalitylab.study.steps.exposure import Exposure

HEADLINE_AGE = 65

_DRAWS = 200  # for an interval that the study does not ask for
_EXTRAPOLATED = 0.01  # of a life expectancy


def expectancies(
    options: UncertaintyOptions, groups: Sequence[Group], graduations: Mapping[GroupKey, Graduation]
) -> list[pl.DataFrame]:
    """Rows for `headline_expectancy`. The interval is from tables drawn from the fit."""
    rows = []
    for group in groups:
        if not (graduation := graduations.get(group.key)):
            continue
        table = _ultimate(graduation.to_table())
        age = max(HEADLINE_AGE, int(table.start_age))
        e, margin = _expectancy(table.q, int(table.start_age), age), np.nan
        if draws := options.draws or _DRAWS * rests_on_extrapolation(graduation.rates, age):
            drawn = (each.ultimate for each in graduation._drawn(draws, options.seed))
            spread = np.std([_expectancy(rate(c.log_mu), c.first_age, age) for c in drawn])
            margin = float(normal_score(0.95) * spread)
        row = {"age": age, "e": e, "e_low": np.maximum(e - margin, 0), "e_high": e + margin}
        rows.append(group.labelled(pl.DataFrame([row]).fill_nan(None)))
    return rows


def rests_on_extrapolation(rates: pl.DataFrame, age: int) -> bool:
    """Whether over 1% of the life expectancy is lived at ages that were not fitted."""
    later = rates.filter(pl.col("age") >= age)
    lived = (1 - later["q"]).cum_prod().shift(fill_value=1) * (1 - later["q"] / 2)
    extended = lived.filter(later["source"].is_in(["closing", "extrapolated"]))
    return float(extended.sum()) > _EXTRAPOLATED * float(lived.sum())


def standard_rates(
    options: GraduationOptions, standards: Standards, exposure: Exposure, groups: Sequence[Group]
) -> list[pl.DataFrame]:
    """Rows for `standard_rates`. A standard that is also an expected basis is in `experience`."""
    key = "standard" if options.standard else "below"
    if key not in standards.for_graduation:
        return []
    rows = []
    for group in groups:
        tables = standards.tables_for(
            group.labels, exposure.age_basis, exposure.base_year, Diagnostics()
        )
        table = _ultimate(tables[key])
        rows.append(group.labelled(pl.DataFrame({"age": table.ages, "q": table.q})))
    return rows


def _ultimate(table: Table) -> LifeTable:
    return table.ultimate if isinstance(table, SelectTable) else table


def _expectancy(q: Floats, first_age: int, age: int) -> float:
    """As `life_table.e`. A drawn table is used once, so building its columns would not pay."""
    return float(np.cumprod(1 - q[age - first_age :]).sum() + 0.5)
