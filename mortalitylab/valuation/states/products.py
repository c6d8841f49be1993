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
    """A policy on a model of states: its benefits and its pattern of premiums.

    Parameters
    ----------
    benefits
        What the policy pays out, as `StatePayments`.
    premiums
        The pattern of premiums, as `StatePayments` of 1 a year.
    """

    benefits: StatePayments
    premiums: StatePayments

    def __post_init__(self) -> None:
        for name, given in vars(self).items():
            if not isinstance(given, StatePayments):
                raise wrong_kind(name, "be payments by state, such as states.annuity(...)", given)

    def premium(
        self, interest: Interest, *, surrender: Mapping[str, float] | None = None
    ) -> Values:
        """The yearly premium by the equivalence principle.

        Parameters
        ----------
        interest
            An effective yearly rate, a `Rate` or a `Curve`.
        surrender
            For each state named, the share of the policy value that is paid on a move to it.

        Returns
        -------
        float or numpy.ndarray
        """
        income = np.asarray(self.premiums.value(interest, surrender=surrender))
        if (income == 0).any():
            raise InputError("no premium is ever due, so none can pay for the benefits")
        return plain(self.benefits.value(interest, surrender=surrender) / income)

    def loss(self, premium: ArrayLike) -> StatePayments:
        """The benefits less the premiums. The value of this loss is the reserve.

        Parameters
        ----------
        premium
            The yearly premium.

        Returns
        -------
        StatePayments
        """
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
    """A disability income policy, or a long-term care policy with a state for each level of care.

    The income is paid in arrears. Premiums are paid in advance, and are waived throughout a claim.

    Parameters
    ----------
    life
        A life from a model of states, such as `model.life(45)`.
    income
        The yearly income in each state of claim. A move between these states does not restart a
        claim.
    term
        The years of cover and of premiums. By default there is no limit.
    waiting, benefit_period, off_period, run_off
        The limits on each claim, as for `states.annuity`.
    growth
        The compound yearly increase in the income, from issue.
    frequency
        The number of payments of income and of premium in a year.

    Returns
    -------
    Contract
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
    """A policy that pays a sum for each admission to hospital and for each day there.

    Parameters
    ----------
    life
        A life from a model of states, such as `model.life(45)`.
    state
        The state of being in hospital, in which premiums are waived.
    term
        The years of cover and of premiums. By default there is no limit.
    per_day, per_admission
        The sums paid. A year has 365.25 days.
    elimination_days
        The first days of each stay, which are not paid.
    maximum_days
        The most days that are paid for each stay.
    frequency
        The number of premiums in a year.

    Returns
    -------
    Contract
    """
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
    """A critical illness policy, whose lump sums are paid at once on diagnosis and on death.

    Parameters
    ----------
    life
        A life from a model of states, such as `model.life(45)`.
    ill, dead
        The state, or list of states, for each event. Premiums stop on diagnosis.
    term
        The years of cover and of premiums. By default there is no limit.
    on_diagnosis, on_death
        The sums paid.
    accelerated
        The share of `on_diagnosis` that is deducted from a later death benefit.
    frequency
        The number of premiums in a year.

    Returns
    -------
    Contract
    """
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
    """A contract with a continuing care retirement community.

    Parameters
    ----------
    life
        A life from a model of states, such as `model.life(45)`.
    costs
        The yearly cost of a resident in each state of residence.
    entry_fee
        The fee paid on entry.
    refund
        The share of the entry fee that is returned on leaving the states of residence.
    fees
        The regular fee in each state, as a multiple of the premium. The default is 1 in each.
    growth
        The compound yearly increase in costs and regular fees.
    frequency
        The number of payments in a year, in advance.

    Returns
    -------
    Contract
        Its benefits are the costs and the refund, less the entry fee. Its premium is the regular
        fee.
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
    """A structured settlement: an indexed income, with lump sums on set dates.

    Parameters
    ----------
    life
        A life from a model of states, such as `model.life(45)`.
    income
        The yearly income in each state in which it is paid.
    term
        The years of income. By default there is no limit.
    lump_sums
        The amount at each time, which is paid if the life is then in one of the states of `income`.
    growth
        The compound yearly increase in the income.
    frequency
        The number of payments in a year, in advance.

    Returns
    -------
    StatePayments
    """
    unit = annuity(life, list(income), term, frequency=frequency, growth=growth)
    award = unit._weighted(numbers("income", [income.get(s, 0) for s in life._model.states]))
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
