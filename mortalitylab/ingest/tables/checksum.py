"""A checksum of rates that notices an edit, and not a spreadsheet's rounding of the last digits.

It is two sums, of the rates and of their logarithms, with a fixed weight of either sign for each
cell. They may differ by as much as the digits that the rates are now written to can explain.
"""

import hashlib
import re
from collections.abc import Mapping
from decimal import Decimal

import numpy as np
import polars as pl

from mortalitylab.mortality.arrays import Floats

Rates = Mapping[tuple[int, ...], float]  # by a cell's place in its table

CHECKSUMS_APART = " | "  # where one text has the checksums of several tables

_WRITTEN = re.compile(r"checksum (-?\d+\.\d+) (-?\d+\.\d+)")
_COARSEST_ROUNDING = 5e-7  # to the six decimals that our workbooks show
_FLOOR = 1e-5  # keeps the logarithm of a rate of 0 finite


def checksum(rates: Rates) -> str:
    """The text that an export carries."""
    plain, logged = _sums(rates)[0]
    return f"checksum {plain:.12f} {logged:.12f}"


def is_edited(rates: Rates, text: str | None) -> bool:
    """Whether a text has checksums, and some rates match none of them."""
    if not (found := _WRITTEN.findall(text or "")):
        return False
    sums, slack = _sums(rates)
    return bool((np.abs(sums - np.array(found, float)) > slack).any(axis=1).all())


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


def _draw(place: tuple[int, ...]) -> float:
    """A number from -1 to 1 that depends on nothing but the place."""
    digest = hashlib.sha256(",".join(map(str, place)).encode()).digest()
    return (int.from_bytes(digest[:4]) + 0.5) / 2**31 - 1
