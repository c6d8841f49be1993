"""Multiple decrements, multi-state models, and the products built on them."""

from mortalitylab.valuation.states.couples import JointLifetimes, couple
from mortalitylab.valuation.states.decrements import Decrements, DecrementTable
from mortalitylab.valuation.states.intensities import Instant
from mortalitylab.valuation.states.models import MarkovChain, MultiState, StateModel
from mortalitylab.valuation.states.payments import StatePayments
from mortalitylab.valuation.states.products import (
    Contract,
    critical_illness,
    disability_income,
    hospital_indemnity,
    retirement_community,
    structured_settlement,
)
from mortalitylab.valuation.states.state_benefits import annuity, insurance, pure_endowment
from mortalitylab.valuation.states.state_life import StateLife

__all__ = [
    "Contract",
    "DecrementTable",
    "Decrements",
    "Instant",
    "JointLifetimes",
    "MarkovChain",
    "MultiState",
    "StateLife",
    "StateModel",
    "StatePayments",
    "annuity",
    "couple",
    "critical_illness",
    "disability_income",
    "hospital_indemnity",
    "insurance",
    "pure_endowment",
    "retirement_community",
    "structured_settlement",
]
