"""Profit tests, universal life, equity-linked policies and risk."""

from mortalitylab.valuation.pricing.basis import Basis, Product
from mortalitylab.valuation.pricing.poisson import PoissonProcess
from mortalitylab.valuation.pricing.profits import Profits, ProfitTest, solve
from mortalitylab.valuation.pricing.projection import Projection, project
from mortalitylab.valuation.pricing.risk import Risk, variance_parts
from mortalitylab.valuation.pricing.sampling import (
    Lognormal,
    Sample,
    simulate_lifetimes,
    simulate_losses,
)
from mortalitylab.valuation.pricing.state_profits import project_states
from mortalitylab.valuation.pricing.unit_linked import UnitLinked
from mortalitylab.valuation.pricing.universal_life import UniversalLife

__all__ = [
    "Basis",
    "Lognormal",
    "PoissonProcess",
    "Product",
    "ProfitTest",
    "Profits",
    "Projection",
    "Risk",
    "Sample",
    "UnitLinked",
    "UniversalLife",
    "project",
    "project_states",
    "simulate_lifetimes",
    "simulate_losses",
    "solve",
    "variance_parts",
]
