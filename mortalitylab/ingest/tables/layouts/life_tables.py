"""A table from one series of a published file."""

import re
from collections.abc import Sequence

import numpy as np
import polars as pl

from mortalitylab.diagnostics import Diagnostics
from mortalitylab.errors import InputError
from mortalitylab.ingest.tables.layouts.by_age import SAYS_SURVIVAL, Age, read_age, rise_with_age
from mortalitylab.ingest.tables.layouts.rates import Heading, stated_unit, unit_rates
from mortalitylab.ingest.tables.layouts.reference import Reference, how_to_set
from mortalitylab.ingest.tables.layouts.series import COLUMN, Series
from mortalitylab.ingest.tables.layouts.sheets import Cell, Sheet
from mortalitylab.ingest.tables.layouts.single_ages import beyond_open_age, from_groups
from mortalitylab.mortality.arrays import Floats
from mortalitylab.mortality.model import AgeBasis
from mortalitylab.mortality.select import SelectTable
from mortalitylab.mortality.table import LifeTable

_SAYS_CENTRAL = re.compile(r"\bcentral\b|\bdeath rates?\b|\bm\(?x\b", re.IGNORECASE)
_SAYS_PROBABILITY = re.compile(r"probabilit|\bq\(?x\b", re.IGNORECASE)
_SAYS_BASIS: dict[AgeBasis, str] = {
    "nearest": r"(?i:age nearest|nearest (birthday|age))|\bANB\b",
    "last": r"(?i:age last|last birthday)|\bALB\b",
}
_HIGHEST_WORKING_Q = 0.2  # at ages 10 to 60, above which a rate is taken to lack its unit


def is_plain(found: Sequence[Series]) -> bool:
    """Whether a file is one column of q or l by single ages, which needs no layout to be found."""
    ages = _ages(found[0].axis.cells)
    return (
        len(found) == 1
        and bool(found[0].columns.keys() & {"q", "l"})
        and found[0].axis.title.lower() in ("age", "x")
        and all(re.fullmatch(r"[\d.]+\+?", cell.text) for cell in found[0].axis.cells)
        and not _is_abridged(ages)
        and len({cell.line for cell in found[0].axis.cells}) == len(ages)
    )


def select_table(
    sheet: Sheet, found: Sequence[Series], reference: Reference, diagnostics: Diagnostics
) -> SelectTable | None:
    """From columns for policy years 1, 2, ... and then one of ultimate rates; otherwise None."""
    *years, last = (each.labels.get(COLUMN, "") for each in found)
    counted = [str(year + 1) for year in range(len(years))]
    if not years or years != counted or not last.lower().startswith("ult"):
        return None
    if not re.search("iss|entry|select", found[0].axis.title.lower()):
        raise InputError(
            f"{sheet.name} is a select table, whose rows could be issue ages or attained ages. If "
            "they are issue ages, head them Issue age. If not, give rows of age, policy_year and q."
        )
    *select, ultimate = (life_table(sheet, each, reference, diagnostics) for each in found)
    first = min(each.start_age for each in select)
    q = np.full((max(int(each.ages[-1]) for each in select) - first + 1, len(select)), np.nan)
    for year, each in enumerate(select):
        q[each.ages.astype(int) - first, year] = each.q
    # Each row's ultimate rate is for the age at which its select period ends.
    basis = select[0].age_basis
    later = LifeTable(
        ultimate.q, ultimate.start_age + len(select), name=sheet.name, age_basis=basis
    )
    return SelectTable(q, later, first, name=sheet.name, age_basis=basis)


