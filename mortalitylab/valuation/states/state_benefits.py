"""The three kinds of payment that depend on a life's state."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from mortalitylab.errors import InputError
from mortalitylab.mortality.arrays import Mask, number
from mortalitylab.mortality.kinds import takes_first
from mortalitylab.mortality.lives import CERTAIN
from mortalitylab.valuation import contracts
from mortalitylab.valuation.payments import Payments
from mortalitylab.valuation.states.legs import Periods, StateLeg
from mortalitylab.valuation.states.payments import StatePayments
from mortalitylab.valuation.states.position import Position
from mortalitylab.valuation.states.process import States

_on_a_model = takes_first("life", Position, "come from a model of states, as model.life(45)")


@_on_a_model
def annuity(
    life: Position,
    state: States,
    term: ArrayLike | None = None,
    *,
    defer: ArrayLike = 0,
    frequency: ArrayLike = 1,
    timing: Literal["due", "immediate"] = "due",
    increase: ArrayLike = 0,
    growth: ArrayLike = 0,
    amounts: ArrayLike | Callable[[Any], Any] | None = None,
    waiting: float = 0,
    benefit_period: float | None = None,
    off_period: float = 0,
    run_off: bool = False,
) -> StatePayments:
    """An annuity of 1 a year, paid while a life is in a state.

    Parameters
    ----------
    life
        A life from a model of states, such as `model.life(45)`.
    state
        The state in which it is paid, or a list of them. An unbroken stay in them is one spell.
    term, defer, frequency, timing, increase, growth, amounts
        The dates and amounts of the instalments, as for `mortalitylab.annuity`.
    waiting
        The years that a spell must last before payment starts.
    benefit_period
        The most years for which each spell is paid.
    off_period
        A spell that starts within this many years of the end of the last one continues its count
        towards the waiting and benefit periods.
    run_off
        Whether a spell that starts within the term is still paid after the term ends.

    Returns
    -------
    StatePayments
    """
    where = life._model._mask("state", state)
    dates = contracts.annuity(
        CERTAIN,
        term,
        defer=defer,
        frequency=frequency,
        timing=timing,
        increase=increase,
        growth=growth,
        amounts=amounts,
    )
    limit = np.inf if benefit_period is None else benefit_period
    periods = Periods(
        number("waiting", waiting, at_least=0),
        number("benefit_period", limit, at_least=0, infinite=True),
        number("off_period", off_period, at_least=0),
        bool(run_off),
    )
    limited = periods.waiting > 0 or np.isfinite(periods.benefit)
    if periods.off and limited and life._model._moves_at_instants:
        raise InputError("off_period needs a model of intensities, with no moves at exact ages")
    if not limited:
        periods = periods._replace(off=0.0)
    return _paid(life, where, dates, periods if limited or run_off else None)


@_on_a_model
def insurance(
    life: Position,
    into: States,
    term: ArrayLike | None = None,
    *,
    out_of: States | None = None,
    defer: ArrayLike = 0,
    frequency: ArrayLike = 1,
    increase: ArrayLike = 0,
    growth: ArrayLike = 0,
    amounts: ArrayLike | Callable[[Any], Any] | None = None,
) -> StatePayments:
    """An insurance that pays 1 each time that a life moves into a state.

    Parameters
    ----------
    life
        A life from a model of states, such as `model.life(45)`.
    into
        The state moved to, or a list of them.
    out_of
        The states that the move must be from. The default is every state that is not in `into`.
    frequency
        The number of periods in a year. Payment is at the end of the period of the move, or at once
        if this is `CONTINUOUS`.
    term, defer, increase, growth, amounts
        The period of cover and the amounts, as for `mortalitylab.insurance`.

    Returns
    -------
    StatePayments
    """
    model = life._model
    targets = model._mask("into", into)
    sources = ~targets if out_of is None else model._mask("out_of", out_of)
    where = np.outer(sources, targets) & ~np.eye(len(targets), dtype=np.bool_)
    dates = contracts.insurance(
        CERTAIN,
        term,
        defer=defer,
        frequency=frequency,
        increase=increase,
        growth=growth,
        amounts=amounts,
    )
    return _paid(life, where, dates)


@_on_a_model
def pure_endowment(life: Position, state: States, term: ArrayLike) -> StatePayments:
    """A payment of 1 at the end of a term, if a life is then in a state.

    Parameters
    ----------
    life
        A life from a model of states, such as `model.life(45)`.
    state
        The state, or a list of them.
    term
        The years until the payment.

    Returns
    -------
    StatePayments
    """
    return _paid(life, life._model._mask("state", state), contracts.pure_endowment(CERTAIN, term))


def _paid(
    life: Position, where: Mask, dates: Payments, periods: Periods | None = None
) -> StatePayments:
    """Payments on the timetable of a contract that depends on nobody."""
    (leg,) = dates._legs
    ours = StateLeg(
        leg.kind, where, leg.scale, leg.frequency, leg.amounts, leg.defer, leg.stop, periods
    )
    if leg.kind == "maturity":
        ours = replace(ours, stop=leg.defer)
    return StatePayments(life, [ours], [("age", life._age.shape), *dates._shapes])
