"""Profit tests, universal life, equity-linked policies and risk."""

from mortalitylab.valuation.basis import Basis, Product
from mortalitylab.valuation.poisson import PoissonProcess
from mortalitylab.valuation.profits import Profits, ProfitTest, solve
from mortalitylab.valuation.projection import Projection, project
from mortalitylab.valuation.risk import Risk, variance_parts
from mortalitylab.valuation.sampling import Lognormal, Sample, simulate_lifetimes, simulate_losses
from mortalitylab.valuation.state_profits import project_states
from mortalitylab.valuation.unit_linked import UnitLinked
from mortalitylab.valuation.universal_life import UniversalLife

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