def life_table(
    sheet: Sheet, series: Series, reference: Reference, diagnostics: Diagnostics
) -> LifeTable:
    """Yearly q at single ages, whatever the series holds."""
    name = ", ".join([sheet.name, *series.labels.values()])
    placed = [n for n, cell in enumerate(series.axis.cells) if cell.text]
    abridged = _is_abridged(_ages([series.axis.cells[n] for n in placed]))
    measure, (title, cells) = _rates(sheet, series, reference, abridged, diagnostics)
    kept = _with_rates(sheet, series, [n for n in placed if cells[n].text], name, diagnostics)
    ages = _ages([series.axis.cells[n] for n in kept])
    if measure == "l" and len(kept) < len(placed) and placed[-1] > kept[-1]:
        ages[-1] = ages[-1]._replace(is_open=True)  # those who would follow are left blank
    bounds = _bounds(ages, abridged, [cells[n] for n in kept], sheet.name)
    values = np.array([sheet.number(cells[n], measure) for n in kept])
    expectation = None
    if "e" in series.columns and (cell := series.columns["e"].cells[kept[-1]]).text:
        expectation = sheet.number(cell, "e")
    elif "m" in series.columns and (cell := series.columns["m"].cells[kept[-1]]).text:
        # In an open group, the central rate is one over the expectation of life.
        expectation = 1 / rate if 0 < (rate := sheet.number(cell, "m")) < 1 else None
    per = reference.per or stated_unit(title)
    if not per and not series.columns.keys() & {"q", "nq", "l"}:  # or it may be the radix of l
        per = stated_unit(series.context, in_title=True)
    texts = [cells[n].text for n in kept]
    unit_values = values / np.array([1 if text[-1] in "%‰" else per or 1 for text in texts])
    if not per and measure in ("q", "m"):
        _confirm_unit(unit_values, bounds[:-1], name, reference)
    if measure == "p":
        values, per = 1 - unit_values, 1
    if measure in ("m", "mu"):
        m = unit_values if measure == "m" else _mid_year(unit_values)
        if m.min() < 0 or (m[bounds[:-1] < 95] > 1.5).any():
            raise InputError(
                f"{name} has a central rate of {m[np.abs(m).argmax()]:g}. If the rates are per "
                f"thousand, write {how_to_set(reference.path, 'per', '1000')}."
            )
        values, per = -np.expm1(-m * np.diff(bounds)), 1
        if ages[-1].is_open:
            values[-1], expectation = 1, 1 / m[-1] if m[-1] else None
    rows = pl.DataFrame(
        {
            "line": [cells[n].line for n in kept],
            "age": np.arange(len(kept), dtype=float) if abridged else bounds[:-1],
            "age_text": ["+" * age.is_open for age in ages],
            "q": values,
            "q_text": texts,
        }
    ).with_columns(file=pl.lit(sheet.name), policy_year=None)
    # Nothing but a title may scale a column that is not known to hold rates.
    per = per or (1 if "" in series.columns else None)
    q = unit_rates(rows, Heading(measure == "l", title, series.context, per))["q"].to_numpy()
    is_open = ages[q.size - 1].is_open
    if abridged:
        closed = q.size - is_open
        q = np.append(from_groups(bounds[: closed + 1], q[:closed]), q[closed:])
        diagnostics.note(
            "table_abridged",
            f"{name} is abridged. Its single ages are interpolated, keeping each group's survival.",
        )
    if is_open:
        q = beyond_open_age(q, ages[0].first + q.size - 1, expectation, name, diagnostics)
    bases = [basis for basis, words in _SAYS_BASIS.items() if re.search(words, series.context)]
    return LifeTable(q, ages[0].first, name=name, age_basis=bases[0] if len(bases) == 1 else None)


def _confirm_unit(rates: Floats, ages: Floats, name: str, reference: Reference) -> None:
    """Rates per cent or per thousand can all be under 1, if the table stops young."""
    working = np.where((ages >= 10) & (ages <= 60), rates, 0)
    could_be_scaled = ages.max() < 80 and rates.max() <= 1
    if could_be_scaled and _HIGHEST_WORKING_Q < working.max() < 1:
        raise InputError(
            f"{name} has a rate of {working.max():g} at age {ages[working.argmax()]:g}, and does "
            f"not give its unit. If the rates are per thousand, write "
            f"{how_to_set(reference.path, 'per', '1000')}; if per cent, #per=100; and if they are "
            "fractions, #per=1."
        )


def _mid_year(force: Floats) -> Floats:
    """The force half a year on from each exact age, taking its log to be straight between ages."""
    with np.errstate(divide="ignore", invalid="ignore"):
        growth = np.nan_to_num(force[1:] / force[:-1], nan=1, posinf=1)
    return np.asarray(force * np.sqrt(np.abs(np.append(growth, growth[-1] if growth.size else 1))))


def _ages(cells: Sequence[Cell]) -> list[Age]:
    return [age for cell in cells if (age := read_age(cell.text))]


