"""Profit tests of a policy on a life who moves between states."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from mortalitylab.errors import InputError
from mortalitylab.mortality.arrays import Floats, check_choice, number, whole_number
from mortalitylab.valuation.interest import Interest
from mortalitylab.valuation.pricing.basis import each_period, periods_a_year
from mortalitylab.valuation.pricing.flows import BEFORE, END, START, Clock, PeriodFlow, ledger
from mortalitylab.valuation.pricing.profits import ProfitTest
from mortalitylab.valuation.states.models import StateModel
from mortalitylab.valuation.states.state_life import StateLife

ByState = Mapping[str, ArrayLike]
ByMove = Mapping[str | tuple[str, str], ArrayLike]

_PAID = ("premiums", "expenses", "annuities", "claims", "acquisition")
_LINES = ("in_force", "opening_reserve", *_PAID, "interest", "closing_reserve", "profit")


class StateProfitTest(ProfitTest):
    """The profit test that `project_states` returns. It has every measure of a `ProfitTest`.

    Attributes
    ----------
    by_state : pl.DataFrame
        `state`, `period`, the `probability` of starting the period in the state, and the cash
        flows, reserves and `profit` of one policy that does.
    """

    by_state: pl.DataFrame

    def __init__(
        self, _lines: Mapping[str, Floats], _frequency: int, _by_state: pl.DataFrame
    ) -> None:
        super().__init__(_lines, _frequency)
        self.by_state = _by_state


def project_states(
    life: StateLife,
    term: float,
    interest: Interest,
    *,
    premiums: ByState | None = None,
    expenses: ByState | None = None,
    annuities: ByState | None = None,
    claims: ByMove | None = None,
    reserves: ByState | Literal["zeroized"] | None = None,
    acquisition: float = 0,
    frequency: int = 1,
) -> StateProfitTest:
    """Profit-test a policy on a life who moves between states.

    Each amount is for one period, and is a number or a list with one entry for each period. Only
    the states at the two ends of a period are seen, so raise `frequency` where a stay may be short.

    Parameters
    ----------
    life
        A life of any model in `mortalitylab.states`.
    term
        The policy's term in years.
    interest
        The yearly rate that the insurer earns, or a curve.
    premiums, expenses
        Amounts at the start of a period, by the state then.
    annuities
        Amounts at the end of a period, by the state then.
    claims
        Amounts at the end of a period. One for a state is paid if the life started outside it and
        ended in it. One for a (from, to) pair is paid if the life started and ended so.
    reserves
        Amounts at the start of a period by state, or "zeroized".
    acquisition
        A cost at time 0.
    frequency
        The periods in a year.

    Returns
    -------
    StateProfitTest
    """
    if not isinstance(life, StateLife):
        hint = "For one life on a table or a law, use pricing.project"
        raise InputError(f"life must come from a model of states, not {life!r}. {hint}")
    model, frequency = life._model, periods_a_year(frequency)
    assert isinstance(model, StateModel)
    age = number("the life's age", life.age)  # type: ignore[arg-type]
    length = round(number("term", term) * frequency, 3)
    periods, states = whole_number("term times frequency", length, at_least=1), model.states
    # By period, starting state and ending state.
    moves = np.array(
        [model.matrix(age, 1 / frequency, defer=k / frequency) for k in range(periods)]
    )
    clock = Clock(interest, 0, frequency, periods)

    def by_state(name: str, given: ByState | None) -> Floats:
        amounts = np.zeros((len(states), periods))
        for state, amount in _items(name, given).items():
            amounts[model._index(name, state)] = each_period(name, amount, periods, -np.inf)
        return amounts

    def expected(at_end: Floats) -> Floats:
        return np.asarray(np.einsum("tij,jt->it", moves, at_end))

    flows = [
        PeriodFlow("premiums", "policies", by_state("premiums", premiums)),
        PeriodFlow("expenses", "policies", by_state("expenses", expenses)),
        PeriodFlow("annuities", "policies", expected(by_state("annuities", annuities)), END),
        PeriodFlow(
            "claims", "policies", (moves * _on_moves(model, claims, periods)).sum(axis=2).T, END
        ),
    ]
    held = np.zeros((len(states), periods + 1))
    if isinstance(reserves, str):
        check_choice("reserves", reserves, ["zeroized"])
        outgo = -sum(flow.unit * clock.profit(flow) for flow in flows)
        discount = clock.discount(END, to=START)
        for k in reversed(range(periods)):
            needed = np.asarray(outgo)[:, k] + moves[k] @ held[:, k + 1]
            held[:, k] = np.maximum(needed * discount[k], 0)
    else:
        held[:, :-1] = by_state("reserves", reserves)
    # A state that is never left, and in which nothing is paid or held, ends the policy.
    live = ~np.isin(states, model.absorbing) | np.any([flow.unit for flow in flows], axis=(0, 2))
    live |= held.any(axis=1)
    first = np.arange(periods) == 0
    flows += [
        PeriodFlow("in_force", "policies", live[:, None] * 1.0),
        PeriodFlow(
            "acquisition",
            "policies",
            number("acquisition", acquisition, at_least=0) * first,
            BEFORE,
        ),
        PeriodFlow("closing_reserve", "policies", held[:, :-1] * first, BEFORE),
        PeriodFlow("opening_reserve", "policies", held[:, :-1]),
        PeriodFlow("closing_reserve", "policies", expected(held[:, 1:]), END),
    ]
    times = np.arange(periods) / frequency
    chances = np.array([life.probability(state, times) for state in states])
    totals = ledger(((f, (f.unit * chances).sum(axis=0)) for f in flows), clock, _LINES, (periods,))
    each = ledger(((f, f.unit) for f in flows), clock, _LINES, chances.shape)
    del each["in_force"], each["acquisition"]
    frame = {
        "state": np.repeat(np.array(states)[live], periods),
        "period": np.tile(np.arange(1, periods + 1), live.sum()),
        "probability": chances[live].ravel(),
        **{name: line[live, 1:].ravel() for name, line in each.items()},
    }
    return StateProfitTest(totals, frequency, pl.DataFrame(frame))


def _on_moves(model: StateModel, claims: ByMove | None, periods: int) -> Floats:
    size = len(model.states)
    amounts = np.zeros((periods, size, size))
    for move, amount in _items("claims", claims).items():
        pair = isinstance(move, tuple) and len(move) == 2
        target = model._index("claims", move[1] if pair else move)
        sources = [model._index("claims", move[0])] if pair else np.arange(size) != target
        amounts[:, sources, target] += each_period("claims", amount, periods)[:, None]
    return amounts


def _items(name: str, given: Any) -> Mapping[Any, ArrayLike]:
    if not isinstance(given, Mapping | None):
        raise InputError(f"{name} must give amounts by state, as in {{'healthy': 500}}")
    return given or {}
