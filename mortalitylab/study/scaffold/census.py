"""The lines of a first study file that come from looking through a census's rows."""

import datetime as dt
import math
from collections.abc import Collection, Iterator, Sequence

from mortalitylab.study.scaffold.column_names import MARK
from mortalitylab.warehouse.statements import Connection, run_file

_BAND = 5
_PEAK_AGES = range(40, 85)  # at which true rates rise steeply
_ENOUGH_DEATHS = 20


def duplicate_lines(connection: Connection, found: Collection[str]) -> Iterator[str]:
    """Propose to merge duplicates, if the records of some id overlap."""
    if "id" not in found or not (begins := _begins(found)):
        return
    ends = "coalesce(exit_date, DATE '9999-12-31')" if "exit_date" in found else "DATE '9999-12-31'"
    [(rows,)] = connection.execute(
        "SELECT count(*) FROM (SELECT 1 FROM staged "
        "WHERE id IN (SELECT id FROM staged GROUP BY id HAVING count(*) > 1) "
        f"QUALIFY {begins} < lag({ends}) OVER (PARTITION BY id ORDER BY {begins}, {ends}))"
    ).fetchall()
    if rows:
        yield f'duplicates = "merge"  # {MARK}: {rows:,} rows repeat or overlap another of their id'


def graduation_lines(
    connection: Connection,
    found: Collection[str],
    dead: Sequence[str],
    start: dt.date | None,
    end: dt.date,
) -> Iterator[str]:
    """Propose to fit only the younger ages, if the death rates surely fall with age."""
    begins, is_dated = _begins(found), "death_date" in found
    if not begins or not (is_dated or (dead and "exit_date" in found)):
        return
    if "birth_date" not in found and "issue_age" not in found:
        return
    bands = run_file(
        connection,
        "ingest/rough_rates",
        {
            "start": start or dt.date.min,
            "end": end,
            "dead": [each.lower() for each in dead],
            "width": _BAND,
        },
        begins=begins,
        ends=f"least({', '.join(n for n in ('exit_date', 'death_date') if n in found)})",
        born="birth_date" if "birth_date" in found else f"years_after({begins}, -issue_age - 0.5)",
        has_died="death_date IS NOT NULL" if is_dated else "list_contains($dead, lower(status))",
    ).rows()
    credible = [band for band in bands if band[1] >= _ENOUGH_DEATHS and band[2] > 0]
    if not (peaks := [band for band in credible if band[0] in _PEAK_AGES]):
        return
    age, deaths, years = max(peaks, key=lambda band: band[1] / band[2])
    older = [band for band in bands if band[0] > age]
    actual, level = sum(band[1] for band in older), sum(band[2] for band in older) * deaths / years
    if actual >= level - 3 * math.sqrt(level + level**2 / deaths):
        return
    last = age + _BAND - 1
    yield from (
        "",
        "[graduation]",
        f"# {MARK}: death rates fall after age {last}. Older lives have {actual:,} deaths,",
        f"# where the rate at {age} to {last} would give {level:,.0f}. Cover may end with age,",
        "# and later deaths go unrecorded. So only the younger ages are fitted, and the rest",
        "# follow a standard table: choose one that suits these lives.",
        f"ages = [{min(credible[0][0], last - 19)}, {last}]",
        'closing = "standard"',
        'standard = "sult"',
    )


def _begins(found: Collection[str]) -> str | None:
    names = [name for name in ("issue_date", "entry_date") if name in found]
    return f"greatest({', '.join(names)})" if names else None