def _is_abridged(ages: Sequence[Age]) -> bool:
    """Whether the ages go up by one step of several years, but for those of early childhood."""
    steps = np.diff([age.first for age in ages if age.first >= 5])
    return steps.size > 1 and len(set(steps)) <= 2 and steps.min() > 1


def _rates(
    sheet: Sheet, series: Series, reference: Reference, abridged: bool, diagnostics: Diagnostics
) -> tuple[str, tuple[str, list[Cell]]]:
    """The measure that the table is made from, and its column."""
    columns, stated = series.columns, reference.rates
    order = ("l", "nq", "m", "q", "") if abridged else ("q", "nq", "p", "l", "m", "mu", "")
    held = next((each for each in (stated, *order) if each in columns), None)
    if held is None:
        raise InputError(f"{sheet.name} is abridged, so it needs a column of lx, nqx or mx.")
    measure = stated or held
    if not measure:
        measure = _unnamed_measure(sheet, series)
    if measure not in order:
        raise InputError(f"{sheet.name} is read as a table, so its rates cannot be {measure}.")
    if measure == "m":
        diagnostics.note(
            "table_of_central_rates",
            f"{sheet.name} is read as central rates m, and q is 1 - exp(-m). If they are q, "
            f"write {how_to_set(reference.path, 'rates', 'q')}.",
        )
    if measure == "mu":
        diagnostics.note(
            "table_of_forces",
            f"{sheet.name} is read as the force of mortality at each exact age. If it is the force "
            f"over each year of age, write {how_to_set(reference.path, 'rates', 'm')}.",
        )
    if abridged and measure == "q":
        # A group's probability is about its width times a yearly one, so the two are far apart.
        raise InputError(
            f"{sheet.name} has rates for groups of ages, and does not say over how long. If one is "
            f"the probability of dying within its group, write "
            f"{how_to_set(reference.path, 'rates', 'nq')}; if it is a yearly death rate, #rates=m."
        )
    return measure, columns[held]


def _unnamed_measure(sheet: Sheet, series: Series) -> str:
    """What a column holds that is headed only by its group, going by the titles and its shape."""
    if SAYS_SURVIVAL.search(series.context) and rise_with_age(sheet, series) >= 0:
        return "p"
    if rise_with_age(sheet, series) < 0:
        return "l"
    is_central = _SAYS_CENTRAL.search(series.context)
    return "m" if is_central and not _SAYS_PROBABILITY.search(series.context) else "q"


def _with_rates(
    sheet: Sheet, series: Series, filled: list[int], name: str, diagnostics: Diagnostics
) -> list[int]:
    """The rows that make the table. At the very oldest ages, it stops at the first blank."""
    if not filled:
        raise InputError(f"{name} has no rates.")
    for count, row in enumerate(filled):
        if row != filled[0] + count:
            cell = series.axis.cells[filled[0] + count]
            if not (age := read_age(cell.text)) or age.first <= 100:
                raise InputError(f"{sheet.name}, line {cell.line}: age {cell.text} has no rate.")
            diagnostics.note("table_cut", f"{name} has no rate at {age.first}, and stops there.")
            return filled[:count]
    return filled


def _bounds(ages: Sequence[Age], abridged: bool, cells: Sequence[Cell], name: str) -> Floats:
    """Where each row's ages start, and where the last row's end."""
    for age, following, cell in zip(ages, ages[1:], cells[1:], strict=False):
        step = following.first - age.first
        if step <= 0:
            raise InputError(f"{name}, line {cell.line}: age {following.first} appears again.")
        meets = age.last in (None, following.first - 1, following.first)
        if age.is_open or not meets or (step > 1 and not abridged):
            raise InputError(
                f"{name}, line {cell.line}: age {following.first} does not follow on from the row "
                "before; every age needs a rate."
            )
    width = ages[-1].first - ages[-2].first if abridged and len(ages) > 1 else 1
    if ages[-1].last is not None and ages[-1].last - ages[-1].first not in (width - 1, width):
        raise InputError(
            f"{name}, line {cells[-1].line}: the last group is not as wide as the rest."
        )
    return np.array([*(age.first for age in ages), ages[-1].first + width], dtype=float)
