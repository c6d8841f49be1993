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
from mortalitylab.valuation.payment_arithmetic import Shape
from mortalitylab.valuation.payments import Payments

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
    """An insurance that pays 1 at the end of the period in which a death occurs.

    Parameters
    ----------
    status
        A life, or lives combined with `&` and `|`. The insurance pays when the status fails.
    term
        The years of cover from the end of `defer`. The default is the whole of life.
    defer
        The years before cover starts.
    frequency
        The number of periods in a year, which run from the end of `defer`. `CONTINUOUS` pays at the
        moment of death.
    increase, growth
        The arithmetic and the compound yearly increase. In year k after `defer`, counting from 0,
        the amount is (1 + `increase` k)(1 + `growth`)^k.
    amounts
        A further multiple of the amount. It is either a list by year, which also sets the default
        term, or a function of the time from issue to the payment.
    before
        Pay only if this other status still holds at the death.
    after
        Pay only if this other status has already failed.

    Returns
    -------
    Payments

    Examples
    --------
    >>> import mortalitylab as ml
    >>> round(ml.insurance(ml.sult().life(45)).value(0.05), 5)
    0.15161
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
    """An annuity of 1 a year, paid while a life or status survives.

    Parameters
    ----------
    status
        A life, or lives combined with `&` and `|`.
    term
        The years of payment from the end of `defer`. The default is the whole of life.
    defer
        The years before payments start.
    certain
        The first years of the term, which are guaranteed if the status holds at the end of `defer`.
    frequency
        The number of instalments in a year, each of 1/`frequency`; or `CONTINUOUS`.
    timing : {"due", "immediate"}
        Whether instalments are paid in advance or in arrears.
    increase, growth
        The arithmetic and the compound yearly increase. In year k after `defer`, counting from 0,
        the amount is (1 + `increase` k)(1 + `growth`)^k.
    amounts
        A further multiple of the amount. It is either a list by year, which also sets the default
        term, or a function of the time from issue to the payment.

    Returns
    -------
    Payments

    Examples
    --------
    >>> import mortalitylab as ml
    >>> round(ml.annuity(ml.sult().life(65)).value(0.05), 4)
    13.5498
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
    """A payment of 1 at the end of a term, if a life or status survives until then.

    Parameters
    ----------
    status
        A life, or lives combined with `&` and `|`.
    term
        The years from the end of `defer` until the payment.
    defer
        The years before the term starts.

    Returns
    -------
    Payments

    Examples
    --------
    >>> import mortalitylab as ml
    >>> round(ml.pure_endowment(ml.sult().life(45), term=20).value(0.05), 5)
    0.35994
    """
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
