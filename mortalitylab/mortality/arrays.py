"""Checking arguments, and the array plumbing that lets every argument broadcast."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mortalitylab.diagnostics import AS_WARNINGS
from mortalitylab.errors import InputError

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
Values = float | Floats
ArrayMap = Callable[[Floats], Floats]

ZERO: Floats = np.array(0.0)
FOREVER: Floats = np.array(np.inf)

# Times this close are the same date, so that 0.1 + 0.2 does not miss a payment at 0.3.
SAME_TIME = 1e-9

_MAX_DIGIT = 10_000
_CODES_PER_ROW = 16  # with more, a table of all the codes costs more than the rows do


def numbers(
    name: str,
    value: ArrayLike,
    *,
    at_least: float = -math.inf,
    above: float = -math.inf,
    at_most: float = math.inf,
    infinite: bool = False,
) -> Floats:
    """A read-only copy of an argument as floats, or an error that names it."""
    try:
        given = np.asarray(value)
        if given.dtype.kind not in "biufO" or value is None:
            raise TypeError
        array = given.astype(np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a number or an array of numbers, not {value!r}") from None
    array.flags.writeable = False
    if array.size == 0:
        return array
    low, high = array.min(), array.max()
    if np.isnan(low) or (not infinite and (np.isinf(low) or np.isinf(high))):
        bad = np.isnan(array) if infinite else ~np.isfinite(array)
        refuse(name, array, bad, "must be a number" if infinite else "must be a finite number")
    if low < at_least:
        refuse(name, array, array < at_least, f"must be at least {at_least:g}")
    if low <= above:
        refuse(name, array, array <= above, f"must be above {above:g}")
    if high > at_most:
        refuse(name, array, array > at_most, f"must be at most {at_most:g}")
    return array


def number(
    name: str,
    value: float,
    *,
    at_least: float = -math.inf,
    above: float = -math.inf,
    infinite: bool = False,
) -> float:
    array = numbers(name, value, at_least=at_least, above=above, infinite=infinite)
    if array.ndim:
        raise InputError(f"{name} must be one number, not an array of shape {array.shape}")
    return float(array)


def whole_number(name: str, value: float, *, at_least: float = 0) -> int:
    checked = number(name, value, at_least=at_least)
    if not checked.is_integer():
        raise InputError(f"{name} must be a whole number, not {checked}")
    return int(checked)


def warn_if_per_cent(name: str, rate: float) -> None:
    """A rate of interest of 1 or more was probably meant as a percentage."""
    if rate >= 1:
        message = f"{name} {rate:g} is taken as {rate:.0%} a year: write 5% as 0.05"
        AS_WARNINGS.warn("interest_in_per_cent", message)


def check_choice(name: str, value: object, choices: Iterable[str | None]) -> None:
    if not isinstance(value, str | None) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")


def refuse(name: str, values: Floats, bad: Mask, reason: str) -> None:
    """Raise for the first bad value, if there is one."""
    if bad.any():
        values, bad = np.broadcast_arrays(values, bad)
        raise InputError(f"{name} {values[bad].flat[0]:.12g} {reason}")


def common_shape(shapes: Iterable[tuple[str, tuple[int, ...]]]) -> tuple[int, ...]:
    named = [(name, shape) for name, shape in shapes if shape]
    try:
        return np.broadcast_shapes(*(shape for _, shape in named))
    except ValueError:
        listed = ", ".join(f"{name} {shape}" for name, shape in dict.fromkeys(named))
        raise InputError(f"these shapes do not broadcast together: {listed}") from None


def plain(array: ArrayLike) -> Values:
    """Scalars leave the library as floats."""
    result = np.asarray(array, dtype=np.float64)
    return result if result.ndim else float(result)


def quietly() -> np.errstate:
    """Infinite forces and vanished survivors are ordinary here; results are checked instead."""
    return np.errstate(all="ignore")


def flattener(shape: tuple[int, ...]) -> ArrayMap:
    """Lays arrays out as one row for each element of `shape`. Scalars stay scalars."""
    return lambda array: np.broadcast_to(array, shape).reshape(-1) if array.ndim else array


def picker(rows: Indices | int) -> ArrayMap:
    return lambda array: np.asarray(array.take(rows)) if array.ndim else array


def on_arrays(name: str, function: Callable[[Any], Any], points: Floats) -> Floats:
    """Call a user's function, whether it was written for arrays or for one number."""
    flat = np.ravel(points)
    with quietly():
        try:
            values = np.asarray(function(flat), dtype=np.float64)
        except (TypeError, ValueError, IndexError, AttributeError):
            values = np.empty(0)
        if values.shape != flat.shape:
            values = np.array([function(point) for point in flat.tolist()], dtype=np.float64)
    if values.shape != flat.shape:
        raise InputError(f"{name} must return one number for each number that it is given")
    refuse(f"{name} at", flat, np.isnan(values), "is not a number")
    return values.reshape(np.shape(points))


