"""Defined-benefit and defined-contribution pensions, and retiree health."""

from mortalitylab.valuation.pensions.defined_benefit import value_members
from mortalitylab.valuation.pensions.factors import factors
from mortalitylab.valuation.pensions.members import MemberValues
from mortalitylab.valuation.pensions.retiree_health import value_retiree_health
from mortalitylab.valuation.pensions.salaries import SalaryScale, Savings, defined_contribution

__all__ = [
    "MemberValues",
    "SalaryScale",
    "Savings",
    "defined_contribution",
    "factors",
    "value_members",
    "value_retiree_health",
]
