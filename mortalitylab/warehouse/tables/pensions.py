"""The values of a pension scheme."""

from mortalitylab.warehouse.declaration import ResultTable, count, number, text
from mortalitylab.warehouse.tables import common

STATUS = text("status", "active, deferred or pensioner")
LIABILITY = number("liability", "Expected present value of the pension earned to date")
NORMAL_COST = number("normal_cost", "The cost of the coming year's accrual")
FUTURE_SERVICE = number(
    "future_service", "Expected present value of all benefits, less the liability"
)
FUTURE_PAY = number("future_pay", "Expected present value of pay until leaving service")
LIABILITY_DURATION = number(
    "liability_duration", "The mean years to the liability's payments, weighted by their value"
)

PENSION_LIABILITY = ResultTable(
    "pension_liability",
    "Each member's liability and normal cost",
    [
        common.ID,
        STATUS,
        LIABILITY,
        NORMAL_COST,
        FUTURE_SERVICE,
        FUTURE_PAY,
        LIABILITY_DURATION,
    ],
    latest_only=True,
)

PENSION_TOTALS = ResultTable(
    "pension_totals",
    "Liability and normal cost by status",
    [
        STATUS,
        count("members", "The number of members valued; any that were not are in rejects"),
        LIABILITY,
        NORMAL_COST,
        FUTURE_SERVICE,
        FUTURE_PAY,
        LIABILITY_DURATION,
    ],
)

PENSION_CASHFLOWS = ResultTable(
    "pension_cashflows",
    "Expected payments for past service, by year",
    [
        common.PROJECTION_YEAR,
        number("benefits", "Expected payments for past service, not discounted"),
    ],
)

PENSION_SENSITIVITIES = ResultTable(
    "pension_sensitivities",
    "The liability with one assumption changed",
    [
        text(
            "assumption",
            "interest, salary_growth or increases 1% higher; or longevity: 10% less force",
        ),
        LIABILITY,
        NORMAL_COST,
        number("liability_change", "The liability less that on the study's own assumptions"),
    ],
)
