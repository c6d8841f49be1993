"""Multiple decrements, multi-state models, and the products built on them."""

from mortalitylab.valuation.couples import JointLifetimes, couple
from mortalitylab.valuation.decrements import Decrements, DecrementTable
from mortalitylab.valuation.intensities import Instant
from mortalitylab.valuation.state_contracts import annuity, insurance, pure_endowment
from mortalitylab.valuation.state_lives import StateLife
from mortalitylab.valuation.state_models import MarkovChain, MultiState, StateModel
from mortalitylab.valuation.state_payments import StatePayments
from mortalitylab.valuation.state_products import (
    Product,
    critical_illness,
    disability_income,
    hospital_indemnity,
    retirement_community,
    structured_settlement,
)

__all__ = [
    "DecrementTable",
    "Decrements",
    "Instant",
    "JointLifetimes",
    "MarkovChain",
    "MultiState",
    "Product",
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
