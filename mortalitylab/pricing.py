"""Profit tests, universal life, equity-linked policies and risk."""

from mortalitylab.valuation.pricing.basis import Basis, Product
from mortalitylab.valuation.pricing.poisson import PoissonProcess
from mortalitylab.valuation.pricing.profits import Profits, ProfitTest, solve, zeroize
from mortalitylab.valuation.pricing.projection import Projection, project
from mortalitylab.valuation.pricing.risk import Risk, VarianceParts, variance_parts
from mortalitylab.valuation.pricing.sampling import (
    Estimate,
    Lognormal,
    Sample,
    Shortfall,
    simulate_estimator,
    simulate_lifetimes,
    simulate_losses,
)
from mortalitylab.valuation.pricing.state_profits import StateProfitTest, project_states
from mortalitylab.valuation.pricing.unit_linked import UnitLinked
from mortalitylab.valuation.pricing.universal_life import UniversalLife

__all__ = [
    "Basis",
    "Estimate",
    "Lognormal",
    "PoissonProcess",
    "Product",
    "ProfitTest",
    "Profits",
    "Projection",
    "Risk",
    "Sample",
    "Shortfall",
    "StateProfitTest",
    "UnitLinked",
    "UniversalLife",
    "VarianceParts",
    "project",
    "project_states",
    "simulate_estimator",
    "simulate_lifetimes",
    "simulate_losses",
    "solve",
    "variance_parts",
    "zeroize",
]
