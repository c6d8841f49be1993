"""The values of a pension scheme."""

from mortalitylab.warehouse.declaration import ResultTable, count, integer, number, text
from mortalitylab.warehouse.tables import common

STATUS = text("status", "active, deferred, pensioner or dependant")
TRANCHE = text("tranche", "The name of the tranche; null for a scheme that lists none")
MEMBERS = count("members", "The number of members valued; any that were not are in rejects")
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
        number("projected_pension", "The yearly pension on reaching retirement age, or in payment"),
        number("replacement_ratio", "For an active member, that over the last year's pay"),
    ],
    latest_only=True,
)

PENSION_TOTALS = ResultTable(
    "pension_totals",
    "Liability and normal cost by status",
    [
        STATUS,
        MEMBERS,
        LIABILITY,
        NORMAL_COST,
        FUTURE_SERVICE,
        FUTURE_PAY,
        LIABILITY_DURATION,
    ],
)

PENSION_CASHFLOWS = ResultTable(
    "pension_cashflows",
    "Expected payments for past service, by tranche and by year or month",
    [
        common.PROJECTION_YEAR,
        number("benefits", "Expected payments for past service, not discounted"),
        TRANCHE,
        integer("projection_month", "The month from the valuation date, from 1; null if yearly"),
    ],
)

PENSION_SENSITIVITIES = ResultTable(
    "pension_sensitivities",
    "The liability with one assumption changed",
    [
        text(
            "assumption",
            "interest, inflation, salary_growth or increases 1% higher; longevity: 10% less force",
        ),
        LIABILITY,
        NORMAL_COST,
        number("liability_change", "The liability less that on the study's own assumptions"),
    ],
)

PENSION_TRANCHES = ResultTable(
    "pension_tranches",
    "Liability and normal cost by tranche and status; a member counts in each tranche held",
    [TRANCHE, STATUS, MEMBERS, LIABILITY, NORMAL_COST, FUTURE_SERVICE, LIABILITY_DURATION],
)

PENSION_FUNDING = ResultTable(
    "pension_funding",
    "The whole scheme in one row: its liability, risk figures and funding level",
    [
        MEMBERS,
        LIABILITY,
        NORMAL_COST,
        LIABILITY_DURATION,
        number("interest_pv01", "The rise in the liability as interest falls by 0.01%"),
        number("inflation_pv01", "The rise in the liability as inflation rises by 0.01%"),
        number("assets", "As the study gives them; null if it does not"),
        number("surplus", "The assets less the liability"),
        number("funding_level", "The assets over the liability"),
    ],
    labels="none",
)

PENSION_EXPECTANCIES = ResultTable(
    "pension_expectancies",
    "Cohort life expectancies on the scheme's basis",
    [
        text("life", "member; or spouse, of a member in this group"),
        integer("age_now", "The life's age at the valuation date"),
        integer("age", "The age from which the expectancy is counted"),
        number("expectancy", "The complete expectation of life, with the basis's improvement"),
    ],
)

PENSION_BASIS = ResultTable(
    "pension_basis",
    "The scheme's assumptions and rules, in words",
    [text("item", "What is described"), text("description", "What the valuation took it to be")],
    labels="none",
)
