"""A checksum of a table that notices an edit, and not a spreadsheet's rounding of the last digits.

It is two sums, of the rates and of their logarithms, with a fixed weight of either sign for each
cell. They may differ by as much as the digits that the rates are now written to can explain. A
third number stands for the table's group, age basis and base year.
"""

import hashlib
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from decimal import Decimal

import numpy as np
import polars as pl

from mortalitylab.groups import folded
from mortalitylab.mortality.arrays import Floats

Rates = Mapping[tuple[int, ...], float]  # by a cell's place in its table

YEAR_ROUNDING = 0.01  # how far a base year may move without being an edit

_WRITTEN = re.compile(r"checksum (-?\d+\.\d+) (-?\d+\.\d+) (-?\d+\.\d+)")
_COARSEST_ROUNDING = 5e-7  # to the six decimals that our workbooks show
_FLOOR = 1e-5  # keeps the logarithm of a rate of 0 finite


def checksum(rates: Rates, identity: float = 0.0) -> str:
    """The text that an export carries."""
    plain, logged = _sums(rates)[0]
    return f"checksum {plain:.12f} {logged:.12f} {identity:.4f}"


def is_edited(rates: Rates, text: str | None, identity: float = 0.0) -> bool:
    """Whether a text has checksums, and a table matches none of them."""
    if not (found := _WRITTEN.findall(text or "")):
        return False
    sums, slack = _sums(rates)
    gaps = np.abs(np.append(sums, identity) - np.array(found, float))
    return bool((gaps > np.append(slack, YEAR_ROUNDING)).any(axis=1).all())


def identity_of(group: Mapping[str, object], facts: Mapping[str, object]) -> float:
    """One number for a table's group, and for the `age_basis` and `base_year` among its facts."""
    labels = sorted((_as_saved(name), _as_saved(value)) for name, value in group.items())
    year = facts.get("base_year")
    drawn = 1e6 * _draw([*map("=".join, labels), _as_saved(facts.get("age_basis"))])
    return drawn + (year if isinstance(year, int | float) else 0)


def _as_saved(label: object) -> str:
    """A label in a form that a spreadsheet does not change, as it does `01` and `true`."""
    text = folded("" if label is None else str(label)).lstrip("'")
    with suppress(ValueError):
        return repr(float(text))
    return text


def rates_in(rows: pl.DataFrame) -> Rates:
    """The `q` and any `anniversary_share` of one table's rows, by `age` and `policy_year`."""
    places = [
        rows[name].cast(pl.Int64).fill_null(-1) if name in rows else [-1] * rows.height
        for name in ("age", "policy_year")
    ]
    return {
        (number, age, year): rate
        for number, name in enumerate(("q", "anniversary_share"))
        if name in rows
        for age, year, rate in zip(*places, rows[name], strict=True)
        if rate is not None
    }


def _sums(rates: Rates) -> tuple[Floats, Floats]:
    """The two sums, and how far rounding could have moved each."""
    draws = np.array([_draw(place) for place in rates])
    weights, q = draws + np.sign(draws), np.abs(np.array(list(rates.values())))
    last_digits = np.array([Decimal(repr(each)).as_tuple().exponent for each in q.tolist()], float)
    rounding = np.minimum(0.5 * 10**last_digits, _COARSEST_ROUNDING) * weights
    errors = np.linalg.norm([rounding, rounding / (q + _FLOOR)], axis=1)
    return np.array([q, np.log(q + _FLOOR)]) @ weights, 5 * errors + 1e-9


def _draw(place: Iterable[object]) -> float:
    """A number from -1 to 1 that depends on nothing but the place."""
    digest = hashlib.sha256(",".join(map(str, place)).encode()).digest()
    return (int.from_bytes(digest[:4]) + 0.5) / 2**31 - 1
