"""Defined-benefit and defined-contribution pensions, and retiree health."""

from mortalitylab.valuation.member_values import MemberValues
from mortalitylab.valuation.pensions import value_members
from mortalitylab.valuation.retiree_health import value_retiree_health
from mortalitylab.valuation.salaries import SalaryScale, Savings, defined_contribution

__all__ = [
    "MemberValues",
    "SalaryScale",
    "Savings",
    "defined_contribution",
    "value_members",
    "value_retiree_health",
]
