"""Margins, what they cost, and the working of the regulators' methods."""

from mortalitylab.warehouse.declaration import ResultTable, integer, number, text
from mortalitylab.warehouse.tables import common

_POLICY_YEAR = integer("policy_year", "Policy year of a select rate; null for an ultimate rate")

MARGINS = ResultTable(
    "margins",
    "Each table that has a margin, as a best estimate and as a prudent table, in its base year",
    [
        text("basis", "graduation for the study's own table, or a key such as valuation.table"),
        text("group_name", "The labels that choose the table, as in sex = F"),
        common.AGE,
        _POLICY_YEAR,
        number("q_best_estimate", "The rate before the margin"),
        number("margin", "As a share of the best estimate"),
        number("q_prudent", "The rate with the margin"),
    ],
    labels="none",
)

MARGIN_COST = ResultTable(
    "margin_cost",
    "Each total that was valued with a margin on mortality, and the same total without it",
    [
        text("measure", "A column of valuation or pension_liability"),
        number("without_margin", "The total on the best-estimate tables"),
        number("with_margin", "The total as published"),
        number("cost", "The difference"),
    ],
    labels="none",
)

WORKING = ResultTable(
    "working",
    "A regulator's method, line by line",
    [
        text("edition", "The rule that is followed"),
        integer("line", "The order in which to read"),
        text("item", "What the line gives"),
        text("formula", "How; b is an amount, f a share of a year and q the standard rate"),
        number("value", "The result"),
    ],
)

WORKING_RATES = ResultTable(
    "working_rates",
    "Each rate of a regulator's method, from the standard table to the published one",
    [
        common.AGE,
        _POLICY_YEAR,
        number("q_standard", "The standard rate, improved to the table's base year"),
        number("multiple", "Substitute table: of the standard rate"),
        number("q_company", "VM-20: the standard rate times actual to expected"),
        number("company_margin", "VM-20: the margin on the company's rate"),
        number("q_industry", "VM-20: the standard rate, raised to the company's if that is higher"),
        number("industry_margin", "VM-20: the margin on the industry's rate"),
        number("company_weight", "VM-20: the company's share of the blend"),
        number("q", "The rate that the rule gives, before any override"),
    ],
)