def distinct(keys: Sequence[NDArray[Any]], size: int) -> tuple[Indices, Indices]:
    """One row standing for each combination of keys, and every row's place among those."""
    codes, span = np.zeros(size, dtype=np.intp), 1
    for key in keys:
        if key.ndim and key.min() < key.max():
            digits, base = _whole_digits(key) or _ranks(key)
            codes, span = codes * base + digits, span * base
            if span > max(size, 4096) * 4:
                codes, span = _ranks(codes)
    return _representatives(codes, span)


def repeats(keys: Sequence[NDArray[Any]], size: int) -> tuple[Indices, Indices] | None:
    """As `distinct`, but only where that needs no sort: many rows of small whole numbers."""
    found = small_codes(keys, size)
    return found and _representatives(*found)


def small_codes(keys: Sequence[NDArray[Any]], size: int) -> tuple[Indices, int] | None:
    """For many rows of small whole numbers, a code for each row's keys, and the span of codes."""
    if size < 2000:
        return None
    codes, span, seen = np.zeros(size, dtype=np.int32), 1, list[NDArray[Any]]()
    most = min(max(_CODES_PER_ROW * size, 1 << 17), 1 << 23)
    for key in keys:
        if key.ndim:
            found = _whole_digits(key)
            if found is None:
                return None
            digits, base = found
            if base == 1 or any(np.array_equal(digits, each) for each in seen):
                continue
            if span * base > most:
                rows, places = _representatives(codes.astype(np.intp), span)
                codes, span = places.astype(np.int32), len(rows)
                if span * base > most:
                    return None
            codes *= base
            codes += digits
            span *= base
            seen.append(digits)
    return codes.astype(np.intp), span


def rows_by_code(codes: Indices, span: int) -> tuple[Indices, Indices]:
    """The codes that occur, and one row that has each."""
    slots = np.full(span, -1, dtype=np.int32)
    slots[codes] = np.arange(len(codes), dtype=np.int32)
    used = np.flatnonzero(slots >= 0)
    return used, slots[used].astype(np.intp)


def _whole_digits(key: NDArray[Any]) -> tuple[NDArray[Any], int] | None:
    """Small whole numbers, and infinity, renumbered from 0; and how many numbers that takes."""
    if (np.floor(head := key[:64]) != head).any():  # most fractional keys show it at once
        return None
    with quietly():
        digits = key.astype(np.int16)
    whole = digits == key
    if not whole.all():
        endless = key == math.inf
        if not (whole | endless).all():
            return None
        digits *= whole
        digits += endless * np.int16(min(int(digits.max()) + 1, _MAX_DIGIT))
    low, high = int(digits.min()), int(digits.max())
    if max(-low, high) >= _MAX_DIGIT:
        return None
    digits -= low
    return digits, high - low + 1


def _ranks(key: NDArray[Any]) -> tuple[Indices, int]:
    values, ranks = np.unique(key, return_inverse=True)
    return ranks, len(values)


def _representatives(codes: Indices, span: int) -> tuple[Indices, Indices]:
    """Overwrites `codes`: on a million rows, fresh memory costs more than the work."""
    used, rows = rows_by_code(codes, span)
    places = np.empty(span, dtype=np.intp)
    places[used] = np.arange(len(used))
    return rows, places.take(codes, out=codes, mode="clip")


def rows_at(places: Indices) -> list[Indices]:
    """The rows at each place, given the second result of `distinct`."""
    counts = np.bincount(places)
    order = np.argsort(places.astype(np.min_scalar_type(len(counts))), kind="stable")
    return np.split(order, np.cumsum(counts)[:-1])
