"""A person's model, age and state, which are all that a payment needs to know."""

from collections.abc import Sequence
from typing import NoReturn

import polars as pl

from mortalitylab.errors import InputError
from mortalitylab.mortality.arrays import Floats, check_choice, number
from mortalitylab.valuation.states.process import Moves, Process


class Position:
    """A model, an age and a state. A `StateLife` adds the probabilities of where it leads."""

    _RIGHT_CALL = (
        "For a life on a model of states, use states.annuity, states.insurance or "
        "states.pure_endowment"
    )

    def __init__(self, _model: Moves, _age: Floats, _state: int) -> None:
        self._model, self._age, self._state = _model, _age, _state

    def __and__(self, other: object) -> NoReturn:
        raise InputError(
            "a life on a model of states cannot be combined with & or |. For two lives, use "
            "states.couple, or take both from tables or laws"
        )

    __or__ = __rand__ = __ror__ = __and__

    def _process(self) -> Process:
        return Process(self._model, number("age", self._age))  # type: ignore[arg-type]


def by_state(model: Moves, times: Floats, values: Floats) -> pl.DataFrame:
    return pl.DataFrame({"time": times, **dict(zip(model.states, values.T, strict=True))})


def check_approximation(name: str | None, choices: Sequence[str], step: float | None) -> None:
    check_choice("approximation", name, (None, *choices))
    if (name is None) != (step is None):
        raise InputError("approximation and step go together: Euler's method needs a step in years")
