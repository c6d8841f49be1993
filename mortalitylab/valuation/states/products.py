"""Common products, each a few payments on a model that the user supplies."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mortalitylab.errors import InputError
from mortalitylab.mortality.arrays import Values, number, numbers, plain
from mortalitylab.mortality.kinds import wrong_kind
from mortalitylab.valuation.interest import CONTINUOUS, Interest
from mortalitylab.valuation.states.payments import StatePayments
from mortalitylab.valuation.states.process import States
from mortalitylab.valuation.states.state_benefits import annuity, insurance, pure_endowment
from mortalitylab.valuation.states.state_life import StateLife

_DAY = 1 / 365.25


@dataclass(frozen=True)
class Contract:
    """`benefits`, and `premiums` of 1 a year."""

    benefits: StatePayments
    premiums: StatePayments

    def __post_init__(self) -> None:
        for name, given in vars(self).items():
            if not isinstance(given, StatePayments):
                raise wrong_kind(name, "be payments by state, such as states.annuity(...)", given)

    def premium(
        self, interest: Interest, *, surrender: Mapping[str, float] | None = None
    ) -> Values:
        """The yearly premium at which the two have the same value."""
        income = np.asarray(self.premiums.value(interest, surrender=surrender))
        if (income == 0).any():
            raise InputError("no premium is ever due, so none can pay for the benefits")
        return plain(self.benefits.value(interest, surrender=surrender) / income)

    def loss(self, premium: ArrayLike) -> StatePayments:
        """Benefits less premiums, whose value is the reserve."""
        return self.benefits - self.premiums * premium


def disability_income(
    life: StateLife,
    income: Mapping[str, float],
    term: float | None = None,
    *,
    waiting: float = 0,
    benefit_period: float | None = None,
    off_period: float = 0,
    run_off: bool = False,
    growth: float = 0,
    frequency: float = CONTINUOUS,
) -> Contract:
    """A yearly `income` for each state of a claim, in arrears; premiums in advance otherwise.

    Moves between those states do not restart a claim. This is also long-term care, with a state
    for each level of care.
    """
    claim = annuity(
        life,
        list(income),
        term,
        frequency=frequency,
        timing="immediate",
        growth=growth,
        waiting=waiting,
        benefit_period=benefit_period,
        off_period=off_period,
        run_off=run_off,
    )
    levels = [
        number(f"income for {state!r}:", income.get(state, 0)) for state in life._model.states
    ]
    return Contract(claim._weighted(np.array(levels)), _premiums(life, income, term, frequency))


def hospital_indemnity(
    life: StateLife,
    state: str,
    term: float | None = None,
    *,
    per_day: float = 0,
    per_admission: float = 0,
    elimination_days: float = 0,
    maximum_days: float | None = None,
    frequency: float = CONTINUOUS,
) -> Contract:
    """Sums for each admission to `state` and each day there; premiums at `frequency` outside it."""
    most = None if maximum_days is None else number("maximum_days", maximum_days, at_least=0) * _DAY
    waiting = number("elimination_days", elimination_days, at_least=0) * _DAY
    stay = annuity(life, state, term, frequency=CONTINUOUS, waiting=waiting, benefit_period=most)
    admission = insurance(life, state, term, frequency=CONTINUOUS)
    benefits = per_day * stay / _DAY + per_admission * admission
    return Contract(benefits, _premiums(life, [state], term, frequency))


def critical_illness(
    life: StateLife,
    ill: States,
    dead: States,
    term: float | None = None,
    *,
    on_diagnosis: float,
    on_death: float = 0,
    accelerated: float = 0,
    frequency: float = CONTINUOUS,
) -> Contract:
    """Lump sums, paid at once. The share `accelerated` of the first comes out of the second."""
    early = on_diagnosis * float(numbers("accelerated", accelerated, at_least=0, at_most=1))
    if early > on_death:
        raise InputError(f"the {early:g} accelerated is more than on_death, {on_death:g}")
    benefits = (
        on_diagnosis * insurance(life, ill, term, frequency=CONTINUOUS)
        + on_death * insurance(life, dead, term, frequency=CONTINUOUS)
        - early * insurance(life, dead, term, out_of=ill, frequency=CONTINUOUS)
    )
    return Contract(benefits, _premiums(life, ill, term, frequency))


def retirement_community(
    life: StateLife,
    costs: Mapping[str, float],
    *,
    entry_fee: float = 0,
    refund: float = 0,
    fees: Mapping[str, float] | None = None,
    growth: float = 0,
    frequency: float = 12,
) -> Contract:
    """Yearly `costs` in each state of residence, less the entry fee, against a regular fee.

    The share `refund` of the entry fee is returned on leaving those states. `fees` gives the fee in
    each state as a multiple of the premium; by default, level. Costs and fees rise by `growth`.
    """
    resident = annuity(life, list(costs), frequency=frequency, growth=growth)
    states = life._model.states
    life._model._mask("fees", list(fees or ()))
    gone = [state for state in states if state not in costs]
    benefits = resident._weighted(numbers("costs", [costs.get(state, 0) for state in states]))
    benefits += entry_fee * refund * insurance(life, gone, frequency=CONTINUOUS)
    scale = numbers("fees", [(fees or {}).get(state, 1) for state in states])
    return Contract(
        benefits - entry_fee * pure_endowment(life, life.state, 0), resident._weighted(scale)
    )


def structured_settlement(
    life: StateLife,
    income: Mapping[str, float],
    term: float | None = None,
    *,
    lump_sums: Mapping[float, float] | None = None,
    growth: float = 0,
    frequency: float = 12,
) -> StatePayments:
    """An indexed yearly `income` for each state, in advance, and sums at set times if in one."""
    levels = numbers("income", [income.get(state, 0) for state in life._model.states])
    award = annuity(life, list(income), term, frequency=frequency, growth=growth)._weighted(levels)
    for time, amount in (lump_sums or {}).items():
        award += amount * pure_endowment(life, list(income), time)
    return award


def _premiums(
    life: StateLife, waived: States, term: float | None, frequency: float
) -> StatePayments:
    """Due in every state that can be left, except those in which they are waived."""
    model = life._model
    due = ~model._mask("state", waived) & ~model._mask("state", model.absorbing)
    return annuity(life, np.array(model.states)[due].tolist(), term, frequency=frequency)
