"""The three kinds of payment from which every contract is put together."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from mortalitylab.errors import InputError
from mortalitylab.mortality.arrays import (
    FOREVER,
    SAME_TIME,
    ZERO,
    Floats,
    check_choice,
    common_shape,
    numbers,
    refuse,
)
from mortalitylab.mortality.kinds import takes_first
from mortalitylab.mortality.lives import BE_A_LIFE, Status, conditions
from mortalitylab.valuation.amounts import Amounts, Schedule
from mortalitylab.valuation.legs import Kind, Leg
from mortalitylab.valuation.payments import Payments, Shape

_ONE: Floats = np.array(1.0)
_on_lives = takes_first("status", Status, BE_A_LIFE)


@_on_lives
def insurance(
    status: Status,
    term: ArrayLike | None = None,
    *,
    defer: ArrayLike = 0,
    frequency: ArrayLike = 1,
    increase: ArrayLike = 0,
    growth: ArrayLike = 0,
    amounts: ArrayLike | Callable[[Any], Any] | None = None,
    before: Status | None = None,
    after: Status | None = None,
) -> Payments:
    """1 at the end of the period in which `status` fails, if that is within `term` of `defer`.

    Periods of 1/`frequency` run from the end of `defer`; CONTINUOUS pays at the moment of death.
    With `before`, that status must still hold at the death; with `after`, it must have failed.
    `increase`, `growth` and `amounts` vary the benefit as they do for an annuity.
    """
    ages = [("age", each._shape) for each in conditions(status, before, after)]
    leg, shapes = _leg("death", status, term, defer, frequency, increase, growth, amounts)
    return Payments([replace(leg, before=before, after=after)], [*ages, *shapes])


@_on_lives
def annuity(
    status: Status,
    term: ArrayLike | None = None,
    *,
    defer: ArrayLike = 0,
    certain: ArrayLike = 0,
    frequency: ArrayLike = 1,
    timing: Literal["due", "immediate"] = "due",
    increase: ArrayLike = 0,
    growth: ArrayLike = 0,
    amounts: ArrayLike | Callable[[Any], Any] | None = None,
) -> Payments:
    """1 a year while `status` holds, in instalments of 1/`frequency`, for `term` after `defer`.

    The first `certain` years of the term are paid if the status holds at the end of `defer`.
    In year k after `defer`, from 0, the amount is (1 + `increase` k)(1 + `growth`)^k. `amounts`
    multiplies that: a list by year, which also sets the term, or a function of the payment's time.
    """
    check_choice("timing", timing, ("due", "immediate"))
    kind: Kind = "advance" if timing == "due" else "arrears"
    leg, shapes = _leg(kind, status, term, defer, frequency, increase, growth, amounts)
    guarantee = numbers("certain", certain, at_least=0)
    shapes.append(("certain", guarantee.shape))
    if not guarantee.any():
        return Payments([leg], shapes)
    common_shape(shapes)
    ends = leg.defer + guarantee
    refuse("certain", guarantee, ends > leg.stop + SAME_TIME, "is longer than the term")
    return Payments([replace(leg, stop=ends, guaranteed=True), replace(leg, start=ends)], shapes)


@_on_lives
def pure_endowment(status: Status, term: ArrayLike, *, defer: ArrayLike = 0) -> Payments:
    """1 at the end of `term` after `defer`, if `status` then holds."""
    date, delay = numbers("term", term, at_least=0), numbers("defer", defer, at_least=0)
    shapes = [("age", status._shape), ("term", date.shape), ("defer", delay.shape)]
    common_shape(shapes)
    date = date + delay if delay.any() else date
    leg = Leg("maturity", status, _ONE, _ONE, Amounts(ZERO, ZERO), date, ZERO, FOREVER)
    return Payments([leg], shapes)


def _leg(
    kind: Kind,
    status: Status,
    term: ArrayLike | None,
    defer: ArrayLike,
    frequency: ArrayLike,
    increase: ArrayLike,
    growth: ArrayLike,
    amounts: ArrayLike | Callable[[Any], Any] | None,
) -> tuple[Leg, list[tuple[str, Shape]]]:
    given = {
        "term": FOREVER if term is None else numbers("term", term, at_least=0, infinite=True),
        "defer": numbers("defer", defer, at_least=0),
        "frequency": numbers("frequency", frequency, above=0, infinite=True),
        "increase": numbers("increase", increase),
        "growth": numbers("growth", growth, above=-1),
    }
    shapes = [("age", status._shape), *((name, array.shape) for name, array in given.items())]
    common_shape(shapes)
    length, start = given["term"], given["defer"]
    schedule: Schedule
    if amounts is None or callable(amounts):
        schedule = amounts
    else:
        schedule = numbers("amounts", amounts)
        if schedule.ndim != 1 or not len(schedule):
            raise InputError(f"amounts must be a list by year or a function of time, not {amounts}")
        years = len(schedule)
        length = np.array(float(years)) if term is None else length
        refuse("term", length, length > years, f"is longer than the {years} years of amounts")
    stop = start + length if start.any() else length
    pattern = Amounts(given["increase"], given["growth"], schedule)
    return Leg(kind, status, _ONE, given["frequency"], pattern, start, start, stop), shapes
